//! How many moves a gain is worth, and the removal of moves that earn nothing.

use std::collections::BTreeMap;

use super::schedule::Transfer;
use super::working::{Piece, WorkingLayout};
use crate::sorting::Arrange;

/// Freeing a bin of mean cost is worth moving this many times the items of a mean bin, or this many
/// items.
const WORTH_IN_BINS: f64 = 2.0;
const WORTH_MIN: f64 = 32.0;

/// The going rate of moves in a layout.
pub(super) struct Worth {
    mean_cost: f64,
    moves_per_bin: f64,
}

impl Worth {
    pub fn new(working: &WorkingLayout) -> Self {
        let in_use = working.bins.iter().filter(|bin| bin.items > 0).count().max(1) as f64;
        let items = working.problem.items.len() as f64;
        Self {
            mean_cost: (working.total_cost() as f64 / in_use).max(f64::MIN_POSITIVE),
            moves_per_bin: (WORTH_IN_BINS * items / in_use).max(WORTH_MIN),
        }
    }

    /// Whether the moves are paid for by the bins that they empty in `before`. A crowded bin is worth
    /// moving its own items. Bins that are opened in exchange take their share of the worth back.
    pub fn covers(&self, moves: f64, gain: u128, before: &WorkingLayout, emptied: &[u32]) -> bool {
        let (mut worth, mut freed) = (0.0, 0.0);
        for &bin in emptied {
            let cost = before.cost(bin) as f64;
            let (share, natives) = (cost / self.mean_cost, f64::from(before.bin(bin).natives()));
            worth += (self.moves_per_bin * share).max(natives * share.min(1.0));
            freed += cost;
        }
        gain > 0 && moves <= worth * (gain as f64 / freed) + 1e-9
    }
}

/// Calls off each part of a plan that does not earn its moves. A part is a set of bins that trade
/// items only with each other, so the others lose nothing by that.
pub(super) fn drop_idle_parts(working: &mut WorkingLayout, start: &WorkingLayout) {
    let (problem, worth) = (working.problem, Worth::new(working));
    for part in parts(working) {
        let ends = part.iter().flat_map(|&(piece, to)| [problem.lot(piece.lot).home, to]);
        let mut bins: Vec<u32> = ends.collect();
        bins.arrange();
        bins.dedup();
        let opened = bins.iter().filter(|&&bin| !problem.is_home(bin));
        let price: u128 = opened.map(|&bin| u128::from(working.cost(bin))).sum();
        bins.retain(|&bin| working.bin(bin).items == 0);
        let freed: u128 = bins.iter().map(|&bin| u128::from(working.cost(bin))).sum();
        let moves = part.iter().map(|(piece, _)| f64::from(piece.count)).sum();
        if !worth.covers(moves, freed.saturating_sub(price), start, &bins) {
            part.into_iter().for_each(|(piece, to)| working.send_home(piece, to));
            bins.into_iter().for_each(|bin| working.set_open(bin, start.bin(bin).open));
        }
    }
    working.close_empty_bins();
}

/// Sends home the items that would fit there after all.
pub(super) fn drop_needless_moves(working: &mut WorkingLayout) {
    for (piece, to) in working.transfers() {
        let home = working.problem.lot(piece.lot).home;
        let count = working.fitting(home, piece.lot).min(piece.count);
        if count > 0 && working.may_take(home, piece.lot, false) {
            working.send_home(Piece { count, ..piece }, to);
        }
    }
    working.close_empty_bins();
}

/// The transfers, grouped by the connected sets of bins that they join.
fn parts(working: &WorkingLayout) -> Vec<Vec<Transfer>> {
    let mut leaders: Vec<u32> = (0..working.bins.len() as u32).collect();
    fn leader(leaders: &mut [u32], mut bin: u32) -> u32 {
        while leaders[bin as usize] != bin {
            leaders[bin as usize] = leaders[leaders[bin as usize] as usize];
            bin = leaders[bin as usize];
        }
        bin
    }
    let transfers = working.transfers();
    for &(piece, to) in &transfers {
        let from = leader(&mut leaders, working.problem.lot(piece.lot).home);
        leaders[from as usize] = leader(&mut leaders, to);
    }
    let mut parts = BTreeMap::<u32, Vec<_>>::new();
    for transfer in transfers {
        parts.entry(leader(&mut leaders, transfer.1)).or_default().push(transfer);
    }
    parts.into_values().collect()
}
