use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::model::{BinType, Demand, Instance, ItemGroup, Pattern, Resources, Shape, Solution};
use crate::offline::testing::{attempt, expand, plain};
use crate::offline::{Algorithm, Options, Outcome, ProblemKind, SolveError, Stop, solve};

/// Seeds differ in which parts of the model they use.
fn random(seed: u64, types: usize, items: u64) -> Instance {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let [resources, setups, alternatives, by_type] = [(); 4].map(|()| rng.random_bool(0.25));
    let capacity: u64 = [12, 100, 1 << 40][rng.random_range(0..3)];
    let value_max = [3, 100, 1 << 40][rng.random_range(0..3)];
    let mut builder = Instance::builder();
    builder.resources(vec!["memory".into()]);
    for index in 0..types {
        let mut offer = Resources::UNLIMITED;
        offer[0] = if resources { 20 } else { u64::MAX };
        let slots = Some(rng.random_range(0..3)).filter(|&slots| slots > 0);
        let shape =
            Shape::new(rng.random_range(capacity / 2..=capacity), slots).with_resources(offer);
        let limit = (types > 1).then(|| rng.random_range(0..=3 - index as u64 - 1));
        builder.bin_type(BinType::new(index.to_string(), shape).with_limit(limit));
    }
    for class in 0..4 {
        let setup = if setups { rng.random_range(0..capacity / 4) } else { 0 };
        builder.class_with_demand(&class.to_string(), Demand::of_size(setup));
    }
    let mut left = items;
    while left > 0 {
        let (count, class) = (rng.random_range(1..=left.min(3)), rng.random_range(0..9) / 2);
        let mut demand = Demand::of_size(rng.random_range(0..=capacity * 3 / 5));
        demand.resources[0] = rng.random_range(0..12);
        let mut group = ItemGroup::new((class < 4).then_some(class), demand, count);
        group.value = Some(rng.random_range(0..=value_max));
        group.alternatives.extend(alternatives.then(|| rng.random_range(0..4)));
        group
            .class_by_type
            .extend(by_type.then(|| (rng.random_range(0..types), rng.random_range(0..4))));
        builder.items(group);
        left -= count;
    }
    builder.build().unwrap()
}

/// The most value, given which subsets of the items each bin holds.
pub(in crate::offline) fn most_value(instance: &Instance, bins: &[Vec<bool>]) -> u128 {
    let items = expand(instance);
    let mut packed = vec![false; 1 << items.len()];
    packed[0] = true;
    for holds in bins {
        let splits = |set: usize| {
            (0..=set).any(|part| part & set == part && holds[part] && packed[set ^ part])
        };
        packed = (0..packed.len()).map(splits).collect();
    }
    let value = |set: usize| {
        let members = items.iter().enumerate().filter(|item| set >> item.0 & 1 == 1);
        members.map(|(_, &group)| u128::from(instance.groups()[group].worth())).sum()
    };
    (0..packed.len()).filter(|&set| packed[set]).map(value).max().unwrap()
}

/// Tries every subset of the items in every bin, with every set of copies.
fn optimum(instance: &Instance) -> u128 {
    let items = expand(instance);
    let choices = instance.groups().iter().any(|group| !group.alternatives.is_empty());
    let bins = instance.bin_types().iter().enumerate().flat_map(|(bin_type, bin)| {
        let holds = |set: usize| {
            let held = items.iter().enumerate().filter(|item| set >> item.0 & 1 == 1);
            let bin = Pattern::new(bin_type, 1, held.map(|(_, &group)| (group, 1)).collect());
            (0..if choices { 16 } else { 1 }).any(|classes: usize| {
                let copies = (0..4).filter(|class| classes >> class & 1 == 1).collect();
                Solution::new(vec![Pattern { copies, ..bin.clone() }])
                    .check_selection(instance)
                    .is_ok()
            })
        };
        vec![(0..1 << items.len()).map(holds).collect(); bin.limit.unwrap_or(1) as usize]
    });
    most_value(instance, &bins.collect::<Vec<_>>())
}

