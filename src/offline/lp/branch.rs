//! From fractions to whole bins: diving, with a growing number of discrepancies.
//!
//! A node either uses a column or forbids it. Once the first branch is searched, no better solution
//! has a bin that the column covers, since the missing items could be moved into it. So the two
//! branches leave nothing out, and a pass that skips no branch is a proof.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{Column, Goal, Master, Oracle};
use crate::offline::certificate::Supply;
use crate::offline::incumbent::Incumbent;
use crate::offline::stop::{Meter, Stopped};

/// A column that the programme uses more often than this is fixed in bulk, which proves nothing.
const REPEAT_BRANCHED_MAX: f64 = 8.0;

/// The n-th pass gives up after n times this many dives.
const DIVES_PER_PASS: usize = 50;
const CHOICE_NOISE: f64 = 0.2;

/// Columns that are fixed, each with its repeat.
pub(crate) type Fixed<L> = [(Column<L>, u64)];

enum Decision {
    Use,
    Forbid,
}

/// A search that can be paused and resumed.
pub(crate) struct Brancher<O: Oracle> {
    master: Master<O>,
    root: (Vec<u64>, Vec<Supply>),
    path: Vec<Decision>,
    fixed: Vec<(Column<O::Layout>, u64)>,
    forbidden: Vec<Column<O::Layout>>,
    /// How many passes are over, and how many dives the current one has ended.
    passes: usize,
    dives: usize,
    /// Whether every node that this pass has left is proved to hold no better solution.
    exhaustive: bool,
    rng: ChaCha8Rng,
}

impl<O: Oracle> Brancher<O> {
    pub(crate) fn new(master: Master<O>, seed: u64) -> Self {
        Self {
            root: (master.demands().to_vec(), master.supplies().to_vec()),
            master,
            path: Vec::new(),
            fixed: Vec::new(),
            forbidden: Vec::new(),
            passes: 0,
            dives: 0,
            exhaustive: true,
            rng: ChaCha8Rng::seed_from_u64(seed),
        }
    }

    /// Searches until the meter shows `pause_at`. Bounds go to the incumbent. `complete` gets the
    /// fixed columns and the demands that they leave, and must offer the incumbent a solution at
    /// least when they leave none.
    pub(crate) fn run<S>(
        &mut self,
        incumbent: &Incumbent<S>,
        pause_at: u64,
        meter: &mut Meter,
        mut complete: impl FnMut(&Fixed<O::Layout>, &[u64], &mut Meter) -> Result<(), Stopped>,
    ) -> Result<(), Stopped> {
        while meter.spent() < pause_at {
            meter.poll()?;
            let cutoff = incumbent.cutoff().saturating_sub(self.fixed_cost());
            let mut choice = None;
            if cutoff > 0 && self.master.demands().iter().any(|&demand| demand > 0) {
                if !self.solve_node(incumbent, cutoff, pause_at, meter)? {
                    return Ok(());
                }
                if self.master.bound() < cutoff {
                    choice = self.choose().filter(|_| self.master.estimate() < cutoff);
                    self.exhaustive &= choice.is_some();
                }
            }
            if choice.as_ref().is_none_or(|&(_, times)| times < 0.999) {
                complete(&self.fixed, self.master.demands(), meter)?;
            }
            match choice {
                Some((column, times)) => self.fix(column, times),
                None => self.backtrack(incumbent),
            }
            self.enter_node(meter)?;
        }
        Ok(())
    }

    /// Most passes are hasty: they dive as soon as the columns at hand could still meet the bound.
    /// That is much faster, but spends slack that a tight instance needs later in the dive.
    fn solve_node<S>(
        &mut self,
        incumbent: &Incumbent<S>,
        cutoff: u128,
        pause_at: u64,
        meter: &mut Meter,
    ) -> Result<bool, Stopped> {
        let (at_root, hasty) = (self.path.is_empty(), self.passes % 4 != 3);
        let target = incumbent.bound().saturating_sub(self.fixed_cost());
        let enough = if hasty && !at_root { target } else { 0 };
        let goal =
            Goal { cutoff, enough, thorough: !hasty || (at_root && self.passes > 0), pause_at };
        self.master.solve(goal, meter, |bound, certificate| {
            if at_root {
                incumbent.certify(bound, certificate);
            }
        })
    }

    fn fixed_cost(&self) -> u128 {
        let cost = |supply: usize| u128::from(self.root.1[supply].cost);
        let costs = self.fixed.iter().map(|(bin, repeat)| cost(bin.supply) * u128::from(*repeat));
        costs.fold(0, u128::saturating_add)
    }

    /// The column that is used most. Later passes add noise, so that they dive elsewhere.
    fn choose(&mut self) -> Option<(Column<O::Layout>, f64)> {
        let noise = if self.passes == 0 { 0.0 } else { CHOICE_NOISE };
        let (demands, supplies) = (self.master.demands(), self.master.supplies());
        let useful = self.master.solution().filter(|(column, _)| {
            supplies[column.supply].limit != Some(0)
                && column.items.iter().any(|&(row, _)| demands[row] > 0)
        });
        let scored = useful.map(|used| (used.1 + noise * self.rng.random::<f64>(), used));
        let (_, (column, times)) = scored.max_by(|a, b| a.0.total_cmp(&b.0))?;
        Some((column.trimmed(demands), times))
    }

    fn fix(&mut self, column: Column<O::Layout>, times: f64) {
        let mut repeat = 1;
        if times > REPEAT_BRANCHED_MAX {
            let demands = self.master.demands();
            let limit = self.master.supplies()[column.supply].limit.unwrap_or(u64::MAX);
            let possible = column.items.iter().map(|&(row, count)| demands[row] / count);
            // Some are left to the dive, which needs room to even out the remainders.
            let wanted = times as u64 - (self.passes as u64 % 4 + 1);
            repeat = possible.fold(limit.min(wanted), u64::min);
            self.exhaustive &= repeat == 1;
        }
        self.path.push(Decision::Use);
        self.fixed.push((column, repeat));
    }

    /// Turns the deepest use that this pass may turn into a ban, or else starts the next pass.
    fn backtrack<S>(&mut self, incumbent: &Incumbent<S>) {
        self.dives += 1;
        let discrepancies = 2 + self.passes / 2;
        let patient = self.dives < DIVES_PER_PASS * (self.passes + 1);
        while let Some(decision) = self.path.pop() {
            match decision {
                Decision::Forbid => drop(self.forbidden.pop()),
                Decision::Use => {
                    let column = self.fixed.pop().map(|(column, _)| column);
                    if patient && self.forbidden.len() < discrepancies {
                        self.forbidden.extend(column);
                        self.path.push(Decision::Forbid);
                        return;
                    }
                    self.exhaustive = false;
                }
            }
        }
        if self.exhaustive {
            incumbent.prove(incumbent.cutoff());
        }
        (self.passes, self.dives, self.exhaustive) = (self.passes + 1, 0, true);
    }

    fn enter_node(&mut self, meter: &mut Meter) -> Result<(), Stopped> {
        let (mut demands, mut supplies) = self.root.clone();
        for (column, repeat) in &self.fixed {
            column.items.iter().for_each(|&(row, count)| demands[row] -= count * repeat);
            let limit = &mut supplies[column.supply].limit;
            *limit = limit.map(|limit| limit - repeat);
        }
        self.master.restrict(&demands, &supplies, &self.forbidden);
        meter.spend(50 * demands.len() * (1 + self.forbidden.len()))
    }
}
