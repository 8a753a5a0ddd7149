//! The copies of each class in a policy's order.

use smallvec::SmallVec;

use super::{Entry, Query, Rank, Room, grown};
use crate::forest::{Forest, Tree};
use crate::online::rule::Change;
use crate::online::{BinKey, ClassKey, CopyKey, Packing};

/// A class with more copies than this gets a tree when it is next searched. Fewer are scanned.
const COPIES_SCANNED_MAX: usize = if cfg!(test) { 4 } else { 32 };
/// A class gives its tree up when it is down to this many copies.
const COPIES_AT_RELEASE: usize = COPIES_SCANNED_MAX / 3;

/// About how many copies can be scanned in the time that it takes to update one entry.
const SCANS_PER_UPDATE: usize = if cfg!(test) { 2 } else { 16 };
/// The scans of a class pay for one update of its tree when they have cost this many times as much.
const PATIENCE: usize = if cfg!(test) { 1 } else { 8 };

#[derive(Default)]
struct IndexedClass {
    tree: Tree,
    stale: Vec<CopyKey>,
    /// How many copies have been scanned since the tree was last brought up to date.
    scanned: usize,
}

impl IndexedClass {
    /// Whether to bring the tree up to date for a search, or else to scan the copies.
    ///
    /// A class with few items in each bin finds most of its entries stale at every search, and is
    /// better scanned. Now and then the tree gets another chance, for a small share of the cost.
    fn prefers_tree(&mut self, copies: usize) -> bool {
        let cost = self.stale.len() * SCANS_PER_UPDATE;
        let prefers = cost <= copies || cost * PATIENCE <= self.scanned;
        self.scanned = if prefers { 0 } else { self.scanned + copies };
        prefers
    }
}

/// Which list a copy is on, and where.
#[derive(Clone, Copy, Default)]
enum Listed {
    #[default]
    Nowhere,
    Fresh(u32),
    Stale(u32),
}

/// A change to a bin concerns every class in it. So that it costs little, a copy of an indexed
/// class is on one of two lists: its bin's fresh copies, or its class's stale ones. A change moves
/// the first to the second, and further changes are free until that class is searched again.
pub(in crate::online) struct CopyIndex<R> {
    forest: Forest<R>,
    /// By class: its place in `indexed`.
    places: Vec<Option<u32>>,
    indexed: Vec<IndexedClass>,
    free_places: Vec<u32>,
    /// By bin, each copy with its class's place.
    fresh: Vec<Vec<(CopyKey, u32)>>,
    /// By copy.
    listed: Vec<Listed>,
}

impl<R> Default for CopyIndex<R> {
    fn default() -> Self {
        let (forest, places, indexed, free_places, fresh, listed) = Default::default();
        Self { forest, places, indexed, free_places, fresh, listed }
    }
}

impl<R: Room> CopyIndex<R> {
    /// The entries of the copies in this bin may have changed.
    pub fn touch(&mut self, bin: BinKey) {
        let Some(fresh) = self.fresh.get_mut(bin.0 as usize) else { return };
        while let Some((copy, place)) = fresh.pop() {
            let stale = &mut self.indexed[place as usize].stale;
            self.listed[copy.0 as usize] = Listed::Stale(stale.len() as u32);
            stale.push(copy);
        }
    }

    /// Follows copies as they begin and end.
    #[inline]
    pub fn changed(&mut self, packing: &Packing, change: Change, is_addition: bool) {
        match change.whole_copy.then(|| self.place(change.class)).flatten() {
            Some(place) if is_addition => self.enlist(place, change.copy),
            Some(place) => self.ended(packing, place, change),
            None => {}
        }
    }

    fn ended(&mut self, packing: &Packing, place: u32, change: Change) {
        self.forget(place, change.copy, change.bin);
        let left = &packing.class(change.class).copies;
        if left.len() <= COPIES_AT_RELEASE {
            left.iter().for_each(|&(copy, bin)| self.forget(place, copy, bin));
            self.indexed[place as usize] = IndexedClass::default();
            self.places[change.class.0 as usize] = None;
            self.free_places.push(place);
        }
    }

