//! The load generator behind `packd bench` and the project's benchmarks.
//!
//! It sends one item in each message on plain `Pack` streams, with no resending, so that it costs
//! as little as a client can and works against a bare echo server too.

mod gate;
mod stream;

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::try_join_all;
use tonic::Status;

use crate::client::Client;
use crate::workload::Event;
use gate::Gate;

/// How often a paced run lets the requests that have come due go.
const PACE_INTERVAL: Duration = Duration::from_micros(50);

/// What one stream sends.
pub struct Traffic {
    /// The connection. Streams may share one.
    pub client: Client,
    /// The pool's name.
    pub pool: String,
    /// Keeps the ids of different streams apart.
    pub id_space: u16,
    /// The events. Collect them first, if making them should not be timed.
    pub events: Box<dyn ExactSizeIterator<Item = Event> + Send>,
}

/// When a request may go.
#[derive(Clone, Copy, Debug)]
pub enum Pace {
    /// While its stream has fewer than this many unanswered. Latency counts from the sending.
    Window(u64),
    /// At this many a second over all streams, answered or not. Latency counts from when the
    /// request should have gone, so a stall is charged to every request that it held up.
    Rate(f64),
}

/// What a run measured.
#[derive(Debug)]
pub struct Report {
    /// Requests answered.
    pub events: u64,
    /// Those that were refused.
    pub refused: u64,
    /// From the first request to the last answer.
    pub elapsed: Duration,
    /// How much of its traffic the slowest stream had had answered when the fastest finished.
    pub slowest_share: f64,
    /// Sorted. In a wide window only some requests are timed.
    latencies: Vec<Duration>,
}

impl Report {
    /// Answers a second.
    pub fn throughput(&self) -> f64 {
        self.events as f64 / self.elapsed.as_secs_f64().max(1e-9)
    }

    /// The latency that this share of the requests stayed within.
    pub fn latency(&self, share: f64) -> Duration {
        let rank = (share * self.latencies.len() as f64).ceil() as usize;
        self.latencies.get(rank.saturating_sub(1)).copied().unwrap_or_default()
    }
}

/// Sends the traffic and waits for every answer. `progress` hears of answers as they add up.
pub async fn run(
    traffic: Vec<Traffic>,
    pace: Pace,
    progress: impl Fn(u64) + Send + Sync + 'static,
) -> Result<Report, Status> {
    let gates: Arc<[Arc<Gate>]> =
        traffic.iter().map(|stream| Arc::new(Gate::new(stream.events.len() as u64))).collect();
    let opened = traffic
        .into_iter()
        .zip(gates.iter())
        .map(|(traffic, gate)| stream::open(traffic, Arc::clone(gate), pace));
    let streams = try_join_all(opened).await?;

    let (began, progress) = (Instant::now(), Arc::new(progress));
    let pace = match pace {
        Pace::Rate(rate) => Pace::Rate(rate / gates.len() as f64),
        window => window,
    };
    let mut readers = tokio::task::JoinSet::new();
    for stream in streams {
        let (gates, progress) = (Arc::clone(&gates), Arc::clone(&progress));
        readers.spawn(async move {
            let tally = stream.read(began, pace, progress.as_ref()).await?;
            Ok::<_, Status>((
                tally,
                gates.iter().map(|gate| gate.share_answered()).fold(1.0, f64::min),
            ))
        });
    }
    match pace {
        Pace::Window(window) => gates.iter().for_each(|gate| gate.allow(window)),
        Pace::Rate(rate) => keep_pace(&gates, began, rate),
    }

    let mut report = Report {
        events: 0,
        refused: 0,
        elapsed: Duration::ZERO,
        slowest_share: 1.0,
        latencies: Vec::new(),
    };
    while let Some(finished) = readers.join_next().await {
        let (mut tally, share) =
            finished.map_err(|error| Status::internal(error.to_string()))??;
        report.elapsed = began.elapsed();
        report.slowest_share = report.slowest_share.min(share);
        report.events += tally.answered;
        report.refused += tally.refused;
        report.latencies.append(&mut tally.latencies);
    }
    report.latencies.sort_unstable();
    Ok(report)
}

/// The runtime's timers tick in milliseconds, which would add up to one to every latency, so a
/// thread keeps the pace. It ends with the run.
fn keep_pace(gates: &Arc<[Arc<Gate>]>, began: Instant, rate: f64) {
    let gates = Arc::downgrade(gates);
    std::thread::spawn(move || {
        while let Some(gates) = gates.upgrade() {
            let due = (began.elapsed().as_secs_f64() * rate) as u64 + 1;
            gates.iter().for_each(|gate| gate.allow(due));
            std::thread::sleep(PACE_INTERVAL);
        }
    });
}
