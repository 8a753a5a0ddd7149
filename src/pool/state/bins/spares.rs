//! The named bins that are empty and take items, the best to open first.

use super::{BinRecord, unit_cost};
use crate::forest::{Entry, Forest, Query, Rank, Summary, Tree};
use crate::online::{Bin, BinKey, ClassKey, LaneSet, Need};

/// The most that any of some spare bins offers.
#[derive(Clone, Copy, PartialEq)]
struct Offer {
    capacity: u64,
    has_free_slot: bool,
    lanes: LaneSet,
}

impl Summary for Offer {
    const EMPTY: Self = Self { capacity: 0, has_free_slot: false, lanes: LaneSet::NONE };

    fn merge(self, other: &Self) -> Self {
        Self {
            capacity: self.capacity.max(other.capacity),
            has_free_slot: self.has_free_slot || other.has_free_slot,
            lanes: self.lanes.union(other.lanes),
        }
    }

    fn may_cover(&self, asked: &Self) -> bool {
        self.capacity >= asked.capacity
            && self.has_free_slot >= asked.has_free_slot
            && self.lanes.includes(asked.lanes)
    }
}

#[derive(Default)]
pub(super) struct Spares {
    forest: Forest<Offer>,
    tree: Tree,
}

fn entry(record: &BinRecord, bin: &Bin) -> Option<Entry<Offer>> {
    (!record.in_use && record.takes_items()).then(|| Entry {
        rank: Rank { score: unit_cost(record.cost, bin.capacity), order: record.added },
        room: Offer {
            capacity: bin.capacity,
            has_free_slot: bin.has_free_slot(),
            lanes: bin.lanes,
        },
    })
}

impl Spares {
    /// Lists a bin as it is now, if it is spare.
    pub fn relist(&mut self, key: BinKey, record: &BinRecord, bin: &Bin) {
        if record.bin_type.is_none() {
            self.forest.set(&mut self.tree, key.0, entry(record, bin));
        }
    }

    pub fn remove(&mut self, key: BinKey) {
        self.forest.set(&mut self.tree, key.0, None);
    }

    /// `holders` keep the item's class, and so need no free slot.
    pub fn first(
        &self,
        need: Need,
        holders: impl Iterator<Item = BinKey>,
        mut accept: impl FnMut(BinKey) -> bool,
    ) -> Option<BinKey> {
        let (has_free_slot, lanes) = (need.class != ClassKey::NONE, LaneSet::of(need.lane()));
        let query = Query::any_score(Offer { capacity: need.size, has_free_slot, lanes });
        let with_slot = self.forest.first(self.tree, &query, |id| accept(BinKey(id)));
        let full = holders.filter_map(|bin| {
            let entry = self.forest.get(bin.0)?;
            (!entry.room.has_free_slot && accept(bin)).then_some((entry.rank, bin.0))
        });
        full.chain(with_slot).min().map(|(_, id)| BinKey(id))
    }

    pub fn is_current(&self, key: BinKey, record: &BinRecord, bin: &Bin) -> bool {
        self.forest.get(key.0) == entry(record, bin).filter(|_| record.bin_type.is_none())
    }
}
