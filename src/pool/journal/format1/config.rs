//! A pool's settings, which are stored as JSON inside the binary records.

use serde::{Deserialize, Serialize};

use super::parts::Shape;
use crate::model;
use crate::online::Policy;
use crate::pool::journal::encoding::unreadable;
use crate::pool::types::{Mode, PoolConfig, PoolError, ReoptimizeConfig};

const MODES: [(Mode, &str); 4] = [
    (Mode::Off, "off"),
    (Mode::Advise, "advise"),
    (Mode::Confirm, "confirm"),
    (Mode::Auto, "auto"),
];

/// The JSON text.
#[derive(Serialize, Deserialize)]
pub struct Config(String);

/// A key that it does not know is an error: going on without a setting would change the pool.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    policy: String,
    bin_types: Vec<BinType>,
    resources: Vec<String>,
    open_bins_max: u32,
    keep_copies_warm: bool,
    items_max: u64,
    reoptimize: Reoptimize,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct BinType {
    name: String,
    shape: Shape,
    cost: u64,
    limit: Option<u64>,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Reoptimize {
    mode: String,
    period_seconds: f64,
    cpu_seconds: f64,
    moves_per_period: u64,
    moves_per_arrival: Option<f64>,
    moves_in_flight_per_bin: u32,
    gain_min: u64,
    cooldown_seconds: f64,
    move_timeout_seconds: f64,
}

impl From<&PoolConfig> for Config {
    fn from(config: &PoolConfig) -> Self {
        let own = &config.reoptimize;
        let mode = MODES.iter().find(|(mode, _)| *mode == own.mode).expect("each mode has a name");
        let bin_types = config.bin_types.iter().map(|kind| BinType {
            name: kind.name.clone(),
            shape: (&kind.shape).into(),
            cost: kind.cost,
            limit: kind.limit,
        });
        let settings = Settings {
            policy: match config.policy {
                Policy::Hash | Policy::LeastLoaded => Policy::Adaptive.to_string(),
                known => known.to_string(),
            },
            bin_types: bin_types.collect(),
            resources: config.resources.clone(),
            open_bins_max: config.open_bins_max,
            keep_copies_warm: config.keep_copies_warm,
            items_max: config.items_max,
            reoptimize: Reoptimize {
                mode: mode.1.to_owned(),
                period_seconds: own.period_seconds,
                cpu_seconds: own.cpu_seconds,
                moves_per_period: own.moves_per_period,
                moves_per_arrival: own.moves_per_arrival,
                moves_in_flight_per_bin: own.moves_in_flight_per_bin,
                gain_min: own.gain_min,
                cooldown_seconds: own.cooldown_seconds,
                move_timeout_seconds: own.move_timeout_seconds,
            },
        };
        Self(serde_json::to_string(&settings).expect("settings are plain data"))
    }
}

impl TryFrom<Config> for PoolConfig {
    type Error = PoolError;

    fn try_from(config: Config) -> Result<Self, PoolError> {
        let settings: Settings = serde_json::from_str(&config.0).map_err(unreadable)?;
        let own = settings.reoptimize;
        let mode = MODES.iter().find(|(_, name)| *name == own.mode);
        let bin_types = settings.bin_types.into_iter().map(|kind| {
            model::BinType::new(kind.name, kind.shape.into())
                .with_cost(kind.cost)
                .with_limit(kind.limit)
        });
        Ok(Self {
            policy: settings.policy.parse().map_err(unreadable)?,
            bin_types: bin_types.collect(),
            resources: settings.resources,
            open_bins_max: settings.open_bins_max,
            keep_copies_warm: settings.keep_copies_warm,
            items_max: settings.items_max,
            reoptimize: ReoptimizeConfig {
                mode: mode.ok_or_else(|| unreadable(format!("unknown mode {:?}", own.mode)))?.0,
                period_seconds: own.period_seconds,
                cpu_seconds: own.cpu_seconds,
                moves_per_period: own.moves_per_period,
                moves_per_arrival: own.moves_per_arrival,
                moves_in_flight_per_bin: own.moves_in_flight_per_bin,
                gain_min: own.gain_min,
                cooldown_seconds: own.cooldown_seconds,
                move_timeout_seconds: own.move_timeout_seconds,
            },
            ..Self::default()
        })
    }
}

#[test]
fn an_unknown_setting_is_refused_by_name() {
    let Config(text) = Config::from(&PoolConfig::default());
    assert_eq!(PoolConfig::try_from(Config(text.clone())), Ok(PoolConfig::default()));
    let fault = PoolConfig::try_from(Config(text.replacen('{', "{\"colour\":1,", 1))).unwrap_err();
    assert!(fault.to_string().contains("colour"), "{fault}");
}
