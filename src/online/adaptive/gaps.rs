//! The method for items that stay, when only capacity binds: leave gaps that will be filled.
//!
//! Each gap (the room left in a bin) has a price: the waste if it is never filled, times the chance
//! of that, which rises with the number of such gaps and falls with the number of items seen that
//! would fill one. An item goes where the sum of prices rises least, which may be a new bin. Sum of
//! Squares (Csirik et al.) is the special case in which a price is the number of equal gaps.

use super::scale::{Supply, float};
use super::shadow::ShadowFirstFit;
use crate::online::fit::Fit;
use crate::online::index::{Room, grown};
use crate::online::rule::Change;
use crate::online::{BinKey, Need, Packing, Policy, RuleSettings};

/// In a young pool, a gap under this share of a bin is hardly waste.
const TOLERANCE: f32 = 0.041;
/// The number of items seen at which that tolerance has halved.
const TOLERANCE_HALVED_AT: f32 = 990.0;
/// The waste of a larger gap is a half, plus this times its share of a bin.
const WASTE_PER_BIN: f32 = 0.6;
/// Items fill a gap closely if they leave less than this share of a bin.
const CLOSE_FIT: f32 = 0.087;
/// The demand for a gap that comes of any item fitting it, after 100 items.
const DEMAND_OF_ANY_FIT: f32 = 1.8;
/// The demand that comes of one item filling it closely,
const DEMAND_OF_CLOSE_FIT: f32 = 0.22;
/// and relative to that, of two filling it closely
const PAIR_CLOSE_FIT: f32 = 3.3;
/// or fitting it at all.
const PAIR_ANY_FIT: f32 = 0.5;
/// After 100 items, gaps within this share of a bin of each other compete for items.
const REACH: f32 = 0.031;
/// What such a gap counts for as a rival if it is the larger,
const RIVAL_LARGER: f32 = 0.36;
/// and if it is the smaller.
const RIVAL_SMALLER: f32 = 0.16;
/// What a gap counts for as its own rival, so that the first is not free.
const RIVAL_SELF: f32 = 0.34;
/// The price of a new bin, besides that of its gap,
const OPENING: f32 = 0.1;
/// and what is added for usable room as large as the load.
const OPENING_PER_USABLE: f32 = 0.05;
/// No bin is opened by choice beyond first fit's count, plus one, plus this share.
const LAG_MAX: f32 = 0.004;

/// Sizes and gaps are rounded down to at most this many levels. A level's number fits a byte.
const LEVELS_MAX: u64 = 256;
/// The histogram is halved when it holds this many items, so that it follows a change.
const MEMORY_ITEMS: f32 = 8192.0;
/// Gaps compete for items with those at most this many levels away.
const REACH_MAX: f32 = 6.0;
/// How many levels are tried whose bins turn out not to take the item.
const ATTEMPTS_MAX: usize = 3;
/// Above every real price.
const NEVER: f32 = 1e6;

#[derive(Clone, Copy, Default)]
struct Level {
    /// Accepting bins with this gap.
    bins: u32,
    /// Items seen of this size.
    items: f32,
    /// What it costs if such a gap is never filled.
    waste: f32,
    /// How many such gaps can expect to be filled.
    demand: f32,
}

pub(super) struct Gaps<R> {
    pub best_fit: Fit<R>,
    shadow: ShadowFirstFit,
    capacity: u64,
    level_width: u64,
    levels: Vec<Level>,
    /// By level: the price of one more gap, and that of the last one there is.
    making: Vec<f32>,
    keeping: Vec<f32>,
    /// By bin.
    level_of: Vec<Option<u8>>,
    items_seen: f32,
    reprice_at: f32,
    /// In levels.
    reach: f32,
    /// The room in gaps that at least half of the items fit, in levels, from `usable_from` up.
    usable: u64,
    usable_from: usize,
}

