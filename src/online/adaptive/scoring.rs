//! Places by the score: keeps each bin's terms up to date, and scores a shortlist for each item.

use super::roster::Roster;
use super::score::{self, Arrival, BinTerms, Standing, Tenants};
use super::shortlist::{Order, Ranks, Shortlist, steps};
use super::traffic::Traffic;
use super::weights::Knob;
use crate::online::index::{Room, grown};
use crate::online::rule::Change;
use crate::online::{BinKey, ClassKey, CopyKey, Need, Packing, RuleSettings};

/// A class counts as cold, and as hot, in the search for bins if it is at least this much so.
const HEAT_MIN: f32 = 0.15;

/// A bin's terms are worked out anew when its load has changed by this share of a bin,
const DRIFT_MAX: f32 = 0.014;
/// and a copy's when its items have changed by one in this many.
const ITEMS_PER_DRIFT: u32 = 5;

#[derive(Clone, Copy, Default)]
struct CopyNote {
    /// Its part in its bin's tenants, when it had this many items.
    part: Tenants,
    items: u32,
}

impl CopyNote {
    fn is_stale(&self, items: u32) -> bool {
        self.items.abs_diff(items) > self.items / ITEMS_PER_DRIFT
    }
}

#[derive(Clone, Copy, Default)]
struct BinNote {
    standing: Standing,
    tenants: Tenants,
    terms: BinTerms,
    /// Its load when the terms were worked out.
    load: u64,
    /// When it will empty, in whole seconds, as of its last review.
    end: u32,
    /// Its part in [`Scoring::needed`].
    needed: Needed,
}

/// Bins and their free shelf, each counted as far as the bin is needed.
#[derive(Clone, Copy, Default)]
struct Needed {
    bins: f64,
    shelf: f64,
}

/// The best place so far. A tie goes to the bin that was opened first.
#[derive(Default)]
struct Best(Option<(f32, u64, BinKey)>);

impl Best {
    fn offer(&mut self, packing: &Packing, bin: BinKey, score: f32) {
        let order = packing.bin(bin).order;
        if self.0.is_none_or(|(least, first, _)| (score, order) < (least, first)) {
            self.0 = Some((score, order, bin));
        }
    }

    fn is_below(&self, score: f32) -> bool {
        self.0.is_some_and(|(least, ..)| least < score)
    }
}

pub(super) struct Scoring<R> {
    roster: Roster,
    shortlist: Shortlist<R>,
    bins: Vec<BinNote>,
    copies: Vec<CopyNote>,
    needed: Needed,
}

impl<R: Room> Scoring<R> {
    pub fn new(#[cfg_attr(not(test), expect(unused_variables))] settings: &RuleSettings) -> Self {
        let (roster, bins, copies, needed) = Default::default();
        Self {
            roster,
            shortlist: Shortlist::new(
                #[cfg(test)]
                settings.scanning,
            ),
            bins,
            copies,
            needed,
        }
    }

    /// The bin of the lowest score, or `None` if the item fits none or a new bin scores lower.
    pub fn choose(
        &mut self,
        packing: &Packing,
        traffic: &Traffic,
        need: Need,
        may_open: bool,
    ) -> Option<BinKey> {
        self.shortlist.prepare(packing, need);
        let free_slots = (self.needed.shelf / self.needed.bins.max(1.0)).max(0.0) as f32
            / traffic.scale.mean_copy();
        let arrival = Arrival::new(packing, traffic, need, 1.0 / (1.0 + 2.0 * free_slots));
        let mut best = Best::default();
        let note = |bin: BinKey| &self.bins[bin.0 as usize];
        if need.class == ClassKey::NONE {
            for bin in self.shortlist.bins(packing, need, Order::Alone, 0) {
                best.offer(packing, bin, arrival.alone(bin, &note(bin).terms, note(bin).standing));
            }
            return best.0.map(|(.., bin)| bin);
        }
        for copy in self.shortlist.copies(packing, need) {
            let bin = packing.copy(copy).bin;
            best.offer(packing, bin, arrival.beside(copy, &note(bin).terms, note(bin).standing));
        }
        if best.is_below(arrival.content()) {
            return best.0.map(|(.., bin)| bin);
        }
        let end = traffic.clock.now() + f64::from(arrival.stay.long);
        let orders = [
            (arrival.heat < 1.0 - HEAT_MIN).then_some((Order::Cold, 0)),
            (arrival.heat > HEAT_MIN).then_some((Order::Hot, 0)),
            (traffic.clock.is_running()).then_some((Order::End, end as u32)),
            arrival.is_sized.then_some((Order::Shelf, 0)),
        ];
        for (order, rank_min) in orders.into_iter().flatten() {
            for bin in self.shortlist.bins(packing, need, order, rank_min) {
                let BinNote { terms, standing, .. } = note(bin);
                let score = match packing.find_copy(bin, need.class) {
                    Some(copy) => arrival.beside(copy, terms, *standing),
                    None => arrival.anew(bin, terms, *standing),
                };
                best.offer(packing, bin, score);
            }
        }
        let opens = may_open && arrival.opening().is_some_and(|score| !best.is_below(score));
        best.0.filter(|_| !opens).map(|(.., bin)| bin)
    }

