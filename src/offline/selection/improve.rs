//! Local search for several knapsacks: empty a few bins, and fill each again as a knapsack.
//!
//! Filling by value alone would let the first bin skim the best of every class. So all but the last
//! are filled by profit after tolls, with noise, and only then topped up by value.

use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::prices::Prices;
use super::stock::Stock;
use crate::model::Pattern;
use crate::offline::knapsack::Effort;
use crate::offline::run::Run;
use crate::offline::stop::{Meter, Stopped};
use crate::sorting::Arrange;

const EFFORT: Effort = Effort::of_steps(150_000);
/// A move may lose about this share of the value of the bins that it changes.
const TEMPERATURE: f64 = 0.001;

pub(super) struct Refiller<'a> {
    stock: &'a Stock<'a>,
    /// All the bins, the empty ones too.
    bins: Vec<Pattern>,
    left: Vec<u64>,
    value: u64,
    rng: ChaCha8Rng,
}

impl<'a> Refiller<'a> {
    pub(super) fn new(stock: &'a Stock<'a>, seed: u64) -> Self {
        let rng = ChaCha8Rng::seed_from_u64(seed);
        Self { stock, bins: Vec::new(), left: stock.counts.clone(), value: 0, rng }
    }

    /// Goes on from these bins, if they are no worse than the present ones.
    pub(super) fn adopt(&mut self, run: &Run, mut bins: Vec<Pattern>) {
        let stock = self.stock;
        let value = bins.iter().map(|bin| stock.value(&bin.items) * bin.repeat).sum();
        if value < self.value {
            return;
        }
        stock.offer(run, &bins);
        let mut spare = stock.limits.clone();
        self.left.clone_from(&stock.counts);
        for bin in &bins {
            spare[bin.bin_type] -= bin.repeat;
            self.take(&bin.items, bin.repeat);
        }
        let spare = spare.into_iter().enumerate().filter(|&(_, repeat)| repeat > 0);
        bins.extend(spare.map(|(bin_type, repeat)| Pattern::new(bin_type, repeat, Vec::new())));
        (self.bins, self.value) = (bins, value);
    }

    /// Fills every bin afresh after this share of the tolls, the bins with few slots first.
    pub(super) fn construct(&mut self, run: &Run, prices: &Prices, share: f64, meter: &mut Meter) {
        let mut types = self.stock.types();
        types.shuffle(&mut self.rng);
        types.arrange_by_key(|&bin_type| self.stock.problem.rooms[bin_type].slots);
        let (bins, _) = self.stock.in_sequence(&prices.profits(share), &types, EFFORT, meter);
        self.adopt(run, bins);
    }

    pub(super) fn improve(
        &mut self,
        run: &Run,
        prices: &Prices,
        pause_at: u64,
        meter: &mut Meter,
    ) -> Result<(), Stopped> {
        while meter.spent() < pause_at && !self.bins.is_empty() && !run.is_close_enough() {
            self.refill(prices, meter);
            if self.value > run.value() {
                self.stock.offer(run, &self.bins);
            }
            meter.spend(1000 + 50 * self.left.len())?;
        }
        Ok(())
    }

    fn take(&mut self, items: &[(usize, u64)], times: u64) {
        items.iter().for_each(|&(form, n)| self.left[self.stock.group_of[form]] -= n * times);
    }

    fn give_back(&mut self, items: &[(usize, u64)]) {
        items.iter().for_each(|&(form, count)| self.left[self.stock.group_of[form]] += count);
    }

    /// Takes out one bin at random, and one or two more that are likely to share a class with it.
    fn pick(&mut self) -> Vec<Pattern> {
        let class_of = &self.stock.problem.class_of;
        let mut picked: Vec<Pattern> = Vec::new();
        for _ in 0..self.rng.random_range(2..=3) {
            let item = picked.last().and_then(|bin| bin.items.choose(&mut self.rng));
            let class = item.map(|item| class_of[item.0]).filter(|_| self.rng.random());
            let mut tries =
                (0..self.bins.len().min(20)).map(|_| self.rng.random_range(0..self.bins.len()));
            let Some(any) = tries.next() else { break };
            let shares = |&at: &usize| {
                self.bins[at].items.iter().any(|item| Some(class_of[item.0]) == class)
            };
            let at = tries.find(shares).unwrap_or(any);
            picked.push(Pattern { repeat: 1, ..self.bins[at].clone() });
            self.bins[at].repeat -= 1;
            if self.bins[at].repeat == 0 {
                self.bins.swap_remove(at);
            }
        }
        picked
    }

    fn refill(&mut self, prices: &Prices, meter: &mut Meter) {
        let stock = self.stock;
        let old = self.pick();
        old.iter().for_each(|bin| self.give_back(&bin.items));
        let mut profits = prices.profits(self.rng.random::<f64>().sqrt());
        let noise = 0.3 * self.rng.random::<f64>();
        let factors: Vec<f64> =
            stock.problem.members.iter().map(|_| 1.0 - noise * self.rng.random::<f64>()).collect();
        for (profit, forms) in profits.iter_mut().zip(&stock.forms) {
            *profit = (*profit as f64 * factors[stock.problem.class_of[forms.start]]) as u64;
        }
        let mut new = old.clone();
        new.shuffle(&mut self.rng);
        for (at, bin) in new.iter_mut().enumerate() {
            let prices = if at + 1 == old.len() { &stock.values } else { &profits };
            bin.items = stock.fill(bin.bin_type, prices, &self.left, EFFORT, meter).items;
            self.take(&bin.items, 1);
        }
        for bin in &mut new[..old.len() - 1] {
            self.give_back(&bin.items);
            let found = stock.fill(bin.bin_type, &stock.values, &self.left, EFFORT, meter);
            if found.value >= stock.value(&bin.items) {
                bin.items = found.items;
            }
            self.take(&bin.items, 1);
        }

        let value = |bins: &[Pattern]| bins.iter().map(|bin| stock.value(&bin.items)).sum::<u64>();
        let (before, after) = (value(&old), value(&new));
        let allowed = -TEMPERATURE * before as f64 * (1.0 - self.rng.random::<f64>()).ln();
        if after as f64 + allowed >= before as f64 {
            self.value = self.value - before + after;
            self.bins.extend(new);
        } else {
            new.iter().for_each(|bin| self.give_back(&bin.items));
            old.iter().for_each(|bin| self.take(&bin.items, 1));
            self.bins.extend(old);
        }
    }
}
