//! Best Fit on runs of equal bins.
//!
//! The tightest bin that takes an item stays the tightest until it takes no more of that group,
//! and then the next bin of its run is. So a group splits at most one run, into at most three.

use std::collections::BTreeSet;

use super::cheapest_type;
use crate::model::Pattern;
use crate::offline::problem::{NO_CLASS, Problem, Room};
use crate::offline::stop::{Meter, Stopped};

/// Equal bins that were opened one after another.
#[derive(Clone)]
struct Run {
    /// How many bins were opened before these.
    first: u64,
    room: Room,
    classes: BTreeSet<usize>,
    pattern: Pattern,
}

/// The shelf of runs that have a free class slot. Other shelves are named by a class.
const ANY_CLASS: usize = usize::MAX;

struct Runs<'a> {
    problem: &'a Problem<'a>,
    runs: Vec<Run>,
    /// Shelf, free capacity, order of opening, and index into `runs`.
    index: BTreeSet<(usize, u64, u64, usize)>,
}

/// Packs the groups in `order`. The tightest bin is the one with the least free capacity, and
/// among those the oldest. Returns `None` if it runs out of bins.
pub(in crate::offline) fn best_fit(
    problem: &Problem,
    order: &[usize],
    meter: &mut Meter,
) -> Result<Option<Vec<Pattern>>, Stopped> {
    let mut runs = Runs { problem, runs: Vec::new(), index: BTreeSet::new() };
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
                let (room, classes) = (problem.rooms[bin_type], BTreeSet::from([NO_CLASS]));
                let pattern = Pattern::new(bin_type, repeat, Vec::new());
                runs.runs.push(Run { first: opened, room, classes, pattern });
                limits[bin_type] -= repeat;
                opened += repeat;
                runs.runs.len() - 1
            };
            meter.spend(200 * runs.runs[run].classes.len())?;
            left -= runs.fill(run, group, left);
        }
    }
    runs.runs.sort_by_key(|run| run.first);
    Ok(Some(runs.runs.into_iter().map(|run| run.pattern).collect()))
}

impl Runs<'_> {
    fn tightest(&self, group: usize, meter: &mut Meter) -> Result<Option<usize>, Stopped> {
        let (class, size) = (self.problem.class_of[group], self.problem.size(group));
        let mut best = None;
        for shelf in [class, ANY_CLASS] {
            let range = (shelf, size, 0, 0)..=(shelf, u64::MAX, u64::MAX, usize::MAX);
            for &(_, free, first, index) in self.index.range(range) {
                meter.spend(20)?;
                let run = &self.runs[index];
                if run.room.most(self.problem, group, run.classes.contains(&class)) > 0 {
                    best = best.into_iter().chain([(free, first, index)]).min();
                    break;
                }
            }
        }
        Ok(best.map(|(_, _, index)| index))
    }

    /// Fills as many bins of a run alike as `left` items allow, and returns the items used.
    fn fill(&mut self, index: usize, group: usize, left: u64) -> u64 {
        self.set_listed(index, false);
        let class = self.problem.class_of[group];
        let run = &mut self.runs[index];
        let present = run.classes.contains(&class);
        let count = run.room.most(self.problem, group, present).min(left);
        let repeat = (left / count).min(run.pattern.repeat);
        let rest = (repeat < run.pattern.repeat).then(|| run.clone());
        run.room.take(self.problem, group, count, present);
        run.classes.insert(class);
        run.pattern.items.push((group, count));
        run.pattern.repeat = repeat;
        self.set_listed(index, true);
        if let Some(mut rest) = rest {
            rest.first += repeat;
            rest.pattern.repeat -= repeat;
            self.runs.push(rest);
            self.set_listed(self.runs.len() - 1, true);
        }
        count * repeat
    }

    fn set_listed(&mut self, index: usize, listed: bool) {
        let run = &self.runs[index];
        let open = (run.room.slots > 0).then_some(ANY_CLASS);
        for shelf in run.classes.iter().copied().chain(open) {
            let key = (shelf, run.room.free[0], run.first, index);
            if listed {
                self.index.insert(key);
            } else {
                self.index.remove(&key);
            }
        }
    }
}