#[track_caller]
pub(in crate::offline) fn assert_sound(
    outcome: &Outcome,
    optimum: u128,
    exact: bool,
    context: &str,
) {
    let value = outcome.value.unwrap();
    assert!(value <= optimum && optimum <= outcome.bound, "{context}: {optimum}, {outcome:?}");
    assert!(outcome.optimal || !exact, "{context}: {optimum}, {outcome:?}");
    if let Some(guarantee) = outcome.guarantee {
        assert!(guarantee.reached && guarantee.holds(outcome, optimum), "{context}: {outcome:?}");
    }
}

#[test]
fn one_knapsack_agrees_with_brute_force() {
    for seed in 0..200 {
        let instance = random(seed, 1, 7);
        let optimum = optimum(&instance);
        for &algorithm in ProblemKind::Knapsack.algorithms() {
            let outcome = attempt(&instance, ProblemKind::Knapsack, algorithm, 0.3).unwrap();
            let exact = matches!(algorithm, Algorithm::Auto | Algorithm::Exact);
            assert_sound(&outcome, optimum, exact, &format!("seed {seed}, {algorithm}"));
        }
    }
}

#[test]
fn the_programme_agrees_with_the_full_table() {
    for seed in 0..30 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let (capacity, slots) = (300, rng.random_range(1..5));
        let mut builder = Instance::builder();
        builder.bin_type(BinType::new("bin", Shape::new(capacity as u64, Some(slots as u32))));
        let mut table = vec![vec![0; capacity + 1]; slots + 1];
        for class in 0..8 {
            let (class, mut with) = (builder.class(&class.to_string()), table.clone());
            for _ in 0..10 {
                let size = rng.random_range(1..60);
                let value = size as u64 * 1000 + rng.random_range(0..20_000);
                let group = ItemGroup::new(Some(class), Demand::of_size(size as u64), 1);
                builder.items(ItemGroup { value: Some(value), ..group });
                for row in &mut with {
                    (size..=capacity)
                        .rev()
                        .for_each(|at| row[at] = row[at].max(row[at - size] + value));
                }
            }
            for (row, with) in table[1..].iter_mut().zip(with) {
                row.iter_mut().zip(with).for_each(|(cell, with)| *cell = with.max(*cell));
            }
        }
        let (instance, optimum) = (builder.build().unwrap(), table[slots][capacity].into());
        for algorithm in [Algorithm::Exact, Algorithm::Fptas] {
            let outcome = attempt(&instance, ProblemKind::Knapsack, algorithm, 0.02).unwrap();
            assert_sound(&outcome, optimum, algorithm == Algorithm::Exact, &format!("seed {seed}"));
        }
    }
}

#[test]
fn several_knapsacks_agree_with_brute_force() {
    for seed in 0..80 {
        let instance = random(seed, 2, 7);
        let optimum = optimum(&instance);
        let runs = [
            (Algorithm::Auto, 0.1),
            (Algorithm::Sequential, 0.3),
            (Algorithm::Ptas, 0.2),
            (Algorithm::Ptas, 0.01),
        ];
        for (algorithm, epsilon) in runs {
            let outcome =
                attempt(&instance, ProblemKind::MultiKnapsack, algorithm, epsilon).unwrap();
            assert_sound(
                &outcome,
                optimum,
                algorithm == Algorithm::Auto,
                &format!("seed {seed}, {algorithm}"),
            );
        }
    }
}

/// Unit items in bins given as capacity, slots and number.
fn fleet(bins: &[(u64, u32, u64)], viewers: &[u64]) -> Instance {
    let mut builder = Instance::builder();
    for &(capacity, slots, number) in bins {
        builder.bin_type(
            BinType::new("disk", Shape::new(capacity, Some(slots))).with_limit(Some(number)),
        );
    }
    for (title, &count) in viewers.iter().enumerate() {
        let class = builder.class(&title.to_string());
        builder.items(ItemGroup::new(Some(class), Demand::of_size(1), count));
    }
    builder.build().unwrap()
}

