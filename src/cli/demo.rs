//! `packd demo`: a daemon, and days of video-on-demand traffic sent to it over gRPC, speeded up.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io::Write;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::Args;
use tokio::time::{Instant, sleep_until};

use super::serve::Signals;
use crate::client::{Client, PackReceiver, PackSender};
use crate::daemon::{Config, DEFAULT_POOL, Daemon, DaemonError};
use crate::online::Policy;
use crate::pool::{Mode, PoolConfig};
use crate::proto::pack_response::Outcome;
use crate::proto::{GetPoolRequest, ItemSpec, PoolStats};
use crate::workload::{Days, Service};

const SERVICE: Service = Service::Films;
/// About this many times fifty bins are in use in the evening.
const SCALE: f64 = 4.0;
const MOVES_PER_ARRIVAL: f64 = 0.02;
const RIVALS: [Policy; 2] = [Policy::FirstFit, Policy::Hash];
const ANY_PORT: &str = "127.0.0.1:0";
const REPORT_PERIOD: Duration = Duration::from_secs(1);
const ROWS_PER_HEADER: u64 = 20;

#[derive(Args)]
pub(super) struct Arguments {
    /// Stop after this long [default: run until Ctrl-C]
    #[arg(long, value_name = "SECONDS", value_parser = super::input::seconds)]
    time_limit: Option<Duration>,
    /// Arrivals and departures a second, on average. This sets how fast the days pass
    #[arg(long, value_name = "N", default_value_t = 10_000)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    rate: u32,
    /// The policy to show beside first-fit and hash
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
        let traffic = Traffic::new(&arguments)?;
        let daemon = start(config(&arguments, &traffic), &arguments).await?;
        let shown = show(&daemon, &arguments, &traffic, &mut signals).await;
        daemon.shutdown().await;
        shown
    })
}

/// Endless days, and how they map to real time.
struct Traffic {
    days: Days,
    /// The time of the first arrival, in seconds since the midnight before it.
    dawn: u64,
    speed: f64,
}

impl Traffic {
    fn new(arguments: &Arguments) -> Result<Self> {
        let days = Days { days: f64::INFINITY, seed: arguments.seed, ..SERVICE.days(SCALE) };
        let rhythm = days.rhythm.iter().sum::<f64>() / days.rhythm.len() as f64;
        let speed = f64::from(arguments.rate) / (2.0 * rhythm * days.arrivals_per_hour / 3600.0);
        Ok(Self { dawn: days.visits()?.next().map_or(0, |visit| visit.start), days, speed })
    }

    /// Sends the traffic for ever.
    async fn send(&self, mut pool: PackSender, began: Instant) -> Result<()> {
        let due = |at: u64| began + Duration::from_secs_f64((at - self.dawn) as f64 / self.speed);
        let mut ends = BinaryHeap::new();
        for (id, visit) in (1_u64..).zip(self.days.visits()?) {
            if due(visit.start) > Instant::now() {
                sleep_until(due(visit.start)).await;
            }
            while let Some(&Reverse((end, leaver))) = ends.peek()
                && end <= visit.start
            {
                ends.pop();
                pool.release(format!("viewer-{leaver}")).await?;
            }
            let title = format!("title-{}", visit.class);
            pool.place(ItemSpec::new(format!("viewer-{id}"), title, visit.size)).await?;
            ends.push(Reverse((visit.end, id)));
        }
        Ok(())
    }
}

