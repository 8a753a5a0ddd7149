//! Levelling: put the items into too few bins, then trade between bins until none is overfull.
//!
//! It treats capacity, resources and slots alike, and moves whole copies as readily as single
//! items, so it suits class demands. A trade looks at two bins, so it suits any number of them.

mod batch;
mod bins;
mod deal;
mod fleet;
mod measures;
#[cfg(test)]
mod tests;
mod trade;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use self::bins::Bins;
pub(super) use self::measures::Measures;
use self::trade::Trader;
use super::incumbent::Incumbent;
use super::problem::Problem;
use super::solve::offer;
use super::stop::{Meter, Stopped};
use crate::model::Solution;

type Random = rand::rngs::Xoshiro256PlusPlus;

/// Each bin is held by itself, so a packing of more bins than this is left to other methods.
const BINS_MAX: usize = 1_000_000;
/// The room to spare in the first attempts from scratch, each tried if the one before failed.
const MARGINS: [f64; 3] = [0.025, 0.06, 0.15];
/// The largest share of the gap that one attempt sets out to close.
const AMBITION_MAX: f64 = 0.3;
/// An attempt is given up after this many rounds in which its excess has not fallen by a tenth.
const PATIENCE_MIN: u64 = 6;
/// One trade in this many starts from any bin, to merge copies.
const TIDYING_PERIOD: usize = 5;

pub(super) struct Levelling<'a> {
    problem: &'a Problem<'a>,
    measures: &'a Measures,
    attempt: Option<Attempt<'a>>,
    /// The margins that are still to be tried.
    margins: &'static [f64],
    /// The share of the gap that an attempt sets out to close.
    ambition: f64,
    /// How many attempts have failed at the least saving.
    failures: u64,
    random: Random,
}

struct Attempt<'a> {
    bins: Bins<'a>,
    trader: Trader,
    /// The excess to get below, and the rounds since that was last done.
    mark: f64,
    idle_rounds: u64,
}

impl<'a> Levelling<'a> {
    pub(super) fn new(problem: &'a Problem, measures: &'a Measures, seed: u64) -> Self {
        let random = Random::seed_from_u64(seed);
        let (attempt, margins) = (None, &MARGINS[..]);
        Self { problem, measures, attempt, margins, ambition: AMBITION_MAX, failures: 0, random }
    }

    /// Searches for solutions that beat the incumbent until the meter shows `pause_at`.
    pub(super) fn run(
        &mut self,
        incumbent: &Incumbent<Solution>,
        pause_at: u64,
        meter: &mut Meter,
    ) -> Result<(), Stopped> {
        while meter.spent() < pause_at {
            let attempt = self.attempt.take().filter(|own| own.bins.cost() < incumbent.cutoff());
            let Some(mut attempt) = attempt else {
                self.attempt = self.begin(incumbent, meter)?;
                continue;
            };
            attempt.round(&mut self.random, meter)?;
            let is_level = attempt.bins.overfull().is_empty();
            if let Some(patterns) = is_level.then(|| attempt.bins.patterns()).flatten() {
                offer(self.problem, incumbent, patterns);
                meter.spend(200 * (self.problem.counts.len() + attempt.bins.open().len()))?;
                (self.margins, self.ambition) = (&[], AMBITION_MAX.min(1.3 * self.ambition));
                self.attempt = self.tighten(attempt.bins, incumbent, meter)?;
            } else if attempt.idle_rounds < PATIENCE_MIN * (1 + self.failures) {
                self.attempt = Some(attempt);
            } else if self.margins.is_empty() {
                self.failures += u64::from(self.is_least_saving(incumbent));
                self.ambition /= 2.0;
            }
        }
        Ok(())
    }

    fn saving(&self, incumbent: &Incumbent<Solution>) -> u128 {
        let gap = incumbent.cutoff().saturating_sub(incumbent.bound());
        ((gap as f64 * self.ambition) as u128).clamp(1, gap.max(1))
    }

