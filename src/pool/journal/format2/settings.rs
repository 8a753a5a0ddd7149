//! The settings that format 2 adds.

use serde::{Deserialize, Serialize};

use crate::model::Labels;
use crate::pool::journal::encoding::unreadable;
use crate::pool::types::{PoolConfig, PoolError};

/// A key that it does not know is an error: going on without a setting would change the pool.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Settings {
    policy: String,
    objective: String,
    hash_load_factor: f64,
    shadows: Vec<String>,
    player_size: Option<u64>,
    player_ttl_seconds: u32,
    spread_copies_by: Option<String>,
    /// One for each bin type.
    labels: Vec<Labels>,
}

pub fn write(config: &PoolConfig) -> String {
    let settings = Settings {
        policy: config.policy.to_string(),
        objective: config.objective.to_string(),
        hash_load_factor: config.hash_load_factor,
        shadows: config.shadows.iter().map(ToString::to_string).collect(),
        player_size: config.player_size,
        player_ttl_seconds: config.player_ttl_seconds,
        spread_copies_by: config.spread_copies_by.clone(),
        labels: config.bin_types.iter().map(|kind| kind.labels.clone()).collect(),
    };
    serde_json::to_string(&settings).expect("settings are plain data")
}

pub fn read(text: &str, config: &mut PoolConfig) -> Result<(), PoolError> {
    let settings: Settings = serde_json::from_str(text).map_err(unreadable)?;
    config.policy = settings.policy.parse().map_err(unreadable)?;
    config.objective = settings.objective.parse()?;
    config.hash_load_factor = settings.hash_load_factor;
    let shadows = settings.shadows.iter().map(|name| name.parse().map_err(unreadable));
    config.shadows = shadows.collect::<Result<_, _>>()?;
    config.player_size = settings.player_size;
    config.player_ttl_seconds = settings.player_ttl_seconds;
    config.spread_copies_by = settings.spread_copies_by;
    config
        .bin_types
        .iter_mut()
        .zip(settings.labels)
        .for_each(|(kind, labels)| kind.labels = labels);
    Ok(())
}
