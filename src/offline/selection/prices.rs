//! The bound on several knapsacks: every bin may take any item, but pays a toll for it.
//!
//! Whatever the tolls, no solution is worth more than all the tolls plus each bin's best profit.
//! Tolls are whole numbers, so this is exact. Floats only steer them, by the volume algorithm
//! (Barahona and Anbil, 2000).

use super::guess::Relaxation;
use super::stock::Stock;
use crate::offline::kind::TOTAL_VALUE_MAX;
use crate::offline::knapsack::Effort;
use crate::offline::problem::NO_CLASS;
use crate::offline::run::Run;
use crate::offline::stop::{Meter, Stopped};

const SCALE_MAX: u64 = 1 << 16;
const STEPS_PER_BIN: u64 = 100_000;
/// The weight of the latest bins in the running average of what the bins take.
const FRESHNESS: f64 = 0.1;
const STRIDE_MIN: f64 = 1e-4;

pub(super) struct Prices<'a> {
    stock: &'a Stock<'a>,
    /// Values are multiplied by this, so that tolls can be finer than they are.
    scale: u64,
    /// The tolls with the lowest bound so far, and that bound.
    tolls: Vec<f64>,
    bound: f64,
    /// By how much the bins have lately taken more of each group than there is.
    excess: Vec<f64>,
    stride: f64,
    failures: u32,
}

/// The best tolls for one large bin with the capacity and the slots of them all, where both have a
/// price. A class that gains more than a slot costs pays the excess, spread over its items.
fn first_tolls(stock: &Stock, capacity: f64, rate_max: f64) -> Vec<f64> {
    let problem = &stock.problem;
    let rooms = problem.rooms.iter().zip(&stock.limits);
    let slots: f64 = rooms.map(|(room, &bins)| room.slots as f64 * bins as f64).sum();
    let class = |group: usize| problem.class_of[stock.forms[group].start];
    let gain = |group: usize, rate: f64| {
        (stock.values[group] as f64 - rate * problem.size(stock.forms[group].start) as f64).max(0.0)
    };
    // At a price of capacity: the gain of each class, the price of a slot, and the bound.
    let relax = |rate: f64| {
        let mut gains = vec![0.0_f64; problem.members.len()];
        for (group, &count) in stock.counts.iter().enumerate() {
            gains[class(group)] += gain(group, rate) * count as f64;
        }
        let mut ranked = gains[NO_CLASS + 1..].to_vec();
        ranked.sort_unstable_by(|a, b| b.total_cmp(a));
        let rent =
            ranked.get(slots as usize).filter(|_| !stock.has_choices()).map_or(0.0, |&rent| rent);
        let excess: f64 = ranked.iter().map(|gain| (gain - rent).max(0.0)).sum();
        let bound = rate * capacity + rent * slots + excess + gains[NO_CLASS];
        (gains, rent, bound)
    };
    let (mut low, mut high) = (0.0, rate_max);
    for _ in 0..25 {
        let (left, right) = (0.55 * low + 0.45 * high, 0.45 * low + 0.55 * high);
        (low, high) = if relax(left).2 < relax(right).2 { (low, right) } else { (left, high) };
    }
    let (gains, rent, _) = relax(high);
    let paid = |class: usize| {
        if class == NO_CLASS || rent == 0.0 { 1.0 } else { (1.0 - rent / gains[class]).max(0.0) }
    };
    (0..stock.values.len()).map(|group| gain(group, high) * paid(class(group))).collect()
}

