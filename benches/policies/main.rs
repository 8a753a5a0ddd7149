//! How well `adaptive` packs, beside first fit and best fit.
//!
//!     cargo bench --no-default-features --bench policies -- [FOLDER]...
//!
//! Without folders it runs generated video-on-demand traffic, then a seeded sample of other bin
//! shapes and workloads. A folder holds files of the form: count, capacity, sizes.

use std::error::Error;
use std::path::Path;

use packd::model::Shape;
use packd::online::{Policy, Simulator};
use packd::workload::{Event, Zipf};
use rand::SeedableRng;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;

const POLICIES: [Policy; 3] = [Policy::FirstFit, Policy::BestFit, Policy::Adaptive];
const BIT_RATES: &[u64] = &[3, 5, 5, 8, 16];
const SEEDS: u64 = 8;
const SAMPLES: u64 = 500;

/// Means over the second half of the arrivals.
#[derive(Default)]
struct Score {
    bins: f64,
    bound: f64,
    class_loads: f64,
    refusals: f64,
}

fn score(policy: Policy, shape: Shape, bins_max: Option<u32>, workload: &Zipf) -> Score {
    let mut pool = Simulator::new(policy, shape, bins_max);
    let half = workload.arrivals.expect("the workload ends") / 2;
    let (mut items, mut class_loads) = (Vec::new(), vec![0u64; workload.titles as usize]);
    let (mut load, mut copies_needed, mut score) = (0u64, 0, Score::default());
    for event in workload.events().expect("the settings are valid") {
        let loads_before = pool.class_loads();
        let (class, change) = match event {
            Event::Place { class, size, .. } => {
                let ticket = pool.place(class + 1, size, None);
                items.push(ticket.map(|ticket| (ticket, class, size)));
                (class, ticket.map_or(0, |_| size as i64))
            }
            Event::Release { id } => {
                let Some((ticket, class, size)) = items[id as usize] else { continue };
                pool.release(ticket, size, None);
                (class, -(size as i64))
            }
        };
        let class_load = &mut class_loads[class as usize];
        copies_needed -= class_load.div_ceil(shape.capacity);
        *class_load = class_load.strict_add_signed(change);
        copies_needed += class_load.div_ceil(shape.capacity);
        load = load.strict_add_signed(change);
        if change >= 0 && items.len() as u64 > half {
            let bound =
                load.div_ceil(shape.capacity).max(copies_needed.div_ceil(shape.slots().into()));
            score.bins += f64::from(pool.bins_in_use()) / half as f64;
            score.bound += bound as f64 / half as f64;
            score.class_loads += (pool.class_loads() - loads_before) as f64 / half as f64;
            score.refusals += f64::from(change == 0) / half as f64;
        }
    }
    score
}

fn video_on_demand() {
    println!("workload  fleet  policy     bins/bound  worst seed  class loads  refused");
    for (name, titles, exponent, sizes, capacity, slots, fleet) in [
        ("roomy", 1000, 1.0, &[1][..], 160, 50, None),
        ("tight", 1000, 1.0, &[1], 160, 8, None),
        ("longtail", 5000, 0.8, &[1], 160, 25, None),
        ("bitrates", 2000, 1.0, BIT_RATES, 1000, 12, None),
        ("evening", 2000, 1.0, BIT_RATES, 1000, 12, None),
        ("tight", 1000, 1.0, &[1], 160, 8, Some(150)),
        ("bitrates", 2000, 1.0, BIT_RATES, 1000, 12, Some(180)),
    ] {
        let mut workload = Zipf::default();
        (workload.titles, workload.exponent, workload.sizes) = (titles, exponent, sizes.into());
        (workload.arrivals, workload.drifting) = (Some(120_000), name == "evening");
        for policy in POLICIES {
            let with_seed = |seed| {
                workload.seed = seed;
                score(policy, Shape::new(capacity, Some(slots)), fleet, &workload)
            };
            let scores: Vec<_> = (1..=SEEDS).map(with_seed).collect();
            let mean =
                |part: fn(&Score) -> f64| scores.iter().map(part).sum::<f64>() / SEEDS as f64;
            println!(
                "{name:9} {:>5}  {policy:10} {:10.3} {:11.3} {:12.3} {:7.2}%",
                fleet.map_or("-".into(), |bins| bins.to_string()),
                mean(|score| score.bins / score.bound),
                scores.iter().map(|score| score.bins / score.bound).fold(0.0, f64::max),
                mean(|score| score.class_loads),
                100.0 * mean(|score| score.refusals),
            );
        }
    }
}

