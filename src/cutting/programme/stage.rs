//! One stage of cuts: an unbounded knapsack along one axis, for every length across it.
//!
//! The knapsacks are independent and take the same steps, so a block of them runs side by side in
//! vector registers, and blocks run on separate threads.

use std::ops::Add;

use multiversion::multiversion;

use super::points::Points;
use crate::cutting::job::Size;
use crate::offline::stop::{Meter, Stopped};

pub(super) const LANES: usize = 32;
/// A smaller table is filled faster than a thread starts.
const THREADED_ROWS_MIN: usize = 4096;
const BLOCKS_PER_WAVE: usize = 4;

/// What a table holds. The narrower type doubles the speed.
pub(in crate::cutting) trait Value:
    Copy + Default + Ord + Add<Output = Self> + Into<u64> + Send + Sync
{
}

impl Value for u32 {}
impl Value for u64 {}

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Row<V>([V; LANES]);

/// The best value of each rectangle whose first cuts part it along `axis`.
pub(super) struct Table<V> {
    pub axis: usize,
    /// Whether it is better anywhere than the table that it was made from.
    pub improved: bool,
    length: usize,
    first_block: usize,
    /// Block by block, a row for each point along the axis.
    rows: Vec<Row<V>>,
}

/// What a stage cuts its strips into.
#[derive(Clone, Copy)]
pub(super) enum Source<'a, V> {
    Pieces(&'a [(usize, Size, V)]),
    Table(&'a Table<V>),
}

impl<V: Value> Table<V> {
    /// With `whole_only`, only rectangles of the full length across the axis get a value.
    pub(super) fn new(
        source: Source<V>,
        points: &[Points; 2],
        axis: usize,
        whole_only: bool,
        threads: usize,
        meter: &mut Meter,
    ) -> Result<Self, Stopped> {
        let (length, blocks) = (points[axis].len(), points[1 - axis].len().div_ceil(LANES));
        let first_block = if whole_only { blocks - 1 } else { 0 };
        let mut rows = vec![Row::default(); length * (blocks - first_block)];
        let threads = if rows.len() < THREADED_ROWS_MIN { 1 } else { threads.clamp(1, blocks) };
        let fill = |(share, rows): (usize, &mut [Row<V>])| {
            let blocks = rows.chunks_mut(length).zip(first_block + share * BLOCKS_PER_WAVE..);
            let filled = blocks.map(|(rows, block)| {
                source.load(points, axis, block, rows);
                combine(&points[axis], rows)
            });
            filled.fold((0, false), join)
        };
        let mut improved = false;
        let mut shares = rows.chunks_mut(length * BLOCKS_PER_WAVE).enumerate();
        while let Some(own) = shares.next() {
            let (steps, better) = std::thread::scope(|scope| {
                let others = shares.by_ref().take(threads - 1);
                let others: Vec<_> = others.map(|share| scope.spawn(move || fill(share))).collect();
                let own = fill(own);
                let others = others.into_iter().map(|thread| thread.join());
                others.map(|r| r.unwrap_or_else(|e| std::panic::resume_unwind(e))).fold(own, join)
            });
            improved |= better;
            meter.spend(steps * size_of::<V>() / 2)?;
        }
        Ok(Self { axis, improved, length, first_block, rows })
    }

    pub(super) fn get(&self, cell: [usize; 2]) -> V {
        let (along, across) = (cell[self.axis], cell[1 - self.axis]);
        self.rows[(across / LANES - self.first_block) * self.length + along].0[across % LANES]
    }
}

fn join(a: (usize, bool), b: (usize, bool)) -> (usize, bool) {
    (a.0 + b.0, a.1 | b.1)
}

impl<V: Value> Source<'_, V> {
    /// Sets each row of a block to the value of a single strip of that length.
    fn load(self, points: &[Points; 2], axis: usize, block: usize, rows: &mut [Row<V>]) {
        let first = block * LANES;
        match self {
            Self::Pieces(pieces) => {
                for &(_, size, value) in pieces {
                    let narrow = points[1 - axis].ceiling(size[1 - axis]).saturating_sub(first);
                    let lanes = rows[points[axis].ceiling(size[axis])].0.iter_mut().skip(narrow);
                    lanes.for_each(|lane| *lane = value.max(*lane));
                }
            }
            Self::Table(table) => {
                let last = table.length.min(first + LANES);
                for (tile, old) in rows.chunks_mut(LANES).zip(table.rows.chunks(table.length)) {
                    for (lane, old) in old[first..last].iter().enumerate() {
                        tile.iter_mut().zip(old.0).for_each(|(row, value)| row.0[lane] = value);
                    }
                }
            }
        }
    }
}

/// Turns the values of single strips into those of strips side by side. Returns the steps taken,
/// and whether any value rose.
///
/// A strip that narrower strips can match in every lane is never tried again (Gilmore and
/// Gomory's dominance), and the narrowest of two or more strips is at most half the length.
#[multiversion(targets = "simd")]
fn combine<V: Value>(points: &Points, rows: &mut [Row<V>]) -> (usize, bool) {
    let mut useful: Vec<(u64, usize)> = Vec::new();
    let (mut half, mut steps, mut improved) = (0, 0, false);
    for (index, &length) in points.lengths.iter().enumerate().skip(1) {
        while useful.get(half).is_some_and(|strip| 2 * strip.0 <= length) {
            half += 1;
        }
        let mut best = rows[index - 1].0;
        for &(strip_length, strip) in &useful[..half] {
            let (strip, rest) = (&rows[strip].0, &rows[points.floor(length - strip_length)].0);
            for lane in 0..LANES {
                best[lane] = best[lane].max(strip[lane] + rest[lane]);
            }
        }
        let mut wins = false;
        for (single, best) in rows[index].0.iter_mut().zip(best) {
            wins |= *single > best;
            improved |= *single < best;
            *single = best.max(*single);
        }
        if wins {
            useful.push((length, index));
        }
        steps += half + LANES / 2;
    }
    (steps, improved)
}
