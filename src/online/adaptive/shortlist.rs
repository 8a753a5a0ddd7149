//! The indexes from which a decision takes the few places that it scores in full.

use smallvec::SmallVec;

use crate::online::index::{BinIndex, CopyIndex, Entry, Query, Rank, Room, grown};
use crate::online::rule::Change;
use crate::online::{BinKey, CopyKey, Need, Packing};

/// How many places are taken from each index.
const LENGTH: usize = 3;
/// Scores are rounded to steps of one over this, so that most events change no rank.
const STEPS_PER_UNIT: f32 = 16.0;

/// A score in steps. The least is 0.
pub(super) fn steps(score: f32) -> u32 {
    ((score.clamp(-1000.0, 1000.0) + 1000.0) * STEPS_PER_UNIT) as u32
}

/// An order of the bins.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Order {
    /// All bins, for an item that has no class.
    Alone,
    /// The bins with a free slot: for a cold class, for a hot one, and by when they will empty.
    Cold,
    Hot,
    End,
    /// The same, those with the least shelf first, for a class that has a size.
    Shelf,
}

const ORDERS: [Order; 5] = [Order::Alone, Order::Cold, Order::Hot, Order::End, Order::Shelf];

/// A bin's places in the orders.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Ranks {
    pub bins: [u32; ORDERS.len()],
    /// Its part of the rank of each of its copies.
    pub copies: u32,
}

/// What the indexes have been told of an accepting bin.
#[derive(Clone, Copy, PartialEq)]
struct Listing<R> {
    ranks: Ranks,
    room: R,
    order: u64,
    has_free_slot: bool,
}

impl<R: Room> Listing<R> {
    fn entry(&self, score: u32) -> Entry<R> {
        Entry { rank: Rank { score: score.into(), order: self.order }, room: self.room }
    }

    fn in_order(&self, order: Order) -> Option<Entry<R>> {
        (self.has_free_slot || order == Order::Alone)
            .then(|| self.entry(self.ranks.bins[order as usize]))
    }
}

pub(super) struct Shortlist<R> {
    listings: Vec<Option<Listing<R>>>,
    /// By copy: its own part of its rank.
    copy_ranks: Vec<u32>,
    bins: [BinIndex<R>; ORDERS.len()],
    copies: CopyIndex<R>,
    /// No item has asked for more, so room beyond it is not listed.
    size_max: u64,
    /// Whether to ignore the indexes and go through all bins, which must give the same lists.
    #[cfg(test)]
    scanning: bool,
}

/// The first places by rank, found the slow way.
#[cfg(test)]
fn by_scan<Place: Ord + Copy>(
    packing: &Packing,
    need: Need,
    ranked: impl Fn(BinKey) -> Option<(Rank, Place)>,
) -> SmallVec<[Place; LENGTH]> {
    let bins = packing.accepting_bins().filter(|&(bin, _)| packing.fits(bin, need));
    let mut places: Vec<_> = bins.filter_map(|(bin, _)| ranked(bin)).collect();
    places.sort_unstable();
    places.into_iter().take(LENGTH).map(|(_, place)| place).collect()
}

impl<R: Room> Shortlist<R> {
    pub fn new(#[cfg(test)] scanning: bool) -> Self {
        let (listings, copy_ranks, bins, copies) = Default::default();
        Self {
            listings,
            copy_ranks,
            bins,
            copies,
            size_max: 0,
            #[cfg(test)]
            scanning,
        }
    }

    /// Gives a bin its ranks, or with none takes it out.
    pub fn list(&mut self, packing: &Packing, key: BinKey, ranks: Option<Ranks>) {
        let bin = packing.bin(key);
        let new = ranks.map(|ranks| Listing {
            ranks,
            room: R::offered(bin, bin.room().min(self.size_max)),
            order: bin.order,
            has_free_slot: bin.has_free_slot(),
        });
        let old = std::mem::replace(grown(&mut self.listings, key.0), new);
        if old == new {
            return;
        }
        for order in ORDERS {
            if old.and_then(|old| old.in_order(order)) != new.and_then(|new| new.in_order(order)) {
                self.bins[order as usize].touch(key);
            }
        }
        let of_copies = |listing: Listing<R>| listing.entry(listing.ranks.copies);
        if old.map(of_copies) != new.map(of_copies) {
            self.copies.touch(key);
        }
    }

