//! The policies written the obvious way, by scanning every bin.

use super::rule::{Change, Rule};
use super::{BinKey, Need, Opening, Packing, Policy, RuleSettings};

pub(super) fn build(settings: &RuleSettings) -> Box<dyn Rule> {
    Box::new(Scanning(*settings))
}

struct Scanning(RuleSettings);

impl Scanning {
    fn group(&self, size: u64) -> u32 {
        let per_bin = self.0.largest.capacity / size.max(1);
        match self.0.policy {
            Policy::Classify => per_bin.min(3) as u32,
            Policy::Harmonic => per_bin.min(self.0.open_bins_max.into()) as u32,
            _ => 0,
        }
    }

    fn rank(&self, bin: &super::Bin) -> (u64, u64) {
        let best_fit = matches!(self.0.policy, Policy::BestFit | Policy::BoundedBestFit);
        (if best_fit { bin.room() } else { 0 }, bin.order)
    }
}

impl Rule for Scanning {
    fn choose(&mut self, packing: &Packing, need: Need) -> Option<BinKey> {
        let group = self.group(need.size);
        packing
            .accepting_bins()
            .filter(|&(key, bin)| bin.group == group && packing.fits(key, need))
            .min_by_key(|(_, bin)| self.rank(bin))
            .map(|(key, _)| key)
    }

    fn opening(&self, packing: &Packing, need: Need) -> Opening {
        let group = self.group(need.size);
        let limit = match self.0.policy {
            Policy::NextFit | Policy::Harmonic => 1,
            Policy::BoundedFirstFit | Policy::BoundedBestFit => self.0.open_bins_max as usize,
            _ => usize::MAX,
        };
        let open = || packing.accepting_bins().filter(|(_, bin)| bin.group == group);
        let first = open().min_by_key(|(_, bin)| self.rank(bin)).map(|(key, _)| key);
        Opening { group, close: first.filter(|_| open().count() >= limit) }
    }

    fn bin_joined(&mut self, _: &Packing, _: BinKey) {}

    fn bin_left(&mut self, _: &Packing, _: BinKey) {}

    fn added(&mut self, _: &Packing, _: Change) {}

    fn removed(&mut self, _: &Packing, _: Change) {}
}
