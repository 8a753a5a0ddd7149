//! The default for stock, variable sheets and strips. Searches take turns: branch and price on the
//! whole instance, the same on a few sheets of the best plan or under a quota of sheets, and local
//! search.

use std::cell::Cell;

use super::pricing::{ByCatalogue, ByProgramme};
use super::quota::Quotas;
use super::{Menu, ROWS_MAX, prepare};
use crate::cutting::catalogue::{Catalogue, STEPS_MAX};
use crate::cutting::job::{Best, Halt, Job, Layout, Pattern, Y, consume};
use crate::cutting::levels::{self, Rule};
use crate::cutting::search::Search;
use crate::cutting::{Options, Problem};
use crate::offline::certificate::Supply;
use crate::offline::incumbent::Incumbent;
use crate::offline::lp::{Brancher, Column, Goal, Master, Oracle};
use crate::offline::stop::{Meter, Stopped};

/// The least length of a turn, in steps.
const TURN_STEPS: u64 = 20_000_000;
/// Local search moves single pieces, so it gets fewer turns when there are many of a kind.
const HIGH_DEMAND: u64 = 10;
const HIGH_DEMAND_TURNS: u64 = 8;
/// A part of a plan has up to so many pieces, and gets so many steps.
const PART_PIECES: usize = 120;
const PART_STEPS: u64 = 8_000_000;
/// The steps for one quota.
const QUOTA_STEPS: u64 = 20_000_000;

struct Turns<'a, 'b> {
    job: &'a Job<'a>,
    best: &'a Best<'b>,
    search: Search<'a>,
    seed: u64,
    /// The columns and the prices of the linear programme of the whole instance.
    columns: Vec<Column<Layout>>,
    prices: Vec<u64>,
    /// How many of each supply that programme uses, rounded.
    relaxed_counts: Vec<u64>,
    quotas: Quotas,
}

/// An instance that is too large for the programme is left to the local search.
pub(in crate::cutting) fn auto(
    job: &Job,
    options: &Options,
    best: &Best,
    meter: &mut Meter,
) -> Result<(), Halt> {
    let (seed, prices) = (options.seed, vec![0; job.demands.len()]);
    let (search, quotas) = (Search::new(job, seed), Quotas::new(seed));
    let (columns, relaxed_counts) = Default::default();
    let mut turns = Turns { job, best, search, seed, columns, prices, relaxed_counts, quotas };
    turns.search.improve(best, meter)?;
    let steps = if has_high_demand(job) { TURN_STEPS } else { STEPS_MAX };
    let catalogue =
        if job.demands.len() > ROWS_MAX { None } else { Catalogue::new(job, steps, meter)? };
    let ended = match catalogue {
        Some(catalogue) => turns.with_catalogue(&catalogue, meter),
        None => turns.with_programme(options.threads, meter),
    };
    match ended {
        Err(Halt::TooLarge) => turns.search.run(best, meter),
        other => other,
    }
}

fn has_high_demand(job: &Job) -> bool {
    job.demands.iter().sum::<u64>() > HIGH_DEMAND * job.demands.len() as u64
}

impl Turns<'_, '_> {
    fn with_catalogue(&mut self, catalogue: &Catalogue, meter: &mut Meter) -> Result<(), Halt> {
        let mut heights: Vec<_> = catalogue.blocks.iter().map(|block| block.size[Y]).collect();
        heights.sort_unstable();
        heights.dedup();
        let menu = Menu::new(self.job, &heights);
        let oracle = ByCatalogue::new(self.job, catalogue, &menu);
        self.relax(menu.master(self.job, &self.job.supplies, oracle.clone(), self.seed), meter)?;
        self.take_turns(&menu, |_| oracle.clone(), meter)
    }

