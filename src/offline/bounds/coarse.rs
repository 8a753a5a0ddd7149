//! A linear programme whose size is chosen, for any number of kinds of item.
//!
//! It relaxes the problem two ways. The copies that a class needs are packed apart from its items,
//! as items of their own. And what is large is rounded down to a few kinds, while what is small
//! counts only in the totals, which the bins must cover in every dimension at once.
//! Each run that ends doubles the kinds of the next, so the bound goes on rising.

use super::kinds::{Kinds, Thing};
use crate::model::{BinType, Demand, Instance, RESOURCES_MAX, Resources, Shape, Solution};
use crate::offline::certificate::round_up;
use crate::offline::incumbent::Incumbent;
use crate::offline::knapsack::Pricing;
use crate::offline::lp::{Column, Goal, Master, Oracle, Request};
use crate::offline::problem::Problem;
use crate::offline::stop::{Meter, Stopped};
use crate::offline::{Certificate, stock};

const FIRST_KINDS: usize = 16;
const KINDS_MAX: usize = 2048;
/// Totals are counted in units, of which the largest bin has at most this many.
const UNITS_MAX: u128 = 1 << 14;

/// The series of ever finer programmes.
pub(in crate::offline) struct Coarse<'a> {
    problem: &'a Problem<'a>,
    /// The kinds of the next programme; `None` once no finer one is of use.
    kinds: Option<usize>,
}

impl<'a> Coarse<'a> {
    pub fn new(problem: &'a Problem) -> Self {
        Self { problem, kinds: Some(0) }
    }

    pub fn is_finished(&self) -> bool {
        self.kinds.is_none()
    }

    /// Solves the next programme and says so, or gives it up when the meter shows `pause_at`.
    pub fn refine(
        &mut self,
        incumbent: &Incumbent<Solution>,
        pause_at: u64,
        meter: &mut Meter,
    ) -> Result<bool, Stopped> {
        let (problem, Some(wanted)) = (self.problem, self.kinds) else { return Ok(false) };
        let kinds = Kinds::new(problem, wanted, meter)?;
        let instance = rounded_instance(problem, &kinds);
        let rounded = Problem::new(&instance);
        let totals = Totals::new(problem);
        let demands = [&rounded.counts[..], &totals.needs].concat();
        let rate = rounded.cost_per_bulk();
        let guess =
            rounded.bulk.iter().map(|bulk| bulk * rate).chain(totals.needs.iter().map(|_| 0.0));
        let oracle = WithTotals {
            pricing: Pricing::new(&rounded),
            counts: &rounded.counts,
            totals: &totals,
        };
        let mut master =
            Master::new(oracle, &demands, &problem.supplies, &guess.collect::<Vec<_>>(), 0);
        let goal = Goal { cutoff: incumbent.cutoff(), enough: 0, thorough: false, pause_at };
        let mut best = None;
        let ended =
            master.solve(goal, meter, |bound, certificate| best = Some((bound, certificate)));
        if let Some((bound, certificate)) = best {
            let certificate = spread(problem, &kinds, &totals, certificate);
            let certified = certificate.bound(certificate.worth(problem.counts.iter().copied()));
            incumbent.certify(round_up(certified, &problem.supplies), certificate);
            incumbent.prove(bound);
        }
        if ended? {
            let next = (2 * wanted).max(FIRST_KINDS);
            self.kinds = (!kinds.is_exact && next <= KINDS_MAX).then_some(next);
        }
        ended
    }
}

/// The kinds as items without classes. Slots become a resource, if there is a place for one more.
fn rounded_instance(problem: &Problem, kinds: &Kinds) -> Instance {
    let split = |amounts: &[u64], mut resources: Resources| {
        (0..RESOURCES_MAX).zip(&amounts[1..]).for_each(|(at, &amount)| resources[at] = amount);
        Demand { size: amounts[0], resources }
    };
    let mut builder = Instance::builder();
    for (room, supply) in problem.rooms.iter().zip(&problem.supplies) {
        let slots = (room.slots < problem.members.len() - 1).then_some(room.slots as u64);
        let limits = [&room.free[..problem.dimensions], &[slots.unwrap_or(u64::MAX)]].concat();
        let Demand { size, resources } = split(&limits, Resources::UNLIMITED);
        let shape = Shape::new(size, None).with_resources(resources);
        builder.bin_type(BinType::new("", shape).with_cost(supply.cost));
    }
    let rows = kinds.rows.iter().map(|(amounts, n)| (None, split(amounts, Resources::ZERO), *n));
    stock::with_rows(builder, rows)
}

/// The rows for the totals: each dimension, then slots.
struct Totals {
    units: Vec<u128>,
    /// Rounded down to units.
    needs: Vec<u64>,
    /// By bin type, rounded up to units.
    offers: Vec<Vec<u64>>,
}

