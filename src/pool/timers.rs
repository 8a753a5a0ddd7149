//! At most one deadline for each item.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::items::ItemKey;

#[derive(Default)]
pub(super) struct Timers {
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

    /// Clears the earliest timer if it is due, and returns its item.
    pub fn pop_due(&mut self, now_ms: u64) -> Option<ItemKey> {
        let &(_, item) = self.queue.first().filter(|(deadline_ms, _)| *deadline_ms <= now_ms)?;
        self.clear(item);
        Some(item)
    }

    pub fn items(&self) -> impl Iterator<Item = ItemKey> {
        self.deadlines.keys().copied()
    }
}
