//! The settings of a pool.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};

use super::error::check_name;
use super::labels::{check_key, check_labels};
use super::{NAME_BYTES_MAX, Objective, PoolError, RESOURCES_MAX};
use crate::model::{BinType, Resources, Shape};
use crate::online::Policy;

const BIN_TYPES_MAX: usize = 64;
const SHADOWS_MAX: usize = 3;
const OPEN_BINS_MAX: u32 = 4096;
/// Keys are 32 bits, and moving items take a second place in their bins.
const ITEMS_MAX: u64 = 1 << 31;
const YEAR_SECONDS: f64 = 365.0 * 86_400.0;
/// Explanations count bins under these words and under the names of resources.
const RESERVED_NAMES: [&str; 6] =
    ["capacity", "class_slots", "failed", "cordoned", "emptying", "closed"];

/// The settings of a pool.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct PoolConfig {
    /// The rule that places each item.
    pub policy: Policy,
    /// The bins that may be opened on demand. With none, the pool has only its named bins.
    pub bin_types: Vec<BinType>,
    /// The names of the extra resources, in the order that [`Resources`] uses.
    pub resources: Vec<String>,
    /// The limit on open bins of the bounded-space policies.
    pub open_bins_max: u32,
    /// Whether a copy stays in its bin, after its last item leaves, until its room is needed.
    pub keep_copies_warm: bool,
    /// The most items in the pool.
    pub items_max: u64,
    /// The settings of re-optimisation.
    pub reoptimize: ReoptimizeConfig,
    /// What the policy `adaptive` and re-optimisation try to keep low.
    pub objective: Objective,
    /// The policy `hash` passes over bins whose load is this many times the mean, or more.
    pub hash_load_factor: f64,
    /// Other policies that a daemon tries on the same items, to compare.
    pub shadows: Vec<Policy>,
    /// The size of a viewer's session. Without it, a daemon does not serve the pool to players.
    pub player_size: Option<u64>,
    /// How long a session outlives its last request.
    pub player_ttl_seconds: u32,
    /// The label whose values a class's required copies are spread over.
    pub spread_copies_by: Option<String>,
}

impl Default for PoolConfig {
    fn default() -> Self {
        Self {
            policy: Policy::default(),
            bin_types: Vec::new(),
            resources: Vec::new(),
            open_bins_max: 8,
            keep_copies_warm: false,
            items_max: 50_000_000,
            reoptimize: ReoptimizeConfig::default(),
            objective: Objective::default(),
            hash_load_factor: 1.25,
            shadows: Vec::new(),
            player_size: None,
            player_ttl_seconds: 60,
            spread_copies_by: None,
        }
    }
}

/// What happens to the plans that re-optimisation finds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Mode {
    /// Nothing runs in the background.
    Off,
    /// Plans are shown, and applied only by id.
    #[default]
    Advise,
    /// Plans start by themselves, and each move awaits the client's confirmation.
    Confirm,
    /// Plans start by themselves, and each move takes effect at once.
    Auto,
}

/// The settings of re-optimisation.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ReoptimizeConfig {
    /// What happens to plans.
    pub mode: Mode,
    /// The time between runs.
    pub period_seconds: f64,
    /// The time that one run may compute for, on one thread.
    pub cpu_seconds: f64,
    /// The most moves in one period.
    pub moves_per_period: u64,
    /// If set, each arrival earns this many moves, and up to 500 can be saved.
    pub moves_per_arrival: Option<f64>,
    /// The most unconfirmed moves from or to one bin.
    pub moves_in_flight_per_bin: u32,
    /// The least cost that a plan must save. 0 also allows plans that only free class slots.
    pub gain_min: u64,
    /// How long an item stays put after a move.
    pub cooldown_seconds: f64,
    /// How long a move may await confirmation.
    pub move_timeout_seconds: f64,
}

impl Default for ReoptimizeConfig {
    fn default() -> Self {
        Self {
            mode: Mode::default(),
            period_seconds: 60.0,
            cpu_seconds: 2.0,
            moves_per_period: 10_000,
            moves_per_arrival: None,
            moves_in_flight_per_bin: 4,
            gain_min: 1,
            cooldown_seconds: 300.0,
            move_timeout_seconds: 60.0,
        }
    }
}