impl<R: Room> Gaps<R> {
    pub fn new(packing: &Packing, settings: &RuleSettings) -> Self {
        let capacity = settings.largest.capacity;
        let level_width = capacity / LEVELS_MAX + 1;
        let count = (capacity / level_width) as usize + 1;
        Self {
            best_fit: Fit::new(&RuleSettings { policy: Policy::BestFit, ..*settings }),
            shadow: ShadowFirstFit::new(packing, capacity),
            capacity,
            level_width,
            levels: vec![Level::default(); count],
            making: vec![0.0; count],
            keeping: vec![-NEVER; count],
            level_of: Vec::new(),
            items_seen: 0.0,
            reprice_at: 0.0,
            reach: 0.0,
            usable: 0,
            usable_from: 0,
        }
    }

    fn level(&self, amount: u64) -> usize {
        (amount.min(self.capacity) / self.level_width) as usize
    }

    pub fn observe(&mut self, size: u64) {
        self.shadow.place(size);
        let level = self.level(size);
        self.levels[level].items += 1.0;
        self.items_seen += 1.0;
        if self.items_seen >= MEMORY_ITEMS {
            self.levels.iter_mut().for_each(|level| level.items /= 2.0);
            self.items_seen /= 2.0;
            self.reprice_at = 0.0;
        }
        if self.items_seen >= self.reprice_at {
            self.reprice_at = self.items_seen * 1.15;
            self.learn();
        }
    }

    pub fn choose(&mut self, packing: &Packing, open: &Supply, need: Need) -> Option<BinKey> {
        let size = self.level(need.size);
        let opening = self.price_of_opening(packing, open, need.size);
        let mut from = size;
        for _ in 0..if size > 0 { ATTEMPTS_MAX } else { 0 } {
            let Some((price, level)) = self.cheapest(size, from) else { break };
            if opening < price {
                return None;
            }
            // Rounding or another limit may keep the item out of every bin of the level.
            let Some(bin) =
                self.best_fit.choose_with_room(packing, need, level as u64 * self.level_width)
            else {
                break;
            };
            from = self.level(packing.bin(bin).room());
            if from == level {
                return Some(bin);
            }
        }
        self.best_fit.choose_with_room(packing, need, 0)
    }

    /// The level, `from` or above, at which an item raises the sum of prices least.
    fn cheapest(&self, size: usize, from: usize) -> Option<(f32, usize)> {
        // Positive floats sort as their bits do. The level rides in the lowest, so that one pass of
        // vector instructions finds both.
        const OFFSET: f32 = 8.0;
        let pairs = self.making[from - size..].iter().zip(&self.keeping[from..]).zip(from as i32..);
        let keys = pairs.map(|((making, keeping), level)| {
            (making - keeping + OFFSET).to_bits() as i32 & !0xff | level
        });
        let key = keys.min()?;
        let price = f32::from_bits(key as u32) - OFFSET;
        (price < NEVER / 2.0).then_some((price, (key & 0xff) as usize))
    }

    /// A new bin is dearer while the pool is young or has much usable room.
    fn price_of_opening(&self, packing: &Packing, open: &Supply, size: u64) -> f32 {
        let load = float(packing.totals().load) + size as f64;
        let allowed = self.shadow.bins() + (1.0 + LAG_MAX * self.shadow.bins() as f32) as u64;
        if open.bins >= allowed || !open.is_all_of_capacity(self.capacity) {
            return NEVER;
        }
        let usable = self.usable as f64 * self.level_width as f64 + self.capacity as f64;
        self.making[self.level(self.capacity.saturating_sub(size))]
            + OPENING
            + OPENING_PER_USABLE * (usable / load) as f32
    }

