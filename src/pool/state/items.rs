//! The live items: their table, its index of ids, and their leases.

use std::ops::Index;
use std::sync::Arc;

use super::index::{NameHash, NameIndex, Named};
use super::slab::Slab;
use super::{Checked, Timers, require};
use crate::model::Resources;
use crate::online::{ClassKey, CopyKey, Need};
use crate::pool::types::item::Extras;
use crate::pool::types::{Arrival, Name};

pub type ItemKey = u32;

/// 56 bytes, which is most of what a pool costs for each item.
#[derive(Clone)]
pub struct ItemRecord {
    pub id: Name,
    pub size: u64,
    /// By the calendar; 0 if unknown.
    pub arrived_ms: u64,
    pub extras: Option<Arc<Extras>>,
    pub copy: CopyKey,
    pub first_answer: FirstAnswer,
}

/// What the answer said when the item came to its bin, so that a lost answer can be repeated.
#[derive(Clone, Copy, Default)]
pub struct FirstAnswer {
    pub opened_bin: bool,
    pub load_class: bool,
}

impl From<&Arrival> for FirstAnswer {
    fn from(arrival: &Arrival) -> Self {
        Self { opened_bin: arrival.opened.is_some(), load_class: arrival.load_class }
    }
}

impl Named for ItemRecord {
    fn name(&self) -> &str {
        &self.id
    }
}

impl ItemRecord {
    pub fn extras(&self) -> &Extras {
        self.extras.as_deref().unwrap_or(Extras::NONE)
    }

    pub fn need(&self, class: ClassKey) -> Need<'_> {
        self.extras().need(class, self.size)
    }

    /// The class that lower bounds may charge the item to. The optimum might serve an item with
    /// alternatives from another class, so it counts as having none.
    pub fn bound_class(&self, class: ClassKey) -> ClassKey {
        if self.extras().classes.is_empty() { class } else { ClassKey::NONE }
    }

    #[inline]
    fn heap_bytes(&self) -> usize {
        let of_extras = |extras: &Extras| {
            let classes = extras.classes.iter().map(|name| size_of::<Name>() + name.heap_bytes());
            let resources = extras.resources.as_ref().map_or(0, |_| size_of::<Resources>());
            size_of::<Extras>() + classes.sum::<usize>() + resources + extras.rules().heap_bytes()
        };
        self.id.heap_bytes() + self.extras.as_deref().map_or(0, of_extras)
    }
}

#[derive(Default)]
pub struct Items {
    table: Slab<ItemRecord>,
    by_id: NameIndex,
    /// The deadline of each item that has a time to live.
    leases: Timers,
    heap_bytes: usize,
}

impl Index<ItemKey> for Items {
    type Output = ItemRecord;

    fn index(&self, key: ItemKey) -> &ItemRecord {
        &self.table[key]
    }
}

impl Items {
    pub fn len(&self) -> usize {
        self.table.len()
    }

    pub fn get(&self, key: ItemKey) -> Option<&ItemRecord> {
        self.table.get(key)
    }

    pub fn iter(&self) -> impl Iterator<Item = (ItemKey, &ItemRecord)> {
        self.table.iter()
    }

    pub fn find(&self, id: &str) -> Option<ItemKey> {
        self.look_up(id).0
    }

    /// Also gives the id's hash, which adding or removing the item needs.
    #[inline]
    pub fn look_up(&self, id: &str) -> (Option<ItemKey>, NameHash) {
        let hash = self.by_id.hash(id);
        (self.by_id.find_hashed(&self.table, id, hash), hash)
    }

    pub fn hash_of(&self, key: ItemKey) -> NameHash {
        self.by_id.hash(&self.table[key].id)
    }

    pub fn leases(&self) -> &Timers {
        &self.leases
    }

    pub(super) fn table(&self) -> &Slab<ItemRecord> {
        &self.table
    }

    pub(super) fn by_id(&self) -> &NameIndex {
        &self.by_id
    }

    pub(super) fn vacant_key(&self) -> ItemKey {
        self.table.vacant_key(0)
    }

    pub(super) fn reserve(&mut self, count: usize) {
        self.by_id.reserve(count);
    }

