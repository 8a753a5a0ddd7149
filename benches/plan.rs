//! Replays a trace under first fit, then times one plan with no budget on the pool that is left.
//!
//! ```text
//! cargo bench --bench plan -- TRACE CAPACITY CLASSES [SECONDS]
//! cargo bench --bench plan -- titles           generated titles with sizes, where storage binds too
//! cargo bench --bench plan                     generated traffic, with 20,000 and 1,000,000 items
//! ```

use std::error::Error;
use std::time::Duration;

use cpu_time::ProcessTime;
use packd::formats::{BinOptions, ReadOptions, Source, Trace};
use packd::model::{Resources, Shape};
use packd::offline::Stop;
use packd::online::Policy;
use packd::pool::{CatalogueEntry, Item, Mode, PoolConfig};
use packd::replay::Replay;
use packd::workload::{Event, Zipf};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

type Failure = Box<dyn Error>;

fn main() -> Result<(), Failure> {
    let arguments: Vec<_> = std::env::args().skip(1).filter(|word| word != "--bench").collect();
    match &arguments[..] {
        [] => [(1, 2.0), (50, 10.0)]
            .into_iter()
            .try_for_each(|(scale, seconds)| plan(generated(scale)?, seconds)),
        [word] if word == "titles" => plan(titles()?, 2.0),
        [trace, capacity, classes, seconds @ ..] if seconds.len() <= 1 => {
            let shape = Shape::new(capacity.parse()?, Some(classes.parse()?));
            plan(replayed(trace, shape)?, seconds.first().map_or(Ok(2.0), |text| text.parse())?)
        }
        _ => Err("give TRACE CAPACITY CLASSES [SECONDS], titles, or nothing".into()),
    }
}

fn first_fit(shape: Shape) -> Result<Replay, Failure> {
    let mut config = PoolConfig::uniform(shape);
    config.resources.extend((shape.resources[0] < u64::MAX).then(|| "storage".into()));
    config.policy = Policy::FirstFit;
    config.reoptimize.mode = Mode::Auto;
    config.reoptimize.moves_per_period = u64::MAX;
    Ok(Replay::new(config)?)
}

fn replayed(path: &str, shape: Shape) -> Result<Replay, Failure> {
    let mut replay = first_fit(shape)?;
    for event in Trace::open(Source::path(path), &ReadOptions::default(), &BinOptions::default())? {
        let event = event?;
        match event.item {
            Some(item) => {
                _ = replay.place(Item::new(&*event.id, &*item.class, item.demand.size))?
            }
            None => _ = replay.pool().release(&event.id),
        }
    }
    Ok(replay)
}

fn generated(scale: u32) -> Result<Replay, Failure> {
    let mut replay = first_fit(Shape::new(160, Some(8)))?;
    let mut zipf = Zipf::default();
    zipf.titles = 1000 * scale;
    zipf.live_items = Some(20_000 * u64::from(scale));
    zipf.arrivals = Some(120_000 * u64::from(scale));
    for event in zipf.events()? {
        match event {
            Event::Place { id, class, size } => {
                _ = replay.place(Item::new(id.to_string(), class.to_string(), size))?
            }
            Event::Release { id } => _ = replay.pool().release(&id.to_string()),
        }
    }
    Ok(replay)
}

/// 20,000 viewers of 1,500 titles of 2 to 30 GB, on disks with a bandwidth of 1,000 and 110 GB.
fn titles() -> Result<Replay, Failure> {
    let mut limits = Resources::UNLIMITED;
    limits[0] = 110;
    let mut replay = first_fit(Shape::new(1000, None).with_resources(limits))?;
    let (mut random, mut ends) = (ChaCha8Rng::seed_from_u64(1), vec![0.0]);
    for rank in 1..=1500 {
        let mut entry = CatalogueEntry::default();
        entry.demand.resources[0] = [2, 4, 6, 9, 15, 30][random.random_range(0..6)];
        replay.pool().put_class(&rank.to_string(), entry)?;
        ends.push(ends[rank - 1] + 1.0 / rank as f64);
    }
    for id in 0..20_000 {
        let point = random.random::<f64>() * ends[1500];
        let title = ends.partition_point(|&end| end <= point);
        let bit_rate = [3, 5, 5, 8, 16][random.random_range(0..5)];
        replay.place(Item::new(id.to_string(), title.to_string(), bit_rate))?;
    }
    Ok(replay)
}

/// The time covers the snapshot, the search and carrying the moves out.
fn plan(mut replay: Replay, seconds: f64) -> Result<(), Failure> {
    let (before, start) = (replay.pool().stats(), ProcessTime::now());
    let stop = Stop::never();
    let moves = std::thread::scope(|scope| {
        // CPU time, so that a shared machine gives the same figures.
        scope.spawn(|| {
            while !stop.is_reached() && start.elapsed().as_secs_f64() < seconds {
                std::thread::sleep(Duration::from_millis(10));
            }
            stop.cancel();
        });
        let moves = replay.reoptimize(&stop);
        stop.cancel();
        moves
    })?;
    let (spent, after) = (start.elapsed(), replay.pool().stats());
    println!(
        "{} items: {} bins down to {} (cheap bound {}), moving {:.1}% with {} class loads, in {spent:.2?}",
        before.items,
        before.bins_in_use,
        after.bins_in_use,
        after.cheap_bound_bins,
        100.0 * moves.len() as f64 / before.items as f64,
        after.counters.class_loads - before.counters.class_loads,
    );
    match after.counters.moves_dropped {
        0 => Ok(()),
        dropped => Err(format!("the pool dropped {dropped} moves of the plan").into()),
    }
}
