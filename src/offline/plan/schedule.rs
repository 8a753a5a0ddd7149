//! Orders the moves between two working layouts so that each fits its target at its turn.
//!
//! A bin that nothing has yet to leave can take all its arrivals, since it only fills up towards
//! its final contents. A bin that nothing has yet to enter unblocks no one by giving items up, so
//! its departures can wait until the end. What is left after these two rules are cycles of bins
//! that trade items, and the free room in them is passed round.

use std::collections::VecDeque;

use super::Moves;
use super::problem::NO_CLASS;
use super::relays::remove_relays;
use super::working::{Piece, WorkingLayout};

/// A piece and the bin that it goes to from its home.
pub(super) type Transfer = (Piece, u32);

/// The moves from `start` to `end`, which is first rid of relays. If there is no safe order, the
/// error has one transfer from each cycle that could not turn.
pub(super) fn schedule(
    end: &mut WorkingLayout,
    start: &WorkingLayout,
) -> Result<Moves, Vec<Transfer>> {
    remove_relays(end);
    let mut working = start.clone();
    let existing = end.problem.layout.bins.len();
    for bin in &end.bins[working.bins.len()..] {
        working.add_bin(bin.site as usize - existing);
    }
    let mut scheduler = Scheduler::new(working, end);
    let mut deadlocked = Vec::new();
    loop {
        while let Some(bin) = scheduler.queue.pop_front() {
            scheduler.visit(bin);
        }
        if let Some(transfer) = scheduler.wasteful.pop_front() {
            scheduler.advance(transfer, true);
        } else if let Some(transfer) = scheduler.find_cycle() {
            let (piece, to) = scheduler.transfers[transfer];
            deadlocked.push((piece, to));
            scheduler.carry_out(transfer, piece.count);
        } else {
            break;
        }
    }
    if !deadlocked.is_empty() {
        return Err(deadlocked);
    }
    let Scheduler { mut order, last, .. } = scheduler;
    order.extend(last.into_iter().rev());
    Ok(name_items(end, &order))
}

struct Scheduler<'a> {
    working: WorkingLayout<'a>,
    /// With the counts that have yet to move.
    transfers: Vec<Transfer>,
    /// The transfers into and out of each bin. Finished ones are dropped at each visit.
    arrivals: Vec<Vec<usize>>,
    departures: Vec<Vec<usize>>,
    /// Bins where something has changed.
    queue: VecDeque<u32>,
    queued: Vec<bool>,
    /// Transfers that fit, but would take a slot without giving one up.
    wasteful: VecDeque<usize>,
    order: Vec<Transfer>,
    /// The end of the order, backwards.
    last: Vec<Transfer>,
    /// No transfer before this one is unfinished.
    first_unfinished: usize,
}

impl<'a> Scheduler<'a> {
    fn new(working: WorkingLayout<'a>, end: &WorkingLayout) -> Self {
        let transfers = end.transfers();
        let bins = end.bins.len();
        let mut scheduler = Self {
            working,
            transfers,
            arrivals: vec![Vec::new(); bins],
            departures: vec![Vec::new(); bins],
            queue: VecDeque::new(),
            queued: vec![false; bins],
            wasteful: VecDeque::new(),
            order: Vec::new(),
            last: Vec::new(),
            first_unfinished: 0,
        };
        for transfer in 0..scheduler.transfers.len() {
            let (from, to) = scheduler.ends(transfer);
            scheduler.departures[from as usize].push(transfer);
            scheduler.arrivals[to as usize].push(transfer);
            scheduler.wake(transfer);
        }
        scheduler
    }

    fn ends(&self, transfer: usize) -> (u32, u32) {
        let (piece, to) = self.transfers[transfer];
        (self.working.problem.lot(piece.lot).home, to)
    }

    fn left(&self, transfer: usize) -> u32 {
        self.transfers[transfer].0.count
    }

    fn wake(&mut self, transfer: usize) {
        for bin in <[u32; 2]>::from(self.ends(transfer)) {
            if !std::mem::replace(&mut self.queued[bin as usize], true) {
                self.queue.push_back(bin);
            }
        }
    }

