//! The entry points: they run an algorithm and check what it made.

use super::greedy::{self, Window};
use super::incumbent::Incumbent;
use super::problem::{Problem, tidy};
use super::stop::{Meter, Stopped};
use super::{
    Algorithm, LowerBound, Options, Outcome, ProblemKind, Progress, SolveError, Stop, auto, bounds,
};
use crate::model::{Instance, Pattern, Solution};

/// Solves [`Options::problem`] as well as it can before `stop`. By default that is to pack every
/// item at the least cost.
///
/// The listener hears of each better solution or bound; it should return quickly. `auto` first
/// makes one linear pass that ignores `stop`, so it has a solution unless bin limits prevent it.
///
/// ```
/// use packd::model::{BinType, Demand, Instance, ItemGroup, Shape};
/// use packd::offline::{Options, Stop, solve};
///
/// let mut builder = Instance::builder();
/// builder.bin_type(BinType::new("disk", Shape::new(10, Some(2))));
/// for (title, viewers) in [("news", 16), ("opera", 2), ("chess", 2)] {
///     let class = builder.class(title);
///     builder.items(ItemGroup::new(Some(class), Demand::of_size(1), viewers));
/// }
/// let stop = Stop::after(std::time::Duration::from_secs(10));
/// let outcome = solve(&builder.build()?, &Options::default(), &stop, |_| {})?;
/// assert_eq!((outcome.cost, outcome.optimal), (2, true));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn solve(
    instance: &Instance,
    options: &Options,
    stop: &Stop,
    mut listener: impl FnMut(&Progress) + Send,
) -> Result<Outcome, SolveError> {
    super::run::dispatch(instance, options, stop, &mut listener)
}

/// Bin packing by `auto` or by a heuristic.
pub(super) fn pack(
    instance: &Instance,
    options: &Options,
    stop: &Stop,
    listener: &mut (dyn FnMut(&Progress) + Send),
) -> Result<Outcome, SolveError> {
    let problem = Problem::new(instance);
    problem.require_fit()?;
    let incumbent = Incumbent::new(problem.ceiling(), listener);
    incumbent.prove(bounds::cheap(&problem));
    if options.algorithm == Algorithm::Auto {
        if let Some(start) = &options.start {
            start.check(instance).map_err(SolveError::InvalidStart)?;
            offer(&problem, &incumbent, start.patterns.clone());
        }
        auto::solve(&problem, options, stop, &incumbent);
    } else if incumbent.bound() < problem.ceiling() {
        let patterns = run_heuristic(&problem, options, &mut Meter::new(stop))?;
        offer(&problem, &incumbent, patterns);
        let _ = bounds::dual_feasible(&problem, &incumbent, &mut incumbent.meter(stop));
    }

    let best = incumbent.into_best();
    let Some((cost, solution)) = best.solution else {
        let proved = best.bound >= problem.ceiling();
        return Err(if proved { SolveError::Infeasible } else { SolveError::Stopped });
    };
    solution.check(instance).map_err(SolveError::Internal)?;
    let certificate = best.certificate.map(|(_, certificate)| certificate);
    Ok(Outcome { certificate, ..Outcome::of_cost(solution, cost, best.bound) })
}

/// Proves as high a bound as it can before `stop`, on one thread, without searching for a packing.
/// It returns early once its linear programmes are solved.
pub fn lower_bound(instance: &Instance, stop: &Stop) -> Result<LowerBound, SolveError> {
    ProblemKind::BinPacking.admits(instance)?;
    let problem = Problem::new(instance);
    problem.require_fit()?;
    let mut listener = |_: &Progress| {};
    let incumbent = Incumbent::new(problem.ceiling(), &mut listener);
    incumbent.prove(bounds::cheap(&problem));
    let _ = auto::bound(&problem, &incumbent, &mut Meter::new(stop));
    let best = incumbent.into_best();
    if best.bound >= problem.ceiling() {
        return Err(SolveError::Infeasible);
    }
    let certificate = best.certificate.map(|(_, certificate)| certificate);
    Ok(LowerBound { bound: best.bound, certificate })
}

/// Hands a complete packing to the incumbent, unless it breaks a limit on the number of bins.
pub(super) fn offer(problem: &Problem, incumbent: &Incumbent<Solution>, patterns: Vec<Pattern>) {
    let solution = tidy(patterns);
    if within_limits(problem, &solution.patterns) {
        debug_assert_eq!(solution.check(problem.instance), Ok(()));
        incumbent.offer(solution.cost(problem.instance), solution);
    }
}

fn within_limits(problem: &Problem, patterns: &[Pattern]) -> bool {
    let mut left = problem.limits();
    patterns.iter().all(|pattern| {
        let left = &mut left[pattern.bin_type];
        left.checked_sub(pattern.repeat).map(|rest| *left = rest).is_some()
    })
}

fn run_heuristic(
    problem: &Problem,
    &Options { problem: kind, algorithm, .. }: &Options,
    meter: &mut Meter,
) -> Result<Vec<Pattern>, SolveError> {
    let unsupported = |needs| Err(SolveError::Unsupported { algorithm, needs });
    let mixed_sizes = problem.groups().any(|group| problem.size(group) != problem.size(0));
    let patterns = match algorithm {
        _ if kind == ProblemKind::CuttingStock => {
            super::stock::heuristic(problem, algorithm, meter)
        }
        Algorithm::Auto | Algorithm::FirstFitDecreasing => {
            greedy::first_fit(problem, &greedy::decreasing(problem), &problem.counts, meter)
        }
        Algorithm::BestFitDecreasing => {
            greedy::best_fit(problem, &greedy::decreasing(problem), meter)
        }
        _ if problem.rooms.len() > 1 || !problem.has_only_sizes_and_slots() => {
            return unsupported("one bin type, no resources and no class demands; use auto or ffd");
        }
        Algorithm::Parametric => greedy::parametric(problem, meter),
        _ if mixed_sizes => return unsupported("items of one size; use parametric or auto"),
        Algorithm::MovingWindow => {
            greedy::moving_window(problem, Window::Sliding, &[0], meter).map(Some)
        }
        _ => greedy::moving_window(problem, Window::Circular, &[0], meter).map(Some),
    };
    let patterns = patterns.map_err(|Stopped| SolveError::Stopped)?;
    let patterns = patterns.filter(|patterns| within_limits(problem, patterns));
    patterns.ok_or(SolveError::OutOfBins(algorithm))
}
