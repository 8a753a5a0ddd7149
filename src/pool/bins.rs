//! The table of bins, and the sets of them that are kept up to date: in use, spare and accepting.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::index::{NameIndex, Named};
use super::{Name, Pool, PoolError};
use crate::model::Shape;
use crate::online::{BinKey, ClassKey};

const GENERATED_PREFIX: &str = "bin-";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum BinState {
    Active,
    Cordoned,
    Failed,
}

#[derive(Clone)]
pub(super) struct BinRecord {
    pub name: Name,
    /// `None` for a named bin.
    pub bin_type: Option<Name>,
    pub cost: u64,
    /// When it was added, which orders spare bins that are alike.
    pub added: u64,
    pub state: BinState,
    /// Closed by a bounded-space policy, until it empties.
    pub closed: bool,
    /// The running plan means to empty it.
    pub emptying: bool,
    /// Its idle copies, the longest idle first.
    pub idle: Vec<ClassKey>,
    pub moves_in_flight: u32,
    /// What the pool's sums and sets hold of it now.
    listed: Listed,
}

#[derive(Clone, Copy, Default)]
struct Listed {
    in_use: bool,
    spare: Option<SpareRank>,
}

/// The cost of a unit of capacity, as the bits of a positive float, then the order of adding.
type SpareRank = (u64, u64, BinKey);

impl Named for BinRecord {
    fn name(&self) -> &str {
        &self.name
    }
}

impl BinRecord {
    /// Whether new items may come here, if the bin is open or gets opened.
    pub fn takes_items(&self) -> bool {
        self.state == BinState::Active && !self.emptying && !self.closed
    }
}

#[derive(Default)]
pub(super) struct BinIndex {
    by_name: NameIndex,
    /// Named bins that are empty and take items, the best to open first.
    pub spares: BTreeSet<SpareRank>,
    /// How many named bins of each shape and cost have not failed.
    pub named: BTreeMap<(Shape, u64), u64>,
    /// How many bins of each type exist.
    pub opened: HashMap<Name, u64>,
}

pub(super) fn unit_cost(cost: u64, capacity: u64) -> u64 {
    (cost as f64 / capacity as f64).to_bits()
}

pub(super) fn generated_name(number: u64) -> Name {
    format!("{GENERATED_PREFIX}{number}").into()
}

impl Pool {
    pub(super) fn bin_name(&self, bin: BinKey) -> &Name {
        &self.state.bins[bin.0].name
    }

    pub(super) fn find_bin(&self, name: &str) -> Option<BinKey> {
        self.bin_index.by_name.find(&self.state.bins, name).map(BinKey)
    }

    pub(super) fn known_bin(&self, name: &str) -> Result<BinKey, PoolError> {
        super::error::check_name("bin name", name, super::NAME_BYTES_MAX)
            .map_err(PoolError::Invalid)?;
        self.find_bin(name).ok_or_else(|| PoolError::NotFound(format!("there is no bin {name:?}")))
    }

    /// Keeps generated names clear of one that is, or will be, taken.
    pub(super) fn reserve_bin_name(&mut self, name: &str) {
        let number = name.strip_prefix(GENERATED_PREFIX).and_then(|rest| rest.parse::<u64>().ok());
        // Counting up never reaches the top half, so names there need no reserving.
        let (next, high) = (self.state.next_bin_number, u64::MAX / 2);
        let Some(number) = number.filter(|&number| number < high || number == next) else { return };
        // High numbers reserve nothing, lest the count run out, so those in use are stepped over.
        let is_free = |&next: &u64| next < high || self.find_bin(&generated_name(next)).is_none();
        self.state.next_bin_number = (next.max(number + 1)..).find(is_free).unwrap_or(next);
    }

    pub(super) fn take_order(&mut self) -> u64 {
        self.state.next_order += 1;
        self.state.next_order - 1
    }