    fn is_least_saving(&self, incumbent: &Incumbent<Solution>) -> bool {
        self.problem.supplies.iter().all(|supply| self.saving(incumbent) <= supply.cost.into())
    }

    /// Starts from scratch while that promises a better packing, and from the incumbent after that.
    fn begin(
        &mut self,
        incumbent: &Incumbent<Solution>,
        meter: &mut Meter,
    ) -> Result<Option<Attempt<'a>>, Stopped> {
        meter.spend(1000 + 200 * self.problem.counts.len())?;
        let best = incumbent.solution();
        if let Some(best) = best.as_ref().filter(|_| self.margins.is_empty()) {
            if best.bins() > BINS_MAX as u128 {
                return Ok(None);
            }
            meter.spend(500 * best.bins() as usize)?;
            let bins = Bins::new(self.problem, self.measures, &best.patterns);
            return self.tighten(bins, incumbent, meter);
        }
        let margin = self.margins.split_off_first().map_or(1.0, |margin| *margin);
        let mut bins = Bins::new(self.problem, self.measures, &[]);
        fleet::grow(&mut bins, 1.0 + margin, BINS_MAX, meter)?;
        if bins.cost() >= incumbent.cutoff() || !(1..BINS_MAX).contains(&bins.end()) {
            self.margins = &[];
            return Ok(None);
        }
        self.failures += u64::from(best.is_none());
        let items = deal::all_items(&bins);
        deal::deal(&mut bins, items, &mut self.random, meter)?;
        Ok(Some(Attempt::new(bins)))
    }

    /// Takes bins away from a packing, and spreads their items over the others.
    fn tighten(
        &mut self,
        mut bins: Bins<'a>,
        incumbent: &Incumbent<Solution>,
        meter: &mut Meter,
    ) -> Result<Option<Attempt<'a>>, Stopped> {
        let cost_max = incumbent.cutoff().saturating_sub(self.saving(incumbent));
        let Some(items) = fleet::shrink(&mut bins, cost_max, &mut self.random, meter)? else {
            self.ambition /= 2.0;
            return Ok(None);
        };
        deal::deal(&mut bins, items, &mut self.random, meter)?;
        Ok(Some(Attempt::new(bins)))
    }
}

impl<'a> Attempt<'a> {
    fn new(bins: Bins<'a>) -> Self {
        Self { trader: Trader::new(&bins), bins, mark: f64::MAX, idle_rounds: 0 }
    }

    /// Makes a few trades for each bin, or as many as it takes to leave none overfull.
    fn round(&mut self, random: &mut Random, meter: &mut Meter) -> Result<(), Stopped> {
        let bins = &mut self.bins;
        for turn in 1..1000 + 2 * bins.open().len() {
            let Some(&overfull) = bins.overfull().choose(random) else { break };
            let is_tidying = turn % TIDYING_PERIOD == 0;
            let from = if is_tidying { bins.any_bin(random) } else { overfull };
            let to = partner(bins, from, is_tidying, random);
            meter.spend(match to.filter(|&to| to != from) {
                Some(to) => self.trader.trade(bins, [from, to], random),
                None => 100,
            })?;
        }
        let excess = bins.excess();
        self.idle_rounds += 1;
        if excess < self.mark {
            (self.mark, self.idle_rounds) = (0.9 * excess, 0);
        }
        Ok(())
    }
}

/// A bin that shares a class with this one, or else one with room where this one has none.
fn partner(bins: &mut Bins, from: u32, must_share: bool, random: &mut Random) -> Option<u32> {
    if must_share || random.random_bool(0.4) {
        for _ in 0..4 {
            let class = bins.copies(from).choose(random)?.class;
            if let Some(holder) = bins.any_holder(class, random).filter(|&bin| bin != from) {
                return Some(holder);
            }
        }
    }
    let short = bins.free(from).iter().position(|&free| free < 0.0)?;
    let drawn = (0..1 << random.random_range(0..4)).map(|_| bins.any_bin(random));
    drawn.max_by(|&one, &other| bins.free(one)[short].total_cmp(&bins.free(other)[short]))
}