#[test]
fn moving_window_keeps_its_ratio() {
    for seed in 0..150 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let mut viewers = vec![0; 6];
        (0..8).for_each(|_| viewers[rng.random_range(0..6).min(rng.random_range(0..6))] += 1);
        let instance = fleet(
            &[(rng.random_range(2..6), rng.random_range(1..4), rng.random_range(1..4))],
            &viewers,
        );
        let outcome =
            attempt(&instance, ProblemKind::MultiKnapsack, Algorithm::MovingWindow, 0.1).unwrap();
        assert!(outcome.guarantee.is_some());
        assert_sound(&outcome, optimum(&instance), false, &format!("seed {seed}"));
    }
}

#[test]
fn the_thesiss_video_server_serves_everyone() {
    let instance = fleet(&[(4, 2, 1), (8, 2, 1)], &[3, 3, 6]);
    let outcome = attempt(&instance, ProblemKind::MultiKnapsack, Algorithm::Auto, 0.1).unwrap();
    assert_eq!((outcome.value, outcome.optimal), (Some(12), true));
}

#[test]
fn counts_cost_no_time() {
    let instance = fleet(&[(160, 2, 1_000_000_000)], &[100_000_000_000, 70_000_000_000, 5]);
    for &algorithm in ProblemKind::MultiKnapsack.algorithms() {
        let outcome = attempt(&instance, ProblemKind::MultiKnapsack, algorithm, 0.1).unwrap();
        assert_eq!(outcome.value, Some(160_000_000_000), "{algorithm}");
    }
}

#[test]
fn appendix_b_costs_the_greedy_rule_a_factor_of_alpha() {
    let (slots, alpha) = (3, 10);
    let capacity = 2 * alpha * slots as u64;
    let lures = (0..slots).flat_map(|class| [(class, 1, 1), (class, capacity, 1)]);
    let instance = plain(
        capacity,
        Some(slots as u32),
        lures.chain((slots..2 * slots).map(|class| (class, 2, alpha))),
    );
    let value =
        |algorithm| attempt(&instance, ProblemKind::Knapsack, algorithm, 0.1).unwrap().value;
    assert_eq!((value(Algorithm::SmallestFirst), value(Algorithm::Exact)), (Some(3), Some(30)));
}

#[test]
fn a_run_that_is_cut_short_says_so() {
    let instance = plain(
        1 << 30,
        Some(2),
        (0..200).map(|item| (item % 5, 40_000_000 + (item as u64).pow(3), 1)),
    );
    let mut builder = crate::offline::stock::without_items(&instance);
    for group in instance.groups() {
        builder.items(ItemGroup { value: Some(group.demand.size), ..group.clone() });
    }
    let options = Options {
        problem: ProblemKind::Knapsack,
        algorithm: Algorithm::Exact,
        ..Options::default()
    };
    let outcome =
        solve(&builder.build().unwrap(), &options, &Stop::after_steps(0), |_| {}).unwrap();
    assert!(!outcome.optimal && !outcome.guarantee.unwrap().reached && outcome.value > Some(0));
}

#[test]
fn what_would_be_ignored_is_refused() {
    let two = fleet(&[(4, 2, 2)], &[3, 3, 6]);
    let refusal =
        |problem, algorithm, epsilon| attempt(&two, problem, algorithm, epsilon).unwrap_err();
    assert!(refusal(ProblemKind::Knapsack, Algorithm::Auto, 0.1).to_string().contains("one bin"));
    assert!(
        refusal(ProblemKind::CuttingStock, Algorithm::NextFit, 0.1)
            .to_string()
            .contains("class limit")
    );
    assert!(
        refusal(ProblemKind::MultiKnapsack, Algorithm::Fptas, 0.1)
            .to_string()
            .contains("sequential")
    );
    assert_eq!(
        refusal(ProblemKind::MultiKnapsack, Algorithm::Ptas, f64::NAN),
        SolveError::InvalidEpsilon
    );
}
