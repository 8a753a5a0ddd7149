//! Frees class slots by merging small copies into other copies of their class.
//!
//! This saves no bin at once. But a new class opens a bin when no slot is free, and a bin can be
//! emptied only into free slots, so a few moves now save many later.

use super::board::{Board, Piece};
use super::evacuate::SAMPLE;
use super::ground::NO_CLASS;
use super::search::Search;

/// Nothing is merged while fewer than this share of the slots are taken.
const SCARCE: f64 = 0.8;
/// A slot is worth moving this share of the items that a mean slot serves.
const WORTH: f64 = 0.2;

/// Merges copies, the smallest first, while the board has fewer than `moves_max` moves.
pub(super) fn merge_copies(board: &mut Board, search: &mut Search, moves_max: u64) {
    let limited = board.open.iter().filter(|&&bin| board.slots(bin) < u32::MAX);
    let (slots, used) = limited.clone().fold((0.0, 0.0), |(slots, used), &bin| {
        (slots + f64::from(board.slots(bin)), used + f64::from(board.bin(bin).slots_used))
    });
    if used < SCARCE * slots || slots == 0.0 {
        return;
    }
    let items_max = (WORTH * board.ground.items.len() as f64 / slots).max(1.0) as u32;
    let copies = limited.flat_map(|&bin| &board.bin(bin).copies).map(|&copy| board.copy(copy));
    let mut small: Vec<_> = copies
        .filter(|copy| copy.items <= items_max && copy.class != NO_CLASS && !copy.held)
        .filter(|copy| board.copies_of(copy.class).len() > 1)
        .map(|copy| (copy.items, copy.bin, copy.class))
        .collect();
    small.sort_unstable();

    for (items, bin, class) in small {
        let is_unchanged =
            board.find(bin, class).is_some_and(|copy| board.copy(copy).items == items);
        // Emptying a bin is for the rounds to decide, since it must leave headroom.
        let natives = board.bin(bin).items - board.bin(bin).guests;
        if is_unchanged && items < natives && board.moves + u64::from(items) <= moves_max {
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
