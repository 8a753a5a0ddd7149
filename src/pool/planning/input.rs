//! The searches of re-optimisation, which run away from the pool's writer, on a view.

use foldhash::HashSet;

use super::assessment::{self, Assessment};
use super::drain;
use super::layout::Mapped;
use crate::model::BinType;
use crate::offline::Stop;
use crate::offline::plan::{self, Budget};
use crate::online::BinKey;
use crate::pool::state::{ItemKey, View};
use crate::pool::types::{Drain, Plan, PlanKind};

/// A view of a pool with all else that a search for a plan needs. It can go to another thread.
pub struct PlanInput {
    pub(super) view: View,
    /// Every bin that the pool could use.
    pub(super) supply: Vec<BinType>,
    /// Items that moved lately.
    pub(super) cooling: HashSet<ItemKey>,
    /// The budget of a repack, or why there may be none.
    pub(super) budget: Result<Budget, String>,
    /// Under the objective `loads`, what takes the place of a repack.
    pub(super) ahead: Option<Result<Plan, String>>,
    /// Whether some item may be where its rules forbid, or some class over its cap.
    pub(super) breaks_rules: bool,
    /// By bin, how long it would stay in use if left alone, against 1 for a usual one. It is empty
    /// if the policy does not know.
    pub(super) lingering: Vec<f32>,
}

impl PlanInput {
    /// Searches for a plan, or says why there is none. An unfinished drain comes first.
    pub fn plan(&self, stop: &Stop) -> Result<Plan, String> {
        if let Some(plan) = drain::resume(self.view.read(), &self.cooling, stop) {
            return Ok(plan);
        }
        let (pool, budget) = (self.view.read(), self.budget.clone()?);
        if let Some(found) = &self.ahead {
            let mapped = self.breaks_rules.then(|| Mapped::new(pool, &self.cooling));
            let mending = mapped.and_then(|mapped| {
                let moves = plan::mend_rules(&mapped.layout, &budget, stop);
                (!moves.moves.is_empty()).then(|| mapped.into_plan(&moves, PlanKind::Repack))
            });
            return mending.map_or_else(|| found.clone(), Ok);
        }
        if pool.items.len() == 0 {
            return Err("the pool is empty".to_owned());
        }
        let mut mapped = Mapped::new(pool, &self.cooling);
        for (bin, key) in mapped.layout.bins.iter_mut().zip(&mapped.bins) {
            bin.weight = self.lingering.get(key.0 as usize).map_or(1.0, |&weight| weight.into());
        }
        let moves = plan::repack(&mapped.layout, &budget, stop).map_err(|why| why.to_string())?;
        Ok(mapped.into_plan(&moves, PlanKind::Repack))
    }

    /// Solves the view afresh, free of budgets, pins and cordons, for a lower bound and the best
    /// packing. `None` if the pool is empty or the solver got nowhere in time.
    pub fn assess(&self, stop: &Stop) -> Option<Assessment> {
        assessment::assess(self.view.read(), &self.supply, stop)
    }
}

/// A view of a pool with the bins to drain. It can go to another thread.
pub struct DrainInput {
    view: View,
    bins: HashSet<BinKey>,
}

impl DrainInput {
    pub(in crate::pool) fn new(view: View, bins: Vec<BinKey>) -> Self {
        Self { view, bins: bins.into_iter().collect() }
    }

    /// Plans the drain. Cooldowns do not hold an item back from it; pins do.
    pub fn plan(&self, stop: &Stop) -> Drain {
        drain::plan(self.view.read(), &self.bins, &HashSet::default(), stop).0
    }

    /// The pool as it was.
    pub fn into_view(self) -> View {
        self.view
    }
}
