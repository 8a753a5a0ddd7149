//! The method for small items in classes: fill each bin's capacity and its class slots together.
//!
//! A cold class keeps to one copy, placed where its forecast load fits. A hot class is filler: it
//! goes to whichever of its copies has the most spare room, and takes the last slot of bins that
//! cold classes leave half empty.

use super::ledger::{HOT, Ledger, share, steps};
use super::reserve::Reserve;
use super::search::{AnyFit, Search};
use super::traffic::{Traffic, float};
use crate::model::Resources;
use crate::online::index::{BinIndex, CopyIndex, Entry, Query, Rank, Room, Summary, grown};
use crate::online::rule::Change;
use crate::online::{Bin, BinKey, ClassKey, CopyKey, Need, Packing, Policy, RuleSettings};

/// A class that has outgrown its copies is placed as a hot one from this forecast on.
const HOT_IF_OVERFLOWING: f32 = 0.22;
/// A hot class looks for another bin when its best copy has less spare room than this,
const CRAMPED: f32 = -0.02;
/// plus up to this much as its forecast grows.
const CRAMPED_IF_HOTTEST: f32 = 0.077;
/// A further copy must gain this much spare room,
const GAIN_MIN: f32 = 0.01;
/// plus up to this much as free slots run out.
const GAIN_IF_SLOTS_SCARCE: f32 = 0.084;
/// A bin with more spare room than this, and no hot class, keeps its last slot for one.
const KEPT_FOR_FILLER: f32 = 0.21;
/// What a hot class holds against a bin all of whose slots are free.
const FREE_SLOTS_PENALTY: f32 = 2.3;
/// A cold class prefers bins with this share of its forecast in spare room.
const COLD_HEADROOM: f32 = 0.2;
/// Added to the spare room, and
const COLD_SPARE_OFFSET: f32 = 0.46;
/// to the free slots, before one is divided by the other.
const COLD_SLOTS_OFFSET: f32 = -0.8;
/// How far supply may run ahead of need through bins that are opened by choice.
const AHEAD_MAX: f64 = 1.15;
/// Arrivals per departure from which the load counts as growing.
const GROWING: f64 = 1.1;

/// Room that fits the item now, and spare room for its class later.
#[derive(Clone, Copy, PartialEq)]
struct Offer<R> {
    room: R,
    spare: i32,
}

impl<R: Room> Room for Offer<R> {
    fn offered(bin: &Bin, size: u64) -> Self {
        Self { room: R::offered(bin, size), ..Self::EMPTY }
    }

    fn asked(size: u64, resources: [Option<&Resources>; 2]) -> Self {
        Self { room: R::asked(size, resources), ..Self::EMPTY }
    }
}

impl<R: Summary> Summary for Offer<R> {
    const EMPTY: Self = Self { room: R::EMPTY, spare: i32::MIN };

    fn merge(self, other: &Self) -> Self {
        Self { room: self.room.merge(&other.room), spare: self.spare.max(other.spare) }
    }

    fn may_cover(&self, asked: &Self) -> bool {
        self.spare >= asked.spare && self.room.may_cover(&asked.room)
    }
}

/// What the indexes have been told of a working bin.
#[derive(Clone, Copy, PartialEq)]
struct Listing<R> {
    offer: Offer<R>,
    order: u64,
    free_slots: u32,
    slots: u32,
    /// Its last slot is kept for a hot class.
    awaits_filler: bool,
}

/// The score of bins that await a filler, among the bins for a cold class.
const KEPT: u64 = 1 << 40;

/// Ranks by a number that may be negative, least first.
fn score(value: f32) -> u64 {
    ((value + 64.0) * 65536.0) as u64
}

impl<R: Room> Listing<R> {
    fn entry(&self, score: u64) -> Option<Entry<Offer<R>>> {
        (self.free_slots > 0)
            .then_some(Entry { rank: Rank { score, order: self.order }, room: self.offer })
    }

    /// The most spare room for the fewest free slots.
    fn for_hot_class(&self) -> Option<Entry<Offer<R>>> {
        self.entry(score(
            FREE_SLOTS_PENALTY * self.free_slots as f32 / self.slots.max(1) as f32
                - share(self.offer.spare),
        ))
    }

    /// The least spare room for each free slot, and last slots last.
    fn for_cold_class(&self) -> Option<Entry<Offer<R>>> {
        let spare = share(self.offer.spare);
        if self.awaits_filler {
            return self.entry(KEPT + score(spare));
        }
        self.entry(score(
            (spare + COLD_SPARE_OFFSET) / (self.free_slots as f32 + COLD_SLOTS_OFFSET),
        ))
    }
}

