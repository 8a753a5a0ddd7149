//! The algorithm of Theorem 6.3.6 in Xavier's thesis, for items of at most 1/m of a bin.
//!
//! Moving Window packs the items as if they could be cut. The items that it does cut are taken out
//! and packed apart, here by First Fit Decreasing, which puts at least min(m, slots) in each bin.

use super::window::{Sets, Window};
use super::{decreasing, first_fit};
use crate::model::Pattern;
use crate::offline::certificate::gcd;
use crate::offline::problem::Problem;
use crate::offline::stop::{Meter, Stopped};

/// How far a class's items, laid end to end, have been packed.
#[derive(Clone, Copy, Default)]
struct Cursor {
    member: usize,
    /// The length of that member's items that is behind the cursor.
    offset: u128,
}

/// Packs a problem with one bin type, sizes and slots. Returns `None` if the cut items alone exceed the limit on bins.
pub(in crate::offline) fn parametric(
    problem: &Problem,
    meter: &mut Meter,
) -> Result<Option<Vec<Pattern>>, Stopped> {
    let capacity = problem.rooms[0].free[0];
    let mut sets = Sets::new(problem, Window::Sliding, capacity, problem.rooms[0].slots);
    let mut cursors = vec![Cursor::default(); problem.members.len()];
    let mut patterns = Vec::new();
    while let Some(chosen) = sets.next_bin() {
        meter.spend(300 * chosen.len())?;
        let (mut room, mut items) = (u128::from(capacity), Vec::new());
        for &(load, class) in &chosen {
            let cursor = &mut cursors[class];
            let mut used = 0;
            if chosen.len() == 1 {
                used = bins_of_one_group(problem, class, cursor, &mut patterns);
            }
            if used == 0 {
                used = load.min(room);
                room -= used;
                advance(problem, class, cursor, used, &mut items);
            }
            if cursor.member < problem.members[class].len() {
                sets.put_back((load - used, class));
            }
        }
        patterns.push(Pattern::new(0, 1, items));
    }
    patterns.retain(|bin| bin.repeat > 0 && bin.items.iter().any(|&(_, count)| count > 0));

    let mut cut = problem.counts.clone();
    for bin in &patterns {
        bin.items.iter().for_each(|&(group, count)| cut[group] -= count * bin.repeat);
    }
    let extra = first_fit(problem, &decreasing(problem), &cut, meter)?;
    Ok(extra.map(|extra| [patterns, extra].concat()))
}

/// Moves the cursor on by `length`, and collects the items that lie wholly in that stretch.
fn advance(
    problem: &Problem,
    class: usize,
    cursor: &mut Cursor,
    mut length: u128,
    items: &mut Vec<(usize, u64)>,
) {
    while let Some(&group) = problem.members[class].get(cursor.member) {
        let (size, count) = (u128::from(problem.size(group)), u128::from(problem.counts[group]));
        let end = (cursor.offset + length).min(size * count);
        let whole = match size {
            0 => count,
            _ => (end / size).saturating_sub(cursor.offset.div_ceil(size)),
        };
        items.push((group, whole as u64));
        length -= end - cursor.offset;
        cursor.offset = end;
        if end < size * count {
            return;
        }
        *cursor = Cursor { member: cursor.member + 1, offset: 0 };
    }
}

/// Packs at once all the bins that end before the cursor's group does, and returns their length.
fn bins_of_one_group(
    problem: &Problem,
    class: usize,
    cursor: &mut Cursor,
    patterns: &mut Vec<Pattern>,
) -> u128 {
    let group = problem.members[class][cursor.member];
    let (size, capacity) = (problem.size(group), problem.rooms[0].free[0]);
    let rest = u128::from(size) * u128::from(problem.counts[group]) - cursor.offset;
    let bins = rest.saturating_sub(1) / u128::from(capacity);
    if bins == 0 {
        return 0;
    }
    let (start, length) = (cursor.offset, bins * u128::from(capacity));
    cursor.offset += length;
    let cut = bins - 1 - clean_borders(start, capacity, size, bins - 1);
    let whole = cursor.offset / u128::from(size) - start.div_ceil(size.into()) - cut;
    // The bins differ by at most one item, so the total says how many there are of each kind.
    let (each, fuller) = ((whole / bins) as u64, (whole % bins) as u64);
    patterns.push(Pattern::new(0, bins as u64 - fuller, vec![(group, each)]));
    patterns.push(Pattern::new(0, fuller, vec![(group, each.saturating_add(1))]));
    length
}

/// How many of `start + i × capacity`, for i from 1 to `borders`, are multiples of `size`.
fn clean_borders(start: u128, capacity: u64, size: u64, borders: u128) -> u128 {
    let divisor = gcd(capacity, size);
    if !start.is_multiple_of(divisor.into()) {
        return 0;
    }
    let period = u128::from(size / divisor);
    let behind = start / u128::from(divisor) % period;
    let first = (period - behind) * inverse((capacity / divisor).into(), period) % period;
    let first = if first == 0 { period } else { first };
    (borders + period - first) / period
}

/// The inverse of `value` modulo a number that shares no factor with it.
fn inverse(value: u128, modulus: u128) -> u128 {
    let (mut old, mut new) = ((modulus as i128, 0), ((value % modulus) as i128, 1));
    while new.0 != 0 {
        let quotient = old.0 / new.0;
        (old, new) = (new, (old.0 - quotient * new.0, old.1 - quotient * new.1));
    }
    old.1.rem_euclid(modulus as i128) as u128
}
