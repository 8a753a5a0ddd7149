//! Generated catalogues of titles with sizes, and instances with very many kinds of item.

use packd::model::{BinType, Demand, Instance, ItemGroup, Resources, Shape};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::Failure;

/// Bandwidth, storage, class slots and cost.
type Disk = (u64, u64, Option<u32>, u64);

/// Viewers of titles whose popularity falls as a power of their rank.
#[derive(Clone, Copy)]
struct Catalogue {
    viewers: u64,
    titles: usize,
    skew: f64,
    gigabytes: &'static [u64],
    bit_rates: &'static [u64],
    /// Whether each viewer also takes memory, by title, of which a disk has 1000.
    has_memory: bool,
    disks: &'static [Disk],
}

const USUAL: Catalogue = Catalogue {
    viewers: 20_000,
    titles: 1500,
    skew: 1.0,
    gigabytes: &[2, 4, 6, 9, 15, 30],
    bit_rates: &[3, 5, 5, 8, 16],
    has_memory: false,
    disks: &[(1000, 110, None, 1)],
};
const MIXED_DISKS: &[Disk] = &[(1000, 110, None, 10), (2000, 60, None, 11), (400, 200, None, 9)];
const OPPOSITE_DISKS: &[Disk] = MIXED_DISKS.split_at(1).1;
const SIZED_DISKS: &[Disk] =
    &[(500, 50, None, 5), (1000, 110, None, 10), (2000, 200, Some(16), 18)];
const MILLION: Catalogue = Catalogue { viewers: 1_000_000, titles: 75_000, ..USUAL };

const CATALOGUES: &[(&str, Catalogue)] = &[
    ("both bind", USUAL),
    ("bandwidth binds", Catalogue { disks: &[(1000, 200, None, 1)], ..USUAL }),
    ("storage binds", Catalogue { disks: &[(1000, 70, None, 1)], ..USUAL }),
    ("storage binds just", Catalogue { disks: &[(1000, 100, None, 1)], ..USUAL }),
    ("slots bind too", Catalogue { disks: &[(1000, 110, Some(10), 1)], ..USUAL }),
    ("memory binds too", Catalogue { has_memory: true, ..USUAL }),
    ("titles of one size", Catalogue { gigabytes: &[11], ..USUAL }),
    (
        "titles of 1 to 80",
        Catalogue { gigabytes: &[1, 1, 1, 2, 2, 3, 3, 5, 8, 13, 21, 80], ..USUAL },
    ),
    ("large titles", Catalogue { gigabytes: &[23, 31, 38, 47, 59], titles: 400, ..USUAL }),
    (
        "large viewers",
        Catalogue { bit_rates: &[20, 45, 110, 240], viewers: 3000, titles: 5000, ..USUAL },
    ),
    ("very few viewers", Catalogue { viewers: 1500, titles: 120, ..USUAL }),
    ("few viewers", Catalogue { viewers: 4000, titles: 300, ..USUAL }),
    ("flat popularity", Catalogue { skew: 0.5, ..USUAL }),
    (
        "steep popularity",
        Catalogue { skew: 1.4, titles: 30_000, disks: &[(1000, 100, None, 1)], ..USUAL },
    ),
    ("two shapes of disk", Catalogue { disks: OPPOSITE_DISKS, ..USUAL }),
    ("two shapes of disk and flat", Catalogue { disks: OPPOSITE_DISKS, skew: 0.6, ..USUAL }),
    ("three shapes of disk and flat", Catalogue { disks: MIXED_DISKS, skew: 0.6, ..USUAL }),
    ("three shapes of disk", Catalogue { disks: MIXED_DISKS, ..USUAL }),
    ("three sizes of disk", Catalogue { disks: SIZED_DISKS, ..USUAL }),
    ("million of 1500 titles", Catalogue { titles: 1500, ..MILLION }),
    ("million of 75000 titles", MILLION),
    ("million on three shapes", Catalogue { disks: MIXED_DISKS, ..MILLION }),
];

