//! Ruin and recreate within a budget, after Gardeyn and Wauters (2022): leave out as little as
//! possible, and among equals keep the offcuts in few large parts.

use std::rc::Rc;

use rand::RngExt;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;

use super::board::{Board, Rules, Spot};
use crate::cutting::job::{Job, Size, fits};
use crate::offline::certificate::Supply;
use crate::offline::stop::{Meter, Stopped};

/// The chance of overlooking a spot.
const BLINK: f64 = 0.03;
const CELLS_RUINED_MAX: usize = 5;
/// Late acceptance compares with the state of one round in so many before.
const ROUNDS_PER_MEMORY: usize = 100;

#[derive(Clone, Default)]
pub(super) struct State {
    pub boards: Vec<Rc<Board>>,
    /// The pieces that are left out, each with a count.
    pub left: Vec<(usize, u64)>,
}

impl State {
    pub(super) fn leave_out(&mut self, items: impl IntoIterator<Item = usize>) {
        for item in items {
            match self.left.iter_mut().find(|entry| entry.0 == item) {
                Some(entry) => entry.1 += 1,
                None => self.left.push((item, 1)),
            }
        }
    }
}

pub(super) struct Descent<'a> {
    pub job: &'a Job<'a>,
    pub rules: Rules,
    pub sheets: Vec<Size>,
    pub supplies: Vec<Supply>,
    /// The boards may cost this much.
    pub budget: u128,
    pub rng: &'a mut ChaCha8Rng,
}

