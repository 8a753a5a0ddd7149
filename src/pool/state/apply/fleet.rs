//! Changing bins, the catalogue, copies without items, and the settings.

use std::sync::Arc;

use super::Writer;
use crate::model::{BinType, Demand, Shape};
use crate::online::{BinKey, ClassKey, Labelled, Placer};
use crate::pool::state::limits::bins_with_types;
use crate::pool::state::{BinRecord, State};
use crate::pool::types::{
    BinState, BinTags, CatalogueEntry, Draining, Event, Hold, Name, PoolConfig,
};

impl Writer<'_> {
    pub fn insert_bin(
        &mut self,
        name: Name,
        bin_type: Option<Name>,
        shape: &Shape,
        cost: u64,
    ) -> BinKey {
        let State { bins, copies, .. } = self.state;
        bins.insert(name, bin_type, shape, cost, &mut copies.placer(self.chooser))
    }

    pub fn update_bin(&mut self, bin: BinKey, change: impl FnOnce(&mut BinRecord, &mut Placer)) {
        let State { bins, copies, .. } = self.state;
        bins.update(bin, &mut copies.placer(self.chooser), change);
    }

    /// Removes a bin that has no items, with its copies, and returns its name.
    pub(super) fn remove_bin(&mut self, bin: BinKey) -> Name {
        self.forget_copies_without_items(bin);
        let State { bins, copies, .. } = self.state;
        let name = bins[bin].name.clone();
        bins.remove(bin, &mut copies.placer(self.chooser));
        name
    }

    pub(super) fn put_bin(
        &mut self,
        name: Name,
        shape: Box<Shape>,
        cost: u64,
        tags: Arc<BinTags>,
    ) -> Event {
        let known = self.state.bins.find(&name);
        let bin = known.unwrap_or_else(|| self.insert_bin(name.clone(), None, &shape, cost));
        self.reshape_bin(bin, &shape, cost);
        self.set_tags(bin, &tags);
        Event::BinPut { name, shape, cost, tags }
    }

    /// The one place where a bin's labels change.
    pub fn set_tags(&mut self, bin: BinKey, tags: &Arc<BinTags>) {
        if self.state.bins[bin].tags != *tags {
            let labels = (!tags.labels.is_empty()).then(|| Arc::clone(tags) as Arc<dyn Labelled>);
            self.update_bin(bin, |record, placer| {
                record.tags = Arc::clone(tags);
                placer.set_labels(bin, labels);
            });
        }
    }

    pub fn take_labels_of_type(&mut self, bin: BinKey, kind: &BinType) {
        if self.state.bins[bin].tags.labels != kind.labels {
            self.set_tags(bin, &Arc::new(BinTags { url: None, labels: kind.labels.clone() }));
        }
    }

    fn reshape_bin(&mut self, bin: BinKey, shape: &Shape, cost: u64) {
        let (old, largest) =
            (self.state.packing().bin(bin).shape(), self.state.totals.supply().largest);
        if (old, self.state.bins[bin].cost) == (*shape, cost) {
            return;
        }
        // The rule was built for the largest shape there was, and for the resources that bins limit.
        if shape.capacity > largest.capacity
            || shape.slots() > largest.slots()
            || shape.resources != old.resources
        {
            self.chooser.stop();
        }
        self.update_bin(bin, |record, placer| {
            placer.set_shape(bin, shape);
            record.cost = cost;
        });
    }

    pub(super) fn set_bin_state(
        &mut self,
        bin: BinKey,
        state: BinState,
        draining: Option<Draining>,
    ) -> Event {
        if state == BinState::Failed {
            self.forget_copies_without_items(bin);
        }
        self.update_bin(bin, |record, _| (record.state, record.draining) = (state, draining));
        Event::BinStateChanged { name: self.state.bins[bin].name.clone(), state, draining }
    }

    pub fn put_class(&mut self, name: Name, entry: Option<Box<CatalogueEntry>>) -> Event {
        let class = self.intern_class(&name);
        let demand = entry.as_ref().map_or(Demand::ZERO, |entry| entry.demand);
        let State { classes, copies, totals, .. } = self.state;
        if demand != *copies.packing().class_demand(class) {
            totals.demand_will_change(class, copies.packing());
            copies.placer(self.chooser).set_class_demand(class, &demand);
            totals.demand_changed(class, copies.packing());
        }
        classes.set_entry(class, entry.clone());
        self.forget_if_unused(class);
        match entry {
            Some(entry) => Event::ClassPut { name, entry },
            None => Event::ClassRemoved { name },
        }
    }

    pub(super) fn put_copy(
        &mut self,
        bin: BinKey,
        class: Name,
        hold: Hold,
        load_class: bool,
        drops: Vec<ClassKey>,
    ) -> Event {
        let (key, dropped) = (self.intern_class(&class), self.state.class_names(&drops));
        drops.into_iter().for_each(|idle| self.drop_idle(bin, idle));
        self.set_hold(bin, key, hold);
        if load_class && hold == Hold::None {
            self.state.moves.note_planned_copy();
        }
        Event::CopyPut { bin: self.state.bins[bin].name.clone(), class, hold, load_class, dropped }
    }

    pub fn set_hold(&mut self, bin: BinKey, class: ClassKey, hold: Hold) {
        let State { bins, copies, .. } = self.state;
        copies.set_hold(bin, class, hold, self.chooser);
        bins.relist_spare(bin, copies.packing());
    }

    pub(super) fn remove_copy(&mut self, bin: BinKey, class: ClassKey) -> Event {
        let names = (self.state.bins[bin].name.clone(), self.state.classes[class].name.clone());
        self.forget_copy(bin, class);
        Event::CopyRemoved { bin: names.0, class: names.1 }
    }

    pub(super) fn drop_idle(&mut self, bin: BinKey, class: ClassKey) {
        self.state.copies.take_idle(bin, class);
        self.forget_if_unused(class);
    }

    /// Removes a copy's hold, and the copy too unless it has items.
    fn forget_copy(&mut self, bin: BinKey, class: ClassKey) {
        self.set_hold(bin, class, Hold::None);
        self.drop_idle(bin, class);
    }

    fn forget_copies_without_items(&mut self, bin: BinKey) {
        let copies = &self.state.copies;
        let classes: Vec<_> = copies.idle(bin).iter().copied().chain(copies.held(bin)).collect();
        classes.into_iter().for_each(|class| self.forget_copy(bin, class));
    }

    pub(super) fn configure(&mut self, config: Arc<PoolConfig>) -> Event {
        let old = std::mem::replace(&mut self.state.config, Arc::clone(&config));
        self.state.bins.configure(&config);
        self.state.popularity.configure(&config);
        for (bin, kind) in bins_with_types(self.state, &config) {
            self.reshape_bin(bin, &kind.shape, kind.cost);
            self.take_labels_of_type(bin, kind);
        }
        let bounded = config.policy.is_bounded_space();
        let new_rule = (old.policy, old.saves_loads()) != (config.policy, config.saves_loads())
            || (bounded && old.open_bins_max != config.open_bins_max);
        if new_rule
            || old.bin_types != config.bin_types
            || old.hash_load_factor != config.hash_load_factor
        {
            self.chooser.stop();
        }
        if new_rule {
            self.hand_bins_to_new_policy();
        }
        Event::Configured(config)
    }

    /// A policy that keeps bins for certain items cannot know what the old bins were kept for, so
    /// it finds them closed. Any other policy may use them all.
    fn hand_bins_to_new_policy(&mut self) {
        let closed = self.state.config.policy_reserves_bins();
        let bins: Vec<_> = self.state.bins.iter().map(|(bin, _)| bin).collect();
        for bin in bins {
            self.update_bin(bin, |record, placer| {
                placer.set_accepting(bin, false);
                placer.set_order(bin, placer.packing().bin(bin).order, 0);
                record.closed = closed;
            });
        }
    }
}