    #[inline]
    pub(super) fn insert(&mut self, record: ItemRecord, hash: NameHash, now_ms: u64) -> ItemKey {
        let has_lease = record.extras().ttl_seconds != 0;
        self.heap_bytes += record.heap_bytes();
        let key = self.table.insert(record);
        self.by_id.insert(hash, key);
        if has_lease {
            self.renew(key, now_ms);
        }
        key
    }

    #[inline]
    pub(super) fn remove(&mut self, key: ItemKey, hash: NameHash) -> ItemRecord {
        let record = self.table.remove(key);
        self.by_id.remove(hash, key);
        self.leases.clear(key);
        self.heap_bytes -= record.heap_bytes();
        record
    }

    pub(super) fn renew(&mut self, key: ItemKey, now_ms: u64) {
        let ttl_seconds = self.table[key].extras().ttl_seconds;
        if ttl_seconds != 0 {
            self.leases.set(key, now_ms.saturating_add(u64::from(ttl_seconds) * 1000));
        }
    }

    /// Notes that an item now has this size in this copy.
    pub(super) fn relocate(&mut self, key: ItemKey, copy: CopyKey, size: u64, answer: FirstAnswer) {
        let record = &mut self.table[key];
        (record.copy, record.size, record.first_answer) = (copy, size, answer);
    }

    pub(super) fn set_pinned(&mut self, key: ItemKey, pinned: bool) {
        let record = &mut self.table[key];
        self.heap_bytes -= record.heap_bytes();
        Arc::make_mut(record.extras.get_or_insert_default()).pinned = pinned;
        self.heap_bytes += record.heap_bytes();
    }

    pub(super) fn bytes(&self) -> usize {
        self.table.bytes() + self.by_id.bytes() + self.leases.bytes() + self.heap_bytes
    }

    pub(super) fn check(&self) -> Checked {
        self.by_id.check(&self.table)?;
        let leased = || self.iter().filter(|(_, item)| item.extras().ttl_seconds != 0);
        let agree = leased().all(|(key, _)| self.leases.has(key));
        require(agree && leased().count() == self.leases.len(), "the leases are not the items'")?;
        let heap_bytes: usize = self.iter().map(|(_, item)| item.heap_bytes()).sum();
        require(heap_bytes == self.heap_bytes, "the items' memory is miscounted")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn insert(items: &mut Items, id: &str, ttl_seconds: u32, now_ms: u64) -> ItemKey {
        let extras = Some(Arc::new(Extras { ttl_seconds, ..Extras::default() }));
        let first_answer = FirstAnswer::default();
        let record = ItemRecord {
            id: id.into(),
            size: 1,
            arrived_ms: 0,
            extras,
            copy: CopyKey(0),
            first_answer,
        };
        items.insert(record, items.look_up(id).1, now_ms)
    }

    #[test]
    fn a_lease_follows_renewals_and_ends_with_its_item() {
        let mut items = Items::default();
        let (first, second) = (insert(&mut items, "a", 2, 0), insert(&mut items, "b", 2, 500));
        insert(&mut items, "for ever", 0, 0);
        assert_eq!((items.leases().due(1999), items.leases().due(2000)), (None, Some(first)));
        items.renew(first, 1000);
        assert_eq!(items.leases().due(2500), Some(second));
        items.remove(second, items.hash_of(second));
        assert_eq!((items.find("b"), items.leases().next()), (None, Some(3000)));
        items.check().unwrap();
    }

    #[test]
    fn long_ids_count_as_memory_until_they_go() {
        let mut items = Items::default();
        let key = insert(&mut items, &"x".repeat(200), 5, 0);
        items.set_pinned(key, true);
        assert!(items.bytes() > 200 + size_of::<ItemRecord>());
        items.remove(key, items.hash_of(key));
        assert_eq!(items.bytes(), 0);
    }

    #[test]
    fn the_check_finds_a_lost_lease() {
        let mut items = Items::default();
        let key = insert(&mut items, "a", 2, 0);
        items.leases.clear(key);
        assert!(items.check().is_err());
    }
}