/// A name, the number of items, their dimensions, and their least and greatest size in a million.
const VECTORS: &[(&str, u64, usize, u64, u64)] = &[
    ("1000 kinds of 0.2 to 0.5", 1000, 1, 200_000, 500_000),
    ("20000 kinds of 0.2 to 0.5", 20_000, 1, 200_000, 500_000),
    ("20000 kinds of 0.26 to 0.6", 20_000, 1, 260_000, 600_000),
    ("5000 kinds in three dimensions", 5000, 3, 10_000, 300_000),
];

fn resources(mut all: Resources, first: &[u64]) -> Resources {
    first.iter().enumerate().for_each(|(at, &amount)| all[at] = amount);
    all
}

fn catalogue(model: &Catalogue, random: &mut ChaCha8Rng) -> Result<Instance, Failure> {
    let mut builder = Instance::builder();
    builder.resources(vec!["storage".into(), "memory".into()]);
    for (number, &(bandwidth, storage, slots, cost)) in model.disks.iter().enumerate() {
        let memory = if model.has_memory { 1000 } else { u64::MAX };
        let limits = resources(Resources::UNLIMITED, &[storage, memory]);
        let shape = Shape::new(bandwidth, slots).with_resources(limits);
        builder.bin_type(BinType::new(number.to_string(), shape).with_cost(cost));
    }
    let (mut ends, mut memories) = (vec![0.0], Vec::new());
    for rank in 1..=model.titles {
        let mut demand = Demand::ZERO;
        demand.resources[0] = *model.gigabytes.choose(random).ok_or("no sizes")?;
        builder.class_with_demand(&rank.to_string(), demand);
        ends.push(ends[rank - 1] + (rank as f64).powf(-model.skew));
        memories.push(if model.has_memory { random.random_range(1..14) } else { 0 });
    }
    for _ in 0..model.viewers {
        let point = random.random::<f64>() * ends[model.titles];
        let title = ends[1..].partition_point(|&end| end < point);
        let mut demand = Demand::of_size(*model.bit_rates.choose(random).ok_or("no bit rates")?);
        demand.resources[1] = memories[title];
        builder.items(ItemGroup::new(Some(title), demand, 1));
    }
    Ok(builder.build()?)
}

fn vectors(
    &(_, items, dimensions, least, most): &(&str, u64, usize, u64, u64),
    random: &mut ChaCha8Rng,
) -> Result<Instance, Failure> {
    let mut builder = Instance::builder();
    builder.resources((1..dimensions).map(|number| number.to_string()).collect());
    let limits = resources(Resources::UNLIMITED, &vec![1_000_000; dimensions - 1]);
    builder.bin_type(BinType::new("bin", Shape::new(1_000_000, None).with_resources(limits)));
    for _ in 0..items {
        let sizes: Vec<u64> = (0..dimensions).map(|_| random.random_range(least..most)).collect();
        let mut demand = Demand::of_size(sizes[0]);
        demand.resources = resources(Resources::ZERO, &sizes[1..]);
        builder.items(ItemGroup::new(None, demand, 1));
    }
    Ok(builder.build()?)
}

/// The instances whose names are chosen. Each is made when its turn comes.
pub fn instances(
    is_chosen: &impl Fn(&str) -> bool,
    seed: u64,
) -> impl Iterator<Item = (&'static str, Result<Instance, Failure>)> {
    let random = move || ChaCha8Rng::seed_from_u64(seed);
    let catalogues = CATALOGUES.iter().filter(|entry| is_chosen(entry.0));
    let catalogues = catalogues.map(move |(name, model)| (*name, catalogue(model, &mut random())));
    let kinds = VECTORS.iter().filter(|entry| is_chosen(entry.0));
    catalogues.chain(kinds.map(move |model| (model.0, vectors(model, &mut random()))))
}
