//! A pool's settings and statistics.

use super::{fleet, narrow};
use crate::daemon::runtime::shadows::{ShadowReport, Tally};
use crate::model::BinType;
use crate::online::Policy;
use crate::pool::{Mode, Objective, PoolConfig, PoolError, ReoptimizeConfig, Stats};
use crate::proto;

const MODES: [(Mode, proto::ReoptimizeMode); 4] = [
    (Mode::Off, proto::ReoptimizeMode::Off),
    (Mode::Advise, proto::ReoptimizeMode::Advise),
    (Mode::Confirm, proto::ReoptimizeMode::Confirm),
    (Mode::Auto, proto::ReoptimizeMode::Auto),
];

/// `resources` are the names that the pool has already. They keep their places.
pub(crate) fn read(
    wire: proto::PoolConfig,
    resources: Vec<String>,
) -> Result<PoolConfig, PoolError> {
    let defaults = PoolConfig::default();
    let policy = match wire.policy.as_str() {
        "" => defaults.policy,
        name => read_policy(name)?,
    };
    let objective = match proto::Objective::try_from(wire.objective) {
        Ok(proto::Objective::Unspecified | proto::Objective::Bins) => Objective::Bins,
        Ok(proto::Objective::Loads) => Objective::Loads,
        Err(_) => return Err(PoolError::Invalid(format!("unknown objective {}", wire.objective))),
    };
    let mut config = PoolConfig {
        policy,
        resources,
        bin_types: Vec::new(),
        open_bins_max: Some(wire.open_bins_max)
            .filter(|&most| most != 0)
            .unwrap_or(defaults.open_bins_max),
        keep_copies_warm: wire.keep_copies_warm,
        items_max: Some(wire.items_max).filter(|&most| most != 0).unwrap_or(defaults.items_max),
        reoptimize: read_reoptimize(wire.reoptimize.unwrap_or_default())?,
        objective,
        hash_load_factor: wire.hash_load_factor.unwrap_or(defaults.hash_load_factor),
        shadows: wire.shadows.iter().map(|name| read_policy(name)).collect::<Result<_, _>>()?,
        player_size: Some(wire.player_size).filter(|&size| size != 0),
        player_ttl_seconds: Some(wire.player_ttl_seconds)
            .filter(|&seconds| seconds != 0)
            .unwrap_or(defaults.player_ttl_seconds),
        spread_copies_by: Some(wire.spread_copies_by).filter(|key| !key.is_empty()),
    };
    let limited = wire.bin_types.iter().filter_map(|kind| kind.shape.as_ref());
    config.add_resources(
        wire.resources.iter().chain(limited.flat_map(|shape| shape.resources.keys())),
    )?;
    for kind in wire.bin_types {
        let name = if kind.name.is_empty() { PoolConfig::DEFAULT_BIN_TYPE } else { &kind.name };
        let shape = fleet::read_shape(&config, kind.shape)?;
        let bin_type = BinType::new(name, shape).with_cost(kind.cost.max(1)).with_limit(kind.limit);
        config.bin_types.push(bin_type.with_labels(kind.labels));
    }
    Ok(config)
}

fn read_policy(name: &str) -> Result<Policy, PoolError> {
    let policy = name[..name.floor_char_boundary(64)].parse::<Policy>();
    policy.map_err(|error| PoolError::Invalid(error.to_string()))
}

fn read_reoptimize(wire: proto::ReoptimizeConfig) -> Result<ReoptimizeConfig, PoolError> {
    let defaults = ReoptimizeConfig::default();
    let mode = match MODES.iter().find(|&&(_, known)| i32::from(known) == wire.mode) {
        Some(&(mode, _)) => mode,
        None if wire.mode == 0 => defaults.mode,
        None => {
            return Err(PoolError::Invalid(format!("unknown re-optimisation mode {}", wire.mode)));
        }
    };
    Ok(ReoptimizeConfig {
        mode,
        period_seconds: wire.period_seconds.unwrap_or(defaults.period_seconds),
        cpu_seconds: wire.cpu_seconds.unwrap_or(defaults.cpu_seconds),
        moves_per_period: wire.moves_per_period.unwrap_or(defaults.moves_per_period),
        moves_per_arrival: wire.moves_per_arrival,
        moves_in_flight_per_bin: wire
            .moves_in_flight_per_bin
            .unwrap_or(defaults.moves_in_flight_per_bin),
        gain_min: wire.gain_min.unwrap_or(defaults.gain_min),
        cooldown_seconds: wire.cooldown_seconds.unwrap_or(defaults.cooldown_seconds),
        move_timeout_seconds: wire.move_timeout_seconds.unwrap_or(defaults.move_timeout_seconds),
    })
}

