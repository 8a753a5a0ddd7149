//! The knapsack as the oracle of column generation.

use super::search::Search;
use super::table::Table;
use crate::offline::Certificate;
use crate::offline::certificate::round_up;
use crate::offline::greedy::decreasing;
use crate::offline::lp::{Column, Oracle, Request};
use crate::offline::problem::{NO_CLASS, Problem, merge_items};
use crate::offline::stop::{Meter, Stopped};

/// The table's cells and the search's steps at the lowest effort. Each level doubles the cells
/// and quadruples the steps.
const CELLS: usize = 1 << 17;
const STEPS: usize = 200_000;
const EFFORT_MAX: usize = 5;

/// The limits on the further columns of one round, and on the search for each.
const COLUMNS_MAX: usize = 100;
const COLUMNS_PER_GROUP_MAX: usize = 4;
const STEPS_PER_GROUP: usize = 50;

pub(crate) struct Pricing<'a> {
    problem: &'a Problem<'a>,
    table: Table,
    /// The groups, largest first.
    order: Vec<usize>,
    most: Vec<u64>,
    /// It rises whenever a search ends with neither a column nor a proof that there is none.
    effort: usize,
}

impl<'a> Pricing<'a> {
    pub(crate) fn new(problem: &'a Problem) -> Self {
        let most = problem.groups().map(|g| problem.largest.most(problem, g, false)).collect();
        Self { problem, table: Table::default(), order: decreasing(problem), most, effort: 0 }
    }

    /// A column of these items and whatever else fits. Items without a price cost nothing to add.
    fn filled(&self, request: &Request, mut items: Vec<(usize, u64)>) -> Column {
        let problem = self.problem;
        let mut room = problem.rooms[request.supply];
        let (mut left, mut present) =
            (request.demands.to_vec(), vec![false; problem.members.len()]);
        for &(group, count) in &items {
            let present = std::mem::replace(&mut present[problem.class_of[group]], true);
            room.take(problem, group, count, present);
            left[group] -= count;
        }
        for &group in self.order.iter().filter(|&&group| left[group] > 0) {
            let present = &mut present[problem.class_of[group]];
            if room.fits(problem, group, 1, *present) {
                let count = room.most(problem, group, *present).min(left[group]);
                room.take(problem, group, count, std::mem::replace(present, true));
                items.push((group, count));
            }
        }
        merge_items(&mut items);
        Column { supply: request.supply, items, layout: () }
    }

    /// Adds the best column and others that overlap little, since many columns that share the
    /// same overpriced items would teach the programme no more than one.
    fn add_columns(
        &self,
        search: &mut Search,
        request: &Request,
        best: Vec<(usize, u64)>,
        columns: &mut Vec<Column>,
        meter: &mut Meter,
    ) -> Result<(), Stopped> {
        let mut uses = vec![0; self.order.len()];
        let mut openings = search.openings(request.threshold).into_iter();
        let mut found = Some(best);
        let steps = STEPS_PER_GROUP * uses.len();
        for _ in 0..COLUMNS_MAX {
            if let Some(items) = found {
                for &(group, _) in &items {
                    uses[group] += 1;
                    search.barred[group] = uses[group] >= COLUMNS_PER_GROUP_MAX;
                }
                meter.spend(4 * uses.len())?;
                columns.push(self.filled(request, items));
            }
            let free = |&piece: &usize| !search.barred[self.table.pieces[piece].group];
            let Some(piece) = openings.find(free) else { break };
            found = search.best(Some(piece), request.threshold, steps, meter)?;
        }
        Ok(())
    }
}

impl Oracle for Pricing<'_> {
    type Layout = ();
    const KEEPS_TO_DEMANDS: bool = true;

    fn most(&self, row: usize) -> u64 {
        self.most[row]
    }

    /// Classes that cannot share a bin are separate problems, and each is rounded up by itself.
    fn bound(&self, certificate: &Certificate, demands: &[u64]) -> u128 {
        let together = certificate.bound(certificate.worth(demands.iter().copied()));
        if self.problem.largest.slots > 1 || certificate.offset > 0 {
            return together;
        }
        let worth =
            |&group: &usize| u128::from(certificate.prices[group]) * u128::from(demands[group]);
        let apart = self.problem.members[NO_CLASS + 1..].iter().map(|members| {
            round_up(certificate.bound(members.iter().map(worth).sum()), &self.problem.supplies)
        });
        apart.fold(0, u128::saturating_add).max(together)
    }

    fn price(
        &mut self,
        request: &Request,
        columns: &mut Vec<Column>,
        meter: &mut Meter,
    ) -> Result<u64, Stopped> {
        loop {
            self.table.build(self.problem, request, CELLS << self.effort, meter)?;
            let mut search = Search::new(self.problem, request, &self.table);
            // Starting below the threshold finds the exact maximum when no column is of use.
            let floor = request.threshold - request.threshold / 1_000_000;
            let best = search.best(None, floor, STEPS << (2 * self.effort), meter)?;
            let useful = search.floor > request.threshold;
            let slots = self.problem.rooms[request.supply].slots;
            let ceiling = self.table.most_from_block(0, slots, self.table.capacity);
            let most = if search.complete { search.floor.min(ceiling) } else { ceiling };
            if let Some(best) = best.filter(|_| useful) {
                self.add_columns(&mut search, request, best, columns, meter)?;
            }
            if useful || search.complete || self.effort == EFFORT_MAX {
                return Ok(most);
            }
            self.effort += 1;
        }
    }
}
