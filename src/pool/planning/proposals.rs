//! The plans that await approval. Each stays for as long as it is worth running.

use std::sync::Arc;

use super::worth::worth_now;
use crate::pool::state::State;
use crate::pool::types::{Mode, Plan, PlanState, Run};

const SHOWN_MAX: usize = 16;

#[derive(Default)]
pub struct Proposals {
    /// Those that someone may be looking at, the present one last.
    shown: Vec<Arc<Plan>>,
    /// The last search's plan, if it was no better than the present one.
    spare: Option<Arc<Plan>>,
    no_plan_reason: Option<String>,
}

impl Proposals {
    /// Takes the result of a search, and gives the plan back if it is to start at once.
    pub fn offer(&mut self, state: &State, found: Result<Plan, String>) -> Option<Plan> {
        self.no_plan_reason = found.as_ref().err().cloned();
        match state.config().reoptimize.mode {
            Mode::Off => {}
            Mode::Advise => self.advise(state, found.ok().map(Arc::new)),
            Mode::Confirm | Mode::Auto => return found.ok(),
        }
        None
    }

    fn advise(&mut self, state: &State, found: Option<Arc<Plan>>) {
        let mut present = None;
        // Judging a plan holds up the pool, so the earlier ones are judged only if asked for.
        while present.is_none()
            && let Some(plan) = self.shown.pop()
        {
            present = worth_now(state, &plan);
            self.shown.extend(present.is_some().then_some(plan));
        }
        self.spare = found;
        let is_better = |new: &mut Arc<Plan>| present.is_none() || worth_now(state, new) > present;
        self.shown.extend(self.spare.take_if(is_better));
        self.shown.drain(..self.shown.len().saturating_sub(SHOWN_MAX));
    }

    pub(super) fn clear(&mut self) {
        (self.shown, self.spare) = Default::default();
    }

    /// The others go too, since they are much the same advice.
    pub fn discard(&mut self, id: &str) {
        self.clear();
        self.no_plan_reason = Some(format!("plan {id} was discarded"));
    }

    /// The plan with this id, or with no id the proposed one, else the running or the last one.
    pub fn find(&self, state: &State, id: Option<&str>) -> Option<Run> {
        let wanted = |plan: &Plan| id.is_none_or(|id| plan.id == id);
        let earlier = self.shown.iter().rev().skip(1);
        let earlier = earlier.filter(|plan| wanted(plan) && worth_now(state, plan).is_some());
        let latest = self.shown.last().into_iter().chain(&self.spare);
        match latest.filter(|plan| wanted(plan)).chain(earlier).next() {
            Some(plan) => Some(Run::new(Arc::clone(plan), PlanState::Proposed, false)),
            None => state.moves().run().filter(|run| wanted(&run.plan)).cloned(),
        }
    }

    /// Why the last search gave no plan, if it gave none.
    pub fn no_plan_reason(&self, state: &State) -> Option<&str> {
        if state.config().reoptimize.mode == Mode::Off {
            return Some("re-optimisation is off for this pool");
        }
        let has_run = !self.shown.is_empty() || state.moves().run().is_some();
        self.no_plan_reason.as_deref().or((!has_run).then_some("re-optimisation has not run yet"))
    }
}
