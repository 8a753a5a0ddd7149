//! What the page keeps for each pool: its trend, and the snapshot that all viewers share.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::time::{Instant, MissedTickBehavior};
use tonic::Status;

use super::trend::{Point, Trend};
use crate::daemon::handle::PoolHandle;
use crate::daemon::registry::Registry;
use crate::pool::plan::Run;
use crate::pool::view::View;

const SNAPSHOT_LIFE_MIN: Duration = Duration::from_secs(1);
/// A snapshot serves this many times as long as it took, which bounds the writer's share of time.
const LIFE_PER_COST: u32 = 100;

/// A pool's bins, classes and plan at one revision.
pub(super) struct Snapshot {
    pub view: View,
    pub plan: Option<Run>,
    pub no_plan_reason: Option<String>,
    expires: Instant,
}

#[derive(Default)]
pub(in crate::daemon) struct PageState {
    trend: Mutex<Trend>,
    snapshot: tokio::sync::Mutex<Option<Arc<Snapshot>>>,
}

impl PageState {
    fn trend(&self) -> MutexGuard<'_, Trend> {
        self.trend.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn points(&self, span: usize) -> Option<Vec<Point>> {
        self.trend().points(span)
    }
}

pub(super) async fn snapshot(pool: &Arc<PoolHandle>) -> Result<Arc<Snapshot>, Status> {
    pool.check(&pool.published().condition)?;
    let mut kept = pool.page.snapshot.lock().await;
    if let Some(fresh) = kept.as_ref().filter(|kept| Instant::now() < kept.expires) {
        return Ok(Arc::clone(fresh));
    }
    let taken = pool.call(|pool| {
        let began = Instant::now();
        Snapshot {
            view: pool.view_without_items(),
            plan: pool.plan(None),
            no_plan_reason: pool.no_plan_reason().map(str::to_owned),
            expires: began + SNAPSHOT_LIFE_MIN.max(began.elapsed() * LIFE_PER_COST),
        }
    });
    Ok(Arc::clone(kept.insert(Arc::new(taken.await?))))
}

/// Each second, samples every pool and lets go of the snapshots that have expired.
pub(in crate::daemon) async fn keep_up(registry: Arc<Registry>) {
    let (began, mut ticks) = (Instant::now(), tokio::time::interval(Duration::from_secs(1)));
    ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
    loop {
        let now = ticks.tick().await;
        for pool in registry.all() {
            let sample = (&pool.published().stats).into();
            pool.page.trend().record((now - began).as_secs() as u32, sample);
            if let Ok(mut kept) = pool.page.snapshot.try_lock() {
                kept.take_if(|kept| kept.expires < now);
            }
        }
    }
}
