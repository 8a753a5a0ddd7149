//! Reading a pool: either the live one, or a view of it.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::bins::Serials;
use super::classes::ClassRecord;
use super::moves::Progress;
use super::slab::Slab;
use super::{BinRecord, Copies, ItemKey, ItemRecord, State};
use crate::model::Demand;
use crate::online::{BinKey, ClassKey, Packing};
use crate::pool::types::format::Features;
use crate::pool::types::{
    BinInfo, ClassInfo, CopyInfo, Format, Item, ItemFilter, ItemInfo, Name, PoolConfig,
};
use crate::sorting::Arrange;

/// A pool as it was at one revision, which another thread can take its time over.
///
/// Taking one copies the sums of the bins and copies, but shares the items.
#[derive(Clone)]
pub struct View {
    config: Arc<PoolConfig>,
    revision: u64,
    items: Slab<ItemRecord>,
    classes: Slab<ClassRecord>,
    bins: Slab<BinRecord>,
    next: Serials,
    copies: Copies,
    moves: Progress,
    pub(in crate::pool) format: Format,
    /// What the policy had learned, which a snapshot keeps.
    pub(in crate::pool) learned: Option<Vec<u8>>,
}

impl View {
    pub(in crate::pool) fn of(state: &State) -> Self {
        Self { items: state.items.table().clone(), ..Self::without_items(state) }
    }

    pub(in crate::pool) fn without_items(state: &State) -> Self {
        Self {
            config: Arc::clone(&state.config),
            revision: state.revision,
            items: Slab::default(),
            classes: state.classes.table().clone(),
            bins: state.bins.table().clone(),
            next: state.bins.next().clone(),
            copies: state.copies.clone(),
            moves: state.moves.progress().clone(),
            format: state.format,
            learned: None,
        }
    }

    /// Its listings.
    pub fn read(&self) -> Reader<'_> {
        let Self { config, revision, items, classes, bins, next, copies, moves, .. } = self;
        Reader { config, revision: *revision, items, classes, bins, next, copies, moves }
    }

    /// The format that its snapshot will have.
    pub fn format(&self) -> Format {
        self.format
    }

    /// Makes its snapshot be in this format, without whatever [`beyond`](Self::beyond) names. A
    /// policy that the format does not know becomes the default.
    pub fn in_format(self, format: Format) -> Self {
        Self { format, ..self }
    }

    /// The features in use that a format cannot hold. This scans everything.
    pub fn beyond(&self, format: Format) -> Vec<&'static str> {
        self.read().beyond(format)
    }
}

/// The listings of a pool or of a [`View`].
#[derive(Clone, Copy)]
pub struct Reader<'a> {
    config: &'a Arc<PoolConfig>,
    revision: u64,
    pub(in crate::pool) items: &'a Slab<ItemRecord>,
    pub(in crate::pool) classes: &'a Slab<ClassRecord>,
    pub(in crate::pool) bins: &'a Slab<BinRecord>,
    pub(in crate::pool) next: &'a Serials,
    pub(in crate::pool) copies: &'a Copies,
    pub(in crate::pool) moves: &'a Progress,
}

/// Listings yield each entry with its position, which stays the same for as long as the entry
/// exists and the pool is not recovered.
impl<'a> Reader<'a> {
    pub(in crate::pool) fn of(state: &'a State) -> Self {
        Self {
            config: &state.config,
            revision: state.revision,
            items: state.items.table(),
            classes: state.classes.table(),
            bins: state.bins.table(),
            next: state.bins.next(),
            copies: &state.copies,
            moves: state.moves.progress(),
        }
    }