impl<'a> Prices<'a> {
    pub(super) fn new(stock: &'a Stock<'a>, run: &Run) -> Self {
        let size = |group: usize| stock.problem.size(stock.forms[group].start);
        let items = (0..stock.values.len()).map(|g| (size(g), stock.values[g], stock.counts[g]));
        let rooms = stock.problem.rooms.iter().zip(&stock.limits);
        let rooms = rooms.map(|(room, &bins)| u128::from(room.free[0]) * u128::from(bins));
        let (relaxation, capacity) = (Relaxation::new(items), rooms.fold(0, u128::saturating_add));
        run.prove_value_at_most(relaxation.most(capacity));
        let total: u64 = stock.values.iter().zip(&stock.counts).map(|(value, n)| value * n).sum();
        Self {
            stock,
            scale: (TOTAL_VALUE_MAX / total.max(1)).min(SCALE_MAX),
            tolls: first_tolls(stock, capacity as f64, relaxation.rate(capacity)),
            bound: f64::INFINITY,
            excess: vec![0.0; stock.values.len()],
            stride: 0.5,
            failures: 0,
        }
    }

    pub(super) fn is_settled(&self) -> bool {
        self.stride < STRIDE_MIN
    }

    /// The scaled profit of each group, after this share of its toll. It is never quite zero for
    /// an item with a value, so that spare room is used.
    pub(super) fn profits(&self, share: f64) -> Vec<u64> {
        let profit = |(&value, toll): (&u64, &f64)| {
            let value = value * self.scale;
            value
                .saturating_sub((0.999 * share * toll * self.scale as f64) as u64)
                .max(value.min(1))
        };
        self.stock.values.iter().zip(&self.tolls).map(profit).collect()
    }

    /// Tries one step, and proves what it can.
    pub(super) fn improve(&mut self, run: &Run, meter: &mut Meter) -> Result<(), Stopped> {
        let stock = self.stock;
        let tolls = self.next_tolls(run.value() as f64);
        let (mut bound, mut profits) = (0_u128, Vec::new());
        for ((&value, &count), toll) in stock.values.iter().zip(&stock.counts).zip(&tolls) {
            let toll = ((toll * self.scale as f64) as u64).min(value * self.scale);
            bound += u128::from(toll * count);
            profits.push(value * self.scale - toll);
        }
        let mut excess: Vec<f64> = stock.counts.iter().map(|&count| -(count as f64)).collect();
        for bin_type in stock.types() {
            let effort = Effort::of_steps(STEPS_PER_BIN);
            let (best, bins) = (
                stock.fill(bin_type, &profits, &stock.counts, effort, meter),
                stock.limits[bin_type],
            );
            bound = bound.saturating_add(u128::from(best.bound) * u128::from(bins));
            for (form, count) in best.items {
                excess[stock.group_of[form]] += count as f64 * bins as f64;
            }
            meter.poll()?;
        }
        run.prove_value_at_most((bound / u128::from(self.scale)).try_into().unwrap_or(u64::MAX));

        let freshness = if self.bound.is_finite() { FRESHNESS } else { 1.0 };
        self.excess.iter_mut().zip(excess).for_each(|(old, new)| *old += freshness * (new - *old));
        let bound = bound as f64 / self.scale as f64;
        if bound < self.bound {
            (self.tolls, self.bound, self.failures) = (tolls, bound, 0);
            self.stride = (self.stride * 1.2).min(2.0);
        } else {
            self.failures += 1;
            self.stride *= if self.failures.is_multiple_of(10) { 0.6 } else { 1.0 };
        }
        meter.spend(30 * profits.len())
    }

    /// A step along the excess, sized by the gap. A toll moves in proportion to its item's value.
    fn next_tolls(&self, best_value: f64) -> Vec<f64> {
        let direction = |group: usize| {
            let (excess, value) = (self.excess[group], self.stock.values[group] as f64);
            let blocked =
                if excess < 0.0 { self.tolls[group] == 0.0 } else { self.tolls[group] >= value };
            if blocked { 0.0 } else { excess * value / self.stock.counts[group] as f64 }
        };
        let groups = 0..self.tolls.len();
        let slope: f64 = groups.clone().map(|group| direction(group) * self.excess[group]).sum();
        let length =
            if slope > 0.0 { self.stride * (self.bound - best_value) / slope } else { 0.0 };
        let moved = |group| self.tolls[group] + length * direction(group);
        groups.map(|group| moved(group).clamp(0.0, self.stock.values[group] as f64)).collect()
    }
}
