//! The `Fleet` service: taking bins out of service, by name or by label.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use super::Call;
use super::lists::check_entries;
use super::wire::{self, plans};
use crate::daemon::base::Error;
use crate::daemon::runtime::reoptimizer::cpu_budget;
use crate::daemon::runtime::{Priority, compute};
use crate::pool::{
    Drain, Draining, Failover, LabelRule, MoveState, Name, PlanState, Pool, PoolError, Run, Trigger,
};
use crate::proto::*;

const STRANDED_NAMED_MAX: usize = 1000;
const FAILED_NAMED_MAX: usize = 5000;

/// The bins that a request names, and those that its rules select.
struct Selection {
    names: Vec<String>,
    rules: Vec<LabelRule>,
}

impl Selection {
    fn new(names: Vec<String>, selector: &[String]) -> Result<Self, Error> {
        check_entries(&names).and(check_entries(selector))?;
        let rules: Result<_, PoolError> = selector.iter().map(|rule| rule.parse()).collect();
        Ok(Self { names, rules: rules? })
    }

    fn bins(&self, pool: &Pool) -> Result<Vec<Name>, PoolError> {
        let selected =
            if self.rules.is_empty() { Vec::new() } else { pool.bins_meeting(&self.rules)? };
        let (named, mut seen) =
            (self.names.iter().map(|name| Name::from(name.as_str())), HashSet::new());
        Ok(named.chain(selected).filter(|name| seen.insert(name.clone())).collect())
    }
}

fn first_of(names: &[Name], most: usize) -> Vec<String> {
    wire::strings(&names[..names.len().min(most)])
}

pub(super) async fn cordon_bins(
    call: Call,
    request: CordonBinsRequest,
) -> Result<CordonBinsResponse, Error> {
    let CordonBinsRequest { pool, names, uncordon, selector } = request;
    let selection = Selection::new(names, &selector)?;
    call.on_pool(&pool, move |pool| {
        let names = selection.bins(pool)?;
        if uncordon { pool.uncordon_bins(&names) } else { pool.cordon_bins(&names) }?;
        Ok(CordonBinsResponse { revision: pool.revision(), bins: names.len() as u64 })
    })
    .await
}

pub(super) async fn drain_bins(
    call: Call,
    request: DrainBinsRequest,
) -> Result<DrainBinsResponse, Error> {
    let DrainBinsRequest { pool: name, names, dry_run, allow_partial, selector } = request;
    let (selection, handle) = (Selection::new(names, &selector)?, call.service.pool(&name)?);
    let _turn = call.service.context().workers.turn(Trigger::Request).await?;
    let begun = handle.call(move |pool| {
        let names = selection.bins(pool)?;
        pool.drain_input(&names, dry_run).map(|input| (input, names))
    });
    let (input, names) = begun.await??;
    let search = compute(cpu_budget(&handle), Priority::Usual, move |stop| {
        let drain = input.plan(stop);
        let short = dry_run.then(|| input.into_view().rehearse_drain(&names, drain.plan.as_ref()));
        (drain, short.transpose(), names)
    });
    let (Drain { plan, stranded }, rehearsed, names) = search.await?;
    let rehearsed = rehearsed?;
    call.on_pool(&name, move |pool| {
        let fits = stranded.is_empty();
        let run = match plan {
            Some(plan) if !dry_run && (fits || allow_partial) => Some(pool.start_drain(plan)?),
            plan => plan.map(|plan| Run::new(Arc::new(plan), PlanState::Proposed, false)),
        };
        let short = rehearsed.unwrap_or_else(|| {
            let how = if allow_partial { Draining::Partial } else { Draining::Whole };
            pool.keep_draining(&names, how);
            pool.short_classes_in(&names)
        });
        Ok(DrainBinsResponse {
            revision: pool.revision(),
            fits,
            plan: run.map(|run| plans::plan(&run, 0)),
            stranded_ids: first_of(&stranded, STRANDED_NAMED_MAX),
            stranded: stranded.len() as u64,
            short_class_ids: first_of(&short, STRANDED_NAMED_MAX),
        })
    })
    .await
}

fn describe(failover: &Failover, revision: u64) -> FailBinsResponse {
    let moves = failover.moves.iter().take(FAILED_NAMED_MAX);
    FailBinsResponse {
        revision,
        moves: moves.map(|moved| plans::step(moved, MoveState::Done)).collect(),
        lost_ids: first_of(&failover.lost, FAILED_NAMED_MAX),
        moved: failover.moves.len() as u64,
        lost: failover.lost.len() as u64,
        short_class_ids: first_of(&failover.short_classes, FAILED_NAMED_MAX),
    }
}

pub(super) async fn fail_bins(
    call: Call,
    request: FailBinsRequest,
) -> Result<FailBinsResponse, Error> {
    let FailBinsRequest { pool, names, selector } = request;
    let selection = Selection::new(names, &selector)?;
    call.on_pool(&pool, move |pool| {
        let failover = pool.fail_bins(&selection.bins(pool)?)?;
        Ok(describe(&failover, pool.revision()))
    })
    .await
}

pub(super) async fn rehearse_failure(
    call: Call,
    request: RehearseFailureRequest,
) -> Result<RehearseFailureResponse, Error> {
    let RehearseFailureRequest { pool, names, selector } = request;
    let selection = Selection::new(names, &selector)?;
    let _turn = call.service.context().workers.turn(Trigger::Request).await?;
    let taken = call.on_pool(&pool, move |pool| Ok((selection.bins(pool)?, pool.view())));
    let (names, view) = taken.await?;
    let revision = view.read().revision();
    // It is no search, and has no time limit to heed.
    let rehearsal = compute(Duration::ZERO, Priority::Low, move |_| view.rehearse_failure(&names));
    Ok(RehearseFailureResponse { outcome: Some(describe(&rehearsal.await??, revision)) })
}