impl Descent<'_> {
    /// Calls `record` with each state that leaves out less than any before, and returns the state
    /// that leaves out nothing, if it finds one.
    pub(super) fn run(
        &mut self,
        mut state: State,
        rounds: usize,
        meter: &mut Meter,
        mut record: impl FnMut(&State),
    ) -> Result<Option<State>, Stopped> {
        self.recreate(&mut state, meter)?;
        let mut score = self.score(&state);
        let (mut memory, mut least) = (vec![score; rounds / ROUNDS_PER_MEMORY + 1], u128::MAX);
        for round in 0..rounds {
            if score.0 < least {
                least = score.0;
                record(&state);
            }
            if state.left.is_empty() {
                return Ok(Some(state));
            }
            let mut trial = state.clone();
            self.ruin(&mut trial, meter)?;
            self.recreate(&mut trial, meter)?;
            let (new, slot) = (self.score(&trial), round % memory.len());
            if new <= score || new <= memory[slot] {
                (state, score) = (trial, new);
            }
            if score < memory[slot] {
                memory[slot] = score;
            }
        }
        Ok(None)
    }

    fn worth(&self, item: usize) -> u128 {
        if self.job.problem.maximises() {
            self.job.values[item].into()
        } else {
            self.job.area(item)
        }
    }

    /// Less is better.
    fn score(&self, state: &State) -> (u128, f64) {
        let lost = state.left.iter().map(|&(item, count)| self.worth(item) * u128::from(count));
        (lost.sum(), -state.boards.iter().map(|board| board.offcut_worth()).sum::<f64>())
    }

    fn ruin(&mut self, state: &mut State, meter: &mut Meter) -> Result<(), Stopped> {
        let mut removed = Vec::new();
        for _ in 0..self.rng.random_range(1..=CELLS_RUINED_MAX) {
            if state.boards.is_empty() {
                break;
            }
            let at = self.rng.random_range(0..state.boards.len());
            let board = state.boards.swap_remove(at);
            let mut kept = board.pieces(Some(self.rng.random_range(0..board.len())), &mut removed);
            if !kept.is_empty() {
                let size = self.sheets[board.sheet];
                state.boards.push(Board::new(board.sheet, size, &mut kept, self.rules).into());
            }
            meter.spend(300 + 40 * board.len())?;
        }
        state.leave_out(removed);
        Ok(())
    }

    fn recreate(&mut self, state: &mut State, meter: &mut Meter) -> Result<(), Stopped> {
        let (job, by_density) = (self.job, self.job.problem.maximises() && self.rng.random());
        let noise = self.rng.random::<f64>().powi(2);
        state.left.sort_by_cached_key(|&(item, _)| {
            let key = if job.problem.maximises() {
                job.values[item] as f64
            } else {
                job.area(item) as f64
            };
            let key = if by_density { key / job.area(item) as f64 } else { key };
            std::cmp::Reverse((key * (1.0 - noise * self.rng.random::<f64>())).to_bits())
        });
        let mut room = job.instance.weight_limits.clone();
        let take = |room: &mut [u64], item| {
            room.iter_mut().zip(job.weights(item)).for_each(|(room, weight)| *room -= weight);
        };
        if !room.is_empty() {
            let pieces = state.boards.iter().flat_map(|board| board.pieces(None, &mut Vec::new()));
            pieces.for_each(|piece| take(&mut room, piece.item));
        }
        for (item, count) in &mut state.left {
            while *count > 0 && job.weights(*item).iter().zip(&room).all(|(w, room)| w <= room) {
                meter
                    .spend(100 + state.boards.iter().map(|board| 3 * board.len()).sum::<usize>())?;
                if !self.insert(&mut state.boards, *item) {
                    break;
                }
                take(&mut room, *item);
                *count -= 1;
            }
        }
        state.left.retain(|entry| entry.1 > 0);
        Ok(())
    }

    fn insert(&mut self, boards: &mut Vec<Rc<Board>>, item: usize) -> bool {
        let mut choice = self.best_spot(boards, 0, item, BLINK);
        if choice.is_none() && self.open(boards, item) {
            choice = self.best_spot(boards, boards.len() - 1, item, 0.0);
        }
        let Some((board, spot, size)) = choice else { return false };
        Rc::make_mut(&mut boards[board]).put(spot, item, size, self.rules);
        true
    }

    fn best_spot(
        &mut self,
        boards: &[Rc<Board>],
        from: usize,
        item: usize,
        blink: f64,
    ) -> Option<(usize, Spot, Size)> {
        let mut best: Option<(usize, Spot, Size)> = None;
        let shapes = &self.job.shapes[item];
        // Now and then only one turn is tried, or the other might never get its chance.
        let skipped = self.rng.random_range(0..12);
        let tried = |&(turn, _): &(usize, _)| blink == 0.0 || shapes.len() == 1 || turn != skipped;
        for (_, &size) in shapes.iter().enumerate().filter(tried) {
            for (at, board) in boards.iter().enumerate().skip(from) {
                board.spots(size, self.rules, |spot| {
                    let better = best.is_none_or(|best| spot.harm < best.1.harm);
                    if better && (best.is_none() || !self.rng.random_bool(blink)) {
                        best = Some((at, spot, size));
                    }
                });
            }
        }
        best
    }

    /// Adds an empty board that holds the item, of any type that the budget and the limits allow.
    fn open(&mut self, boards: &mut Vec<Rc<Board>>, item: usize) -> bool {
        let spent = self.cost(boards);
        let able = (0..self.sheets.len()).filter(|&sheet| {
            let Supply { cost, limit } = self.supplies[sheet];
            let in_use = || boards.iter().filter(|board| board.sheet == sheet).count() as u64;
            spent + u128::from(cost) <= self.budget
                && self.job.shapes[item].iter().any(|&size| fits(size, self.sheets[sheet]))
                && limit.is_none_or(|limit| in_use() < limit)
        });
        let Some(&sheet) = able.collect::<Vec<_>>().choose(self.rng) else { return false };
        boards.push(Board::new(sheet, self.sheets[sheet], &mut [], self.rules).into());
        true
    }

    pub(super) fn cost(&self, boards: &[Rc<Board>]) -> u128 {
        boards.iter().map(|board| u128::from(self.supplies[board.sheet].cost)).sum()
    }
}
