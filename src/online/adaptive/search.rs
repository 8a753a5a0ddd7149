//! The searches that the methods make, each either indexed or by a scan.

use crate::online::fit::Fit;
use crate::online::index::{BinIndex, CopyIndex, Entry, Query, Room};
use crate::online::rule::Change;
use crate::online::scanning::Scanning;
use crate::online::{BinKey, CopyKey, Need, Packing, Policy, RuleSettings};

/// First fit or best fit.
pub(super) struct AnyFit<R> {
    indexed: Fit<R>,
    scanning: Option<Scanning>,
}

impl<R: Room> AnyFit<R> {
    pub fn new(policy: Policy, settings: &RuleSettings) -> Self {
        let settings = RuleSettings { policy, ..*settings };
        Self {
            indexed: Fit::new(&settings),
            scanning: settings.scanning.then_some(Scanning(settings)),
        }
    }

    /// Best fit passes over bins with less than `room_min`. For first fit, it must be 0.
    pub fn choose(&mut self, packing: &Packing, need: Need, room_min: u64) -> Option<BinKey> {
        match &self.scanning {
            Some(scanning) => scanning.choose_with_room(packing, need, room_min),
            None => self.indexed.choose_with_room(packing, need, room_min),
        }
    }

    pub fn relist(&mut self, packing: &Packing, bin: BinKey) {
        self.indexed.relist(packing, bin);
    }

    pub fn changed(&mut self, packing: &Packing, change: Change, is_addition: bool) {
        self.indexed.changed(packing, change, is_addition);
    }
}

/// Runs searches on an index, or ignores the index and scans.
#[derive(Clone, Copy)]
pub(super) struct Search<'a> {
    pub packing: &'a Packing,
    pub need: Need<'a>,
    pub scanning: bool,
}

impl Search<'_> {
    /// The bin of least rank that the item fits.
    pub fn bins<R: Room>(
        self,
        index: &mut BinIndex<R>,
        query: &Query<R>,
        entry: impl Fn(BinKey) -> Option<Entry<R>>,
    ) -> Option<BinKey> {
        let fits = |bin| self.packing.fits(bin, self.need);
        let found = if self.scanning {
            let ranked = self.packing.accepting_bins().filter_map(|(bin, _)| {
                Some((entry(bin).filter(|entry| query.allows(entry) && fits(bin))?.rank, bin))
            });
            ranked.min()
        } else {
            index.refresh(entry).first(query, fits)
        };
        found.map(|(_, bin)| bin)
    }

    /// The bin of the class's copy of least rank that the item fits.
    pub fn copies<R: Room>(
        self,
        index: &mut CopyIndex<R>,
        query: &Query<R>,
        entry: impl Fn(CopyKey, BinKey) -> Option<Entry<R>>,
    ) -> Option<BinKey> {
        let Self { packing, need, .. } = self;
        let found = if self.scanning {
            let ranked = packing.accepting_bins().filter_map(|(bin, _)| {
                let entry = entry(packing.find_copy(bin, need.class)?, bin)?;
                packing.fits(bin, need).then_some((entry.rank, bin))
            });
            ranked.min()
        } else {
            index
                .first(packing, need.class, query, entry, |bin| packing.fits_beside_copy(bin, need))
        };
        found.map(|(_, bin)| bin)
    }
}
