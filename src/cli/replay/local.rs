//! A replay in this process. Several policies run side by side on one pass over the trace.

use anyhow::Context;

use super::log::Log;
use super::plot::Plot;
use super::report::Report;
use super::{Arguments, Catalogue, Policies, Setup, progress_bar, usage};
use crate::cli::input::{failure, print_notes};
use crate::formats::{Trace, TraceEvent, TraceItem};
use crate::online::Policy;
use crate::pool::{CatalogueEntry, Item, PoolConfig, PoolError};
use crate::replay::Replay;

pub(super) fn run(arguments: &Arguments, mut trace: Trace) -> anyhow::Result<Vec<Report>> {
    if !trace.has_bins() {
        return Err(usage("the trace has no capacity of its own; give --capacity"));
    }
    let events = trace.survey().map_err(failure)?;
    print_notes(&trace.take_notes());
    let setup = Setup::new(arguments, &trace)?;
    let mut replays = start_all(arguments, &setup)?;
    let mut log = Log::create(arguments)?;
    let mut plot = arguments.svg.as_ref().map(|path| (Plot::default(), path));

    let progress = progress_bar(events);
    let (mut arrivals, mut classes) = (0, Catalogue::default());
    for event in &mut trace {
        let TraceEvent { id, item, line, .. } = event.map_err(failure)?;
        arrivals += u64::from(item.is_some());
        let demand = item.as_ref().and_then(|item| classes.news(item));
        for replay in &mut replays {
            let Some(item) = &item else {
                let departure = replay.pool().release(&id);
                log.released(&id, departure.as_ref().map(|departure| &*departure.bin))?;
                continue;
            };
            if let Some(demand) = demand {
                let entry = CatalogueEntry { demand, ..CatalogueEntry::default() };
                let put = replay.pool().put_class(&item.class, entry);
                put.with_context(|| format!("line {line} of the trace"))?;
            }
            place(replay, &id, item, &mut log)?;
        }
        if let Some((plot, _)) = &mut plot {
            plot.sample(&mut replays);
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

/// A comparison leaves out the policies that cannot serve these bins, and says so.
fn start_all(arguments: &Arguments, setup: &Setup) -> anyhow::Result<Vec<Replay>> {
    let start = |policy| -> Result<Replay, PoolError> {
        let mut replay = Replay::new(PoolConfig { policy, ..setup.config.clone() })?;
        replay.pool().put_bins(setup.named_bins())?;
        Ok(replay)
    };
    let chosen = start(setup.config.policy).map_err(usage)?;
    if arguments.policy != Some(Policies::All) {
        return Ok(vec![chosen]);
    }
    let started = Policy::ALL.iter().filter_map(|&policy| {
        start(policy).inspect_err(|why| print_notes(&[format!("left out: {why}")])).ok()
    });
    Ok(started.collect())
}

fn place(replay: &mut Replay, id: &str, item: &TraceItem, log: &mut Log) -> anyhow::Result<()> {
    let item = Item::new(id, item.class.as_str(), item.demand.size)
        .with_resources(item.demand.resources)
        .with_value(item.value.unwrap_or(0));
    match replay.place(item) {
        Ok(placement) => log.placed(id, &placement.bin, placement.replayed)?,
        Err(refusal) => log.refused(id, refusal.reason.name(), &refusal.message)?,
    }
    replay.reoptimize_if_due().iter().try_for_each(|(id, bin)| log.moved(id, bin))
}
