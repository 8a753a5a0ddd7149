//! Indexes that find the first bin, or the first copy of a class, that has room for an item.
//!
//! A policy says what "first" means by giving each bin or copy a [`Rank`]. Both indexes are lazy:
//! a change only marks entries as stale, and the next search of that index ranks them again.

mod bins;
mod copies;
mod forest;
mod room;

pub(super) use bins::BinIndex;
pub(super) use copies::CopyIndex;
pub(super) use room::{Room, VectorRoom};

/// A place in a policy's order of preference, least first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank {
    pub score: u64,
    /// The bin's place in the order of opening, which breaks ties.
    pub order: u64,
}

/// What an index knows of a bin or a copy.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Entry<R> {
    pub rank: Rank,
    pub room: R,
}

/// Which entries a search may return.
#[derive(Clone, Copy, Debug)]
pub(super) struct Query<R> {
    pub score_min: u64,
    pub score_max: u64,
    pub room: R,
}

impl<R: Room> Query<R> {
    pub fn any_score(room: R) -> Self {
        Self { score_min: 0, score_max: u64::MAX, room }
    }

    pub fn allows(&self, entry: &Entry<R>) -> bool {
        (self.score_min..=self.score_max).contains(&entry.rank.score)
            && entry.room.may_cover(&self.room)
    }
}

/// The element at `index` of a table that grows on demand.
#[inline]
pub(super) fn grown<T: Default>(table: &mut Vec<T>, index: u32) -> &mut T {
    let index = index as usize;
    if index >= table.len() {
        table.resize_with(index + 1, T::default);
    }
    &mut table[index]
}
