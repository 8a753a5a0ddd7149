//! Local search for every flat problem. It takes some sheets of the best plan, and tries to cut
//! their pieces from less; or takes a knapsack's one sheet, and tries to leave out less.

mod board;
mod descent;

use std::rc::Rc;

use board::{Board, Rules};
use descent::{Descent, State};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::Problem;
use super::job::{Best, Halt, Job, Pattern, Placed, X, Y, consume, extent};
use crate::offline::certificate::Supply;
use crate::offline::stop::{Meter, Stopped};

/// An attempt takes no further sheet once it has this many pieces.
const PIECES_WANTED: usize = 300;
/// A sheet with more pieces is left alone.
const PIECES_MAX: usize = 2000;
const ROUNDS_FIRST: usize = 1000;
const ROUNDS_MAX: usize = 200_000;

pub(super) struct Search<'a> {
    job: &'a Job<'a>,
    rules: Rules,
    rng: ChaCha8Rng,
    /// The length of the next attempt, which grows while attempts fail.
    rounds: usize,
}

impl<'a> Search<'a> {
    pub(super) fn new(job: &'a Job<'a>, seed: u64) -> Self {
        let band = if job.problem == Problem::Strip { job.sheets[0][Y] } else { u64::MAX };
        let (rules, rng) = (Rules { stages: job.stages, band }, ChaCha8Rng::seed_from_u64(seed));
        Self { job, rules, rng, rounds: ROUNDS_FIRST }
    }

    /// Searches until it is stopped, or has nothing small enough to work on.
    pub(super) fn run(&mut self, best: &Best, meter: &mut Meter) -> Result<(), Halt> {
        while self.improve(best, meter)? {}
        Ok(())
    }

    /// Makes one attempt, if there is anything to work on.
    pub(super) fn improve(&mut self, best: &Best, meter: &mut Meter) -> Result<bool, Stopped> {
        meter.poll()?;
        let before = best.cutoff();
        let tried = match best.solution() {
            Some(patterns) if self.job.problem.maximises() => {
                self.refill(&patterns, best, meter)?
            }
            Some(patterns) => self.repack(patterns, best, meter)?,
            None => self.start(best, meter)?,
        };
        if best.cutoff() == before {
            self.rounds = (self.rounds * 5 / 4).min(ROUNDS_MAX);
        }
        Ok(tried)
    }

