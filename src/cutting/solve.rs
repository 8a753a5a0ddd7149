//! Runs the algorithm that was asked for, and checks what it made.

use super::job::{Best, Halt, Job, TOP};
use super::levels::{self, Rule};
use super::search::Search;
use super::{Algorithm, CutError, Instance, Options, Outcome, Problem, Progress, Violation};
use super::{bounds, boxes, columns, knapsack, weighted};
use crate::offline::Stop;
use crate::offline::incumbent::Incumbent;
use crate::offline::stop::Meter;

/// Cuts until the plan is proved optimal, the algorithm ends, or `stop` says so. The listener
/// hears of each better plan and bound.
///
/// ```
/// use packd::cutting::{Instance, Options, Piece, Problem, SheetType, cut};
/// use packd::offline::Stop;
///
/// let mut shelf = Piece::new(800, 300);
/// shelf.count = Some(20);
/// let mut instance = Instance::new(Problem::Stock, vec![shelf], vec![SheetType::new(2440, 1220)]);
/// instance.kerf = 3;
/// let stop = Stop::after(std::time::Duration::from_secs(10));
/// let outcome = cut(&instance, &Options::default(), &stop, |_| {})?;
/// assert_eq!((outcome.objective, outcome.optimal), (2, true));
/// # Ok::<(), packd::cutting::CutError>(())
/// ```
pub fn cut(
    instance: &Instance,
    options: &Options,
    stop: &Stop,
    mut listener: impl FnMut(Progress) + Send,
) -> Result<Outcome, CutError> {
    instance.validate()?;
    require_support(options.algorithm, instance.problem)?;
    let job = Job::new(instance);
    let mut relay = |progress: &crate::offline::Progress<_>| {
        if let Some(cost) = progress.cost {
            let [objective, bound] = [cost, progress.bound].map(|cost| job.objective(cost));
            listener(Progress { objective, bound });
        }
    };
    let ceiling = ceiling(&job);
    let best = Incumbent::new(ceiling, &mut relay);
    match run(&job, options, &best, &mut best.meter(stop)) {
        Ok(()) | Err(Halt::Stopped) => {}
        Err(Halt::TooLarge) => {
            return Err(CutError::TooLarge { instead: Algorithm::Search.name() });
        }
        Err(Halt::Failed(error)) => return Err(error),
    }
    let best = best.into_best();
    let Some((cost, patterns)) = best.solution else {
        return Err(if best.bound >= ceiling { CutError::Infeasible } else { CutError::NotFound });
    };
    let plan = job.plan(&patterns);
    let objective = plan.check(instance).map_err(CutError::Internal)?;
    if objective != job.objective(cost) || best.bound > cost {
        return Err(CutError::Internal(Violation("its cost or its bound is wrong".into())));
    }
    let bound = job.objective(best.bound);
    Ok(Outcome { plan, objective, bound, optimal: bound == objective })
}

fn require_support(algorithm: Algorithm, problem: Problem) -> Result<(), CutError> {
    if algorithm.solves(problem) {
        return Ok(());
    }
    let able = Algorithm::ALL.iter().filter(|other| other.solves(problem));
    let able = able.map(|other| other.name()).collect::<Vec<_>>().join(", ");
    let (algorithm, problem) = (algorithm.name(), problem.name());
    Err(CutError::Unsupported(format!("{algorithm} does not solve {problem}; these do: {able}")))
}

/// A cost that no plan reaches, since no plan has more sheets than pieces.
fn ceiling(job: &Job) -> u128 {
    if !matches!(job.problem, Problem::Stock | Problem::Variable) {
        return TOP + 1;
    }
    let pieces: u64 = job.demands.iter().sum();
    let costs = job.supplies.iter().map(|supply| {
        u128::from(supply.cost) * u128::from(supply.limit.unwrap_or(pieces).min(pieces))
    });
    costs.sum::<u128>() + 1
}

fn run(job: &Job, options: &Options, best: &Best, meter: &mut Meter) -> Result<(), Halt> {
    match job.problem {
        Problem::Knapsack => knapsack::solve(job, options, best, meter),
        Problem::Weighted => weighted::solve(job, options, best, meter),
        Problem::Boxes => {
            best.prove(boxes::least_containers(job));
            job.offer(best, boxes::pack(job, Rule::Harmonic)?);
            if options.algorithm == Algorithm::Auto {
                job.offer(best, boxes::pack(job, Rule::FirstFit)?);
            }
            Ok(())
        }
        Problem::Stock | Problem::Variable | Problem::Strip => cover(job, options, best, meter),
    }
}

fn cover(job: &Job, options: &Options, best: &Best, meter: &mut Meter) -> Result<(), Halt> {
    best.prove(bounds::least_cost(job));
    // With no pieces, or one piece to each section, levels are optimal and no programme is left.
    let trivial = job.items().next().is_none() || (job.problem, job.stages) == (Problem::Strip, 1);
    let rule = match options.algorithm {
        Algorithm::ColumnGeneration | Algorithm::PerturbedColumnGeneration if !trivial => {
            let perturb = options.algorithm == Algorithm::PerturbedColumnGeneration;
            return columns::round_down(job, perturb, options, best, meter);
        }
        Algorithm::NextFitDecreasingHeight | Algorithm::HybridNextFit => Rule::NextFit,
        Algorithm::Harmonic => Rule::Harmonic,
        _ => Rule::FirstFit,
    };
    if let Some(patterns) = levels::pack(job, rule, &job.demands, &job.supplies)? {
        job.offer(best, patterns);
    }
    match options.algorithm {
        Algorithm::Auto if !trivial => columns::auto(job, options, best, meter),
        Algorithm::Search => Search::new(job, options.seed).run(best, meter),
        _ => Ok(()),
    }
}
