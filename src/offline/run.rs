//! Takes a request to its algorithm, and checks what comes back.

use super::guarantee::Fraction;
use super::incumbent::Incumbent;
use super::problem::tidy;
use super::stop::Meter;
use super::{Algorithm, Guarantee, Options, Outcome, ProblemKind, Progress, SolveError, Stop};
use super::{scheme, selection, shelf, stock};
use crate::model::{Instance, Pattern, Solution};

/// What an algorithm is given. A problem that seeks value reports, as its cost, the value that it
/// leaves out.
pub(super) struct Run<'a, 'b> {
    pub instance: &'a Instance,
    pub algorithm: Algorithm,
    /// Zero for an algorithm that takes none.
    pub epsilon: Fraction,
    pub seed: u64,
    pub stop: &'a Stop,
    pub incumbent: &'a Incumbent<'b, Solution>,
    /// What all the items are worth, if the problem seeks value.
    total: Option<u64>,
}

/// What an algorithm promises of the solution that it has offered.
pub(super) type Promise = Result<Option<Guarantee>, SolveError>;

impl Run<'_, '_> {
    pub(super) fn meter(&self) -> Meter<'_> {
        self.incumbent.meter(self.stop)
    }

    pub(super) fn unsupported<T>(&self, needs: &'static str) -> Result<T, SolveError> {
        Err(SolveError::Unsupported { algorithm: self.algorithm, needs })
    }

    pub(super) fn offer(&self, patterns: Vec<Pattern>) {
        let solution = tidy(patterns);
        let cost = match self.total {
            Some(total) => u128::from(total) - solution.value(self.instance),
            None => solution.cost(self.instance),
        };
        self.incumbent.offer(cost, solution);
    }

    /// What the best solution is worth.
    pub(super) fn value(&self) -> u64 {
        self.total.unwrap_or(0).saturating_sub(self.incumbent.cutoff() as u64)
    }

    /// No solution is worth more.
    pub(super) fn value_bound(&self) -> u64 {
        self.total.unwrap_or(0).saturating_sub(self.incumbent.bound() as u64)
    }

    pub(super) fn prove_value_at_most(&self, value: u64) {
        self.incumbent.prove(self.total.unwrap_or(0).saturating_sub(value).into());
    }

    /// Whether the bound shows the best value to be within ε of the optimum.
    pub(super) fn is_close_enough(&self) -> bool {
        self.epsilon.covers_gap(self.value(), self.value_bound())
    }
}

impl Outcome {
    pub(super) fn of_cost(solution: Solution, cost: u128, bound: u128) -> Self {
        let (value, guarantee, overfill_millionths, certificate) = Default::default();
        let optimal = cost == bound;
        Self { solution, cost, value, bound, optimal, guarantee, overfill_millionths, certificate }
    }
}

impl Options {
    /// Refuses what can be refused without any work.
    pub(crate) fn admit(&self, instance: &Instance) -> Result<(), SolveError> {
        let Self { problem, algorithm, epsilon, .. } = *self;
        if !problem.algorithms().contains(&algorithm) {
            return Err(SolveError::WrongAlgorithm { problem, algorithm });
        }
        if !(0.001..=0.5).contains(&epsilon) {
            return Err(SolveError::InvalidEpsilon);
        }
        problem.admits(instance)
    }
}

pub(super) fn dispatch(
    instance: &Instance,
    options: &Options,
    stop: &Stop,
    listener: &mut (dyn FnMut(&Progress) + Send),
) -> Result<Outcome, SolveError> {
    use ProblemKind::*;
    options.admit(instance)?;
    let scheme = options.algorithm.takes_epsilon();
    let algorithm: fn(&Run) -> Promise = match options.problem {
        BinPacking | CuttingStock | ShelfPacking if scheme => scheme::solve,
        BinPacking => return super::solve::pack(instance, options, stop, listener),
        CuttingStock => {
            let outcome = super::solve::pack(instance, options, stop, listener)?;
            let guarantee = stock::guarantee(instance, options.algorithm);
            return Ok(Outcome { guarantee: guarantee.map(|g| g.judged(&outcome)), ..outcome });
        }
        Knapsack => selection::knapsack,
        MultiKnapsack => selection::multi_knapsack,
        ShelfPacking => shelf::pack,
        ShelfKnapsack => shelf::knapsack,
    };
    conduct(instance, options, stop, listener, algorithm)
}

/// A cost that stands for "no packing". Only a search of shelves proves a bound this high.
pub(super) const NO_PACKING: u128 = u128::MAX;

pub(super) fn conduct(
    instance: &Instance,
    options: &Options,
    stop: &Stop,
    listener: &mut (dyn FnMut(&Progress) + Send),
    solve: fn(&Run) -> Promise,
) -> Result<Outcome, SolveError> {
    let Options { problem, algorithm, seed, .. } = *options;
    let values = || instance.groups().iter().map(|group| group.worth() * group.count).sum::<u64>();
    let total = problem.seeks_value().then(values);
    let kept = |total: u64, lost: u128| u128::from(total) - lost;
    let mut translate = |progress: &Progress| match total {
        None if progress.bound == NO_PACKING => {}
        None => listener(progress),
        Some(total) => listener(&Progress {
            cost: None,
            value: progress.cost.map(|lost| kept(total, lost)),
            bound: kept(total, progress.bound),
            solution: progress.solution,
        }),
    };
    let incumbent = Incumbent::new(NO_PACKING, &mut translate);
    let epsilon = Fraction::nearest(if algorithm.takes_epsilon() { options.epsilon } else { 0.0 });
    let run = Run { instance, algorithm, epsilon, seed, stop, incumbent: &incumbent, total };
    if total.is_some() {
        run.offer(Vec::new());
    }
    let guarantee = solve(&run)?;

    let best = incumbent.into_best();
    let Some((cost, solution)) = best.solution else {
        return Err(if best.bound == NO_PACKING {
            SolveError::Infeasible
        } else {
            SolveError::Stopped
        });
    };
    let allowed = guarantee.map_or(0, |guarantee| guarantee.overfill_millionths);
    problem.check(instance, &solution, allowed).map_err(SolveError::Internal)?;
    let mut outcome = Outcome::of_cost(solution, cost, best.bound);
    if let Some(total) = total {
        (outcome.value, outcome.bound) = (Some(kept(total, cost)), kept(total, best.bound));
        outcome.cost = outcome.solution.cost(instance);
    }
    if algorithm.overfills() {
        let overfill = scheme::overfill(instance, &outcome.solution).0;
        outcome.overfill_millionths = Some(overfill);
        outcome.optimal &= overfill == 0;
    }
    outcome.guarantee = guarantee.map(|guarantee| guarantee.judged(&outcome));
    Ok(outcome)
}
