//! The classic heuristics on demands (Xavier 2006, chapter 7). Each gives the packing that it
//! would give item by item, in time that does not depend on the demands.

use super::problem::Problem;
use super::stop::{Meter, Stopped};
use super::{Algorithm, Guarantee, greedy};
use crate::model::{BinType, Demand, Instance, InstanceBuilder, ItemGroup, Pattern, Shape};
use crate::sorting::Arrange;

const HARMONIC_TYPES: u64 = 12;

/// Runs a heuristic on a problem where only sizes matter. Bins are in order of opening, except
/// that Harmonic lists them by type.
pub(super) fn heuristic(
    problem: &Problem,
    algorithm: Algorithm,
    meter: &mut Meter,
) -> Result<Option<Vec<Pattern>>, Stopped> {
    use Algorithm::*;
    let mut order: Vec<usize> = problem.groups().collect();
    if matches!(algorithm, NextFitDecreasing | FirstFitDecreasing | BestFitDecreasing) {
        order.arrange_by_key(|&group| std::cmp::Reverse(problem.size(group)));
    }
    match algorithm {
        FirstFit | FirstFitDecreasing => greedy::first_fit(problem, &order, &problem.counts, meter),
        BestFit | BestFitDecreasing => greedy::best_fit(problem, &order, meter),
        Harmonic => {
            // A bin has no room for k + 1 items of type k, so Next Fit puts k in each.
            let capacity = problem.largest.free[0];
            let per_bin = |group| capacity.checked_div(problem.size(group)).unwrap_or(u64::MAX);
            let kind = |&group: &usize| per_bin(group).min(HARMONIC_TYPES);
            order.arrange_by_key(kind);
            let kinds = order.chunk_by(|a, b| kind(a) == kind(b));
            Ok(Some(kinds.flat_map(|groups| next_fit(problem, groups)).collect()))
        }
        _ => Ok(Some(next_fit(problem, &order))),
    }
}

fn next_fit(problem: &Problem, order: &[usize]) -> Vec<Pattern> {
    let capacity = problem.largest.free[0];
    let (mut bins, mut free) = (Vec::<Pattern>::new(), 0_u64);
    for &group in order {
        let (size, mut left) = (problem.size(group), problem.counts[group]);
        let fitting = |room: u64, left: u64| room.checked_div(size).map_or(left, |n| n.min(left));
        if let Some(open) = bins.last_mut().filter(|_| size <= free) {
            let count = fitting(free, left);
            open.items.push((group, count));
            (free, left) = (free - count * size, left - count);
        }
        while left > 0 {
            // The last bin stays open, so it is a pattern of its own.
            let count = fitting(capacity, left);
            let repeat = ((left - 1) / count).max(1);
            bins.push(Pattern::new(0, repeat, vec![(group, count)]));
            (free, left) = (capacity - count * size, left - count * repeat);
        }
    }
    bins
}

/// The ratios of Corollary 7.3.2, with constants that the classic analyses allow.
pub(super) fn guarantee(instance: &Instance, algorithm: Algorithm) -> Option<Guarantee> {
    use Algorithm::*;
    let (ratio, bins) = match algorithm {
        NextFit => ((2, 1), 0),
        FirstFit | BestFit => ((17, 10), 1),
        Harmonic => ((1693, 1000), HARMONIC_TYPES),
        NextFitDecreasing => ((1692, 1000), 3),
        FirstFitDecreasing | BestFitDecreasing => ((11, 9), 4),
        _ => return None,
    };
    Some(Guarantee::new(ratio, u128::from(bins) * u128::from(instance.bin_types()[0].cost)))
}

/// Cutting stock with a group for each size and count, in their order. No count may be zero.
pub(super) fn of_sizes(capacity: u64, items: impl IntoIterator<Item = (u64, u64)>) -> Instance {
    let mut builder = Instance::builder();
    builder.bin_type(BinType::new("", Shape::new(capacity.max(1), None)));
    with_rows(builder, items.into_iter().map(|(size, count)| (None, Demand::of_size(size), count)))
}

