//! The table of live items.

use std::sync::Arc;

use super::index::{NameHash, Named};
use super::item::Extras;
use super::{Name, Pool};
use crate::online::{BinKey, ClassKey, CopyKey, Need};

pub(super) type ItemKey = u32;

/// 48 bytes, which is most of what a pool costs for each item.
#[derive(Clone)]
pub(super) struct ItemRecord {
    pub id: Name,
    pub size: u64,
    pub extras: Option<Arc<Extras>>,
    pub copy: CopyKey,
    pub told: Told,
}

/// What the answer said when the item came to its bin, so that a lost answer can be repeated.
#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
pub(super) struct Told {
    pub opened_bin: bool,
    pub load_class: bool,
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
        Need { class, size: self.size, resources: self.extras().resources.as_deref() }
    }

    /// The class that lower bounds may charge the item to. The optimum might serve an item with
    /// alternatives from another class, so it counts as having none.
    pub fn bound_class(&self, class: ClassKey) -> ClassKey {
        if self.extras().classes.is_empty() { class } else { ClassKey::NONE }
    }
}

impl Pool {
    pub(super) fn find_item(&self, id: &str) -> Option<ItemKey> {
        self.item_index.find(&self.state.items, id)
    }

    /// The bin and the class of an item.
    pub(super) fn locate(&self, item: ItemKey) -> (BinKey, ClassKey) {
        let copy = self.placer.packing().copy(self.state.items[item].copy);
        (copy.bin, copy.class)
    }

    /// Enters an item that is already in its copy.
    pub(super) fn insert_item(&mut self, record: ItemRecord, hash: NameHash) -> ItemKey {
        self.count_item(&record, true);
        let has_lease = record.extras().ttl_seconds != 0;
        let key = self.state.items.insert(record);
        self.item_index.insert(hash, key);
        if has_lease {
            self.renew_lease(key);
        }
        key
    }

    /// Strikes out an item that has no move in flight and is still in its copy.
    pub(super) fn remove_item(&mut self, key: ItemKey, hash: NameHash) -> ItemRecord {
        let record = self.state.items.remove(key);
        self.item_index.remove(hash, key);
        self.leases.clear(key);
        self.reoptimizer.cooldowns.clear(key);
        self.count_item(&record, false);
        record
    }

    pub(super) fn renew_lease(&mut self, key: ItemKey) {
        let ttl_seconds = self.state.items[key].extras().ttl_seconds;
        if ttl_seconds != 0 {
            self.leases.set(key, self.now_ms.saturating_add(u64::from(ttl_seconds) * 1000));
        }
    }

    pub(super) fn set_item_pinned(&mut self, key: ItemKey, pinned: bool) {
        Arc::make_mut(self.state.items[key].extras.get_or_insert_default()).pinned = pinned;
    }
}
