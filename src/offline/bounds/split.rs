//! A linear programme for many classes of small items, whose size does not depend on their number.
//!
//! It relaxes the problem three ways: a class's load may be cut anywhere; resources and class
//! demands are ignored; and classes of similar load share a row, in which a slot carries at most
//! the largest of their loads. Its prices, spread over the items by size, certify the real problem.

use std::collections::BTreeMap;

use crate::model::Solution;
use crate::offline::Certificate;
use crate::offline::certificate::round_up;
use crate::offline::incumbent::Incumbent;
use crate::offline::lp::{Column, Goal, Master, Oracle, Request};
use crate::offline::problem::{NO_CLASS, Problem, merge_items};
use crate::offline::stop::{Meter, Stopped};

const LEVELS_MAX: usize = 100;
/// Slots times units of capacity, which bounds the work of the oracle.
const CELLS_MAX: u64 = 40_000;

/// Proves the bound of the relaxation, if some bin type limits classes.
pub(in crate::offline) fn split(
    problem: &Problem,
    incumbent: &Incumbent<Solution>,
    meter: &mut Meter,
) -> Result<(), Stopped> {
    let classes = problem.members[1..].iter().filter(|members| !members.is_empty()).count();
    let binding = problem.rooms.iter().map(|room| room.slots).filter(|&slots| slots < classes);
    let Some(slots) = binding.max().filter(|&slots| slots <= 1000) else { return Ok(()) };
    let capacity = problem.largest.free[0];
    let unit = capacity.div_ceil((CELLS_MAX / slots as u64).min(2000));
    let width = capacity.div_ceil(unit);

    let loads: Vec<u128> = (0..problem.members.len()).map(|c| problem.class_load(c, 0)).collect();
    let carried = |load: u128| load.div_ceil(unit.into()).min(width.into()) as u64;
    meter.spend(20 * problem.counts.len())?;
    let levels = choose_levels(loads[1..].iter().map(|&load| carried(load)));
    let row_of = |class: usize| match class {
        NO_CLASS => levels.len(),
        _ => levels.partition_point(|&level| level < carried(loads[class])),
    };
    let mut demands = vec![0u128; levels.len() + 1];
    loads.iter().enumerate().for_each(|(class, load)| demands[row_of(class)] += load);
    let in_units = |load: &u128| u64::try_from(load.div_ceil(unit.into())).unwrap_or(u64::MAX);
    let demands: Vec<u64> = demands.iter().map(in_units).collect();

    let shapes = problem.rooms.iter().map(|room| {
        (room.free[0].div_ceil(unit) as usize, (room.slots < classes).then_some(room.slots))
    });
    let oracle = Slots { levels: &levels, shapes: shapes.collect(), width };
    let guess = vec![problem.cost_per_bulk() / width as f64; demands.len()];
    let mut master = Master::new(oracle, &demands, &problem.supplies, &guess, 0);
    let goal = Goal { cutoff: u128::MAX, enough: 0, thorough: false, pause_at: u64::MAX };
    let mut best = None;
    let ended = master.solve(goal, meter, |_, certificate| best = Some(certificate));

    if let Some(mut certificate) = best {
        let rates: Vec<u64> = (0..loads.len()).map(|c| certificate.prices[row_of(c)]).collect();
        let prices = problem.groups().map(|group| {
            let price =
                u128::from(rates[problem.class_of[group]]) * u128::from(problem.size(group));
            (price / u128::from(unit)) as u64
        });
        certificate = Certificate { prices: prices.collect(), ..certificate };
        let bound = certificate.bound(certificate.worth(problem.counts.iter().copied()));
        incumbent.certify(round_up(bound, &problem.supplies), certificate);
    }
    ended.map(drop)
}

/// The loads that get a row, in rising order. A class whose load is dropped joins the next row up
/// and so seems to need less than a whole slot; the loads that lose the least this way go first.
fn choose_levels(loads: impl Iterator<Item = u64>) -> Vec<u64> {
    let mut slots = BTreeMap::<u64, f64>::new();
    loads.filter(|&load| load > 0).for_each(|load| *slots.entry(load).or_default() += 1.0);
    let mut levels: Vec<(u64, f64)> = slots.into_iter().collect();
    while levels.len() > LEVELS_MAX {
        let kept = |at: usize| levels[at].1 * levels[at].0 as f64 / levels[at + 1].0 as f64;
        let loss = |at: usize| levels[at].1 - kept(at);
        let at = (0..levels.len() - 1).min_by(|&a, &b| loss(a).total_cmp(&loss(b))).unwrap_or(0);
        levels[at + 1].1 += kept(at);
        levels.remove(at);
    }
    levels.into_iter().map(|(load, _)| load).collect()
}

