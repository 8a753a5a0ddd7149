//! Saying why no bin takes an item.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::eligibility::{Claim, Obstacle, obstacle};
use crate::online::{Limit, Need};
use crate::pool::state::State;
use crate::pool::types::{Name, Refusal, RefusalReason};

/// How many bins a refusal looks at to name the limit that bound, so that it stays cheap.
const SAMPLE: usize = 256;

/// How many of the first `bins_max` bins each obstacle rules out; `None` counts those with room.
pub fn census(state: &State, need: Need, bins_max: usize) -> BTreeMap<Option<Obstacle>, u64> {
    let mut counts = BTreeMap::new();
    for (bin, _) in state.bins().iter().take(bins_max) {
        *counts.entry(obstacle(state, bin, need, Claim::Arrival)).or_default() += 1;
    }
    counts
}

/// The refusal of an item that no bin was found for.
#[cold]
pub fn for_room(state: &State, need: Need) -> Refusal {
    too_large(state, need).unwrap_or_else(|| no_room(state, need))
}

fn too_large(state: &State, need: Need) -> Option<Refusal> {
    let (item, class) = (need.demand(), state.packing().class_demand(need.class));
    let supply = state.totals().supply();
    if supply.kinds.is_empty() || supply.kinds.iter().any(|kind| kind.shape.holds(&item, class)) {
        return None;
    }
    let largest = &supply.largest;
    let resources = (0..state.config().resources.len()).map(|at| {
        (Limit::Resource(at), item.resources[at], class.resources[at], largest.resources[at])
    });
    let passed = std::iter::once((Limit::Capacity, item.size, class.size, largest.capacity))
        .chain(resources)
        .find(|&(_, own, shared, most)| u128::from(own) + u128::from(shared) > most.into());
    let Some((limit, own, shared, most)) = passed else {
        let message = "no shape of bin meets all of the item's demands at once";
        return Some(Refusal::new(RefusalReason::TooLarge, message));
    };
    let name = Obstacle::Limit(limit).name(state.config());
    let what = if limit == Limit::Capacity { "size" } else { name };
    let with_class =
        if shared == 0 { String::new() } else { format!(" plus its class's {shared}") };
    let message = format!("{what} {own}{with_class} is over the largest bin's {name} of {most}");
    Some(Refusal { reason: RefusalReason::TooLarge, message, limit: Some(name.into()) })
}

fn no_room(state: &State, need: Need) -> Refusal {
    let (bins, config) = (state.bins().len(), state.config());
    if bins == 0 {
        let message = "the pool has no bins and can open none: add bins or a bin type";
        return Refusal::new(RefusalReason::NoRoom, message);
    }
    let mut counts: Vec<_> = census(state, need, SAMPLE).into_iter().collect();
    counts.sort_by_key(|&(_, count)| Reverse(count));
    let limit = counts.iter().find_map(|&(obstacle, _)| match obstacle {
        Some(limit @ Obstacle::Limit(_)) => Some(Name::from(limit.name(config))),
        _ => None,
    });
    let parts = counts.iter().map(|&(obstacle, count)| match obstacle {
        Some(limit @ Obstacle::Limit(_)) => format!("{count} short of {}", limit.name(config)),
        Some(other) => format!("{count} {}", other.name(config)),
        None => format!("{count} kept by the policy for other sizes"),
    });
    let sample = if bins > SAMPLE { format!("the first {SAMPLE} of ") } else { String::new() };
    let message = format!(
        "no bin takes size {} and none can be opened; of {sample}{bins} bins: {}",
        need.size,
        parts.collect::<Vec<_>>().join(", ")
    );
    Refusal { reason: RefusalReason::NoRoom, message, limit }
}
