//! `packd demo`: a daemon, and video-on-demand traffic sent to it over gRPC.

use std::io::Write;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::Args;
use tokio::time::{Instant, MissedTickBehavior, interval};

use super::serve::Signals;
use crate::client::{Client, PackReceiver, PackSender};
use crate::daemon::{Config, DEFAULT_POOL, Daemon, DaemonError};
use crate::model::Shape;
use crate::online::Policy;
use crate::pool::{Mode, PoolConfig};
use crate::proto::pack_response::Outcome;
use crate::proto::{GetStatsRequest, ItemSpec, PoolStats};
use crate::workload::{Event, Zipf};

const CAPACITY: u64 = 160;
const CLASS_SLOTS: u32 = 8;
const TITLES: u32 = 1000;
const VIEWERS: u64 = 20_000;
const MOVES_PER_ARRIVAL: f64 = 0.02;
/// The pool that gets the same traffic, for comparison.
const BASELINE: &str = "first-fit";
const ANY_PORT: &str = "127.0.0.1:0";
const SEND_PERIOD: Duration = Duration::from_millis(10);
const REPORT_PERIOD: Duration = Duration::from_secs(1);
const ROWS_PER_HEADER: u64 = 20;

#[derive(Args)]
pub(super) struct Arguments {
    /// Stop after this long [default: run until Ctrl-C]
    #[arg(long, value_name = "SECONDS", value_parser = super::input::seconds)]
    time_limit: Option<Duration>,
    /// Arrivals and departures a second
    #[arg(long, value_name = "N", default_value_t = 10_000)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    rate: u32,
    /// The policy to show beside first-fit
    #[arg(long, value_name = "P", default_value_t)]
    policy: Policy,
    /// The same seed gives the same traffic
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// The address for gRPC [default: 127.0.0.1:7070, or any free port]
    #[arg(long, value_name = "HOST:PORT")]
    listen: Option<String>,
    /// The address for the page and metrics [default: 127.0.0.1:7071, or any free port]
    #[arg(long, value_name = "HOST:PORT")]
    http: Option<String>,
}

pub(super) fn run(arguments: Arguments) -> Result<()> {
    tokio::runtime::Runtime::new()?.block_on(async {
        let mut signals = Signals::listen()?;
        let daemon = start(config(&arguments), &arguments).await?;
        let shown = show(&daemon, &arguments, &mut signals).await;
        daemon.shutdown().await;
        shown
    })
}

fn config(arguments: &Arguments) -> Config {
    let mut baseline = PoolConfig::uniform(Shape::new(CAPACITY, Some(CLASS_SLOTS)));
    baseline.policy = Policy::FirstFit;
    baseline.reoptimize.mode = Mode::Off;
    let mut main = PoolConfig { policy: arguments.policy, ..baseline.clone() };
    // A viewer stays for seconds here, not an hour, so the loop runs that much more often.
    main.reoptimize.mode = Mode::Auto;
    main.reoptimize.period_seconds = 1.0;
    main.reoptimize.cpu_seconds = 0.2;
    main.reoptimize.cooldown_seconds = 2.0;
    main.reoptimize.moves_per_arrival = Some(MOVES_PER_ARRIVAL);

    let mut config = Config::default();
    config.memory = true;
    config.shutdown_seconds = 1.0;
    config.listen = arguments.listen.clone().unwrap_or(config.listen);
    config.http = arguments.http.clone().unwrap_or(config.http);
    config.declare_pool(DEFAULT_POOL, main);
    config.declare_pool(BASELINE, baseline);
    config
}

/// A usual port that is taken gives way to any free one. One that the user chose does not.
async fn start(mut config: Config, arguments: &Arguments) -> Result<Daemon> {
    loop {
        let error = match Daemon::start(config.clone()).await {
            Ok(daemon) => return Ok(daemon),
            Err(error) => error,
        };
        let DaemonError::Listen { address, .. } = &error else { return Err(error.into()) };
        let choices =
            [(&mut config.listen, &arguments.listen), (&mut config.http, &arguments.http)];
        let mut free =
            choices.into_iter().filter(|(used, given)| given.is_none() && *used != ANY_PORT);
        match free.find(|(used, _)| *used == address) {
            Some((used, _)) => *used = ANY_PORT.to_owned(),
            None => return Err(error.into()),
        }
    }
}

async fn show(daemon: &Daemon, arguments: &Arguments, signals: &mut Signals) -> Result<()> {
    introduce(daemon, arguments.policy)?;
    let address = daemon.grpc_address().to_string();
    let client = Client::builder(address).overlap_releases(true).connect().await?;
    let (main, main_responses) = client.pack(DEFAULT_POOL).await?;
    let (baseline, baseline_responses) = client.pack(BASELINE).await?;
    let mut report = Report { client, policy: arguments.policy, began: Instant::now(), rows: 0 };
    tokio::select! {
        failed = send([main, baseline], arguments) => return failed,
        failed = receive(main_responses) => return failed,
        failed = receive(baseline_responses) => return failed,
        failed = report.keep_printing() => return failed,
        () = tokio::time::sleep(arguments.time_limit.unwrap_or(Duration::MAX)) => {}
        () = signals.next() => {}
    }
    report.conclude().await
}

