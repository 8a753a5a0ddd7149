//! What declared copies save when the thesis's video server starts empty.

use packd::model::{BinType, Demand, Instance, ItemGroup, Shape};
use packd::offline::{Algorithm, ProblemKind};
use packd::pool::{Item, Pool, PoolConfig};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{Failure, timed};

/// The single disk of section 6.6: 160 streams and 50 titles.
const DISK: Shape = Shape::new(160, Some(50));
const RUNS: u64 = 10;

/// The titles to store on each disk, for the viewers that are expected. Titles come by falling
/// popularity, so those with no viewer are last, and a title has the number of its group.
fn copies(popularity: &[f64], viewers: u64, disks: u64) -> Result<Vec<Vec<String>>, Failure> {
    let mut builder = Instance::builder();
    builder.bin_type(BinType::new("disk", DISK).with_limit(Some(disks)));
    for (title, share) in popularity.iter().enumerate() {
        let (class, expected) =
            (builder.class(&title.to_string()), (share * viewers as f64).round());
        builder.items(ItemGroup::new(Some(class), Demand::of_size(1), expected as u64));
    }
    let instance = builder.build()?;
    let (outcome, _) = timed(&instance, ProblemKind::MultiKnapsack, Algorithm::Auto, 2.0)?;
    let disks = outcome.solution.patterns.iter().flat_map(|bin| {
        let titles = bin.items.iter().map(|item| item.0.to_string()).collect();
        vec![titles; bin.repeat as usize]
    });
    Ok(disks.collect())
}

/// Class loads and refusals while viewers arrive at random.
fn start(
    disks: u64,
    (copies, pinned): (&[Vec<String>], bool),
    titles: &[usize],
) -> Result<[u64; 2], Failure> {
    let mut config = PoolConfig::default();
    config.keep_copies_warm = true;
    let mut pool = Pool::new(config)?;
    pool.put_bins((0..disks).map(|disk| (disk.to_string(), DISK, 1)))?;
    for (disk, titles) in copies.iter().enumerate() {
        titles.iter().try_for_each(|title| pool.put_copy(&disk.to_string(), title, pinned))?;
    }
    let [mut loads, mut refusals] = [0, 0];
    for (viewer, title) in titles.iter().enumerate() {
        match pool.place(Item::new(viewer.to_string().as_str(), title.to_string().as_str(), 1)) {
            Ok(placement) => loads += u64::from(placement.load_class),
            Err(_) => refusals += 1,
        }
    }
    Ok([loads, refusals])
}

pub fn run() -> Result<(), Failure> {
    println!("means of {RUNS} runs: class loads / refusals, under the default policy");
    for (titles, viewers, delta) in [
        (250, 5000, 0.0),
        (1000, 5000, 0.0),
        (1000, 5000, 1.0),
        (1000, 20_000, 0.0),
        (1000, 20_000, 1.0),
    ] {
        let weights: Vec<f64> =
            (1..=titles).map(|rank| f64::from(rank).powf(-1.0 - delta)).collect();
        let total: f64 = weights.iter().sum();
        let popularity: Vec<f64> = weights.iter().map(|weight| weight / total).collect();
        let before: Vec<f64> = popularity
            .iter()
            .scan(0.0, |sum, share| Some(std::mem::replace(sum, *sum + share)))
            .collect();
        let disks = u64::div_ceil(viewers, DISK.capacity);
        let declared = copies(&popularity, viewers, disks)?;
        let stored: usize = declared.iter().map(Vec::len).sum();
        print!("{titles} titles, {viewers} viewers, δ {delta}, {disks} disks, {stored} copies");
        for (name, copies) in [
            ("empty", (&[][..], false)),
            ("declared", (&declared, false)),
            ("pinned", (&declared, true)),
        ] {
            let mut sums = [0, 0];
            for seed in 0..RUNS {
                let mut rng = ChaCha8Rng::seed_from_u64(seed);
                let title = |draw: f64| before.partition_point(|&sum| sum <= draw) - 1;
                let arrivals: Vec<usize> = (0..viewers).map(|_| title(rng.random())).collect();
                sums.iter_mut()
                    .zip(start(disks, copies, &arrivals)?)
                    .for_each(|(sum, count)| *sum += count);
            }
            let [loads, refusals] = sums.map(|sum| sum as f64 / RUNS as f64);
            print!("; {name} {loads:.0} / {refusals:.0}");
        }
        println!();
    }
    Ok(())
}
