//! Summaries of free room, by which a search skips whole subtrees.

use super::Summary;
use crate::model::{RESOURCES_MAX, Resources};
use crate::online::{Bin, Need};

/// A summary that is made from a pool's bins and items.
pub(in crate::online) trait Room: Summary {
    /// The bin's resources, with `size` standing for its free capacity.
    fn offered(bin: &Bin, size: u64) -> Self;

    /// An item's demand, and its class's if the copy would be new.
    fn asked(size: u64, resources: [Option<&Resources>; 2]) -> Self;

    /// What was asked, in a bin that may meet the item's rules.
    fn meeting(self, _need: Need) -> Self {
        self
    }
}

/// Capacity alone, for pools that limit no other resource.
impl Room for u64 {
    fn offered(_: &Bin, size: u64) -> Self {
        size
    }

    fn asked(size: u64, _: [Option<&Resources>; 2]) -> Self {
        size
    }
}

/// One lane for each resource, and the last for capacity.
const LANES: usize = RESOURCES_MAX + 1;

/// Capacity and resources, coarsely, in lanes that vector instructions compare at once.
///
/// The most room in each dimension says little about a group of bins that are each full in a
/// different one. So each bin is also counted in just the dimension in which it is fullest, and an
/// item must fit one of those lanes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::online) struct VectorRoom {
    size: u64,
    most: [i16; LANES],
    most_where_fullest: [i16; LANES],
}

/// A small float that keeps the order of amounts, and tells all those up to 1024 apart.
fn coarse(amount: u64) -> i16 {
    let shift = (u64::BITS - amount.leading_zeros()).saturating_sub(10);
    ((shift << 9) + (amount >> shift) as u32) as i16
}

impl Room for VectorRoom {
    fn offered(bin: &Bin, size: u64) -> Self {
        let mut room = Self { size, most: [i16::MAX; LANES], ..Self::EMPTY };
        room.most[RESOURCES_MAX] = coarse(bin.room());
        let mut fullest = (bin.room() as f32 / bin.capacity as f32, RESOURCES_MAX);
        if let Some(own) = &bin.resources {
            for lane in (0..RESOURCES_MAX).filter(|&lane| own.limit[lane] != u64::MAX) {
                let free = own.limit[lane].saturating_sub(own.used[lane]);
                room.most[lane] = coarse(free);
                // A bin that lacks a resource altogether is not full for the items that it serves.
                let share =
                    if own.limit[lane] == 0 { 1.0 } else { free as f32 / own.limit[lane] as f32 };
                if share < fullest.0 {
                    fullest = (share, lane);
                }
            }
        }
        room.most_where_fullest[fullest.1] = room.most[fullest.1];
        room
    }

    fn asked(size: u64, resources: [Option<&Resources>; 2]) -> Self {
        let mut most = [coarse(size); LANES];
        for (lane, amount) in most[..RESOURCES_MAX].iter_mut().enumerate() {
            let parts = resources.iter().flatten();
            *amount = coarse(parts.fold(0, |sum, part| part[lane].saturating_add(sum)));
        }
        Self { size, most, ..Self::EMPTY }
    }
}

impl Summary for VectorRoom {
    const EMPTY: Self = Self { size: 0, most: [-1; LANES], most_where_fullest: [-1; LANES] };

    fn merge(mut self, other: &Self) -> Self {
        self.size = self.size.max(other.size);
        for lane in 0..LANES {
            self.most[lane] = self.most[lane].max(other.most[lane]);
            self.most_where_fullest[lane] =
                self.most_where_fullest[lane].max(other.most_where_fullest[lane]);
        }
        self
    }

    fn may_cover(&self, asked: &Self) -> bool {
        let (mut every, mut some) = (self.size >= asked.size, false);
        for lane in 0..LANES {
            every &= self.most[lane] >= asked.most[lane];
            some |= self.most_where_fullest[lane] >= asked.most[lane];
        }
        every && some
    }
}

#[cfg(test)]
mod tests {
    use super::coarse;

    #[test]
    fn coarse_amounts_keep_their_order() {
        assert!((0..1024).all(|amount| coarse(amount) < coarse(amount + 1)));
        for power in (10..64).map(|bits| 1 << bits) {
            assert!(coarse(power - 1) < coarse(power) && coarse(power) <= coarse(power + 1));
        }
        assert!(coarse(1 << 63) < coarse(u64::MAX));
    }
}
