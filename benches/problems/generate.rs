//! Seeded instances. Nine seeds in a row cover each pair of settings.

use std::ops::RangeInclusive;

use packd::model::{
    BinType, Demand, Instance, InstanceBuilder, InstanceError, ItemGroup, Shape, Shelves,
};
use packd::offline::{Algorithm, ProblemKind};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Pisinger's three kinds of value.
const VALUES: [&str; 3] = ["uncorrelated", "weakly correlated", "strongly correlated"];

struct Draw {
    builder: InstanceBuilder,
    rng: ChaCha8Rng,
    load: u64,
}

impl Draw {
    fn new(seed: u64) -> Self {
        Self { builder: Instance::builder(), rng: ChaCha8Rng::seed_from_u64(seed), load: 0 }
    }

    /// Sizes are multiples of `step`. `values` is an index into [`VALUES`].
    fn items(
        &mut self,
        count: usize,
        classes: u32,
        sizes: RangeInclusive<u64>,
        step: u64,
        values: Option<usize>,
    ) {
        let tenth = sizes.end() / 10;
        for _ in 0..count {
            let class = self.builder.class(&self.rng.random_range(0..classes).to_string());
            let size = self.rng.random_range(sizes.clone()).next_multiple_of(step);
            let mut group = ItemGroup::new(Some(class), Demand::of_size(size), 1);
            group.value = values.map(|kind| match kind {
                0 => self.rng.random_range(sizes.clone()),
                1 => (size + self.rng.random_range(0..=2 * tenth)).saturating_sub(tenth).max(1),
                _ => size + tenth,
            });
            self.builder.items(group);
            self.load += size;
        }
    }

    /// Bins of different shapes that hold about half of the load.
    fn fleet(&mut self, bins: u64, slots_max: u32) {
        for bin in 0..bins {
            let capacity = self.load * self.rng.random_range(25..=75) / (100 * bins);
            let shape = Shape::new(capacity, Some(self.rng.random_range(1..=slots_max)));
            self.builder.bin_type(BinType::new(bin.to_string(), shape));
        }
    }

    fn bin(&mut self, capacity: u64, slots: Option<u32>) -> &mut InstanceBuilder {
        self.builder.bin_type(BinType::new("bin", Shape::new(capacity, slots)))
    }
}

/// 1,000 items, and a line about them.
pub fn large(problem: ProblemKind, seed: u64) -> Result<(String, Instance), InstanceError> {
    let (mut draw, first, second) = (Draw::new(seed), seed as usize % 3, seed as usize / 3 % 3);
    let third = (first + second) % 3;
    let about = if problem == ProblemKind::MultiKnapsack {
        let (classes, bins) = ([10, 40, 150][first], [10, 25, 60][second]);
        draw.items(1000, classes, 10..=1000, 1, Some(third));
        draw.fleet(bins, 5);
        format!("{classes} classes, {bins} bins, {}", VALUES[third])
    } else {
        let classes = [5, 20, 50][first];
        let (capacity, shelves, sizes) = [
            (1040, Shelves::new(0..=456, 12), 20..=250),
            (1200, Shelves::new(150..=450, 10), 40..=200),
            (5000, Shelves::new(0..=700, 40), 30..=500),
        ][second]
            .clone();
        let seeks_value = problem.seeks_value();
        let capacity = capacity * if seeks_value { [1, 5, 20][third] } else { 1 };
        draw.items(1000, classes, sizes, 1, seeks_value.then_some(first));
        draw.bin(capacity, None).shelves(shelves);
        format!(
            "{classes} classes, bins of {capacity}, shelves of {} to {}",
            shelves.size_min, shelves.size_max
        )
    };
    Ok((about, draw.builder.build()?))
}

/// 200 items of 5 classes. k-Pack gets five sizes in each class, as it is meant for few.
pub fn for_scheme(
    problem: ProblemKind,
    algorithm: Algorithm,
    seed: u64,
) -> Result<Instance, InstanceError> {
    let (mut draw, first, second) = (Draw::new(seed), seed as usize % 3, seed as usize / 3 % 3);
    let sizes = [1..=100_u64, 1..=500, 150..=450][first].clone();
    let step =
        if algorithm == Algorithm::KPack { (sizes.end() - sizes.start()).div_ceil(5) } else { 1 };
    draw.items(200, 5, sizes, step, problem.seeks_value().then_some(second));
    match problem {
        ProblemKind::BinPacking => {
            draw.bin(1000, Some(second as u32 + 1));
            if algorithm == Algorithm::Aptas {
                draw.builder
                    .bin_type(BinType::new("large", Shape::new(2300, Some(2))).with_cost(2));
            }
        }
        ProblemKind::Knapsack => _ = draw.bin(draw.load / 4, Some(3)),
        ProblemKind::MultiKnapsack => draw.fleet(8, 3),
        ProblemKind::CuttingStock => _ = draw.bin(1000, None),
        _ => _ = draw.bin([1040, 2500, 12_000][second], None).shelves(Shelves::new(0..=500, 15)),
    }
    draw.builder.build()
}
