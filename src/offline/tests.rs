use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::testing::{optimum, plain, random, run};
use super::*;
use crate::model::{BinType, Demand, Instance, ItemGroup, Shape, Solution};

#[test]
fn small_instances_are_solved_and_proved() {
    for seed in 0..400 {
        let instance = random(seed, 8);
        match (run(&instance, Algorithm::Auto), optimum(&instance)) {
            (Ok(outcome), Some(best)) => {
                assert_eq!((outcome.cost, outcome.bound), (best, best), "seed {seed}");
            }
            (Err(SolveError::Infeasible | SolveError::ItemFitsNoBin { .. }), None) => {}
            other => panic!("seed {seed}: {other:?}"),
        }
    }
}

/// The same classes and bins, with other counts.
fn recounted(instance: &Instance, counts: &[u64]) -> Instance {
    let mut builder = Instance::builder();
    instance.bin_types().iter().for_each(|bin| _ = builder.bin_type(bin.clone()));
    instance.classes().iter().for_each(|c| _ = builder.class_with_demand(&c.name, c.demand));
    for (group, &count) in instance.groups().iter().zip(counts) {
        builder.items(ItemGroup { count, ..group.clone() });
    }
    builder.build().unwrap()
}

#[test]
fn bounds_and_certificates_stay_under_the_optimum_as_items_come_and_go() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let mut tight = 0;
    for seed in 400..700 {
        let instance = random(seed, 7);
        let Some(best) = optimum(&instance) else { continue };
        let LowerBound { bound, certificate } = lower_bound(&instance, &Stop::never()).unwrap();
        assert!(bound <= best, "seed {seed}");

        let before = || instance.groups().iter().map(|group| group.count);
        let counts: Vec<u64> = before().map(|count| rng.random_range(0..=count + 1)).collect();
        let certificate = certificate.unwrap();
        let worth = certificate.worth(before().zip(&counts).map(|(old, &new)| old.min(new)));
        let best = optimum(&recounted(&instance, &counts)).unwrap_or(u128::MAX);
        assert!(certificate.bound(worth) <= best, "seed {seed}");
        tight += usize::from(certificate.bound(worth) == best);
    }
    assert!(tight > 20, "only {tight} certificates were tight");
}

/// Items that fill `bins` bins exactly, three to a bin.
fn triplets(bins: usize) -> Instance {
    let mut rng = ChaCha8Rng::seed_from_u64(4);
    let sizes = (0..bins).flat_map(|_| {
        let first = rng.random_range(380..490);
        let second = rng.random_range(250..(1000 - first) / 2);
        [first, second, 1000 - first - second]
    });
    plain(1000, None, sizes.map(|size| (0, size, 1)).collect::<Vec<_>>())
}

#[test]
fn a_perfect_packing_is_found_with_any_number_of_threads() {
    let instance = triplets(20);
    assert!(run(&instance, Algorithm::FirstFitDecreasing).unwrap().cost > 22);
    for threads in [1, 3] {
        let mut heard = Vec::new();
        let options = Options { threads, ..Options::default() };
        let outcome = solve(&instance, &options, &Stop::after_steps(1 << 32), |progress| {
            heard.push(progress.cost.unwrap_or(u128::MAX) - progress.bound);
        });
        assert_eq!(outcome.map(|outcome| (outcome.cost, outcome.optimal)), Ok((20, true)));
        assert!(heard.is_sorted_by(|a, b| a > b) && heard.last() == Some(&0), "{heard:?}");
    }
}

#[test]
fn the_same_steps_give_the_same_result() {
    let instance = triplets(60);
    let stopped = || solve(&instance, &Options::default(), &Stop::after_steps(6_000_000), |_| {});
    assert!(!stopped().unwrap().optimal);
    assert_eq!(stopped(), stopped());
}

#[test]
fn a_run_that_is_stopped_at_once_returns_its_start_or_a_first_packing() {
    let instance = triplets(10);
    let best = run(&instance, Algorithm::Auto).unwrap().solution;
    let cancelled = Stop::never();
    cancelled.clone().cancel();
    for stop in [cancelled, Stop::after(Duration::ZERO), Stop::after_steps(0)] {
        let cost = |start| {
            let options = Options { start, ..Options::default() };
            solve(&instance, &options, &stop, |_| {}).map(|outcome| outcome.cost)
        };
        assert!(cost(None).unwrap() > 10);
        assert_eq!(cost(Some(best.clone())), Ok(10));
        assert!(matches!(cost(Some(Solution::default())), Err(SolveError::InvalidStart(_))));
    }
}

#[test]
fn billions_of_items_are_packed_optimally() {
    let items = (0..8).map(|n| (n % 3, 170 + 53 * n as u64, 1_000_000_007 + n as u64));
    let outcome = run(&plain(1000, Some(2), items), Algorithm::Auto).unwrap();
    assert!(outcome.optimal && outcome.solution.patterns.len() < 30, "{outcome:?}");
}

#[test]
fn extreme_numbers_do_not_overflow() {
    const MAX: u64 = u64::MAX;
    let instances = [
        plain(MAX, Some(1), [(0, MAX, MAX / 2), (1, MAX / 2 + 1, MAX / 4), (2, 0, 5)]),
        plain(MAX, Some(2), [(0, MAX / 3 + 1, MAX / 2), (1, MAX / 5, MAX / 4), (2, 1, MAX / 4)]),
        plain(1, Some(1), [(0, 0, MAX - 1), (1, 1, 1)]),
        plain(7, None, [(0, 3, MAX / 2), (0, 2, MAX / 2)]),
        plain(1, None, []),
    ];
    for instance in &instances {
        let bound = lower_bound(instance, &Stop::after_steps(5_000_000)).unwrap().bound;
        for &algorithm in &Algorithm::ALL[..6] {
            let options = Options { algorithm, ..Options::default() };
            match solve(instance, &options, &Stop::after_steps(10_000_000), |_| {}) {
                Ok(outcome) => assert!(outcome.bound.max(bound) <= outcome.cost),
                Err(error) => assert!(matches!(error, SolveError::Unsupported { .. }), "{error}"),
            }
        }
    }
}

#[test]
fn popular_titles_are_packed_well_into_two_bin_types() {
    let mut builder = Instance::builder();
    builder
        .bin_type(BinType::new("a", Shape::new(160, Some(8))).with_cost(10).with_limit(Some(100)));
    builder.bin_type(BinType::new("b", Shape::new(100, Some(12))).with_cost(9));
    for title in 1..=1000 {
        let class = builder.class(&title.to_string());
        builder.items(ItemGroup::new(Some(class), Demand::of_size(1), 2670 / title));
    }
    let stop = Stop::after_steps(5_000_000);
    let outcome = solve(&builder.build().unwrap(), &Options::default(), &stop, |_| {}).unwrap();
    assert!(outcome.cost * 100 <= outcome.bound * 105, "{} {}", outcome.cost, outcome.bound);
}

#[test]
fn sparing_cuts_beats_the_thesis_on_popular_titles() {
    let instance = plain(160, Some(8), (1..=1000).map(|n| (n, 1, 2670 / n as u64)));
    let stop = Stop::after_steps(2_000_000);
    let outcome = solve(&instance, &Options::default(), &stop, |_| {}).unwrap();
    assert!(outcome.cost + 3 <= run(&instance, Algorithm::ModifiedMovingWindow).unwrap().cost);
}
