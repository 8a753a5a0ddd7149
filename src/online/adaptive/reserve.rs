//! The bins that a pool can do without. They get an item only when no other bin has room, so
//! they empty when the load falls.

use std::collections::BTreeSet;

use super::traffic::{Supply, Traffic, float};
use crate::online::{BinKey, Packing};

/// The working bins hold the forecast load and this share more,
const LOAD_MARGIN: f64 = 0.02;
/// and the present copies and this share more,
const COPIES_MARGIN: f64 = 0.04;
/// or, if that is fewer, this many times the copies of a fresh packing.
const FRESH_COPIES_FACTOR: f64 = 1.2;

/// The accepting bins by order of opening. Those in reserve are the latest.
#[derive(Default)]
pub(super) struct Reserve {
    working: BTreeSet<(u64, BinKey)>,
    resting: BTreeSet<(u64, BinKey)>,
    working_supply: Supply,
}

impl Reserve {
    pub fn is_empty(&self) -> bool {
        self.resting.is_empty()
    }

    /// A bin joins as a working one.
    pub fn relist(&mut self, packing: &Packing, key: BinKey) {
        let bin = packing.bin(key);
        if bin.accepting {
            self.working.insert((bin.order, key));
            self.working_supply.count(bin, true);
        } else if self.working.remove(&(bin.order, key)) {
            self.working_supply.count(bin, false);
        } else {
            self.resting.remove(&(bin.order, key));
        }
    }

    /// Rests or wakes one bin if that is due, and says which and whether it now rests.
    pub fn adjust(&mut self, packing: &Packing, traffic: &Traffic) -> Option<(BinKey, bool)> {
        let (supply, totals) = (&self.working_supply, packing.totals());
        let load = float(totals.load) * traffic.growth * (1.0 + LOAD_MARGIN);
        // Packed afresh, a class would need one copy more than the bins that it fills.
        let enough = (totals.classes as f64 + load * traffic.per_bin) * FRESH_COPIES_FACTOR;
        let copies = enough.min(totals.slots_used as f64 * (1.0 + COPIES_MARGIN));
        let slots_per_bin = traffic.slots_per_bin();
        let has_surplus = |bins: f64| {
            (supply.capacity() - load) * traffic.per_bin > bins
                && supply.slots as f64 - copies > bins * slots_per_bin
        };
        let rests = has_surplus(2.0);
        let place = if rests {
            self.working.pop_last()?
        } else if !self.is_empty() && !has_surplus(0.5) {
            self.resting.pop_first()?
        } else {
            return None;
        };
        if rests { &mut self.resting } else { &mut self.working }.insert(place);
        self.working_supply.count(packing.bin(place.1), !rests);
        Some((place.1, rests))
    }
}
