//! Saves cost in rounds. A round closes the bins that are cheapest to empty, perhaps in exchange
//! for cheaper ones, and finds room for their items. It is kept only if its moves can be ordered
//! and are worth their gain, so there is a whole plan to return at every moment.

use super::anneal::{Effort, anneal};
use super::drain::mend;
use super::evacuate::{SAMPLE, evacuees};
use super::problem::PlanProblem;
use super::schedule::schedule;
use super::search::Search;
use super::supply::{Reserve, Surplus};
use super::tidy::{merge_copies, slots_are_scarce};
use super::working::WorkingLayout;
use super::worth::{Worth, drop_idle_parts, drop_needless_moves};
use super::{Budget, Layout, Moves, NoPlan};
use crate::offline::Stop;
use crate::offline::stop::Stopped;

/// The annealer's trials for each piece: at first, and after single bins have failed.
const TRIALS_MIN: usize = 2;
const TRIALS_MAX: usize = 32;
/// How many single bins may fail in a row before the search gives up.
const FAILURES_MAX: usize = 6;
/// A budget is small if it has less than one move for this many items.
const ITEMS_PER_MOVE: u64 = 10;
/// Freeing slots gets the last of this many parts of the moves that can be saved up.
const TIDYING_PART: u64 = 10;
/// How many kinds of unused bins are tried in exchange for those in use.
const RESERVES_MAX: usize = 16;

/// A plan is made again in search of a shorter one at most so often, and within so many steps.
const REMAKES_MAX: usize = 8;
const REMAKE_STEPS: u64 = 3_000_000;
/// About what a round spends for each move of its plan.
const STEPS_PER_MOVE: u64 = 50_000;

/// Moves items out of bins that their rules forbid, and classes back under their caps.
pub(crate) fn mend_rules(layout: &Layout, budget: &Budget, stop: &Stop) -> Moves {
    let problem = PlanProblem::new(layout);
    mend(&WorkingLayout::new(&problem), &mut Search::new(stop), budget.moves_max)
}

/// Searches for moves that lower the cost of the bins in use. Broken rules come first: if it can mend
/// any, the plan does that alone, whatever it gains.
pub(crate) fn repack(layout: &Layout, budget: &Budget, stop: &Stop) -> Result<Moves, NoPlan> {
    let problem = PlanProblem::new(layout);
    let (mut start, mut search) = (WorkingLayout::new(&problem), Search::new(stop));
    let mending = mend(&start, &mut search, budget.moves_max);
    if !mending.moves.is_empty() {
        return Ok(mending);
    }
    start.keeps_preferences = true;
    let mut repack = Repack {
        start: &start,
        budget,
        needs: Surplus::of_no_bins(&start),
        working: start.clone(),
        plan: Moves::default(),
        search,
        trials: TRIALS_MIN,
        obstacle: NoPlan::AtBound,
    };
    let may_tidy = budget.gain_min == 0;
    let is_small = |moves| moves < layout.items.len() as u64 / ITEMS_PER_MOVE;
    if may_tidy && is_small(budget.moves_max) && slots_are_scarce(&start) {
        // A freed bin would soon be opened again for want of a slot, and its moves be wasted.
        repack.obstacle = NoPlan::SlotsScarce;
    } else if repack.save_cost().is_err() {
        repack.obstacle = NoPlan::OutOfTime;
    }
    repack.prune();
    _ = repack.shorten();
    if may_tidy && slots_are_scarce(&repack.working) {
        // Savings that can grow large enough to free bins are kept for that.
        let savings = if is_small(budget.savings_max) { 0 } else { budget.savings_max };
        repack.tidy(savings - savings / TIDYING_PART);
    }
    match start.total_cost() - repack.working.total_cost() {
        _ if repack.plan.moves.is_empty() => Err(repack.obstacle),
        found if found < budget.gain_min.into() => {
            Err(NoPlan::GainTooSmall { found, wanted: budget.gain_min })
        }
        _ => Ok(repack.plan),
    }
}

struct Repack<'a> {
    start: &'a WorkingLayout<'a>,
    budget: &'a Budget,
    needs: Surplus,
    /// The outcome of `plan`.
    working: WorkingLayout<'a>,
    plan: Moves,
    search: Search<'a>,
    trials: usize,
    /// What stopped the bin that came nearest to being freed.
    obstacle: NoPlan,
}

impl<'a> Repack<'a> {
    fn save_cost(&mut self) -> Result<(), Stopped> {
        loop {
            self.close_bins()?;
            if !self.exchange_bins()? {
                return Ok(());
            }
        }
    }

