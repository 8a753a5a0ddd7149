//! Finding the records of a [`Slab`] by name, without a second copy of the names.

use std::hash::{BuildHasher, Hasher, RandomState};

use super::slab::Slab;
use super::{Checked, require};

/// A record that is found by name.
pub(super) trait Named: Clone {
    fn name(&self) -> &str;
}

/// A name's hash, which is computed once for each request.
#[derive(Clone, Copy, PartialEq)]
pub struct NameHash(u32);

/// A hash, and a key plus one. A vacant slot has no key.
type Slot = [u32; 2];
const VACANT: Slot = [0; 2];

/// A table with linear probing, at most two thirds full.
///
/// Clients choose the names, so the hash is keyed SipHash. No output depends on the table's order.
/// Against `hashbrown`, a look-up reads one cache line and not two, that line can be
/// [asked for early](Self::touch), and removal leaves no tombstones to clear in a long pause.
pub(super) struct NameIndex {
    /// Its length is a power of two.
    slots: Vec<Slot>,
    len: usize,
    hasher: RandomState,
}

impl Default for NameIndex {
    fn default() -> Self {
        Self { slots: vec![VACANT; 8], len: 0, hasher: RandomState::new() }
    }
}

impl NameIndex {
    pub fn hash(&self, name: &str) -> NameHash {
        let mut hasher = self.hasher.build_hasher();
        hasher.write(name.as_bytes());
        NameHash(hasher.finish() as u32)
    }

    pub fn bytes(&self) -> usize {
        // What the entries need at the usual load: the table never shrinks, but is used again.
        self.len * 2 * size_of::<Slot>()
    }

    /// Checks that it finds each record of the table, and has nothing else.
    pub fn check<T: Named>(&self, slab: &Slab<T>) -> Checked {
        let mut named = slab.iter().filter(|(_, record)| !record.name().is_empty());
        let mut count = 0;
        let found = named.all(|(key, record)| {
            count += 1;
            self.find(slab, record.name()) == Some(key)
        });
        require(found && count == self.len, "an index of names differs from its table")
    }

    pub fn find<T: Named>(&self, slab: &Slab<T>, name: &str) -> Option<u32> {
        self.find_hashed(slab, name, self.hash(name))
    }

    pub fn find_hashed<T: Named>(&self, slab: &Slab<T>, name: &str, hash: NameHash) -> Option<u32> {
        self.first(hash, |key| slab[key].name() == name)
    }

    /// The first key that has this hash and that `accept` takes.
    #[inline]
    pub fn first(&self, hash: NameHash, accept: impl Fn(u32) -> bool) -> Option<u32> {
        for at in self.places(self.home(hash.0)) {
            match self.slots[at] {
                [_, 0] => break,
                [own, key] if own == hash.0 && accept(key - 1) => return Some(key - 1),
                _ => {}
            }
        }
        None
    }

    /// Brings the start of a look-up into the processor's cache.
    #[inline]
    pub fn touch(&self, hash: NameHash) {
        std::hint::black_box(self.slots[self.home(hash.0)]);
    }

    pub fn insert(&mut self, hash: NameHash, key: u32) {
        self.reserve(1);
        self.occupy([hash.0, key + 1]);
        self.len += 1;
    }

    pub fn remove(&mut self, hash: NameHash, key: u32) {
        let mut run = self.places(self.home(hash.0)).take_while(|&at| self.slots[at] != VACANT);
        let Some(mut hole) = run.find(|&at| self.slots[at][1] == key + 1) else { return };
        let mask = self.slots.len() - 1;
        // Each later entry of the run moves back into the hole, unless that would be before its home.
        for at in self.places(hole + 1) {
            let slot = self.slots[at];
            if slot == VACANT {
                break;
            }
            if at.wrapping_sub(self.home(slot[0])) & mask >= at.wrapping_sub(hole) & mask {
                self.slots[std::mem::replace(&mut hole, at)] = slot;
            }
        }
        self.slots[hole] = VACANT;
        self.len -= 1;
    }

    #[inline]
    pub fn reserve(&mut self, more: usize) {
        let needed = (self.len + more) * 3 / 2 + 1;
        if needed > self.slots.len() {
            let old = std::mem::replace(&mut self.slots, vec![VACANT; needed.next_power_of_two()]);
            old.into_iter().filter(|&slot| slot != VACANT).for_each(|slot| self.occupy(slot));
        }
    }

    fn occupy(&mut self, slot: Slot) {
        let vacant = self.places(self.home(slot[0])).find(|&at| self.slots[at] == VACANT);
        self.slots[vacant.expect("the table is never full")] = slot;
    }

    /// By the hash's top bits, so that growing reads and writes memory in order.
    #[inline]
    fn home(&self, hash: u32) -> usize {
        ((u64::from(hash) * self.slots.len() as u64) >> 32) as usize
    }

    #[inline]
    fn places(&self, start: usize) -> impl Iterator<Item = usize> + use<> {
        let mask = self.slots.len() - 1;
        (start..).map(move |at| at & mask)
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    #[test]
    fn look_ups_agree_with_a_scan_among_colliding_hashes() {
        let mut random = ChaCha8Rng::seed_from_u64(1);
        // Few hashes, and some of them at the very end, where runs wrap around.
        let hashes: Vec<u32> = (0..12).map(|_| random.random()).chain([0, u32::MAX]).collect();
        let (mut index, mut listed) = (NameIndex::default(), [None; 40]);
        for _ in 0..5000 {
            let key = random.random_range(0..listed.len());
            let hash = NameHash(hashes[random.random_range(0..hashes.len())]);
            match listed[key].take() {
                Some(own) => index.remove(own, key as u32),
                None => index.insert(*listed[key].insert(hash), key as u32),
            }
            for (key, own) in (0..).zip(listed) {
                assert_eq!(index.first(hash, |other| other == key).is_some(), own == Some(hash));
            }
        }
        assert!(index.slots.len() <= 64);
    }
}
