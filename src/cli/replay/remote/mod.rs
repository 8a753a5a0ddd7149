//! A replay streamed to a daemon.

mod target;

use anyhow::{Context, anyhow, bail};
use tokio::runtime::Handle;

use super::log::Log;
use super::report::Report;
use super::{Arguments, Catalogue, expected_seconds, progress_bar};
use crate::cli::input::{failure, print_notes};
use crate::client::{Client, PackReceiver, PackSender, Watch};
use crate::formats::{Trace, TraceEvent};
use crate::proto::pack_response::Outcome;
use crate::proto::{self, ClassSpec, ItemSpec, PackResponse, ReoptimizeMode, event};

pub(super) fn run(arguments: &Arguments, address: &str, trace: Trace) -> anyhow::Result<Report> {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    runtime.enable_all().build()?.block_on(replay(arguments, address, trace))
}

async fn replay(arguments: &Arguments, address: &str, mut trace: Trace) -> anyhow::Result<Report> {
    let client =
        arguments.credentials.connect(address, |client| client.overlap_releases(true)).await?;
    let (pool, events) = target::prepare(&client, arguments, &mut trace).await?;
    let (config, before) = (pool.config.unwrap_or_default(), pool.stats.unwrap_or_default());
    print_notes(&trace.take_notes());
    if before.items > 0 {
        let items = before.items;
        print_notes(&[format!(
            "the pool already holds {items} items; the final figures count them"
        )]);
    }
    let mut log = Log::create(arguments)?;
    let mode = config.reoptimize.unwrap_or_default().mode();
    let may_move = matches!(mode, ReoptimizeMode::Auto | ReoptimizeMode::Confirm);
    let watch = match (may_move || config.keep_copies_warm) && arguments.log.is_some() {
        true => Some(client.watch(&pool.name, None).await?),
        false => None,
    };

    let (requests, responses) = client.pack(&pool.name).await?;
    let feeder = Feeder { client: client.clone(), pool: pool.name.clone(), requests };
    let runtime = Handle::current();
    // A thread of its own, since a read from a pipe may block, and nothing can interrupt it.
    let feeding = std::thread::spawn(move || runtime.block_on(feeder.feed(trace)));
    let objective = target::objective(&config);
    let mut report = Report { policy: config.policy, objective, ..Report::default() };
    collect(responses, watch, events, &mut log, &mut report).await?;
    let mut trace = feeding.join().map_err(|_| anyhow!("the reader of the trace failed"))??;
    print_notes(&trace.take_notes());
    log.finish(trace.units())?;

    let after = client.call(proto::GetStatsRequest { pool: pool.name }).await?.stats;
    let after = after.unwrap_or_default();
    let moves = after.moves.saturating_sub(before.moves);
    Ok(Report {
        // The answers do not tell of the loads that moves caused.
        class_loads: match moves {
            0 => report.class_loads,
            _ => after.class_loads.saturating_sub(before.class_loads),
        },
        moves,
        final_items: after.items,
        final_bins: after.bins_in_use,
        final_bound: after.cheap_bound_bins,
        final_cost: trace.units().cost.show(after.cost),
        ..report
    })
}

struct Feeder {
    client: Client,
    pool: String,
    requests: PackSender,
}

impl Feeder {
    /// Sends the trace and gives it back. The stream ends when this returns, even on an error.
    async fn feed(mut self, mut trace: Trace) -> anyhow::Result<Trace> {
        let (names, mut classes) = (trace.resources().to_vec(), Catalogue::default());
        for event in &mut trace {
            let TraceEvent { id, item, line, .. } = event.map_err(failure)?;
            let Some(item) = item else {
                self.requests.release(id).await?;
                continue;
            };
            if let Some(demand) = classes.news(&item) {
                let resources = target::by_name(&names, &demand.resources, 0);
                let class_id = item.class.clone();
                let spec =
                    ClassSpec { class_id, size: demand.size, resources, ..ClassSpec::default() };
                let put = proto::PutClassesRequest { pool: self.pool.clone(), classes: vec![spec] };
                self.client.call(put).await.with_context(|| format!("line {line} of the trace"))?;
            }
            let resources = target::by_name(&names, &item.demand.resources, 0);
            let (value, expected_seconds) = (item.value.unwrap_or(0), expected_seconds(&item));
            let [require, prefer] =
                [&item.require, &item.prefer].map(|it| proto::LabelRule::all(it));
            let spec =
                ItemSpec { require, prefer, ..ItemSpec::new(id, item.class, item.demand.size) };
            self.requests.place(ItemSpec { resources, value, expected_seconds, ..spec }).await?;
        }
        Ok(trace)
    }
}

/// Logs and counts the answers. The watch supplies moves and copies, which revisions put in their
/// place.
async fn collect(
    mut responses: PackReceiver,
    mut watch: Option<Watch>,
    events: Option<u64>,
    log: &mut Log,
    report: &mut Report,
) -> anyhow::Result<()> {
    use futures_util::FutureExt;

    let progress = progress_bar(events);
    loop {
        let ready = responses.receive().now_or_never();
        if ready.is_none() {
            log.flush()?;
        }
        let response = match ready {
            Some(response) => response,
            None => responses.receive().await,
        };
        let Some(PackResponse { id, revision, outcome }) = response? else { return Ok(()) };
        while let Some(watch) = watch.as_mut().filter(|watch| watch.revision() < revision) {
            let change = watch.receive().await.context("cannot follow the pool's moves")?;
            match change.kind {
                Some(event::Kind::ItemMoved(moved)) => {
                    let target = moved.target.unwrap_or_default();
                    log.moved(&moved.id, &target.bin, &target.drop_class_ids)?;
                }
                Some(event::Kind::CopyPut(put)) => {
                    log.copy_put(&put.bin, &put.class_id, &put.drop_class_ids)?;
                }
                Some(event::Kind::CopyRemoved(gone)) => {
                    log.copy_removed(&gone.bin, &gone.class_id)?
                }
                _ => {}
            }
        }
        record(&id, outcome, log, report)?;
        progress.inc(1);
    }
}

fn record(
    id: &str,
    outcome: Option<Outcome>,
    log: &mut Log,
    report: &mut Report,
) -> anyhow::Result<()> {
    match outcome {
        Some(Outcome::Placed(placed)) => {
            report.arrivals += 1;
            report.class_loads += u64::from(placed.load_class && !placed.replayed);
            log.placed(id, &placed.bin, &placed.drop_class_ids, placed.replayed)
        }
        Some(Outcome::Released(released)) => {
            report.releases += u64::from(released.existed);
            log.released(id, released.existed.then_some(&released.bin))
        }
        Some(Outcome::Refused(refused)) => {
            if refused.reason() == proto::RefusalReason::UnknownPool {
                bail!("the pool was deleted during the replay");
            }
            report.arrivals += 1;
            report.refusals += 1;
            let reason = refused.reason().as_str_name().trim_start_matches("REFUSAL_REASON_");
            log.refused(id, &reason.to_ascii_lowercase(), &refused.message)
        }
        _ => bail!("the daemon's answer for {id:?} is of a kind that was not asked for"),
    }
}
