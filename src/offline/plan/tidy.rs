//! Frees class slots by merging small copies into other copies of their class.
//!
//! This saves no bin at once. But a new class opens a bin when no slot is free, and a bin can be
//! emptied only into free slots, so a few moves now save many later.

use super::evacuate::SAMPLE;
use super::problem::NO_CLASS;
use super::search::Search;
use super::working::{Piece, WorkingLayout};

/// Slots are scarce when fewer than this share are free, not counting the first of each bin.
const FREE_SHARE: f64 = 0.05;
/// A slot is worth moving at most this share of the items that a mean slot serves.
const WORTH: f64 = 0.8;
/// A merge may take one move, plus this share of those left. So the price rises as moves are
/// saved, until it is the one at which they are spent as fast as they are earned.
const BUDGET_SHARE: f64 = 0.05;
/// A class with the items of half a mean bin is likely to need its copy again, which is priced as
/// this many moves.
const HOT_SURCHARGE: u32 = 2;

/// The open bins that limit their classes.
fn limited<'a>(working: &'a WorkingLayout) -> impl Iterator<Item = u32> + 'a {
    working.open.iter().copied().filter(|&bin| working.slots(bin) < u32::MAX)
}

pub(super) fn slots_are_scarce(working: &WorkingLayout) -> bool {
    let shortfall = |bin| {
        let slots = f64::from(working.slots(bin));
        FREE_SHARE * (slots - 1.0) - (slots - f64::from(working.bin(bin).slots_used))
    };
    limited(working).map(shortfall).sum::<f64>() > 0.0
}

/// Merges copies, the cheapest first, while the working layout has fewer than `moves_max` moves.
pub(super) fn merge_copies(working: &mut WorkingLayout, search: &mut Search, moves_max: u64) {
    let problem = working.problem;
    let slots: f64 = limited(working).map(|bin| f64::from(working.slots(bin))).sum();
    let worth = (WORTH * problem.items.len() as f64 / slots).max(1.0);
    let mut class_items = vec![0; problem.layout.class_demands.len()];
    problem.lots.iter().for_each(|lot| class_items[lot.class as usize] += lot.count as usize);
    let is_hot =
        |class: u32| 2 * class_items[class as usize] * working.open.len() > problem.items.len();

    let copies =
        limited(working).flat_map(|bin| &working.bin(bin).copies).map(|&copy| working.copy(copy));
    let mut spare: Vec<_> = copies
        .filter(|copy| {
            copy.class != NO_CLASS && !copy.held && working.copies_of(copy.class).len() > 1
        })
        .map(|copy| {
            let price = copy.items + if is_hot(copy.class) { HOT_SURCHARGE } else { 0 };
            (price, copy.items, copy.bin, copy.class)
        })
        .collect();
    spare.sort_unstable();
    for (price, items, bin, class) in spare {
        let left = moves_max - working.moves;
        if f64::from(price) > worth.min(1.0 + BUDGET_SHARE * left as f64) || left < items.into() {
            break;
        }
        let is_unchanged =
            working.find(bin, class).is_some_and(|copy| working.copy(copy).items == items);
        // Emptying a bin is for the rounds to decide, since it must leave headroom.
        if is_unchanged && items < working.bin(bin).natives() {
            merge(working, search, bin, class);
        }
    }
}

/// Merges the smallest copies of each class that has more than its cap, within `moves_max` moves.
pub(super) fn merge_excess_copies(
    working: &mut WorkingLayout,
    search: &mut Search,
    moves_max: u64,
) {
    for (class, cap) in working.classes_over_cap().collect::<Vec<_>>() {
        let copies = working.copies_of(class).iter().map(|&copy| working.copy(copy));
        let mut spare: Vec<_> =
            copies.filter(|copy| !copy.held).map(|copy| (copy.items, copy.bin)).collect();
        spare.sort_unstable();
        for (items, bin) in spare {
            let is_unchanged =
                working.find(bin, class).is_some_and(|copy| working.copy(copy).items == items);
            // A bin with guests keeps one of its own items, or it could be empty before they come.
            let may_leave = items < working.bin(bin).natives() || working.bin(bin).guests == 0;
            let is_affordable = working.moves + u64::from(items) <= moves_max;
            if working.copies_of(class).len() > cap && is_unchanged && may_leave && is_affordable {
                merge(working, search, bin, class);
                working.set_open(bin, working.bin(bin).open && working.bin(bin).items > 0);
            }
        }
    }
}

/// Moves the whole copy into others of its class, the largest first, or nothing.
fn merge(working: &mut WorkingLayout, search: &mut Search, from: u32, class: u32) {
    let Some(copy) = working.find(from, class) else { return };
    let mut pieces = working.copy(copy).pieces.to_vec();
    let siblings = search
        .round_from_anywhere(working.copies_of(class))
        .take(SAMPLE)
        .map(|copy| working.copy(copy));
    let siblings = siblings.filter(|copy| copy.bin != from && working.bin(copy.bin).open);
    let mut targets: Vec<_> = siblings.map(|copy| (copy.items, copy.bin)).collect();
    targets.sort_unstable();
    let mut done = Vec::new();
    for piece in pieces.iter_mut().rev().filter(|piece| working.problem.lot(piece.lot).movable) {
        for &(_, to) in targets.iter().rev() {
            let part = Piece { count: working.fitting(to, piece.lot).min(piece.count), ..*piece };
            if part.count > 0 && working.may_take(to, piece.lot, false) {
                working.shift(part, from, to);
                piece.count -= part.count;
                done.push((part, to));
            }
        }
    }
    if pieces.iter().any(|piece| piece.count > 0) {
        done.into_iter().rev().for_each(|(piece, to)| working.shift(piece, to, from));
    }
}
