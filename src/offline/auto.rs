//! The default algorithm: cheap methods first, then dearer ones in turns, until the gap closes.
//!
//! Turns are measured in steps and never in time, so a longer run only continues a shorter one.

use std::cell::OnceCell;

use super::bounds::Coarse;
use super::greedy::{self, Window};
use super::incumbent::Incumbent;
use super::knapsack::Pricing;
use super::level::{Levelling, Measures};
use super::local::LocalSearch;
use super::lp::{Brancher, Column, Goal, Master};
use super::problem::Problem;
use super::solve::offer;
use super::stop::{Meter, Stopped};
use super::{Options, Stop, bounds};
use crate::model::{Pattern, Solution};
use crate::sorting::Arrange;

type Shared<'a> = Incumbent<'a, Solution>;

/// The simplex keeps a dense square matrix with a side of this many groups and bin types at most.
const ROWS_MAX: usize = 2500;
/// With more rows than this, the programme is seldom solved in seconds.
const ROWS_QUICK: usize = 500;
const THREADS_MAX: usize = 256;
const FIRST_TURN_STEPS: u64 = 2_000_000;
const LONGEST_TURN_STEPS: u64 = 100_000_000;
/// A method that narrowed the gap gets a turn this many times as long.
const GAIN_FACTOR: f64 = 3.0;
/// The work that a bound alone may put into each coarse programme.
const COARSE_STEPS_MAX: u64 = 1_000_000_000;

/// What a thread does.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    Both,
    Branch,
    Local,
}

pub(super) fn solve(problem: &Problem, options: &Options, stop: &Stop, incumbent: &Shared) {
    if let Some(patterns) = greedy::next_fit(problem) {
        offer(problem, incumbent, patterns);
    }
    let mut meter = incumbent.meter(stop);
    if construct(problem, incumbent, &mut meter).is_err() {
        return;
    }
    std::thread::scope(|scope| {
        let mut role = Role::Both;
        for thread in 1..options.threads.min(THREADS_MAX) {
            let seed = options.seed.wrapping_add(thread as u64);
            let theirs = if thread % 2 == 1 { Role::Local } else { Role::Branch };
            let work =
                move || improve(problem, theirs, seed, incumbent, &mut incumbent.meter(stop));
            // A thread that the system refuses only makes the run slower.
            if std::thread::Builder::new().spawn_scoped(scope, work).is_ok() {
                role = Role::Branch;
            }
        }
        let _ = improve(problem, role, options.seed, incumbent, &mut meter);
    });
}

/// Proves what the bounds and the root programme can.
pub(super) fn bound(problem: &Problem, best: &Shared, meter: &mut Meter) -> Result<(), Stopped> {
    bounds::dual_feasible(problem, best, meter)?;
    bounds::split(problem, best, meter)?;
    // Long columns in many rows converge slowly, and to little more than the relaxation.
    let slow = problem.has_small_items() && problem.counts.len() > ROWS_QUICK;
    if problem.counts.len() > ROWS_QUICK {
        bounds::by_type(problem, best, meter)?;
        let mut coarse = Coarse::new(problem);
        while coarse.refine(best, meter.spent() + COARSE_STEPS_MAX, meter)? {}
    }
    if has_programme(problem) && !slow {
        construct(problem, best, meter)?;
        let goal =
            Goal { cutoff: problem.ceiling(), enough: 0, thorough: false, pause_at: u64::MAX };
        let mut master = master(problem, best, 0);
        master.solve(goal, meter, |bound, certificate| best.certify(bound, certificate))?;
    }
    Ok(())
}

/// Runs the heuristics and the bounds that need no search.
fn construct(problem: &Problem, incumbent: &Shared, meter: &mut Meter) -> Result<(), Stopped> {
    meter.poll()?;
    if problem.has_only_sizes_and_slots() && problem.has_small_classes() {
        for types in type_orders(problem) {
            for window in [Window::Sparing, Window::Circular, Window::Sliding] {
                offer(problem, incumbent, greedy::moving_window(problem, window, &types, meter)?);
                meter.poll()?;
            }
        }
    }
    let order = greedy::decreasing(problem);
    if let Some(patterns) = greedy::first_fit(problem, &order, &problem.counts, meter)? {
        offer(problem, incumbent, patterns);
    }
    bounds::dual_feasible(problem, incumbent, meter)
}

/// Orders in which to use up the bin types that hold every item: by the cost of their capacity,
/// with each of the cheapest few in front.
fn type_orders(problem: &Problem) -> Vec<Vec<usize>> {
    let largest = problem.groups().map(|group| problem.size(group)).max().unwrap_or(0);
    let (capacity, supplies) = (|bin: usize| problem.rooms[bin].free[0], &problem.supplies);
    let usable = |&bin: &usize| capacity(bin) >= largest && supplies[bin].limit != Some(0);
    let mut types: Vec<usize> = (0..supplies.len()).filter(usable).collect();
    types.arrange_by_key(|&bin| (supplies[bin].cost as f64 / capacity(bin) as f64).to_bits());
    let led_by = |at: usize| [&types[at..=at], &types[..at], &types[at + 1..]].concat();
    (0..types.len().min(4)).map(led_by).collect()
}

fn has_programme(problem: &Problem) -> bool {
    (1..=ROWS_MAX.saturating_sub(problem.supplies.len())).contains(&problem.counts.len())
}

