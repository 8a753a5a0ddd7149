//! The table of bins, with the sums and sets that follow from it: in use, spare and accepting.

mod names;
mod spares;

use std::collections::BTreeMap;
use std::ops::Index;
use std::sync::{Arc, LazyLock};

use foldhash::HashMap;

pub use self::names::{Numbers, generated_name};
use self::spares::Spares;
use super::index::{NameIndex, Named};
use super::slab::Slab;
use super::totals::shift;
use super::{Checked, require};
use crate::model::Shape;
use crate::online::{Bin, BinKey, Need, Packing, Placer, stable_hash};
use crate::pool::types::error::check_bin_name;
use crate::pool::types::{BinState, BinTags, Draining, Hold, Name, PoolConfig, PoolError};

/// Shared by all bins that have no tags.
static NO_TAGS: LazyLock<Arc<BinTags>> = LazyLock::new(Arc::default);

/// What the packing does not know of a bin.
#[derive(Clone)]
pub struct BinRecord {
    pub name: Name,
    /// `None` for a named bin.
    pub bin_type: Option<Name>,
    pub cost: u64,
    /// A bin opened on demand has its type's labels.
    pub tags: Arc<BinTags>,
    /// When it was added, which orders spare bins that are alike.
    pub added: u64,
    pub state: BinState,
    /// Only while it is cordoned.
    pub draining: Option<Draining>,
    /// Closed by a bounded-space policy, until it empties.
    pub closed: bool,
    /// The running plan means to empty it.
    pub emptying: bool,
    /// Whether the sums count it as in use.
    in_use: bool,
}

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

/// The cost of a unit of capacity, as the bits of a positive float, which sort as it does.
pub fn unit_cost(cost: u64, capacity: u64) -> u64 {
    (cost as f64 / capacity as f64).to_bits()
}

/// Sums over the bins that hold or expect an item.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct InUse {
    pub count: u64,
    pub cost: u128,
    pub capacity: u128,
    /// Of those that limit them.
    pub slots: u64,
}

/// What is worked out from the records and the packing.
#[derive(Default, PartialEq)]
struct Lists {
    in_use: InUse,
    draining: u64,
    /// How many named bins of each shape and cost have not failed.
    named: BTreeMap<(Shape, u64), u64>,
    /// How many bins of each type exist. One that has failed makes way for its replacement.
    opened: HashMap<Name, u64>,
    tags_bytes: u64,
}

impl Lists {
    /// Enters a bin, or strikes it out as it was entered.
    fn count(&mut self, record: &BinRecord, bin: &Bin, add: bool) {
        shift(&mut self.tags_bytes, record.tags.heap_bytes() as u64, add);
        if record.in_use {
            let slots = if bin.slots == u32::MAX { 0 } else { bin.slots.into() };
            shift(&mut self.draining, record.draining.is_some().into(), add);
            shift(&mut self.in_use.count, 1, add);
            shift(&mut self.in_use.cost, record.cost.into(), add);
            shift(&mut self.in_use.capacity, bin.capacity.into(), add);
            shift(&mut self.in_use.slots, slots, add);
        }
        let is_gone_after_step = |count: &mut u64| {
            shift(count, 1, add);
            *count == 0
        };
        if record.state == BinState::Failed {
            return;
        }
        if let Some(bin_type) = &record.bin_type {
            if is_gone_after_step(self.opened.entry(bin_type.clone()).or_default()) {
                self.opened.remove(bin_type);
            }
        } else {
            let kind = (bin.shape(), record.cost);
            if is_gone_after_step(self.named.entry(kind).or_default()) {
                self.named.remove(&kind);
            }
        }
    }
}

/// The numbers that the next bins get.
#[derive(Clone)]
pub struct Serials {
    pub names: Numbers,
    /// Orders both the opening of bins and the adding of named ones.
    pub order: u64,
}

pub struct Bins {
    table: Slab<BinRecord>,
    by_name: NameIndex,
    lists: Lists,
    spares: Spares,
    next: Serials,
    /// A bounded-space policy opens another bin in place of one that stops taking items, so letting
    /// that one back would pass its limit: it is closed instead.
    closes_paused_bins: bool,
    /// Whether the policy may choose a spare bin itself.
    offers_spares: bool,
}

impl Index<BinKey> for Bins {
    type Output = BinRecord;

    fn index(&self, bin: BinKey) -> &BinRecord {
        &self.table[bin.0]
    }
}

impl Bins {
    pub(super) fn new(config: &PoolConfig) -> Self {
        let (table, by_name, lists, spares, closes_paused_bins, offers_spares) = Default::default();
        let next = Serials { names: Numbers::default(), order: 1 };
        let mut bins =
            Self { table, by_name, lists, spares, next, closes_paused_bins, offers_spares };
        bins.configure(config);
        bins
    }

