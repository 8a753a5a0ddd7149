//! Saying why no bin takes an item.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::eligibility::{
    Claim, Obstacle, is_at_limit, limit_of_shape, obstacle, obstacle_of_type,
};
use crate::model::BinType;
use crate::online::{Limit, Need};
use crate::pool::state::State;
use crate::pool::types::{Name, Refusal, RefusalReason};

/// How many bins a refusal looks at to name the limit that bound, so that it stays cheap. It looks
/// as far as `SAMPLE_MAX` for those that the item's rules let it into.
const SAMPLE: usize = 256;
const SAMPLE_MAX: usize = 8192;
/// How many bin types a refusal names.
const TYPES_MAX: usize = 4;

/// How many bins each obstacle rules out; `None` counts those with room.
type Census = BTreeMap<Option<Obstacle>, u64>;

/// The census of all bins.
pub fn census(state: &State, need: Need) -> Census {
    tally(state.bins().iter().map(|(bin, _)| obstacle(state, bin, need, Claim::Arrival)))
}

fn tally(found: impl Iterator<Item = Option<Obstacle>>) -> Census {
    let mut counts = Census::new();
    found.for_each(|obstacle| *counts.entry(obstacle).or_default() += 1);
    counts
}

fn sample(state: &State, need: Need) -> Census {
    let bins = || state.bins().iter().map(|(bin, _)| bin);
    let admitted = bins().take(SAMPLE_MAX).filter(|&bin| state.packing().admits(bin, need));
    let others = bins().take(SAMPLE).filter(|&bin| !state.packing().admits(bin, need));
    let admitted = admitted.take(SAMPLE);
    tally(admitted.chain(others).map(|bin| obstacle(state, bin, need, Claim::Arrival)))
}

/// The refusal of an item that no bin was found for.
#[cold]
pub fn for_room(state: &State, need: Need) -> Refusal {
    let mut refusal = too_large(state, need).unwrap_or_else(|| no_room(state, need));
    for kind in state
        .config()
        .bin_types
        .iter()
        .filter(|kind| is_worth_naming(state, kind, need))
        .take(TYPES_MAX)
    {
        let (why, limit) = of_type(state, kind, need);
        refusal.message = format!("{}; {why}", refusal.message);
        refusal.limit.get_or_insert(limit);
    }
    refusal
}

/// A type that is too small needs no mention.
fn is_worth_naming(state: &State, kind: &BinType, need: Need) -> bool {
    match obstacle_of_type(state, kind, need) {
        None => is_at_limit(state, kind),
        Some(obstacle) => matches!(obstacle, Obstacle::Rule(_)),
    }
}

/// Why no bin of a type can be opened for the item, and the name of that limit.
pub fn of_type(state: &State, kind: &BinType, need: Need) -> (String, Name) {
    let (why, limit) = match obstacle_of_type(state, kind, need) {
        Some(obstacle) => (phrase(state, obstacle, need), obstacle.name(state.config(), need)),
        None => (
            format!("at its limit of {}", kind.limit.unwrap_or(0)),
            format!("bin type {}", kind.name),
        ),
    };
    (format!("bin type {:?} is {why}", kind.name), limit.into())
}

/// What a bin with this obstacle is.
pub fn phrase(state: &State, obstacle: Obstacle, need: Need) -> String {
    let name = obstacle.name(state.config(), need);
    match obstacle {
        Obstacle::Limit(_) => format!("short of {name}"),
        Obstacle::Rule(_) | Obstacle::CopiesMax => format!("ruled out by {name}"),
        _ => name,
    }
}

/// The counts in words, and the limit that bound: a cap that keeps the item out of bins with room,
/// else the commonest limit of the bins that its labels allow, else the commonest rule.
fn describe(state: &State, need: Need, census: Census) -> (String, Option<Name>) {
    let mut counts = Vec::from_iter(census);
    counts.sort_by_key(|&(_, count)| Reverse(count));
    let limits = counts.iter().filter_map(|&(obstacle, _)| match obstacle? {
        cap @ Obstacle::CopiesMax => Some((0, cap)),
        limit @ Obstacle::Limit(_) => Some((1, limit)),
        rule @ Obstacle::Rule(_) => Some((2, rule)),
        _ => None,
    });
    let limit = limits
        .min_by_key(|&(rank, _)| rank)
        .map(|(_, limit)| limit.name(state.config(), need).into());
    let parts = counts.iter().map(|&(obstacle, count)| match obstacle {
        Some(obstacle) => format!("{count} {}", phrase(state, obstacle, need)),
        None => format!("{count} kept by the policy for other sizes"),
    });
    (parts.collect::<Vec<_>>().join(", "), limit)
}

fn too_large(state: &State, need: Need) -> Option<Refusal> {
    let (item, class) = (need.demand(), state.packing().class_demand(need.class));
    let supply = state.totals().supply();
    if supply.kinds.is_empty() || supply.kinds.iter().any(|kind| kind.shape.holds(&item, class)) {
        return None;
    }
    let largest = &supply.largest;
    let (limit, own, shared, most) = match limit_of_shape(largest, &item, class) {
        Some(limit @ Limit::Resource(at)) => {
            (limit, item.resources[at], class.resources[at], largest.resources[at])
        }
        Some(limit) => (limit, item.size, class.size, largest.capacity),
        None => {
            let limits = supply.kinds.iter().map(|kind| limit_of_shape(&kind.shape, &item, class));
            let (parts, limit) =
                describe(state, need, tally(limits.map(|limit| limit.map(Obstacle::Limit))));
            let message =
                format!("no shape of bin meets all of the item's demands at once: {parts}");
            return Some(Refusal { reason: RefusalReason::TooLarge, message, limit });
        }
    };
    let name = Obstacle::Limit(limit).name(state.config(), need);
    let what = if limit == Limit::Capacity { "size" } else { &name };
    let with_class =
        if shared == 0 { String::new() } else { format!(" plus its class's {shared}") };
    let message = format!("{what} {own}{with_class} is over the largest bin's {name} of {most}");
    Some(Refusal { reason: RefusalReason::TooLarge, message, limit: Some(name.into()) })
}

fn no_room(state: &State, need: Need) -> Refusal {
    let bins = state.bins().len() as u64;
    if bins == 0 {
        let advice =
            if state.config().bin_types.is_empty() { ": add bins or a bin type" } else { "" };
        return Refusal::new(
            RefusalReason::NoRoom,
            format!("the pool has no bins and can open none{advice}"),
        );
    }
    let census = sample(state, need);
    let seen: u64 = census.values().sum();
    let sample = if seen < bins { format!("{seen} of the ") } else { String::new() };
    let (parts, limit) = describe(state, need, census);
    let message = format!(
        "no bin takes size {} and none can be opened; of {sample}{bins} bins: {parts}",
        need.size
    );
    Refusal { reason: RefusalReason::NoRoom, message, limit }
}