    /// Adds an empty, active bin.
    pub(super) fn insert_bin(
        &mut self,
        name: Name,
        bin_type: Option<Name>,
        shape: &Shape,
        cost: u64,
    ) -> BinKey {
        self.reserve_bin_name(&name);
        let hash = self.bin_index.by_name.hash(&name);
        let record = BinRecord {
            name,
            bin_type,
            cost,
            added: self.take_order(),
            state: BinState::Active,
            closed: false,
            emptying: false,
            idle: Vec::new(),
            moves_in_flight: 0,
            listed: Listed::default(),
        };
        let bin = BinKey(self.state.bins.insert(record));
        self.bin_index.by_name.insert(hash, bin.0);
        self.placer.set_shape(bin, shape);
        self.count_existing(bin, true);
        self.relist_bin(bin);
        bin
    }

    /// Removes a bin that has no items, with its copies.
    pub(super) fn delete_bin(&mut self, bin: BinKey) {
        self.forget_copies_without_items(bin);
        self.unlist_bin(bin);
        self.placer.set_accepting(bin, false);
        self.count_existing(bin, false);
        let record = self.state.bins.remove(bin.0);
        let by_name = &mut self.bin_index.by_name;
        by_name.remove(by_name.hash(&record.name), bin.0);
    }

    /// Changes a bin's record or shape, and keeps the sums and sets right.
    pub(super) fn change_bin(&mut self, bin: BinKey, change: impl FnOnce(&mut Self)) {
        self.unlist_bin(bin);
        self.count_existing(bin, false);
        change(self);
        self.count_existing(bin, true);
        self.relist_bin(bin);
    }

    /// Puts a bin into the sums and sets that it belongs in now.
    pub(super) fn relist_bin(&mut self, key: BinKey) {
        self.unlist_bin(key);
        let bin = self.placer.packing().bin(key);
        let record = &mut self.state.bins[key.0];
        let in_use = bin.items > 0;
        // A bounded-space policy opens another bin in place of one that stops taking items, so
        // letting this one back would pass its limit.
        let set_aside = self.state.config.policy.is_bounded_space() && !record.takes_items();
        record.closed = in_use && (record.closed || set_aside);
        let is_spare = !in_use && record.bin_type.is_none() && record.takes_items();
        let spare = is_spare.then(|| (unit_cost(record.cost, bin.capacity), record.added, key));
        record.listed = Listed { in_use, spare };
        self.bin_index.spares.extend(spare);
        if in_use {
            self.tally.count_bin(bin, record.cost, true);
        }
        self.placer.set_accepting(key, in_use && record.takes_items());
    }

    fn unlist_bin(&mut self, key: BinKey) {
        let record = &mut self.state.bins[key.0];
        let listed = std::mem::take(&mut record.listed);
        if listed.in_use {
            self.tally.count_bin(self.placer.packing().bin(key), record.cost, false);
        }
        if let Some(rank) = listed.spare {
            self.bin_index.spares.remove(&rank);
        }
    }

    fn count_existing(&mut self, bin: BinKey, add: bool) {
        let record = &self.state.bins[bin.0];
        let step = |count: &mut u64| {
            *count = if add { *count + 1 } else { *count - 1 };
            *count
        };
        if let Some(bin_type) = &record.bin_type {
            if step(self.bin_index.opened.entry(bin_type.clone()).or_default()) == 0 {
                self.bin_index.opened.remove(bin_type);
            }
        } else if record.state != BinState::Failed {
            let kind = (self.placer.packing().bin(bin).shape(), record.cost);
            if step(self.bin_index.named.entry(kind).or_default()) == 0 {
                self.bin_index.named.remove(&kind);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pool::{Item, PoolConfig, Recovery};

    #[test]
    fn a_bin_named_with_a_high_number_does_not_make_names_repeat() {
        let mut pool = Pool::new(PoolConfig::uniform(Shape::new(2, None))).unwrap();
        let named = [u64::MAX / 2 + 1, u64::MAX / 2 - 1, u64::MAX].map(generated_name);
        pool.put_bins(named.iter().map(|name| (name.as_str(), Shape::new(1, None), 1))).unwrap();
        let opened = ["a", "b", "c"].map(|id| pool.place(Item::new(id, "", 2)).unwrap().bin);
        assert_eq!(named.iter().chain(&opened).collect::<BTreeSet<_>>().len(), 6);
        assert!(Recovery::from_snapshot(pool.view().into_chunks()).is_ok());
    }
}
