//! Indexes that find the first bin, or the first copy of a class, that has room for an item.
//!
//! A policy says what "first" means by giving each bin or copy a [`Rank`]. Both indexes are lazy:
//! a change only marks entries as stale, and the next search of that index ranks them again.

mod bins;
mod copies;
mod room;
mod ruled;

pub(super) use bins::BinIndex;
pub(super) use copies::CopyIndex;
pub(super) use room::{Room, VectorRoom};
pub(super) use ruled::RuledRoom;

pub(super) use crate::forest::{Entry, Query, Rank, Summary, grown};
