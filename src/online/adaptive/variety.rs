//! Tells whether only the sizes of items matter, so that [`Gaps`](super::Gaps) is the way to place.

use super::traffic::Traffic;
use crate::online::index::grown;
use crate::online::{ClassKey, Need, Packing};

/// Items under this share of a bin leave too little waste to be worth pricing.
const SIZABLE_SHARE: f32 = 0.03;
/// Slots bind when a bin's worth of arrivals has more classes per slot than this.
const CROWDED: f32 = 0.7;
/// Gaps are priced only with fewer departures per event than this.
const DEPARTURES_MAX: f32 = 0.05;
/// Each of those limits gives way by this factor to the present way of placing.
const LEEWAY: f32 = 1.25;
const RUNS_AVERAGED: u32 = 32;
const ARRIVALS_AVERAGED: f32 = 1000.0;

/// Cuts the arrivals into runs that would each fill a bin, and counts the classes in a run. Unlike
/// the slots in use, this does not depend on how the items were placed.
#[derive(Default)]
pub(super) struct Variety {
    /// By class: the last run that it was in, counting from 1.
    last_run: Vec<u32>,
    runs_ended: u32,
    filled: f32,
    classes: f32,
    mean_classes: f32,
    arrivals: f32,
    share_with_class_demand: f32,
}

impl Variety {
    pub fn arrived(&mut self, packing: &Packing, traffic: &Traffic, need: Need) {
        self.arrivals = (self.arrivals + 1.0).min(ARRIVALS_AVERAGED);
        let has_demand = f32::from(packing.class(need.class).demand.is_some());
        self.share_with_class_demand += (has_demand - self.share_with_class_demand) / self.arrivals;
        let run = self.runs_ended.wrapping_add(1);
        if need.class != ClassKey::NONE
            && std::mem::replace(grown(&mut self.last_run, need.class.0), run) != run
        {
            self.classes += 1.0;
        }
        self.filled += traffic.scale.item(need);
        if self.filled >= 1.0 {
            self.mean_classes +=
                (self.classes - self.mean_classes) / run.clamp(1, RUNS_AVERAGED) as f32;
            (self.runs_ended, self.filled, self.classes) = (run, 0.0, 0.0);
        }
    }

    pub fn forget_class(&mut self, class: ClassKey) {
        *grown(&mut self.last_run, class.0) = 0;
    }

    /// A long run need not end to show that it has many classes.
    fn classes_per_bin(&self) -> f32 {
        self.mean_classes.max(if self.runs_ended == 0 { self.classes } else { self.classes / 2.0 })
    }

    /// Whether items stay, are sizable, and are limited by capacity alone.
    pub fn calls_for_gaps(&self, traffic: &Traffic, prices_gaps_now: bool) -> bool {
        let leeway = if prices_gaps_now { LEEWAY } else { 1.0 };
        // Classes that have demands run out of room much as others run out of slots.
        let crowding =
            self.classes_per_bin() * traffic.scale.slot() + 2.0 * self.share_with_class_demand;
        traffic.trend.departures_per_event() < DEPARTURES_MAX * leeway
            && crowding < CROWDED * leeway
            && traffic.scale.size_binds()
            && SIZABLE_SHARE < traffic.scale.mean_item() * leeway
    }
}
