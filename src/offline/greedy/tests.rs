use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::model::{Instance, Pattern};
use crate::offline::problem::{Problem, tidy};
use crate::offline::testing::{holds, optimum, plain, random, run};
use crate::offline::{Algorithm, Algorithm::*, SolveError};

fn bins(instance: &Instance, algorithm: Algorithm) -> u128 {
    run(instance, algorithm).unwrap().solution.bins()
}

fn unit_sets(capacity: u64, slots: u32, sets: &[(usize, u64)]) -> Instance {
    let counts = sets.iter().flat_map(|&(sets, items)| vec![items; sets]);
    plain(capacity, Some(slots), counts.enumerate().map(|(class, count)| (class, 1, count)))
}

#[test]
fn proposition_6_3_1_makes_moving_window_waste_a_share_of_one_over_the_slots() {
    let (n, c, p) = (90, 10, 50);
    let instance = unit_sets((c - 1) * (2 * p + 2), c as u32, &[(n * 8, 2 * p + 2), (2 * n, p)]);
    // N (C − 2) / (C − 1) bins of large sets, and 2 N / C of small ones. The optimum is N.
    assert_eq!(bins(&instance, MovingWindow), 80 + 18);
    assert_eq!(bins(&instance, ModifiedMovingWindow), 80 + 18);
}

#[test]
fn proposition_6_3_2_makes_first_fit_decreasing_use_twice_the_bins() {
    let instance = unit_sets(400, 20, &[(1, 8000), (400, 1)]);
    assert_eq!(bins(&instance, FirstFitDecreasing), 40);
    assert_eq!(bins(&instance, BestFitDecreasing), 40);
    assert_eq!(bins(&instance, ModifiedMovingWindow), 22);
}

#[test]
fn the_circular_window_pairs_small_sets_with_large_ones() {
    let instance = unit_sets(7, 3, &[(60, 1), (30, 5), (30, 2)]);
    assert_eq!(bins(&instance, ModifiedMovingWindow), 30 + 10);
    assert!(bins(&instance, MovingWindow) > 40);
}

/// Moving Window as the thesis words it, one bin at a time.
fn slow_window(mut sets: Vec<u64>, capacity: u64, slots: usize, circular: bool) -> u128 {
    let mut bins = 0;
    while sets.len() > slots || sets.iter().sum::<u64>() > capacity {
        sets.sort_unstable();
        let (count, width) = (sets.len(), slots.min(sets.len()));
        let window = |moves: usize| -> Vec<usize> {
            if circular {
                (0..width - moves).chain(count - moves..count).collect()
            } else {
                (moves..moves + width).collect()
            }
        };
        let mut windows = (0..=if circular { width } else { count - width }).map(window);
        let fills = |window: &Vec<usize>| window.iter().map(|&i| sets[i]).sum::<u64>() >= capacity;
        let Some(window) = windows.find(fills) else { break };
        let mut room = capacity;
        for index in window {
            let taken = room.min(sets[index]);
            (room, sets[index]) = (room - taken, sets[index] - taken);
        }
        sets.retain(|&set| set > 0);
        bins += 1;
    }
    bins + sets.len().div_ceil(slots) as u128
}

#[test]
fn the_windows_agree_with_their_slow_form() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    for _ in 0..400 {
        let (capacity, slots) = (rng.random_range(1..60), rng.random_range(1..7));
        let sets: Vec<u64> = (0..40).map(|_| 1 + 90 / rng.random_range(1..40)).collect();
        let instance =
            unit_sets(capacity, slots, &sets.iter().map(|&n| (1, n)).collect::<Vec<_>>());
        let slow = |circular| slow_window(sets.clone(), capacity, slots as usize, circular);
        assert_eq!(bins(&instance, MovingWindow), slow(false));
        assert_eq!(bins(&instance, Parametric), slow(false));
        assert_eq!(bins(&instance, ModifiedMovingWindow), slow(true));
    }
}

#[test]
fn fitting_on_counts_equals_fitting_item_by_item() {
    let instances = (0..300).map(|seed| random(seed, 60));
    let simple = |i: &Instance| matches!(i.bin_types(), [only] if only.limit.is_none());
    for instance in instances.filter(simple) {
        let problem = Problem::new(&instance);
        for algorithm in [FirstFitDecreasing, BestFitDecreasing] {
            let mut bins: Vec<Vec<usize>> = Vec::new();
            for group in super::decreasing(&problem) {
                for _ in 0..problem.counts[group] {
                    let fits =
                        |bin: &&mut Vec<_>| holds(&instance, 0, &[bin, &[group][..]].concat());
                    let tightness = |bin: &&mut Vec<usize>| match algorithm {
                        BestFitDecreasing => u64::MAX - load(&instance, bin),
                        _ => 0,
                    };
                    match bins.iter_mut().filter(fits).min_by_key(tightness) {
                        Some(bin) => bin.push(group),
                        None => bins.push(vec![group]),
                    }
                }
            }
            let bins = bins.iter().map(|bin| bin.iter().map(|&group| (group, 1)).collect());
            let slow = tidy(bins.map(|items| Pattern::new(0, 1, items)).collect());
            assert_eq!(run(&instance, algorithm).unwrap().solution, slow, "{algorithm}");
        }
    }
}

fn load(instance: &Instance, bin: &[usize]) -> u64 {
    let groups = || bin.iter().map(|&group| &instance.groups()[group]);
    let setups = groups().map(|group| (group.class, instance.class_demand(group).size));
    let setups: std::collections::BTreeMap<_, _> = setups.collect();
    groups().map(|group| group.demand.size).chain(setups.into_values()).sum()
}

#[test]
fn the_parametric_algorithm_equals_cutting_a_line_of_items() {
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    for _ in 0..500 {
        let capacity = rng.random_range(2..40);
        let (size, count) = (rng.random_range(1..=capacity), rng.random_range(1..200));
        let bin_of = |item: u64| item * size / capacity;
        let (whole, cut): (Vec<u64>, Vec<u64>) =
            (0..count).partition(|&item| bin_of(item) == ((item + 1) * size - 1) / capacity);
        let kept = whole.chunk_by(|&a, &b| bin_of(a) == bin_of(b)).count();
        let expected = kept + cut.len().div_ceil((capacity / size) as usize);
        assert_eq!(bins(&plain(capacity, None, [(0, size, count)]), Parametric), expected as u128);
    }
}

#[test]
fn the_parametric_algorithm_keeps_its_guarantee() {
    let mut rng = ChaCha8Rng::seed_from_u64(3);
    for _ in 0..100 {
        let items = (0..5).map(|_| (rng.random_range(0..4), rng.random_range(0..=10), 2));
        let instance = plain(20, Some(2), items.collect::<Vec<_>>());
        assert!(bins(&instance, Parametric) <= 2 * optimum(&instance).unwrap() + 2);
    }
}

#[test]
fn a_billion_items_make_a_few_patterns() {
    let huge = |size: fn(usize) -> u64| (0..9).map(move |n| (n % 5, size(n), 999_999_937));
    let same = plain(1000, Some(2), huge(|_| 7));
    let mixed = plain(1000, Some(2), huge(|n| 13 + 29 * n as u64));
    for &algorithm in &Algorithm::ALL[1..6] {
        assert!(run(&same, algorithm).unwrap().solution.patterns.len() < 30);
        match run(&mixed, algorithm) {
            Ok(outcome) => assert!(outcome.solution.patterns.len() < 80),
            Err(error) => assert!(matches!(error, SolveError::Unsupported { .. })),
        }
    }
}