    fn with_programme(&mut self, threads: usize, meter: &mut Meter) -> Result<(), Halt> {
        let (job, too_large) = (self.job, Cell::new(false));
        let (grids, menu) = prepare(job, threads, meter)?;
        let oracle = ByProgramme::<false>::new(job, &grids, &menu, &too_large, self.seed);
        let ended =
            self.relax(menu.master(job, &job.supplies, oracle, self.seed), meter).and_then(|()| {
                let oracle = |seed| ByProgramme::<true>::new(job, &grids, &menu, &too_large, seed);
                self.take_turns(&menu, oracle, meter)
            });
        if too_large.get() { Err(Halt::TooLarge) } else { ended }
    }

    /// Solves the linear programme, and proves its bound.
    fn relax<O: Oracle<Layout = Layout>>(
        &mut self,
        mut master: Master<O>,
        meter: &mut Meter,
    ) -> Result<(), Halt> {
        let mut turn = TURN_STEPS;
        loop {
            let (cutoff, pause_at) = (self.best.cutoff(), meter.spent() + turn);
            let goal = Goal { cutoff, enough: 0, thorough: false, pause_at };
            let solved = master.solve(goal, meter, |bound, certificate| {
                self.best.prove(bound);
                self.prices = certificate.prices;
            });
            if solved? {
                self.columns = master.solution().map(|(column, _)| column.clone()).collect();
                let mut counts = vec![0.0; master.supplies().len()];
                master.solution().for_each(|(column, times)| counts[column.supply] += times);
                self.relaxed_counts =
                    counts.into_iter().map(|count| count.round() as u64).collect();
                return Ok(());
            }
            turn = self.give_way(meter)?;
        }
    }

    fn take_turns<O: Oracle<Layout = Layout>>(
        &mut self,
        menu: &Menu,
        oracle: impl Fn(u64) -> O,
        meter: &mut Meter,
    ) -> Result<(), Halt> {
        let job = self.job;
        let mut whole = self.brancher(menu, oracle(self.seed), &job.demands, &job.supplies);
        let mut turn = 4 * TURN_STEPS;
        loop {
            dive(job, menu, &mut whole, &job.supplies, self.best, meter.spent() + turn, meter)?;
            let turn_ends = meter.spent() + turn;
            while meter.spent() < turn_ends && self.redo_part(menu, oracle(self.seed), meter)? {}
            if job.problem == Problem::Variable && job.sheets.len() > 1 && has_high_demand(job) {
                let turn_ends = meter.spent() + 4 * turn;
                while meter.spent() < turn_ends && self.try_quota(menu, oracle(self.seed), meter)? {
                }
            }
            turn = self.give_way(meter)?;
        }
    }

    /// Dives under one more quota, and returns whether there was one.
    fn try_quota<O: Oracle<Layout = Layout>>(
        &mut self,
        menu: &Menu,
        oracle: O,
        meter: &mut Meter,
    ) -> Result<bool, Stopped> {
        let (job, Some(known)) = (self.job, self.best.solution()) else { return Ok(false) };
        let mut counts = vec![0; job.sheets.len()];
        known.iter().for_each(|pattern| counts[pattern.sheet] += pattern.repeat);
        let (centres, cutoff) = ([&counts[..], &self.relaxed_counts], self.best.cutoff());
        meter.spend(2000 * (job.demands.len() + counts.len()))?;
        let Some(quota) = self.quotas.next(&job.supplies, centres, self.best.bound()..cutoff)
        else {
            return Ok(false);
        };
        // What a dive proves under the quota does not hold for the instance.
        let mut silent = |_: &crate::offline::Progress<_>| {};
        let (trial, ends) = (Incumbent::new(cutoff, &mut silent), meter.spent() + QUOTA_STEPS);
        let mut brancher = self.brancher(menu, oracle, &job.demands, &quota);
        while meter.spent() < ends && trial.bound() < cutoff && trial.cutoff() == cutoff {
            dive(
                job,
                menu,
                &mut brancher,
                &quota,
                &trial,
                meter.spent() + QUOTA_STEPS / 100,
                meter,
            )?;
        }
        trial.solution().into_iter().for_each(|plan| job.offer(self.best, plan));
        Ok(true)
    }

