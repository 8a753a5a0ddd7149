//! The flags that make or change a pool's config.

use anyhow::Result;
use clap::{Args, ValueEnum};

use crate::cli::UsageError;
use crate::formats::{BinTypeOption, Decimal, ResourceOption};
use crate::online::Policy;
use crate::pool::Objective;
use crate::proto::{self, BinType, PoolConfig, ReoptimizeMode};

const DEFAULT_TYPE: &str = "default";

/// What is not given stays as it is.
#[derive(Args)]
pub(in crate::cli) struct Settings {
    /// The rule that places items, such as adaptive, first-fit or best-fit
    #[arg(long, value_name = "P")]
    policy: Option<Policy>,
    /// What to keep low: bins, for rented servers, or loads, for a fleet that is paid for. The
    /// second also keeps copies warm
    #[arg(long, value_name = "bins|loads")]
    objective: Option<Objective>,
    /// The policy hash passes over bins whose load is this many times the mean
    #[arg(long, value_name = "F")]
    hash_load_factor: Option<f64>,
    /// Try another policy on the same items, to compare; up to three, or "none"
    #[arg(long = "shadow", value_name = "POLICY", value_delimiter = ',')]
    shadows: Vec<String>,
    /// Open bins of this capacity on demand. Without it, add named bins with `packd bin`
    #[arg(long, value_name = "B")]
    capacity: Option<u64>,
    /// The most distinct classes in such a bin; 0 for no limit
    #[arg(long, value_name = "C")]
    classes: Option<u32>,
    /// A further resource, and how much of it such a bin has
    #[arg(long = "resource", value_name = "NAME[=LIMIT]")]
    resources: Vec<ResourceOption>,
    /// Add or change a kind of bin, such as name=large,capacity=200,classes=4,cost=2,limit=10.
    /// Add label.KEY=VALUE for a label, or label.KEY= to take one off
    #[arg(long = "bin-type", value_name = "KEY=VALUE,...")]
    bin_types: Vec<BinTypeOption>,
    /// Take a kind of bin away
    #[arg(long = "remove-bin-type", value_name = "NAME")]
    removed_bin_types: Vec<String>,
    /// The most bins that a bounded-space policy keeps open
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    open_bins: Option<u32>,
    /// Leave a copy in its bin after its last item, until its room is needed
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true)]
    #[arg(default_missing_value = "true")]
    keep_copies_warm: Option<bool>,
    /// The most items in the pool
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    items_max: Option<u64>,
    /// Keep a class's required copies on different values of this label; "" for none
    #[arg(long, value_name = "KEY")]
    spread_copies_by: Option<String>,
    /// Serve the pool to video players, each as an item of this size; 0 to stop
    #[arg(long, value_name = "N")]
    player_size: Option<u64>,
    /// How long a player's session outlives its last request
    #[arg(long, value_name = "SECONDS", value_parser = clap::value_parser!(u32).range(1..))]
    player_ttl_seconds: Option<u32>,
    #[command(flatten)]
    reoptimization: Reoptimization,
}

#[derive(Args)]
#[command(next_help_heading = "Re-optimisation")]
struct Reoptimization {
    /// What happens to plans
    #[arg(long, value_name = "MODE")]
    reoptimize: Option<Mode>,
    /// The time between runs
    #[arg(long, value_name = "SECONDS")]
    period_seconds: Option<f64>,
    /// The time that one run may compute for
    #[arg(long, value_name = "SECONDS")]
    cpu_seconds: Option<f64>,
    /// The most moves in one period
    #[arg(long, value_name = "N")]
    moves_per_period: Option<u64>,
    /// The moves that each arrival earns, or "unlimited"
    #[arg(long, value_name = "F", value_parser = budget)]
    moves_per_arrival: Option<Budget>,
    /// The most unconfirmed moves from or to one bin
    #[arg(long, value_name = "N")]
    moves_in_flight_per_bin: Option<u32>,
    /// The least cost that a plan must save
    #[arg(long, value_name = "N")]
    gain_min: Option<u64>,
    /// How long an item stays put after a move
    #[arg(long, value_name = "SECONDS")]
    cooldown_seconds: Option<f64>,
    /// How long a move may await confirmation
    #[arg(long, value_name = "SECONDS")]
    move_timeout_seconds: Option<f64>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Mode {
    /// None is looked for
    Off,
    /// They are shown, and applied only by id
    Advise,
    /// They start by themselves, and each move awaits confirmation
    Confirm,
    /// They start by themselves, and each move takes effect at once
    Auto,
}

#[derive(Clone, Copy)]
struct Budget(Option<f64>);

fn budget(text: &str) -> Result<Budget, &'static str> {
    match text {
        "unlimited" => Ok(Budget(None)),
        _ => text.parse().map(Some).map(Budget).or(Err("give a number, or \"unlimited\"")),
    }
}