    /// Follows a change of a bin's room that leaves its ranks as they are.
    pub fn list_room(&mut self, packing: &Packing, key: BinKey) {
        let bin = packing.bin(key);
        if let Some(listing) = *grown(&mut self.listings, key.0)
            && listing.room != R::offered(bin, bin.room().min(self.size_max))
        {
            self.list(packing, key, Some(listing.ranks));
        }
    }

    pub fn copy_changed(&mut self, packing: &Packing, change: Change, is_addition: bool) {
        self.copies.changed(packing, change, is_addition);
    }

    pub fn rank_copy(&mut self, copy: CopyKey, bin: BinKey, rank: u32) {
        if std::mem::replace(grown(&mut self.copy_ranks, copy.0), rank) != rank {
            self.copies.touch(bin);
        }
    }

    /// Lists enough of each bin's room for this item and its class. No rank changes, and the bins
    /// are gone through at most 64 times in the policy's life.
    pub fn prepare(&mut self, packing: &Packing, need: Need) {
        let size = need.size.saturating_add(packing.class_demand(need.class).size);
        if size > self.size_max {
            self.size_max = size.checked_next_power_of_two().unwrap_or(u64::MAX);
            for (key, _) in packing.accepting_bins() {
                self.list_room(packing, key);
            }
        }
    }

    /// The first copies of the item's class that it fits beside.
    pub fn copies(&mut self, packing: &Packing, need: Need) -> SmallVec<[CopyKey; LENGTH]> {
        let entry = |copy: CopyKey, bin: BinKey| {
            let listing = self.listings.get(bin.0 as usize)?.as_ref()?;
            Some(listing.entry(listing.ranks.copies + self.copy_ranks[copy.0 as usize]))
        };
        #[cfg(test)]
        if self.scanning {
            return by_scan(packing, need, |bin| {
                let copy = packing.find_copy(bin, need.class)?;
                Some((entry(copy, bin)?.rank, copy))
            });
        }
        let query = Query::any_score(R::asked(need.size, [need.resources, None]).meeting(need));
        let fits = |bin| packing.fits_beside_copy(bin, need);
        let found = self.copies.first_few::<LENGTH>(packing, need.class, &query, entry, fits);
        found.into_iter().map(|(_, copy)| copy).collect()
    }

    /// The first bins of an order, from some rank on, that the item fits with a new copy.
    pub fn bins(
        &mut self,
        packing: &Packing,
        need: Need,
        order: Order,
        rank_min: u32,
    ) -> SmallVec<[BinKey; LENGTH]> {
        let demand = packing.class(need.class).demand.as_deref();
        let size = need.size.saturating_add(demand.map_or(0, |demand| demand.size));
        let room =
            R::asked(size, [need.resources, demand.map(|demand| &demand.resources)]).meeting(need);
        let query = Query { score_min: rank_min.into(), score_max: u64::MAX, room };
        let entry = |bin: BinKey| self.listings[bin.0 as usize].as_ref()?.in_order(order);
        // One that has the class may fit the item without having the room that is asked for here.
        let lacks_class = |bin| demand.is_none() || packing.find_copy(bin, need.class).is_none();
        #[cfg(test)]
        if self.scanning {
            let is_wanted = |bin, rank: &Rank| rank.score >= query.score_min && lacks_class(bin);
            let rank = |bin| Some(entry(bin)?.rank).filter(|rank| is_wanted(bin, rank));
            return by_scan(packing, need, |bin| Some((rank(bin)?, bin)));
        }
        let mut found = SmallVec::new();
        self.bins[order as usize].refresh(entry).first(&query, |bin| {
            found.extend((packing.fits(bin, need) && lacks_class(bin)).then_some(bin));
            found.len() == LENGTH
        });
        found
    }
}
