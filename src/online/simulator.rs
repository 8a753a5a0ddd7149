//! The least of a pool that runs a policy: no names, no events, no journal.

use super::{
    BinKey, Chooser, ClassKey, CopyKey, Mix, Need, Packing, Placer, Policy, RuleSettings, Stay,
    WeightTable, grown,
};
use crate::model::{Demand, Resources, Shape};

/// Drives a policy as a pool does, for tests and benchmarks. Not part of the stable interface.
pub struct Simulator {
    pub(super) packing: Packing,
    pub(super) chooser: Chooser,
    pub(super) settings: RuleSettings,
    bins_max: u32,
    bins_in_use: u32,
    free_bins: Vec<BinKey>,
    openings: u64,
    classes_begun: u32,
    class_loads: u64,
    now_seconds: u32,
    /// By class.
    demands: Vec<Demand>,
}

/// Where a [`Simulator`] put an item, and when.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ticket(pub(super) CopyKey, u32);

impl Simulator {
    /// An empty pool of bins of one shape, at most `bins_max` of them.
    pub fn new(policy: Policy, shape: Shape, bins_max: Option<u32>) -> Self {
        let settings = RuleSettings {
            policy,
            open_bins_max: 4,
            hash_load_factor: 1.25,
            largest: shape,
            #[cfg(test)]
            scanning: false,
        };
        let (mut packing, mut chooser) = Default::default();
        Placer::new(&mut packing, &mut chooser).start_rule(&settings);
        Self {
            packing,
            chooser,
            settings,
            bins_max: bins_max.unwrap_or(u32::MAX),
            bins_in_use: 0,
            free_bins: Vec::new(),
            openings: 0,
            classes_begun: 0,
            class_loads: 0,
            now_seconds: 0,
            demands: Vec::new(),
        }
    }

    pub(super) fn placer(&mut self) -> Placer<'_> {
        Placer::new(&mut self.packing, &mut self.chooser)
    }

    /// Builds the policy anew from the packing, as a restart does: indexed, or scanning.
    #[cfg(test)]
    pub fn restart(&mut self, scanning: bool) {
        self.settings.scanning = scanning;
        let settings = self.settings;
        self.placer().start_rule(&settings);
    }

    /// Tells the time.
    pub fn advance(&mut self, now_seconds: u32) {
        self.now_seconds = now_seconds;
        self.chooser.advance(&self.packing, now_seconds.into());
    }

    /// Says what each copy of a class will take, before the class has any.
    pub fn declare_class(&mut self, class: u32, demand: Demand) {
        *grown(&mut self.demands, class) = demand;
    }

    /// Gives `adaptive` other weights, until a restart.
    pub fn weigh(&mut self, table: &WeightTable) {
        self.chooser.tell(|rule| rule.weighing().into_iter().for_each(|own| own.set_table(table)));
    }

    /// The kinds of traffic that `adaptive` takes this to be.
    pub fn mix(&mut self) -> Mix {
        let mut mix = Mix::default();
        self.chooser.tell(|rule| mix = rule.weighing().map_or(mix, |own| own.mix()));
        mix
    }

    /// What the policy would store.
    pub fn learned(&self) -> Option<Vec<u8>> {
        self.chooser.learned()
    }

    /// Gives the policy what another has stored.
    pub fn recall(&mut self, learned: &[u8]) {
        self.chooser.tell(|rule| rule.recall(&self.packing, learned));
    }

    /// The bins that the policy expects to be needed soon.
    pub fn forecast_bins(&self) -> Option<f64> {
        self.chooser.forecast_bins()
    }

    /// Places an item, or refuses it. Classes are small numbers, and 0 stands for none.
    pub fn place(
        &mut self,
        class: u32,
        size: u64,
        resources: Option<&Resources>,
    ) -> Option<Ticket> {
        let need = Need { size, resources, ..Need::of_copy(ClassKey(class)) };
        self.begin_class(need.class);
        self.place_or_open(need, None)
    }

    /// Readies a class's key. As in a pool, a class that has no copies is forgotten.
    pub(super) fn begin_class(&mut self, class: ClassKey) {
        if class.0 > self.classes_begun
            || (class != ClassKey::NONE && self.packing.class(class).copies.is_empty())
        {
            self.classes_begun = self.classes_begun.max(class.0);
            self.placer().reserve_class(class);
            let demand = self.demands.get(class.0 as usize).copied().unwrap_or_default();
            self.placer().set_class_demand(class, &demand);
            self.chooser.begin_class(class, class.0.into());
        }
    }

    /// A new bin gets `shape`, or else the pool's.
    pub(super) fn place_or_open(&mut self, need: Need, shape: Option<&Shape>) -> Option<Ticket> {
        self.chooser.observe(&self.packing, need);
        let bin = self.chooser.choose(&self.packing, need).or_else(|| self.open(need, shape));
        let bin = bin.or_else(|| self.chooser.last_resort(&self.packing, need))?;
        let (copy, is_new) = self.placer().add(bin, need);
        self.class_loads += u64::from(is_new);
        if self.packing.bin(bin).items == 1 {
            self.placer().set_accepting(bin, true);
        }
        let Need { class, expected_seconds, .. } = need;
        let stay = Stay { bin, class, age_seconds: 0.0, expected_seconds };
        self.chooser.item_entered(&self.packing, stay);
        Some(Ticket(copy, self.now_seconds))
    }

    fn open(&mut self, need: Need, shape: Option<&Shape>) -> Option<BinKey> {
        if self.bins_in_use == self.bins_max {
            return None;
        }
        let opening = self.chooser.opening(&self.packing, need);
        let bin = self.free_bins.pop().unwrap_or(BinKey(self.bins_in_use));
        let shape = *shape.unwrap_or(&self.settings.largest);
        self.placer().set_shape(bin, &shape);
        self.placer().set_labels(bin, None);
        self.placer().set_name(bin, super::mix(bin.0.into()));
        if !self.packing.fits(bin, need) {
            self.free_bins.push(bin);
            return None;
        }
        if let Some(closed) = opening.close {
            self.placer().set_accepting(closed, false);
        }
        self.bins_in_use += 1;
        self.openings += 1;
        let order = self.openings;
        self.placer().set_order(bin, order, opening.group);
        Some(bin)
    }

    /// Takes out an item, given as it was placed.
    pub fn release(&mut self, ticket: Ticket, size: u64, resources: Option<&Resources>) {
        let copy = self.packing.copy(ticket.0);
        let (bin, class) = (copy.bin, copy.class);
        self.placer().remove(ticket.0, Need { size, resources, ..Need::of_copy(class) });
        let age_seconds = (self.now_seconds - ticket.1).into();
        let stay = Stay { bin, class, age_seconds, expected_seconds: 0 };
        self.chooser.item_left(&self.packing, stay, true);
        if self.packing.bin(bin).items == 0 {
            self.placer().set_accepting(bin, false);
            self.bins_in_use -= 1;
            self.free_bins.push(bin);
        }
    }

    /// The bins that hold an item.
    pub fn bins_in_use(&self) -> u32 {
        self.bins_in_use
    }

    /// How many times a class has entered a bin.
    pub fn class_loads(&self) -> u64 {
        self.class_loads
    }
}
