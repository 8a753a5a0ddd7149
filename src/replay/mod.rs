//! Drives a pool through a trace in this process, with the pool's own plan loop and a score.

mod hours;
mod score;

use std::time::Duration;

pub use hours::ByTime;
use hours::Hours;
pub use score::Means;
use score::Score;

use crate::offline::Stop;
use crate::pool::{
    Item, Mode, MoveState, Name, Placement, Pool, PoolConfig, PoolError, Refusal, Trigger,
};

/// Without a clock, plans are searched for about this often while the live items turn over once.
const RUNS_PER_TURNOVER: u64 = 40;
/// However fast moves are earned or periods pass, no more often than this, so that a replay takes
/// linear time.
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
    /// `None` until the trace has told the time.
    clock: Option<Clock>,
}

#[derive(Default)]
struct Clock {
    now: Duration,
    hours: Hours,
    revision_at_run: u64,
}

/// Sets a pool to apply its plans at once, with `move_budget` moves for each arrival. This is for a
/// trace without times, so the limits that count seconds are left out.
pub fn allow_moves(config: &mut PoolConfig, move_budget: f64) {
    allow_timed_moves(config, move_budget);
    config.reoptimize.cooldown_seconds = 0.0;
    config.reoptimize.moves_per_period = u32::MAX.into();
}

/// Like [`allow_moves`], for a replay that is told the time: periods and cooldowns stay in force.
pub fn allow_timed_moves(config: &mut PoolConfig, move_budget: f64) {
    let settings = &mut config.reoptimize;
    settings.mode = Mode::Auto;
    settings.moves_per_arrival = Some(move_budget);
    // A slot that is freed now saves opening a bin later.
    settings.gain_min = 0;
}

fn milliseconds(time: Duration) -> u64 {
    // Far enough from the end of the range that a deadline can still be added.
    time.as_millis().min((u64::MAX / 4).into()) as u64
}

impl Replay {
    /// Items move only if the pool is in auto mode with a budget for each arrival.
    pub fn new(config: PoolConfig) -> Result<Self, PoolError> {
        let settings = &config.reoptimize;
        let move_budget = settings.moves_per_arrival.filter(|_| settings.mode == Mode::Auto);
        let pool = Pool::new(config)?;
        Ok(Self { pool, score: Score::default(), move_budget, arrivals_since_run: 0, clock: None })
    }

    /// The pool, for releases, statistics and changes to the fleet.
    pub fn pool(&mut self) -> &mut Pool {
        &mut self.pool
    }

    /// Lets time pass until `time` after the start of the trace. If a period of re-optimisation
    /// ends on the way, the plan loop runs. Returns each item that moved with its new bin, in order.
    pub fn advance(&mut self, time: Duration) -> Vec<(Name, Name)> {
        let clock = self.clock.get_or_insert_default();
        if time <= clock.now {
            return Vec::new();
        }
        let from = std::mem::replace(&mut clock.now, time);
        // Moves are scored from the event before them, so that the log alone gives the same score.
        let moves = self.end_period_between(milliseconds(from), milliseconds(time));
        if let Some(clock) = &mut self.clock {
            clock.hours.pass(time.as_secs_f64(), &self.pool.stats());
        }
        self.pool.advance(milliseconds(time));
        moves.unwrap_or_default()
    }

    fn end_period_between(&mut self, from_ms: u64, to_ms: u64) -> Option<Vec<(Name, Name)>> {
        let clock = self.clock.as_mut().filter(|_| self.move_budget.is_some())?;
        let period_ms = (self.pool.config().reoptimize.period_seconds * 1000.0).ceil() as u64;
        let end_ms = (from_ms + 1).next_multiple_of(period_ms);
        let changes = self.pool.revision() - clock.revision_at_run;
        if end_ms > to_ms || changes < self.score.items() / RUNS_PER_TURNOVER_MAX {
            return None;
        }
        clock.revision_at_run = self.pool.revision();
        self.pool.advance(end_ms);
        Some(self.run_periodic_plan(end_ms))
    }

    /// Places an item and scores the packing that results.
    pub fn place(&mut self, item: Item) -> Result<Placement, Refusal> {
        let answer = self.pool.place(item);
        self.score.sample(&self.pool.stats());
        self.arrivals_since_run += 1;
        if let Some(clock) = &mut self.clock {
            clock.hours.arrived();
        }
        answer
    }