/// Finishes an instance whose group number n is row n: a class, a demand and a count above zero.
/// The parts must be taken from a valid instance.
pub(super) fn with_rows(
    mut builder: InstanceBuilder,
    rows: impl IntoIterator<Item = (Option<usize>, Demand, u64)>,
) -> Instance {
    for ((class, demand, count), number) in rows.into_iter().zip(0..) {
        // Distinct values keep rows that are alike from being merged.
        builder.items(ItemGroup { value: Some(number), ..ItemGroup::new(class, demand, count) });
    }
    builder.finish()
}

/// Starts an instance with the bins and classes of another, and no items.
pub(super) fn without_items(instance: &Instance) -> InstanceBuilder {
    let mut builder = Instance::builder();
    builder.resources(instance.resources().to_vec());
    for bin_type in instance.bin_types() {
        builder.bin_type(bin_type.clone());
    }
    for class in instance.classes() {
        builder.class_with_demand(&class.name, class.demand);
    }
    if let Some(shelves) = instance.shelves() {
        builder.shelves(shelves);
    }
    builder
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::offline::ProblemKind::CuttingStock;
    use crate::offline::problem::tidy;
    use crate::offline::testing::{attempt, expand, optimum, plain};

    fn item_by_item(instance: &Instance, algorithm: Algorithm) -> Vec<Pattern> {
        use Algorithm::*;
        let capacity = instance.bin_types()[0].shape.capacity;
        let size = |group: usize| instance.groups()[group].demand.size;
        let mut items = expand(instance);
        if matches!(algorithm, NextFitDecreasing | FirstFitDecreasing | BestFitDecreasing) {
            items.sort_by_key(|&group| std::cmp::Reverse(size(group)));
        }
        // Each bin has a load, a type of item, and contents.
        type Contents = Vec<(usize, u64)>;
        let mut bins: Vec<(u64, u64, Contents)> = Vec::new();
        for group in items {
            let kind = (1..HARMONIC_TYPES).find(|k| size(group) * (k + 1) > capacity).unwrap_or(0);
            let fits = |at: &usize| bins[*at].0 + size(group) <= capacity;
            let mut all = 0..bins.len();
            let found = match algorithm {
                FirstFit | FirstFitDecreasing => all.find(fits),
                BestFit | BestFitDecreasing => {
                    all.filter(fits).min_by_key(|&at| capacity - bins[at].0)
                }
                Harmonic => all.rfind(|&at| bins[at].1 == kind).filter(fits),
                _ => all.next_back().filter(fits),
            };
            let at = found.unwrap_or(bins.len());
            bins.extend(found.is_none().then_some((0, kind, Vec::new())));
            bins[at].0 += size(group);
            bins[at].2.push((group, 1));
        }
        bins.into_iter().map(|bin| Pattern::new(0, 1, bin.2)).collect()
    }

    #[test]
    fn each_heuristic_packs_as_it_would_item_by_item() {
        for seed in 0..300 {
            let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
            let (groups, count_max) = if seed % 3 == 0 { (4, 2) } else { (9, 25) };
            let group = |class| {
                let largest = [8, 40, 100][rng.random_range(0..3)];
                (class, rng.random_range(0..=largest), rng.random_range(1..=count_max))
            };
            let instance = plain(100, None, (0..groups).map(group));
            let least = (groups == 4).then(|| optimum(&instance).unwrap());
            for &algorithm in &CuttingStock.algorithms()[1..8] {
                let outcome = attempt(&instance, CuttingStock, algorithm, 0.1).unwrap();
                assert_eq!(
                    outcome.solution,
                    tidy(item_by_item(&instance, algorithm)),
                    "{seed} {algorithm}"
                );
                assert!(
                    least.is_none_or(|least| outcome.guarantee.unwrap().holds(&outcome, least))
                );
            }
        }
    }

    #[test]
    fn demands_cost_no_steps() {
        let instance = plain(100, None, [51, 27, 26, 23, 3].map(|size| (0, size, 1 << 55)));
        let (problem, stop) = (Problem::new(&instance), crate::offline::Stop::never());
        for &algorithm in &CuttingStock.algorithms()[1..8] {
            let mut meter = Meter::new(&stop);
            let bins = heuristic(&problem, algorithm, &mut meter).unwrap().unwrap();
            assert!(bins.len() <= 15 && meter.spent() < 10_000, "{algorithm}");
            assert_eq!(tidy(bins).check(&instance), Ok(()));
        }
    }
}
