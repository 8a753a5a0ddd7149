//! A bound for several bin types that sees what each item brings with it.
//!
//! Each type shares its cost out over its limits, as a rate for each dimension. An item, with its
//! part of a copy, is then worth what it would pay in the type that is cheapest for it, and no bin
//! holds more worth than it costs. Mirror ascent (Nemirovski and Yudin, 1983) looks for the rates
//! under which the items are worth the most. Totals alone cannot see this: they would let a title's
//! bandwidth go to one type and its storage to another.

use crate::model::Solution;
use crate::offline::Certificate;
use crate::offline::certificate::{Supply, round_up};
use crate::offline::incumbent::Incumbent;
use crate::offline::problem::Problem;
use crate::offline::stop::{Meter, Stopped};

const ROUNDS: i32 = 200;
/// Each round looks at every group in every type, so the bound is left out beyond so many pairs.
const PAIRS_MAX: usize = 5_000_000;
/// The first step of the ascent, and the factor from each to the next.
const FIRST_STEP: f64 = 1.0;
const SLOWING: f64 = 0.975;
/// What the dearest bin is worth in whole numbers.
const WORTH_MAX: f64 = (1_u64 << 50) as f64;
/// A type with a limit may charge up to this many times its cost.
const MARKUP_MAX: f64 = 1e3;

/// How one bin type charges.
#[derive(Clone)]
struct Tariff {
    /// In each dimension, then in slots.
    limits: Vec<u64>,
    /// The part of the charge that falls on each limit. They add up to 1.
    shares: Vec<f64>,
    supply: Supply,
    markup: f64,
}

impl Tariff {
    /// What a bin pays that is full in every dimension.
    fn charge(&self) -> f64 {
        self.supply.cost as f64 * self.markup
    }

    /// What all the bins of the type charge beyond their cost.
    fn excess(&self) -> f64 {
        (self.charge() - self.supply.cost as f64) * self.supply.limit.unwrap_or(0) as f64
    }

    fn rates(&self) -> impl Iterator<Item = f64> {
        self.fills(&self.shares).map(|rate| rate * self.charge())
    }

    /// The amounts over the limits.
    fn fills(&self, amounts: &[f64]) -> impl Iterator<Item = f64> {
        amounts.iter().zip(&self.limits).map(|(amount, &limit)| amount / limit.max(1) as f64)
    }

    /// Charges more for the limits that the items which chose this type would fill first.
    fn adjust(&mut self, taken: &[f64], step: f64) {
        let fills: Vec<f64> = self.fills(taken).collect();
        let most = fills.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
        self.shares
            .iter_mut()
            .zip(fills)
            .for_each(|(share, own)| *share *= (step * own / most).exp());
        let sum: f64 = self.shares.iter().sum();
        self.shares.iter_mut().for_each(|share| *share /= sum);
        if let Some(bins_max) = self.supply.limit {
            let shortage = (most / (bins_max as f64).max(0.01) - 1.0).min(1.0);
            self.markup = (self.markup * (step * shortage / 2.0).exp()).clamp(1.0, MARKUP_MAX);
        }
    }
}

/// What the ascent suggests to a search.
pub(in crate::offline) struct Advice {
    /// By bin type and dimension: what a unit costs there.
    pub rates: Vec<f64>,
    /// By bin type: how many bins the items that are cheapest there would fill.
    pub bins: Vec<f64>,
}

/// Proves the bound, if there are several bin types.
pub(in crate::offline) fn by_type(
    problem: &Problem,
    incumbent: &Incumbent<Solution>,
    meter: &mut Meter,
) -> Result<Option<Advice>, Stopped> {
    let (types, width) = (problem.supplies.len(), problem.dimensions + 1);
    if types < 2 || types * problem.counts.len() > PAIRS_MAX {
        return Ok(None);
    }
    let items = Items::new(problem);
    let tariff = |(limits, &supply)| Tariff {
        limits,
        shares: vec![1.0 / width as f64; width],
        supply,
        markup: 1.0,
    };
    let mut tariffs: Vec<_> =
        problem.offers().into_iter().zip(&problem.supplies).map(tariff).collect();
    let (mut best, mut mean_taken) = ((f64::MIN, tariffs.clone()), vec![0.0; types * width]);
    let rates = |all: &[Tariff]| -> Vec<f64> { all.iter().flat_map(Tariff::rates).collect() };
    for round in 0..ROUNDS {
        meter.spend(100 + 3 * items.amounts.len() * types)?;
        let (worth, taken) = items.choose_types(&problem.counts, &rates(&tariffs), width);
        let worth = worth - tariffs.iter().map(Tariff::excess).sum::<f64>();
        if worth > best.0 {
            best = (worth, tariffs.clone());
        }
        for (tariff, taken) in tariffs.iter_mut().zip(taken.chunks(width)) {
            tariff.adjust(taken, FIRST_STEP * SLOWING.powi(round));
        }
        // The choices swing from round to round. Their mean does not.
        mean_taken
            .iter_mut()
            .zip(taken)
            .for_each(|(mean, now)| *mean += (now - *mean) * (1.0 - SLOWING));
    }
    let certificate = certify(problem, &best.1);
    let bound = certificate.bound(certificate.worth(problem.counts.iter().copied()));
    incumbent.certify(round_up(bound, &problem.supplies), certificate);
    let bins = tariffs.iter().zip(mean_taken.chunks(width));
    let bins = bins.map(|(tariff, taken)| tariff.fills(taken).fold(0.0, f64::max)).collect();
    Ok(Some(Advice { rates: rates(&best.1), bins }))
}

