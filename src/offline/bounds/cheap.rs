//! The bounds that come from adding up load and copies.

use crate::offline::certificate::round_up;
use crate::offline::problem::Problem;
use crate::sorting::Arrange;

/// The largest of the bounds by load in each dimension and by class slots. Each class counts with
/// the least number of copies that can hold it, and each copy with its class's demand.
pub(in crate::offline) fn cheap(problem: &Problem) -> u128 {
    let classes = (0..problem.members.len()).filter(|&class| !problem.members[class].is_empty());
    let bins = classes.map(|class| problem.least_copies(class)).max().unwrap_or(0);
    let offers = problem.offers();
    let needs = problem.needs().into_iter().enumerate();
    let by_need = needs.map(|(dimension, need)| cover(problem, need, |bin| offers[bin][dimension]));
    by_need.fold(cover(problem, bins, |_| 1), u128::max)
}

/// The least cost of bins that offer `need` in all, if part of a bin can be bought. When the
/// limits do not allow it, the result is the problem's ceiling.
pub(super) fn cover(problem: &Problem, mut need: u128, offer: impl Fn(usize) -> u64) -> u128 {
    let types = problem.supplies.iter().enumerate();
    let types = types.map(|(index, bin)| (u128::from(bin.cost), u128::from(offer(index)), bin));
    let mut types: Vec<_> = types.filter(|&(_, offer, _)| offer > 0).collect();
    types.arrange_by(|a, b| (a.0 * b.1).cmp(&(b.0 * a.1)));
    let mut total = 0u128;
    for (cost, offer, bin) in types {
        let bought = bin.limit.map_or(need, |limit| need.min(offer * u128::from(limit)));
        let whole = (bought / offer).saturating_mul(cost);
        total = total.saturating_add(whole).saturating_add((bought % offer * cost).div_ceil(offer));
        need -= bought;
    }
    if need > 0 { problem.ceiling() } else { round_up(total, &problem.supplies) }
}
