//! How well `adaptive` packs, beside first fit and best fit.
//!
//!     cargo bench --no-default-features --bench policies -- [FOLDER]...
//!
//! Without folders it runs generated video-on-demand traffic, then a seeded sample of other bin
//! shapes and workloads. A folder holds files of the form: count, capacity, sizes.
//!
//!     cargo bench --no-default-features --bench policies -- fit [ROUNDS [SEED [NAME]...]]
//!
//! This goes on fitting the policy's weights from where they are, and rewrites their source file.
//! Names pick the families of trials to play, and the kinds of traffic whose weights may change.

mod families;
mod fit;
mod trial;

use std::error::Error;
use std::path::Path;

use packd::model::Shape;
use packd::online::{Policy, Simulator, WeightTable};
use packd::workload::Zipf;
use rand::SeedableRng;
use rand::seq::IndexedRandom;
use rand_chacha::ChaCha8Rng;
use trial::{Score, Trial};

const POLICIES: [Policy; 3] = [Policy::FirstFit, Policy::BestFit, Policy::Adaptive];
const BIT_RATES: &[u64] = &[3, 5, 5, 8, 16];
const SEEDS: u64 = 8;
const SAMPLES: u64 = 500;

const FITTED_PATH: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/src/online/adaptive/fitted.rs");

fn play(trial: &Trial, policy: Policy) -> Score {
    trial.play(policy, &WeightTable::FITTED).0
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
                let mut trial = Trial::zipf(Shape::new(capacity, Some(slots)), &workload);
                trial.bins_max = fleet;
                let score = play(&trial, policy);
                [score.mean_bins / trial.bound().mean_bins, score.class_loads, score.refusals]
            };
            let scores: Vec<_> = (1..=SEEDS).map(with_seed).collect();
            let mean = |part: usize| scores.iter().map(|it| it[part]).sum::<f64>() / SEEDS as f64;
            println!(
                "{name:9} {:>5}  {policy:10} {:10.3} {:11.3} {:12.3} {:7.2}%",
                fleet.map_or("-".into(), |bins| bins.to_string()),
                mean(0),
                scores.iter().map(|score| score[0]).fold(0.0, f64::max),
                mean(1),
                100.0 * mean(2),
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
        let trial = Trial::zipf(shape, &workload);
        let bins = |policy| play(&trial, policy).mean_bins;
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

fn fit(arguments: &[String]) -> Result<(), Box<dyn Error>> {
    let number = |place: usize, usual| arguments.get(place).map_or(Ok(usual), |text| text.parse());
    let (rounds, seed, names) =
        (number(0, 400)?, number(1, 1000)?, arguments.get(2..).unwrap_or(&[]));
    let is_named = |name: &str| names.iter().any(|given| given == name);
    let mut families =
        Vec::from_iter(families::FAMILIES.iter().copied().filter(|it| is_named(it.0)));
    if families.is_empty() {
        families = families::FAMILIES.into();
    }
    let picks_kinds = WeightTable::COLUMNS.into_iter().any(is_named);
    let kinds = WeightTable::COLUMNS.map(|kind| f32::from(!picks_kinds || is_named(kind)));
    let table =
        fit::parse(&std::fs::read_to_string(FITTED_PATH)?).ok_or("the weights are unreadable")?;
    let mut fit = fit::Fit::new(table, seed, &families, kinds);
    for round in 1..=rounds {
        fit.round(round as f32 / rounds as f32);
        if round % 20 == 0 {
            println!("round {round}: {}", fit.costs());
        }
    }
    Ok(std::fs::write(FITTED_PATH, fit::source(fit.result()))?)
}

fn main() -> Result<(), String> {
    let folders: Vec<_> = std::env::args().skip(1).filter(|name| name != "--bench").collect();
    if folders.first().is_some_and(|first| first == "fit") {
        return fit(&folders[1..]).map_err(|error| error.to_string());
    }
    if folders.is_empty() {
        video_on_demand();
        other_shapes();
    }
    folders
        .iter()
        .try_for_each(|path| folder(Path::new(path)).map_err(|error| format!("{path}: {error}")))
}
