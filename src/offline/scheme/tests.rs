use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::model::{BinType, Demand, Instance, ItemGroup, Shape, Shelves};
use crate::offline::Algorithm::{Afptas, Aptas, Auto, Dual, DualGrouping};
use crate::offline::ProblemKind::{BinPacking, CuttingStock, ShelfPacking};
use crate::offline::testing::{attempt, optimum, plain};
use crate::offline::{Algorithm, Options, ProblemKind, Stop, shelf, solve};

#[track_caller]
fn assert_kept(
    instance: &Instance,
    problem: ProblemKind,
    algorithm: Algorithm,
    epsilon: f64,
    optimum: u128,
) {
    let outcome = attempt(instance, problem, algorithm, epsilon).unwrap();
    let guarantee = outcome.guarantee.unwrap();
    let kept = guarantee.reached && guarantee.certified && guarantee.holds(&outcome, optimum);
    assert!(kept && outcome.bound <= optimum, "{algorithm}, {optimum}: {outcome:?}\n{instance:?}");
    assert!(outcome.overfill_millionths.unwrap_or(0) as f64 <= epsilon * 1e6);
}

fn random(seed: u64, classed: bool) -> Instance {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let capacity: u64 = [30, 1000, 1 << 40][rng.random_range(0..3)];
    let mut builder = Instance::builder();
    for index in 0..if classed { rng.random_range(1..3) } else { 1 } {
        let shape =
            Shape::new(capacity - index * capacity / 3, classed.then(|| rng.random_range(1..3)));
        builder.bin_type(BinType::new(index.to_string(), shape).with_cost(rng.random_range(1..5)));
    }
    for _ in 0..7 {
        let class = builder.class(&rng.random_range(0..3).to_string());
        let largest = capacity / [1, 2, 2, 10, 100][rng.random_range(0..5)];
        let size = rng.random_range(0..=largest);
        builder.items(ItemGroup::new(Some(class), Demand::of_size(size), 1));
    }
    builder.build().unwrap()
}

#[test]
fn guarantees_hold_against_brute_force() {
    for seed in 0..80 {
        let epsilon = [0.5, 0.2, 0.05][seed as usize % 3];
        let (classed, sizes, shelved) =
            (random(seed, true), random(seed, false), shelf::tests::random(seed, 8, false));
        let least = optimum(&classed).unwrap();
        for algorithm in [Aptas, Dual, DualGrouping] {
            assert_kept(&classed, BinPacking, algorithm, epsilon, least);
        }
        assert_kept(&sizes, CuttingStock, Afptas, epsilon, optimum(&sizes).unwrap());
        for algorithm in [Aptas, Dual] {
            assert_kept(
                &shelved,
                ShelfPacking,
                algorithm,
                epsilon,
                shelf::tests::fewest_bins(&shelved).unwrap(),
            );
        }
    }
}

/// Cuts a length into a few large parts and many small ones.
fn cut(mut length: u64, rng: &mut ChaCha8Rng) -> Vec<u64> {
    let mut parts = Vec::new();
    while length > 0 {
        let largest = if rng.random_bool(0.4) { 600 } else { 8 };
        let part = rng.random_range(1..=largest).min(length);
        parts.push(part);
        length -= part;
    }
    parts
}

/// Small instances never reach the rounding, and their constants hide the factor. These are made
/// by cutting up full bins, so their optimum is known.
#[test]
fn guarantees_hold_where_rounding_matters() {
    for (seed, repeat) in [(0, 1), (1, 1000), (2, 1_000_000_000)] {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut items = Vec::new();
        for _ in 0..30 {
            let class = rng.random_range(0..3);
            items.extend(cut(1000, &mut rng).into_iter().map(|size| (class, size, repeat)));
        }
        let bins = 30 * u128::from(repeat);
        for algorithm in [Aptas, Dual, DualGrouping] {
            assert_kept(&plain(1000, Some(2), items.clone()), BinPacking, algorithm, 0.5, bins);
        }
        assert_kept(&plain(1000, None, items.clone()), CuttingStock, Afptas, 0.5, bins);
        for shelves_per_bin in [2, 10] {
            let items = items.iter().map(|&(class, size, count)| (class, size, count, 1));
            let instance =
                shelf::tests::shelved(1020 * shelves_per_bin, Shelves::new(0..=1000, 20), items);
            for algorithm in [Aptas, Dual] {
                assert_kept(
                    &instance,
                    ShelfPacking,
                    algorithm,
                    0.5,
                    bins / u128::from(shelves_per_bin),
                );
            }
        }
    }
}

#[test]
fn appendix_a_defeats_large_items_first_but_not_the_schemes() {
    // A capacity of 40, and ε = 1/4.
    let instance = plain(40, Some(2), [(0, 20, 2), (0, 5, 4), (1, 10, 1), (2, 10, 1)]);
    let cost = |algorithm| attempt(&instance, BinPacking, algorithm, 0.25).unwrap().cost;
    assert_eq!([Algorithm::FirstFitDecreasing, Auto, Dual, DualGrouping].map(cost), [3, 2, 2, 2]);
}

#[test]
fn a_scheme_without_time_still_packs_and_says_what_it_missed() {
    let instance = plain(100, None, [(0, 51, 500), (0, 50, 1), (0, 26, 500), (0, 23, 500)]);
    for (problem, algorithm) in [(BinPacking, Dual), (BinPacking, Aptas), (CuttingStock, Afptas)] {
        let options = Options { problem, algorithm, epsilon: 0.01, ..Options::default() };
        let outcome = solve(&instance, &options, &Stop::after_steps(0), |_| {}).unwrap();
        assert!(!outcome.guarantee.unwrap().reached, "{algorithm}");
    }
}
