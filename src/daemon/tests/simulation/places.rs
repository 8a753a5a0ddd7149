//! Nothing is refused or lost while a place exists, as judged by a plain scan of the listings.
//!
//! The scan sees no plan: a bin that a plan is emptying counts, and so does reserved room.

use std::collections::BTreeSet;

use crate::model::{Demand, Labels, Shape};
use crate::online::Policy;
use crate::pool::{
    BinInfo, BinState, CopyInfo, Hold, Item, ItemFilter, ItemInfo, Name, Pool, PoolError,
};

/// Whether a new item has a place. Policies that keep bins for certain items are not held to this.
pub(super) fn exists(pool: &Pool, item: &Item) -> bool {
    let policy = pool.config().policy;
    !policy.is_bounded_space()
        && policy != Policy::Classify
        && classes_of(item).any(|class| has_place(pool, item, class))
}

fn classes_of(item: &Item) -> impl Iterator<Item = &str> {
    std::iter::once(item.class()).chain(item.alternatives().iter().map(Name::as_str))
}

/// Fails bins. Room only shrinks meanwhile, so a place that is left was there for the lost item.
pub(super) fn fail(bins: &[String], pool: &mut Pool) -> Result<(), PoolError> {
    let before = items(pool);
    let lost = pool.fail_bins(bins)?.lost;
    for info in before.iter().filter(|info| lost.iter().any(|id| id == info.item.id())) {
        assert!(
            !has_place(pool, &info.item, &info.class),
            "{info:?} was lost while a place existed"
        );
    }
    Ok(())
}

fn items(pool: &Pool) -> Vec<ItemInfo> {
    pool.read().items(0, &ItemFilter::default()).map(|(_, info)| info).collect()
}

fn has_place(pool: &Pool, item: &Item, class: &str) -> bool {
    let (items, bins) =
        (items(pool), Vec::from_iter(pool.read().bins(0, true).map(|(_, bin)| bin)));
    let entry =
        |class: &str| pool.class_info(class).and_then(|class| class.entry).unwrap_or_default();
    let own = entry(class);
    let fits = |shape: &Shape, labels: &Labels, others: &[&Item], mut classes: BTreeSet<&str>| {
        classes.remove(class);
        classes.remove("");
        let slots = classes.len() as u64 + u64::from(!class.is_empty());
        let of_items = others
            .iter()
            .chain([&item])
            .map(|item| Demand { size: item.size(), resources: *item.resources() });
        let demands: Vec<_> = of_items
            .chain(classes.iter().map(|class| entry(class).demand))
            .chain([own.demand])
            .collect();
        let sum = |part: &dyn Fn(&Demand) -> u64| demands.iter().map(part).sum::<u64>();
        item.rules().require.iter().chain(&own.rules.require).all(|rule| rule.is_met_by(labels))
            && slots <= shape.slots().into()
            && sum(&|demand| demand.size) <= shape.capacity
            && sum(&|demand| demand.resources[0]) <= shape.resources[0]
    };
    // An idle copy gives way under a cap. Reserved room counts here, since a plan need not yield it.
    let keeps = |bin: &BinInfo| {
        let is_kept = |copy: &CopyInfo| copy.items > 0 || copy.hold != Hold::None;
        bin.copies.iter().any(|copy| copy.class == class && is_kept(copy))
    };
    let may_spread =
        !(1..=bins.iter().filter(|bin| keeps(bin)).count() as u32).contains(&own.copies_max);
    let open = bins.iter().filter(|bin| bin.state == BinState::Active);
    let in_a_bin = open.filter(|bin| may_spread || keeps(bin)).any(|bin| {
        let here = || items.iter().filter(|info| info.bin == bin.name);
        let held = bin.copies.iter().filter(|copy| copy.hold != Hold::None).map(|copy| &copy.class);
        let classes = here().map(|info| &info.class).chain(held).map(Name::as_str).collect();
        fits(&bin.shape, &bin.tags.labels, &Vec::from_iter(here().map(|info| &info.item)), classes)
    });
    let in_a_new_bin = pool.config().bin_types.iter().any(|kind| {
        let opened = bins.iter().filter(|bin| bin.bin_type.as_deref() == Some(kind.name.as_str()));
        kind.limit.is_none_or(|limit| (opened.count() as u64) < limit)
            && fits(&kind.shape, &kind.labels, &[], BTreeSet::new())
    });
    in_a_bin || may_spread && in_a_new_bin
}
