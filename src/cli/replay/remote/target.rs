//! The daemon's pool that a replay goes to. A missing one is created; one that exists is never
//! changed, so flags that disagree with it are an error.

use std::collections::BTreeMap;

use anyhow::bail;
use tonic::Code;

use crate::cli::input::failure;
use crate::cli::replay::{Arguments, Policies, Setup, usage};
use crate::client::Client;
use crate::formats::Trace;
use crate::model::{Resources, Shape};
use crate::pool::{Objective, PoolConfig};
use crate::proto;

/// The most bins that one request may list.
const BINS_PER_REQUEST: usize = 10_000;

/// Finds or creates the pool and surveys the trace, whose number of events it returns if known.
pub(super) async fn prepare(
    client: &Client,
    arguments: &Arguments,
    trace: &mut Trace,
) -> anyhow::Result<(proto::Pool, Option<u64>)> {
    let name = arguments.pool.clone();
    let pool = match client.call(proto::GetPoolRequest { name: name.clone() }).await {
        Ok(response) => response.pool.unwrap_or_default(),
        Err(error) if error.code() != Code::NotFound => return Err(error.into()),
        Err(_) if !trace.has_bins() => {
            bail!("there is no pool {name:?}; give --capacity to create it")
        }
        Err(_) => {
            let events = trace.survey().map_err(failure)?;
            let mut setup = Setup::new(arguments, trace)?;
            setup.allow_moves(arguments, false)?;
            return Ok((create(client, name, &setup).await?, events));
        }
    };
    let config = pool.config.clone().unwrap_or_default();
    let mut shapes: Vec<_> = config.bin_types.iter().flat_map(|kind| kind.shape.clone()).collect();
    if shapes.is_empty() {
        let request = proto::ListBinsRequest { pool: name.clone(), ..Default::default() };
        let bins = client.call(request).await?.bins;
        shapes.extend(bins.into_iter().filter_map(|bin| bin.spec?.shape));
    }
    // Decimals are scaled only for a pool that was made in the scaled units.
    let is_scaled = trace.has_bins() && !has_shapes(trace, &shapes);
    let events = if is_scaled { trace.survey() } else { trace.survey_whole() }.map_err(failure)?;
    if let Some(difference) = difference(arguments, trace, &pool, &shapes) {
        let fix =
            "leave the flag out, name a new pool, or change this one with `packd pool update`";
        bail!("pool {name:?} {difference}; {fix}");
    }
    Ok((pool, events))
}

/// Whether the pool has each limit that the flags or the file give.
fn has_shapes(trace: &Trace, shapes: &[proto::Shape]) -> bool {
    let agrees = |wanted: &Shape, shape: &proto::Shape| {
        let limits = by_name(trace.resources(), &wanted.resources, u64::MAX);
        wanted.capacity == shape.capacity
            && wanted.class_slots.is_none_or(|slots| slots == shape.class_slots)
            && limits.iter().all(|(name, limit)| shape.resources.get(name) == Some(limit))
    };
    trace.bin_types().is_ok_and(|kinds| {
        kinds.iter().all(|kind| shapes.iter().any(|shape| agrees(&kind.shape, shape)))
    })
}

