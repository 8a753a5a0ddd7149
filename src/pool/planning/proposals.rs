//! What the last search for a plan found.

use std::sync::Arc;

use crate::pool::state::State;
use crate::pool::types::{Mode, Plan, PlanState, Run};

#[derive(Default)]
pub struct Proposals {
    plan: Option<Arc<Plan>>,
    no_plan_reason: Option<String>,
}

impl Proposals {
    /// Takes the result of a search, and gives the plan back if it is to start at once.
    pub fn offer(&mut self, state: &State, found: Result<Plan, String>) -> Option<Plan> {
        self.plan = None;
        self.no_plan_reason = found.as_ref().err().cloned();
        match state.config().reoptimize.mode {
            Mode::Off => {}
            Mode::Advise => self.plan = found.ok().map(Arc::new),
            Mode::Confirm | Mode::Auto => return found.ok(),
        }
        None
    }

    pub(super) fn clear(&mut self) {
        self.plan = None;
    }

    pub fn discard(&mut self, id: &str) {
        self.plan = None;
        self.no_plan_reason = Some(format!("plan {id} was discarded"));
    }

    /// The plan with this id, or with no id the proposed one, else the running or the last one.
    pub fn find(&self, state: &State, id: Option<&str>) -> Option<Run> {
        let wanted = |plan: &Plan| id.is_none_or(|id| plan.id == id);
        match self.plan.as_ref().filter(|plan| wanted(plan)) {
            Some(plan) => Some(Run::new(Arc::clone(plan), PlanState::Proposed, false)),
            None => state.moves().run().filter(|run| wanted(&run.plan)).cloned(),
        }
    }

    /// Why the last search gave no plan, if it gave none.
    pub fn no_plan_reason(&self, state: &State) -> Option<&str> {
        if state.config().reoptimize.mode == Mode::Off {
            return Some("re-optimisation is off for this pool");
        }
        let has_run = self.plan.is_some() || state.moves().run().is_some();
        self.no_plan_reason.as_deref().or((!has_run).then_some("re-optimisation has not run yet"))
    }
}
