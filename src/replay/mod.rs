//! Drives a pool through a trace in this process, with the pool's own plan loop and a score.

mod score;

pub use score::Means;
use score::Score;

use crate::offline::Stop;
use crate::pool::{
    Item, Mode, MoveState, Name, Placement, Pool, PoolConfig, PoolError, Refusal, Trigger,
};

/// Plans are searched for about this often while the live items turn over once.
const RUNS_PER_TURNOVER: u64 = 40;
/// However fast moves are earned, no more often than this, so that a replay takes linear time.
const RUNS_PER_TURNOVER_MAX: u64 = 200;
/// A run comes before this many moves are earned, well before the pool stops saving them.
const MOVES_PER_RUN_MAX: f64 = 250.0;
/// The work that a search may do for each live item, and at least.
const STEPS_PER_ITEM: u64 = 300;
const STEPS_MIN: u64 = 200_000;

/// A pool that is fed a trace.
pub struct Replay {
    pool: Pool,
    score: Score,
    move_budget: Option<f64>,
    arrivals_since_run: u64,
}

/// Sets a pool to apply its plans at once, with `move_budget` moves for each arrival.
pub fn allow_moves(config: &mut PoolConfig, move_budget: f64) {
    let settings = &mut config.reoptimize;
    settings.mode = Mode::Auto;
    settings.moves_per_arrival = Some(move_budget);
    // A slot that is freed now saves opening a bin later.
    settings.gain_min = 0;
    // A replay has no clock, so the limits that count seconds are left out.
    settings.cooldown_seconds = 0.0;
    settings.moves_per_period = u32::MAX.into();
}

impl Replay {
    /// Items move only if the pool is in auto mode with a budget for each arrival.
    pub fn new(config: PoolConfig) -> Result<Self, PoolError> {
        let settings = &config.reoptimize;
        let move_budget = settings.moves_per_arrival.filter(|_| settings.mode == Mode::Auto);
        let pool = Pool::new(config)?;
        Ok(Self { pool, score: Score::default(), move_budget, arrivals_since_run: 0 })
    }

    /// The pool, for releases, statistics and changes to the fleet.
    pub fn pool(&mut self) -> &mut Pool {
        &mut self.pool
    }

    /// Places an item and scores the packing that results.
    pub fn place(&mut self, item: Item) -> Result<Placement, Refusal> {
        let answer = self.pool.place(item);
        self.score.sample(&self.pool.stats());
        self.arrivals_since_run += 1;
        answer
    }

    /// Runs the plan loop if it is due. Returns each item that moved with its new bin, in order.
    ///
    /// Arrivals stand in for the daemon's period, and steps for its time limit, so the same trace
    /// always gives the same moves.
    pub fn reoptimize_if_due(&mut self) -> Vec<(Name, Name)> {
        let Some(budget) = self.move_budget else { return Vec::new() };
        let items = self.score.items();
        let period = (items / RUNS_PER_TURNOVER).min((MOVES_PER_RUN_MAX / budget) as u64);
        let period = period.max(items / RUNS_PER_TURNOVER_MAX).max((1.0 / budget).ceil() as u64);
        if self.arrivals_since_run < period.max(1) {
            return Vec::new();
        }
        self.arrivals_since_run = 0;
        let stop = Stop::after_steps(STEPS_MIN.max(items * STEPS_PER_ITEM));
        self.run_plan(Trigger::Period, &stop).unwrap_or_default()
    }

    /// Searches for a plan now, as a request to the daemon would, and carries it out if the pool
    /// is in auto mode. The error says why there is no plan.
    pub fn reoptimize(&mut self, stop: &Stop) -> Result<Vec<(Name, Name)>, String> {
        self.run_plan(Trigger::Request, stop)
    }

    fn run_plan(&mut self, trigger: Trigger, stop: &Stop) -> Result<Vec<(Name, Name)>, String> {
        let found = self.pool.plan_input(trigger).ok_or("nothing has changed")?.plan(stop);
        let id = found.as_ref().map(|plan| plan.id.clone()).map_err(String::clone);
        self.pool.offer_plan(found);
        while self.pool.next_deadline_ms() == Some(0) {
            self.pool.advance(0);
        }
        let run = self.pool.plan(Some(&id?)).ok_or("re-optimisation is off")?;
        let done = run.plan.moves.iter().zip(run.moves).filter(|(_, at)| *at == MoveState::Done);
        Ok(done.map(|(planned, _)| (planned.id.clone(), planned.to.clone())).collect())
    }

    /// The figures for the second half of the arrivals so far.
    pub fn means(&self) -> Means {
        self.score.means()
    }

    /// The most bins that were in use after any arrival.
    pub fn peak_bins(&self) -> u64 {
        self.score.peak_bins
    }
}
