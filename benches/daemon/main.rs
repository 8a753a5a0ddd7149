//! The real daemon against its limits: a bare tonic echo, and one sync of the disk.
//!
//! `cargo bench --bench daemon` runs every scenario. After `--`, name scenarios or a policy to run
//! only those. Data goes under `TMPDIR`, which must be on the disk to measure.

mod curve;
mod echo;
mod isolation;
mod latency;
mod scale;
mod server;
mod throughput;

use anyhow::Result;
use packd::load::Pace;
use packd::workload::{Event, Zipf};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const POLICIES: [&str; 2] = ["first-fit", "adaptive"];
const SCENARIOS: [&str; 13] = [
    "throughput",
    "loads",
    "shadows",
    "lone",
    "tail",
    "streams",
    "busy",
    "isolation",
    "growth",
    "restart",
    "memory",
    "churn",
    "curve",
];
const FLAT_OUT: Pace = Pace::Window(8192);
/// A figure is the median of this many rounds. Within a round the things compared take turns.
const ROUNDS: usize = 5;

/// Viewers of a thousand titles for each 20,000 that are live.
fn viewers(live_items: u64, seed: u64) -> Result<impl Iterator<Item = Event>> {
    let mut workload = Zipf::default();
    (workload.live_items, workload.seed) = (Some(live_items), seed);
    workload.titles = (live_items / 20).max(1000) as u32;
    Ok(workload.events()?)
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// The median of each column.
fn medians<const N: usize>(rounds: &[[f64; N]]) -> [f64; N] {
    std::array::from_fn(|column| median(rounds.iter().map(|round| round[column]).collect()))
}

async fn run(scenario: &str, policy: &str) -> Result<String> {
    match scenario {
        "throughput" => throughput::one_stream(policy).await,
        "loads" => throughput::saving_loads(policy).await,
        "shadows" => throughput::with_shadows(policy).await,
        "tail" => latency::tail(policy).await,
        "isolation" => isolation::run(policy).await,
        "streams" => throughput::many_streams(policy).await,
        "lone" => latency::lone(policy).await,
        "busy" => latency::busy(policy).await,
        "curve" => curve::run(policy).await,
        "growth" => scale::growth(policy).await,
        "restart" => scale::restart(policy).await,
        "memory" => scale::memory(policy).await,
        _ => scale::churn(policy).await,
    }
}

fn main() -> Result<()> {
    let arguments: Vec<_> =
        std::env::args().skip(1).filter(|argument| argument != "--bench").collect();
    if arguments == ["serve-echo"] {
        // As many threads as the daemon has.
        let threads = (std::thread::available_parallelism()?.get() - 1).max(1);
        let mut runtime = tokio::runtime::Builder::new_multi_thread();
        return runtime.worker_threads(threads).enable_all().build()?.block_on(echo::serve());
    }
    let known = |name: &&String| SCENARIOS.iter().chain(&POLICIES).any(|known| known == name);
    if let Some(unknown) = arguments.iter().find(|name| !known(name)) {
        anyhow::bail!("{unknown:?} is none of {SCENARIOS:?} or {POLICIES:?}");
    }
    let chosen = |all: &[&'static str]| {
        let named: Vec<_> = all
            .iter()
            .copied()
            .filter(|name| arguments.iter().any(|given| given == name))
            .collect();
        if named.is_empty() { all.to_vec() } else { named }
    };
    // The client keeps to one core, and leaves the other to the server.
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    for scenario in chosen(&SCENARIOS) {
        for policy in chosen(&POLICIES) {
            println!("{scenario}, {policy}: {}", runtime.block_on(run(scenario, policy))?);
        }
    }
    Ok(())
}