    /// Closes half of the bins that the totals allow, and fewer after each failure.
    fn close_bins(&mut self) -> Result<(), Stopped> {
        let (mut batch, mut failed) = (usize::MAX, Vec::new());
        while failed.len() < FAILURES_MAX {
            let mut candidates = self.candidates(|working, bin| {
                // Sending a guest on costs no further move, but it still needs room.
                f64::from(working.bin(bin).items) - 0.75 * f64::from(working.bin(bin).guests)
            })?;
            // A second try with more effort may succeed where no other bin would.
            candidates.retain(|bin| failed.iter().filter(|&other| other == bin).count() < 2);
            let closing = self.choose(&candidates, self.surplus(), u128::MAX);
            batch = batch.min(closing.len().div_ceil(2));
            if batch == 0 {
                break;
            }
            if self.attempt(self.working.clone(), &closing[..batch])? {
                failed.clear();
            } else if batch > 1 {
                batch /= 2;
            } else {
                failed.push(closing[0]);
                self.trials = TRIALS_MAX.min(2 * self.trials);
            }
        }
        Ok(())
    }

    /// Takes unused bins into use in place of dearer ones, and says whether that gained anything.
    fn exchange_bins(&mut self) -> Result<bool, Stopped> {
        let problem = self.working.problem;
        let candidates = self.candidates(|working, bin| working.used(bin)[0] as f64)?;
        for reserve in Reserve::all(&self.working).iter().take(RESERVES_MAX) {
            // A bin that is no worse than the new ones would only be swapped for its like.
            let is_worse = |&bin: &u32| {
                let site = self.working.bin(bin).site;
                !self.working.bin(bin).open || !problem.is_no_worse(site, reserve.site)
            };
            let candidates: Vec<_> = candidates.iter().copied().filter(is_worse).collect();
            let most = reserve.count.min(candidates.len() as u64 * 4);
            let fewer = |&count: &u64| count.checked_sub(1).map(|less| less.min(4.max(count / 2)));
            for count in std::iter::successors(Some(most), fewer).filter(|&count| count > 0) {
                let price = u128::from(count) * u128::from(reserve.cost(problem));
                let mut surplus = self.surplus();
                surplus.count_site(problem, reserve.site, count.into());
                self.search.meter.spend(100 * self.working.bins.len())?;
                let closing = self.choose(&candidates, surplus, price);
                if closing.iter().map(|&bin| u128::from(self.working.cost(bin))).sum::<u128>()
                    <= price
                {
                    continue;
                }
                let mut trial = self.working.clone();
                (0..count as usize).for_each(|number| _ = reserve.open(&mut trial, number));
                if self.attempt(trial, &closing)? {
                    return Ok(true);
                }
            }
        }
        Ok(false)
    }

    /// The bins in use, those with the least `burden` for their cost and weight first.
    fn candidates(
        &mut self,
        burden: impl Fn(&WorkingLayout, u32) -> f64,
    ) -> Result<Vec<u32>, Stopped> {
        let working = &self.working;
        let in_use = (0..working.bins.len() as u32).filter(|&bin| working.bin(bin).items > 0);
        let weight = |bin: u32| working.problem.sites[working.bin(bin).site as usize].weight;
        let worth = |bin: u32| working.cost(bin) as f64 * weight(bin).max(f64::MIN_POSITIVE);
        let mut bins: Vec<_> = in_use.map(|bin| (burden(working, bin) / worth(bin), bin)).collect();
        bins.sort_by(|one, other| one.0.total_cmp(&other.0));
        self.search.meter.spend(200 * bins.len())?;
        Ok(bins.into_iter().map(|(_, bin)| bin).collect())
    }

    fn surplus(&self) -> Surplus {
        let mut surplus = self.needs.clone();
        (0..self.working.bins.len() as u32)
            .for_each(|bin| surplus.count_bin(&self.working, bin, 1));
        surplus
    }

    /// The first candidates that the totals and the budget allow to close together, until they
    /// cost more than `price`.
    fn choose(&mut self, candidates: &[u32], mut surplus: Surplus, price: u128) -> Vec<u32> {
        let (mut closing, mut moves, mut cost) = (Vec::new(), self.working.moves, 0);
        for &bin in candidates {
            let natives = u64::from(self.working.bin(bin).natives());
            surplus.count_bin(&self.working, bin, -1);
            let obstacle = if !surplus.suffices(0) {
                NoPlan::AtBound
            } else if self.working.problem.is_anchored(bin) {
                NoPlan::Immovable
            } else if !surplus.suffices(self.budget.headroom) {
                NoPlan::Headroom
            } else if moves + natives > self.budget.moves_max {
                NoPlan::OverBudget(self.budget.moves_max)
            } else {
                closing.push(bin);
                (moves, cost) = (moves + natives, cost + u128::from(self.working.cost(bin)));
                if cost > price {
                    break;
                }
                continue;
            };
            surplus.count_bin(&self.working, bin, 1);
            self.note(obstacle);
        }
        closing
    }

    fn note(&mut self, obstacle: NoPlan) {
        self.obstacle = self.obstacle.clone().max(obstacle);
    }

