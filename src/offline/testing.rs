//! Small seeded instances, and their optimum by brute force.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{Algorithm, Options, Outcome, ProblemKind, SolveError, Stop, solve};
use crate::model::{BinType, Demand, Instance, ItemGroup, Resources, Shape};

/// One bin type, and items given as (class, size, count).
pub(crate) fn plain(
    capacity: u64,
    slots: Option<u32>,
    items: impl IntoIterator<Item = (usize, u64, u64)>,
) -> Instance {
    let mut builder = Instance::builder();
    builder.bin_type(BinType::new("bin", Shape::new(capacity, slots)));
    for (class, size, count) in items {
        let class = builder.class(&class.to_string());
        builder.items(ItemGroup::new(Some(class), Demand::of_size(size), count));
    }
    builder.build().unwrap()
}

/// Up to `items` items. Seeds differ in which parts of the model they use.
pub(crate) fn random(seed: u64, items: u64) -> Instance {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let [types, limits, resources, setups, slots] = [(); 5].map(|()| rng.random_bool(0.4));
    let capacity = [12, 30, 1000, 1 << 40][rng.random_range(0..4)];
    let mut builder = Instance::builder();
    builder.resources(vec!["memory".into()]);
    for index in 0..if types { 3 } else { 1 } {
        let mut offer = Resources::UNLIMITED;
        offer[0] = if resources { 20 - index } else { u64::MAX };
        let slots = slots.then(|| rng.random_range(1..4));
        let shape = Shape::new(capacity - index * capacity / 4, slots).with_resources(offer);
        let bin = BinType::new(format!("type {index}"), shape).with_cost(rng.random_range(1..8));
        builder.bin_type(bin.with_limit(limits.then(|| rng.random_range(0..items))));
    }
    let demand = |rng: &mut ChaCha8Rng, divisor: u64| {
        let mut demand = Demand::of_size(rng.random_range(0..=capacity * 2 / 3 / divisor));
        demand.resources[0] = rng.random_range(0..=12 / divisor);
        demand
    };
    for class in 0..4 {
        let setup = if setups { demand(&mut rng, 3) } else { Demand::ZERO };
        builder.class_with_demand(&class.to_string(), setup);
    }
    let mut left = items;
    while left > 0 {
        let (count, class) = (rng.random_range(1..=left.min(3)), rng.random_range(0..5));
        builder.items(ItemGroup::new((class < 4).then_some(class), demand(&mut rng, 1), count));
        left -= count;
    }
    builder.build().unwrap()
}

pub(crate) fn run(instance: &Instance, algorithm: Algorithm) -> Result<Outcome, SolveError> {
    let options = Options { algorithm, ..Options::default() };
    solve(instance, &options, &Stop::after_steps(200_000_000), |_| {})
}

pub(crate) fn attempt(
    instance: &Instance,
    problem: ProblemKind,
    algorithm: Algorithm,
    epsilon: f64,
) -> Result<Outcome, SolveError> {
    let options = Options { problem, algorithm, epsilon, ..Options::default() };
    solve(instance, &options, &Stop::after_steps(500_000_000), |_| {})
}

/// The group of each item.
pub(crate) fn expand(instance: &Instance) -> Vec<usize> {
    let groups = instance.groups().iter().enumerate();
    groups.flat_map(|(index, group)| vec![index; group.count as usize]).collect()
}

/// Whether one bin holds an item of each of these groups.
pub(crate) fn holds(instance: &Instance, bin_type: usize, groups: &[usize]) -> bool {
    let items = || groups.iter().map(|&group| &instance.groups()[group]);
    let mut classes: Vec<usize> = items().filter_map(|item| item.class).collect();
    classes.sort_unstable();
    classes.dedup();
    let setups = classes.iter().map(|&class| instance.classes()[class].demand);
    let demands = items().map(|item| item.demand).chain(setups);
    let (size, memory) = demands.fold((0, 0), |sum, d| (sum.0 + d.size, sum.1 + d.resources[0]));
    let shape = instance.bin_types()[bin_type].shape;
    size <= shape.capacity && memory <= shape.resources[0] && classes.len() as u32 <= shape.slots()
}

/// The least cost, by trying every bin for every item; `None` if there is no packing.
pub(crate) fn optimum(instance: &Instance) -> Option<u128> {
    type Bins = Vec<(usize, Vec<usize>)>;
    fn place(instance: &Instance, items: &[usize], bins: &mut Bins, best: &mut Option<u128>) {
        let cost = bins.iter().map(|bin| u128::from(instance.bin_types()[bin.0].cost)).sum();
        if best.is_some_and(|best| cost >= best) {
            return;
        }
        let Some((&item, rest)) = items.split_first() else { return *best = Some(cost) };
        for at in 0..bins.len() {
            bins[at].1.push(item);
            if holds(instance, bins[at].0, &bins[at].1) {
                place(instance, rest, bins, best);
            }
            bins[at].1.pop();
        }
        for (index, bin_type) in instance.bin_types().iter().enumerate() {
            let used = bins.iter().filter(|bin| bin.0 == index).count() as u64;
            if bin_type.limit.is_none_or(|limit| used < limit) && holds(instance, index, &[item]) {
                bins.push((index, vec![item]));
                place(instance, rest, bins, best);
                bins.pop();
            }
        }
    }
    let mut best = None;
    place(instance, &expand(instance), &mut Vec::new(), &mut best);
    best
}
