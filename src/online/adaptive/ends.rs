//! When each copy and each bin would empty if it were given nothing more.

use super::clock::Clock;
use super::habits::Expected;
use super::weights::{Knob, Weights};
use crate::online::index::grown;
use crate::online::{BinKey, CopyKey, Packing};

#[derive(Clone, Copy, Default)]
struct CopyEnd {
    /// The sum of the times at which its items arrived.
    starts: f64,
    /// When its last item will have had a long stay.
    latest: f64,
    /// The longest mean stay that was expected of one of its items.
    mean_stay: f32,
    items: u32,
}

#[derive(Default)]
pub(super) struct Ends {
    copies: Vec<CopyEnd>,
    bins: Vec<f64>,
}

impl Ends {
    pub fn entered(
        &mut self,
        (bin, copy): (BinKey, CopyKey),
        age_seconds: f64,
        stay: Expected,
        clock: &Clock,
        weights: &Weights,
    ) {
        let own = grown(&mut self.copies, copy.0);
        own.items += 1;
        own.starts += clock.elapsed() - age_seconds;
        let end = clock.now() - age_seconds + f64::from(stay.long);
        if end >= own.latest || own.items == 1 {
            (own.latest, own.mean_stay) = (end, stay.mean);
        }
        let end = clock.now() + f64::from(self.of_copy(copy, clock, weights));
        let own = grown(&mut self.bins, bin.0);
        *own = own.max(end);
    }

    pub fn left(&mut self, copy: CopyKey, age_seconds: f64, clock: &Clock) {
        let own = grown(&mut self.copies, copy.0);
        own.items = own.items.saturating_sub(1);
        own.starts -= clock.elapsed() - age_seconds;
    }

    pub fn prefetch(&self, copy: CopyKey) {
        std::hint::black_box(self.copies.get(copy.0 as usize).copied());
    }

    pub fn copy_ended(&mut self, copy: CopyKey) {
        *grown(&mut self.copies, copy.0) = CopyEnd::default();
    }

    /// The seconds that a copy has left.
    ///
    /// Where stays vary widely, the last of many items leaves later than the last of few, and old
    /// items stay longer than young ones. Items that have outstayed their class are long-lived.
    pub fn of_copy(&self, copy: CopyKey, clock: &Clock, weights: &Weights) -> f32 {
        let Some(own) = self.copies.get(copy.0 as usize).filter(|own| own.items > 0) else {
            return 0.0;
        };
        let items = own.items as f32;
        let age = (clock.elapsed() - own.starts / f64::from(items)).max(0.0) as f32;
        let at_most = (own.latest - clock.now()) as f32;
        let each = 3.0 * weights.knob(Knob::RemainingPerStay) * own.mean_stay
            + 3.0 * weights.knob(Knob::RemainingPerAge) * age;
        let overdue = weights.knob(Knob::RemainingIfOverdue) * -at_most;
        (each * items.sqrt().sqrt()).min(at_most).max(overdue)
    }

    /// The seconds that a bin has left, as of its last review or a later arrival.
    pub fn of_bin(&self, bin: BinKey, clock: &Clock) -> f32 {
        self.bins.get(bin.0 as usize).map_or(0.0, |end| (end - clock.now()).max(0.0) as f32)
    }

    /// Works a bin's end out anew, since items have left it and the rest have aged.
    pub fn review(&mut self, packing: &Packing, bin: BinKey, clock: &Clock, weights: &Weights) {
        let copies = packing.bin(bin).copies.iter();
        let left = copies.map(|&copy| self.of_copy(copy, clock, weights)).fold(0.0, f32::max);
        *grown(&mut self.bins, bin.0) = clock.now() + f64::from(left);
    }
}