    fn descent(&mut self, supplies: Vec<Supply>, budget: u128) -> Descent<'_> {
        let Self { job, rules, rng, .. } = self;
        Descent { job, rules: *rules, sheets: job.sheets.clone(), supplies, budget, rng }
    }

    fn refill(
        &mut self,
        known: &[Pattern],
        best: &Best,
        meter: &mut Meter,
    ) -> Result<bool, Stopped> {
        let (job, rounds) = (self.job, self.rounds);
        let mut pieces = known.first().map_or(Vec::new(), |pattern| pattern.pieces.to_vec());
        if pieces.len() > PIECES_MAX {
            return Ok(false);
        }
        if self.rng.random() {
            pieces.clear();
        }
        let most = |item: usize| job.demands[item].min(job.most(item)).min(PIECES_MAX as u64);
        let mut left: Vec<(usize, u64)> =
            (0..job.demands.len()).map(|item| (item, most(item))).collect();
        pieces.iter().for_each(|piece| left[piece.item].1 -= 1);
        left.retain(|&(item, count)| count > 0 && job.values[item] > 0);
        let boards = vec![Rc::new(Board::new(0, job.sheets[0], &mut pieces, self.rules))];
        let record = |state: &State| {
            job.offer_sheet(best, state.boards.first().map_or(Vec::new(), |board| laid(board)));
        };
        self.descent(job.supplies.clone(), 1).run(State { boards, left }, rounds, meter, record)?;
        Ok(true)
    }

    /// Looks for a first plan, where limits on sheets have defeated the level algorithm.
    fn start(&mut self, best: &Best, meter: &mut Meter) -> Result<bool, Stopped> {
        let (job, rounds) = (self.job, self.rounds);
        if job.demands.iter().sum::<u64>() > PIECES_MAX as u64 {
            return Ok(false);
        }
        let left = job.items().map(|item| (item, job.demands[item])).collect();
        let mut descent = self.descent(job.supplies.clone(), u128::MAX);
        if let Some(state) =
            descent.run(State { boards: Vec::new(), left }, rounds, meter, |_| {})?
        {
            job.offer(best, self.patterns(&state));
        }
        Ok(true)
    }

    fn repack(
        &mut self,
        mut kept: Vec<Pattern>,
        best: &Best,
        meter: &mut Meter,
    ) -> Result<bool, Stopped> {
        let (job, rules, rounds) = (self.job, self.rules, self.rounds);
        meter.spend(kept.iter().map(|pattern| 50 + 5 * pattern.pieces.len()).sum())?;
        let mut taken = self.take(&mut kept, PIECES_WANTED, |pattern| job.fullness(pattern));
        let Some(budget) = job.cost(&taken).checked_sub(1) else { return Ok(false) };
        let mut supplies = job.supplies.clone();
        kept.iter().for_each(|pattern| consume(&mut supplies, pattern));
        // The emptiest sheets go, until the rest are within the budget.
        let mut state = State::default();
        taken.sort_by(|a, b| job.fullness(b).total_cmp(&job.fullness(a)));
        state.leave_out(taken.pop().iter().flat_map(|last| last.pieces.iter().map(|p| p.item)));
        let mut descent = self.descent(supplies, budget);
        if job.problem == Problem::Strip {
            descent.sheets[0][Y] = budget as u64;
            descent.budget = 1;
            taken = vec![joined(&taken)];
        }
        for Pattern { sheet, pieces, .. } in taken {
            let board = Board::new(sheet, descent.sheets[sheet], &mut pieces.to_vec(), rules);
            state.boards.push(board.into());
        }
        if let Some(state) = descent.run(state, rounds, meter, |_| {})? {
            kept.extend(self.patterns(&state));
            job.offer(best, kept);
        }
        Ok(true)
    }

    /// Takes single sheets out of a plan, with a liking for wasteful ones, until they have some
    /// random number of pieces up to this one.
    pub(super) fn take(
        &mut self,
        patterns: &mut Vec<Pattern>,
        pieces: usize,
        fullness: impl Fn(&Pattern) -> f64,
    ) -> Vec<Pattern> {
        let wanted = self.rng.random_range(pieces / 8..=pieces);
        let small = patterns.iter().enumerate().filter(|(_, p)| p.pieces.len() <= PIECES_MAX);
        let mut order: Vec<_> = small.map(|(at, pattern)| (fullness(pattern), at)).collect();
        order.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (mut taken, mut pieces) = (Vec::new(), 0);
        while pieces < wanted && !order.is_empty() {
            let draw = if taken.is_empty() { 0.0 } else { self.rng.random::<f64>().powi(2) };
            let rank = (draw * order.len() as f64) as usize;
            let pattern = &mut patterns[order[rank].1];
            pattern.repeat -= 1;
            pieces += pattern.pieces.len();
            taken.push(Pattern { repeat: 1, ..pattern.clone() });
            if pattern.repeat == 0 {
                order.remove(rank);
            }
        }
        patterns.retain(|pattern| pattern.repeat > 0);
        taken
    }

    fn patterns(&self, state: &State) -> Vec<Pattern> {
        let mut patterns = Vec::new();
        for board in state.boards.iter().filter(|board| board.used_area() > 0) {
            // Parsing it again closes the gaps that offcuts have left between pieces.
            let whole = laid(&Board::new(board.sheet, board.size(), &mut laid(board), self.rules));
            let parts =
                if self.job.problem == Problem::Strip { sections(whole) } else { vec![whole] };
            let pattern =
                |pieces: Vec<_>| Pattern { sheet: board.sheet, repeat: 1, pieces: pieces.into() };
            patterns.extend(parts.into_iter().map(pattern));
        }
        patterns
    }
}

fn laid(board: &Board) -> Vec<Placed> {
    board.pieces(None, &mut Vec::new())
}

/// Sections of a strip, one after another.
fn joined(sections: &[Pattern]) -> Pattern {
    let (mut pieces, mut top) = (Vec::new(), 0);
    for section in sections {
        pieces.extend(section.pieces.iter().map(|p| Placed { at: [p.at[X], p.at[Y] + top], ..*p }));
        top += extent(&section.pieces, Y);
    }
    Pattern { sheet: 0, repeat: 1, pieces: pieces.into() }
}

/// Parts a strip wherever a cut can cross it.
fn sections(mut pieces: Vec<Placed>) -> Vec<Vec<Placed>> {
    pieces.sort_unstable_by_key(|piece| piece.at[Y]);
    let (mut sections, mut top, mut reach) = (Vec::<Vec<Placed>>::new(), 0, 0);
    for piece in pieces {
        if piece.at[Y] >= reach {
            top = piece.at[Y];
            sections.push(Vec::new());
        }
        reach = reach.max(piece.end(Y));
        let moved = Placed { at: [piece.at[X], piece.at[Y] - top], ..piece };
        sections.last_mut().into_iter().for_each(|section| section.push(moved));
    }
    sections
}
