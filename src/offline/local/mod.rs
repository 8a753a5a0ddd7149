//! Local search: take away a bin, and work its items into the others.
//!
//! Every bin stays feasible, and the items without a place wait outside. Each item has a weight,
//! at first its bulk. A move refills one bin with the heaviest choice from its own and the waiting
//! items. Items grow heavier while they wait, so those that are hard to place push out the easy ones.

mod refill;

use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use self::refill::Refill;
use super::incumbent::Incumbent;
use super::problem::{Problem, merge_items};
use super::solve::offer;
use super::stop::{Meter, Stopped};
use crate::model::{Pattern, Solution};

/// The search works on at most this many bins at a time, and leaves the others as they are.
const BINS_MAX: usize = 600;
/// The most that a waiting item's weight grows in a sweep, for each attempt in turn.
const GROWTHS: [f64; 3] = [0.1, 0.3, 0.03];

pub(super) struct LocalSearch<'a> {
    problem: &'a Problem<'a>,
    /// Patterns with a repeat of 1.
    bins: Vec<Pattern>,
    frozen: Vec<Pattern>,
    waiting: Vec<(usize, u64)>,
    weights: Vec<f64>,
    /// The cost of all bins, frozen or not.
    cost: u128,
    /// The sweeps of this attempt, and the attempts that ran out of patience.
    sweeps: usize,
    failures: usize,
    refill: Refill<'a>,
    rng: ChaCha8Rng,
}

impl<'a> LocalSearch<'a> {
    pub(super) fn new(problem: &'a Problem, seed: u64) -> Self {
        Self {
            problem,
            bins: Vec::new(),
            frozen: Vec::new(),
            waiting: Vec::new(),
            weights: Vec::new(),
            cost: u128::MAX,
            sweeps: 0,
            failures: 0,
            refill: Refill::new(problem),
            rng: ChaCha8Rng::seed_from_u64(seed),
        }
    }

    /// Searches for solutions that beat the incumbent until the meter shows `pause_at`.
    pub(super) fn run(
        &mut self,
        incumbent: &Incumbent<Solution>,
        pause_at: u64,
        meter: &mut Meter,
    ) -> Result<(), Stopped> {
        while meter.spent() < pause_at {
            if self.cost >= incumbent.cutoff() || self.sweeps > self.patience() {
                self.failures += usize::from(self.sweeps > self.patience());
                meter.poll()?;
                let patterns = incumbent.solution().unwrap_or_default().patterns;
                self.start_from(patterns, incumbent.cutoff(), meter)?;
            }
            self.sweep(meter)?;
            if self.waiting.is_empty() {
                offer(self.problem, incumbent, [&self.frozen[..], &self.bins].concat());
            }
        }
        Ok(())
    }

    /// How many sweeps an attempt gets. Where it had to guess the bins, it soon guesses again.
    fn patience(&self) -> usize {
        let guessed = self.problem.rooms.len() > 1 || !self.frozen.is_empty();
        (self.failures + 1) * if guessed { 10 } else { 1000 }
    }

    /// Starts an attempt from bins that may hold only some of the items.
    fn start_from(
        &mut self,
        patterns: Vec<Pattern>,
        cutoff: u128,
        meter: &mut Meter,
    ) -> Result<(), Stopped> {
        let problem = self.problem;
        meter.spend(100 * problem.counts.len() + 1000)?;
        self.thaw(patterns);
        self.choose_bins(cutoff);
        let mut left = problem.counts.clone();
        for bin in self.frozen.iter().chain(&self.bins) {
            bin.items.iter().for_each(|&(group, count)| left[group] -= count * bin.repeat);
        }
        self.waiting = left.into_iter().enumerate().filter(|item| item.1 > 0).collect();
        self.weights = problem.bulk.iter().map(|bulk| bulk + 1e-9).collect();
        self.sweeps = 0;
        Ok(())
    }

    /// Picks the bins to work on, emptiest last: the emptiest of all, and others at random.
    fn thaw(&mut self, mut patterns: Vec<Pattern>) {
        let problem = self.problem;
        let fullness = |bin: &Pattern| {
            let bulk = bin.items.iter().map(|&(group, count)| problem.bulk[group] * count as f64);
            (bulk.sum::<f64>() / problem.supplies[bin.bin_type].cost as f64).to_bits()
        };
        patterns.sort_by_cached_key(fullness);
        let emptiest = patterns.len().min(BINS_MAX / 4);
        patterns[emptiest..].shuffle(&mut self.rng);
        self.bins.clear();
        while self.bins.len() < BINS_MAX && !patterns.is_empty() {
            for pattern in patterns.iter_mut().take(BINS_MAX - self.bins.len()) {
                pattern.repeat -= 1;
                self.bins.push(Pattern::new(pattern.bin_type, 1, pattern.items.clone()));
            }
            patterns.retain(|pattern| pattern.repeat > 0);
        }
        self.bins.sort_by_cached_key(|bin| std::cmp::Reverse(fullness(bin)));
        self.frozen = patterns;
    }

    /// Drops bins until the cost is below the cutoff, and spends what that saves on empty ones.
    fn choose_bins(&mut self, cutoff: u128) {
        let supplies = &self.problem.supplies;
        let cost = |bin_type: usize| u128::from(supplies[bin_type].cost);
        let mut limits = self.problem.limits();
        self.cost = 0;
        for bin in self.frozen.iter().chain(&self.bins) {
            self.cost += cost(bin.bin_type) * u128::from(bin.repeat);
            limits[bin.bin_type] -= bin.repeat;
        }
        let mut extra = if supplies.len() > 1 { self.rng.random_range(0..3) } else { 0 };
        while (self.cost >= cutoff || extra > 0) && !self.bins.is_empty() {
            extra -= i32::from(self.cost < cutoff);
            let anywhere = supplies.len() > 1 && self.rng.random();
            let last = self.bins.len() - 1;
            let bin =
                self.bins.remove(if anywhere { self.rng.random_range(0..=last) } else { last });
            self.cost -= cost(bin.bin_type);
            limits[bin.bin_type] += 1;
        }
        while self.bins.len() < 2 * BINS_MAX {
            let affordable = |&bin: &usize| limits[bin] > 0 && self.cost + cost(bin) < cutoff;
            let types: Vec<usize> = (0..supplies.len()).filter(affordable).collect();
            let Some(&bin_type) = types.choose(&mut self.rng) else { break };
            self.bins.push(Pattern::new(bin_type, 1, Vec::new()));
            self.cost += cost(bin_type);
            limits[bin_type] -= 1;
        }
    }

    /// Tries to refill each bin, then makes the waiting items heavier.
    fn sweep(&mut self, meter: &mut Meter) -> Result<(), Stopped> {
        self.sweeps += 1;
        self.bins.shuffle(&mut self.rng);
        meter.spend(100)?;
        for bin in &mut self.bins {
            if self.waiting.is_empty() {
                break;
            }
            let steps = self.refill.improve(bin, &mut self.waiting, &self.weights, &mut self.rng);
            meter.spend(steps)?;
        }
        merge_items(&mut self.waiting);
        let growth = GROWTHS[self.failures % GROWTHS.len()];
        for &(group, _) in &self.waiting {
            self.weights[group] *= 1.0 + growth * self.rng.random::<f64>();
        }
        if self.waiting.iter().any(|&(group, _)| self.weights[group] > 1e100) {
            self.weights.iter_mut().for_each(|weight| *weight = (*weight * 1e-100).max(1e-100));
        }
        meter.spend(20 * self.waiting.len())
    }
}