fn sample(seed: u64) -> (Shape, Zipf) {
    fn pick<T: Clone>(random: &mut ChaCha8Rng, options: &[T]) -> T {
        options.choose(random).expect("there are options").clone()
    }
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let mut workload = Zipf::default();
    workload.seed = seed;
    workload.titles = pick(random, &[20, 250, 1000, 5000]);
    workload.exponent = pick(random, &[0.0, 0.5, 0.8, 1.0, 1.5, 2.0]);
    workload.sizes = pick(random, &[vec![1], BIT_RATES.into(), (1..40).collect()]);
    let per_bin = pick(random, &[3, 6, 10, 16, 25, 40, 80, 160, 480]);
    let live = (per_bin * pick(random, &[50u64, 125, 300])).clamp(1000, 20_000);
    let (departures, drifting) = pick(random, &[(false, false), (true, false), (true, true)]);
    (workload.live_items, workload.drifting) = (departures.then_some(live), drifting);
    workload.arrivals = Some(if departures { 6 * live } else { live });
    let capacity = per_bin * workload.sizes.iter().sum::<u64>() / workload.sizes.len() as u64;
    (Shape::new(capacity, Some(pick(random, &[1, 2, 4, 8, 12, 25, 50, 150, 1000]))), workload)
}

fn other_shapes() {
    let compare = |seed| {
        let (shape, workload) = sample(seed);
        let bins = |policy| score(policy, shape, None, &workload).bins;
        bins(Policy::Adaptive) / bins(Policy::FirstFit)
    };
    let mut ratios: Vec<f64> = (0..SAMPLES).map(compare).collect();
    ratios.sort_by(f64::total_cmp);
    println!(
        "\nadaptive's bins over first fit's on {SAMPLES} other shapes and workloads: \
         least {:.3}, mean {:.3}, most {:.3}; over 1.01 in {}",
        ratios[0],
        ratios.iter().sum::<f64>() / SAMPLES as f64,
        ratios[ratios.len() - 1],
        ratios.iter().filter(|&&ratio| ratio > 1.01).count(),
    );
}

fn folder(path: &Path) -> Result<(), Box<dyn Error>> {
    let (mut bound, mut bins) = (0, [0; POLICIES.len()]);
    for file in std::fs::read_dir(path)? {
        let text = std::fs::read_to_string(file?.path())?;
        let numbers = text.split_whitespace().map(str::parse).collect::<Result<Vec<u64>, _>>()?;
        let [_, capacity @ 1..=u64::MAX, ref sizes @ ..] = numbers[..] else {
            return Err("a file has no capacity".into());
        };
        bound += sizes.iter().sum::<u64>().div_ceil(capacity);
        for (policy, bins) in POLICIES.into_iter().zip(&mut bins) {
            let mut pool = Simulator::new(policy, Shape::new(capacity, None), None);
            for &size in sizes {
                pool.place(0, size, None).ok_or("an item is larger than a bin")?;
            }
            *bins += pool.bins_in_use();
        }
    }
    print!("{}: bins above the bound:", path.display());
    for (policy, bins) in POLICIES.into_iter().zip(bins) {
        print!("  {policy} {:.2}%", 100.0 * (f64::from(bins) / bound as f64 - 1.0));
    }
    println!();
    Ok(())
}

fn main() -> Result<(), String> {
    let folders: Vec<_> = std::env::args().skip(1).filter(|name| name != "--bench").collect();
    if folders.is_empty() {
        video_on_demand();
        other_shapes();
    }
    folders
        .iter()
        .try_for_each(|path| folder(Path::new(path)).map_err(|error| format!("{path}: {error}")))
}