fn difference(
    arguments: &Arguments,
    trace: &Trace,
    pool: &proto::Pool,
    shapes: &[proto::Shape],
) -> Option<String> {
    let config = pool.config.as_ref()?;
    let settings = config.reoptimize.unwrap_or_default();
    let budget =
        settings.moves_per_arrival.filter(|_| settings.mode() == proto::ReoptimizeMode::Auto);
    let fleet = pool.stats.as_ref().filter(|_| config.bin_types.is_empty()).map(|stats| stats.bins);
    let has_slots = |slots| shapes.iter().any(|shape| shape.class_slots == slots);
    let lacks_slots = !trace.has_bins() && !arguments.shape.class_slots().is_none_or(has_slots);
    if lacks_slots || (trace.has_bins() && !has_shapes(trace, shapes)) {
        let shape = shapes.first().cloned().unwrap_or_default();
        let slots =
            if shape.class_slots == 0 { "unlimited".into() } else { shape.class_slots.to_string() };
        let scaled = match trace.units().size {
            scale if scale.places() == 0 => String::new(),
            scale => format!(" (the trace's sizes count in units of {})", scale.show(1_u64)),
        };
        Some(format!("has other bins: capacity {} and {slots} class slots{scaled}", shape.capacity))
    } else if matches!(arguments.policy, Some(Policies::One(one)) if one.name() != config.policy) {
        Some(format!("has the policy {}", config.policy.escape_debug()))
    } else if arguments.open_bins.is_some_and(|bins| bins != config.open_bins_max) {
        Some(format!("keeps up to {} bins open", config.open_bins_max))
    } else if arguments.keep_copies_warm && !config.keep_copies_warm {
        Some("does not keep copies warm".to_owned())
    } else if arguments.objective.is_some_and(|wanted| wanted != objective(config)) {
        Some(format!("has the objective {}", objective(config)))
    } else if arguments.hash_load_factor.is_some_and(|it| Some(it) != config.hash_load_factor) {
        Some("has another load factor for the policy hash".to_owned())
    } else if arguments.bins.is_some() && arguments.bins != fleet {
        Some("is not a fixed fleet of that many bins".to_owned())
    } else if arguments.move_budget.is_some() && arguments.move_budget != budget {
        Some("does not re-optimise by itself with that budget of moves".to_owned())
    } else {
        let unknown = trace.resources().iter().find(|name| !config.resources.contains(name))?;
        Some(format!("has no resource {unknown:?}"))
    }
}

pub(super) fn objective(config: &proto::PoolConfig) -> Objective {
    if config.objective() == proto::Objective::Loads { Objective::Loads } else { Objective::Bins }
}

async fn create(client: &Client, name: String, setup: &Setup) -> anyhow::Result<proto::Pool> {
    setup.config.validate().map_err(usage)?;
    let request = proto::CreatePoolRequest { name, config: Some(wire_config(&setup.config)) };
    let pool = client.call(request).await?.pool.unwrap_or_default();
    let mut bins = setup.named_bins().peekable();
    while bins.peek().is_some() {
        let page = bins.by_ref().take(BINS_PER_REQUEST).map(|bin| proto::BinSpec {
            name: bin.name,
            shape: Some(wire_shape(&setup.config.resources, &bin.shape)),
            cost: bin.cost,
            labels: bin.tags.labels,
            url: String::new(),
        });
        client
            .call(proto::PutBinsRequest { pool: pool.name.clone(), bins: page.collect() })
            .await?;
    }
    Ok(pool)
}

fn wire_config(config: &PoolConfig) -> proto::PoolConfig {
    let settings = &config.reoptimize;
    let reoptimize = settings.moves_per_arrival.map(|budget| proto::ReoptimizeConfig {
        mode: proto::ReoptimizeMode::Auto.into(),
        // A replay is over in seconds, long before the usual period.
        period_seconds: Some(0.1),
        moves_per_arrival: Some(budget),
        gain_min: Some(settings.gain_min),
        cooldown_seconds: Some(settings.cooldown_seconds),
        ..Default::default()
    });
    let bin_types = config.bin_types.iter().map(|kind| proto::BinType {
        name: kind.name.clone(),
        shape: Some(wire_shape(&config.resources, &kind.shape)),
        cost: kind.cost,
        limit: kind.limit,
        labels: kind.labels.clone().into_iter().collect(),
    });
    proto::PoolConfig {
        policy: config.policy.to_string(),
        bin_types: bin_types.collect(),
        resources: config.resources.clone(),
        open_bins_max: config.open_bins_max,
        keep_copies_warm: config.keep_copies_warm,
        objective: match config.objective {
            Objective::Bins => proto::Objective::Bins.into(),
            Objective::Loads => proto::Objective::Loads.into(),
        },
        hash_load_factor: Some(config.hash_load_factor),
        reoptimize,
        ..Default::default()
    }
}

fn wire_shape(names: &[String], shape: &Shape) -> proto::Shape {
    proto::Shape {
        capacity: shape.capacity,
        class_slots: shape.class_slots.unwrap_or(0),
        resources: by_name(names, &shape.resources, u64::MAX),
    }
}

/// The amounts that differ from `unset`, by the names of their resources.
pub(super) fn by_name(names: &[String], amounts: &Resources, unset: u64) -> BTreeMap<String, u64> {
    let named = names.iter().zip(amounts.amounts()).filter(|&(_, &amount)| amount != unset);
    named.map(|(name, &amount)| (name.clone(), amount)).collect()
}
