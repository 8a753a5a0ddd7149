//! Bins, classes and copies.

use super::{named, or_empty};
use crate::model::{Demand, Resources, Shape};
use crate::pool::{
    BinInfo, BinState, BinTags, CatalogueEntry, ClassInfo, CopyInfo, Hold, LabelRules, NamedBin,
    PoolConfig, PoolError,
};
use crate::proto;

pub(crate) fn read_shape(
    config: &PoolConfig,
    wire: Option<proto::Shape>,
) -> Result<Shape, PoolError> {
    let wire = wire.unwrap_or_default();
    let resources = config.resources_by_name(&wire.resources, Resources::UNLIMITED)?;
    let class_slots = Some(wire.class_slots).filter(|&slots| slots != 0);
    Ok(Shape::new(wire.capacity, class_slots).with_resources(resources))
}

pub(crate) fn read_bin(config: &PoolConfig, wire: proto::BinSpec) -> Result<NamedBin, PoolError> {
    let tags = BinTags { url: Some(wire.url).filter(|url| !url.is_empty()), labels: wire.labels };
    let shape = read_shape(config, wire.shape)?;
    Ok(NamedBin { name: wire.name, shape, cost: wire.cost.max(1), tags })
}

pub(crate) fn read_entry(
    config: &PoolConfig,
    wire: &proto::ClassSpec,
) -> Result<CatalogueEntry, PoolError> {
    let resources = config.resources_by_name(&wire.resources, Resources::ZERO)?;
    Ok(CatalogueEntry {
        demand: Demand { size: wire.size, resources },
        copies_min: wire.copies_min,
        copies_max: wire.copies_max,
        rules: LabelRules::from_messages(&wire.require, &wire.prefer),
    })
}

pub(super) fn shape(config: &PoolConfig, shape: &Shape) -> proto::Shape {
    proto::Shape {
        capacity: shape.capacity,
        class_slots: shape.class_slots.unwrap_or(0),
        resources: named(config, &shape.resources, u64::MAX),
    }
}

pub(super) fn bin_spec(
    config: &PoolConfig,
    name: &str,
    limits: &Shape,
    cost: u64,
    tags: &BinTags,
) -> proto::BinSpec {
    let (url, labels) = (tags.url.clone().unwrap_or_default(), tags.labels.clone());
    proto::BinSpec { name: name.to_owned(), shape: Some(shape(config, limits)), cost, url, labels }
}

pub(super) fn class_spec(
    config: &PoolConfig,
    name: &str,
    entry: &CatalogueEntry,
) -> proto::ClassSpec {
    proto::ClassSpec {
        class_id: name.to_owned(),
        size: entry.demand.size,
        resources: named(config, &entry.demand.resources, 0),
        copies_min: entry.copies_min,
        copies_max: entry.copies_max,
        require: proto::LabelRule::all(&entry.rules.require),
        prefer: proto::LabelRule::all(&entry.rules.prefer),
    }
}

pub(super) fn state(state: BinState) -> i32 {
    i32::from(match state {
        BinState::Active => proto::BinState::Active,
        BinState::Cordoned => proto::BinState::Cordoned,
        BinState::Failed => proto::BinState::Failed,
    })
}

pub(super) fn hold(hold: Hold) -> i32 {
    i32::from(match hold {
        Hold::None => proto::Hold::None,
        Hold::Pinned => proto::Hold::Pinned,
        Hold::Required => proto::Hold::Required,
    })
}

fn copy(info: &CopyInfo) -> proto::Copy {
    proto::Copy {
        bin: String::from(&info.bin),
        class_id: String::from(&info.class),
        items: info.items.into(),
        load: info.load,
        hold: hold(info.hold),
    }
}

pub(crate) fn bin(config: &PoolConfig, info: &BinInfo) -> proto::Bin {
    proto::Bin {
        spec: Some(bin_spec(config, &info.name, &info.shape, info.cost, &info.tags)),
        bin_type: or_empty(info.bin_type.as_ref()),
        state: state(info.state),
        closed: info.closed,
        emptying: info.emptying,
        draining: info.draining,
        items: info.items.into(),
        load: info.load,
        class_slots_used: info.slots_used,
        resources_used: named(config, &info.resources_used, 0),
        idle_copies: info.idle_copies,
        idle_load: info.idle.size,
        idle_resources: named(config, &info.idle.resources, 0),
        copies: info.copies.iter().map(copy).collect(),
    }
}

pub(crate) fn class(config: &PoolConfig, info: &ClassInfo) -> proto::Class {
    proto::Class {
        spec: Some(class_spec(config, &info.name, &info.entry.clone().unwrap_or_default())),
        catalogued: info.entry.is_some(),
        copies_missing: info.copies_missing,
        unspread: info.unspread,
        copies: info.copies.iter().map(copy).collect(),
    }
}
