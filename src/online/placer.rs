//! Changes a packing, and tells the policy of each step.

use std::sync::Arc;

use super::rule::{Change, Rule};
use super::{BinKey, Chooser, ClassKey, CopyKey, Labelled, Need, Packing, RuleSettings};
use crate::model::{Demand, Shape};

/// The only way to change a [`Packing`].
pub(crate) struct Placer<'a> {
    packing: &'a mut Packing,
    chooser: &'a mut Chooser,
}

impl<'a> Placer<'a> {
    pub fn new(packing: &'a mut Packing, chooser: &'a mut Chooser) -> Self {
        Self { packing, chooser }
    }

    pub fn packing(&self) -> &Packing {
        self.packing
    }

    /// Builds the policy and its indexes from the packing as it stands.
    pub fn start_rule(&mut self, settings: &RuleSettings) {
        self.start_rule_with(settings, std::iter::empty());
    }

    /// [`start_rule`](Self::start_rule), given each class with the hash of its name.
    pub fn start_rule_with(
        &mut self,
        settings: &RuleSettings,
        classes: impl Iterator<Item = (ClassKey, u64)>,
    ) {
        self.chooser.start(self.packing, settings);
        self.chooser.tell(|rule| classes.for_each(|(class, hash)| rule.class_named(class, hash)));
        let mut bins: Vec<_> =
            self.packing.accepting_bins().map(|(key, bin)| (bin.order, key)).collect();
        bins.sort_unstable();
        // A rule may look at any accepting bin, so each begins to accept only when its turn comes.
        for &(_, bin) in &bins {
            self.packing.bin_mut(bin).accepting = false;
        }
        bins.into_iter().for_each(|(_, bin)| self.set_accepting(bin, true));
    }

    /// Gives a shape to a new bin, or to one whose contents fit it.
    pub fn set_shape(&mut self, bin: BinKey, shape: &Shape) {
        self.change_bin(bin, |packing| packing.set_shape(bin, shape));
    }

    /// Every new bin needs this too, since one without labels meets negated rules.
    pub fn set_labels(&mut self, bin: BinKey, labels: Option<Arc<dyn Labelled>>) {
        self.change_bin(bin, |packing| packing.set_labels(bin, labels));
    }

    /// Gives a lane to the requirement that has earned one, and returns the bins whose lanes have
    /// changed. The first lane stops the rule, whose indexes have no place for lanes.
    pub fn grant_lane(&mut self) -> Vec<BinKey> {
        let Some(grant) = self.chooser.take_grant() else { return Vec::new() };
        if self.packing.lanes().is_empty() {
            self.chooser.stop();
        }
        let lane = grant.lane;
        self.packing.assign_lane(grant);
        let mut changed = Vec::new();
        for bin in (0..self.packing.bin_keys()).map(BinKey) {
            let old = self.packing.bin(bin).lanes;
            let new = old.with(lane, self.packing.lanes().meets(bin, lane));
            if new != old {
                self.change_bin(bin, |packing| packing.bin_mut(bin).lanes = new);
                changed.push(bin);
            }
        }
        changed
    }

    /// The rule sees the bin leave as it was, and join as it is.
    fn change_bin(&mut self, bin: BinKey, change: impl FnOnce(&mut Packing)) {
        let accepting = self.packing.bin_mut(bin).accepting;
        self.set_accepting(bin, false);
        change(self.packing);
        self.set_accepting(bin, accepting);
    }

    /// Names a new bin.
    pub fn set_name(&mut self, bin: BinKey, name_hash: u64) {
        self.packing.bin_mut(bin).name_hash = name_hash;
    }

    /// Gives a bin its place in the order of opening.
    pub fn set_order(&mut self, key: BinKey, order: u64, group: u32) {
        let accepting = self.packing.bin_mut(key).accepting;
        self.set_accepting(key, false);
        let bin = self.packing.bin_mut(key);
        (bin.order, bin.group) = (order, group);
        self.set_accepting(key, accepting);
    }

    pub fn set_accepting(&mut self, bin: BinKey, accepting: bool) {
        match (std::mem::replace(&mut self.packing.bin_mut(bin).accepting, accepting), accepting) {
            (false, true) => self.tell(|rule, packing| rule.bin_joined(packing, bin)),
            (true, false) => self.tell(|rule, packing| rule.bin_left(packing, bin)),
            _ => {}
        }
    }

    /// Makes room for a class, and for the two keys after it: an item is weighed under a vacant key
    /// before its class exists.
    pub fn reserve_class(&mut self, class: ClassKey) {
        self.packing.reserve_classes(class.0 as usize + 1);
    }

    /// Changes a class's demand. Every bin that holds the class must have room for the new one.
    pub fn set_class_demand(&mut self, class: ClassKey, demand: &Demand) {
        let hosts = self.packing.class(class).hosts();
        let accepting: Vec<_> = hosts.filter(|&bin| self.packing.bin(bin).accepting).collect();
        accepting.iter().for_each(|&bin| self.set_accepting(bin, false));
        self.packing.set_class_demand(class, demand);
        accepting.iter().for_each(|&bin| self.set_accepting(bin, true));
    }

    /// Puts an item into a bin that it fits. Also says whether the copy is new.
    pub fn add(&mut self, bin: BinKey, need: Need) -> (CopyKey, bool) {
        debug_assert!(self.packing.fits(bin, need));
        let (copy, whole_copy) = self.packing.ensure_copy(bin, need.class);
        self.packing.add_item(copy, need);
        let change = Change { bin, class: need.class, copy, whole_copy };
        self.tell(|rule, packing| rule.added(packing, change));
        (copy, whole_copy)
    }

    /// Takes an item out of its copy, and says whether the copy ended.
    pub fn remove(&mut self, copy: CopyKey, need: Need) -> bool {
        self.packing.remove_item(copy, need);
        self.after_removal(copy)
    }

    /// Keeps a class in a bin that it fits, with or without items.
    pub fn pin(&mut self, bin: BinKey, class: ClassKey) -> CopyKey {
        let (copy, whole_copy) = self.packing.ensure_copy(bin, class);
        self.packing.set_pinned(copy, true);
        let change = Change { bin, class, copy, whole_copy };
        self.tell(|rule, packing| rule.added(packing, change));
        copy
    }

    /// Lets a copy go with its last item, and says whether it ended now.
    pub fn unpin(&mut self, copy: CopyKey) -> bool {
        self.packing.set_pinned(copy, false);
        self.after_removal(copy)
    }

    fn after_removal(&mut self, copy: CopyKey) -> bool {
        let (bin, class) = (self.packing.copy(copy).bin, self.packing.copy(copy).class);
        let whole_copy = self.packing.drop_if_unused(copy);
        let change = Change { bin, class, copy, whole_copy };
        self.tell(|rule, packing| rule.removed(packing, change));
        whole_copy
    }

    fn tell(&mut self, message: impl FnOnce(&mut dyn Rule, &Packing)) {
        self.chooser.tell(|rule| message(rule, self.packing));
    }
}
