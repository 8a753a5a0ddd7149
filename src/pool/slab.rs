//! Tables with dense keys that can be copied in a moment, and an index of them by name.

use std::hash::{BuildHasher, Hasher, RandomState};
use std::ops::{Index, IndexMut};
use std::sync::Arc;

use hashbrown::HashTable;

const CHUNK: usize = 256;

/// A clone shares its chunks with the original until one of them writes, so that a snapshot of a
/// million items costs the pool's writer a few thousand pointer copies.
#[derive(Clone)]
pub(super) struct Slab<T> {
    chunks: Vec<Arc<[Option<T>; CHUNK]>>,
    free: Vec<u32>,
    /// One past the highest key ever given out.
    end: u32,
}

impl<T> Default for Slab<T> {
    fn default() -> Self {
        Self { chunks: Vec::new(), free: Vec::new(), end: 0 }
    }
}

impl<T: Clone> Slab<T> {
    pub fn len(&self) -> usize {
        self.end as usize - self.free.len()
    }

    pub fn end(&self) -> u32 {
        self.end
    }

    pub fn get(&self, key: u32) -> Option<&T> {
        self.chunks.get(key as usize / CHUNK)?[key as usize % CHUNK].as_ref()
    }

    pub fn insert(&mut self, value: T) -> u32 {
        let key = self.free.pop().unwrap_or_else(|| {
            self.end += 1;
            self.end - 1
        });
        if key as usize / CHUNK == self.chunks.len() {
            self.chunks.push(Arc::new([const { None }; CHUNK]));
        }
        *self.cell(key) = Some(value);
        key
    }

    pub fn remove(&mut self, key: u32) -> T {
        self.free.push(key);
        self.cell(key).take().expect("the key is in use")
    }

    pub fn iter(&self) -> impl Iterator<Item = (u32, &T)> {
        self.iter_from(0)
    }

    pub fn iter_from(&self, start: u32) -> impl Iterator<Item = (u32, &T)> {
        (start..self.end).filter_map(|key| Some((key, self.get(key)?)))
    }

    fn cell(&mut self, key: u32) -> &mut Option<T> {
        &mut Arc::make_mut(&mut self.chunks[key as usize / CHUNK])[key as usize % CHUNK]
    }
}

impl<T: Clone> Index<u32> for Slab<T> {
    type Output = T;

    fn index(&self, key: u32) -> &T {
        self.get(key).expect("the key is in use")
    }
}

impl<T: Clone> IndexMut<u32> for Slab<T> {
    fn index_mut(&mut self, key: u32) -> &mut T {
        self.cell(key).as_mut().expect("the key is in use")
    }
}

/// A record that is found by name.
pub(super) trait Named: Clone {
    fn name(&self) -> &str;
}

/// A name's hash, which is computed once for each request.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct NameHash(u32);

impl NameHash {
    /// The table takes its bucket from the low bits and its tag from the top ones.
    fn spread(self) -> u64 {
        u64::from(self.0).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    }
}

/// Finds the keys of a [`Slab`] by name without a second copy of the names.
///
/// Clients choose the names, so the hash is keyed SipHash. Each entry keeps its hash, which lets
/// the table grow without touching the records. No output depends on the table's order.
#[derive(Default)]
pub(super) struct NameIndex {
    table: HashTable<(NameHash, u32)>,
    hasher: RandomState,
}

impl NameIndex {
    pub fn hash(&self, name: &str) -> NameHash {
        let mut hasher = self.hasher.build_hasher();
        hasher.write(name.as_bytes());
        NameHash(hasher.finish() as u32)
    }

    pub fn find<T: Named>(&self, slab: &Slab<T>, name: &str) -> Option<u32> {
        self.find_hashed(slab, name, self.hash(name))
    }

    pub fn find_hashed<T: Named>(&self, slab: &Slab<T>, name: &str, hash: NameHash) -> Option<u32> {
        let matches = |&(other, key): &(NameHash, u32)| other == hash && slab[key].name() == name;
        self.table.find(hash.spread(), matches).map(|&(_, key)| key)
    }

    pub fn insert(&mut self, hash: NameHash, key: u32) {
        self.table.insert_unique(hash.spread(), (hash, key), |(hash, _)| hash.spread());
    }

    pub fn remove(&mut self, hash: NameHash, key: u32) {
        if let Ok(entry) = self.table.find_entry(hash.spread(), |&(_, other)| other == key) {
            entry.remove();
        }
    }

    pub fn reserve(&mut self, more: usize) {
        self.table.reserve(more, |(hash, _)| hash.spread());
    }
}