struct Items {
    /// By group and dimension: an item with its part of a copy.
    amounts: Vec<f64>,
    /// By group and bin type.
    fits: Vec<bool>,
}

impl Items {
    fn new(problem: &Problem) -> Self {
        let (mut amounts, mut fits) = (Vec::new(), Vec::new());
        for (group, (part, whole)) in problem.copy_parts().into_iter().enumerate() {
            let (own, part) =
                (problem.demand(group).iter().chain([&0]), part as f64 / whole as f64);
            let copy = problem.copy_demand(problem.class_of[group]);
            amounts.extend(own.zip(copy).map(|(&own, copy)| own as f64 + copy as f64 * part));
            fits.extend(problem.rooms.iter().map(|room| room.most(problem, group, false) > 0));
        }
        Self { amounts, fits }
    }

    /// Sends each item to its cheapest type. Returns what they pay, and what they take of each type.
    fn choose_types(&self, counts: &[u64], rates: &[f64], width: usize) -> (f64, Vec<f64>) {
        let (mut worth, mut taken) = (0.0, vec![0.0; rates.len()]);
        let groups = self.amounts.chunks(width).zip(self.fits.chunks(rates.len() / width));
        for ((own, fits), &count) in groups.zip(counts) {
            let mut cheapest = (f64::INFINITY, 0);
            for (at, rates) in rates.chunks(width).enumerate().filter(|&(at, _)| fits[at]) {
                let price: f64 = rates.iter().zip(own).map(|(rate, amount)| rate * amount).sum();
                if price < cheapest.0 {
                    cheapest = (price, at);
                }
            }
            worth += count as f64 * cheapest.0;
            let sums = taken[cheapest.1 * width..].iter_mut();
            sums.zip(own).for_each(|(sum, own)| *sum += count as f64 * own);
        }
        (worth, taken)
    }
}

/// The prices in whole numbers, each rounded down.
fn certify(problem: &Problem, tariffs: &[Tariff]) -> Certificate {
    let parts = problem.copy_parts();
    let factor = WORTH_MAX / tariffs.iter().fold(1.0, |most, own| own.charge().max(most));
    let charges = |own: &Tariff| {
        own.shares.iter().map(|share| (share * own.charge() * factor) as u64).collect()
    };
    let charges: Vec<Vec<u64>> = tariffs.iter().map(charges).collect();
    let charge = |at: usize, amounts: &mut dyn Iterator<Item = u64>| -> u128 {
        let all = amounts.zip(&charges[at]).zip(&tariffs[at].limits);
        all.map(|((n, &charge), &limit)| {
            u128::from(n) * u128::from(charge) / u128::from(limit.max(1))
        })
        .sum()
    };
    let price = |(group, &(part, whole)): (usize, &(u128, u128))| {
        let types =
            (0..tariffs.len()).filter(|&at| problem.rooms[at].most(problem, group, false) > 0);
        let prices = types.map(|at| {
            let copy = charge(at, &mut problem.copy_demand(problem.class_of[group]));
            charge(at, &mut problem.demand(group).iter().copied()) + copy * part / whole
        });
        prices.min().unwrap_or(0) as u64
    };
    let most: Vec<u64> = charges.iter().map(|own| own.iter().sum()).collect();
    Certificate::new(
        parts.iter().enumerate().map(price).collect(),
        &problem.counts,
        &most,
        &problem.supplies,
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{BinType, Demand, Instance, ItemGroup, Resources, Shape};
    use crate::offline::testing::{optimum, random};
    use crate::offline::{Progress, Stop};

    fn bound(instance: &Instance) -> u128 {
        let mut listener = |_: &Progress| {};
        let incumbent = Incumbent::new(u128::MAX, &mut listener);
        by_type(&Problem::new(instance), &incumbent, &mut Meter::new(&Stop::never())).unwrap();
        incumbent.bound()
    }

    #[test]
    fn it_stays_under_the_optimum() {
        for instance in (0..300).map(|seed| random(seed, 6)) {
            assert!(optimum(&instance).is_none_or(|best| bound(&instance) <= best));
        }
    }

    #[test]
    fn it_sees_that_a_title_needs_both_its_limits_in_one_bin() {
        let mut builder = Instance::builder();
        for (bandwidth, storage) in [(100, 10), (10, 100)] {
            let mut limits = Resources::UNLIMITED;
            limits[0] = storage;
            builder.bin_type(BinType::new("", Shape::new(bandwidth, None).with_resources(limits)));
        }
        let mut demand = Demand::ZERO;
        demand.resources[0] = 2;
        for title in 0..110 {
            let class = builder.class_with_demand(&title.to_string(), demand);
            builder.items(ItemGroup::new(Some(class), Demand::of_size(1), 2));
        }
        // Two bins of each type would cover the totals, but either holds five whole titles.
        assert_eq!(bound(&builder.build().unwrap()), 22);
    }
}
