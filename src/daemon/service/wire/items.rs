//! Items and the answers about them.

use super::{named, or_empty, strings};
use crate::model::Resources;
use crate::pool::{
    Departure, Item, ItemInfo, LabelRules, Placement, PoolConfig, Refusal, RefusalReason, Resized,
};
use crate::proto;

/// Only the names of resources are checked here; the pool checks the rest.
pub(crate) fn read(config: &PoolConfig, spec: &proto::ItemSpec) -> Result<Item, Refusal> {
    let resources = config.resources_by_name(&spec.resources, Resources::ZERO);
    let invalid = |error| Refusal::new(RefusalReason::Invalid, format!("{error}"));
    Ok(read_plain(spec).with_resources(resources.map_err(invalid)?))
}

/// The item without its resources.
#[inline]
pub(crate) fn read_plain(spec: &proto::ItemSpec) -> Item {
    let item = Item::new(spec.id.as_str(), spec.class_id.as_str(), spec.size);
    let lists = spec.alternative_class_ids.len() + spec.require.len() + spec.prefer.len();
    if (spec.value, spec.ttl_seconds, spec.expected_seconds, spec.pinned, lists)
        == (0, 0, 0, false, 0)
    {
        return item;
    }
    item.with_value(spec.value)
        .with_ttl_seconds(spec.ttl_seconds)
        .with_pinned(spec.pinned)
        .with_expected_seconds(spec.expected_seconds)
        .with_rules(LabelRules::from_messages(&spec.require, &spec.prefer))
        .with_alternatives(spec.alternative_class_ids.iter().map(String::as_str))
}

pub(crate) fn spec(config: &PoolConfig, item: &Item) -> proto::ItemSpec {
    let extras = item.extras();
    proto::ItemSpec {
        id: item.id().to_owned(),
        class_id: item.class().to_owned(),
        size: item.size(),
        resources: extras
            .resources
            .as_ref()
            .map(|amounts| named(config, amounts, 0))
            .unwrap_or_default(),
        alternative_class_ids: strings(extras.classes.get(1..).unwrap_or_default()),
        value: extras.value,
        ttl_seconds: extras.ttl_seconds,
        pinned: extras.pinned,
        expected_seconds: extras.expected_seconds,
        require: proto::LabelRule::all(&extras.rules().require),
        prefer: proto::LabelRule::all(&extras.rules().prefer),
    }
}

pub(crate) fn item(config: &PoolConfig, info: &ItemInfo) -> proto::Item {
    proto::Item {
        spec: Some(spec(config, &info.item)),
        bin: String::from(&info.bin),
        class_id: String::from(&info.class),
        moving_to: or_empty(info.moving_to.as_ref()),
    }
}

pub(crate) fn placed(placement: &Placement) -> proto::Placed {
    proto::Placed {
        bin: String::from(&placement.bin),
        opened_bin: placement.opened_bin,
        bin_type: or_empty(placement.bin_type.as_ref()),
        load_class: placement.load_class,
        replayed: placement.replayed,
        class_id: or_empty(placement.class.as_ref()),
        drop_class_ids: strings(&placement.drop_classes),
    }
}

pub(crate) fn released(departure: Option<&Departure>) -> proto::Released {
    departure.map_or_else(proto::Released::default, |departure| proto::Released {
        existed: true,
        bin: String::from(&departure.bin),
        unload_class: departure.unload_class,
        retired_bin: departure.retired_bin,
    })
}

pub(crate) fn resized(resized: &Resized) -> proto::Resized {
    let source = resized.source.as_ref().map(|source| released(Some(source)));
    proto::Resized { placed: Some(placed(&resized.placement)), source }
}

pub(crate) fn refused(refusal: Refusal) -> proto::Refused {
    let reason = match refusal.reason {
        RefusalReason::Invalid => proto::RefusalReason::Invalid,
        RefusalReason::TooLarge => proto::RefusalReason::TooLarge,
        RefusalReason::Conflict => proto::RefusalReason::Conflict,
        RefusalReason::NoRoom => proto::RefusalReason::NoRoom,
        RefusalReason::PoolFull => proto::RefusalReason::PoolFull,
        RefusalReason::NotFound => proto::RefusalReason::NotFound,
        RefusalReason::Moving => proto::RefusalReason::Moving,
    };
    proto::Refused {
        reason: reason.into(),
        limit: or_empty(refusal.limit.as_ref()),
        message: refusal.message,
    }
}
