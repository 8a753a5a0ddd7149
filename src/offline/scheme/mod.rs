//! The approximation schemes for packing every item.
//!
//! Each rounds the big items down, class by class, and turns the small ones into a load that may
//! be cut anywhere. No packing of the true items is cheaper than the best one of these. The papers
//! list all packings of the rounded items, and solve a linear programme for the small ones in
//! each. Here column generation with branching searches the configurations, with the small load
//! as a row of its programme, until its own bound shows that the packing is good enough. Then the
//! true items are dealt into the places of the rounded ones.

mod asymptotic;
mod deal;
mod dual;
mod rounding;
#[cfg(test)]
mod tests;

use super::guarantee::Fraction;
use super::problem::Problem;
use super::run::{Promise, Run};
use super::shelf::{Rack, renumbered};
use super::{Algorithm, Guarantee, Options, Outcome, ProblemKind, SolveError, Stop, bounds};
use crate::model::{Instance, Pattern, Solution};

/// What a search gets before it settles for the slack that the guarantee allows.
const EAGER_STEPS: u64 = 30_000_000;

struct Scheme<'a> {
    epsilon: Fraction,
    stop: &'a Stop,
    seed: u64,
}

struct Packed {
    patterns: Vec<Pattern>,
    /// No packing within the true limits costs less.
    bound: u128,
    /// Whether every search got as far as the guarantee needs.
    reached: bool,
}

pub(super) fn solve(run: &Run) -> Promise {
    let (instance, epsilon) = (run.instance, run.epsilon);
    let (problem, types) = (Problem::new(instance), instance.bin_types());
    let rack = instance.shelves().map(|_| Rack::new(instance));
    rack.as_ref().map_or_else(|| problem.require_fit(), Rack::require_fit)?;
    let load = (0..problem.members.len()).map(|class| problem.class_load(class, 0));
    if problem.dimensions > 1 || instance.classes().iter().any(|class| class.demand.size > 0) {
        return run.unsupported("no resources and no class demands; use auto");
    } else if instance.shelves().is_some_and(|shelves| shelves.size_min > 0) {
        return run.unsupported("shelves with no least size; use auto");
    } else if types.iter().any(|bin| bin.limit.is_some()) {
        return run.unsupported("bin types with no limit on their number; use auto");
    } else if load.sum::<u128>()
        + u128::from(problem.counts.iter().sum::<u64>())
        + u128::from(problem.largest.free[0])
        > 1 << 63
    {
        return run
            .unsupported("sizes, counts and a capacity that add up to at most 2^63; use auto");
    }
    run.incumbent.prove(bounds::cheap(&problem));

    let scheme = Scheme { epsilon, stop: run.stop, seed: run.seed };
    let dearest = u128::from(types.iter().fold(1, |most, bin| bin.cost.max(most)));
    let asymptotic = |classes: usize| Guarantee::above(epsilon, (classes as u128 + 2) * dearest);
    let dual = Guarantee { overfill_millionths: epsilon.0, ..Guarantee::OPTIMAL };
    let (packed, guarantee) = match (run.algorithm, &rack) {
        (Algorithm::Afptas, _) => (scheme.afptas(instance)?, Guarantee::above(epsilon, dearest)),
        (Algorithm::Aptas, None) => {
            (scheme.aptas(instance)?, asymptotic(rounding::classes(instance).len()))
        }
        (Algorithm::Aptas, Some(rack)) => {
            (scheme.shelf_aptas(rack)?, asymptotic(rack.classes.len()))
        }
        (Algorithm::Dual, Some(rack)) => (scheme.shelf_dual(rack)?, dual),
        (Algorithm::Dual, None) => (scheme.dual(instance)?, dual),
        _ => (scheme.dual_by_grouping(instance)?, dual),
    };
    run.incumbent.prove(packed.bound);
    run.offer(packed.patterns);
    Ok(Some(Guarantee { reached: packed.reached, ..guarantee }))
}

impl Scheme<'_> {
    /// Searches the configurations of a rounded instance for so many steps, or until a cost and a
    /// bound are good enough. It has a packing however early it stops.
    fn search(
        &self,
        rounded: &Instance,
        steps: u64,
        is_enough: impl Fn(u128, u128) -> bool + Sync,
    ) -> Result<Outcome, SolveError> {
        let shelved = rounded.shelves().is_some();
        let problem = if shelved { ProblemKind::ShelfPacking } else { ProblemKind::BinPacking };
        let options = Options { problem, seed: self.seed, ..Options::default() };
        let stop = self.stop.part().with_steps(steps);
        super::solve(rounded, &options, &stop, |progress| {
            if progress.cost.is_some_and(|cost| is_enough(cost, progress.bound)) {
                stop.cancel();
            }
        })
    }

    /// Puts each class on shelves by a scheme for plain bins. The bound is on the shelves' number.
    fn shelve_each_class(
        rack: &Rack,
        pack: impl Fn(&Instance) -> Result<Packed, SolveError>,
    ) -> Result<Packed, SolveError> {
        let mut all = Packed { patterns: Vec::new(), bound: 0, reached: true };
        for class in 0..rack.classes.len() {
            let items = rack.items_of(class, &rack.counts);
            let shelves = pack(&rack.shelving(&items))?;
            let tidy = super::problem::tidy(renumbered(shelves.patterns, &items));
            all.patterns.extend(tidy.patterns);
            (all.bound, all.reached) = (all.bound + shelves.bound, all.reached && shelves.reached);
        }
        Ok(all)
    }
}

/// Whether a full shelf takes at most this share of a bin.
fn has_narrow_shelves(rack: &Rack, share: Fraction) -> bool {
    u128::from(rack.limits.size_max + rack.limits.divider) <= share.of(rack.capacity)
}

/// No bin, even a slightly larger one, has more shelves once those of a class are merged where
/// they can be.
fn shelves_per_bin(rack: &Rack) -> u128 {
    let full = u128::from(rack.limits.size_max + rack.limits.divider).max(1);
    3 * u128::from(rack.capacity) / full + rack.classes.len() as u128 + 1
}

/// The most by which a bin or a shelf exceeds its limit.
pub(super) fn overfill(instance: &Instance, solution: &Solution) -> Fraction {
    let load = |items: &[(usize, u64)]| -> u128 {
        items
            .iter()
            .map(|&(g, n)| u128::from(instance.groups()[g].demand.size) * u128::from(n))
            .sum()
    };
    let (size_max, divider) =
        instance.shelves().map_or((1, 0), |limits| (limits.size_max, limits.divider));
    let excesses = solution.patterns.iter().flat_map(|bin| {
        let used = load(&bin.items) + u128::from(divider) * bin.shelves.len() as u128;
        let shelves = bin.shelves.iter().map(|shelf| Fraction::excess(load(shelf), size_max));
        shelves.chain([Fraction::excess(used, instance.bin_types()[bin.bin_type].shape.capacity)])
    });
    excesses.max().unwrap_or_default()
}
