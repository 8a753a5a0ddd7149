//! The policy's time: the pool's if that moves, and else a count of arrivals.

/// What an arrival counts for until the pool's time moves. Only ratios of times matter to the
/// policy, and so little is not missed if real time begins later.
const TICK_SECONDS: f64 = 1.0 / (1 << 20) as f64;

/// A longer step means that the calendar was set, not that time has passed.
const STEP_SECONDS_MAX: f64 = 365.0 * 86_400.0;

#[derive(Default)]
pub(super) struct Clock {
    /// The first time that the pool gave.
    origin: Option<f64>,
    elapsed: f64,
    ticked: f64,
}

impl Clock {
    /// Time never runs backwards here, whatever the pool is told.
    pub fn advance(&mut self, pool_seconds: f64) {
        let origin = self.origin.get_or_insert(pool_seconds);
        if pool_seconds - *origin - self.elapsed > STEP_SECONDS_MAX {
            *origin = pool_seconds - self.elapsed;
        } else {
            self.elapsed = self.elapsed.max(pool_seconds - *origin);
        }
    }

    pub fn arrived(&mut self) {
        if !self.is_running() {
            self.ticked += TICK_SECONDS;
        }
    }

    /// Whether the pool's time has moved. Until then, the ages of items mean nothing.
    pub fn is_running(&self) -> bool {
        self.elapsed > 0.0
    }

    /// Seconds since the policy began, ticks included.
    pub fn now(&self) -> f64 {
        self.elapsed + self.ticked
    }

    /// The same without ticks, which is the time that ages are measured in.
    pub fn elapsed(&self) -> f64 {
        self.elapsed
    }

    /// The pool's own time, which tells the time of day.
    pub fn pool_seconds(&self) -> f64 {
        self.origin.unwrap_or(0.0) + self.elapsed
    }
}
