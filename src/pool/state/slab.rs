//! Tables with dense keys that can be copied in a moment.

use std::ops::{Index, IndexMut};
use std::sync::Arc;

/// The first write to a shared chunk copies it, so chunks are small.
const CHUNK: usize = 64;

/// A clone shares its chunks with the original until one of them writes, so that a snapshot of a
/// million items costs the pool's writer some 16,000 pointer copies.
#[derive(Clone)]
pub struct Slab<T> {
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

    /// The key that an insertion would get after `skipped` others.
    pub fn vacant_key(&self, skipped: usize) -> u32 {
        let reused = self.free.iter().rev().nth(skipped).copied();
        reused.unwrap_or_else(|| self.end + (skipped - self.free.len()) as u32)
    }

    /// The memory of the keys in use. That of the others is used again before the table grows.
    pub fn bytes(&self) -> usize {
        self.len() * size_of::<Option<T>>()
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn vacant_keys_are_the_next_ones_given_out() {
        let mut slab = Slab::default();
        (0..70).for_each(|value| assert_eq!(slab.insert(value), value));
        slab.remove(3);
        slab.remove(68);
        let foretold = [0, 1, 2, 3].map(|skipped| slab.vacant_key(skipped));
        assert_eq!(foretold, [0; 4].map(|value| slab.insert(value)));
    }

    #[test]
    fn a_clone_keeps_what_it_saw() {
        let mut slab = Slab::default();
        let key = slab.insert("old");
        let clone = slab.clone();
        slab[key] = "new";
        assert_eq!((clone[key], slab[key]), ("old", "new"));
    }
}
