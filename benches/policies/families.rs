//! The generated traffic that the weights are fitted on. Every trial has a shape of its own.

use packd::model::Shape;
use packd::online::{Policy, WeightTable};
use packd::workload::{Service, Visit, Zipf};
use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom};
use rand_chacha::ChaCha8Rng;

use crate::trial::Trial;

/// A name, how many of its trials a round of the fit plays, and how to draw one.
pub type Family = (&'static str, usize, fn(&mut ChaCha8Rng) -> Trial);

pub const FAMILIES: &[Family] = &[
    ("viewers", 6, |random| viewers(random, false)),
    ("drifting", 3, |random| viewers(random, true)),
    ("storage", 3, storage),
    ("cluster", 8, cluster),
    ("films", 2, |random| day(random, Service::Films, 0.9)),
    ("episodes", 2, |random| day(random, Service::Episodes, 0.6)),
    ("live", 2, |random| day(random, Service::Live, 0.9)),
    ("meetings", 4, |random| day(random, Service::Meetings, 2.5)),
    ("jobs", 4, |random| day(random, Service::Jobs, 1.5)),
    ("trips", 3, |random| day(random, Service::Trips, 1.0)),
    ("roomy", 1, roomy),
    ("any-shape", 6, |random| any_shape(random, true)),
    ("staying", 4, |random| any_shape(random, false)),
];

fn pick<T: Clone>(random: &mut ChaCha8Rng, options: &[T]) -> T {
    options.choose(random).expect("there are options").clone()
}

/// A factor from 1 / `most` to `most`.
fn about(random: &mut ChaCha8Rng, most: f64) -> f64 {
    most.powf(random.random_range(-1.0..1.0))
}

/// A day of a service, or a few, for a policy that has seen the day before.
fn day(random: &mut ChaCha8Rng, service: Service, scale: f64) -> Trial {
    let (mut shape, mut workload) = (service.shape(), service.days(scale * about(random, 1.4)));
    let items_per_bin = about(random, 1.3);
    shape.capacity = (shape.capacity as f64 * items_per_bin) as u64;
    shape.class_slots = Some((f64::from(shape.slots()) * about(random, 1.3)).round() as u32);
    workload.arrivals_per_hour *= items_per_bin;
    workload.exponent *= about(random, 1.15);
    workload.quitters *= about(random, 1.4);
    if random.random_bool(0.25) {
        workload.stay_spread += 0.3;
    }
    let days = (15_000.0 / 24.0 / workload.arrivals_per_hour).round().clamp(1.0, 6.0);
    (workload.days, workload.seed) = (1.05 + days, random.random());
    let visits: Vec<_> = workload.visits().expect("the settings are valid").collect();
    let second_day = visits.partition_point(|visit| visit.start < visits[0].start + 86_400);
    let history = visits.partition_point(|visit| visit.start < visits[0].start + 90_000);
    let (_, pool) =
        Trial::timed(shape, &visits[..history], 0.0).play(Policy::Adaptive, &WeightTable::FITTED);
    let mut trial = Trial::timed(shape, &visits[second_day..], 0.1);
    trial.learned = pool.learned();
    trial
}

/// An import, in some order, and the days after it.
fn cluster(random: &mut ChaCha8Rng) -> Trial {
    let (mut shape, mut workload) =
        (Service::Cluster.shape(), Service::Cluster.days(about(random, 1.3)));
    let items_per_bin = about(random, 2.5);
    shape.capacity = (shape.capacity as f64 * items_per_bin) as u64;
    workload.residents =
        (f64::from(workload.residents) * items_per_bin * about(random, 1.2)) as u32;
    workload.arrivals_per_hour *= items_per_bin;
    workload.batch_items *= items_per_bin;
    workload.exponent *= about(random, 1.15);
    (workload.days, workload.seed) = (1.2 / items_per_bin.sqrt(), random.random());
    let mut visits: Vec<Visit> = workload.visits().expect("the settings are valid").collect();
    let import = &mut visits[..workload.residents as usize];
    import.shuffle(random);
    // An export lists items as they came, and those of a class often came in runs.
    let (runs, salt) = (pick(random, &[1, 4, 16, 1 << 30]), random.random::<u64>());
    import.sort_by_cached_key(|visit| {
        let run = u64::from(visit.class) << 32 | random.random_range(0..runs);
        (run ^ salt).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29).wrapping_mul(salt | 1)
    });
    Trial::timed(shape, &visits, 0.2)
}

