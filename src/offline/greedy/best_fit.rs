//! Best Fit on runs of equal bins.
//!
//! The tightest bin that takes an item stays the tightest until it takes no more of that group,
//! and then the next bin of its run is. So a group splits at most one run, into at most three.

use std::collections::BTreeMap;

use super::cheapest_type;
use crate::forest::{Entry, Forest, Query, Rank, Summary, Tree};
use crate::model::{Pattern, RESOURCES_MAX};
use crate::offline::problem::{NO_CLASS, Problem, Room};
use crate::offline::stop::{Meter, Stopped};

/// Equal bins that were opened one after another.
#[derive(Clone)]
struct Run {
    /// How many bins were opened before these.
    first: u64,
    room: Room,
    /// The shelves that it is on, each with the id of its entry there once it has one.
    shelves: BTreeMap<usize, Option<u32>>,
    pattern: Pattern,
}

/// Amounts of the resources, roughly. Rounding keeps their order, so no run that fits is missed.
#[derive(Clone, Copy, PartialEq)]
struct Amounts([f32; RESOURCES_MAX]);

impl Amounts {
    /// Skips the capacity, by which the runs are ranked.
    fn of(dimensions: impl Iterator<Item = u64>) -> Self {
        let mut resources = dimensions.skip(1);
        Self(std::array::from_fn(|_| resources.next().unwrap_or(0) as f32))
    }
}

impl Summary for Amounts {
    const EMPTY: Self = Self([0.0; RESOURCES_MAX]);

    fn merge(self, other: &Self) -> Self {
        Self(std::array::from_fn(
            |at| if self.0[at] > other.0[at] { self.0[at] } else { other.0[at] },
        ))
    }

    fn may_cover(&self, asked: &Self) -> bool {
        self.0.iter().zip(&asked.0).fold(true, |all, (free, asked)| all & (free >= asked))
    }
}

/// A shelf lists runs from the tightest: those that hold one class, or those with a free slot.
struct Runs<'a> {
    problem: &'a Problem<'a>,
    runs: Vec<Run>,
    forest: Forest<Amounts>,
    /// By class, and last the shelf of free slots.
    shelves: Vec<Tree>,
    /// By shelf: how many groups will still search it. One that none will is not kept up.
    searches_left: Vec<usize>,
    /// By entry.
    run_of: Vec<usize>,
}

/// Packs the groups in `order`. The tightest bin is the one with the least free capacity, and
/// among those the oldest. Returns `None` if it runs out of bins.
pub(in crate::offline) fn best_fit(
    problem: &Problem,
    order: &[usize],
    meter: &mut Meter,
) -> Result<Option<Vec<Pattern>>, Stopped> {
    let mut runs = Runs::new(problem, order);
    let mut limits = problem.limits();
    let mut opened = 0;
    for &group in order {
        let mut left = problem.counts[group];
        while left > 0 {
            let run = if let Some(run) = runs.tightest(group, meter)? {
                run
            } else {
                let Some((bin_type, most)) = cheapest_type(problem, &limits, group, left) else {
                    return Ok(None);
                };
                let repeat = (left / most).min(limits[bin_type]);
                let shelves = BTreeMap::from([(NO_CLASS, None), (runs.any_class(), None)]);
                let (room, pattern) =
                    (problem.rooms[bin_type], Pattern::new(bin_type, repeat, Vec::new()));
                runs.runs.push(Run { first: opened, room, shelves, pattern });
                limits[bin_type] -= repeat;
                opened += repeat;
                runs.runs.len() - 1
            };
            meter.spend(200 * runs.runs[run].shelves.len())?;
            left -= runs.fill(run, group, left);
        }
        runs.searches_left[problem.class_of[group]] -= 1;
    }
    runs.runs.sort_by_key(|run| run.first);
    Ok(Some(runs.runs.into_iter().map(|run| run.pattern).collect()))
}

impl<'a> Runs<'a> {
    fn new(problem: &'a Problem, order: &[usize]) -> Self {
        let mut searches_left = vec![0; problem.members.len()];
        order.iter().for_each(|&group| searches_left[problem.class_of[group]] += 1);
        searches_left.push(order.len() - searches_left[NO_CLASS]);
        let (runs, forest, run_of) = Default::default();
        let shelves = vec![Tree::default(); searches_left.len()];
        Self { problem, runs, forest, shelves, searches_left, run_of }
    }

    fn any_class(&self) -> usize {
        self.shelves.len() - 1
    }

    fn tightest(&self, group: usize, meter: &mut Meter) -> Result<Option<usize>, Stopped> {
        let (problem, class) = (self.problem, self.problem.class_of[group]);
        let (mut best, mut tried) = (None, 1);
        // Each shelf, with the class whose demand a bin there would be charged.
        for (shelf, charged) in [(class, NO_CLASS), (self.any_class(), class)] {
            let needs = problem.demand(group).iter().zip(problem.class_demand(charged));
            let needs = needs.map(|(each, once)| each.saturating_add(*once));
            let query = Query {
                score_min: needs.clone().next().unwrap_or(0),
                score_max: best.map_or(u64::MAX, |(rank, _): (Rank, _)| rank.score),
                room: Amounts::of(needs),
            };
            let found = self.forest.first(self.shelves[shelf], &query, |entry| {
                tried += 1;
                self.runs[self.run_of[entry as usize]].room.most(problem, group, shelf == class) > 0
            });
            best = best.into_iter().chain(found).min();
        }
        meter.spend(20 * tried)?;
        Ok(best.map(|(_, entry)| self.run_of[entry as usize]))
    }

    /// Fills as many bins of a run alike as `left` items allow, and returns the items used.
    fn fill(&mut self, index: usize, group: usize, left: u64) -> u64 {
        let class = self.problem.class_of[group];
        let run = &mut self.runs[index];
        let present = run.shelves.contains_key(&class);
        let count = run.room.most(self.problem, group, present).min(left);
        let repeat = (left / count).min(run.pattern.repeat);
        let rest = (repeat < run.pattern.repeat).then(|| run.clone());
        run.room.take(self.problem, group, count, present);
        run.shelves.entry(class).or_default();
        run.pattern.items.push((group, count));
        run.pattern.repeat = repeat;
        self.relist(index);
        if let Some(mut rest) = rest {
            rest.first += repeat;
            rest.pattern.repeat -= repeat;
            rest.shelves.values_mut().for_each(|entry| *entry = None);
            self.runs.push(rest);
            self.relist(self.runs.len() - 1);
        }
        count * repeat
    }

    fn relist(&mut self, index: usize) {
        let any_class = self.any_class();
        let Run { first, room, shelves, .. } = &mut self.runs[index];
        let rank = Rank { score: room.free[0], order: *first };
        let entry = Entry { rank, room: Amounts::of(room.free.into_iter()) };
        shelves.retain(|&shelf, id| {
            if self.searches_left[shelf] == 0 {
                return false;
            }
            let id = *id.get_or_insert_with(|| {
                self.run_of.push(index);
                self.run_of.len() as u32 - 1
            });
            let stays = shelf != any_class || room.slots > 0;
            self.forest.set(&mut self.shelves[shelf], id, stays.then_some(entry));
            stays
        });
    }
}
