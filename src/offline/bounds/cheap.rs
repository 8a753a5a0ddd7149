//! The bounds that come from adding up load and copies.

use crate::offline::certificate::round_up;
use crate::offline::problem::{NO_CLASS, Problem};

/// The largest of the bounds by load in each dimension and by class slots. Each class counts with
/// the least number of copies that can hold it, and each copy with its class's demand.
pub(in crate::offline) fn cheap(problem: &Problem) -> u128 {
    let mut loads = vec![0u128; problem.dimensions];
    let mut all_copies = 0u128;
    let mut bins = u128::from(!problem.counts.is_empty());
    for class in (0..problem.members.len()).filter(|&class| !problem.members[class].is_empty()) {
        let once = problem.class_demand(class);
        let mut copies = 1;
        for (dimension, total) in loads.iter_mut().enumerate() {
            let load = problem.class_load(class, dimension);
            let room = problem.largest.free[dimension].saturating_sub(once[dimension]);
            copies = load.div_ceil(room.max(1).into()).max(copies);
            *total = total.saturating_add(load);
        }
        for (total, &once) in loads.iter_mut().zip(once) {
            *total = total.saturating_add(copies.saturating_mul(once.into()));
        }
        all_copies += if class == NO_CLASS { 0 } else { copies };
        bins = bins.max(copies);
    }
    let by_slots = cover(problem, all_copies, |bin| problem.rooms[bin].slots as u64);
    let by_load = loads
        .iter()
        .enumerate()
        .map(|(dimension, &load)| cover(problem, load, |bin| problem.rooms[bin].free[dimension]));
    by_load.fold(by_slots.max(cover(problem, bins, |_| 1)), u128::max)
}

/// The least cost of bins that offer `need` in all, if part of a bin can be bought. When the
/// limits do not allow it, the result is the problem's ceiling.
pub(super) fn cover(problem: &Problem, mut need: u128, offer: impl Fn(usize) -> u64) -> u128 {
    let types = problem.supplies.iter().enumerate();
    let types = types.map(|(index, bin)| (u128::from(bin.cost), u128::from(offer(index)), bin));
    let mut types: Vec<_> = types.filter(|&(_, offer, _)| offer > 0).collect();
    types.sort_by(|a, b| (a.0 * b.1).cmp(&(b.0 * a.1)));
    let mut total = 0u128;
    for (cost, offer, bin) in types {
        let bought = bin.limit.map_or(need, |limit| need.min(offer * u128::from(limit)));
        let whole = (bought / offer).saturating_mul(cost);
        total = total.saturating_add(whole).saturating_add((bought % offer * cost).div_ceil(offer));
        need -= bought;
    }
    if need > 0 { problem.ceiling() } else { round_up(total, &problem.supplies) }
}