/// Viewers who fill this many bins.
fn zipf(random: &mut ChaCha8Rng, bins: f64, items_per_bin: u64, slots: u32) -> (Shape, Zipf) {
    let mut workload = Zipf::default();
    workload.seed = random.random();
    workload.sizes = pick(random, &[vec![1], vec![2, 4, 4, 6, 15]]);
    let live = (bins * items_per_bin as f64) as u64;
    (workload.live_items, workload.arrivals) = (Some(live), Some(6 * live));
    let mean_size = workload.sizes.iter().sum::<u64>() as f64 / workload.sizes.len() as f64;
    (Shape::new((items_per_bin as f64 * mean_size) as u64, Some(slots)), workload)
}

/// About as many titles as there are slots.
fn viewers(random: &mut ChaCha8Rng, drifting: bool) -> Trial {
    let (items_per_bin, slots) =
        (random.random_range(70..170), pick(random, &[6, 8, 8, 12, 16, 25]));
    let bins = 75.0 * about(random, 1.6);
    let (shape, mut workload) = zipf(random, bins, items_per_bin, slots);
    workload.exponent = random.random_range(0.75..1.1);
    workload.titles =
        (bins * f64::from(slots) * (0.8 + f64::from(slots) / 35.0) * about(random, 1.25)) as u32;
    workload.drifting = drifting;
    if drifting {
        workload.arrivals = workload.live_items.map(|live| 14 * live);
    }
    Trial::zipf(shape, &workload)
}

fn roomy(random: &mut ChaCha8Rng) -> Trial {
    let items_per_bin = random.random_range(50..180);
    let (shape, mut workload) = zipf(random, 40.0, items_per_bin, 50);
    (workload.titles, workload.drifting) = (random.random_range(100..600), random.random_bool(0.3));
    Trial::zipf(shape, &workload)
}

/// Titles of different sizes on disks.
fn storage(random: &mut ChaCha8Rng) -> Trial {
    let bins = 70.0 * about(random, 1.6);
    let (mut shape, mut workload) = zipf(random, bins, 120, u32::MAX);
    shape.resources[0] = 120;
    workload.titles = (10.0 * bins * about(random, 1.25)) as u32;
    let mut trial = Trial::zipf(shape, &workload);
    trial.storage = (0..workload.titles).map(|_| pick(random, &[1, 3, 5, 10, 20, 33])).collect();
    trial
}

/// Bins from tiny to large, with any number of slots, and now and then a second resource.
pub fn any_shape(random: &mut ChaCha8Rng, departures: bool) -> Trial {
    let items_per_bin = pick(random, &[3, 6, 10, 16, 25, 40, 80]);
    let slots = pick(random, &[1, 2, 3, 4, 8, 12, 25, 50, 1000]);
    let bins = (1200.0 / items_per_bin as f64).clamp(30.0, 100.0);
    let (mut shape, mut workload) = zipf(random, bins, items_per_bin, slots);
    workload.titles = pick(random, &[20, 100, 400, 2000]);
    workload.exponent = pick(random, &[0.0, 0.5, 0.8, 1.0, 1.5, 2.0]);
    if items_per_bin >= 3 && random.random_bool(0.4) {
        (workload.sizes, shape.capacity) = ((1..40).collect(), 20 * items_per_bin);
    }
    workload.drifting = departures && random.random_bool(0.5);
    if !departures {
        workload.arrivals = workload.live_items.take().map(|live| 2 * live);
    }
    let has_memory = random.random_bool(0.2);
    if has_memory {
        shape.resources[0] = 8 * items_per_bin;
    }
    let mut trial = Trial::zipf(shape, &workload);
    if has_memory {
        trial.memory = (0..trial.arrivals()).map(|_| pick(random, &[1, 2, 4, 12, 21])).collect();
    }
    trial
}