impl Settings {
    pub(super) fn apply(self, config: &mut PoolConfig) -> Result<()> {
        if let Some(policy) = self.policy {
            config.policy = policy.to_string();
        }
        match self.objective {
            None => {}
            Some(Objective::Bins) => config.set_objective(proto::Objective::Bins),
            Some(Objective::Loads) => {
                config.set_objective(proto::Objective::Loads);
                config.keep_copies_warm = true;
            }
        }
        config.hash_load_factor = self.hash_load_factor.or(config.hash_load_factor);
        if !self.shadows.is_empty() {
            config.shadows = self.shadows.iter().filter(|&name| name != "none").cloned().collect();
        }
        if let Some(key) = &self.spread_copies_by {
            config.spread_copies_by.clone_from(key);
        }
        config.player_size = self.player_size.unwrap_or(config.player_size);
        config.player_ttl_seconds = self.player_ttl_seconds.unwrap_or(config.player_ttl_seconds);
        config.open_bins_max = self.open_bins.unwrap_or(config.open_bins_max);
        config.keep_copies_warm = self.keep_copies_warm.unwrap_or(config.keep_copies_warm);
        config.items_max = self.items_max.unwrap_or(config.items_max);
        for resource in &self.resources {
            if !config.resources.contains(&resource.name) {
                config.resources.push(resource.name.clone());
            }
        }
        self.reoptimization.apply(config);
        Ok(self.apply_bin_types(&mut config.bin_types)?)
    }

    fn apply_bin_types(&self, types: &mut Vec<BinType>) -> Result<(), UsageError> {
        for name in &self.removed_bin_types {
            let at = types.iter().position(|kind| kind.name == *name);
            types.remove(at.ok_or_else(|| UsageError(format!("there is no bin type {name:?}")))?);
        }
        let limits = self.resources.iter().filter_map(|r| Some((r.name.clone(), r.limit?)));
        let common = BinTypeOption {
            capacity: self.capacity.map(Decimal::from),
            class_slots: self.classes,
            resources: limits.collect(),
            ..BinTypeOption::default()
        };
        if self.bin_types.is_empty() && common != BinTypeOption::default() {
            let name = match &types[..] {
                [] => DEFAULT_TYPE.to_owned(),
                [only] => only.name.clone(),
                _ => return usage("the pool has several bin types: use --bin-type name=NAME,..."),
            };
            return change_type(types, &name, &[&common]);
        }
        for option in &self.bin_types {
            if option.name.is_none() && self.bin_types.len() > 1 {
                return usage("give each --bin-type a name");
            }
            change_type(types, option.name.as_deref().unwrap_or(DEFAULT_TYPE), &[&common, option])?;
        }
        Ok(())
    }
}

fn usage<T>(message: &str) -> Result<T, UsageError> {
    Err(UsageError(message.to_owned()))
}

/// Lays options over a bin type, one after the other, adding the type if it is new.
fn change_type(
    types: &mut Vec<BinType>,
    name: &str,
    options: &[&BinTypeOption],
) -> Result<(), UsageError> {
    let whole = |what: &str, number: Decimal| {
        let fault = || format!("the {what} {number} must be a whole number of at most 64 bits");
        number.to_u64().ok_or_else(|| UsageError(fault()))
    };
    let at = types.iter().position(|kind| kind.name == name).unwrap_or_else(|| {
        types.push(BinType { name: name.to_owned(), ..BinType::default() });
        types.len() - 1
    });
    let kind = &mut types[at];
    let shape = kind.shape.get_or_insert_default();
    for option in options {
        shape.capacity = option.capacity.map_or(Ok(shape.capacity), |n| whole("capacity", n))?;
        shape.class_slots = option.class_slots.unwrap_or(shape.class_slots);
        kind.cost = option.cost.map_or(Ok(kind.cost), |cost| whole("cost", cost))?;
        kind.limit = option.limit.or(kind.limit);
        kind.labels.extend(option.labels.clone());
        kind.labels.retain(|_, value| !value.is_empty());
        for (resource, limit) in &option.resources {
            shape.resources.insert(resource.clone(), whole("limit", *limit)?);
        }
    }
    if shape.capacity == 0 {
        return usage("a bin that is opened on demand needs a --capacity of at least 1");
    }
    Ok(())
}

impl Reoptimization {
    fn apply(&self, config: &mut PoolConfig) {
        let old = config.reoptimize.get_or_insert_default();
        if let Some(mode) = self.reoptimize {
            old.set_mode(match mode {
                Mode::Off => ReoptimizeMode::Off,
                Mode::Advise => ReoptimizeMode::Advise,
                Mode::Confirm => ReoptimizeMode::Confirm,
                Mode::Auto => ReoptimizeMode::Auto,
            });
        }
        old.period_seconds = self.period_seconds.or(old.period_seconds);
        old.cpu_seconds = self.cpu_seconds.or(old.cpu_seconds);
        old.moves_per_period = self.moves_per_period.or(old.moves_per_period);
        old.moves_per_arrival = self.moves_per_arrival.map_or(old.moves_per_arrival, |new| new.0);
        old.moves_in_flight_per_bin = self.moves_in_flight_per_bin.or(old.moves_in_flight_per_bin);
        old.gain_min = self.gain_min.or(old.gain_min);
        old.cooldown_seconds = self.cooldown_seconds.or(old.cooldown_seconds);
        old.move_timeout_seconds = self.move_timeout_seconds.or(old.move_timeout_seconds);
    }
}
