//! The move of the local search: a small knapsack over one bin and a few waiting items.
//!
//! It runs millions of times on about ten items, where a table would cost more than the search.

use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use crate::model::Pattern;
use crate::offline::problem::{Problem, Room, merge_items};

/// How many waiting groups one move considers, and how many choices it tries.
const OFFERED_MAX: usize = 6;
const NODES_MAX: usize = 300;

#[derive(Clone, Copy)]
struct Candidate {
    group: usize,
    count: u64,
    weight: f64,
    /// The weight of this candidate and all later ones.
    weight_from_here: f64,
    taken: u64,
    best: u64,
}

pub(super) struct Refill<'a> {
    problem: &'a Problem<'a>,
    /// The waiting items on offer, then the bin's own.
    candidates: Vec<Candidate>,
    room: Room,
    present: Vec<bool>,
    /// The weight to beat.
    floor: f64,
    nodes_left: usize,
    steps: usize,
}

impl<'a> Refill<'a> {
    pub(super) fn new(problem: &'a Problem) -> Self {
        Self {
            problem,
            candidates: Vec::new(),
            room: problem.largest,
            present: vec![false; problem.members.len()],
            floor: 0.0,
            nodes_left: 0,
            steps: 0,
        }
    }

    /// Makes the bin heavier if it finds a way, and returns the steps that it took.
    pub(super) fn improve(
        &mut self,
        bin: &mut Pattern,
        waiting: &mut Vec<(usize, u64)>,
        weights: &[f64],
        rng: &mut ChaCha8Rng,
    ) -> usize {
        let offered = waiting.len().min(OFFERED_MAX);
        let kept = waiting.len() - offered;
        for at in (kept..waiting.len()).rev() {
            waiting.swap(at, rng.random_range(0..=at));
        }
        self.candidates.clear();
        self.candidates.extend(waiting[kept..].iter().chain(&bin.items).map(|&(group, count)| {
            Candidate {
                group,
                count,
                weight: weights[group],
                weight_from_here: 0.0,
                taken: 0,
                best: 0,
            }
        }));
        self.candidates[offered..].sort_unstable_by(|a, b| b.weight.total_cmp(&a.weight));
        let mut total = 0.0;
        for candidate in self.candidates.iter_mut().rev() {
            total += candidate.weight * candidate.count as f64;
            candidate.weight_from_here = total;
        }
        let before = self.candidates.get(offered).map_or(0.0, |own| own.weight_from_here);
        let before = before * (1.0 + 1e-12);
        (self.floor, self.nodes_left, self.steps) = (before, NODES_MAX, 0);
        self.room = self.problem.rooms[bin.bin_type];
        self.search(0, 0.0);

        if self.floor > before {
            waiting.truncate(kept);
            let left = self.candidates.iter().map(|c| (c.group, c.count - c.best));
            waiting.extend(left.filter(|item| item.1 > 0));
            bin.items.clear();
            bin.items.extend(self.candidates.iter().map(|c| (c.group, c.best)));
            merge_items(&mut bin.items);
        }
        self.steps + 20 * self.candidates.len() + 10 * (NODES_MAX - self.nodes_left)
    }

    fn search(&mut self, from: usize, weight: f64) {
        if weight > self.floor {
            self.floor = weight;
            self.candidates.iter_mut().for_each(|candidate| candidate.best = candidate.taken);
        }
        for at in from..self.candidates.len() {
            let Candidate { group, count, weight: each, weight_from_here, .. } =
                self.candidates[at];
            if weight + weight_from_here <= self.floor || self.nodes_left == 0 {
                return;
            }
            self.steps += 5;
            let class = self.problem.class_of[group];
            let present = self.present[class];
            if !self.room.fits(self.problem, group, 1, present) {
                continue;
            }
            let most = match count {
                1 => 1,
                _ => self.room.most(self.problem, group, present).min(count),
            };
            self.present[class] = true;
            for taken in (most.saturating_sub(3).max(1)..=most).rev() {
                if self.nodes_left == 0 {
                    break;
                }
                self.nodes_left -= 1;
                self.candidates[at].taken = taken;
                self.room.take(self.problem, group, taken, present);
                self.search(at + 1, weight + each * taken as f64);
                self.room.give_back(self.problem, group, taken, present);
            }
            (self.present[class], self.candidates[at].taken) = (present, 0);
        }
    }
}
