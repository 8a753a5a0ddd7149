//! The time for an event on a large fleet of named bins: with rules, and under each objective.
//!
//!     cargo bench --no-default-features --bench fleet

use std::time::Instant;

use packd::model::Shape;
use packd::online::Policy;
use packd::pool::{Item, LabelRules, NamedBin, Objective, Pool, PoolConfig};
use packd::workload::{Event, Zipf};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const ZONES: u64 = 50;
/// They fill two thirds of each bin's capacity.
const ITEMS_PER_BIN: u64 = 10;
const EVENTS_TIMED: usize = 300_000;
const BATCH: usize = 500;

/// The median batch's nanoseconds per event, once the pool has filled.
fn time(bins: u64, policy: Policy, objective: Objective, has_rules: bool) -> f64 {
    let mut config = PoolConfig::default();
    (config.policy, config.objective) = (policy, objective);
    config.keep_copies_warm = objective == Objective::Loads;
    let mut pool = Pool::new(config).expect("the settings are valid");
    let bin = |number: u64| {
        let mut bin = NamedBin::new(number.to_string(), Shape::new(15, Some(8)));
        bin.tags.labels.insert("zone".to_owned(), (number % ZONES).to_string());
        bin
    };
    pool.put_named_bins((0..bins).map(bin)).expect("the bins are valid");
    let rules = Vec::from_iter((0..ZONES).map(|zone| {
        let rule = has_rules.then(|| format!("zone={zone}").parse().expect("the rule is valid"));
        LabelRules::new(Vec::from_iter(rule), Vec::new())
    }));
    let mut workload = Zipf::default();
    (workload.live_items, workload.titles) = (Some(bins * ITEMS_PER_BIN), bins as u32);
    let mut events = workload.events().expect("the settings are valid");
    let mut batch = || {
        let command = |event| match event {
            Event::Place { id, class, size } => {
                let item = Item::new(id.to_string(), class.to_string(), size);
                Ok(item.with_rules(rules[(id % ZONES) as usize].clone()))
            }
            Event::Release { id } => Err(id.to_string()),
        };
        let (commands, began) =
            (Vec::from_iter(events.by_ref().take(BATCH).map(command)), Instant::now());
        for command in commands {
            match command {
                Ok(item) => drop(pool.place(item)),
                Err(id) => drop(pool.release(&id)),
            }
        }
        began.elapsed()
    };
    (0..4 * bins * ITEMS_PER_BIN).step_by(BATCH).for_each(|_| _ = batch());
    let mut times = Vec::from_iter((0..EVENTS_TIMED / BATCH).map(|_| batch()));
    times.sort_unstable();
    times[times.len() / 2].as_nanos() as f64 / BATCH as f64
}

fn main() {
    println!("policy, objective   ns at 1,000 bins  at 100,000  growth  with {ZONES} requirements");
    for (policy, objective) in [
        (Policy::Adaptive, Objective::Bins),
        (Policy::FirstFit, Objective::Bins),
        (Policy::Adaptive, Objective::Loads),
        (Policy::Hash, Objective::Loads),
    ] {
        let [small, large, ruled] = [(1000, false), (100_000, false), (100_000, true)]
            .map(|(bins, has_rules)| time(bins, policy, objective, has_rules));
        let (name, growth, cost) = (format!("{policy}, {objective}"), large / small, ruled / large);
        println!("{name:19} {small:16.0} {large:11.0} {growth:6.1}x {ruled:8.0}, {cost:.1}x");
    }
}
