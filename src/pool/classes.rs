//! The table of classes. A class is in it while it is catalogued or has a copy, idle or not.

use serde::{Deserialize, Serialize};

use super::index::{NameIndex, Named};
use super::slab::Slab;
use super::{Name, Pool};
use crate::model::Demand;
use crate::online::{BinKey, ClassKey};

/// What the catalogue says of a class.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct CatalogueEntry {
    pub demand: Demand,
    pub copies_min: u32,
}

/// What keeps a copy in its bin when it has no items.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Hold {
    None,
    Pinned,
    /// It is one of the class's `copies_min`.
    Required,
}

#[derive(Clone, Default)]
pub(super) struct ClassRecord {
    pub name: Name,
    /// Unlike the key, this is never given to another class.
    pub serial: u64,
    pub entry: Option<Box<CatalogueEntry>>,
    /// The bins where it is idle and would give way. The packing does not know of these.
    pub idle_in: Vec<BinKey>,
    /// The bins where the packing has it pinned, and why.
    pub held_in: Vec<(BinKey, Hold)>,
}

impl Named for ClassRecord {
    fn name(&self) -> &str {
        &self.name
    }
}

impl ClassRecord {
    pub fn hold(&self, bin: BinKey) -> Hold {
        self.held_in.iter().find(|(host, _)| *host == bin).map_or(Hold::None, |&(_, hold)| hold)
    }

    pub fn copies_min(&self) -> usize {
        self.entry.as_ref().map_or(0, |entry| entry.copies_min as usize)
    }
}

#[derive(Default)]
pub(super) struct ClassIndex {
    pub by_name: NameIndex,
    last_serial: u64,
}

/// A table whose first entry is [`ClassKey::NONE`].
pub(super) fn new_table() -> Slab<ClassRecord> {
    let mut table = Slab::default();
    table.insert(ClassRecord::default());
    table
}

impl Pool {
    pub(super) fn class_name(&self, class: ClassKey) -> &Name {
        &self.state.classes[class.0].name
    }

    pub(super) fn find_class(&self, name: &str) -> Option<ClassKey> {
        self.class_index.by_name.find(&self.state.classes, name).map(ClassKey)
    }

    /// The key of a class, new if need be. Give it a copy or an entry, or else call
    /// [`forget_if_unused`](Self::forget_if_unused).
    pub(super) fn intern_class(&mut self, name: &Name) -> ClassKey {
        if name.is_empty() {
            return ClassKey::NONE;
        }
        let index = &mut self.class_index;
        let hash = index.by_name.hash(name);
        if let Some(key) = index.by_name.find_hashed(&self.state.classes, name, hash) {
            return ClassKey(key);
        }
        index.last_serial += 1;
        let record =
            ClassRecord { name: name.clone(), serial: index.last_serial, ..ClassRecord::default() };
        let key = self.state.classes.insert(record);
        index.by_name.insert(hash, key);
        self.placer.begin_class(ClassKey(key));
        ClassKey(key)
    }

    pub(super) fn forget_if_unused(&mut self, class: ClassKey) {
        let Some(record) = self.state.classes.get(class.0) else { return };
        let used = class == ClassKey::NONE
            || record.entry.is_some()
            || !record.idle_in.is_empty()
            || !self.placer.packing().class(class).copies.is_empty();
        if !used {
            let by_name = &mut self.class_index.by_name;
            by_name.remove(by_name.hash(&record.name), class.0);
            self.state.classes.remove(class.0);
        }
    }
}