pub(super) struct Spread<R> {
    /// For an item that no working bin takes, or that has no class.
    pub any_fit: AnyFit<R>,
    pub ledger: Ledger,
    reserve: Reserve,
    listings: Vec<Option<Listing<R>>>,
    for_hot: BinIndex<Offer<R>>,
    for_cold: BinIndex<Offer<R>>,
    copies: CopyIndex<R>,
    /// No item has asked for more, so room beyond it is not listed.
    size_max: u64,
    scanning: bool,
}

impl<R: Room> Spread<R> {
    pub fn new(settings: &RuleSettings) -> Self {
        Self {
            any_fit: AnyFit::new(Policy::FirstFit, settings),
            ledger: Ledger::default(),
            reserve: Reserve::default(),
            listings: Vec::new(),
            for_hot: BinIndex::default(),
            for_cold: BinIndex::default(),
            copies: CopyIndex::default(),
            size_max: if settings.scanning { u64::MAX } else { 0 },
            scanning: settings.scanning,
        }
    }

    pub fn observe(&mut self, packing: &Packing, traffic: &Traffic, need: Need) {
        self.ledger.observe(packing, need);
        if let Some((bin, rests)) = self.reserve.adjust(packing, traffic) {
            self.list(bin, (!rests).then(|| self.listing(packing, traffic, bin)));
        }
    }

    pub fn choose(&mut self, packing: &Packing, traffic: &Traffic, need: Need) -> Option<BinKey> {
        if need.class == ClassKey::NONE {
            return self.any_fit.choose(packing, need, 0);
        }
        let demand = packing.class(need.class).demand.as_deref();
        let size_with_copy = need.size.saturating_add(demand.map_or(0, |demand| demand.size));
        if size_with_copy > self.size_max {
            self.widen(packing, size_with_copy);
        }
        let search = Search { packing, need, scanning: self.scanning };
        let anew =
            || R::asked(size_with_copy, [need.resources, demand.map(|demand| &demand.resources)]).meeting(need);
        let forecast = self.ledger.forecast(packing, traffic, need.class)
            + (need.size as f64 * traffic.per_bin) as f32;
        if let Some(bin) = self.best_copy(search) {
            let wanted = self.spare_worth_a_copy(packing, traffic, bin, forecast);
            let better = wanted
                .and_then(|spare| self.bin_for_hot_class(search, Offer { room: anew(), spare }));
            return better.or(Some(bin));
        }
        let has_copies = !packing.class(need.class).copies.is_empty();
        let bin = if forecast > if has_copies { HOT_IF_OVERFLOWING } else { HOT } {
            self.bin_for_hot_class(search, Offer { room: anew(), spare: i32::MIN })
        } else {
            let bin = self.bin_for_cold_class(search, anew(), forecast);
            let is_kept = bin
                .and_then(|bin| self.listings[bin.0 as usize])
                .is_some_and(|one| one.awaits_filler);
            if is_kept && self.will_need_a_bin(packing, traffic) {
                return None;
            }
            bin
        };
        bin.or_else(|| self.any_fit.choose(packing, need, 0))
    }

    fn best_copy(&mut self, search: Search) -> Option<BinKey> {
        let query = Query::any_score(R::asked(search.need.size, [search.need.resources, None]).meeting(search.need));
        search.copies(&mut self.copies, &query, |copy: CopyKey, bin: BinKey| {
            let listing = self.listings.get(bin.0 as usize)?.as_ref()?;
            let score = (1 << 16) - listing.offer.spare - self.ledger.bonus(copy);
            Some(Entry {
                rank: Rank { score: score as u64, order: listing.order },
                room: listing.offer.room,
            })
        })
    }

    /// If a hot class's best copy is cramped, the spare room that would justify another. The
    /// hottest classes give way first, and the scarcer slots are, the more a new copy must gain.
    fn spare_worth_a_copy(
        &self,
        packing: &Packing,
        traffic: &Traffic,
        bin: BinKey,
        forecast: f32,
    ) -> Option<i32> {
        let spare = share(self.listings[bin.0 as usize]?.offer.spare);
        if forecast <= HOT || spare >= CRAMPED + CRAMPED_IF_HOTTEST * forecast / (forecast + 3.0) {
            return None;
        }
        let free_slots = traffic.open.slots.saturating_sub(packing.totals().slots_used);
        let free_per_bin = free_slots as f32 / traffic.open.bins.max(1) as f32;
        Some(steps(spare + GAIN_MIN + GAIN_IF_SLOTS_SCARCE / (1.0 + 3.5 * free_per_bin)) + 1)
    }