    /// The bin of the class's copy of least rank that the query allows and `accept` takes.
    pub fn first(
        &mut self,
        packing: &Packing,
        class: ClassKey,
        query: &Query<R>,
        entry: impl Fn(CopyKey, BinKey) -> Option<Entry<R>>,
        accept: impl Fn(BinKey) -> bool,
    ) -> Option<(Rank, BinKey)> {
        let (rank, copy) = self.first_few::<1>(packing, class, query, entry, accept).pop()?;
        Some((rank, packing.copy(copy).bin))
    }

    /// The same for up to `COUNT` copies, in order.
    pub fn first_few<const COUNT: usize>(
        &mut self,
        packing: &Packing,
        class: ClassKey,
        query: &Query<R>,
        entry: impl Fn(CopyKey, BinKey) -> Option<Entry<R>>,
        accept: impl Fn(BinKey) -> bool,
    ) -> SmallVec<[(Rank, CopyKey); 4]> {
        let copies = &packing.class(class).copies;
        let place = match self.place(class) {
            None if copies.len() > COPIES_SCANNED_MAX => Some(self.begin_tree(class, copies)),
            place => place,
        };
        let place = place.filter(|&at| self.indexed[at as usize].prefers_tree(copies.len()));
        let mut found = SmallVec::<[(Rank, CopyKey); 4]>::new();
        let Some(place) = place else {
            let (mut best, mut count) =
                ([(Rank { score: u64::MAX, order: u64::MAX }, CopyKey(0)); COUNT], 0);
            for &(copy, bin) in copies {
                if let Some(entry) = entry(copy, bin).filter(|entry| query.allows(entry))
                    && entry.rank < best[COUNT - 1].0
                    && accept(bin)
                {
                    let mut next = (entry.rank, copy);
                    for own in &mut best {
                        (*own, next) = if next.0 < own.0 { (next, *own) } else { (*own, next) };
                    }
                    count += 1;
                }
            }
            found.extend_from_slice(&best[..count.min(COUNT)]);
            return found;
        };
        let IndexedClass { tree, stale, .. } = &mut self.indexed[place as usize];
        while let Some(key) = stale.pop() {
            let copy = packing.copy(key);
            self.forest.set(tree, key.0, entry(key, copy.bin));
            let fresh = grown(&mut self.fresh, copy.bin.0);
            self.listed[key.0 as usize] = Listed::Fresh(fresh.len() as u32);
            fresh.push((key, place));
        }
        self.forest.first(*tree, query, |id| {
            let (copy, bin) = (CopyKey(id), packing.copy(CopyKey(id)).bin);
            found.extend(entry(copy, bin).filter(|_| accept(bin)).map(|entry| (entry.rank, copy)));
            found.len() == COUNT
        });
        found
    }

    fn place(&self, class: ClassKey) -> Option<u32> {
        *self.places.get(class.0 as usize)?
    }

    fn begin_tree(&mut self, class: ClassKey, copies: &[(CopyKey, BinKey)]) -> u32 {
        let place = self.free_places.pop().unwrap_or(self.indexed.len() as u32);
        grown(&mut self.indexed, place);
        *grown(&mut self.places, class.0) = Some(place);
        copies.iter().for_each(|&(copy, _)| self.enlist(place, copy));
        place
    }

    fn enlist(&mut self, place: u32, copy: CopyKey) {
        let stale = &mut self.indexed[place as usize].stale;
        *grown(&mut self.listed, copy.0) = Listed::Stale(stale.len() as u32);
        stale.push(copy);
    }

    fn forget(&mut self, place: u32, copy: CopyKey, bin: BinKey) {
        let class = &mut self.indexed[place as usize];
        self.forest.set(&mut class.tree, copy.0, None);
        let listed = std::mem::take(&mut self.listed[copy.0 as usize]);
        let successor = match listed {
            Listed::Nowhere => None,
            Listed::Fresh(at) => {
                let fresh = &mut self.fresh[bin.0 as usize];
                fresh.swap_remove(at as usize);
                fresh.get(at as usize).map(|&(moved, _)| moved)
            }
            Listed::Stale(at) => {
                class.stale.swap_remove(at as usize);
                class.stale.get(at as usize).copied()
            }
        };
        if let Some(moved) = successor {
            self.listed[moved.0 as usize] = listed;
        }
    }
}
