use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{Rack, knapsack::search_guesses};
use crate::model::{BinType, Demand, Instance, ItemGroup, Shape, Shelves};
use crate::offline::selection::tests::{assert_sound, most_value};
use crate::offline::testing::{attempt, expand};
use crate::offline::{Algorithm, Options, ProblemKind, SolveError, Stop, solve};

/// Items are given as (class, size, count, value).
pub(in crate::offline) fn shelved(
    capacity: u64,
    shelves: Shelves,
    items: impl IntoIterator<Item = (usize, u64, u64, u64)>,
) -> Instance {
    let mut builder = Instance::builder();
    builder.bin_type(BinType::new("bin", Shape::new(capacity, None))).shelves(shelves);
    for (class, size, count, value) in items {
        let group =
            ItemGroup::new(Some(builder.class(&class.to_string())), Demand::of_size(size), count);
        builder.items(ItemGroup { value: Some(value), ..group });
    }
    builder.build().unwrap()
}

pub(in crate::offline) fn random(seed: u64, mut items: u64, has_least: bool) -> Instance {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let most: u64 = [10, 60, 1 << 30][rng.random_range(0..3)];
    let (least, divider) = (rng.random_range(0..most * 2 / 3), rng.random_range(0..most / 3));
    let largest = most * [2, 3, 40][rng.random_range(0..7) / 3];
    let capacity = rng.random_range(most + divider..=largest);
    let groups = std::iter::from_fn(|| {
        let count = rng.random_range(1..=items.clamp(1, 3));
        items = items.checked_sub(count)?;
        let largest = if rng.random_bool(0.2) { most / 200 } else { most };
        Some((
            rng.random_range(0..3),
            rng.random_range(0..=largest),
            count,
            rng.random_range(0..1000),
        ))
    });
    shelved(capacity, Shelves::new(least * u64::from(has_least)..=most, divider), groups)
}

/// For each subset of the items, the least total over the ways to split it into parts.
fn cheapest_splits(sets: usize, cost: impl Fn(usize) -> Option<u64>) -> Vec<Option<u64>> {
    let (costs, mut best): (Vec<_>, _) = ((0..sets).map(cost).collect(), vec![Some(0)]);
    for set in 1..sets {
        let parts = (1..=set).filter(|part| part & set == *part);
        best.push(parts.filter_map(|part| Some(costs[part]? + best[set ^ part]?)).min());
    }
    best
}

/// Which subsets of the items one bin holds.
fn holds(instance: &Instance) -> Vec<bool> {
    let (items, limits) = (expand(instance), instance.shelves().unwrap());
    let widths = cheapest_splits(1 << items.len(), |set| {
        let held = items.iter().enumerate().filter(|item| set >> item.0 & 1 == 1);
        let held: Vec<_> = held.map(|(_, &group)| &instance.groups()[group]).collect();
        let size = held.iter().map(|item| item.demand.size).sum();
        let alike = held.iter().all(|item| item.class == held[0].class);
        (alike && (limits.size_min..=limits.size_max).contains(&size))
            .then_some(size + limits.divider)
    });
    let capacity = instance.bin_types()[0].shape.capacity;
    widths.into_iter().map(|width| width.is_some_and(|width| width <= capacity)).collect()
}

pub(in crate::offline) fn fewest_bins(instance: &Instance) -> Option<u128> {
    let holds = holds(instance);
    cheapest_splits(holds.len(), |set| holds[set].then_some(1)).pop().unwrap().map(u128::from)
}

#[test]
fn packings_agree_with_brute_force() {
    for seed in 0..200 {
        let instance = random(seed, 8, seed % 2 == 0);
        let optimum = fewest_bins(&instance);
        for &algorithm in &ProblemKind::ShelfPacking.algorithms()[..5] {
            match attempt(&instance, ProblemKind::ShelfPacking, algorithm, 0.1) {
                Ok(outcome) => {
                    let optimum = optimum.unwrap();
                    assert!((outcome.bound..=outcome.cost).contains(&optimum), "seed {seed}");
                    assert!(
                        outcome.guarantee.map_or(outcome.optimal, |g| g.holds(&outcome, optimum))
                    );
                    assert!(outcome.cost <= 4 * optimum, "Corollary 4.2.4, seed {seed}");
                }
                Err(SolveError::ShortShelf(_)) => assert_eq!(seed % 2, 0),
                Err(error) => {
                    assert_eq!((error, optimum), (SolveError::Infeasible, None), "seed {seed}")
                }
            }
        }
    }
}

