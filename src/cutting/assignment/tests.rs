use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;

fn random(seed: u64, items: usize, bins: usize, size: u64, capacity: u64) -> Instance {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let weights = seed as usize % 3;
    let items = (0..items).map(|_| {
        let choices = (0..bins)
            .map(|bin| Choice::new(bin, rng.random_range(0..=size), rng.random_range(0..50)));
        Item::new(choices.collect(), (0..weights).map(|_| rng.random_range(0..=size)).collect())
    });
    let (capacities, weight_limits) = (vec![capacity; bins], vec![2 * capacity; weights]);
    Instance { items: items.collect(), capacities, weight_limits, costs: false }
}

fn brute_force(instance: &Instance) -> Option<u128> {
    let (ways, items) = (instance.capacities.len() + 1, instance.items.len() as u32);
    let totals = (0..ways.pow(items)).filter_map(|code| {
        let choices: Vec<_> =
            (0..items).map(|at| (code / ways.pow(at) % ways).checked_sub(1)).collect();
        instance.check(&choices).ok()
    });
    if instance.costs { totals.min() } else { totals.max() }
}

fn run(instance: &Instance, algorithm: Algorithm) -> Result<Outcome, CutError> {
    assign(instance, algorithm, &Stop::after_steps(2_000_000_000), |_| {})
}

#[test]
fn exact_methods_are_exact() {
    for seed in 0..120 {
        let instance = Instance { costs: seed % 2 == 1, ..random(seed, 6, 2, 4, 6) };
        let optimum =
            brute_force(&instance).map(|optimum| (optimum, true)).ok_or(CutError::Infeasible);
        for algorithm in [Algorithm::Auto, Algorithm::Programme] {
            let outcome =
                run(&instance, algorithm).map(|outcome| (outcome.objective, outcome.optimal));
            assert_eq!(outcome, optimum, "{algorithm:?} {instance:?}");
        }
    }
}

#[test]
fn the_scheme_keeps_and_proves_its_guarantee() {
    let few_big = (0..30).map(|seed| random(seed, 6, 2, 1000, 1200));
    let many_small = (0..3).map(|seed| random(seed, 100, 2, 100_000, 1_200_000));
    for instance in few_big.chain(many_small) {
        let optimum = (instance.items.len() < 9).then(|| brute_force(&instance).unwrap());
        for epsilon in [0.1, 0.5] {
            let Outcome { objective, bound, .. } =
                run(&instance, Algorithm::Scheme { epsilon }).unwrap();
            assert!(objective as f64 >= (1.0 - epsilon) * bound as f64, "{objective} {bound}");
            assert!(optimum.is_none_or(|optimum| (objective..=bound).contains(&optimum)));
        }
    }
}

#[test]
fn large_numbers_are_refused_by_the_programme_and_solved_by_auto() {
    let mut instance = random(5, 6, 2, u64::MAX / 3, u64::MAX / 2);
    let choices = instance.items.iter_mut().flat_map(|item| &mut item.choices);
    choices.for_each(|choice| choice.value = u64::MAX - choice.value);
    assert_eq!(run(&instance, Algorithm::Programme), Err(CutError::TooLarge { instead: "auto" }));
    let outcome = run(&instance, Algorithm::Auto).unwrap();
    assert_eq!((Some(outcome.objective), outcome.optimal), (brute_force(&instance), true));
}
