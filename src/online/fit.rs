//! The first-fit, best-fit and least-loaded policies, indexed.
//!
//! Each takes the bin of least rank that the item fits. Such a bin either has a free class slot or
//! holds the item's class, so the answer is the better of two searches. FF*, BF* and A_C are from
//! E. C. Xavier's thesis (University of Campinas, 2006), section 6.4.

use foldhash::HashMap;

use super::index::{BinIndex, CopyIndex, Entry, Query, Room, grown};
use super::rule::{Change, Rule};
use super::{Bin, BinKey, ClassKey, Need, Opening, Packing, RuleSettings};

/// What the indexes have been told of an accepting bin.
#[derive(Clone, Copy, PartialEq)]
struct Listing<R> {
    entry: Entry<R>,
    has_free_slot: bool,
    /// Whether its copies have the entry too. While it has a free slot they need not, since the
    /// search of bins finds it. But taking the entry away is work, so that waits until it changes.
    lists_copies: bool,
}

impl<R> Listing<R> {
    fn of_copies(self) -> Option<Entry<R>> {
        self.lists_copies.then_some(self.entry)
    }
}

pub(super) struct Fit<R> {
    settings: RuleSettings,
    listings: Vec<Option<Listing<R>>>,
    /// For items that have no class, and for finding the bin to close.
    all: BinIndex<R>,
    with_free_slot: BinIndex<R>,
    copies: CopyIndex<R>,
    /// By group. Only the bounded-space policies count.
    open_bins: HashMap<u32, u32>,
    /// No item has asked for more. Room beyond it is not listed, so that most changes to a bin
    /// with room to spare concern no index.
    size_max: u64,
    /// Until a class has a demand, a copy makes no difference to a bin that has a free slot.
    has_class_demands: bool,
}

impl<R: Room> Fit<R> {
    pub fn new(settings: &RuleSettings) -> Self {
        Self {
            settings: *settings,
            listings: Vec::new(),
            all: BinIndex::default(),
            with_free_slot: BinIndex::default(),
            copies: CopyIndex::default(),
            open_bins: HashMap::default(),
            size_max: 0,
            has_class_demands: false,
        }
    }

    fn listing(&self, key: BinKey, bin: &Bin, old: Option<Listing<R>>) -> Listing<R> {
        let room = R::offered(bin, bin.room().min(self.size_max));
        let entry = Entry { rank: self.settings.rank(key, bin), room };
        let has_free_slot = bin.has_free_slot();
        let lists_copies = !has_free_slot
            || self.has_class_demands
            || old.and_then(Listing::of_copies) == Some(entry);
        Listing { entry, has_free_slot, lists_copies }
    }

    fn query(&self, size: u64, room: R) -> Query<R> {
        if !self.settings.policy.groups_by_size() {
            return Query::any_score(room);
        }
        let group = self.settings.group_of_size(size).into();
        Query { score_min: group, score_max: group, room }
    }

    pub fn relist(&mut self, packing: &Packing, key: BinKey) {
        let (bin, old) = (packing.bin(key), *grown(&mut self.listings, key.0));
        let new = bin.accepting.then(|| self.listing(key, bin, old));
        if old == new {
            return;
        }
        self.listings[key.0 as usize] = new;
        if [old, new].iter().flatten().any(|one| one.has_free_slot) {
            self.with_free_slot.touch(key);
        }
        if old.and_then(Listing::of_copies) != new.and_then(Listing::of_copies) {
            self.copies.touch(key);
        }
        self.all.touch(key);
        if self.settings.policy.is_bounded_space() {
            self.all.refresh(|bin| Some(self.listings[bin.0 as usize]?.entry));
        }
    }

    /// Lists every bin again for an item unlike any before it. This happens at most 66 times.
    #[cold]
    fn widen(&mut self, packing: &Packing, size: u64, has_class_demand: bool) {
        self.size_max = size.checked_next_power_of_two().unwrap_or(u64::MAX).max(self.size_max);
        self.has_class_demands |= has_class_demand;
        for (bin, _) in packing.accepting_bins() {
            self.relist(packing, bin);
        }
    }

    pub fn changed(&mut self, packing: &Packing, change: Change, is_addition: bool) {
        self.copies.changed(packing, change, is_addition);
        self.relist(packing, change.bin);
    }

    /// Best fit passes over bins with less than `room_min`. For first fit, it must be 0.
    pub fn choose_with_room(
        &mut self,
        packing: &Packing,
        need: Need,
        room_min: u64,
    ) -> Option<BinKey> {
        let demand = packing.class(need.class).demand.as_deref();
        let size_with_copy = need.size.saturating_add(demand.map_or(0, |demand| demand.size));
        if size_with_copy > self.size_max || (demand.is_some() && !self.has_class_demands) {
            self.widen(packing, size_with_copy, demand.is_some());
        }
        let mut beside =
            self.query(need.size, R::asked(need.size, [need.resources, None]).meeting(need));
        beside.score_min = beside.score_min.max(room_min);
        let mut anew = beside;
        if let Some(demand) = demand {
            anew.room =
                R::asked(size_with_copy, [need.resources, Some(&demand.resources)]).meeting(need);
        }
        let listing = |bin: BinKey| self.listings[bin.0 as usize];
        let bins = if need.class == ClassKey::NONE {
            self.all.refresh(|bin| Some(listing(bin)?.entry))
        } else {
            self.with_free_slot
                .refresh(|bin| Some(listing(bin).filter(|one| one.has_free_slot)?.entry))
        };
        let with_slot = bins.first(&anew, |bin| packing.fits(bin, need));
        if need.class == ClassKey::NONE && demand.is_none() {
            return with_slot.map(|(_, bin)| bin);
        }
        beside.score_max = with_slot.map_or(beside.score_max, |(rank, _)| rank.score);
        let entry = |_, bin: BinKey| (*self.listings.get(bin.0 as usize)?)?.of_copies();
        let fits = |bin| packing.fits_beside_copy(bin, need);
        let with_copy = self.copies.first(packing, need.class, &beside, entry, fits);
        with_slot.into_iter().chain(with_copy).min().map(|(_, bin)| bin)
    }
}

impl<R: Room> Rule for Fit<R> {
    fn choose(&mut self, packing: &Packing, need: Need) -> Option<BinKey> {
        self.choose_with_room(packing, need, 0)
    }

    fn opening(&self, _: &Packing, need: Need) -> Opening {
        let group = self.settings.group_of_size(need.size);
        let open = self.open_bins.get(&group).copied().unwrap_or(0);
        let at_limit = self.settings.open_bins_per_group().is_some_and(|limit| open >= limit);
        let first = || self.all.first(&self.query(need.size, R::asked(0, [None; 2])), |_| true);
        Opening { group, close: at_limit.then(first).flatten().map(|(_, bin)| bin) }
    }

    fn bin_joined(&mut self, packing: &Packing, bin: BinKey) {
        if self.settings.policy.is_bounded_space() {
            *self.open_bins.entry(self.settings.group_of_bin(packing.bin(bin))).or_default() += 1;
        }
        self.relist(packing, bin);
    }

    fn bin_left(&mut self, packing: &Packing, bin: BinKey) {
        let group = self.settings.group_of_bin(packing.bin(bin));
        if let Some(open) = self.open_bins.get_mut(&group) {
            *open -= 1;
            if *open == 0 {
                self.open_bins.remove(&group);
            }
        }
        self.relist(packing, bin);
    }

    fn added(&mut self, packing: &Packing, change: Change) {
        self.changed(packing, change, true);
    }

    fn removed(&mut self, packing: &Packing, change: Change) {
        self.changed(packing, change, false);
    }
}
