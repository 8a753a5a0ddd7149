//! Reading a pool: either the live one, or a snapshot that another thread can take its time over.

use std::sync::Arc;

use super::items::ItemKey;
use super::{BinState, CatalogueEntry, Hold, Item, Name, Pool, PoolConfig, State};
use crate::model::{Resources, Shape};
use crate::online::{BinKey, ClassKey, Packing};

/// A pool at one revision. Taking one copies the sums of the bins and copies, but shares the items.
#[derive(Clone)]
pub(crate) struct View {
    pub(super) state: State,
    pub(super) packing: Packing,
}

#[derive(Clone, Copy)]
pub(crate) struct Reader<'a> {
    state: &'a State,
    packing: &'a Packing,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ItemInfo {
    pub item: Item,
    pub bin: Name,
    /// The class that serves it.
    pub class: Name,
    pub moving_to: Option<Name>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct CopyInfo {
    pub bin: Name,
    pub class: Name,
    pub items: u32,
    pub load: u64,
    pub hold: Hold,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct BinInfo {
    pub name: Name,
    pub bin_type: Option<Name>,
    pub shape: Shape,
    pub cost: u64,
    pub state: BinState,
    pub closed: bool,
    pub emptying: bool,
    pub items: u32,
    pub load: u64,
    pub slots_used: u32,
    pub resources_used: Resources,
    /// By class name.
    pub copies: Vec<CopyInfo>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ClassInfo {
    pub name: Name,
    pub entry: Option<CatalogueEntry>,
    /// By bin name.
    pub copies: Vec<CopyInfo>,
}

/// Which items a listing wants. Empty names match everything.
#[derive(Clone, Debug, Default)]
pub(crate) struct ItemFilter {
    pub bin: String,
    pub class: String,
    pub moving: bool,
}

impl Pool {
    pub(crate) fn view(&self) -> View {
        View { state: self.state.clone(), packing: self.placer.packing().clone() }
    }

    /// A view that may be kept for long: it shares no items, so the writer need not copy any.
    pub(crate) fn view_without_items(&self) -> View {
        let mut view = self.view();
        view.state.items = Default::default();
        view
    }

    pub(crate) fn read(&self) -> Reader<'_> {
        Reader { state: &self.state, packing: self.placer.packing() }
    }

    pub(crate) fn item_info(&self, id: &str) -> Option<ItemInfo> {
        Some(self.read().item(self.find_item(id)?))
    }

    pub(crate) fn bin_info(&self, name: &str) -> Option<BinInfo> {
        Some(self.read().bin(self.find_bin(name)?, true))
    }

    pub(crate) fn class_info(&self, name: &str) -> Option<ClassInfo> {
        Some(self.read().class(self.find_class(name)?))
    }
}

impl View {
    pub fn read(&self) -> Reader<'_> {
        Reader { state: &self.state, packing: &self.packing }
    }
}

/// Listings yield each entry with its position, which stays the same for as long as the entry
/// exists and the pool is not recovered.
impl<'a> Reader<'a> {
    pub fn revision(self) -> u64 {
        self.state.revision
    }

