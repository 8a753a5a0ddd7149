//! What first fit would have done with the same sizes, as a check on [`Gaps`](super::Gaps).

use crate::online::index::{BinIndex, Entry, Query, Rank};
use crate::online::{BinKey, Packing};

/// First fit by size alone, on bins that exist only here. No item leaves them.
pub(super) struct ShadowFirstFit {
    capacity: u64,
    rooms: Vec<u64>,
    index: BinIndex<u64>,
}

impl ShadowFirstFit {
    /// Starts from the accepting bins as they are.
    pub fn new(packing: &Packing, capacity: u64) -> Self {
        let mut bins: Vec<_> =
            packing.accepting_bins().map(|(_, bin)| (bin.order, bin.room())).collect();
        bins.sort_unstable();
        let mut index = BinIndex::default();
        (0..bins.len() as u32).for_each(|bin| index.touch(BinKey(bin)));
        Self { capacity, rooms: bins.into_iter().map(|(_, room)| room).collect(), index }
    }

    pub fn place(&mut self, size: u64) {
        let entry = |bin: BinKey| {
            let rank = Rank { score: 0, order: bin.0.into() };
            Some(Entry { rank, room: self.rooms[bin.0 as usize] })
        };
        let found = self.index.refresh(entry).first(&Query::any_score(size), |_| true);
        let bin = found.map_or(BinKey(self.rooms.len() as u32), |(_, bin)| bin);
        if found.is_none() {
            self.rooms.push(self.capacity.max(size));
        }
        self.rooms[bin.0 as usize] -= size;
        self.index.touch(bin);
    }

    pub fn bins(&self) -> u64 {
        self.rooms.len() as u64
    }
}
