//! Heuristics that build a packing in one go. They work on counts, as in chapter 7 of Xavier's
//! thesis, so their time does not depend on how many items a group has.

mod best_fit;
mod first_fit;
mod needs;
mod next_fit;
mod parametric;
#[cfg(test)]
mod tests;
mod whole_items;
mod window;

use std::cmp::Reverse;

pub(super) use best_fit::best_fit;
pub(super) use first_fit::first_fit;
pub(super) use next_fit::next_fit;
pub(super) use parametric::parametric;
pub(super) use whole_items::moving_window;
pub(super) use window::Window;

use super::problem::Problem;

/// The groups by falling size. Ties go to the class with more load, which makes this the thesis's
/// order when all items have one size.
pub(super) fn decreasing(problem: &Problem) -> Vec<usize> {
    let classes = 0..problem.members.len();
    let loads: Vec<u128> = classes.map(|class| problem.class_load(class, 0)).collect();
    let mut order: Vec<usize> = problem.groups().collect();
    order.sort_by_cached_key(|&group| {
        let class = problem.class_of[group];
        (Reverse((problem.rank(group), loads[class])), class)
    });
    order
}

/// The type to open for `left` items of a group: the one that holds them at the least cost each.
/// Returns it with the number of items that one such bin takes.
fn cheapest_type(
    problem: &Problem,
    limits: &[u64],
    group: usize,
    left: u64,
) -> Option<(usize, u64)> {
    let open = (0..limits.len()).filter(|&bin| limits[bin] > 0);
    let fitting = open.map(|bin| (bin, problem.rooms[bin].most(problem, group, false).min(left)));
    let cost = |bin: usize, items: u64| u128::from(problem.supplies[bin].cost) * u128::from(items);
    fitting.filter(|&(_, most)| most > 0).min_by(|a, b| cost(a.0, b.1).cmp(&cost(b.0, a.1)))
}