pub(in crate::pool) fn milliseconds(seconds: f64) -> u64 {
    (seconds * 1000.0).ceil() as u64
}

impl PoolConfig {
    /// The name of the bin type of a pool that has just one.
    pub const DEFAULT_BIN_TYPE: &str = "default";

    /// A pool that opens bins of one shape on demand.
    pub fn uniform(shape: Shape) -> Self {
        Self { bin_types: vec![BinType::new(Self::DEFAULT_BIN_TYPE, shape)], ..Self::default() }
    }

    /// Sets the named amounts in `rest`, which supplies those that are not named.
    pub fn resources_by_name<'a>(
        &self,
        amounts: impl IntoIterator<Item = (&'a String, &'a u64)>,
        mut rest: Resources,
    ) -> Result<Resources, PoolError> {
        for (name, amount) in amounts {
            check_name("resource name", name, NAME_BYTES_MAX).map_err(PoolError::Invalid)?;
            let known = self.resources.iter().take(RESOURCES_MAX).position(|known| known == name);
            let index = known.ok_or_else(|| {
                let known = &self.resources;
                PoolError::Invalid(format!("unknown resource {name:?}; the pool has {known:?}"))
            })?;
            rest[index] = *amount;
        }
        Ok(rest)
    }

    /// Adds the names that are new to the resources.
    pub(crate) fn add_resources<'a>(
        &mut self,
        mut names: impl Iterator<Item = &'a String>,
    ) -> Result<(), PoolError> {
        names.try_for_each(|name| {
            if !self.resources.contains(name) {
                self.resources.push(name.clone());
            }
            self.check_resources().map_err(PoolError::Invalid)
        })
    }

    /// Checks every setting, and that the policy supports the rest.
    pub fn validate(&self) -> Result<(), PoolError> {
        self.check_resources()
            .and_then(|()| self.check_bin_types())
            .and_then(|()| self.check_policy())
            .and_then(|()| check_range("items_max", self.items_max, 1, ITEMS_MAX))
            .and_then(|()| self.reoptimize.check())
            .and_then(|()| self.check_shadows())
            .and_then(|()| check_range("player_size", self.player_size.unwrap_or(1), 1, u64::MAX))
            .and_then(|()| check_range("player_ttl_seconds", self.player_ttl_seconds, 1, 86_400))
            .and_then(|()| self.spread_copies_by.as_deref().map_or(Ok(()), check_key))
            .map_err(PoolError::Invalid)
    }

    fn check_resources(&self) -> Result<(), String> {
        check_range("the number of resources", self.resources.len(), 0, RESOURCES_MAX)?;
        check_distinct_names("resource name", self.resources.iter())?;
        match self.resources.iter().find(|name| RESERVED_NAMES.contains(&name.as_str())) {
            Some(name) => Err(format!("a resource cannot be named {name:?}")),
            None => Ok(()),
        }
    }

    fn check_bin_types(&self) -> Result<(), String> {
        check_range("the number of bin types", self.bin_types.len(), 0, BIN_TYPES_MAX)?;
        check_distinct_names("bin type name", self.bin_types.iter().map(|kind| &kind.name))?;
        self.bin_types.iter().try_for_each(|kind| {
            self.check_bin(&kind.shape, kind.cost)
                .and_then(|()| check_labels(&kind.labels))
                .map_err(|fault| format!("bin type {:?}: {fault}", kind.name))
        })
    }

    pub(in crate::pool) fn check_bin(&self, shape: &Shape, cost: u64) -> Result<(), String> {
        let fields =
            [("capacity", shape.capacity), ("class limit", shape.slots().into()), ("cost", cost)];
        match fields.into_iter().find(|&(_, value)| value == 0) {
            Some((what, _)) => Err(format!("the {what} is 0; it must be at least 1")),
            None => self.check_named(&shape.resources, u64::MAX),
        }
    }

    /// Checks that only resources with a name differ from `unset`.
    pub(in crate::pool) fn check_named(
        &self,
        resources: &Resources,
        unset: u64,
    ) -> Result<(), String> {
        let named = self.resources.len();
        match resources.amounts().iter().rposition(|&amount| amount != unset) {
            Some(index) if index >= named => {
                Err(format!("resource number {index} is set, but the pool names only {named}"))
            }
            _ => Ok(()),
        }
    }

    fn check_policy(&self) -> Result<(), String> {
        check_range("open_bins_max", self.open_bins_max, 1, OPEN_BINS_MAX)?;
        check_range("hash_load_factor", self.hash_load_factor, 1.0, 1e6)?;
        if self.objective == Objective::Loads && !self.keep_copies_warm {
            return Err("the objective loads needs keep_copies_warm".to_owned());
        }
        if self.keep_copies_warm && self.policy_reserves_bins() {
            return Err(format!(
                "policy {} cannot keep copies warm: it does not let every item into every bin",
                self.policy
            ));
        }
        self.check_capacities(self.bin_types.iter().map(|kind| kind.shape.capacity))
    }

    fn check_shadows(&self) -> Result<(), String> {
        check_range("the number of shadows", self.shadows.len(), 0, SHADOWS_MAX)?;
        self.shadows.iter().enumerate().try_for_each(|(index, &policy)| {
            if self.shadows[..index].contains(&policy) {
                return Err(format!("the shadow {policy} is named twice"));
            }
            let checked = Self { policy, ..self.clone() }.check_policy();
            checked.map_err(|fault| format!("shadow {policy}: {fault}"))
        })
    }

    /// Whether items are placed to save class loads rather than bins.
    pub(in crate::pool) fn saves_loads(&self) -> bool {
        self.policy == Policy::Adaptive && self.objective == Objective::Loads
    }

    /// Whether an empty named bin is as good a choice as one in use.
    pub(in crate::pool) fn uses_empty_bins(&self) -> bool {
        self.saves_loads() || self.policy.balances()
    }

    /// Whether the policy keeps some items out of bins that they fit, for good.
    pub(in crate::pool) fn policy_reserves_bins(&self) -> bool {
        self.policy.is_bounded_space() || self.policy.groups_by_size()
    }

    pub(in crate::pool) fn check_capacities(
        &self,
        mut all: impl Iterator<Item = u64>,
    ) -> Result<(), String> {
        let Some(first) = all.next().filter(|_| self.policy.groups_by_size()) else {
            return Ok(());
        };
        match all.find(|&capacity| capacity != first) {
            Some(other) => Err(format!(
                "policy {} sorts items by their share of a bin, so all bins need one capacity, \
                 not {first} and {other}",
                self.policy
            )),
            None => Ok(()),
        }
    }
}