/// These have too many items for `auto` to enumerate, so it generates columns.
#[test]
fn column_generation_never_proves_too_much() {
    let mut proved = 0;
    for seed in 0..30 {
        let small = random(seed, 6, seed % 3 == 0);
        let Some(optimum) = fewest_bins(&small) else { continue };
        let items =
            small.groups().iter().map(|g| (g.class.unwrap(), g.demand.size, g.count * 100, 1));
        let large = shelved(small.bin_types()[0].shape.capacity, small.shelves().unwrap(), items);
        let options = Options { problem: ProblemKind::ShelfPacking, ..Options::default() };
        let outcome = solve(&large, &options, &Stop::after_steps(20_000_000), |progress| {
            assert!(progress.cost.is_none_or(|cost| progress.bound <= cost), "seed {seed}");
        });
        let outcome = outcome.unwrap();
        assert!(outcome.bound <= (100 * optimum).min(outcome.cost), "seed {seed}");
        proved += u32::from(outcome.optimal);
    }
    assert!(proved >= 15, "{proved}");
}

#[test]
fn proposition_4_2_1_doubles_the_bins() {
    for n in [10, 20] {
        // Everything is multiplied by 2n, so that ε is 2.
        let instance = shelved(2 * n, Shelves::new(0..=n, 1), [(0, n - 2, n, 1), (0, 2, n, 1)]);
        let bins =
            |algorithm| attempt(&instance, ProblemKind::ShelfPacking, algorithm, 0.1).unwrap().cost;
        assert_eq!([bins(Algorithm::ShelfFirstFit), bins(Algorithm::ShelfBestFit)], [n.into(); 2]);
        assert_eq!(bins(Algorithm::Auto), u128::from(n / 2 + 1));
    }
}

#[test]
fn knapsacks_agree_with_brute_force() {
    for seed in 0..120 {
        let instance = random(seed, 8, seed % 2 == 0);
        let optimum = most_value(&instance, &[holds(&instance)]);
        for &algorithm in ProblemKind::ShelfKnapsack.algorithms() {
            let epsilon = [0.3, 0.01][seed as usize / 2 % 2];
            match attempt(&instance, ProblemKind::ShelfKnapsack, algorithm, epsilon) {
                Ok(outcome) => assert_sound(
                    &outcome,
                    optimum,
                    !algorithm.takes_epsilon(),
                    &format!("seed {seed}, {algorithm}"),
                ),
                Err(error) => assert!(algorithm == Algorithm::Ptas && seed % 2 == 0, "{error}"),
            }
        }
    }
}

/// The other methods settle small instances before this one gets a turn.
#[test]
fn the_search_over_guesses_is_exact_by_itself() {
    for seed in 0..150 {
        let instance = random(seed, 8, seed % 2 == 0);
        let algorithm = if seed % 4 == 1 { Algorithm::Ptas } else { Algorithm::Exact };
        let options =
            Options { problem: ProblemKind::ShelfKnapsack, algorithm, ..Options::default() };
        let outcome =
            crate::offline::run::conduct(&instance, &options, &Stop::never(), &mut |_| {}, |run| {
                let _ =
                    search_guesses(&Rack::new(run.instance), run, |_, _| Ok(()), &mut run.meter());
                Ok(Some(crate::offline::Guarantee::below(run.epsilon).unproved()))
            });
        let optimum = most_value(&instance, &[holds(&instance)]);
        assert_sound(
            &outcome.unwrap(),
            optimum,
            algorithm == Algorithm::Exact,
            &format!("seed {seed}"),
        );
    }
}