pub(crate) fn write(config: &PoolConfig) -> proto::PoolConfig {
    let bin_types = config.bin_types.iter().map(|kind| proto::BinType {
        name: kind.name.clone(),
        shape: Some(fleet::shape(config, &kind.shape)),
        cost: kind.cost,
        limit: kind.limit,
        labels: kind.labels.clone(),
    });
    let own = &config.reoptimize;
    proto::PoolConfig {
        policy: config.policy.to_string(),
        bin_types: bin_types.collect(),
        resources: config.resources.clone(),
        open_bins_max: config.open_bins_max,
        keep_copies_warm: config.keep_copies_warm,
        items_max: config.items_max,
        objective: i32::from(match config.objective {
            Objective::Bins => proto::Objective::Bins,
            Objective::Loads => proto::Objective::Loads,
        }),
        hash_load_factor: Some(config.hash_load_factor),
        shadows: config.shadows.iter().map(Policy::to_string).collect(),
        player_size: config.player_size.unwrap_or(0),
        player_ttl_seconds: config.player_ttl_seconds,
        spread_copies_by: config.spread_copies_by.clone().unwrap_or_default(),
        reoptimize: Some(proto::ReoptimizeConfig {
            mode: MODES
                .iter()
                .find(|(mode, _)| *mode == own.mode)
                .map_or(0, |&(_, wire)| wire.into()),
            period_seconds: Some(own.period_seconds),
            cpu_seconds: Some(own.cpu_seconds),
            moves_per_period: Some(own.moves_per_period),
            moves_per_arrival: own.moves_per_arrival,
            moves_in_flight_per_bin: Some(own.moves_in_flight_per_bin),
            gain_min: Some(own.gain_min),
            cooldown_seconds: Some(own.cooldown_seconds),
            move_timeout_seconds: Some(own.move_timeout_seconds),
        }),
    }
}

pub(crate) fn stats(stats: &Stats) -> proto::PoolStats {
    proto::PoolStats {
        revision: stats.revision,
        items: stats.items,
        load: narrow(stats.load),
        bins_in_use: stats.bins_in_use,
        lower_bound_bins: stats.lower_bound_bins,
        competitive_ratio: stats.competitive_ratio(),
        cheap_bound_bins: stats.cheap_bound_bins,
        cost: narrow(stats.cost),
        lower_bound_cost: narrow(stats.lower_bound_cost),
        bins: stats.bins,
        capacity_in_use: narrow(stats.capacity_in_use),
        class_slots_used: stats.class_slots_used,
        class_slots_in_use: stats.class_slots_in_use,
        classes: stats.classes,
        moves_in_flight: stats.moves_in_flight,
        best_known: stats.best_known.map(|best| proto::BestKnown {
            revision: best.revision,
            bins: best.bins,
            cost: narrow(best.cost),
            ratio_floor: best.ratio_floor,
        }),
        placements: stats.counters.placements,
        releases: stats.counters.releases,
        refusals: stats.counters.refusals_total(),
        class_loads: stats.counters.class_loads,
        moves: stats.counters.moves,
        class_hits: stats.counters.class_hits,
        class_misses: stats.counters.class_misses,
        forecast_bins: stats.forecast_bins,
        short_classes: stats.short_classes,
        unspread_classes: stats.unspread_classes,
        stranded_items: stats.stranded_items,
        draining_bins: stats.draining_bins,
    }
}

pub(crate) fn shadow(report: &ShadowReport) -> proto::Shadow {
    let tally = |Tally { bins_in_use, class_loads, refusals }| {
        Some(proto::ShadowTally { bins_in_use, class_loads, refusals })
    };
    proto::Shadow {
        policy: report.policy.to_string(),
        tally: tally(report.own),
        pool_tally: tally(report.real),
        following: report.is_following,
        restarts: report.restarts,
    }
}
