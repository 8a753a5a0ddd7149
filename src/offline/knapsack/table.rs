//! The dynamic programme that bounds the knapsack.

use std::ops::Range;

use crate::offline::lp::Request;
use crate::offline::problem::{NO_CLASS, Problem, Room};
use crate::offline::stop::{Meter, Stopped};

/// Some items of one group, taken together or not at all. A group's pieces hold 1, 2, 4, … items.
#[derive(Clone, Copy)]
pub(super) struct Piece {
    pub group: usize,
    pub count: u64,
    pub value: u64,
    pub weight: u64,
    /// An index into [`Table::blocks`].
    pub block: usize,
}

/// The pieces of one class.
pub(super) struct Block {
    pub pieces: Range<usize>,
    /// The weight of the class's demand.
    pub setup: u64,
    pub takes_slot: bool,
}

/// For each suffix of the pieces, number of free slots and free weight: the most value to be had.
///
/// Block `b` has a row for a bin that lacks its class, then one for each piece for a bin that has
/// it. The row after the last block is all zero.
#[derive(Default)]
pub(super) struct Table {
    pub pieces: Vec<Piece>,
    pub blocks: Vec<Block>,
    /// The weight that an empty bin holds.
    pub capacity: u64,
    /// Weights are divided by two to this power.
    shift: u32,
    width: usize,
    /// One more than the slots, or 1 if the table ignores them.
    layers: usize,
    cells: Vec<u64>,
}

/// Rows of the table are never narrower than this, unless the capacity is.
const WIDTH_MIN: usize = 64;

impl Table {
    /// Builds a table of about `cells` cells.
    pub(super) fn build(
        &mut self,
        problem: &Problem,
        request: &Request,
        cells: usize,
        meter: &mut Meter,
    ) -> Result<(), Stopped> {
        let room = &problem.rooms[request.supply];
        self.cut_pieces(problem, room, request);
        let rows = self.pieces.len() + self.blocks.len() + 1;
        let classes = self.blocks.iter().filter(|block| block.takes_slot).count();
        let least = rows.saturating_mul(room.slots).saturating_mul(WIDTH_MIN);
        let affordable = least <= cells.max(1 << 20);
        self.layers = if room.slots < classes && affordable { room.slots + 1 } else { 1 };
        // With several dimensions the bound is loose at any width.
        let width = if problem.dimensions > 1 { 0 } else { cells / rows / self.layers };
        let width = width.max(WIDTH_MIN) as u64 * 2;
        self.shift = (0..64).find(|shift| self.capacity >> shift < width).unwrap_or(63);
        self.width = (self.capacity >> self.shift) as usize + 1;

        let length = self.layers * self.width;
        self.cells.resize(self.cells.len().max(rows * length), 0);
        self.cells[(rows - 1) * length..rows * length].fill(0);
        for block in (0..self.blocks.len()).rev() {
            for piece in self.blocks[block].pieces.clone().rev() {
                self.fill_piece_row(piece);
                meter.spend(50 + length / 2)?;
            }
            self.fill_block_row(block);
        }
        Ok(())
    }

    pub(super) fn cut_pieces(&mut self, problem: &Problem, room: &Room, request: &Request) {
        // Several dimensions are merged into one, in which each has 2²⁰ units.
        let limits = &room.free[..problem.dimensions];
        let rates: Vec<u128> = limits.iter().map(|&l| (1 << 84) / u128::from(l.max(1))).collect();
        let weigh = |demand: &[u64]| match demand {
            [size] => *size,
            _ => demand.iter().zip(&rates).map(|(&d, r)| ((u128::from(d) * r) >> 64) as u64).sum(),
        };
        self.capacity =
            if let [capacity] = limits { *capacity } else { (limits.len() as u64) << 20 };
        self.pieces.clear();
        self.blocks.clear();
        // A worthless item matters only in that it can tell a column from a forbidden one.
        let matters = |&&group: &&usize| request.prices[group] > 0 || !request.forbidden.is_empty();
        for (class, members) in problem.members.iter().enumerate().rev() {
            let (start, block) = (self.pieces.len(), self.blocks.len());
            for &group in members.iter().filter(matters) {
                let mut left = room.most(problem, group, false).min(request.demands[group]);
                let mut count = 1;
                while left > 0 {
                    count = left.min(count);
                    let value = request.prices[group] * count;
                    let weight = weigh(problem.demand(group)) * count;
                    self.pieces.push(Piece { group, count, value, weight, block });
                    (left, count) = (left - count, count.saturating_mul(2));
                }
            }
            if self.pieces.len() > start {
                let (pieces, setup) =
                    (start..self.pieces.len(), weigh(problem.class_demand(class)));
                self.blocks.push(Block { pieces, setup, takes_slot: class != NO_CLASS });
            }
        }
    }

    fn fill_piece_row(&mut self, index: usize) {
        let Piece { value, weight, block, .. } = self.pieces[index];
        let (length, weight) = (self.layers * self.width, (weight >> self.shift) as usize);
        let (row, next) = self.cells[(index + block + 1) * length..].split_at_mut(length);
        // A bin that holds a class cannot have all its slots free.
        let layers = (self.layers - usize::from(self.blocks[block].takes_slot)).max(1);
        for (row, next) in row.chunks_mut(self.width).zip(next.chunks(self.width)).take(layers) {
            row[..weight].copy_from_slice(&next[..weight]);
            for ((cell, &without), &with) in row[weight..].iter_mut().zip(&next[weight..]).zip(next)
            {
                *cell = without.max(with + value);
            }
        }
    }

    fn fill_block_row(&mut self, index: usize) {
        let Block { ref pieces, setup, takes_slot } = self.blocks[index];
        let (width, length) = (self.width, self.layers * self.width);
        let (row, later) = self.cells[(pieces.start + index) * length..].split_at_mut(length);
        row.copy_from_slice(&later[pieces.len() * length..][..length]);
        let skipped = usize::from(takes_slot && self.layers > 1);
        for (row, inside) in row.chunks_mut(width).skip(skipped).zip(later.chunks(width)) {
            let cells = row[(setup >> self.shift) as usize..].iter_mut();
            cells.zip(inside).for_each(|(cell, &with)| *cell = with.max(*cell));
        }
    }

    fn cell(&self, row: usize, slots: usize, free: u64) -> u64 {
        let layer = row * self.layers + slots.min(self.layers - 1);
        self.cells[layer * self.width + (free >> self.shift) as usize]
    }

    /// The most that this block and the later ones can add to a bin that has none of their classes.
    pub(super) fn most_from_block(&self, block: usize, slots: usize, free: u64) -> u64 {
        let first = self.blocks.get(block).map_or(self.pieces.len(), |block| block.pieces.start);
        self.cell(first + block, slots, free)
    }

    /// The most that the pieces from `piece` on can add to a bin that has the class of `block`.
    /// The piece is in that block, or just after it.
    pub(super) fn most_from_piece(
        &self,
        block: usize,
        piece: usize,
        slots: usize,
        free: u64,
    ) -> u64 {
        self.cell(piece + block + 1, slots, free)
    }
}
