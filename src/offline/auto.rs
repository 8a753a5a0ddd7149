//! The default algorithm: cheap methods first, then dearer ones, until the gap closes.

use super::greedy::{self, Window};
use super::incumbent::Incumbent;
use super::problem::Problem;
use super::solve::offer;
use super::stop::{Meter, Stopped};
use super::{Options, Stop, bounds};
use crate::model::Solution;

type Shared<'a> = Incumbent<'a, Solution>;

pub(super) fn solve(problem: &Problem, _options: &Options, stop: &Stop, incumbent: &Shared) {
    if let Some(patterns) = greedy::next_fit(problem) {
        offer(problem, incumbent, patterns);
    }
    let _ = construct(problem, incumbent, &mut incumbent.meter(stop));
}

pub(super) fn bound(problem: &Problem, best: &Shared, meter: &mut Meter) -> Result<(), Stopped> {
    bounds::dual_feasible(problem, best, meter)
}

fn construct(problem: &Problem, incumbent: &Shared, meter: &mut Meter) -> Result<(), Stopped> {
    meter.poll()?;
    if problem.is_plain() {
        for window in [Window::Circular, Window::Sliding] {
            offer(problem, incumbent, greedy::moving_window(problem, window, meter)?);
        }
    }
    let order = greedy::decreasing(problem);
    if let Some(patterns) = greedy::first_fit(problem, &order, &problem.counts, meter)? {
        offer(problem, incumbent, patterns);
    }
    let _ = (meter.spent(), incumbent.cutoff(), incumbent.solution());
    bounds::dual_feasible(problem, incumbent, meter)
}