impl ReoptimizeConfig {
    fn check(&self) -> Result<(), String> {
        check_range("period_seconds", self.period_seconds, 0.01, YEAR_SECONDS)?;
        check_range("cpu_seconds", self.cpu_seconds, 0.001, 600.0)?;
        check_range("moves_per_arrival", self.moves_per_arrival.unwrap_or(0.0), 0.0, 500.0)?;
        check_range("moves_in_flight_per_bin", self.moves_in_flight_per_bin, 1, 10_000)?;
        check_range("cooldown_seconds", self.cooldown_seconds, 0.0, YEAR_SECONDS)?;
        check_range("move_timeout_seconds", self.move_timeout_seconds, 0.01, YEAR_SECONDS)
    }
}

fn check_range<T>(what: &str, value: T, least: T, most: T) -> Result<(), String>
where
    T: PartialOrd + std::fmt::Display,
{
    if value >= least && value <= most {
        return Ok(());
    }
    Err(format!("{what} is {value}; it must be from {least} to {most}"))
}

fn check_distinct_names<'a>(
    what: &str,
    mut names: impl Iterator<Item = &'a String>,
) -> Result<(), String> {
    let mut seen = HashSet::new();
    names.try_for_each(|name| {
        check_name(what, name, NAME_BYTES_MAX)?;
        if seen.insert(name) { Ok(()) } else { Err(format!("the {what} {name:?} is used twice")) }
    })
}
