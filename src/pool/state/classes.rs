//! The names and catalogue entries of classes. A class is here while it has an entry or a copy.

use std::ops::Index;

use super::index::{NameIndex, Named};
use super::slab::Slab;
use super::{Checked, require};
use crate::online::ClassKey;
use crate::pool::types::{CatalogueEntry, Name};

#[derive(Clone, Default)]
pub struct ClassRecord {
    pub name: Name,
    /// Unlike the key, this is never given to another class.
    pub serial: u64,
    pub entry: Option<Box<CatalogueEntry>>,
}

impl Named for ClassRecord {
    fn name(&self) -> &str {
        &self.name
    }
}

impl ClassRecord {
    pub fn copies_min(&self) -> usize {
        self.entry.as_ref().map_or(0, |entry| entry.copies_min as usize)
    }

    pub fn limits_copies(&self) -> bool {
        self.entry.as_ref().is_some_and(|entry| entry.limits_copies())
    }

    /// Its entry, if that says where its items may go.
    fn ruling_entry(&self) -> Option<&CatalogueEntry> {
        self.entry.as_deref().filter(|entry| entry.copies_max != 0 || !entry.rules.is_empty())
    }

    fn heap_bytes(&self) -> usize {
        self.name.heap_bytes()
            + self
                .entry
                .as_ref()
                .map_or(0, |entry| 2 * size_of::<CatalogueEntry>() + entry.rules.heap_bytes())
    }
}

pub struct Classes {
    /// Its first record is [`ClassKey::NONE`].
    table: Slab<ClassRecord>,
    by_name: NameIndex,
    last_serial: u64,
    catalogued: usize,
    /// How many have a ruling entry.
    ruling: usize,
    heap_bytes: usize,
}

impl Default for Classes {
    fn default() -> Self {
        let mut table = Slab::default();
        table.insert(ClassRecord::default());
        let by_name = NameIndex::default();
        Self { table, by_name, last_serial: 0, catalogued: 0, ruling: 0, heap_bytes: 0 }
    }
}

impl Index<ClassKey> for Classes {
    type Output = ClassRecord;

    fn index(&self, class: ClassKey) -> &ClassRecord {
        &self.table[class.0]
    }
}

impl Classes {
    pub fn len(&self) -> usize {
        self.table.len() - 1
    }

    /// How many have a catalogue entry.
    pub fn catalogued(&self) -> usize {
        self.catalogued
    }

    pub fn get(&self, class: ClassKey) -> Option<&ClassRecord> {
        self.table.get(class.0)
    }

    /// Every class that has a name.
    pub fn iter(&self) -> impl Iterator<Item = (ClassKey, &ClassRecord)> {
        self.table.iter_from(ClassKey::NONE.0 + 1).map(|(key, record)| (ClassKey(key), record))
    }

    /// A class that has a name.
    pub fn find(&self, name: &str) -> Option<ClassKey> {
        self.by_name.find(&self.table, name).map(ClassKey)
    }

    /// The class of an item, where the empty name stands for none.
    #[inline]
    pub fn of_item(&self, name: &str) -> Option<ClassKey> {
        if name.is_empty() { Some(ClassKey::NONE) } else { self.find(name) }
    }

    pub fn has_ruling_entries(&self) -> bool {
        self.ruling > 0
    }

    /// The entry of a class that has label rules or a cap on its copies. The key may be vacant.
    #[inline]
    pub fn ruling_entry(&self, class: ClassKey) -> Option<&CatalogueEntry> {
        self.has_ruling_entries().then(|| self.get(class)?.ruling_entry())?
    }

    /// The key that the next new class gets. The packing shows it without copies or a demand, so
    /// an item of a new class can be weighed under it before anything changes.
    pub fn vacant_key(&self) -> ClassKey {
        ClassKey(self.table.vacant_key(0))
    }

    /// Another key like [`vacant_key`](Self::vacant_key).
    pub fn second_vacant_key(&self) -> ClassKey {
        ClassKey(self.table.vacant_key(1))
    }

    pub(super) fn table(&self) -> &Slab<ClassRecord> {
        &self.table
    }

    pub(super) fn by_name(&self) -> &NameIndex {
        &self.by_name
    }

    pub(super) fn insert(&mut self, name: &Name) -> ClassKey {
        self.last_serial += 1;
        let record = ClassRecord { name: name.clone(), serial: self.last_serial, entry: None };
        self.heap_bytes += record.heap_bytes();
        let key = self.table.insert(record);
        self.by_name.insert(self.by_name.hash(name), key);
        ClassKey(key)
    }

    pub(super) fn remove(&mut self, class: ClassKey) {
        let record = self.table.remove(class.0);
        self.catalogued -= usize::from(record.entry.is_some());
        self.heap_bytes -= record.heap_bytes();
        self.by_name.remove(self.by_name.hash(&record.name), class.0);
    }

    pub(super) fn set_entry(&mut self, class: ClassKey, entry: Option<Box<CatalogueEntry>>) {
        let record = &mut self.table[class.0];
        self.heap_bytes -= record.heap_bytes();
        self.catalogued += usize::from(entry.is_some());
        self.catalogued -= usize::from(record.entry.is_some());
        self.ruling -= usize::from(record.ruling_entry().is_some());
        record.entry = entry;
        self.ruling += usize::from(record.ruling_entry().is_some());
        self.heap_bytes += record.heap_bytes();
    }

    pub(super) fn bytes(&self) -> usize {
        // The packing and the policy each have a cache line or two for a class.
        self.table.bytes() + self.by_name.bytes() + self.heap_bytes + self.len() * 192
    }

    pub(super) fn check(&self) -> Checked {
        self.by_name.check(&self.table)?;
        let serials: foldhash::HashSet<_> = self.iter().map(|(_, class)| class.serial).collect();
        require(serials.len() == self.len(), "two classes have one serial")?;
        let catalogued = self.iter().filter(|(_, class)| class.entry.is_some()).count();
        require(catalogued == self.catalogued, "the catalogue is miscounted")?;
        let ruling = self.iter().filter(|(_, class)| class.ruling_entry().is_some());
        require(ruling.count() == self.ruling, "the classes with rules are miscounted")?;
        let heap_bytes: usize = self.iter().map(|(_, class)| class.heap_bytes()).sum();
        require(heap_bytes == self.heap_bytes, "the classes' memory is miscounted")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_is_used_again_and_a_serial_is_not() {
        let mut classes = Classes::default();
        let first = classes.insert(&"first".into());
        let serial = classes[first].serial;
        classes.remove(first);
        assert_eq!(classes.vacant_key(), first);
        assert_eq!(classes.insert(&"second".into()), first);
        assert_ne!(classes[first].serial, serial);
        assert_eq!((classes.find("first"), classes.find("second")), (None, Some(first)));
        classes.check().unwrap();
    }

    #[test]
    fn the_empty_name_is_a_class_only_for_items() {
        let classes = Classes::default();
        assert_eq!((classes.find(""), classes.of_item("")), (None, Some(ClassKey::NONE)));
        assert_eq!((classes.len(), classes.iter().count()), (0, 0));
    }
}