    fn brancher<O: Oracle<Layout = Layout>>(
        &mut self,
        menu: &Menu,
        oracle: O,
        demands: &[u64],
        sheets: &[Supply],
    ) -> Brancher<O> {
        self.seed = self.seed.wrapping_add(1);
        let mut master = menu.master(self.job, sheets, oracle, self.seed);
        master.restrict(demands, &menu.limited(sheets), &[]);
        for column in self.columns.iter().map(|column| column.trimmed(demands)) {
            if !column.items.is_empty() {
                master.add(column);
            }
        }
        Brancher::new(master, self.seed)
    }

    /// Cuts the pieces of some sheets afresh, starting with those that the prices find wasteful.
    /// Returns whether there was a plan to take sheets from.
    fn redo_part<O: Oracle<Layout = Layout>>(
        &mut self,
        menu: &Menu,
        oracle: O,
        meter: &mut Meter,
    ) -> Result<bool, Stopped> {
        let (job, Some(mut kept)) = (self.job, self.best.solution()) else { return Ok(false) };
        let worth = |pattern: &Pattern| {
            let worth: f64 =
                pattern.pieces.iter().map(|piece| self.prices[piece.item] as f64).sum();
            worth / job.price(pattern) as f64
        };
        let taken = self.search.take(&mut kept, PART_PIECES, worth);
        let (mut demands, mut sheets) = (vec![0; job.demands.len()], job.supplies.clone());
        taken
            .iter()
            .flat_map(|sheet| sheet.pieces.iter())
            .for_each(|piece| demands[piece.item] += 1);
        kept.iter().for_each(|pattern| consume(&mut sheets, pattern));
        meter.spend(2000 * (demands.len() + menu.supplies.len()))?;

        let mut silent = |_: &crate::offline::Progress<_>| {};
        let (part, ends) =
            (Incumbent::new(job.cost(&taken), &mut silent), meter.spent() + PART_STEPS);
        job.offer(&part, taken);
        let mut brancher = self.brancher(menu, oracle, &demands, &sheets);
        while meter.spent() < ends && part.bound() < part.cutoff() {
            dive(job, menu, &mut brancher, &sheets, &part, meter.spent() + PART_STEPS / 40, meter)?;
        }
        kept.extend(part.solution().into_iter().flatten());
        job.offer(self.best, kept);
        Ok(true)
    }

    /// Gives the local search a turn, and returns the length of the others' next turns.
    fn give_way(&mut self, meter: &mut Meter) -> Result<u64, Halt> {
        let before = meter.spent();
        self.search.improve(self.best, meter)?;
        let turn = ((meter.spent() - before) / 2).max(TURN_STEPS);
        Ok(turn * if has_high_demand(self.job) { HIGH_DEMAND_TURNS } else { 1 })
    }
}

/// Runs branch and price for a while. Levels complete each node to a plan.
fn dive<O: Oracle<Layout = Layout>>(
    job: &Job,
    menu: &Menu,
    brancher: &mut Brancher<O>,
    sheets: &[Supply],
    best: &Best,
    pause_at: u64,
    meter: &mut Meter,
) -> Result<(), Stopped> {
    brancher.run(best, pause_at, meter, |fixed, demands, meter| {
        let patterns = fixed.iter().map(|(column, repeat)| menu.pattern(column, *repeat));
        let (mut patterns, mut sheets): (Vec<_>, _) = (patterns.collect(), sheets.to_vec());
        patterns.iter().for_each(|pattern| consume(&mut sheets, pattern));
        let steps = 100 * (patterns.len() + demands.len());
        if let Ok(Some(rest)) = levels::pack(job, Rule::FirstFit, demands, &sheets) {
            patterns.extend(rest);
            job.offer(best, patterns);
        }
        meter.spend(steps)
    })
}
