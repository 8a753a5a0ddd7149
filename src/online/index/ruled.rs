//! Summaries of free room for a pool whose items have rules.

use super::{Room, Summary};
use crate::model::Resources;
use crate::online::lanes::{LANES, Lane};
use crate::online::{Bin, Need};

/// Another kind of room, and for each lane the most capacity that a bin which meets it has free.
///
/// One bit for each lane would not do: nearly any group of bins has one that meets the rules and
/// another that has the room.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::online) struct RuledRoom<R> {
    room: R,
    /// 0 where no bin meets the lane.
    levels: [u8; LANES],
    /// Only in what an item asks for.
    lane: Option<Lane>,
    level: u8,
}

/// A small float above 0 that keeps the order of sizes. It is exact up to 64, has 16 steps for each
/// doubling up to 2048, and two from there on.
fn level(size: u64) -> u8 {
    let float = |digits: u32| {
        let shift = size.ilog2() - digits;
        (shift << digits) + (size >> shift) as u32
    };
    match size {
        0..64 => size as u8 + 1,
        64..2048 => (float(4) + 17) as u8,
        _ => (float(1) + 123) as u8,
    }
}

impl<R: Room> Room for RuledRoom<R> {
    fn offered(bin: &Bin, size: u64) -> Self {
        let (mut levels, level) = ([0; LANES], level(size));
        bin.lanes.iter().for_each(|lane| levels[usize::from(lane.0)] = level);
        Self { room: R::offered(bin, size), levels, ..Self::EMPTY }
    }

    fn asked(size: u64, resources: [Option<&Resources>; 2]) -> Self {
        Self { room: R::asked(size, resources), level: level(size), ..Self::EMPTY }
    }

    fn meeting(self, need: Need) -> Self {
        Self { lane: need.lane(), ..self }
    }
}

impl<R: Summary> Summary for RuledRoom<R> {
    const EMPTY: Self = Self { room: R::EMPTY, levels: [0; LANES], lane: None, level: 0 };

    #[inline]
    fn merge(mut self, other: &Self) -> Self {
        self.room = self.room.merge(&other.room);
        for lane in 0..LANES {
            self.levels[lane] = self.levels[lane].max(other.levels[lane]);
        }
        self
    }

    #[inline]
    fn may_cover(&self, asked: &Self) -> bool {
        asked.lane.is_none_or(|lane| self.levels[usize::from(lane.0)] >= asked.level)
            && self.room.may_cover(&asked.room)
    }
}

#[test]
fn levels_keep_the_order_of_sizes() {
    assert!(level(0) > 0 && (0..64).all(|size| level(size) < level(size + 1)));
    assert!((0..5000).all(|size| level(size) <= level(size + 1)));
    for power in (3..64).map(|bits| 1 << bits) {
        assert!(level(power - 1) < level(power) && level(power) <= level(power + 1));
    }
    assert!(level(1 << 63) < level(u64::MAX));
}