    /// One round. Says whether it was kept.
    fn attempt(&mut self, trial: WorkingLayout<'a>, closing: &[u32]) -> Result<bool, Stopped> {
        let outcome = self.close(trial, closing)?.and_then(|(trial, plan)| {
            let moves = trial.moves as f64 - self.working.moves as f64;
            let gain = self.working.total_cost().saturating_sub(trial.total_cost());
            if !Worth::new(&trial).covers(moves, gain, &self.working, closing) {
                return Err(NoPlan::NotWorthMoves);
            }
            (self.working, self.plan) = (trial, plan);
            Ok(())
        });
        Ok(outcome.map_err(|obstacle| self.note(obstacle)).is_ok())
    }

    /// Empties bins within the budget. Returns the outcome, with the plan that leads to it.
    fn close(
        &mut self,
        mut trial: WorkingLayout<'a>,
        closing: &[u32],
    ) -> Result<Result<(WorkingLayout<'a>, Moves), NoPlan>, Stopped> {
        self.search.meter.spend(trial.weight())?;
        closing.iter().for_each(|&bin| trial.set_open(bin, false));
        for mut evacuee in evacuees(&trial, closing, |_| true) {
            if !evacuee.place(&mut trial, &mut self.search, SAMPLE)?
                && !evacuee.force(&mut trial, &mut self.search)
            {
                return Ok(Err(NoPlan::NotFound));
            }
        }
        let effort = Effort::Rework { trials: self.trials, moves_max: self.budget.moves_max };
        let plan = match anneal(&mut trial, &mut self.search, effort)? {
            true => self.search.settle(&mut trial, self.start)?,
            false => None,
        };
        trial.close_empty_bins();
        Ok(match plan {
            _ if trial.moves > self.budget.moves_max => {
                Err(NoPlan::OverBudget(self.budget.moves_max))
            }
            None => Err(NoPlan::NotFound),
            _ if closing.iter().any(|&bin| trial.bin(bin).items > 0) => Err(NoPlan::NotFound),
            _ if !self.leaves_headroom(&trial) => Err(NoPlan::Headroom),
            Some(plan) => Ok((trial, plan)),
        })
    }

    fn leaves_headroom(&self, trial: &WorkingLayout) -> bool {
        trial.open.iter().map(|&bin| trial.room(bin)).sum::<i128>() as u128 >= self.budget.headroom
    }

    /// Takes out of the plan what earns nothing. A move that only seems needless may be what lets
    /// the others be ordered, so each step is kept only if they still can be.
    fn prune(&mut self) {
        if self.working.moves == 0 {
            return;
        }
        let mut trial = self.working.clone();
        drop_needless_moves(&mut trial);
        if !self.adopt_if_shorter(&mut trial) {
            trial = self.working.clone();
        }
        drop_idle_parts(&mut trial, self.start);
        if self.adopt_if_shorter(&mut trial) && trial.moves == 0 {
            self.note(NoPlan::NotWorthMoves);
        }
    }

    /// Empties the same bins again from the start, where that is quick, and keeps the shortest plan.
    fn shorten(&mut self) -> Result<(), Stopped> {
        let start = self.start;
        let is_emptied =
            |&bin: &u32| start.problem.is_home(bin) && self.working.bin(bin).items == 0;
        let emptied: Vec<u32> = (0..start.bins.len() as u32).filter(is_emptied).collect();
        let forced: u64 = emptied.iter().map(|&bin| u64::from(start.bin(bin).items)).sum();
        let steps_end = self.search.meter.spent() + REMAKE_STEPS;
        for _ in 0..REMAKES_MAX {
            let steps = start.weight() as u64 + STEPS_PER_MOVE * self.working.moves;
            if self.working.moves <= forced || self.search.meter.spent() + steps > steps_end {
                break;
            }
            self.search.banned.clear();
            if let Ok((mut trial, _)) = self.close(start.clone(), &emptied)?
                && trial.total_cost() <= self.working.total_cost()
            {
                self.adopt_if_shorter(&mut trial);
            }
        }
        Ok(())
    }

    /// Says whether the trial is now the outcome of the plan.
    fn adopt_if_shorter(&mut self, trial: &mut WorkingLayout<'a>) -> bool {
        if trial.moves < self.working.moves
            && (trial.moves == 0 || self.leaves_headroom(trial))
            && trial.keeps_caps()
            && let Ok(plan) = schedule(trial, self.start)
        {
            (self.working, self.plan) = (trial.clone(), plan);
        }
        trial.moves == self.working.moves
    }

    /// Spends what is left of the budget, but for `kept` moves, on freeing class slots.
    fn tidy(&mut self, kept: u64) {
        let mut trial = self.working.clone();
        let moves_max = self.budget.moves_max.saturating_sub(kept).max(trial.moves);
        merge_copies(&mut trial, &mut self.search, moves_max);
        if trial.moves > self.working.moves
            && let Ok(plan) = schedule(&mut trial, self.start)
        {
            (self.working, self.plan) = (trial, plan);
        }
    }
}
