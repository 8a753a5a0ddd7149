//! Moving Window without cutting an item.
//!
//! On items of one size this is the thesis's algorithm. On mixed sizes, which only `auto` gives
//! it, the last class of a bin contributes the whole items that come closest to filling it.

use super::window::{Sets, Window};
use crate::model::Pattern;
use crate::offline::certificate::gcd;
use crate::offline::problem::Problem;
use crate::offline::stop::{Meter, Stopped};

/// Packs a problem in which only sizes and slots matter. Items with no class count as one class.
///
/// It uses up `types` in turn, and the last one whatever its limit. Each must hold every item.
pub(in crate::offline) fn moving_window(
    problem: &Problem,
    window: Window,
    types: &[usize],
    meter: &mut Meter,
) -> Result<Vec<Pattern>, Stopped> {
    // Capacity beyond the last multiple of the sizes' divisor cannot be filled.
    let unit = problem.groups().fold(0, |unit, group| gcd(problem.size(group), unit)).max(1);
    let capacity = |bin_type: usize| problem.rooms[bin_type].free[0] / unit * unit;
    let (mut limits, mut turn) = (problem.limits(), 0);
    limits[types[types.len() - 1]] = u64::MAX;
    let mut sets = Sets::new(problem, window, capacity(types[0]), problem.rooms[types[0]].slots);
    let mut left = problem.counts.clone();
    let mut patterns = Vec::new();
    while let Some(chosen) = sets.next_bin() {
        let bin_type = types[turn];
        let (mut room, mut items, mut repeat) = (capacity(bin_type), Vec::new(), 1);
        for &(load, class) in &chosen {
            let members = problem.members[class].iter().filter(|&&group| left[group] > 0);
            let stock: Vec<_> = members.map(|&group| (group, left[group])).collect();
            meter.spend(200 + 5 * problem.members[class].len())?;
            if load <= room.into() {
                room -= load as u64;
                items.extend(stock);
                continue;
            }
            let (part, used) = closest_fill(problem, &stock, room);
            if chosen.len() == 1 {
                let repeats = part.iter().map(|&(group, count)| left[group] / count);
                repeat = repeats.fold(limits[bin_type], u64::min);
            }
            part.iter().for_each(|&(group, count)| left[group] -= count * repeat);
            if stock.iter().any(|&(group, _)| left[group] > 0) {
                sets.put_back((load - u128::from(used) * u128::from(repeat), class));
            }
            items.extend(part);
        }
        patterns.push(Pattern::new(bin_type, repeat, items));
        limits[bin_type] -= repeat;
        if let Some(&next) = types.get(turn + 1).filter(|_| limits[bin_type] == 0) {
            sets.reshape(capacity(next), problem.rooms[next].slots);
            turn += 1;
        }
    }
    Ok(patterns)
}

/// Items of the stock (largest first) that fill as much of the room as a short search can, and
/// their total size.
fn closest_fill(problem: &Problem, stock: &[(usize, u64)], room: u64) -> (Vec<(usize, u64)>, u64) {
    const TRIES: usize = 40;
    let size = |at: usize| problem.size(stock[at].0);
    let mut taken: Vec<(usize, u64)> = Vec::new();
    let (mut free, mut from) = (room, 0);
    let (mut best, mut best_free) = (Vec::new(), u64::MAX);
    for _ in 0..TRIES {
        while from < stock.len() {
            from += stock[from..].partition_point(|&(group, _)| problem.size(group) > free);
            let Some(&(_, count)) = stock.get(from) else { break };
            let count = free.checked_div(size(from)).map_or(count, |most| most.min(count));
            free -= count * size(from);
            taken.push((from, count));
            from += 1;
        }
        if free < best_free {
            (best, best_free) = (taken.clone(), free);
        }
        // Giving back the smallest size frees room that nothing smaller could use.
        if let Some((at, count)) = taken.pop_if(|last| last.0 + 1 == stock.len()) {
            free += count * size(at);
        }
        let Some((at, count)) = taken.pop().filter(|_| best_free > 0) else { break };
        taken.extend((count > 1).then_some((at, count - 1)));
        (free, from) = (free + size(at), at + 1);
    }
    (best.into_iter().map(|(at, count)| (stock[at].0, count)).collect(), room - best_free)
}
