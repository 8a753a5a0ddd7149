//! What the recent traffic has been like, and which method suits it.

use crate::model::{Resources, Shape};
use crate::online::index::grown;
use crate::online::{Bin, ClassKey, Need, Packing, RuleSettings};

/// Averages follow about this share of the live items, and at least `WINDOW_MIN` events.
const WINDOW_SHARE: f64 = 0.3;
const WINDOW_MIN: f64 = 20.0;
/// The load is never forecast to grow more than this many times.
const GROWTH_MAX: f64 = 5.0;
/// With fewer departures per event than this, items count as staying for ever.
const DEPARTURES_MIN: f64 = 0.01;
/// Items under this share of a bin are spread even if slots are plentiful, to save class loads.
const TINY_SHARE: f64 = 0.01;
/// Items over this share of a bin are never spread.
const SMALL_SHARE: f64 = 0.125;
/// Items under this share of a bin leave too little waste under first fit to be worth more care.
const SIZABLE_SHARE: f64 = 0.03;
/// Slots bind when a bin's worth of arrivals has more classes per slot than this.
const CROWDED: f64 = 0.7;
/// Spreading leaves about an item's room unused in each bin, which saved slots must repay. So it
/// takes this much more crowding for each share of a bin that an item takes,
const CROWDING_PER_SHARE: f64 = 18.0;
/// and classes per slot of the pool of at least that share over this.
const SHARE_PER_CLASS: f64 = 0.15;
/// Gaps are priced only with fewer departures per event than this.
const DEPARTURES_MAX_FOR_GAPS: f64 = 0.05;
const RUNS_AVERAGED: u32 = 32;

/// A way of placing items.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Method {
    Spread,
    Gaps,
    BestFit,
    FirstFit,
}

/// The sums of some bins' limits.
#[derive(Clone, Copy, Default)]
pub(super) struct Supply {
    pub bins: u64,
    capacity: u128,
    pub slots: u64,
}

impl Supply {
    pub fn count(&mut self, bin: &Bin, is_in: bool) {
        if is_in {
            self.bins += 1;
            self.capacity += u128::from(bin.capacity);
            self.slots += u64::from(bin.slots);
        } else {
            self.bins -= 1;
            self.capacity -= u128::from(bin.capacity);
            self.slots -= u64::from(bin.slots);
        }
    }

    pub fn capacity(&self) -> f64 {
        float(self.capacity)
    }

    pub fn is_all_of_capacity(&self, capacity: u64) -> bool {
        self.capacity == u128::from(self.bins) * u128::from(capacity)
    }
}

/// Quicker than `as f64`, which is a library call for 128 bits.
pub(super) fn float(amount: u128) -> f64 {
    (amount >> 64) as u64 as f64 * (u64::MAX as f64) + amount as u64 as f64
}

/// Cuts the arrivals into runs that would each fill a bin, and counts the classes in a run. Unlike
/// the slots in use, this does not depend on how the items were placed.
#[derive(Default)]
struct Variety {
    /// By class: the last run that it was in, counting from 1.
    last_run: Vec<u32>,
    runs_ended: u32,
    filled: f64,
    classes: f64,
    mean_classes: f64,
}

impl Variety {
    fn arrived(&mut self, class: ClassKey, share: f64) {
        let run = self.runs_ended.wrapping_add(1);
        if class != ClassKey::NONE
            && std::mem::replace(grown(&mut self.last_run, class.0), run) != run
        {
            self.classes += 1.0;
        }
        self.filled += share;
        if self.filled >= 1.0 {
            self.mean_classes +=
                (self.classes - self.mean_classes) / f64::from(run.clamp(1, RUNS_AVERAGED));
            (self.runs_ended, self.filled, self.classes) = (run, 0.0, 0.0);
        }
    }

    /// A long run need not end to show that it has many classes.
    fn classes_per_bin(&self) -> f64 {
        self.mean_classes.max(if self.runs_ended == 0 { self.classes } else { self.classes / 2.0 })
    }
}

pub(super) struct Traffic {
    largest: Shape,
    /// The accepting bins.
    pub open: Supply,
    /// One over the mean capacity of the open bins. It turns sizes into bins.
    pub per_bin: f64,
    /// What the load will be multiplied by if arrivals keep their pace: arrivals per departure.
    pub growth: f64,
    /// The mean size of an item, in bins.
    pub mean_size: f64,
    /// The mean share that an item takes of the limit that it takes most of.
    mean_share: f64,
    share_with_class: f64,
    share_with_class_demand: f64,
    variety: Variety,
    arrivals: f64,
    /// Departures per event.
    departures: f64,
    /// The live items as of the last arrival, counting that arrival. Moves leave the count alone.
    items_expected: u64,
}