    fn bin_for_hot_class(&mut self, search: Search, offer: Offer<R>) -> Option<BinKey> {
        let entry = |bin: BinKey| self.listings[bin.0 as usize]?.for_hot_class();
        search.bins(&mut self.for_hot, &Query::any_score(offer), entry)
    }

    fn bin_for_cold_class(&mut self, search: Search, room: R, forecast: f32) -> Option<BinKey> {
        let entry = |bin: BinKey| self.listings[bin.0 as usize]?.for_cold_class();
        let wishes = [(steps(COLD_HEADROOM * forecast), KEPT - 1), (i32::MIN, u64::MAX)];
        wishes.into_iter().find_map(|(spare, score_max)| {
            let query = Query { score_min: 0, score_max, room: Offer { room, spare } };
            search.bins(&mut self.for_cold, &query, entry)
        })
    }

    /// Whether the growing load will call for another bin anyway, and few slots are free.
    fn will_need_a_bin(&self, packing: &Packing, traffic: &Traffic) -> bool {
        let (open, totals) = (&traffic.open, packing.totals());
        let margin = if traffic.growth > GROWING { AHEAD_MAX } else { 1.0 };
        self.reserve.is_empty()
            && open.capacity() < float(totals.load) * traffic.growth * margin
            && (open.slots as f64) < totals.slots_used as f64 * AHEAD_MAX
    }
}

/// Upkeep.
impl<R: Room> Spread<R> {
    /// A bin has begun or ceased to accept items.
    pub fn relist(&mut self, packing: &Packing, traffic: &Traffic, key: BinKey) {
        self.any_fit.relist(packing, key);
        self.reserve.relist(packing, key);
        let bin = packing.bin(key);
        if bin.accepting {
            bin.copies.iter().for_each(|&copy| _ = self.ledger.note_copy(packing, traffic, copy));
        }
        self.list(key, bin.accepting.then(|| self.listing(packing, traffic, key)));
    }

    pub fn changed(
        &mut self,
        packing: &Packing,
        traffic: &Traffic,
        change: Change,
        is_addition: bool,
    ) {
        self.any_fit.changed(packing, change, is_addition);
        self.copies.changed(packing, change, is_addition);
        if change.whole_copy && !is_addition {
            self.ledger.forget_copy(change.copy, change.bin);
        } else if self.ledger.note_copy(packing, traffic, change.copy) {
            self.copies.touch(change.bin);
        }
        if grown(&mut self.listings, change.bin.0).is_some() {
            self.list(change.bin, Some(self.listing(packing, traffic, change.bin)));
        }
    }

    fn listing(&self, packing: &Packing, traffic: &Traffic, key: BinKey) -> Listing<R> {
        let bin = packing.bin(key);
        let spare = self.ledger.spare(traffic, key, bin);
        let free_slots = bin.slots.saturating_sub(bin.slots_used);
        Listing {
            offer: Offer { room: R::offered(bin, bin.room().min(self.size_max)), spare },
            order: bin.order,
            free_slots,
            slots: bin.slots,
            awaits_filler: free_slots == 1
                && share(spare) > KEPT_FOR_FILLER
                && !self.ledger.has_hot_copy(key),
        }
    }

    fn list(&mut self, bin: BinKey, new: Option<Listing<R>>) {
        let old = std::mem::replace(grown(&mut self.listings, bin.0), new);
        if old.map(|one| one.offer) != new.map(|one| one.offer) {
            self.copies.touch(bin);
        }
        if old != new && [old, new].iter().flatten().any(|one| one.free_slots > 0) {
            self.for_hot.touch(bin);
            self.for_cold.touch(bin);
        }
    }

    /// Lists more of each bin's room, for an item larger than any before. No rank changes.
    #[cold]
    fn widen(&mut self, packing: &Packing, size: u64) {
        self.size_max = size.checked_next_power_of_two().unwrap_or(u64::MAX);
        for (key, bin) in packing.accepting_bins() {
            if let Some(mut listing) = self.listings[key.0 as usize] {
                listing.offer.room = R::offered(bin, bin.room().min(self.size_max));
                self.list(key, Some(listing));
            }
        }
    }
}