impl Totals {
    fn new(problem: &Problem) -> Self {
        let needs = problem.needs();
        let offers = problem.offers().into_iter().map(|limits| {
            limits.into_iter().zip(&needs).map(|(limit, &need)| need.min(limit.into())).collect()
        });
        let offers: Vec<Vec<u128>> = offers.collect();
        let unit =
            |at: usize| offers.iter().fold(1, |most, own| own[at].max(most)).div_ceil(UNITS_MAX);
        let units: Vec<u128> = (0..needs.len()).map(unit).collect();
        let needs =
            needs.iter().zip(&units).map(|(n, unit)| (n / unit).try_into().unwrap_or(u64::MAX));
        let in_units = |own: &Vec<u128>| {
            own.iter().zip(&units).map(|(n, &unit)| n.div_ceil(unit) as u64).collect()
        };
        Self { needs: needs.collect(), offers: offers.iter().map(in_units).collect(), units }
    }
}

/// The knapsack on the kinds. Whatever it holds, a bin also adds all its room to the totals.
struct WithTotals<'a> {
    pricing: Pricing<'a>,
    counts: &'a [u64],
    totals: &'a Totals,
}

impl Oracle for WithTotals<'_> {
    type Layout = ();
    const KEEPS_TO_DEMANDS: bool = false;

    fn most(&self, row: usize) -> u64 {
        match row.checked_sub(self.counts.len()) {
            None => self.pricing.most(row).min(self.counts[row]),
            Some(at) => self.totals.offers.iter().fold(0, |most, own| own[at].max(most)),
        }
    }

    fn price(
        &mut self,
        request: &Request,
        columns: &mut Vec<Column>,
        meter: &mut Meter,
    ) -> Result<u64, Stopped> {
        let (supply, kinds) = (request.supply, self.counts.len());
        let room =
            || (kinds..).zip(self.totals.offers[supply].iter().copied()).filter(|row| row.1 > 0);
        let worth: u64 = room().map(|(row, offer)| request.prices[row] * offer).sum();
        let (prices, threshold) =
            (&request.prices[..kinds], request.threshold.saturating_sub(worth));
        let inner = Request { supply, prices, demands: self.counts, threshold, forbidden: &[] };
        let most = self.pricing.price(&inner, columns, meter)?;
        if worth > request.threshold {
            columns.push(Column { supply, items: Vec::new(), layout: () });
        }
        columns.iter_mut().for_each(|column| column.items.extend(room()));
        Ok(worth + most)
    }
}

/// Turns the prices of the rows into prices of the real items, each with its part of a copy.
fn spread(problem: &Problem, kinds: &Kinds, totals: &Totals, coarse: Certificate) -> Certificate {
    let (by_kind, by_unit) = coarse.prices.split_at(kinds.rows.len());
    let price = |thing: Thing| {
        let rates = by_unit.iter().zip(&totals.units);
        let parts = thing
            .amounts(problem)
            .zip(rates)
            .map(|(n, (&rate, unit))| u128::from(n) * u128::from(rate) / unit);
        parts.sum::<u128>() + kinds.row_of(thing).map_or(0, |row| u128::from(by_kind[row]))
    };
    let prices = problem.copy_parts().into_iter().enumerate().map(|(group, (part, whole))| {
        let class = problem.class_of[group];
        let copy = if Thing::is_lone_item(problem, class) { 0 } else { price(Thing::Copy(class)) };
        (price(Thing::Item(group)) + copy * part / whole) as u64
    });
    Certificate { prices: prices.collect(), ..coarse }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::ItemGroup;
    use crate::offline::testing::{optimum, plain, random};
    use crate::offline::{Progress, Stop, bounds};

    /// The bound after each programme.
    fn series(instance: &Instance, most: usize) -> Vec<u128> {
        let mut listener = |_: &Progress| {};
        let (problem, stop) = (Problem::new(instance), Stop::never());
        let incumbent = Incumbent::new(u128::MAX, &mut listener);
        let mut coarse = Coarse::new(&problem);
        let next = || {
            coarse
                .refine(&incumbent, u64::MAX, &mut Meter::new(&stop))
                .unwrap()
                .then(|| incumbent.bound())
        };
        std::iter::from_fn(next).take(most).collect()
    }

    #[test]
    fn it_stays_under_the_optimum() {
        let mut tight = 0;
        for seed in 0..400 {
            let instance = random(seed, 7);
            let Some(best) = optimum(&instance) else { continue };
            let bound = series(&instance, usize::MAX).pop().unwrap();
            assert!(bound <= best, "seed {seed}");
            tight += usize::from(bound == best);
        }
        assert!(tight > 150, "{tight}");
    }

    #[test]
    fn it_rises_with_the_kinds() {
        let instance = plain(100_000, None, (0..3000).map(|n| (0, 30_000 + 4 * n, 1)));
        let bounds = series(&instance, 4);
        assert!(bounds.is_sorted() && bounds[0] < bounds[1] && bounds[1] < bounds[3], "{bounds:?}");
    }

    #[test]
    fn it_sees_that_large_copies_leave_gaps() {
        let mut builder = Instance::builder();
        builder.bin_type(BinType::new("disk", Shape::new(100, None)));
        for title in 0..33 {
            let size = if title < 30 { 35 } else { 1 };
            let class = builder.class_with_demand(&title.to_string(), Demand::of_size(size));
            builder.items(ItemGroup::new(Some(class), Demand::of_size(1), 2));
        }
        let instance = builder.build().unwrap();
        assert_eq!(bounds::cheap(&Problem::new(&instance)), 12);
        assert_eq!(series(&instance, usize::MAX).pop(), Some(15));
    }
}
