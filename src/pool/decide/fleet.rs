//! The decisions about bins: add, change, remove, cordon and fail.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::sync::Arc;

use foldhash::HashSet;

use super::warm;
use crate::model::Shape;
use crate::online::{BinKey, ClassKey};
use crate::pool::state::limits::{Room, check_contents_fit};
use crate::pool::state::{Change, Checked, ItemKey, State};
use crate::pool::types::error::check_bin_name;
use crate::pool::types::format::Features;
use crate::pool::types::{
    BinState, BinTags, Draining, DropCause, LabelRule, LabelRules, Name, Plan, PoolError,
};

const BINS_MAX: usize = 10_000_000;

/// Without `tags`, the bin keeps those that it has.
pub fn put_bin(
    state: &State,
    name: &str,
    shape: Shape,
    cost: u64,
    tags: Option<BinTags>,
) -> Result<Vec<Change>, PoolError> {
    check_bin_name(name)?;
    let (config, known) = (state.config(), state.bins().find(name));
    let kept = || known.map(|bin| Arc::clone(&state.bins()[bin].tags)).unwrap_or_default();
    let tags = tags.map_or_else(kept, Arc::new);
    let named = state.bins().named_kinds().map(|(shape, ..)| shape);
    let other = config.bin_types.iter().map(|kind| kind.shape).chain(named).take(1);
    let capacities = other.chain([shape]).map(|shape| shape.capacity);
    (config.check_bin(&shape, cost).and_then(|()| config.check_capacities(capacities)))
        .and_then(|()| tags.check())
        .and_then(|()| tags.check_format(state.format()))
        .map_err(|fault| PoolError::Invalid(format!("bin {name:?}: {fault}")))?;
    let mut changes = Vec::new();
    match known {
        Some(bin) => {
            check_is_named(state, bin)?;
            let record = &state.bins()[bin];
            if (state.packing().bin(bin).shape(), record.cost, &record.tags) == (shape, cost, &tags)
            {
                return Ok(changes);
            }
            check_contents_fit(state, bin, &shape)?;
            changes.extend(shed_idle_copies(state, bin, &shape));
        }
        None if state.bins().len() >= BINS_MAX => {
            return Err(PoolError::Conflict(format!(
                "the pool is at its limit of {BINS_MAX} bins"
            )));
        }
        None => {}
    }
    changes.push(Change::PutBin { name: name.into(), shape: Box::new(shape), cost, tags });
    Ok(changes)
}

pub(super) fn check_is_named(state: &State, bin: BinKey) -> Checked {
    let record = &state.bins()[bin];
    match &record.bin_type {
        None => Ok(()),
        Some(bin_type) => Err(PoolError::Conflict(format!(
            "bin {:?} is not a named bin: it was opened on demand from type {bin_type:?}",
            record.name
        ))),
    }
}

/// Removes the idle copies that a bin would have no room for in a new shape.
pub(super) fn shed_idle_copies(
    state: &State,
    bin: BinKey,
    shape: &Shape,
) -> impl Iterator<Item = Change> + use<> {
    let drops = warm::drops_to_fit(state, bin, Room::in_shape(state, bin, shape), ClassKey::NONE);
    drops.into_iter().map(move |class| Change::RemoveCopy { bin, class })
}

/// A bin that does not exist is already removed.
pub fn remove_bin(state: &State, name: &str) -> Result<Option<Change>, PoolError> {
    let Some(bin) = state.bins().find(name) else { return Ok(None) };
    match state.packing().bin(bin).items {
        0 => Ok(Some(Change::RemoveBin { bin })),
        items => {
            Err(PoolError::Conflict(format!("bin {name:?} holds {items} items: drain it first")))
        }
    }
}

/// A failed bin stays failed.
pub fn cordon(state: &State, name: &str) -> Result<Option<Change>, PoolError> {
    let bin = state.bins().known(name)?;
    let is_active = state.bins()[bin].state == BinState::Active;
    Ok(set_state(state, bin, BinState::Cordoned).filter(|_| is_active))
}

