//! The default algorithm: cheap methods first, then dearer ones in turns, until the gap closes.
//!
//! Turns are measured in steps and never in time, so a longer run only continues a shorter one.

use super::greedy::{self, Window};
use super::incumbent::Incumbent;
use super::knapsack::Pricing;
use super::local::LocalSearch;
use super::lp::{Brancher, Column, Goal, Master};
use super::problem::Problem;
use super::solve::offer;
use super::stop::{Meter, Stopped};
use super::{Options, Stop, bounds};
use crate::model::{Pattern, Solution};

type Shared<'a> = Incumbent<'a, Solution>;

/// The simplex keeps a dense square matrix with a side of this many groups and bin types at most.
const ROWS_MAX: usize = 2500;
const THREADS_MAX: usize = 256;
const FIRST_TURN_STEPS: u64 = 2_000_000;
const LONGEST_TURN_STEPS: u64 = 100_000_000;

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
    let slow = problem.has_small_items() && problem.counts.len() > ROWS_MAX / 5;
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
    types.sort_by_key(|&bin| (supplies[bin].cost as f64 / capacity(bin) as f64).to_bits());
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

/// Gives turns of growing length to the local search and to branch and price.
fn improve(
    problem: &Problem,
    role: Role,
    seed: u64,
    incumbent: &Shared,
    meter: &mut Meter,
) -> Result<(), Stopped> {
    let branches = role != Role::Local && has_programme(problem);
    let mut local = LocalSearch::new(problem, seed);
    let mut brancher = None;
    let mut turn = FIRST_TURN_STEPS;
    if role != Role::Local && problem.has_small_items() {
        bounds::split(problem, incumbent, meter)?;
    }
    let order = if branches { greedy::decreasing(problem) } else { Vec::new() };
    loop {
        if role != Role::Branch || !branches {
            local.run(incumbent, meter.spent() + turn, meter)?;
        }
        if branches {
            let brancher = brancher
                .get_or_insert_with(|| Brancher::new(master(problem, incumbent, seed), seed));
            brancher.run(incumbent, meter.spent() + turn, meter, |fixed, left, meter| {
                if let Some(mut patterns) = greedy::first_fit(problem, &order, left, meter)? {
                    let bins =
                        fixed.iter().map(|(c, n)| Pattern::new(c.supply, *n, c.items.clone()));
                    patterns.extend(bins);
                    offer(problem, incumbent, patterns);
                }
                meter.spend(100 * order.len())
            })?;
        }
        turn = (turn + turn / 2).min(LONGEST_TURN_STEPS);
    }
}