fn config(arguments: &Arguments, traffic: &Traffic) -> Config {
    let mut pool = PoolConfig { policy: arguments.policy, ..PoolConfig::uniform(SERVICE.shape()) };
    pool.shadows = RIVALS.into();
    // The pool's clock is speeded up too, but a search takes real time.
    pool.reoptimize.mode = Mode::Auto;
    pool.reoptimize.period_seconds = 300.0;
    pool.reoptimize.cpu_seconds = 0.1;
    pool.reoptimize.gain_min = 0;
    pool.reoptimize.moves_per_arrival = Some(MOVES_PER_ARRIVAL);

    let mut config = Config::default();
    config.memory = true;
    config.shutdown_seconds = 1.0;
    config.time_lapse = Some((traffic.dawn * 1000, traffic.speed));
    config.listen = arguments.listen.clone().unwrap_or(config.listen);
    config.http = arguments.http.clone().unwrap_or(config.http);
    config.declare_pool(DEFAULT_POOL, pool);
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

async fn show(
    daemon: &Daemon,
    arguments: &Arguments,
    traffic: &Traffic,
    signals: &mut Signals,
) -> Result<()> {
    introduce(daemon, arguments.policy, traffic)?;
    let address = daemon.grpc_address().to_string();
    let client = Client::builder(address).overlap_releases(true).connect().await?;
    let ((requests, responses), began) = (client.pack(DEFAULT_POOL).await?, Instant::now());
    let policy = arguments.policy;
    let mut report = Report { client, policy, traffic, began, rows: 0, sums: [0; 4] };
    tokio::select! {
        failed = traffic.send(requests, began) => return failed,
        failed = receive(responses) => return failed,
        failed = report.keep_printing() => return failed,
        () = tokio::time::sleep(arguments.time_limit.unwrap_or(Duration::MAX)) => {}
        () = signals.next() => {}
    }
    report.conclude().await
}

fn introduce(daemon: &Daemon, policy: Policy, traffic: &Traffic) -> Result<()> {
    let (grpc, http, shape) = (daemon.grpc_address(), daemon.http_address(), SERVICE.shape());
    let (capacity, slots, day) = (shape.capacity, shape.slots(), 86_400.0 / traffic.speed);
    Ok(writeln!(
        std::io::stdout(),
        "Viewers of {} titles come and go, and a day passes in {day:.0} seconds. A server (bin) has a\n\
         bandwidth of {capacity} and stores {slots} titles. The policy is {policy}, with at most \
         {MOVES_PER_ARRIVAL} moves\nper arrival. Its rivals run as shadows, and make none. Nothing is stored.\n\n  \
         Live page  http://{http}/\n  \
         Metrics    http://{http}/metrics\n  \
         gRPC       http://{grpc}\n  \
         Try        packd bin list --server http://{grpc}\n\n\
         No packing has fewer bins than BOUND, and RATIO is BINS over BOUND. Ctrl-C stops.",
        traffic.days.classes,
    )?)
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

struct Report<'a> {
    client: Client,
    policy: Policy,
    traffic: &'a Traffic,
    began: Instant,
    rows: u64,
    /// Over the rows: the bound, the bins, and the bins of each rival.
    sums: [u64; 4],
}

impl Report<'_> {
    async fn keep_printing(&mut self) -> Result<()> {
        loop {
            sleep_until(self.began + REPORT_PERIOD * (self.rows as u32 + 1)).await;
            self.print_row().await?;
        }
    }

    async fn print_row(&mut self) -> Result<()> {
        let (stats, [first_fit, hash]) = self.sample().await?;
        let mut output = std::io::stdout().lock();
        if self.rows.is_multiple_of(ROWS_PER_HEADER) {
            writeln!(
                output,
                "\nSECONDS  VIEWERS  BOUND  BINS  RATIO  MOVES  FIRST-FIT  HASH  DAY  HOUR"
            )?;
        }
        self.rows += 1;
        let seconds = self.began.elapsed().as_secs_f64();
        let hours = (self.traffic.dawn + (seconds * self.traffic.speed) as u64) / 3600;
        let PoolStats { items, lower_bound_bins, bins_in_use, competitive_ratio, moves, .. } =
            stats;
        Ok(writeln!(
            output,
            "{seconds:7.0}  {items:7}  {lower_bound_bins:5}  {bins_in_use:4}  \
             {competitive_ratio:5.3}  {moves:5}  {first_fit:9}  {hash:4}  {:3}  {:4}",
            1 + hours / 24,
            hours % 24,
        )?)
    }

    async fn conclude(&mut self) -> Result<()> {
        let placements = self.sample().await?.0.placements;
        let [_, own, first_fit, hash] =
            self.sums.map(|sum| sum as f64 / self.sums[0].max(1) as f64);
        Ok(writeln!(
            std::io::stdout(),
            "\nPlaced {placements} viewers. Bin-hours over the bound's: {} {own:.3}, first-fit \
             {first_fit:.3}, hash {hash:.3}.",
            self.policy,
        )?)
    }

    /// The pool's statistics and the rivals' bins, which also go into the sums.
    async fn sample(&mut self) -> Result<(PoolStats, [u64; 2])> {
        let response = self.client.call(GetPoolRequest { name: DEFAULT_POOL.to_owned() }).await?;
        let pool = response.pool.unwrap_or_default();
        let rivals = RIVALS.map(|policy| {
            let shadow = pool.shadows.iter().find(|shadow| shadow.policy == policy.name());
            shadow.and_then(|shadow| shadow.tally).map_or(0, |tally| tally.bins_in_use)
        });
        let stats = pool.stats.context("the daemon sent no statistics")?;
        let bins = [stats.lower_bound_bins, stats.bins_in_use].into_iter().chain(rivals);
        self.sums.iter_mut().zip(bins).for_each(|(sum, bins)| *sum += bins);
        Ok((stats, rivals))
    }
}