    pub(in crate::pool) fn packing(self) -> &'a Packing {
        self.copies.packing()
    }

    pub(in crate::pool) fn beyond(self, format: Format) -> Vec<&'static str> {
        let mut features: BTreeSet<_> = self.config.beyond(format).collect();
        features.extend(self.bins.iter().flat_map(|(_, bin)| bin.tags.beyond(format)));
        let entries = self.classes.iter().filter_map(|(_, class)| class.entry.as_ref());
        features.extend(entries.flat_map(|entry| entry.beyond(format)));
        let extras = self.items.iter().filter_map(|(_, item)| item.extras.as_ref());
        features.extend(extras.flat_map(|extras| extras.beyond(format)));
        features.into_iter().collect()
    }

    /// How many changes the pool had seen.
    pub fn revision(self) -> u64 {
        self.revision
    }

    pub(crate) fn config(self) -> &'a Arc<PoolConfig> {
        self.config
    }

    /// The items that the filter wants, from position `start` on.
    pub fn items(
        self,
        start: u32,
        filter: &'a ItemFilter,
    ) -> impl Iterator<Item = (u32, ItemInfo)> {
        let matches = |wanted: &str, name: &Name| wanted.is_empty() || name == wanted;
        let wanted = self.items.iter_from(start).filter(move |(key, record)| {
            let copy = self.packing().copy(record.copy);
            matches(&filter.bin, &self.bins[copy.bin.0].name)
                && matches(&filter.class, &self.classes[copy.class.0].name)
                && (!filter.moving || self.moves.reservations.contains_key(key))
                && (!filter.stranded || self.is_stranded(*key))
        });
        wanted.map(move |(key, _)| (key, self.item(key)))
    }

    /// The bins from position `start` on. Leaving out their copies saves time.
    pub fn bins(self, start: u32, with_copies: bool) -> impl Iterator<Item = (u32, BinInfo)> {
        self.bins.iter_from(start).map(move |(key, _)| (key, self.bin(BinKey(key), with_copies)))
    }

    /// The classes from position `start` on.
    pub fn classes(self, start: u32) -> impl Iterator<Item = (u32, ClassInfo)> {
        let named = self.classes.iter_from(start.max(ClassKey::NONE.0 + 1));
        named.map(move |(key, _)| (key, self.class(ClassKey(key))))
    }

    pub(crate) fn bin_names(self) -> impl Iterator<Item = &'a Name> {
        self.bins.iter().map(|(_, bin)| &bin.name)
    }

    pub(crate) fn class_names(self) -> impl Iterator<Item = &'a Name> {
        self.classes.iter_from(ClassKey::NONE.0 + 1).map(|(_, class)| &class.name)
    }

    /// This scans, since a view has no index of names.
    pub(crate) fn bin_named(self, name: &str) -> Option<BinInfo> {
        let (key, _) = self.bins.iter().find(|(_, bin)| bin.name == name)?;
        Some(self.bin(BinKey(key), true))
    }

    /// This scans, since a view has no index of names.
    pub(crate) fn class_named(self, name: &str) -> Option<ClassInfo> {
        let mut named = self.classes.iter_from(ClassKey::NONE.0 + 1);
        named.find(|(_, class)| class.name == name).map(|(key, _)| self.class(ClassKey(key)))
    }

    pub(in crate::pool) fn item(self, key: ItemKey) -> ItemInfo {
        let record = &self.items[key];
        let bin_name = |copy| self.bins[self.packing().copy(copy).bin.0].name.clone();
        let class = self.classes[self.packing().copy(record.copy).class.0].name.clone();
        let item = Item {
            id: record.id.clone(),
            class: record.extras().classes.first().unwrap_or(&class).clone(),
            size: record.size,
            extras: record.extras.as_deref().cloned().map(Box::new),
        };
        let moving_to =
            self.moves.reservations.get(&key).map(|reservation| bin_name(reservation.copy));
        ItemInfo {
            item,
            bin: bin_name(record.copy),
            class,
            moving_to,
            arrived_ms: record.arrived_ms,
        }
    }

    fn copy(self, bin: BinKey, class: ClassKey) -> CopyInfo {
        let copy = self.packing().find_copy(bin, class).map(|copy| self.packing().copy(copy));
        let record = &self.classes[class.0];
        CopyInfo {
            bin: self.bins[bin.0].name.clone(),
            class: record.name.clone(),
            items: copy.map_or(0, |copy| copy.items),
            load: copy.map_or(0, |copy| copy.load),
            hold: self.copies.hold(bin, class),
        }
    }

    pub(in crate::pool) fn bin(self, key: BinKey, with_copies: bool) -> BinInfo {
        let (record, bin) = (&self.bins[key.0], self.packing().bin(key));
        let present = bin.copies.iter().map(|&copy| self.packing().copy(copy).class);
        let mut copies: Vec<_> = (present.chain(self.copies.idle(key).iter().copied()))
            .take_while(|_| with_copies)
            .filter(|&class| class != ClassKey::NONE)
            .map(|class| self.copy(key, class))
            .collect();
        copies.arrange_by(|one, other| one.class.cmp(&other.class));
        let idle = self.copies.idle(key).iter().map(|&class| self.packing().class_demand(class));
        let add = |sum: Demand, one: &Demand| Demand {
            size: sum.size.saturating_add(one.size),
            resources: sum.resources.saturating_add(&one.resources),
        };
        BinInfo {
            tags: Arc::clone(&record.tags),
            idle_copies: idle.len() as u32,
            idle: idle.fold(Demand::ZERO, add),
            name: record.name.clone(),
            bin_type: record.bin_type.clone(),
            shape: bin.shape(),
            cost: record.cost,
            state: record.state,
            closed: record.closed,
            emptying: record.emptying,
            draining: record.draining.is_some() && bin.items > 0,
            items: bin.items,
            load: bin.load,
            slots_used: bin.slots_used,
            resources_used: bin.resources_used(),
            copies,
        }
    }

    pub(in crate::pool) fn class(self, key: ClassKey) -> ClassInfo {
        let record = &self.classes[key.0];
        let present = self.packing().class(key).hosts();
        let bins = present.chain(self.copies.idle_in(key).iter().copied());
        let mut copies: Vec<_> = bins.map(|bin| self.copy(bin, key)).collect();
        copies.arrange_by(|one, other| one.bin.cmp(&other.bin));
        let holds = self.holds(key);
        ClassInfo {
            name: record.name.clone(),
            entry: record.entry.as_deref().cloned(),
            copies_missing: holds.missing() as u32,
            unspread: holds.is_unspread(),
            copies,
        }
    }
}
