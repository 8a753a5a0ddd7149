//! What the page keeps for each pool: its trend, and the snapshot that all viewers share.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;

use tokio::time::{Instant, MissedTickBehavior};

use super::trend::{Point, Sample, Trend};
use crate::daemon::base::Error;
use crate::daemon::runtime::{PoolHandle, Registry};
use crate::pool::{Run, View};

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

pub(super) struct PoolState {
    /// A pool that is deleted or moves leaves nothing to the next of its name.
    pool: Weak<PoolHandle>,
    trend: Mutex<Trend>,
    snapshot: tokio::sync::Mutex<Option<Arc<Snapshot>>>,
}

impl PoolState {
    fn trend(&self) -> MutexGuard<'_, Trend> {
        self.trend.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn points(&self, span: usize) -> Option<Vec<Point>> {
        self.trend().points(span)
    }

    pub async fn snapshot(&self, pool: &Arc<PoolHandle>) -> Result<Arc<Snapshot>, Error> {
        pool.check(&pool.published().condition)?;
        let mut kept = self.snapshot.lock().await;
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
}

#[derive(Default)]
pub(super) struct States(Mutex<HashMap<String, Arc<PoolState>>>);

impl States {
    fn by_name(&self) -> MutexGuard<'_, HashMap<String, Arc<PoolState>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn of(&self, pool: &Arc<PoolHandle>) -> Arc<PoolState> {
        let (mut by_name, own) = (self.by_name(), Arc::downgrade(pool));
        if let Some(state) = by_name.get(&pool.name).filter(|state| state.pool.ptr_eq(&own)) {
            return Arc::clone(state);
        }
        let state =
            Arc::new(PoolState { pool: own, trend: Mutex::default(), snapshot: None.into() });
        by_name.insert(pool.name.clone(), Arc::clone(&state));
        state
    }

    /// Each second, samples every pool and lets go of the snapshots that have expired.
    pub async fn keep_up(&self, registry: &Registry) {
        let (began, mut ticks) = (Instant::now(), tokio::time::interval(Duration::from_secs(1)));
        ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
        loop {
            let now = ticks.tick().await;
            self.by_name().retain(|name, _| registry.find(name).is_some());
            for pool in registry.all() {
                let (state, shadows) = (self.of(&pool), pool.shadows.read());
                let sample = Sample::new(&pool.published().stats, &shadows);
                state.trend().record((now - began).as_secs() as u32, sample);
                if let Ok(mut kept) = state.snapshot.try_lock() {
                    kept.take_if(|kept| kept.expires < now);
                }
            }
        }
    }
}
