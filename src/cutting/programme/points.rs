//! The positions along one side at which a cut is worth trying.

use crate::cutting::job::Halt;
use crate::offline::stop::Meter;

const POINTS_MAX: usize = 60_000;
/// Up to this length, the point below a position is looked up and not searched for.
const LOOKUP_LENGTH_MAX: u64 = 1 << 18;

/// Rising lengths from 0. Taking any sum of pieces from one of them, and rounding down to a sum
/// of pieces, gives another: that is what makes a programme on these points alone exact.
pub(super) struct Points {
    pub lengths: Vec<u64>,
    lookup: Vec<u16>,
}

impl Points {
    /// Herz's discretisation points: every sum of sides up to the limit. With `reduce`, only
    /// Scheithauer and Terno's raster points, which suffice when the whole length is cut.
    pub(super) fn new(
        mut sides: Vec<u64>,
        limit: u64,
        reduce: bool,
        meter: &mut Meter,
    ) -> Result<Self, Halt> {
        sides.sort_unstable();
        let mut lengths = vec![0];
        for side in sides {
            if lengths.binary_search(&side).is_err() {
                lengths = with_multiples(&lengths, side, limit)?;
                meter.spend(4 * lengths.len())?;
            }
        }
        if reduce {
            let below = |length| lengths[lengths.partition_point(|&point| point <= length) - 1];
            lengths = lengths.iter().rev().map(|point| below(limit - point)).chain([0]).collect();
            lengths.rotate_right(1);
            lengths.dedup();
        }
        let mut lookup = Vec::new();
        if limit <= LOOKUP_LENGTH_MAX {
            for (index, &next) in lengths[1..].iter().chain([&(limit + 1)]).enumerate() {
                lookup.resize(next as usize, index as u16);
            }
        }
        Ok(Self { lengths, lookup })
    }

    pub(super) fn len(&self) -> usize {
        self.lengths.len()
    }

    /// The index of the last point that is at most this length.
    #[inline(always)]
    pub(super) fn floor(&self, length: u64) -> usize {
        match usize::try_from(length).ok().and_then(|length| self.lookup.get(length)) {
            Some(&index) => index.into(),
            None => self.lengths.partition_point(|&point| point <= length) - 1,
        }
    }

    /// The index of the first point that is at least this length, or one past the last.
    pub(super) fn ceiling(&self, length: u64) -> usize {
        self.floor(length - 1) + 1
    }
}

/// Merges the sums with the result itself, moved up by one side. Unlike the thesis's DDP, the
/// time depends on the number of points and not on the limit.
fn with_multiples(sums: &[u64], side: u64, limit: u64) -> Result<Vec<u64>, Halt> {
    let (mut merged, mut old, mut moved) = (vec![0], 1, 0);
    loop {
        let (kept, shifted) = (sums.get(old).copied().unwrap_or(u64::MAX), merged[moved] + side);
        let next = kept.min(shifted);
        if next > limit {
            return Ok(merged);
        }
        if merged.len() == POINTS_MAX {
            return Err(Halt::TooLarge);
        }
        merged.push(next);
        old += usize::from(kept == next);
        moved += usize::from(shifted == next);
    }
}
