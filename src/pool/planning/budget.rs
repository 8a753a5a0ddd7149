//! How many moves a plan may make.

use crate::offline::plan::Budget;
use crate::pool::state::State;
use crate::pool::types::config::milliseconds;
use crate::pool::types::{PlanKind, Trigger};

/// The most moves that a budget for each arrival can save up.
const CREDIT_MAX: f64 = 500.0;

#[derive(Default)]
pub struct Budgets {
    /// Moves earned by arrivals and not yet spent.
    credit: f64,
    period_began_ms: u64,
    moves_in_period: u64,
    /// The highest load since the last search.
    peak_load: u128,
}

impl Budgets {
    #[inline]
    pub fn note_arrival(&mut self, state: &State) {
        self.peak_load = self.peak_load.max(state.totals().load());
        if let Some(earned) = state.config().reoptimize.moves_per_arrival {
            self.credit = (self.credit + earned).min(CREDIT_MAX);
        }
    }

    /// A drain is the operator's own doing, and comes out of no budget.
    pub fn spend_move(&mut self, state: &State) {
        if state.moves().running().is_some_and(|run| run.plan.kind == PlanKind::Repack) {
            self.credit = (self.credit - 1.0).max(0.0);
            self.moves_in_period += 1;
        }
    }

    pub fn begin_period_if_due(&mut self, state: &State) {
        let period_ms = milliseconds(state.config().reoptimize.period_seconds);
        if state.now_ms() - self.period_began_ms >= period_ms {
            (self.period_began_ms, self.moves_in_period) = (state.now_ms(), 0);
        }
    }

    /// The budget of a search that begins now, or why there is none.
    pub fn for_search(&mut self, state: &State, trigger: Trigger) -> Result<Budget, String> {
        let (config, load) = (&state.config().reoptimize, state.totals().load());
        let peak_load = std::mem::replace(&mut self.peak_load, load);
        let headroom = if trigger == Trigger::Period { peak_load.saturating_sub(load) } else { 0 };
        let earned = config.moves_per_arrival.map_or(u64::MAX, |_| self.credit as u64);
        let moves_max = config.moves_per_period.saturating_sub(self.moves_in_period).min(earned);
        let savings_max = config.moves_per_arrival.map_or(0, |_| CREDIT_MAX as u64);
        // A period that allows fewer moves than that could never spend the savings.
        let savings_max = savings_max.min(config.moves_per_period);
        match state.moves().running() {
            Some(run) => Err(format!("plan {} is still running", run.plan.id)),
            None if moves_max == 0 => Err("the budget of moves is used up".to_owned()),
            None => Ok(Budget { moves_max, savings_max, gain_min: config.gain_min, headroom }),
        }
    }
}

#[test]
fn arrivals_earn_moves_up_to_a_limit() {
    let mut config = crate::pool::types::PoolConfig::default();
    config.reoptimize.moves_per_arrival = Some(0.25);
    let (state, mut budgets) = (State::new(config), Budgets::default());
    let mut after = |arrivals| {
        (0..arrivals).for_each(|_| budgets.note_arrival(&state));
        budgets.for_search(&state, Trigger::Request).ok().map(|budget| budget.moves_max)
    };
    assert_eq!([after(3), after(5), after(10_000)], [None, Some(2), Some(500)]);
}
