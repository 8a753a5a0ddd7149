//! Runs re-optimisation for a pool, on a period and on request, on threads of its own.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::Instant;

use super::Context;
use super::compute::{Priority, compute};
use super::handle::PoolHandle;
use crate::daemon::base::Error;
use crate::pool::{Mode, Run, Trigger};

/// A smaller pool's search keeps its priority, and so ends even on a busy machine.
const LARGE_POOL_ITEMS: u64 = 100_000;

/// The whole daemon computes on one thread for periodic runs, and on one for requests, so that
/// neither waits behind the other and placement keeps the rest of the machine.
pub(crate) struct Workers {
    periodic: Arc<Semaphore>,
    requested: Arc<Semaphore>,
}

impl Default for Workers {
    fn default() -> Self {
        Self { periodic: Arc::new(Semaphore::new(1)), requested: Arc::new(Semaphore::new(1)) }
    }
}

impl Workers {
    pub async fn turn(&self, trigger: Trigger) -> Result<OwnedSemaphorePermit, Error> {
        let queue = if trigger == Trigger::Period { &self.periodic } else { &self.requested };
        Arc::clone(queue).acquire_owned().await.map_err(|_| Error::shutting_down())
    }
}

pub(crate) fn cpu_budget(pool: &PoolHandle) -> Duration {
    Duration::from_secs_f64(pool.published().config.reoptimize.cpu_seconds)
}

pub(crate) async fn run_periodically(context: Arc<Context>, pool: Arc<PoolHandle>) {
    let forever = async {
        let mut last_run = Instant::now();
        loop {
            let config = pool.published().config.reoptimize.clone();
            let due = last_run + context.calendar.real(config.period_seconds);
            tokio::select! {
                () = pool.reconfigured.notified() => continue,
                () = tokio::time::sleep_until(due), if config.mode != Mode::Off => {}
            }
            if let Err(error) = run_once(&context, &pool, Trigger::Period).await {
                tracing::debug!(
                    pool = pool.name,
                    cause = error.message(),
                    "re-optimisation failed"
                );
            }
            last_run = Instant::now();
        }
    };
    pool.stop.run_until_cancelled(forever).await;
}

/// Looks for a plan and offers it to the pool, then spends the rest of the budget on the bounds.
/// The plan comes first because it goes stale as the pool changes, and the bounds do not.
pub(crate) async fn run_once(
    context: &Context,
    handle: &Arc<PoolHandle>,
    trigger: Trigger,
) -> Result<Option<Run>, Error> {
    let _turn = context.workers.turn(trigger).await?;
    let _alone = handle.reoptimizing.lock().await;
    let taken = handle.call(move |pool| Some((pool.plan_input(trigger)?, pool.await_assessment())));
    let Some((input, ticket)) = taken.await? else { return Ok(None) };
    let (began, budget) = (Instant::now(), cpu_budget(handle));

    let is_large = handle.published().stats.items >= LARGE_POOL_ITEMS;
    let priority = if is_large { Priority::Idle } else { Priority::Usual };
    let search = compute(budget / 2, priority, move |stop| (input.plan(stop), input));
    let (found, input) = search.await?;
    let time_left = budget.saturating_sub(began.elapsed()).max(budget / 2);
    let id = found.as_ref().ok().map(|plan| plan.id.clone());
    match &found {
        Ok(plan) => {
            let (moves, bins_freed) = (plan.moves.len(), plan.bins_freed);
            tracing::info!(pool = handle.name, plan = %plan.id, moves, bins_freed, "found a plan");
        }
        Err(reason) => tracing::debug!(pool = handle.name, reason, "found no plan"),
    }
    handle.call(move |pool| pool.offer_plan(found)).await?;

    let assessed = compute(time_left, priority, move |stop| input.assess(stop));
    let assessment = assessed.await.ok().flatten();
    context.metrics.reoptimize_seconds.record(began.elapsed());
    let finish = handle.call(move |pool| {
        pool.offer_assessment(ticket, assessment);
        pool.plan(Some(&id?))
    });
    finish.await
}
