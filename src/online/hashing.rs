//! Consistent hashing with bounded loads, after Mirrokni, Thorup and Zadimoghaddam (SODA 2018).
//!
//! The paper walks a ring. Here each class has its own order of the bins, by a hash of both names
//! (rendezvous hashing), so that a full bin's overflow does not all land on one neighbour. To keep
//! a decision short, a class orders only the [`WINDOW`] bins that follow it on the ring. An item
//! that none of those takes goes to the least loaded bin.

use std::collections::BTreeSet;

use super::fit::Fit;
use super::index::{Room, grown};
use super::rule::{Change, Rule};
use super::{BinKey, ClassKey, Need, Packing, Policy, RuleSettings, mix};

const WINDOW: usize = 256;

pub(super) struct Hashing<R> {
    load_factor: f64,
    /// The accepting bins, by the hashes of their names.
    ring: BTreeSet<(u64, BinKey)>,
    class_hashes: Vec<u64>,
    /// By bin, as counted in `load`.
    loads: Vec<u64>,
    /// Of the accepting bins.
    load: u128,
    capacity: u128,
    least_loaded: Fit<R>,
}

impl<R: Room> Hashing<R> {
    pub fn new(settings: &RuleSettings) -> Self {
        let (ring, class_hashes, loads) = Default::default();
        let least_loaded = Fit::new(&RuleSettings { policy: Policy::LeastLoaded, ..*settings });
        let load_factor = settings.hash_load_factor;
        Self { load_factor, ring, class_hashes, loads, load: 0, capacity: 0, least_loaded }
    }

    fn count_load(&mut self, packing: &Packing, key: BinKey) {
        let bin = packing.bin(key);
        let load = if bin.accepting { bin.load } else { 0 };
        self.load -= u128::from(std::mem::replace(grown(&mut self.loads, key.0), load));
        self.load += u128::from(load);
    }
}

impl<R: Room> Rule for Hashing<R> {
    fn choose(&mut self, packing: &Packing, need: Need) -> Option<BinKey> {
        let class = self.class_hashes.get(need.class.0 as usize).copied().unwrap_or(0);
        let mean = (self.load + u128::from(need.size)) as f64 / self.capacity as f64;
        let start = (class, BinKey(0));
        let mut best = None;
        for &(name, bin) in self.ring.range(start..).chain(self.ring.range(..start)).take(WINDOW) {
            let place = mix(class ^ name);
            if best.is_some_and(|(first, _)| first < (false, place)) {
                continue;
            }
            let rank = (packing.bin(bin).load_share() >= self.load_factor * mean, place);
            if best.is_none_or(|(first, _)| rank < first) && packing.fits(bin, need) {
                best = Some((rank, bin));
            }
        }
        match best {
            Some(((false, _), bin)) => Some(bin),
            _ if self.ring.len() > WINDOW => self.least_loaded.choose(packing, need),
            _ => best.map(|(_, bin)| bin),
        }
    }

    fn bin_joined(&mut self, packing: &Packing, bin: BinKey) {
        self.ring.insert((packing.bin(bin).name_hash, bin));
        self.capacity += u128::from(packing.bin(bin).capacity);
        self.count_load(packing, bin);
        self.least_loaded.bin_joined(packing, bin);
    }

    fn bin_left(&mut self, packing: &Packing, bin: BinKey) {
        self.ring.remove(&(packing.bin(bin).name_hash, bin));
        self.capacity -= u128::from(packing.bin(bin).capacity);
        self.count_load(packing, bin);
        self.least_loaded.bin_left(packing, bin);
    }

    fn added(&mut self, packing: &Packing, change: Change) {
        self.count_load(packing, change.bin);
        self.least_loaded.added(packing, change);
    }

    fn removed(&mut self, packing: &Packing, change: Change) {
        self.count_load(packing, change.bin);
        self.least_loaded.removed(packing, change);
    }

    fn class_named(&mut self, class: ClassKey, hash: u64) {
        *grown(&mut self.class_hashes, class.0) = hash;
    }
}
