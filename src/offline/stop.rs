//! When a solver has to stop.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// Ends a run at a deadline, after a number of steps, or on request: whichever comes first.
///
/// Clones share the request and the steps that are left.
#[derive(Clone, Debug, Default)]
pub struct Stop {
    cancelled: Arc<AtomicBool>,
    deadline: Option<Instant>,
    steps_left: Option<Arc<AtomicU64>>,
    /// The condition of the run that this one's is a part of.
    whole: Option<Arc<Stop>>,
}

impl Stop {
    /// Stops only when [`cancel`](Self::cancel) is called.
    pub fn never() -> Self {
        Self::default()
    }

    /// Stops once this much time has passed from now.
    pub fn after(time: Duration) -> Self {
        Self { deadline: Instant::now().checked_add(time), ..Self::default() }
    }

    /// Stops after this much work. A step is very roughly a nanosecond of an optimised build.
    /// On one thread, the same steps and seed give the same result.
    pub fn after_steps(steps: u64) -> Self {
        Self::default().with_steps(steps)
    }

    /// The same condition with this deadline.
    pub fn with_deadline(mut self, deadline: Instant) -> Self {
        self.deadline = Some(deadline);
        self
    }

    /// The same condition with a new allowance of steps.
    pub fn with_steps(mut self, steps: u64) -> Self {
        self.steps_left = Some(Arc::new(AtomicU64::new(steps)));
        self
    }

    /// A condition for a part of a run. It can end earlier without ending the run.
    pub(crate) fn part(&self) -> Self {
        Self { whole: Some(Arc::new(self.clone())), ..Self::default() }
    }

    /// Stops every run that uses this condition or a clone of it.
    pub fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
    }

    /// Whether it is time to stop.
    pub fn is_reached(&self) -> bool {
        self.cancelled.load(Relaxed)
            || self.steps_left.as_ref().is_some_and(|left| left.load(Relaxed) == 0)
            || self.whole.as_ref().is_some_and(|whole| whole.is_reached())
            || self.deadline.is_some_and(|deadline| Instant::now() >= deadline)
    }

    /// Counts work, and says whether it is time to stop.
    pub(crate) fn spend(&self, steps: u64) -> bool {
        if let Some(left) = &self.steps_left {
            left.update(Relaxed, Relaxed, |left| left.saturating_sub(steps));
        }
        self.whole.as_ref().is_some_and(|whole| whole.spend(steps)) || self.is_reached()
    }
}

/// The run has to end. Whatever was found is already with the incumbent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Stopped;

/// One thread's count of its work. It is cheap enough for inner loops, since it looks at the
/// clock and the shared state only now and then.
pub(crate) struct Meter<'a> {
    stop: &'a Stop,
    closed: Option<&'a AtomicBool>,
    spent: u64,
    reported: u64,
}

impl<'a> Meter<'a> {
    const STEPS_PER_POLL: u64 = 50_000;

    pub(crate) fn new(stop: &'a Stop) -> Self {
        Self { stop, closed: None, spent: 0, reported: 0 }
    }

    /// Also stops when the flag is raised.
    pub(crate) fn until(mut self, closed: &'a AtomicBool) -> Self {
        self.closed = Some(closed);
        self
    }

    pub(crate) fn spend(&mut self, steps: usize) -> Result<(), Stopped> {
        self.spent += steps as u64;
        if self.spent - self.reported < Self::STEPS_PER_POLL { Ok(()) } else { self.poll() }
    }

    /// Looks at the stop condition now.
    pub(crate) fn poll(&mut self) -> Result<(), Stopped> {
        let reached = self.stop.spend(self.spent - self.reported);
        self.reported = self.spent;
        let closed = self.closed.is_some_and(|closed| closed.load(Relaxed));
        if reached || closed { Err(Stopped) } else { Ok(()) }
    }

    pub(crate) fn spent(&self) -> u64 {
        self.spent
    }
}
