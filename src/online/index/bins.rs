//! Bins in a policy's order.

use super::{Entry, Query, Rank, Room, grown};
use crate::forest::{Forest, Tree};
use crate::online::BinKey;

/// An index that is never searched costs only its marks.
pub(in crate::online) struct BinIndex<R> {
    forest: Forest<R>,
    tree: Tree,
    stale: Vec<BinKey>,
    is_stale: Vec<bool>,
}

impl<R> Default for BinIndex<R> {
    fn default() -> Self {
        let (forest, tree) = Default::default();
        Self { forest, tree, stale: Vec::new(), is_stale: Vec::new() }
    }
}

impl<R: Room> BinIndex<R> {
    /// The bin's entry may have changed.
    pub fn touch(&mut self, bin: BinKey) {
        if !std::mem::replace(grown(&mut self.is_stale, bin.0), true) {
            self.stale.push(bin);
        }
    }

    /// Asks for the entries of the bins touched since the last time.
    pub fn refresh(&mut self, entry: impl Fn(BinKey) -> Option<Entry<R>>) -> &Self {
        while let Some(bin) = self.stale.pop() {
            self.is_stale[bin.0 as usize] = false;
            self.forest.set(&mut self.tree, bin.0, entry(bin));
        }
        self
    }

    /// The bin of least rank that the query allows and `accept` takes.
    pub fn first(
        &self,
        query: &Query<R>,
        mut accept: impl FnMut(BinKey) -> bool,
    ) -> Option<(Rank, BinKey)> {
        debug_assert!(self.stale.is_empty());
        let (rank, id) = self.forest.first(self.tree, query, |id| accept(BinKey(id)))?;
        Some((rank, BinKey(id)))
    }
}