    pub fn config(self) -> &'a Arc<PoolConfig> {
        &self.state.config
    }

    pub fn items(
        self,
        start: u32,
        filter: &'a ItemFilter,
    ) -> impl Iterator<Item = (u32, ItemInfo)> {
        let matches = |wanted: &str, name: &Name| wanted.is_empty() || name == wanted;
        let wanted = self.state.items.iter_from(start).filter(move |(key, record)| {
            let copy = self.packing.copy(record.copy);
            matches(&filter.bin, &self.state.bins[copy.bin.0].name)
                && matches(&filter.class, &self.state.classes[copy.class.0].name)
                && (!filter.moving || self.state.flights.contains_key(key))
        });
        wanted.map(move |(key, _)| (key, self.item(key)))
    }

    pub fn bins(self, start: u32, with_copies: bool) -> impl Iterator<Item = (u32, BinInfo)> {
        self.state
            .bins
            .iter_from(start)
            .map(move |(key, _)| (key, self.bin(BinKey(key), with_copies)))
    }

    pub fn classes(self, start: u32) -> impl Iterator<Item = (u32, ClassInfo)> {
        let named = self.state.classes.iter_from(start.max(ClassKey::NONE.0 + 1));
        named.map(move |(key, _)| (key, self.class(ClassKey(key))))
    }

    pub fn bin_names(self) -> impl Iterator<Item = &'a Name> {
        self.state.bins.iter().map(|(_, bin)| &bin.name)
    }

    pub fn class_names(self) -> impl Iterator<Item = &'a Name> {
        self.state.classes.iter_from(ClassKey::NONE.0 + 1).map(|(_, class)| &class.name)
    }

    /// This scans, since a view has no index of names.
    pub fn bin_named(self, name: &str) -> Option<BinInfo> {
        let (key, _) = self.state.bins.iter().find(|(_, bin)| bin.name == name)?;
        Some(self.bin(BinKey(key), true))
    }

    /// This scans, since a view has no index of names.
    pub fn class_named(self, name: &str) -> Option<ClassInfo> {
        let mut named = self.state.classes.iter_from(ClassKey::NONE.0 + 1);
        named.find(|(_, class)| class.name == name).map(|(key, _)| self.class(ClassKey(key)))
    }

    fn item(self, key: ItemKey) -> ItemInfo {
        let record = &self.state.items[key];
        let bin_name = |copy| self.state.bins[self.packing.copy(copy).bin.0].name.clone();
        let class = self.state.classes[self.packing.copy(record.copy).class.0].name.clone();
        let item = Item {
            id: record.id.clone(),
            class: record.extras().classes.first().unwrap_or(&class).clone(),
            size: record.size,
            extras: record.extras.as_deref().cloned().map(Box::new),
        };
        let moving_to = self.state.flights.get(&key).map(|flight| bin_name(flight.copy));
        ItemInfo { item, bin: bin_name(record.copy), class, moving_to }
    }

    fn copy(self, bin: BinKey, class: ClassKey) -> CopyInfo {
        let copy = self.packing.find_copy(bin, class).map(|copy| self.packing.copy(copy));
        let record = &self.state.classes[class.0];
        CopyInfo {
            bin: self.state.bins[bin.0].name.clone(),
            class: record.name.clone(),
            items: copy.map_or(0, |copy| copy.items),
            load: copy.map_or(0, |copy| copy.load),
            hold: record.hold(bin),
        }
    }

    fn bin(self, key: BinKey, with_copies: bool) -> BinInfo {
        let (record, bin) = (&self.state.bins[key.0], self.packing.bin(key));
        let present = bin.copies.iter().map(|&copy| self.packing.copy(copy).class);
        let mut copies: Vec<_> = (present.chain(record.idle.iter().copied()))
            .take_while(|_| with_copies)
            .filter(|&class| class != ClassKey::NONE)
            .map(|class| self.copy(key, class))
            .collect();
        copies.sort_unstable_by(|one, other| one.class.cmp(&other.class));
        BinInfo {
            name: record.name.clone(),
            bin_type: record.bin_type.clone(),
            shape: bin.shape(),
            cost: record.cost,
            state: record.state,
            closed: record.closed,
            emptying: record.emptying,
            items: bin.items,
            load: bin.load,
            slots_used: bin.slots_used,
            resources_used: bin.resources_used(),
            copies,
        }
    }

    fn class(self, key: ClassKey) -> ClassInfo {
        let record = &self.state.classes[key.0];
        let present = self.packing.class(key).hosts();
        let bins = present.chain(record.idle_in.iter().copied());
        let mut copies: Vec<_> = bins.map(|bin| self.copy(bin, key)).collect();
        copies.sort_unstable_by(|one, other| one.bin.cmp(&other.bin));
        ClassInfo { name: record.name.clone(), entry: record.entry.as_deref().cloned(), copies }
    }
}
