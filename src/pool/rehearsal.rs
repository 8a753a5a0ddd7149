//! Dry runs of what an operator may do to a fleet, on a copy of the pool.

use super::{
    Draining, Failover, Format, Mode, Name, Plan, PlanState, Pool, PoolError, Recovery, View,
};

impl View {
    /// A pool of its own that goes on from here, as it would after a restart.
    pub(super) fn into_pool(self) -> Result<Pool, PoolError> {
        let recovered = Recovery::from_snapshot(self.in_format(Format::default()).into_chunks());
        recovered.map(Recovery::finish).map_err(|damage| PoolError::Conflict(damage.to_string()))
    }

    /// What [`Pool::fail_bins`] would do. This takes about as long as recovering the pool.
    pub fn rehearse_failure(self, names: &[impl AsRef<str>]) -> Result<Failover, PoolError> {
        self.into_pool()?.fail_bins(names)
    }

    /// The classes whose required copies would find no other bin if these were drained by the plan.
    pub fn rehearse_drain(
        self,
        names: &[Name],
        plan: Option<&Plan>,
    ) -> Result<Vec<Name>, PoolError> {
        if self.read().classes.iter().all(|(_, class)| class.copies_min() == 0) {
            return Ok(Vec::new());
        }
        let mut pool = self.into_pool()?;
        pool.commit_all(super::decide::moves::cancel(&pool.state));
        let mut config = pool.config().clone();
        config.reoptimize.mode = Mode::Auto;
        pool.reconfigure(config)?;
        pool.cordon_bins(names)?;
        if let Some(plan) = plan {
            pool.start_drain(plan.clone())?;
        }
        while pool.planning.run_is_awake()
            && pool.plan(None).is_some_and(|run| run.state == PlanState::Running)
        {
            pool.run_plan();
        }
        pool.keep_draining(names, Draining::Partial);
        Ok(pool.short_classes_in(names))
    }
}
