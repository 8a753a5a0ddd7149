//! The pool's side of re-optimisation: when to search, within what budget, and what the searches
//! have found. The search itself runs elsewhere, on a [`PlanInput`].
//!
//! None of this is stored. After a restart, budgets and cooldowns begin anew.

mod ahead;
mod assessment;
mod budget;
mod drain;
mod input;
mod layout;
mod proof;
mod proposals;
mod rules;
mod worth;

pub use assessment::Assessment;
pub use input::{DrainInput, PlanInput};
pub use proof::Proof;
pub use proposals::Proposals;

use super::state::{ItemKey, State, Timers, View};
use super::types::config::milliseconds;
use super::types::{Event, Hold, MoveCause, Objective, Trigger};
use crate::online::Chooser;
use budget::Budgets;

#[derive(Default)]
pub struct Planning {
    pub proposals: Proposals,
    pub proof: Proof,
    budgets: Budgets,
    /// Items that moved lately, or could not, and that plans leave alone for now.
    cooldowns: Timers,
    /// Whether the running plan may have a move to start.
    run_is_awake: bool,
    /// The revision at which a search last ran with nothing to hold it back that time will lift.
    searched_at: Option<u64>,
}

impl Planning {
    /// An item arrived, whether or not it finds a bin.
    #[inline]
    pub fn note_arrival(&mut self, state: &State) {
        self.budgets.note_arrival(state);
    }

    /// Follows an event that has been applied, and that concerned `item` if any.
    #[inline]
    pub fn note(&mut self, state: &State, event: &Event, item: Option<ItemKey>) {
        match (event, item) {
            (Event::Released { .. }, Some(item)) => self.cooldowns.clear(item),
            (Event::Moved { cause, .. }, Some(item)) => {
                self.start_cooldown(state, item);
                match cause {
                    MoveCause::Plan(_) => self.budgets.spend_move(state),
                    MoveCause::Confirmed(_) => self.wake_run(),
                    MoveCause::Resize | MoveCause::BinFailed => {}
                }
            }
            (
                Event::MoveStarted { .. }
                | Event::CopyPut { hold: Hold::None, load_class: true, .. },
                _,
            ) => self.budgets.spend_move(state),
            // An item that could not be moved is not asked for again at once.
            (Event::MoveDropped { .. }, Some(item)) => {
                self.start_cooldown(state, item);
                self.wake_run();
            }
            (Event::PlanStarted { .. } | Event::Configured(_), _) => {
                self.proposals.clear();
                self.wake_run();
            }
            _ => {}
        }
    }

    fn start_cooldown(&mut self, state: &State, item: ItemKey) {
        let cooldown_ms = milliseconds(state.config().reoptimize.cooldown_seconds);
        if cooldown_ms > 0 {
            self.cooldowns.set(item, state.now_ms().saturating_add(cooldown_ms));
        }
    }

    pub fn wake_run(&mut self) {
        self.run_is_awake = true;
    }

    pub fn run_is_awake(&self) -> bool {
        self.run_is_awake
    }

    pub fn take_wake_up(&mut self) -> bool {
        std::mem::take(&mut self.run_is_awake)
    }

    /// What a search needs; `None` if a periodic run has nothing new to look at.
    pub fn input(
        &mut self,
        state: &State,
        chooser: &Chooser,
        has_stranded: bool,
        trigger: Trigger,
    ) -> Option<PlanInput> {
        self.budgets.begin_period_if_due(state);
        if trigger == Trigger::Period && self.searched_at == Some(state.revision()) {
            return None;
        }
        let budget = self.budgets.for_search(state, trigger);
        while let Some(item) = self.cooldowns.due(state.now_ms()) {
            self.cooldowns.clear(item);
        }
        let is_free = budget.as_ref().is_ok_and(|budget| budget.headroom == 0);
        self.searched_at = (is_free && self.cooldowns.next().is_none()).then_some(state.revision());
        let supply = state.totals().supply().kinds.clone();
        let ahead = (state.config().objective == Objective::Loads)
            .then(|| ahead::plan(state, budget.clone()?.moves_max));
        Some(PlanInput {
            ahead,
            breaks_rules: has_stranded || state.classes().has_ruling_entries(),
            lingering: chooser.lingering(state.packing()),
            view: View::of(state),
            supply,
            cooling: self.cooldowns.items().collect(),
            budget,
        })
    }
}