    fn is_awaiting(&self, bin: u32) -> bool {
        self.arrivals[bin as usize].iter().rev().any(|&transfer| self.left(transfer) > 0)
    }

    fn visit(&mut self, bin: u32) {
        let index = bin as usize;
        self.queued[index] = false;
        for list in [&mut self.arrivals[index], &mut self.departures[index]] {
            list.retain(|&transfer| self.transfers[transfer].0.count > 0);
        }
        if self.arrivals[index].is_empty() {
            for transfer in std::mem::take(&mut self.departures[index]) {
                self.last.push(self.transfers[transfer]);
                self.transfers[transfer].0.count = 0;
                self.wake(transfer);
            }
        }
        let is_sink = self.departures[index].is_empty();
        for position in 0..self.arrivals[index].len() {
            self.advance(self.arrivals[index][position], is_sink);
        }
    }

    /// Moves as much of a transfer as fits, unless that would spend room for nothing.
    fn advance(&mut self, transfer: usize, may_waste: bool) {
        let ((from, to), (piece, _)) = (self.ends(transfer), self.transfers[transfer]);
        if piece.count == 0 || !self.is_awaiting(from) {
            return;
        }
        let count = self.working.fitting(to, piece.lot).min(piece.count);
        let class = self.working.problem.lot(piece.lot).class;
        let takes_slot = class != NO_CLASS && self.working.find(to, class).is_none();
        let source = self.working.find(from, class).map(|copy| self.working.copy(copy));
        let frees_slot = source.is_some_and(|copy| copy.items == count && !copy.held);
        if count > 0 && (may_waste || !takes_slot || frees_slot) {
            self.carry_out(transfer, count);
        } else if count > 0 {
            self.wasteful.push_back(transfer);
        }
    }

    fn carry_out(&mut self, transfer: usize, count: u32) {
        let (from, to) = self.ends(transfer);
        let piece = Piece { count, ..self.transfers[transfer].0 };
        self.working.shift(piece, from, to);
        self.order.push((piece, to));
        self.transfers[transfer].0.count -= count;
        self.wake(transfer);
    }

    /// The smallest transfer on a cycle of unfinished ones. Each of their sources awaits items, or
    /// its departures would have been put last, so walking backwards must come round.
    fn find_cycle(&mut self) -> Option<usize> {
        let unfinished =
            (self.first_unfinished..self.transfers.len()).find(|&at| self.left(at) > 0);
        self.first_unfinished = unfinished?;
        let (mut path, mut seen) = (vec![unfinished?], foldhash::HashMap::default());
        loop {
            let (from, to) = self.ends(path[path.len() - 1]);
            seen.insert(to, path.len() - 1);
            if let Some(&start) = seen.get(&from) {
                return path[start..].iter().copied().min_by_key(|&transfer| self.left(transfer));
            }
            let next = self.arrivals[from as usize].iter().find(|&&at| self.left(at) > 0);
            path.push(*next.expect("the source of an unfinished transfer awaits items"));
        }
    }
}

/// Turns counts into items, and numbers the new bins that got any.
fn name_items(end: &WorkingLayout, order: &[Transfer]) -> Moves {
    let problem = end.problem;
    let existing = problem.layout.bins.len() as u32;
    let mut plan = Moves::default();
    let mut numbers = Vec::new();
    for bin in &end.bins[existing as usize..] {
        numbers.push(existing + plan.new_bins.len() as u32);
        plan.new_bins.extend((bin.items > 0).then_some((bin.site - existing) as usize));
    }
    let mut named = foldhash::HashMap::default();
    for &(piece, to) in order {
        let to = to.checked_sub(existing).map_or(to, |new| numbers[new as usize]);
        let next = named.entry(piece.lot).or_insert(problem.lot(piece.lot).first as usize);
        plan.moves
            .extend(problem.items[*next..][..piece.count as usize].iter().map(|&item| (item, to)));
        *next += piece.count as usize;
    }
    plan
}