    pub fn len(&self) -> usize {
        self.table.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = (BinKey, &BinRecord)> {
        self.table.iter().map(|(key, record)| (BinKey(key), record))
    }

    pub fn get(&self, bin: BinKey) -> Option<&BinRecord> {
        self.table.get(bin.0)
    }

    pub fn find(&self, name: &str) -> Option<BinKey> {
        self.by_name.find(&self.table, name).map(BinKey)
    }

    pub fn known(&self, name: &str) -> Result<BinKey, PoolError> {
        check_bin_name(name)?;
        self.find(name).ok_or_else(|| PoolError::NotFound(format!("there is no bin {name:?}")))
    }

    pub fn in_use(&self) -> InUse {
        self.lists.in_use
    }

    /// The best to open of the empty named bins that `accept` takes. It is not asked about most of
    /// those that lack the capacity or a class slot for the item, or break its rules.
    pub fn first_spare(
        &self,
        need: Need,
        held_in: &[(BinKey, Hold)],
        accept: impl FnMut(BinKey) -> bool,
    ) -> Option<BinKey> {
        self.spares.first(need, held_in.iter().map(|&(bin, _)| bin), accept)
    }

    /// How many bins a drain has yet to move items out of.
    pub fn draining(&self) -> u64 {
        self.lists.draining
    }

    /// Each shape and cost of the named bins that have not failed, with its count.
    pub fn named_kinds(&self) -> impl Iterator<Item = (Shape, u64, u64)> {
        self.lists.named.iter().map(|(&(shape, cost), &count)| (shape, cost, count))
    }

    /// How many bins of a type exist.
    pub fn opened(&self, bin_type: &str) -> u64 {
        self.lists.opened.get(bin_type).copied().unwrap_or(0)
    }

    pub fn next(&self) -> &Serials {
        &self.next
    }

    pub(super) fn table(&self) -> &Slab<BinRecord> {
        &self.table
    }

    /// If the policy has changed, each bin then needs an [`update`](Self::update).
    pub(super) fn configure(&mut self, config: &PoolConfig) {
        self.closes_paused_bins = config.policy.is_bounded_space();
        self.offers_spares = config.uses_empty_bins();
    }

    fn accepts(&self, key: BinKey) -> bool {
        let record = &self[key];
        record.takes_items() && (record.in_use || self.offers_spares && record.bin_type.is_none())
    }

    pub(super) fn set_next(&mut self, next: Serials) {
        self.next = next;
    }

    /// Keeps generated names clear of one that is, or will be, taken.
    pub(super) fn reserve_name(&mut self, name: &str) {
        self.next.names.spend(name, |name| self.by_name.find(&self.table, name).is_some());
    }

    pub(super) fn take_order(&mut self) -> u64 {
        self.next.order += 1;
        self.next.order - 1
    }

    /// Adds an empty, active bin.
    pub(super) fn insert(
        &mut self,
        name: Name,
        bin_type: Option<Name>,
        shape: &Shape,
        cost: u64,
        placer: &mut Placer,
    ) -> BinKey {
        self.reserve_name(&name);
        let (hash, added, state) = (self.by_name.hash(&name), self.take_order(), BinState::Active);
        let (closed, emptying, in_use) = (false, false, false);
        let tags = Arc::clone(&NO_TAGS);
        let record = BinRecord {
            name,
            bin_type,
            cost,
            tags,
            added,
            state,
            draining: None,
            closed,
            emptying,
            in_use,
        };
        let key = BinKey(self.table.insert(record));
        self.by_name.insert(hash, key.0);
        placer.set_shape(key, shape);
        placer.set_name(key, stable_hash(&self[key].name));
        placer.set_labels(key, None);
        self.lists.count(&self.table[key.0], placer.packing().bin(key), true);
        self.relist_spare(key, placer.packing());
        placer.set_accepting(key, self.accepts(key));
        key
    }

    /// Removes a bin that holds nothing.
    pub(super) fn remove(&mut self, key: BinKey, placer: &mut Placer) {
        let record = self.table.remove(key.0);
        self.lists.count(&record, placer.packing().bin(key), false);
        self.by_name.remove(self.by_name.hash(&record.name), key.0);
        self.spares.remove(key);
        placer.set_accepting(key, false);
        placer.set_labels(key, None);
    }

    /// A bin's held copies or its lanes have changed. The key may be vacant.
    pub(super) fn relist_spare(&mut self, key: BinKey, packing: &Packing) {
        if let Some(record) = self.table.get(key.0) {
            self.spares.relist(key, record, packing.bin(key));
        }
    }

    /// Changes a bin's record or shape, and keeps the sums and sets right. A bin that has got its
    /// first item, or lost its last, needs this too.
    pub(super) fn update(
        &mut self,
        key: BinKey,
        placer: &mut Placer,
        change: impl FnOnce(&mut BinRecord, &mut Placer),
    ) {
        let record = &mut self.table[key.0];
        self.lists.count(record, placer.packing().bin(key), false);
        change(record, placer);
        record.in_use = placer.packing().bin(key).items > 0;
        let is_paused = self.closes_paused_bins && !record.takes_items();
        record.closed = record.in_use && (record.closed || is_paused);
        self.lists.count(record, placer.packing().bin(key), true);
        self.spares.relist(key, record, placer.packing().bin(key));
        placer.set_accepting(key, self.accepts(key));
    }

    pub(super) fn bytes(&self) -> usize {
        // The packing and the policy's indexes have about 256 bytes for a bin.
        self.table.bytes()
            + self.by_name.bytes()
            + self.len() * 256
            + self.lists.tags_bytes as usize
    }

    pub(super) fn check(&self, packing: &Packing) -> Checked {
        self.by_name.check(&self.table)?;
        let mut lists = Lists::default();
        for (key, record) in self.iter() {
            let bin = packing.bin(key);
            require(record.in_use == (bin.items > 0), "a bin is wrongly counted as in use")?;
            let accepts = self.accepts(key);
            require(bin.accepting == accepts, "the policy is wrong about which bins accept")?;
            require(self.spares.is_current(key, record, bin), "the spare bins are wrongly listed")?;
            require(
                *packing.labels(key) == record.tags.labels,
                "the packing has a bin's old labels",
            )?;
            lists.count(record, bin, true);
        }
        require(lists == self.lists, "the sums of the bins are not those of their records")
    }
}

#[cfg(test)]
mod tests;
