//! The items that are in bins which their rules forbid.
//!
//! No decision puts one there. It takes a change to a bin's labels or to a class's rules.

use foldhash::HashSet;

use crate::pool::state::{Change, Checked, ItemKey, State, require};
use crate::pool::types::{DropCause, LabelRule};

#[derive(Default)]
pub struct Stranded {
    items: HashSet<ItemKey>,
    /// Finding them takes a scan, so that waits for the end of a command.
    is_outdated: bool,
}

fn scan(state: &State) -> HashSet<ItemKey> {
    let class_has_rules = state.classes().has_ruling_entries();
    let ruled =
        state.items().iter().filter(|(_, item)| class_has_rules || item.extras().rules.is_some());
    ruled.map(|(key, _)| key).filter(|&key| state.read().is_stranded(key)).collect()
}

fn forbidden_moves(state: &State) -> impl Iterator<Item = ItemKey> {
    let moving = state.moves().reservations().map(|(item, _)| item);
    moving.filter(|&item| state.moving_to(item).is_some_and(|bin| !state.read().allows(bin, item)))
}

impl Stranded {
    pub fn new(state: &State) -> Self {
        Self { items: scan(state), is_outdated: forbidden_moves(state).next().is_some() }
    }

    pub fn len(&self) -> u64 {
        self.items.len() as u64
    }

    pub fn is_outdated(&self) -> bool {
        self.is_outdated
    }

    pub fn note(&mut self, state: &State, change: &Change) {
        let packing = state.packing();
        self.is_outdated |= match change {
            Change::Release { item, .. } | Change::Move { item, .. } | Change::Confirm { item } => {
                self.items.remove(item);
                false
            }
            Change::PutBin { name, tags, .. } => (state.bins().find(name)).is_some_and(|bin| {
                packing.bin(bin).items > 0 && *packing.labels(bin) != tags.labels
            }),
            Change::PutClass { name, entry } => state.classes().find(name).is_some_and(|class| {
                let required = || entry.iter().flat_map(|entry| &entry.rules.require);
                packing.class(class).hosts().any(|bin| {
                    LabelRule::all_met(required(), packing.labels(bin))
                        != state.read().may_store(bin, class)
                })
            }),
            Change::Configure(config) => state.config().bin_types.iter().any(|old| {
                config.bin_types.iter().any(|new| new.name == old.name && new.labels != old.labels)
            }),
            _ => false,
        };
    }

    pub fn recount(&mut self, state: &State) -> Vec<Change> {
        if !std::mem::take(&mut self.is_outdated) {
            return Vec::new();
        }
        self.items = scan(state);
        let end = |item| Change::DropReservation { item, cause: DropCause::TargetChanged };
        forbidden_moves(state).map(end).collect()
    }

    pub fn check(&self, state: &State) -> Checked {
        let is_right = || self.items == scan(state) && forbidden_moves(state).next().is_none();
        require(self.is_outdated || is_right(), "the stranded items are miscounted")
    }
}
