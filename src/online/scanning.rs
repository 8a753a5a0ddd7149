//! The policies written the obvious way, by scanning every bin.

use super::rule::{Change, Rule};
use super::{Bin, BinKey, Need, Opening, Packing, RuleSettings};

pub(super) struct Scanning(pub RuleSettings);

impl Scanning {
    /// The open bins that items of this size may share.
    fn open<'a>(&self, packing: &'a Packing, size: u64) -> impl Iterator<Item = (BinKey, &'a Bin)> {
        let group = self.0.group_of_size(size);
        packing.accepting_bins().filter(move |(_, bin)| self.0.group_of_bin(bin) == group)
    }

    fn first<'a>(&self, bins: impl Iterator<Item = (BinKey, &'a Bin)>) -> Option<BinKey> {
        let first = bins.min_by_key(|&(key, bin)| self.0.rank(key, bin));
        first.map(|(key, _)| key)
    }

    pub fn choose_with_room(&self, packing: &Packing, need: Need, room_min: u64) -> Option<BinKey> {
        let takes =
            |(key, bin): &(BinKey, &Bin)| bin.room() >= room_min && packing.fits(*key, need);
        self.first(self.open(packing, need.size).filter(takes))
    }
}

impl Rule for Scanning {
    fn choose(&mut self, packing: &Packing, need: Need) -> Option<BinKey> {
        self.choose_with_room(packing, need, 0)
    }

    fn opening(&self, packing: &Packing, need: Need) -> Opening {
        let open = || self.open(packing, need.size);
        let reached =
            self.0.open_bins_per_group().filter(|&limit| open().count() >= limit as usize);
        Opening {
            group: self.0.group_of_size(need.size),
            close: reached.and_then(|_| self.first(open())),
        }
    }

    fn bin_joined(&mut self, _: &Packing, _: BinKey) {}

    fn bin_left(&mut self, _: &Packing, _: BinKey) {}

    fn added(&mut self, _: &Packing, _: Change) {}

    fn removed(&mut self, _: &Packing, _: Change) {}
}
