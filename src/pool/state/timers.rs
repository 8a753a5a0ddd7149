//! At most one deadline for each item.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::items::ItemKey;

#[derive(Default)]
pub struct Timers {
    deadlines: HashMap<ItemKey, u64>,
    queue: BTreeSet<(u64, ItemKey)>,
}

impl Timers {
    pub fn set(&mut self, item: ItemKey, deadline_ms: u64) {
        self.clear(item);
        self.deadlines.insert(item, deadline_ms);
        self.queue.insert((deadline_ms, item));
    }

    pub fn clear(&mut self, item: ItemKey) {
        if self.deadlines.is_empty() {
            return;
        }
        if let Some(deadline_ms) = self.deadlines.remove(&item) {
            self.queue.remove(&(deadline_ms, item));
        }
    }

    pub fn next(&self) -> Option<u64> {
        self.queue.first().map(|&(deadline_ms, _)| deadline_ms)
    }

    /// The item of the earliest timer, if that is due.
    pub fn due(&self, now_ms: u64) -> Option<ItemKey> {
        self.queue.first().filter(|(deadline_ms, _)| *deadline_ms <= now_ms).map(|&(_, item)| item)
    }

    pub fn has(&self, item: ItemKey) -> bool {
        self.deadlines.contains_key(&item)
    }

    pub fn len(&self) -> usize {
        self.queue.len()
    }

    pub fn bytes(&self) -> usize {
        // Both tables are about half full.
        self.len() * 4 * size_of::<(u64, ItemKey)>()
    }

    pub fn items(&self) -> impl Iterator<Item = ItemKey> {
        self.deadlines.keys().copied()
    }
}
