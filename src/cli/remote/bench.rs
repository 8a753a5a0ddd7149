//! `packd bench`: measures a running daemon, on pools of its own that it deletes afterwards.

use std::hash::{BuildHasher, RandomState};

use anyhow::{Result, anyhow};
use clap::{Args, value_parser};
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::json;

use super::Target;
use super::output::{facts, print, row};
use crate::cli::UsageError;
use crate::cli::serve::Signals;
use crate::load::{self, Pace, Report, Traffic};
use crate::online::Policy;
use crate::proto::{BinType, CreatePoolRequest, DeletePoolRequest, PoolConfig, Shape};
use crate::workload::Zipf;

#[derive(Args)]
pub(in crate::cli) struct Arguments {
    /// How many events to send, over all streams [default: 2000000, or ten seconds' worth of --rate]
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..=200_000_000))]
    events: Option<u64>,
    /// How many streams send at once
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u16).range(1..))]
    streams: u16,
    /// How many pools the streams are spread over
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u16).range(1..))]
    pools: u16,
    /// How many connections the streams are spread over
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u16).range(1..))]
    connections: u16,
    /// The most unanswered requests on a stream; 1 measures a lone request
    #[arg(long, value_name = "N", default_value_t = 8192, value_parser = value_parser!(u64).range(1..))]
    window: u64,
    /// Send this many events a second, answered or not, and count latency from when each was due
    #[arg(long, value_name = "N", conflicts_with = "window", value_parser = value_parser!(u32).range(1..))]
    rate: Option<u32>,
    /// The number of live items that each pool settles at
    #[arg(long, value_name = "N", default_value_t = 20_000, value_parser = value_parser!(u64).range(1..))]
    live_items: u64,
    /// How many titles (classes) there are
    #[arg(long, value_name = "N", default_value_t = 1000)]
    titles: u32,
    /// The capacity of a bin; every item has size 1
    #[arg(long, value_name = "B", default_value_t = 160, value_parser = value_parser!(u64).range(1..))]
    capacity: u64,
    /// The most distinct classes in a bin
    #[arg(long, value_name = "C", default_value_t = 8, value_parser = value_parser!(u32).range(1..))]
    classes: u32,
    /// The policy of the pools
    #[arg(long, value_name = "P", default_value_t)]
    policy: Policy,
    #[command(flatten)]
    target: Target,
}

pub(super) async fn run(arguments: Arguments) -> Result<()> {
    if arguments.pools.max(arguments.connections) > arguments.streams {
        return Err(UsageError(
            "--pools and --connections cannot be more than --streams".to_owned(),
        )
        .into());
    }
    let remote = arguments.target.clone().connect().await?;
    let run_id = RandomState::new().hash_one(()) as u32;
    let (mut signals, mut created) = (Signals::listen()?, Vec::new());
    let measured = async {
        for number in 0..arguments.pools {
            let name = format!("{}-bench-{run_id:08x}-{number}", remote.pool);
            remote
                .call(CreatePoolRequest { name: name.clone(), config: Some(arguments.config()) })
                .await?;
            created.push(name);
        }
        arguments.measure(&created).await
    };
    let report = tokio::select! {
        report = measured => report,
        () = signals.next() => Err(anyhow!("interrupted")),
    };
    let mut cleaned = Ok(());
    for name in created {
        let deleted = remote.call(DeletePoolRequest { name: name.clone(), force: true }).await;
        cleaned = cleaned.and(
            deleted.map(drop).map_err(|error| error.context(format!("pool {name} is left behind"))),
        );
    }
    print(&describe(&report?, &arguments))?;
    cleaned
}

impl Arguments {
    fn config(&self) -> PoolConfig {
        let shape =
            Shape { capacity: self.capacity, class_slots: self.classes, ..Shape::default() };
        let bin_types = vec![BinType { shape: Some(shape), ..BinType::default() }];
        PoolConfig { policy: self.policy.to_string(), bin_types, ..PoolConfig::default() }
    }

    async fn measure(&self, pools: &[String]) -> Result<Report> {
        let mut clients = Vec::new();
        for _ in 0..self.connections {
            clients.push(self.target.clone().connect().await?.client);
        }
        let streams = u64::from(self.streams);
        let events = self
            .events
            .unwrap_or(self.rate.map_or(2_000_000, |rate| 10 * u64::from(rate).min(20_000_000)));
        let live_items = Some(self.live_items.saturating_mul(self.pools.into()).div_ceil(streams));
        let mut traffic = Vec::new();
        for stream in 0..self.streams {
            let workload =
                Zipf { titles: self.titles, live_items, seed: stream.into(), ..Zipf::default() };
            let count = (events + u64::from(stream)) / streams;
            let events = workload.events().map_err(|error| UsageError(error.to_string()))?;
            traffic.push(Traffic {
                client: clients[usize::from(stream) % clients.len()].clone(),
                pool: pools[usize::from(stream) % pools.len()].clone(),
                id_space: stream,
                events: Box::new(events.take(count as usize).collect::<Vec<_>>().into_iter()),
            });
        }
        let style = ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len} events")?;
        let bar = ProgressBar::new(events).with_style(style);
        let pace = self.rate.map_or(Pace::Window(self.window), |rate| Pace::Rate(rate.into()));
        let report = load::run(traffic, pace, move |answers| bar.inc(answers)).await;
        report.map_err(|status| super::failure(crate::client::Error::Status(status)))
    }
}

fn describe(report: &Report, arguments: &Arguments) -> String {
    let shares = [("p50", 0.5), ("p90", 0.9), ("p99", 0.99), ("p99.9", 0.999), ("max", 1.0)];
    let latencies = shares.map(|(name, share)| (name, report.latency(share).as_secs_f64()));
    if arguments.target.json {
        let latencies = latencies.map(|(name, seconds)| (name.replace('.', ""), json!(seconds)));
        return json!({
            "events": report.events,
            "refused": report.refused,
            "seconds": report.elapsed.as_secs_f64(),
            "events_per_second": report.throughput(),
            "latency_seconds": serde_json::Map::from_iter(latencies),
            "slowest_stream_share": report.slowest_share,
        })
        .to_string();
    }
    let latencies = latencies.map(|(name, seconds)| format!("{name} {:.2}", seconds * 1000.0));
    let mut rows = vec![
        row!["events", format!("{} in {:.2} s", report.events, report.elapsed.as_secs_f64())],
        row!["refused", report.refused],
        row!["throughput", format!("{:.0} events a second", report.throughput())],
        row!["latency, ms", latencies.join(", ")],
    ];
    if arguments.streams > 1 {
        let share = 100.0 * report.slowest_share;
        rows.push(row!["slowest stream", format!("{share:.0}% done when the fastest finished")]);
    }
    facts(rows)
}
