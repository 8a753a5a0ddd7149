//! The forecasts behind [`Spread`](super::Spread): of each class's load, and each bin's spare room.

use super::traffic::{Traffic, float};
use crate::online::index::grown;
use crate::online::{Bin, BinKey, ClassKey, CopyKey, Need, Packing};

/// Spare room is counted in steps of one over this share of a bin.
const STEPS_PER_BIN: f32 = 64.0;
/// The weight of a class's pace in its forecast. Its live load has the rest.
const PACE_WEIGHT: f64 = 0.67;
/// A class whose forecast load is over this many bins is hot.
pub(super) const HOT: f32 = 0.43;
/// A cold copy's bonus for each bin of its load. It is high, so that second copies die out.
const COLD_BONUS: f32 = 0.3;
/// The same for a hot copy, which mostly follows spare room.
const HOT_BONUS: f32 = 0.03;
/// A hot copy with less load than this is left to die out,
const REMNANT: f32 = 0.022;
/// unless its bin has up to this much more spare room than the others.
const REMNANT_PENALTY: f32 = 0.034;
/// The forecast at which half of a class's load counts as free to go to other bins.
const MOBILE: f32 = 0.93;
/// The part of the settled load's forecast growth that is set aside.
const GROWTH_SET_ASIDE: f32 = 0.16;
/// The standard deviations of the settled load that are set aside.
const DEVIATIONS_SET_ASIDE: f32 = 0.22;
/// What is set aside in a bin all of whose slots are free.
const SET_ASIDE_FOR_SLOTS: f32 = 0.08;

/// A class's pace of arrivals is averaged over about this share of the live items.
const PACE_WINDOW_SHARE: f64 = 0.6;

/// Rounds a share of a bin to steps, so that most events change no rank.
pub(super) fn steps(share: f32) -> i32 {
    ((share.clamp(-4.0, 4.0) + 4.0) * STEPS_PER_BIN) as i32 - 4 * STEPS_PER_BIN as i32
}

pub(super) fn share(steps: i32) -> f32 {
    (steps as f32 + 0.5) / STEPS_PER_BIN
}

#[derive(Clone, Copy, Default)]
struct Pace {
    /// The sizes that have arrived, the older ones counting less.
    sizes: f32,
    at: f64,
}

/// A copy as of its last change.
#[derive(Clone, Copy, Default)]
struct CopyNote {
    /// The part of its load that cannot go elsewhere, in bins.
    settled: f32,
    /// How many steps of spare room it is worth to add to this copy.
    bonus: i16,
    is_hot: bool,
}

#[derive(Clone, Copy, Default)]
struct BinNote {
    settled: f64,
    hot_copies: u32,
}

#[derive(Default)]
pub(super) struct Ledger {
    paces: Vec<Pace>,
    all: Pace,
    copies: Vec<CopyNote>,
    bins: Vec<BinNote>,
}

impl Ledger {
    pub fn observe(&mut self, packing: &Packing, need: Need) {
        let tick = 1.0 / (packing.totals().items as f64 * PACE_WINDOW_SHARE + 20.0);
        let now = self.all.at + tick;
        for pace in [&mut self.all, grown(&mut self.paces, need.class.0)] {
            *pace = Pace {
                sizes: pace.sizes / (1.0 + (now - pace.at) as f32) + need.size as f32,
                at: now,
            };
        }
    }

    pub fn forget_class(&mut self, class: ClassKey) {
        *grown(&mut self.paces, class.0) = Pace::default();
    }

    /// The load that a class is heading for, in bins. Its pace shows a premiere before its load does.
    pub fn forecast(&self, packing: &Packing, traffic: &Traffic, class: ClassKey) -> f32 {
        let pace = self.paces.get(class.0 as usize).copied().unwrap_or_default();
        let faded = (1.0 + (self.all.at - pace.at)) * f64::from(self.all.sizes).max(1.0);
        let by_pace = f64::from(pace.sizes) / faded * float(packing.totals().load);
        let load = (1.0 - PACE_WEIGHT) * float(packing.class(class).load) + PACE_WEIGHT * by_pace;
        (load * traffic.growth * traffic.per_bin) as f32
    }

    /// Notes a copy's present load, and says whether its bonus changed.
    pub fn note_copy(&mut self, packing: &Packing, traffic: &Traffic, key: CopyKey) -> bool {
        let copy = packing.copy(key);
        let forecast = self.forecast(packing, traffic, copy.class);
        let load = (copy.load as f64 * traffic.per_bin) as f32;
        let is_hot = forecast > HOT;
        let bonus = if is_hot {
            load * HOT_BONUS + REMNANT_PENALTY * (load / REMNANT).min(1.0)
        } else {
            load * COLD_BONUS
        };
        let mobility = forecast / MOBILE;
        let note = CopyNote {
            settled: load / (1.0 + mobility * mobility),
            bonus: steps(bonus) as i16,
            is_hot,
        };
        self.replace(key, copy.bin, note).bonus != note.bonus
    }

    pub fn forget_copy(&mut self, key: CopyKey, bin: BinKey) {
        self.replace(key, bin, CopyNote::default());
    }

    fn replace(&mut self, key: CopyKey, bin: BinKey, new: CopyNote) -> CopyNote {
        let old = std::mem::replace(grown(&mut self.copies, key.0), new);
        let bin = grown(&mut self.bins, bin.0);
        bin.settled += f64::from(new.settled) - f64::from(old.settled);
        bin.hot_copies = bin.hot_copies + u32::from(new.is_hot) - u32::from(old.is_hot);
        old
    }

    pub fn bonus(&self, copy: CopyKey) -> i32 {
        self.copies[copy.0 as usize].bonus.into()
    }

    pub fn has_hot_copy(&self, bin: BinKey) -> bool {
        self.bins.get(bin.0 as usize).is_some_and(|note| note.hot_copies > 0)
    }

    /// A bin's room, less what its settled load and its free slots are likely to need, in steps.
    pub fn spare(&self, traffic: &Traffic, key: BinKey, bin: &Bin) -> i32 {
        let settled =
            self.bins.get(key.0 as usize).map_or(0.0, |note| note.settled.max(0.0)) as f32;
        let growth = settled * (traffic.growth as f32 - 1.0) * GROWTH_SET_ASIDE;
        let swing = DEVIATIONS_SET_ASIDE * (settled * traffic.mean_size as f32).sqrt();
        let free_slots = 1.0 - bin.slots_used as f32 / bin.slots.max(1) as f32;
        steps(
            (bin.room() as f64 * traffic.per_bin) as f32
                - growth
                - swing
                - SET_ASIDE_FOR_SLOTS * free_slots,
        )
    }
}
