//! The one place to which every algorithm reports its solutions and bounds.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::stop::Meter;
use super::{Certificate, Stop};
use crate::model::Solution;

/// The state of a run, just after its solution or its bound improved.
#[derive(Debug)]
#[non_exhaustive]
pub struct Progress<'a, S = Solution> {
    /// The cost of the best solution, once there is one.
    pub cost: Option<u128>,
    /// What the best solution is worth, in a problem that leaves items out. `cost` is then `None`.
    pub value: Option<u128>,
    /// No solution costs less, or is worth more.
    pub bound: u128,
    /// The best solution, if it is what improved.
    pub solution: Option<&'a S>,
}

/// The best that is known about a minimisation problem.
pub(crate) struct Best<S> {
    pub solution: Option<(u128, S)>,
    pub bound: u128,
    /// The certificate that proves the most, with what it proves.
    pub certificate: Option<(u128, Certificate)>,
}

type Listener<'a, S> = &'a mut (dyn FnMut(&Progress<S>) + Send);

/// Shares the [`Best`] between threads, tells the listener, and ends the run at a proof.
pub(crate) struct Incumbent<'a, S> {
    state: Mutex<(Best<S>, Listener<'a, S>)>,
    /// A cost that no solution reaches. A bound this high proves that there is none.
    ceiling: u128,
    closed: AtomicBool,
}

impl<'a, S> Incumbent<'a, S> {
    pub(crate) fn new(ceiling: u128, listener: Listener<'a, S>) -> Self {
        let best = Best { solution: None, bound: 0, certificate: None };
        Self { state: Mutex::new((best, listener)), ceiling, closed: AtomicBool::new(false) }
    }

    fn lock(&self) -> MutexGuard<'_, (Best<S>, Listener<'a, S>)> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A meter that also stops when the bound meets the solution.
    pub(crate) fn meter<'b>(&'b self, stop: &'b Stop) -> Meter<'b> {
        Meter::new(stop).until(&self.closed)
    }

    /// A solution is of interest only if it costs less than this.
    pub(crate) fn cutoff(&self) -> u128 {
        self.lock().0.solution.as_ref().map_or(self.ceiling, |(cost, _)| *cost)
    }

    pub(crate) fn bound(&self) -> u128 {
        self.lock().0.bound
    }

    pub(crate) fn solution(&self) -> Option<S>
    where
        S: Clone,
    {
        self.lock().0.solution.as_ref().map(|(_, solution)| solution.clone())
    }

    /// Keeps a solution if it is the cheapest so far.
    pub(crate) fn offer(&self, cost: u128, solution: S) {
        let (best, listener) = &mut *self.lock();
        if best.solution.as_ref().is_none_or(|(known, _)| cost < *known) {
            listener(&Progress {
                cost: Some(cost),
                value: None,
                bound: best.bound,
                solution: Some(&solution),
            });
            best.solution = Some((cost, solution));
            self.closed.fetch_or(best.bound >= cost, Relaxed);
        }
    }

    /// Keeps a proved bound if it is the highest so far.
    pub(crate) fn prove(&self, bound: u128) {
        let (best, listener) = &mut *self.lock();
        let cost = best.solution.as_ref().map(|(cost, _)| *cost);
        if bound > best.bound {
            best.bound = bound;
            listener(&Progress { cost, value: None, bound, solution: None });
            self.closed.fetch_or(bound >= cost.unwrap_or(self.ceiling), Relaxed);
        }
    }

    /// Like [`prove`](Self::prove), and keeps the certificate unless a better one is known.
    pub(crate) fn certify(&self, bound: u128, certificate: Certificate) {
        self.prove(bound);
        let known = &mut self.lock().0.certificate;
        if known.as_ref().is_none_or(|(known, _)| bound >= *known) {
            *known = Some((bound, certificate));
        }
    }

    pub(crate) fn into_best(self) -> Best<S> {
        self.state.into_inner().unwrap_or_else(PoisonError::into_inner).0
    }
}