fn introduce(daemon: &Daemon, policy: Policy) -> Result<()> {
    let (grpc, http) = (daemon.grpc_address(), daemon.http_address());
    Ok(writeln!(
        std::io::stdout(),
        "About {VIEWERS} viewers of {TITLES} titles come and go. A disk (bin) serves {CAPACITY} \
         viewers of\nat most {CLASS_SLOTS} titles. Two pools get the same traffic over gRPC, and \
         nothing is stored:\n\n  \
         {DEFAULT_POOL:<9}  {policy}, re-optimised with at most {MOVES_PER_ARRIVAL} moves per arrival\n  \
         {BASELINE:<9}  plain first-fit\n\n  \
         Live page  http://{http}/\n  \
         Metrics    http://{http}/metrics\n  \
         gRPC       http://{grpc}\n  \
         Try        packd bin list --server http://{grpc}\n\n\
         No packing has fewer bins than BOUND, and RATIO is BINS over BOUND. Ctrl-C stops."
    )?)
}

/// Sends the traffic to every pool at the given rate, for ever.
async fn send(mut pools: [PackSender; 2], arguments: &Arguments) -> Result<()> {
    let live_items = Some(VIEWERS);
    let seed = arguments.seed;
    let workload = Zipf { titles: TITLES, live_items, drifting: true, seed, ..Zipf::default() };
    let mut ticks = interval(SEND_PERIOD);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut allowance = 0.0;
    for event in workload.events()? {
        while allowance < 1.0 {
            ticks.tick().await;
            allowance += f64::from(arguments.rate) * SEND_PERIOD.as_secs_f64();
        }
        allowance -= 1.0;
        for pool in &mut pools {
            match event {
                Event::Place { id, class, size } => {
                    let (id, title) = (format!("viewer-{id}"), format!("title-{class}"));
                    pool.place(ItemSpec::new(id, title, size)).await?;
                }
                Event::Release { id } => pool.release(format!("viewer-{id}")).await?,
            }
        }
    }
    Ok(())
}

/// Reads a pool's responses, so that its pipeline goes on. The user may be trying commands on the
/// pool, so only the loss of the pool itself is a failure.
async fn receive(mut responses: PackReceiver) -> Result<()> {
    while let Some(response) = responses.receive().await? {
        if let Some(Outcome::Refused(refused)) = response.outcome
            && refused.reason() == crate::proto::RefusalReason::UnknownPool
        {
            bail!("{}", refused.message);
        }
    }
    Ok(())
}

struct Report {
    client: Client,
    policy: Policy,
    began: Instant,
    rows: u64,
}

impl Report {
    async fn keep_printing(&mut self) -> Result<()> {
        loop {
            tokio::time::sleep_until(self.began + REPORT_PERIOD * (self.rows as u32 + 1)).await;
            self.print_row().await?;
        }
    }

    async fn print_row(&mut self) -> Result<()> {
        let [main, baseline] = [self.stats(DEFAULT_POOL).await?, self.stats(BASELINE).await?];
        let mut output = std::io::stdout().lock();
        if self.rows.is_multiple_of(ROWS_PER_HEADER) {
            writeln!(output, "\n{:25}{:<23}{BASELINE}", "", DEFAULT_POOL)?;
            writeln!(output, "SECONDS  VIEWERS  BOUND  BINS  RATIO  MOVES     BINS  RATIO")?;
        }
        self.rows += 1;
        writeln!(
            output,
            "{:7.0}  {:7}  {:5}  {:4}  {:5.3}  {:5}{:9}  {:5.3}",
            self.began.elapsed().as_secs_f64(),
            main.items,
            main.lower_bound_bins,
            main.bins_in_use,
            main.competitive_ratio,
            main.moves,
            baseline.bins_in_use,
            baseline.competitive_ratio,
        )?;
        Ok(())
    }

    async fn conclude(&mut self) -> Result<()> {
        let [main, baseline] = [self.stats(DEFAULT_POOL).await?, self.stats(BASELINE).await?];
        Ok(writeln!(
            std::io::stdout(),
            "\nPlaced {} viewers. Now {} uses {} bins and first-fit {}; the lower bound is {}.",
            main.placements,
            self.policy,
            main.bins_in_use,
            baseline.bins_in_use,
            main.lower_bound_bins,
        )?)
    }

    async fn stats(&self, pool: &str) -> Result<PoolStats> {
        let response = self.client.call(GetStatsRequest { pool: pool.to_owned() }).await?;
        response.stats.context("the daemon sent no statistics")
    }
}
