//! Frees class slots by merging small copies into other copies of their class.
//!
//! This saves no bin at once. But a new class opens a bin when no slot is free, and a bin can be
//! emptied only into free slots, so a few moves now save many later.

use super::board::{Board, Piece};
use super::evacuate::SAMPLE;
use super::ground::NO_CLASS;
use super::search::Search;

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
fn limited<'a>(board: &'a Board) -> impl Iterator<Item = u32> + 'a {
    board.open.iter().copied().filter(|&bin| board.slots(bin) < u32::MAX)
}

pub(super) fn slots_are_scarce(board: &Board) -> bool {
    let shortfall = |bin| {
        let slots = f64::from(board.slots(bin));
        FREE_SHARE * (slots - 1.0) - (slots - f64::from(board.bin(bin).slots_used))
    };
    limited(board).map(shortfall).sum::<f64>() > 0.0
}

/// Merges copies, the cheapest first, while the board has fewer than `moves_max` moves.
pub(super) fn merge_copies(board: &mut Board, search: &mut Search, moves_max: u64) {
    let ground = board.ground;
    let slots: f64 = limited(board).map(|bin| f64::from(board.slots(bin))).sum();
    let worth = (WORTH * ground.items.len() as f64 / slots).max(1.0);
    let mut class_items = vec![0; ground.layout.class_demands.len()];
    ground.lots.iter().for_each(|lot| class_items[lot.class as usize] += lot.count as usize);
    let is_hot =
        |class: u32| 2 * class_items[class as usize] * board.open.len() > ground.items.len();

    let copies =
        limited(board).flat_map(|bin| &board.bin(bin).copies).map(|&copy| board.copy(copy));
    let mut spare: Vec<_> = copies
        .filter(|copy| {
            copy.class != NO_CLASS && !copy.held && board.copies_of(copy.class).len() > 1
        })
        .map(|copy| {
            let price = copy.items + if is_hot(copy.class) { HOT_SURCHARGE } else { 0 };
            (price, copy.items, copy.bin, copy.class)
        })
        .collect();
    spare.sort_unstable();
    for (price, items, bin, class) in spare {
        let left = moves_max - board.moves;
        if f64::from(price) > worth.min(1.0 + BUDGET_SHARE * left as f64) || left < items.into() {
            break;
        }
        let is_unchanged =
            board.find(bin, class).is_some_and(|copy| board.copy(copy).items == items);
        // Emptying a bin is for the rounds to decide, since it must leave headroom.
        if is_unchanged && items < board.bin(bin).items - board.bin(bin).guests {
            merge(board, search, bin, class);
        }
    }
}

/// Moves the whole copy into others of its class, the largest first, or nothing.
fn merge(board: &mut Board, search: &mut Search, from: u32, class: u32) {
    let Some(copy) = board.find(from, class) else { return };
    let mut pieces = board.copy(copy).pieces.to_vec();
    let siblings = search.sample(board.copies_of(class), SAMPLE).map(|copy| board.copy(copy));
    let siblings = siblings.filter(|copy| copy.bin != from && board.bin(copy.bin).open);
    let mut targets: Vec<_> = siblings.map(|copy| (copy.items, copy.bin)).collect();
    targets.sort_unstable();
    let mut done = Vec::new();
    for piece in pieces.iter_mut().rev().filter(|piece| board.ground.lot(piece.lot).movable) {
        for &(_, to) in targets.iter().rev() {
            let part = Piece { count: board.fitting(to, piece.lot).min(piece.count), ..*piece };
            if part.count > 0 {
                board.shift(part, from, to);
                piece.count -= part.count;
                done.push((part, to));
            }
        }
    }
    if pieces.iter().any(|piece| piece.count > 0) {
        done.into_iter().rev().for_each(|(piece, to)| board.shift(piece, to, from));
    }
}
