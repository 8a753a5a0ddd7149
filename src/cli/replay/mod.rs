//! `packd replay`: a trace through a pool, in this process or on a daemon.

mod comparison;
mod local;
mod log;
mod plot;
mod remote;
mod report;

use std::collections::HashMap;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use clap::Args;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::UsageError;
use super::input::{BinArguments, FileArguments, failure};
use crate::formats::{Source, Trace, TraceItem};
use crate::model::{BinType, Demand};
use crate::online::{Policy, UnknownPolicy};
use crate::pool::{BinTags, NamedBin, Objective, PoolConfig};

/// The most named bins that `--bins` makes.
const BINS_MAX: u64 = 1_000_000;

#[derive(Args)]
pub(super) struct Arguments {
    /// A table with id, class, size, and op or start and end; or a benchmark file; - for stdin
    trace: PathBuf,
    /// The rule that places each item. To compare, name several with commas between, or `all`
    /// [default: a pool's default]
    #[arg(long, value_name = "P")]
    policy: Option<Policies>,
    /// Use a fixed fleet of N bins of each type, and refuse what does not fit
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..=BINS_MAX))]
    bins: Option<u64>,
    /// Re-optimise, with at most F moves per arrival plus a burst of 500 [default: nothing moves]
    #[arg(long, value_name = "F", value_parser = move_budget, allow_negative_numbers = true)]
    move_budget: Option<f64>,
    /// The time between plans, for a trace with times [default: 60]
    #[arg(long, value_name = "SECONDS", requires = "move_budget", conflicts_with = "server")]
    period_seconds: Option<f64>,
    /// How long an item stays put after a move, for a trace with times [default: 300]
    #[arg(long, value_name = "SECONDS", requires = "move_budget", conflicts_with = "server")]
    cooldown_seconds: Option<f64>,
    /// Leave a copy in its bin after its last item, until its room is needed
    #[arg(long)]
    keep_copies_warm: bool,
    /// What to keep low: bins, or class loads, which also keeps copies warm [default: bins; loads
    /// when policies are compared with --bins and --keep-copies-warm]
    #[arg(long, value_name = "bins|loads")]
    objective: Option<Objective>,
    /// The policy hash passes over bins whose load is this many times the mean [default: 1.25]
    #[arg(long, value_name = "F", allow_negative_numbers = true)]
    hash_load_factor: Option<f64>,
    /// The most open bins of the bounded-space policies [default: 8]
    #[arg(long, value_name = "K", value_parser = clap::value_parser!(u32).range(1..))]
    open_bins: Option<u32>,
    /// Stream to the daemon at this address, in place of a pool in this process
    #[arg(long, value_name = "URL")]
    server: Option<String>,
    /// The daemon's pool, which is created if it is missing and there is a capacity
    #[arg(long, value_name = "NAME", requires = "server", default_value = "default")]
    pool: String,
    /// Write each event as a line of JSON; - for stdout, and the report then goes to stderr
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
    /// Plot the bins in use and their lower bound over the trace; under loads, the class loads
    #[arg(long, value_name = "FILE", conflicts_with = "server")]
    svg: Option<PathBuf>,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    shape: BinArguments,
    #[command(flatten)]
    file: FileArguments,
    #[command(flatten)]
    credentials: super::credentials::Credentials,
}

impl Arguments {
    /// Whoever compares policies on a fixed fleet that keeps its copies pays for class loads.
    fn objective(&self) -> Objective {
        let is_owned = self.bins.is_some() && self.keep_copies_warm;
        let compares_loads = is_owned && self.compares();
        self.objective.unwrap_or(if compares_loads { Objective::Loads } else { Objective::Bins })
    }

    fn compares(&self) -> bool {
        matches!(self.policy, Some(Policies::Several(_) | Policies::All))
    }
}

#[derive(Clone)]
enum Policies {
    One(Policy),
    Several(Vec<Policy>),
    All,
}

impl FromStr for Policies {
    type Err = UnknownPolicy;

    fn from_str(text: &str) -> Result<Self, UnknownPolicy> {
        match text {
            "all" => Ok(Self::All),
            _ if !text.contains(',') => text.parse().map(Self::One),
            _ => text
                .split(',')
                .map(|name| name.trim().parse())
                .collect::<Result<_, _>>()
                .map(Self::Several),
        }
    }
}

fn move_budget(text: &str) -> Result<f64, &'static str> {
    let budget = text.parse().ok().filter(|budget: &f64| budget.is_finite() && *budget >= 0.0);
    budget.ok_or("it must be a number from 0 up, such as 0.02")
}