/// The programme of the whole problem, starting with the incumbent's bins.
fn master<'a>(problem: &'a Problem, incumbent: &Shared, seed: u64) -> Master<Pricing<'a>> {
    let rate = problem.cost_per_bulk();
    let guess: Vec<f64> = problem.bulk.iter().map(|bulk| bulk * rate).collect();
    let oracle = Pricing::new(problem);
    let mut master = Master::new(oracle, &problem.counts, &problem.supplies, &guess, seed);
    for Pattern { bin_type, items, .. } in incumbent.solution().unwrap_or_default().patterns {
        master.add(Column { supply: bin_type, items, layout: () });
    }
    master
}

/// One method's share of a thread.
struct Share {
    weight: f64,
    /// Whether its turns follow what it gains and spends. Small instances do better in lockstep.
    adapts: bool,
    /// The steps that it may still take. It is negative after a turn that ran over.
    credit: f64,
    /// Whether its last turn narrowed the gap.
    has_gained: bool,
}

impl Share {
    fn new(weight: f64, adapts: bool) -> Self {
        Self { weight, adapts, credit: 0.0, has_gained: false }
    }

    /// Runs the method, which is told when to pause, if it has earned more than `steps_min`.
    fn take_turn(
        &mut self,
        (turn, steps_min): (u64, u64),
        incumbent: &Shared,
        meter: &mut Meter,
        method: impl FnOnce(u64, &mut Meter) -> Result<(), Stopped>,
    ) -> Result<(), Stopped> {
        self.credit += turn as f64 * self.weight * if self.has_gained { GAIN_FACTOR } else { 1.0 };
        if self.credit > steps_min as f64 {
            let state = || (incumbent.cutoff(), incumbent.bound());
            let (start, before) = (meter.spent(), state());
            method(start + self.credit as u64, meter)?;
            let left = self.credit - (meter.spent() - start) as f64;
            (self.credit, self.has_gained) =
                if self.adapts { (left, state() != before) } else { (0.0, false) };
        }
        Ok(())
    }
}

/// Gives turns of growing length to the two searches, to branch and price, and to the coarse bound.
fn improve(
    problem: &Problem,
    role: Role,
    seed: u64,
    incumbent: &Shared,
    meter: &mut Meter,
) -> Result<(), Stopped> {
    let (proves, is_large) = (role != Role::Local, problem.counts.len() > ROWS_QUICK);
    let branches = proves && has_programme(problem);
    let searches = role != Role::Branch || !branches;
    let levelling_weight = match (is_large, problem.has_small_items()) {
        _ if !searches => 0.0,
        (true, true) => 8.0,
        (true, false) => 1.0,
        (false, false) if problem.has_only_sizes_and_slots() => 0.0,
        (false, _) => 0.25,
    };
    let mut levelling_share = Share::new(levelling_weight, true);
    let [mut local_share, mut branching_share, mut coarse_share] =
        [searches, branches, proves && is_large].map(|runs| Share::new(runs.into(), is_large));

    let measures = OnceCell::new();
    let (mut levelling, mut brancher) = (None, None);
    let (mut local, mut coarse) = (LocalSearch::new(problem, seed), Coarse::new(problem));
    if proves && problem.has_small_items() {
        bounds::split(problem, incumbent, meter)?;
    }
    let advice = if is_large { bounds::by_type(problem, incumbent, meter)? } else { None };
    let order = if branches { greedy::decreasing(problem) } else { Vec::new() };
    let (mut turn, mut coarse_steps) = (FIRST_TURN_STEPS, 0);
    loop {
        if !coarse.is_finished() {
            // A programme that is given up starts afresh, so it waits until it can get further.
            coarse_share.take_turn((turn, coarse_steps), incumbent, meter, |pause_at, meter| {
                coarse_steps = 2 * (pause_at - meter.spent());
                while meter.spent() < pause_at && coarse.refine(incumbent, pause_at, meter)? {}
                Ok(())
            })?;
        }
        local_share.take_turn((turn, 0), incumbent, meter, |pause_at, meter| {
            local.run(incumbent, pause_at, meter)
        })?;
        branching_share.take_turn((turn, 0), incumbent, meter, |pause_at, meter| {
            let brancher = brancher
                .get_or_insert_with(|| Brancher::new(master(problem, incumbent, seed), seed));
            brancher.run(incumbent, pause_at, meter, |fixed, left, meter| {
                complete(problem, &order, fixed, left, incumbent, meter)
            })
        })?;
        levelling_share.take_turn((turn, 0), incumbent, meter, |pause_at, meter| {
            let measures = measures.get_or_init(|| Measures::new(problem, advice.as_ref()));
            let new = || Levelling::new(problem, measures, seed);
            levelling.get_or_insert_with(new).run(incumbent, pause_at, meter)
        })?;
        meter.poll()?;
        turn = (turn + turn / 2).min(LONGEST_TURN_STEPS);
    }
}

/// Offers the fixed bins of a dive, with first fit in this order for the items that are left.
fn complete(
    problem: &Problem,
    order: &[usize],
    fixed: &[(Column, u64)],
    left: &[u64],
    incumbent: &Shared,
    meter: &mut Meter,
) -> Result<(), Stopped> {
    if let Some(mut patterns) = greedy::first_fit(problem, order, left, meter)? {
        patterns.extend(fixed.iter().map(|(c, n)| Pattern::new(c.supply, *n, c.items.clone())));
        offer(problem, incumbent, patterns);
    }
    meter.spend(100 * order.len())
}