    /// Works out each level's waste and demand from the sizes seen.
    fn learn(&mut self) {
        let (seen, top) = (self.items_seen, (self.levels.len() - 1).max(1) as f32);
        let running = self.levels.iter().scan(0.0, |sum, level| {
            *sum += level.items / seen;
            Some(*sum)
        });
        // The chances that one item, and that two together, fit each gap.
        let one: Vec<f32> = running.collect();
        let mut two = vec![0.0; one.len()];
        for (size, level) in self.levels.iter().enumerate().filter(|(_, level)| level.items > 0.0) {
            let chance = level.items / seen;
            two[size..].iter_mut().zip(&one).for_each(|(two, one)| *two += chance * one);
        }
        // The longer the stream has run, the longer it is likely to go on: gaps can wait longer for
        // a close fit, and less waste passes for none.
        let age = (seen / 100.0).sqrt();
        let tolerance = TOLERANCE / (1.0 + (seen / TOLERANCE_HALVED_AT).powi(2));
        self.reach = (REACH * top / age).min(REACH_MAX);
        let close = ((CLOSE_FIT * top).round() as usize).max(1);
        for (gap, level) in self.levels.iter_mut().enumerate().skip(1) {
            let near =
                |fits: &[f32]| (fits[gap] - fits[gap.saturating_sub(close)]) * top / close as f32;
            let filling = near(&one) + PAIR_CLOSE_FIT * near(&two) + PAIR_ANY_FIT * two[gap];
            level.demand = DEMAND_OF_ANY_FIT * one[gap].sqrt().sqrt() / age
                + DEMAND_OF_CLOSE_FIT * age * age.sqrt() * filling;
            let share = gap as f32 / top;
            level.waste = 0.5 * share * share / (share * share + tolerance * tolerance)
                + WASTE_PER_BIN * share;
        }
        self.usable_from = one.partition_point(|&fits| fits < 0.5);
        let usable = self.levels.iter().zip(0..).skip(self.usable_from);
        self.usable = usable.map(|(level, gap)| u64::from(level.bins) * gap).sum();
        (0..self.levels.len()).for_each(|gap| self.price(gap));
    }

    fn price(&mut self, gap: usize) {
        let Level { bins, waste, demand, .. } = self.levels[gap];
        let bins_at = |gap: usize| {
            self.levels.get(gap).filter(|_| gap > 0).map_or(0.0, |level| level.bins as f32)
        };
        let mut rivals = bins as f32 + RIVAL_SELF;
        for distance in 1..=self.reach as usize + 1 {
            let weight = (self.reach + 1.0 - distance as f32).min(1.0);
            rivals += weight
                * (RIVAL_LARGER * bins_at(gap + distance)
                    + RIVAL_SMALLER * bins_at(gap.saturating_sub(distance)));
        }
        let price = |rivals: f32| waste * rivals / (rivals + demand);
        self.making[gap] = price(rivals);
        self.keeping[gap] = if bins > 0 { price(rivals - 1.0) } else { -NEVER };
    }

    pub fn relist(&mut self, packing: &Packing, bin: BinKey) {
        self.best_fit.relist(packing, bin);
        self.recount(packing, bin);
    }

    pub fn changed(&mut self, packing: &Packing, change: Change, is_addition: bool) {
        self.best_fit.changed(packing, change, is_addition);
        self.recount(packing, change.bin);
    }

    fn recount(&mut self, packing: &Packing, key: BinKey) {
        let bin = packing.bin(key);
        let new = bin.accepting.then(|| self.level(bin.room()) as u8);
        let old = std::mem::replace(grown(&mut self.level_of, key.0), new);
        for (gap, more) in [(old, -1), (new, 1)] {
            let Some(gap) = gap.filter(|_| old != new).map(usize::from) else { continue };
            self.levels[gap].bins = self.levels[gap].bins.wrapping_add_signed(more);
            if gap >= self.usable_from {
                self.usable = self.usable.wrapping_add_signed(gap as i64 * i64::from(more));
            }
            let reach = self.reach as usize + 1;
            (gap.saturating_sub(reach)..self.levels.len().min(gap + reach + 1))
                .for_each(|gap| self.price(gap));
        }
    }
}