    /// Runs the plan loop if it is due. Returns each item that moved with its new bin, in order.
    ///
    /// Arrivals stand in for the daemon's period. Once [`advance`](Self::advance) has told the time,
    /// the period itself counts, and this does nothing.
    pub fn reoptimize_if_due(&mut self) -> Vec<(Name, Name)> {
        let Some(budget) = self.move_budget.filter(|_| self.clock.is_none()) else {
            return Vec::new();
        };
        let items = self.score.items();
        let period = (items / RUNS_PER_TURNOVER).min((MOVES_PER_RUN_MAX / budget) as u64);
        let period = period.max(items / RUNS_PER_TURNOVER_MAX).max((1.0 / budget).ceil() as u64);
        if self.arrivals_since_run < period.max(1) {
            return Vec::new();
        }
        self.arrivals_since_run = 0;
        self.run_periodic_plan(0)
    }

    /// Steps stand in for the daemon's time limit, so the same trace always gives the same moves.
    fn run_periodic_plan(&mut self, now_ms: u64) -> Vec<(Name, Name)> {
        let stop = Stop::after_steps(STEPS_MIN.max(self.score.items() * STEPS_PER_ITEM));
        self.run_plan(Trigger::Period, &stop, now_ms).unwrap_or_default()
    }

    /// Searches for a plan now, as a request to the daemon would, and carries it out if the pool
    /// is in auto mode. The error says why there is no plan.
    pub fn reoptimize(&mut self, stop: &Stop) -> Result<Vec<(Name, Name)>, String> {
        let now_ms = self.clock.as_ref().map_or(0, |clock| milliseconds(clock.now));
        self.run_plan(Trigger::Request, stop, now_ms)
    }

    fn run_plan(
        &mut self,
        trigger: Trigger,
        stop: &Stop,
        now_ms: u64,
    ) -> Result<Vec<(Name, Name)>, String> {
        let found = self.pool.plan_input(trigger).ok_or("nothing has changed")?.plan(stop);
        let id = found.as_ref().map(|plan| plan.id.clone()).map_err(String::clone);
        self.pool.offer_plan(found);
        while self.pool.next_deadline_ms().is_some_and(|deadline_ms| deadline_ms <= now_ms) {
            self.pool.advance(now_ms);
        }
        let run = self.pool.plan(Some(&id?)).ok_or("re-optimisation is off")?;
        let done = run.plan.moves.iter().zip(run.moves).filter(|(_, at)| *at == MoveState::Done);
        Ok(done.map(|(planned, _)| (planned.id.clone(), planned.to.clone())).collect())
    }

    /// The figures for the second half of the arrivals so far.
    pub fn means(&self) -> Means {
        self.score.means()
    }

    /// The figures by the hour; `None` unless items have arrived at two different times.
    pub fn by_time(&self) -> Option<ByTime> {
        self.clock.as_ref()?.hours.by_time()
    }

    /// The most bins that were in use after any arrival.
    pub fn peak_bins(&self) -> u64 {
        self.score.peak_bins
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Shape;
    use crate::online::Policy;

    /// Two bins with one item each, which a single move would make one bin.
    fn scattered() -> Replay {
        let mut config = PoolConfig::uniform(Shape::new(2, None));
        config.policy = Policy::FirstFit;
        allow_timed_moves(&mut config, 10.0);
        let mut replay = Replay::new(config).unwrap();
        replay.advance(Duration::ZERO);
        for id in ["a", "b", "c"] {
            replay.place(Item::new(id, "", 1)).unwrap();
        }
        replay.pool().release("a");
        replay
    }

    #[test]
    fn with_a_clock_plans_wait_for_the_end_of_a_period() {
        let mut replay = scattered();
        assert!(replay.reoptimize_if_due().is_empty());
        assert!(replay.advance(Duration::from_secs(59)).is_empty());
        let moved = [60, 120].map(|second| replay.advance(Duration::from_secs(second)).len());
        assert_eq!((moved.iter().sum::<usize>(), replay.pool().stats().bins_in_use), (1, 1));
    }

    #[test]
    fn the_end_of_time_is_reached_at_once() {
        let mut replay = scattered();
        replay.advance(Duration::MAX);
        replay.place(Item::new("d", "", 1)).unwrap();
        assert!(replay.by_time().unwrap().ratio_by_time >= 1.0);
    }
}
