//! A replay in this process. Several policies run side by side on one pass over the trace.

use anyhow::Context;

use super::log::Log;
use super::plot::Plot;
use super::report::Report;
use super::{Arguments, Catalogue, Policies, Setup, expected_seconds, progress_bar, usage};
use crate::cli::input::{failure, print_notes};
use crate::formats::{Trace, TraceEvent};
use crate::model::Demand;
use crate::online::Policy;
use crate::pool::{CatalogueEntry, Item, LabelRules, PoolConfig, PoolError};
use crate::replay::Replay;

pub(super) fn run(arguments: &Arguments, mut trace: Trace) -> anyhow::Result<Vec<Report>> {
    if !trace.has_bins() {
        return Err(usage("the trace has no capacity of its own; give --capacity"));
    }
    let events = trace.survey().map_err(failure)?;
    print_notes(&trace.take_notes());
    let mut setup = Setup::new(arguments, &trace)?;
    let first = trace.next().transpose().map_err(failure)?;
    let has_clock = first.as_ref().is_some_and(|event| event.time.is_some());
    setup.allow_moves(arguments, has_clock)?;
    let mut replays = start_all(arguments, &setup)?;
    let mut log = Log::create(arguments)?;
    let mut plot = arguments.svg.as_ref().map(|path| (Plot::new(arguments.objective()), path));

    let progress = progress_bar(events);
    let (mut arrivals, mut classes) = (0, Catalogue::default());
    for event in first.map(Ok).into_iter().chain(&mut trace) {
        let event = event.map_err(failure)?;
        arrivals += u64::from(event.item.is_some());
        let demand = event.item.as_ref().and_then(|item| classes.news(item));
        replays.iter_mut().try_for_each(|replay| play(replay, &event, demand, &mut log))?;
        if let Some((plot, _)) = &mut plot {
            plot.sample(&mut replays, event.time.filter(|_| has_clock), event.item.is_some());
        }
        progress.inc(1);
    }
    drop(progress);
    print_notes(&trace.take_notes());
    log.finish(trace.units())?;
    let report = |replay| Report::of_replay(replay, arrivals, trace.units());
    let reports: Vec<_> = replays.iter_mut().map(report).collect();
    plot.map_or(Ok(()), |(plot, path)| plot.save(path, &reports))?;
    Ok(reports)
}

/// `--policy all` leaves out the policies that never keep copies warm, if they are to be kept, and
/// with a note those that cannot serve these bins.
fn start_all(arguments: &Arguments, setup: &Setup) -> anyhow::Result<Vec<Replay>> {
    let start = |policy| -> Result<Replay, PoolError> {
        let mut replay = Replay::new(PoolConfig { policy, ..setup.config.clone() })?;
        replay.pool().put_named_bins(setup.named_bins())?;
        if arguments.log.is_some() {
            replay.pool().record_events();
        }
        Ok(replay)
    };
    if let Some(Policies::Several(named)) = &arguments.policy {
        return named.iter().map(|&policy| start(policy).map_err(usage)).collect();
    }
    let chosen = start(setup.config.policy).map_err(usage)?;
    if !arguments.compares() {
        return Ok(vec![chosen]);
    }
    let is_warm = setup.config.keep_copies_warm;
    let fit_to_try =
        |policy: &&Policy| !(is_warm && (policy.is_bounded_space() || policy.groups_by_size()));
    let started = Policy::ALL.iter().filter(fit_to_try).filter_map(|&policy| {
        start(policy).inspect_err(|why| print_notes(&[format!("left out: {why}")])).ok()
    });
    Ok(started.collect())
}

/// The log takes what changes the pool from the pool's events, and the rest from its answers.
fn play(
    replay: &mut Replay,
    event: &TraceEvent,
    class_demand: Option<Demand>,
    log: &mut Log,
) -> anyhow::Result<()> {
    let TraceEvent { id, item, line, time } = event;
    if let Some(time) = *time {
        replay.advance(time);
        log.follow(replay.pool())?;
    }
    let Some(item) = item else {
        return match replay.pool().release(id) {
            Some(_) => log.follow(replay.pool()),
            None => log.released(id, None),
        };
    };
    if let Some(demand) = class_demand {
        let entry = CatalogueEntry { demand, ..CatalogueEntry::default() };
        let put = replay.pool().put_class(&item.class, entry);
        put.with_context(|| format!("line {line} of the trace"))?;
        log.follow(replay.pool())?;
    }
    let item = Item::new(id.as_str(), item.class.as_str(), item.demand.size)
        .with_resources(item.demand.resources)
        .with_expected_seconds(expected_seconds(item))
        .with_rules(LabelRules::new(item.require.clone(), item.prefer.clone()))
        .with_value(item.value.unwrap_or(0));
    match replay.place(item) {
        Ok(again) if again.replayed => log.placed(id, &again.bin, &again.drop_classes, true)?,
        Ok(_) => {}
        Err(refusal) => log.refused(id, refusal.reason.name(), &refusal.message)?,
    }
    replay.reoptimize_if_due();
    log.follow(replay.pool())
}