/// The oracle. Row `r` is load in slots that carry up to `levels[r]` units; the last row is load
/// that needs no slot. Some best bin has at most one slot that is neither empty nor at its level.
struct Slots<'a> {
    levels: &'a [u64],
    /// The units of capacity of each bin type, and its slots if they can bind.
    shapes: Vec<(usize, Option<usize>)>,
    width: u64,
}

impl Oracle for Slots<'_> {
    type Layout = ();
    const KEEPS_TO_DEMANDS: bool = false;

    fn most(&self, _row: usize) -> u64 {
        self.width
    }

    fn price(
        &mut self,
        request: &Request,
        columns: &mut Vec<Column>,
        meter: &mut Meter,
    ) -> Result<u64, Stopped> {
        let (&Request { supply, prices, .. }, free_row) = (request, self.levels.len());
        let (width, slots) = self.shapes[supply];
        let mut most = 0;
        let mut found = |worth: u64, items: &dyn Fn() -> Vec<(usize, u64)>| {
            most = most.max(worth);
            if worth > request.threshold {
                let mut items = items();
                merge_items(&mut items);
                columns.push(Column { supply, items, layout: () });
            }
        };
        let Some(slots) = slots else {
            (0..=free_row)
                .for_each(|row| found(prices[row] * width as u64, &|| vec![(row, width as u64)]));
            return Ok(most);
        };
        let table = self.full_slots(prices, width, slots - 1, meter)?;
        let rest = &table[table.len() - 1];
        for (row, &level) in self.levels.iter().chain([&0]).enumerate() {
            let amounts = 0..=(level as usize).min(width);
            let worths =
                amounts.map(|amount| (prices[row] * amount as u64 + rest[width - amount], amount));
            let (worth, amount) = worths.max().unwrap_or_default();
            found(worth, &|| {
                let mut items = self.contents(&table, prices, width - amount);
                items.push((row, amount as u64));
                items
            });
        }
        Ok(most)
    }
}

impl Slots<'_> {
    /// For each number of full slots, and each amount of capacity: the most worth.
    fn full_slots(
        &self,
        prices: &[u64],
        width: usize,
        slots: usize,
        meter: &mut Meter,
    ) -> Result<Vec<Vec<u64>>, Stopped> {
        let free_price = prices[self.levels.len()];
        let mut table: Vec<Vec<u64>> = vec![(0..=width as u64).map(|n| n * free_price).collect()];
        for _ in 0..slots {
            let before = &table[table.len() - 1];
            let mut layer = before.clone();
            for (&level, price) in self.levels.iter().zip(prices) {
                let cells = layer.iter_mut().skip(level as usize).zip(before);
                cells.for_each(|(cell, rest)| *cell = (rest + price * level).max(*cell));
            }
            meter.spend(self.levels.len() * width / 2)?;
            table.push(layer);
        }
        Ok(table)
    }

    fn contents(&self, table: &[Vec<u64>], prices: &[u64], mut free: usize) -> Vec<(usize, u64)> {
        let mut items = Vec::new();
        for layers in table.windows(2).rev() {
            let leads_here = |&(row, &level): &(usize, &u64)| {
                let rest = free.checked_sub(level as usize).map(|rest| layers[0][rest]);
                rest.is_some_and(|rest| rest + prices[row] * level == layers[1][free])
            };
            if let Some((row, &level)) = self.levels.iter().enumerate().find(leads_here) {
                items.push((row, level));
                free -= level as usize;
            }
        }
        items.push((self.levels.len(), free as u64));
        items
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Instance;
    use crate::offline::testing::{optimum, plain, random};
    use crate::offline::{Progress, Stop, bounds};

    fn bound(instance: &Instance) -> u128 {
        let mut listener = |_: &Progress| {};
        let incumbent = Incumbent::new(u128::MAX, &mut listener);
        split(&Problem::new(instance), &incumbent, &mut Meter::new(&Stop::never())).unwrap();
        incumbent.bound()
    }

    #[test]
    fn it_stays_under_the_optimum() {
        for instance in (0..200).map(|seed| random(seed, 7)) {
            assert!(optimum(&instance).is_none_or(|best| bound(&instance) <= best));
        }
    }

    #[test]
    fn it_sees_that_load_and_slots_cannot_both_be_used_up() {
        // Ten bins pair a class of 1 with one of 55, and the other 70 × 55 need 38.5 bins.
        let instance = plain(100, Some(2), (0..90).map(|n| (n, 1, if n < 80 { 55 } else { 1 })));
        assert_eq!(bounds::cheap(&Problem::new(&instance)), 45);
        assert_eq!(bound(&instance), 49);
    }
}
