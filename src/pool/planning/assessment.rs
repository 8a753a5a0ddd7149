//! Solving a pool's items afresh, for a lower bound and the best packing.

use foldhash::HashMap;

use super::proof::{Certificate, Priced};
use crate::model::{BinType, Demand, Instance, ItemGroup};
use crate::offline::{self, Options, Stop};
use crate::online::{BinKey, ClassKey};
use crate::pool::state::Reader;
use crate::pool::types::BestKnown;
use crate::pool::types::stats::ratio;
use crate::sorting::Arrange;

/// What the solver found out about a pool, for [`Pool::offer_assessment`](crate::pool::Pool::offer_assessment).
pub struct Assessment {
    pub(super) certificate: Certificate,
    pub(super) best_known: BestKnown,
}

pub(super) fn assess(pool: Reader, supply: &[BinType], stop: &Stop) -> Option<Assessment> {
    let (instance, serials) = instance(pool, supply)?;
    let mut outcome = offline::solve(&instance, &Options::default(), stop, |_| {}).ok()?;
    if outcome.certificate.is_none() {
        // A bound without prices lapses as soon as an item leaves.
        outcome.certificate = offline::lower_bound(&instance, stop).ok()?.certificate;
    }
    let price = |group: usize| {
        outcome.certificate.as_ref().map_or(0, |found| u128::from(found.prices[group]))
    };
    let mut total = 0_u128;
    let prices = instance.groups().iter().enumerate().map(|(index, group)| {
        total += price(index) * u128::from(group.count);
        let Demand { size, resources } = group.demand;
        let resources = (!resources.is_zero()).then(|| Box::new(resources));
        let serial = group.class.map_or(0, |class| serials[class]);
        ((serial, size, resources), Priced { price: price(index), surplus: 0 })
    });
    let prices = prices.collect();
    let (scale, offset) =
        outcome.certificate.as_ref().map_or((1, 0), |found| (found.scale, found.offset));
    let certificate = Certificate {
        prices,
        total,
        offset,
        scale: scale.max(1).into(),
        whole_bound: outcome.bound,
        missing: 0,
    };

    let packing = pool.packing();
    let in_use = pool.bins.iter().filter(|&(key, _)| packing.bin(BinKey(key)).items > 0);
    let present =
        in_use.fold((0, 0), |(cost, bins), (_, bin)| (cost + u128::from(bin.cost), bins + 1));
    // The solver saw no rules, and items with alternatives as having no class. Its bound holds all
    // the more, but its packing may be too good.
    let mut entries = pool.classes.iter().filter_map(|(_, class)| class.entry.as_deref());
    let relaxed = entries.any(|entry| entry.copies_max != 0 || !entry.rules.require.is_empty())
        || pool
            .items
            .iter()
            .map(|(_, item)| item.extras())
            .any(|extras| !(extras.classes.is_empty() && extras.rules().require.is_empty()));
    let (cost, bins) =
        if relaxed { present } else { present.min((outcome.cost, outcome.solution.bins())) };
    let best = BestKnown {
        revision: pool.revision(),
        bins: bins as u64,
        cost,
        ratio_floor: ratio(present.0, cost),
    };
    Some(Assessment { certificate, best_known: best })
}

/// The items as an instance, and the serial of each of its classes.
fn instance(pool: Reader, supply: &[BinType]) -> Option<(Instance, Vec<u64>)> {
    let packing = pool.packing();
    let mut counts = HashMap::default();
    for (_, item) in pool.items.iter() {
        let class = item.bound_class(packing.copy(item.copy).class);
        *counts.entry((class, item.size, item.extras().resources.as_deref())).or_insert(0) += 1;
    }
    let mut counts: Vec<_> = counts.into_iter().collect();
    counts.arrange();

    let mut builder = Instance::builder();
    builder.resources(pool.config().resources.clone());
    for kind in supply {
        builder.bin_type(kind.clone());
    }
    let mut serials = Vec::new();
    for &((key, size, resources), count) in &counts {
        let record = &pool.classes[key.0];
        let class = (key != ClassKey::NONE)
            .then(|| builder.class_with_demand(&record.name, *packing.class_demand(key)));
        serials.extend((class == Some(serials.len())).then_some(record.serial));
        let demand = Demand { size, resources: resources.copied().unwrap_or_default() };
        builder.items(ItemGroup::new(class, demand, count));
    }
    Some((builder.build().ok().filter(|_| !counts.is_empty())?, serials))
}
