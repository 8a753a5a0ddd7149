//! Filling an empty state from a snapshot, with the steps that `apply` is made of.
//!
//! Each method refuses what would break an invariant. The caller checks names and ranges.

use std::sync::Arc;

use super::apply::Writer;
use super::bins::{Numbers, Serials};
use super::{Checked, FirstAnswer, ItemKey, ItemRecord, Reservation, State, require};
use crate::model::Shape;
use crate::online::{BinKey, Chooser, ClassKey, CopyKey, Need};
use crate::pool::types::{
    BinState, BinTags, CatalogueEntry, Draining, Hold, Item, Name, PoolConfig, PoolError, Run, Step,
};

/// How far a snapshot's count of items is believed before the items themselves have been read.
const RESERVED_ITEMS_MAX: u32 = 1 << 22;

pub struct LoadedBin {
    pub name: Name,
    pub bin_type: Option<Name>,
    pub shape: Shape,
    pub cost: u64,
    pub tags: BinTags,
    pub added: u64,
    pub order: u64,
    pub group: u32,
    pub state: BinState,
    pub draining: Option<Draining>,
    pub closed: bool,
    pub emptying: bool,
    pub idle: Vec<ClassKey>,
}

pub struct Loader {
    state: State,
    /// It has no rule, and never gets one.
    chooser: Chooser,
    /// Each bin, and whether it is closed, which only lasts once it has items.
    bins: Vec<(BinKey, bool)>,
}

impl Loader {
    pub fn new(config: PoolConfig, revision: u64, items: u32) -> Self {
        let mut state = State::new(config);
        state.revision = revision;
        state.items.reserve(items.min(RESERVED_ITEMS_MAX) as usize);
        Self { state, chooser: Chooser::default(), bins: Vec::new() }
    }

    pub fn state(&self) -> &State {
        &self.state
    }

    fn writer(&mut self) -> Writer<'_> {
        Writer { state: &mut self.state, chooser: &mut self.chooser }
    }

    pub fn add_class(&mut self, name: Name, entry: Option<Box<CatalogueEntry>>) -> ClassKey {
        let class = self.writer().intern_class(&name);
        if entry.is_some() {
            self.writer().put_class(name, entry);
        }
        class
    }

    pub fn add_bin(&mut self, bin: LoadedBin) -> Result<BinKey, PoolError> {
        require(self.state.bins.find(&bin.name).is_none(), "a bin is listed twice")?;
        let kinds = &self.state.config.bin_types;
        let kind = kinds.iter().find(|kind| bin.bin_type.as_deref() == Some(&kind.name)).cloned();
        require(kind.is_some() == bin.bin_type.is_some(), "a bin's type is unknown")?;
        let key = self.writer().insert_bin(bin.name, bin.bin_type, &bin.shape, bin.cost);
        match kind {
            Some(kind) => self.writer().take_labels_of_type(key, &kind),
            None => self.writer().set_tags(key, &Arc::new(bin.tags)),
        }
        self.writer().update_bin(key, |record, placer| {
            placer.set_order(key, bin.order, bin.group);
            (record.added, record.state, record.emptying) = (bin.added, bin.state, bin.emptying);
            record.draining = bin.draining;
        });
        self.state.copies.load_idle(key, bin.idle);
        self.bins.push((key, bin.closed));
        Ok(key)
    }

    pub fn add_item(
        &mut self,
        item: Item,
        class: ClassKey,
        bin: BinKey,
        first_answer: FirstAnswer,
        arrived_ms: u64,
    ) -> Result<ItemKey, PoolError> {
        let (known, hash) = self.state.items.look_up(&item.id);
        require(known.is_none(), "an item is listed twice")?;
        let copy = self.add_room(bin, item.need(class))?;
        let (id, size, extras) = (item.id, item.size, item.extras.map(Arc::from));
        Ok(self.writer().insert_item(
            ItemRecord { id, size, arrived_ms, extras, copy, first_answer },
            hash,
            class,
        ))
    }

    pub fn add_reservation(
        &mut self,
        item: ItemKey,
        bin: BinKey,
        step: Step,
        first_answer: FirstAnswer,
    ) -> Checked {
        let (record, (home, class)) = (self.state.items[item].clone(), self.state.locate(item));
        require(
            self.state.moves.reservation(item).is_none() && home != bin,
            "a move leads nowhere",
        )?;
        let copy = self.add_room(bin, record.need(class))?;
        self.writer().insert_reservation(item, Reservation { step, copy, first_answer });
        Ok(())
    }

    fn add_room(&mut self, bin: BinKey, need: Need) -> Result<CopyKey, PoolError> {
        require(self.state.packing().fits(bin, need), "an item does not fit its bin")?;
        Ok(self.writer().placer().add(bin, need).0)
    }

    pub fn add_hold(&mut self, bin: BinKey, class: ClassKey, hold: Hold) -> Checked {
        require(class != ClassKey::NONE && hold != Hold::None, "a hold is empty")?;
        let copies = &self.state.copies;
        require(copies.packing().fits(bin, Need::of_copy(class)), "a copy does not fit its bin")?;
        require(!copies.idle(bin).contains(&class), "an idle copy is held")?;
        require(copies.idle_in(class).is_empty(), "a class's copies are listed twice")?;
        self.writer().set_hold(bin, class, hold);
        Ok(())
    }

    pub fn set_idle_in(&mut self, class: ClassKey, bins: Vec<BinKey>) {
        self.state.copies.load_idle_in(class, bins);
    }

    pub fn finish(
        mut self,
        names: Numbers,
        order: u64,
        run: Option<Run>,
    ) -> Result<State, PoolError> {
        require(self.state.bins.next().names.next() <= names.next(), "a bin's name is to come")?;
        self.state.bins.set_next(Serials { names, order });
        self.state.moves.load_run(run);
        self.state.copies.check()?;
        for (bin, closed) in std::mem::take(&mut self.bins) {
            self.writer().update_bin(bin, |record, _| record.closed = closed);
        }
        Ok(self.state)
    }
}
