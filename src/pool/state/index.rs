//! Finding the records of a [`Slab`] by name, without a second copy of the names.

use std::hash::{BuildHasher, Hasher, RandomState};

use hashbrown::HashTable;

use super::slab::Slab;
use super::{Checked, require};

/// A record that is found by name.
pub(super) trait Named: Clone {
    fn name(&self) -> &str;
}

/// A name's hash, which is computed once for each request.
#[derive(Clone, Copy, PartialEq)]
pub struct NameHash(u32);

impl NameHash {
    /// The table takes its places from the low bits, and its tags from the high ones.
    #[inline]
    fn widened(self) -> u64 {
        u64::from(self.0) << 32 | u64::from(self.0)
    }
}

/// A key with its name's hash, so that growing the table reads no record.
type Slot = (NameHash, u32);

/// Clients choose the names, so the hash is keyed SipHash. No output depends on the table's order.
#[derive(Default)]
pub(super) struct NameIndex {
    slots: HashTable<Slot>,
    hasher: RandomState,
}

impl NameIndex {
    pub fn hash(&self, name: &str) -> NameHash {
        let mut hasher = self.hasher.build_hasher();
        hasher.write(name.as_bytes());
        NameHash(hasher.finish() as u32)
    }

    pub fn bytes(&self) -> usize {
        // What the entries need at the usual load: the table never shrinks, but is used again.
        self.slots.len() * 2 * size_of::<Slot>()
    }

    /// Checks that it finds each record of the table, and has nothing else.
    pub fn check<T: Named>(&self, slab: &Slab<T>) -> Checked {
        let mut named = slab.iter().filter(|(_, record)| !record.name().is_empty());
        let mut count = 0;
        let found = named.all(|(key, record)| {
            count += 1;
            self.find(slab, record.name()) == Some(key)
        });
        require(found && count == self.slots.len(), "an index of names differs from its table")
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
        let found = self.slots.find(hash.widened(), |&(own, key)| own == hash && accept(key));
        found.map(|&(_, key)| key)
    }

    pub fn insert(&mut self, hash: NameHash, key: u32) {
        self.slots.insert_unique(hash.widened(), (hash, key), |slot| slot.0.widened());
    }

    pub fn remove(&mut self, hash: NameHash, key: u32) {
        if let Ok(entry) = self.slots.find_entry(hash.widened(), |slot| slot.1 == key) {
            entry.remove();
        }
    }

    pub fn reserve(&mut self, more: usize) {
        self.slots.reserve(more, |slot| slot.0.widened());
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
        assert!(index.slots.num_buckets() <= 64);
    }
}
