//! The accepting bins in the order in which they are needed, and a round that reviews them.
//!
//! A bin's standing changes with the time and the forecast even if nothing happens to it. So each
//! event pays for a small part of the round, and no decision has to look at every bin.

use std::collections::BTreeSet;
use std::ops::Bound::{Excluded, Unbounded};

use crate::online::{BinKey, Packing};

/// Every bin is reviewed about this often while the live items turn over once,
const ROUNDS_PER_TURNOVER: f32 = 8.0;
/// unless an arrival would have to pay for more copies than this.
const COPIES_PER_ARRIVAL_MAX: f32 = 6.0;

#[derive(Default)]
pub(super) struct Roster {
    bins: BTreeSet<(u64, BinKey)>,
    /// The bin that was reviewed last, and the capacity up to and including it.
    last: Option<(u64, BinKey)>,
    capacity_passed: f64,
    /// How many more copies may be reviewed now.
    credit: f32,
}

impl Roster {
    /// A bin has begun or ceased to accept items.
    pub fn relist(&mut self, packing: &Packing, key: BinKey) {
        let bin = packing.bin(key);
        if bin.accepting {
            self.bins.insert((bin.order, key));
        } else {
            self.bins.remove(&(bin.order, key));
        }
    }

    pub fn arrived(&mut self, packing: &Packing) {
        let totals = packing.totals();
        let work = (totals.slots_used + self.bins.len() as u64) as f32;
        let earned = ROUNDS_PER_TURNOVER * work / totals.items.max(1) as f32;
        self.credit = self.credit.min(0.0) + earned.min(COPIES_PER_ARRIVAL_MAX);
    }

    /// The next bin to review, if that has been paid for, and the capacity of those before it.
    pub fn next_due(&mut self, packing: &Packing) -> Option<(BinKey, f64)> {
        if self.credit <= 0.0 {
            return None;
        }
        let after = |last| self.bins.range((Excluded(last), Unbounded)).next();
        self.last = self.last.and_then(after).copied().or_else(|| {
            self.capacity_passed = 0.0;
            self.bins.first().copied()
        });
        let (key, before) = (self.last?.1, self.capacity_passed);
        self.capacity_passed += packing.bin(key).capacity as f64;
        self.credit -= 1.0 + packing.bin(key).slots_used as f32;
        Some((key, before))
    }
}
