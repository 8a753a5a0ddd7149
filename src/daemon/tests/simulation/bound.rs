//! Checks a pool's statistics against the mirror, and its bound against brute force.

use std::collections::BTreeMap;

use crate::daemon::tests::mirror::Mirror;
use crate::model::{BinType, Demand, Instance, ItemGroup, Resources, Shape};
use crate::offline::testing::optimum;
use crate::proto::{self, BinState};

const BRUTE_FORCE_ITEMS_MAX: usize = 6;

pub(super) fn check(mirror: &Mirror, stats: &proto::PoolStats) {
    let in_use: Vec<_> = mirror
        .bins
        .values()
        .filter(|bin| mirror.occupants(&bin.spec.name).next().is_some())
        .collect();
    assert_eq!(stats.bins_in_use, in_use.len() as u64);
    assert_eq!(stats.cost, in_use.iter().map(|bin| bin.spec.cost).sum::<u64>());
    assert_eq!(
        stats.load,
        mirror.items.values().filter_map(|item| Some(item.spec.as_ref()?.size)).sum::<u64>()
    );
    assert!(stats.lower_bound_bins <= stats.bins_in_use && stats.lower_bound_cost <= stats.cost);
    if (1..=BRUTE_FORCE_ITEMS_MAX).contains(&mirror.items.len()) {
        assert!(u128::from(stats.lower_bound_cost) <= optimum(&instance(mirror, true)).unwrap());
        assert!(u128::from(stats.lower_bound_bins) <= optimum(&instance(mirror, false)).unwrap());
    }
}

/// An item with alternatives counts as having no class, which can only lower the optimum.
fn instance(mirror: &Mirror, with_costs: bool) -> Instance {
    let amounts = |named: &BTreeMap<String, u64>, mut rest: Resources| {
        for (index, name) in mirror.config.resources.iter().enumerate() {
            rest[index] = named.get(name).copied().unwrap_or(rest[index]);
        }
        rest
    };
    let mut builder = Instance::builder();
    builder.resources(mirror.config.resources.clone());
    let types =
        mirror.config.bin_types.iter().map(|kind| (&kind.name, &kind.shape, kind.cost, kind.limit));
    let named =
        mirror.bins.values().filter(|bin| bin.bin_type.is_empty() && bin.state != BinState::Failed);
    let named = named.map(|bin| (&bin.spec.name, &bin.spec.shape, bin.spec.cost, Some(1)));
    for (name, shape, cost, limit) in types.chain(named) {
        let proto::Shape { capacity, class_slots, resources } = shape.as_ref().unwrap();
        let shape = Shape::new(*capacity, Some(*class_slots).filter(|&slots| slots != 0))
            .with_resources(amounts(resources, Resources::UNLIMITED));
        builder.bin_type(
            BinType::new(name, shape)
                .with_cost(if with_costs { cost } else { 1 })
                .with_limit(limit),
        );
    }
    for item in mirror.items.values().filter_map(|item| item.spec.as_ref()) {
        let entry = mirror.catalogue.get(&item.class_id).cloned().unwrap_or_default();
        let shared =
            Demand { size: entry.size, resources: amounts(&entry.resources, Resources::ZERO) };
        let has_class = !item.class_id.is_empty() && item.alternative_class_ids.is_empty();
        let class = has_class.then(|| builder.class_with_demand(&item.class_id, shared));
        let own = Demand { size: item.size, resources: amounts(&item.resources, Resources::ZERO) };
        builder.items(ItemGroup::new(class, own, 1));
    }
    builder.build().unwrap()
}
