//! Branch and bound on the true limits, guided by the table.

use super::table::{Piece, Table};
use crate::offline::lp::Request;
use crate::offline::problem::{Problem, Room, merge_items};
use crate::offline::stop::{Meter, Stopped};

/// The search recurses once for each piece in the bin, and must not exhaust a thread's stack.
const DEPTH_MAX: usize = 1000;

/// A bin with some pieces in it.
#[derive(Clone, Copy)]
struct Node {
    room: Room,
    free: u64,
    value: u64,
}

pub(super) struct Search<'a> {
    problem: &'a Problem<'a>,
    request: &'a Request<'a>,
    table: &'a Table,
    /// Groups that the search may not use.
    pub barred: Vec<bool>,
    /// Whether the last search saw everything that it had to.
    pub complete: bool,
    /// The value to beat.
    pub floor: u64,
    steps_left: usize,
    chosen: Vec<usize>,
    best: Option<Vec<(usize, u64)>>,
    /// The pieces still to try at each depth, each with a bound on the value that it leads to.
    children: Vec<(u64, usize)>,
}

impl<'a> Search<'a> {
    pub(super) fn new(problem: &'a Problem, request: &'a Request, table: &'a Table) -> Self {
        Self {
            problem,
            request,
            table,
            barred: vec![false; problem.counts.len()],
            complete: true,
            floor: 0,
            steps_left: 0,
            chosen: Vec::new(),
            best: None,
            children: Vec::new(),
        }
    }

    fn root(&self) -> Node {
        Node { room: self.problem.rooms[self.request.supply], free: self.table.capacity, value: 0 }
    }

    /// The best contents worth more than `floor` that it finds in `steps`, sorted by group. With
    /// `first`, only contents that start with that piece count.
    pub(super) fn best(
        &mut self,
        first: Option<usize>,
        floor: u64,
        steps: usize,
        meter: &mut Meter,
    ) -> Result<Option<Vec<(usize, u64)>>, Stopped> {
        (self.floor, self.steps_left, self.complete) = (floor, steps, true);
        match first {
            Some(piece) => self.take(&self.root(), piece, meter)?,
            None => self.visit(&self.root(), meter)?,
        }
        Ok(self.best.take())
    }

    /// The pieces with which contents worth more than `floor` may start, the most promising first.
    pub(super) fn openings(&mut self, floor: u64) -> Vec<usize> {
        self.floor = floor;
        self.list_children(&self.root());
        self.children.sort_by_key(|&(bound, _)| std::cmp::Reverse(bound));
        self.children.drain(..).map(|(_, piece)| piece).collect()
    }

    fn visit(&mut self, node: &Node, meter: &mut Meter) -> Result<(), Stopped> {
        if node.value > self.floor {
            self.record(node.value);
        }
        let start = self.children.len();
        let steps = self.list_children(node);
        self.steps_left = self.steps_left.saturating_sub(steps);
        meter.spend(steps)?;
        let listed = start..self.children.len();
        if let Some(best) = listed.clone().rev().max_by_key(|&at| self.children[at].0) {
            self.children.swap(start, best);
        }
        for at in listed {
            let (bound, piece) = self.children[at];
            if bound <= self.floor {
                continue;
            }
            // The first child is always followed, so that a cut-off search still ends on a full bin.
            if (self.steps_left == 0 && at > start) || self.chosen.len() == DEPTH_MAX {
                self.complete = false;
                break;
            }
            self.take(node, piece, meter)?;
        }
        self.children.truncate(start);
        Ok(())
    }

    fn take(&mut self, node: &Node, index: usize, meter: &mut Meter) -> Result<(), Stopped> {
        let Piece { group, count, value, weight, block } = self.table.pieces[index];
        let present =
            self.chosen.last().is_some_and(|&last| self.table.pieces[last].block == block);
        let mut child = *node;
        child.room.take(self.problem, group, count, present);
        child.free -= weight + if present { 0 } else { self.table.blocks[block].setup };
        child.value += value;
        self.chosen.push(index);
        self.visit(&child, meter)?;
        self.chosen.pop();
        Ok(())
    }

    /// Pushes the later pieces that fit and may beat the floor. Returns the steps that it took.
    fn list_children(&mut self, node: &Node) -> usize {
        let table = self.table;
        let open = self.chosen.last().map(|&last| (table.pieces[last].block, last + 1));
        let needed = (self.floor + 1).saturating_sub(node.value);
        let mut steps = 30;
        for (number, block) in table.blocks.iter().enumerate().skip(open.map_or(0, |open| open.0)) {
            let (mut slots, mut free, mut first) = (node.room.slots, node.free, block.pieces.start);
            let present = open.filter(|open| open.0 == number).map(|open| first = open.1).is_some();
            steps += 4;
            if !present {
                if table.most_from_block(number, slots, free) < needed {
                    break;
                }
                if free < block.setup || slots < usize::from(block.takes_slot) {
                    continue;
                }
                (slots, free) = (slots - usize::from(block.takes_slot), free - block.setup);
            }
            let pieces = table.pieces[first..block.pieces.end].iter().zip(first..);
            for (piece, index) in pieces {
                steps += 1;
                if piece.weight > free || self.barred[piece.group] {
                    continue;
                }
                steps += 4;
                let rest = table.most_from_piece(number, index + 1, slots, free - piece.weight);
                if piece.value + rest < needed {
                    if table.most_from_piece(number, index, slots, free) < needed {
                        break;
                    }
                } else if node.room.fits(self.problem, piece.group, piece.count, present) {
                    self.children.push((node.value + piece.value + rest, index));
                }
            }
        }
        steps
    }

    fn record(&mut self, value: u64) {
        let pieces = self.chosen.iter().map(|&piece| &self.table.pieces[piece]);
        let mut items = pieces.map(|piece| (piece.group, piece.count)).collect();
        merge_items(&mut items);
        let mut rivals = self.request.forbidden.iter().filter(|c| c.supply == self.request.supply);
        if !rivals.any(|rival| rival.covers(items.iter().copied())) {
            (self.floor, self.best) = (value, Some(items));
        }
    }
}
