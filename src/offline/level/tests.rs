use rand::{RngExt, SeedableRng};

use super::*;
use crate::model::{BinType, Demand, Instance, ItemGroup, Resources, Shape};
use crate::offline::testing::{optimum, plain, random};
use crate::offline::{Options, Progress, Stop, bounds, solve};

/// What levelling finds with no other method's help.
fn level(instance: &Instance, steps: u64) -> Option<u128> {
    let (problem, stop) = (Problem::new(instance), Stop::after_steps(steps));
    let mut listener = |_: &Progress| {};
    let incumbent = Incumbent::new(problem.ceiling(), &mut listener);
    incumbent.prove(bounds::cheap(&problem));
    if let Some(patterns) = crate::offline::greedy::next_fit(&problem) {
        offer(&problem, &incumbent, patterns);
    }
    let measures = Measures::new(&problem, None);
    let mut levelling = Levelling::new(&problem, &measures, 0);
    assert!(levelling.run(&incumbent, u64::MAX, &mut incumbent.meter(&stop)).is_err());
    let (cost, solution) = incumbent.into_best().solution?;
    assert_eq!(solution.check(instance), Ok(()));
    Some(cost)
}

#[test]
fn it_nearly_always_finds_the_optimum_of_a_small_instance() {
    let (mut solvable, mut solved) = (0, 0);
    for instance in (0..60).map(|seed| random(seed, 8)) {
        let Some(best) = optimum(&instance) else { continue };
        solvable += 1;
        solved += u32::from(level(&instance, 2_000_000) == Some(best));
    }
    assert!(solvable > 30 && solved * 10 >= solvable * 8, "{solved} of {solvable}");
}

#[test]
fn sizes_that_floats_cannot_tell_apart_give_a_valid_packing() {
    let half = u64::MAX / 2;
    let instance = plain(2 * half, None, [(0, half + 1, 3), (0, half, 3), (1, 0, half)]);
    assert_eq!(level(&instance, 2_000_000), Some(5));
}

/// Titles of several sizes for disks that are given as bandwidth, storage and cost.
fn catalogue(disks: &[(u64, u64, u64)]) -> Instance {
    let (mut builder, mut random) = (Instance::builder(), Random::seed_from_u64(1));
    for &(bandwidth, storage, cost) in disks {
        let mut limits = Resources::UNLIMITED;
        limits[0] = storage;
        let shape = Shape::new(bandwidth, None).with_resources(limits);
        builder.bin_type(BinType::new(bandwidth.to_string(), shape).with_cost(cost));
    }
    for rank in 1..=900 {
        let mut demand = Demand::ZERO;
        demand.resources[0] = random.random_range(1..22);
        let class = builder.class_with_demand(&rank.to_string(), demand);
        for size in [3, 5, 16] {
            builder.items(ItemGroup::new(Some(class), Demand::of_size(size), 1 + 450 / rank));
        }
    }
    builder.build().unwrap()
}

#[test]
fn titles_with_sizes_are_packed_close_to_the_bound() {
    for disks in [&[(1000, 110, 1)][..], &[(2000, 60, 11), (400, 200, 9)]] {
        let stop = Stop::after_steps(100_000_000);
        let outcome = solve(&catalogue(disks), &Options::default(), &stop, |_| {}).unwrap();
        assert!(outcome.cost * 100 <= outcome.bound * 103, "{} {}", outcome.cost, outcome.bound);
    }
}