impl Traffic {
    pub fn new(packing: &Packing, settings: &RuleSettings) -> Self {
        Self {
            largest: settings.largest,
            open: Supply::default(),
            per_bin: 1.0 / settings.largest.capacity.max(1) as f64,
            growth: 1.0,
            mean_size: 0.0,
            mean_share: 0.0,
            share_with_class: 0.0,
            share_with_class_demand: 0.0,
            variety: Variety::default(),
            arrivals: 0.0,
            // A pool that restarts is taken to be steady until it shows otherwise.
            departures: if packing.totals().items > 0 { 0.5 } else { 0.0 },
            items_expected: packing.totals().items,
        }
    }

    pub fn arrived(&mut self, packing: &Packing, need: Need) {
        let items = packing.totals().items;
        let window = items as f64 * WINDOW_SHARE + WINDOW_MIN;
        let left = self.items_expected.saturating_sub(items) as f64;
        self.items_expected = items + 1;
        let past = window.min(2.0 * self.arrivals + WINDOW_MIN);
        self.departures = (self.departures * past + left) / (past + left + 1.0);
        self.growth = if self.has_departures() {
            (1.0 / self.departures - 1.0).clamp(1.0, GROWTH_MAX)
        } else {
            1.0
        };
        if self.open.capacity > 0 {
            self.per_bin = self.open.bins as f64 / self.open.capacity();
        }
        self.arrivals += 1.0;
        let weight = 1.0 / self.arrivals.min(window + 10.0 * WINDOW_MIN);
        let size = need.size as f64 * self.per_bin;
        let share = need.resources.map_or(size, |resources| self.share_of(resources).max(size));
        let has_class = f64::from(need.class != ClassKey::NONE);
        self.mean_size += weight * (size - self.mean_size);
        self.mean_share += weight * (share - self.mean_share);
        self.share_with_class += weight * (has_class - self.share_with_class);
        let has_demand = f64::from(packing.class(need.class).demand.is_some());
        self.share_with_class_demand += weight * (has_demand - self.share_with_class_demand);
        self.variety.arrived(need.class, share);
    }

    pub fn forget_class(&mut self, class: ClassKey) {
        *grown(&mut self.variety.last_run, class.0) = 0;
    }

    fn share_of(&self, resources: &Resources) -> f64 {
        let pairs = resources.amounts().iter().zip(self.largest.resources.amounts());
        let used = pairs.filter(|&(&amount, _)| amount > 0);
        used.map(|(&amount, &limit)| amount as f64 / limit.max(1) as f64).fold(0.0, f64::max)
    }

    pub fn has_departures(&self) -> bool {
        self.departures > DEPARTURES_MIN
    }

    /// The method that suits the traffic. Each threshold gives way a little to the present one.
    pub fn method(&self, packing: &Packing, present: Method) -> Method {
        let leeway = |method| if present == method { 1.25 } else { 1.0 };
        let slots = self.slots_per_bin();
        // Classes that have demands run out of room much as others run out of slots.
        let crowding = self.variety.classes_per_bin() / slots + 2.0 * self.share_with_class_demand;
        let is_under = |value: f64, limit: f64, method| value < limit * leeway(method);
        let share = self.mean_share;
        // Spreading leaves about an item's room unused in each bin, which saved slots must repay.
        let spreading_pays = is_under(share, TINY_SHARE, Method::Spread)
            || (is_under(share, SMALL_SHARE, Method::Spread)
                && is_under(CROWDED + CROWDING_PER_SHARE * share, crowding, Method::Spread)
                && (self.share_with_class_demand > 0.5
                    || is_under(
                        share * self.open.slots as f64,
                        SHARE_PER_CLASS * packing.totals().classes as f64,
                        Method::Spread,
                    )));
        let has_classes = slots > 1.0 && is_under(0.5, self.share_with_class, Method::Spread);
        if self.has_departures() && has_classes && spreading_pays {
            return Method::Spread;
        }
        let by_size = if is_under(self.departures, DEPARTURES_MAX_FOR_GAPS, Method::Gaps) {
            Method::Gaps
        } else {
            Method::BestFit
        };
        let only_size_binds =
            is_under(crowding, CROWDED, by_size) && share <= self.mean_size * 1.01;
        if only_size_binds && is_under(SIZABLE_SHARE, share, by_size) {
            by_size
        } else {
            Method::FirstFit
        }
    }

    pub fn slots_per_bin(&self) -> f64 {
        match self.open.bins {
            0 => self.largest.slots().into(),
            bins => self.open.slots as f64 / bins as f64,
        }
    }
}