pub fn uncordon(state: &State, name: &str) -> Result<Option<Change>, PoolError> {
    let bin = state.bins().known(name)?;
    // A failed bin is not in the supply, so the other bins may have changed capacity.
    let other = state.totals().supply().kinds.iter().map(|kind| kind.shape.capacity).take(1);
    let capacities = other.chain([state.packing().bin(bin).capacity]);
    state.config().check_capacities(capacities).map_err(PoolError::Conflict)?;
    Ok(set_state(state, bin, BinState::Active))
}

pub fn set_state(state: &State, bin: BinKey, new: BinState) -> Option<Change> {
    (state.bins()[bin].state != new).then_some(Change::SetBinState {
        bin,
        state: new,
        draining: None,
    })
}

/// Begins or calls off the drain of a bin, if it is still cordoned.
pub fn set_draining(state: &State, name: &str, draining: Option<Draining>) -> Option<Change> {
    let bin = state.bins().find(name)?;
    let record = &state.bins()[bin];
    (record.state == BinState::Cordoned && record.draining != draining)
        .then_some(Change::SetBinState { bin, state: BinState::Cordoned, draining })
}

/// The bins that a plan takes items out of.
pub fn sources(plan: &Plan) -> BTreeSet<Name> {
    plan.moves.iter().map(|planned| planned.from.clone()).collect()
}

/// The names of the bins that meet all the rules. This scans the bins.
pub fn bins_meeting(state: &State, rules: &[LabelRule]) -> Result<Vec<Name>, PoolError> {
    LabelRules::new(rules.to_vec(), Vec::new()).check().map_err(PoolError::Invalid)?;
    let bins = state.bins().iter().filter(|(_, bin)| LabelRule::all_met(rules, &bin.tags.labels));
    let names: Vec<_> = bins.map(|(_, bin)| bin.name.clone()).collect();
    if names.is_empty() {
        let rules: Vec<_> = rules.iter().map(LabelRule::to_string).collect();
        return Err(PoolError::NotFound(format!("no bin has {}", rules.join(" and "))));
    }
    Ok(names)
}

/// The classes that are held in some bins.
pub fn held_classes(state: &State, bins: &[BinKey]) -> BTreeSet<Name> {
    let held = bins.iter().flat_map(|&bin| state.copies().held(bin));
    held.map(|class| state.classes()[class].name.clone()).collect()
}

pub fn known_bins(state: &State, names: &[impl AsRef<str>]) -> Result<Vec<BinKey>, PoolError> {
    names.iter().map(|name| state.bins().known(name.as_ref())).collect()
}

/// A move into a failed bin is dropped. A move out of one has room waiting, and is completed.
pub fn end_moves_of(state: &State, failed: &HashSet<BinKey>) -> Vec<Change> {
    let ends = state.moves().reservations().filter_map(|(item, _)| {
        if failed.contains(&state.moving_to(item)?) {
            Some(Change::DropReservation { item, cause: DropCause::TargetChanged })
        } else {
            failed.contains(&state.locate(item).0).then_some(Change::Confirm { item })
        }
    });
    ends.collect()
}

/// The items of failed bins in the order of placing them again: the highest value first, then the
/// largest. This scans the items.
pub fn items_to_rescue(state: &State, failed: &HashSet<BinKey>) -> Vec<ItemKey> {
    let has_items = failed.iter().any(|&bin| state.packing().bin(bin).items > 0);
    let items = state
        .items()
        .iter()
        .take_while(|_| has_items)
        .filter(|&(key, _)| failed.contains(&state.locate(key).0));
    let mut items: Vec<_> = items
        .map(|(key, item)| (Reverse((item.extras().value, item.size)), &item.id, key))
        .collect();
    items.sort_unstable();
    items.into_iter().map(|(.., key)| key).collect()
}