pub(super) fn run(arguments: Arguments) -> anyhow::Result<()> {
    let compares = arguments.compares();
    if compares && (arguments.log.is_some() || arguments.server.is_some()) {
        return Err(usage("--log and --server need one policy, not several"));
    }
    let read = arguments.file.options();
    let bins = arguments.shape.options(&read)?;
    let trace = Trace::open(Source::path(&arguments.trace), &read, &bins).map_err(failure)?;
    let reports = match &arguments.server {
        Some(address) => vec![remote::run(&arguments, address, trace)?],
        None => local::run(&arguments, trace)?,
    };
    let text = match (arguments.json, &reports[..]) {
        (true, _) if compares => serde_json::to_string_pretty(&reports)?,
        (true, [report]) => serde_json::to_string_pretty(report)?,
        (false, [report]) if !compares => report.describe(),
        _ => comparison::describe(&reports),
    };
    let mut output: Box<dyn std::io::Write> = match arguments.log {
        Some(path) if path.as_os_str() == "-" => Box::new(std::io::stderr()),
        _ => Box::new(std::io::stdout()),
    };
    Ok(writeln!(output, "{text}")?)
}

fn usage(message: impl ToString) -> anyhow::Error {
    UsageError(message.to_string()).into()
}

/// A pool as the flags and the trace describe it.
struct Setup {
    config: PoolConfig,
    /// The kinds of its named bins, and how many there are of each.
    fleet: Vec<(BinType, u64)>,
}

impl Setup {
    fn new(arguments: &Arguments, trace: &Trace) -> anyhow::Result<Self> {
        let bin_types = trace.bin_types().map_err(failure)?;
        let resources = trace.resources().to_vec();
        let mut config = PoolConfig { bin_types, resources, ..PoolConfig::default() };
        if let Some(Policies::One(policy)) = arguments.policy {
            config.policy = policy;
        }
        config.open_bins_max = arguments.open_bins.unwrap_or(config.open_bins_max);
        config.objective = arguments.objective();
        config.keep_copies_warm =
            arguments.keep_copies_warm || config.objective == Objective::Loads;
        config.hash_load_factor = arguments.hash_load_factor.unwrap_or(config.hash_load_factor);
        let fleet = arguments.bins.map_or(Vec::new(), |count| {
            config.bin_types.drain(..).map(|kind| (kind, count)).collect()
        });
        Ok(Self { config, fleet })
    }

    /// Only a pool that is told the trace's times can keep to limits that count seconds.
    fn allow_moves(&mut self, arguments: &Arguments, has_clock: bool) -> anyhow::Result<()> {
        let Some(budget) = arguments.move_budget else { return Ok(()) };
        let (period, cooldown) = (arguments.period_seconds, arguments.cooldown_seconds);
        if has_clock {
            crate::replay::allow_timed_moves(&mut self.config, budget);
        } else if period.or(cooldown).is_some() {
            return Err(usage("--period-seconds and --cooldown-seconds need a trace with times"));
        } else {
            crate::replay::allow_moves(&mut self.config, budget);
        }
        let settings = &mut self.config.reoptimize;
        settings.period_seconds = period.unwrap_or(settings.period_seconds);
        settings.cooldown_seconds = cooldown.unwrap_or(settings.cooldown_seconds);
        Ok(())
    }

    fn named_bins(&self) -> impl Iterator<Item = NamedBin> {
        let kinds = self.fleet.iter().flat_map(|(kind, count)| (0..*count).map(move |_| kind));
        kinds.zip(1..).map(|(kind, number): (_, u64)| NamedBin {
            cost: kind.cost,
            tags: BinTags { url: None, labels: kind.labels.clone() },
            ..NamedBin::new(format!("bin-{number}"), kind.shape)
        })
    }
}

/// The class demands that a trace has given so far.
#[derive(Default)]
struct Catalogue(HashMap<String, Demand>);

impl Catalogue {
    /// The demand of the item's class, if the pool has yet to hear of it.
    fn news(&mut self, item: &TraceItem) -> Option<Demand> {
        let demand = **item.class_demand.as_ref()?;
        (self.0.insert(item.class.clone(), demand) != Some(demand)).then_some(demand)
    }
}

/// 0 if the trace does not say.
fn expected_seconds(item: &TraceItem) -> u32 {
    item.expected_stay.map_or(0, |stay| stay.as_secs_f64().ceil() as u32)
}

/// A bar on a terminal, which goes away when it is dropped.
fn progress_bar(events: Option<u64>) -> ProgressBar {
    let (bar, template) = match events {
        Some(events) => {
            (ProgressBar::new(events), "{wide_bar} {human_pos}/{human_len}, {eta} left")
        }
        None => (ProgressBar::new_spinner(), "{spinner} {human_pos} events"),
    };
    let style = ProgressStyle::with_template(template).expect("the template is valid");
    let bar = bar.with_style(style).with_finish(ProgressFinish::AndClear);
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(200));
    }
    bar
}