    pub fn prefetch(&self, copy: CopyKey) {
        std::hint::black_box(self.copies.get(copy.0 as usize).copied());
    }

    /// Reviews the bins that this arrival pays for.
    pub fn arrived(&mut self, packing: &Packing, traffic: &mut Traffic) {
        self.roster.arrived(packing);
        while let Some((bin, capacity_before)) = self.roster.next_due(packing) {
            traffic.ends.review(packing, bin, &traffic.clock, &traffic.outlook.weights);
            self.stand(packing, traffic, bin, traffic.scale.load(capacity_before as f32, 0.0));
        }
    }

    /// A bin has begun or ceased to accept items. Until its review it counts as the last.
    pub fn relist(&mut self, packing: &Packing, traffic: &Traffic, key: BinKey) {
        self.roster.relist(packing, key);
        for &copy in &packing.bin(key).copies {
            self.note_copy(packing, traffic, copy);
        }
        self.stand(packing, traffic, key, traffic.scale.open().bins.saturating_sub(1) as f32);
    }

    pub fn changed(
        &mut self,
        packing: &Packing,
        traffic: &Traffic,
        change: Change,
        is_addition: bool,
    ) {
        self.shortlist.copy_changed(packing, change, is_addition);
        let (bin, copy) = (packing.bin(change.bin), packing.copy(change.copy));
        if change.whole_copy && !is_addition {
            self.replace_copy(change.copy, change.bin, CopyNote::default());
        } else if change.whole_copy || grown(&mut self.copies, change.copy.0).is_stale(copy.items) {
            self.note_copy(packing, traffic, change.copy);
        }
        let listed = grown(&mut self.bins, change.bin.0).load;
        let drift = traffic.scale.size(bin.load.abs_diff(listed));
        if change.whole_copy || drift > DRIFT_MAX || bin.resources.is_some() {
            self.list(packing, traffic, change.bin);
        } else {
            self.shortlist.list_room(packing, change.bin);
        }
    }

    fn note_copy(&mut self, packing: &Packing, traffic: &Traffic, key: CopyKey) {
        let (copy, Traffic { scale, outlook, .. }) = (packing.copy(key), traffic);
        let bulk = scale.bulk(packing, copy.class).max(1e-3);
        let forecast = traffic.class_forecast(packing, copy.class) / bulk;
        let mobility = forecast / (outlook.weights.knob(Knob::MobileFrom) + 0.01);
        let settled = scale.load(copy.load as f32, copy.items as f32) / (1.0 + mobility * mobility);
        let heat = score::heat(forecast, packing.class(copy.class).copies.len(), outlook);
        self.replace_copy(
            key,
            copy.bin,
            CopyNote { part: Tenants { settled, heat }, items: copy.items },
        );
        self.shortlist.rank_copy(key, copy.bin, steps(score::of_copy(traffic, copy, heat)));
    }

    fn replace_copy(&mut self, copy: CopyKey, bin: BinKey, new: CopyNote) {
        let old = std::mem::replace(grown(&mut self.copies, copy.0), new);
        let tenants = &mut grown(&mut self.bins, bin.0).tenants;
        tenants.settled += new.part.settled - old.part.settled;
        tenants.heat += new.part.heat - old.part.heat;
    }

    fn stand(&mut self, packing: &Packing, traffic: &Traffic, bin: BinKey, position: f32) {
        let remaining = traffic.ends.of_bin(bin, &traffic.clock);
        let note = grown(&mut self.bins, bin.0);
        note.standing = Standing::new(traffic, position, remaining);
        note.end = (traffic.clock.now() + f64::from(remaining)) as u32;
        self.list(packing, traffic, bin);
    }

    fn list(&mut self, packing: &Packing, traffic: &Traffic, key: BinKey) {
        let (bin, note) = (packing.bin(key), grown(&mut self.bins, key.0));
        note.load = bin.load;
        note.terms = BinTerms::new(traffic, bin, note.standing, note.tenants);
        let share = if bin.accepting { 1.0 - f64::from(note.standing.surplus) } else { 0.0 };
        let new = Needed { bins: share, shelf: share * f64::from(note.terms.shelf) };
        let old = std::mem::replace(&mut note.needed, new);
        self.needed.bins += new.bins - old.bins;
        self.needed.shelf += new.shelf - old.shelf;
        let (BinTerms { beside, anew, .. }, typical) = (note.terms, note.standing.typical);
        let [alone, cold, hot, copies] =
            [beside.cold, anew.cold, anew.hot, beside.hot].map(|terms| steps(terms + typical));
        let ranks =
            Ranks { bins: [alone, cold, hot, note.end, steps(4.0 * note.terms.shelf)], copies };
        self.shortlist.list(packing, key, bin.accepting.then_some(ranks));
    }
}
