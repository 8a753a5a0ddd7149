//! What stored values must pass before the state gets them, since `apply` trusts its caller.
//!
//! A checksum shows only that bytes are as they were written, and anyone can write a backup. Nothing
//! here may refuse what a command can produce: the simulation recovers every event that it makes.

use crate::model::Shape;
use crate::pool::state::{Checked, State, limits, require};
use crate::pool::types::error::{check_bin_name, check_class_name};
use crate::pool::types::{BinState, BinTags, CatalogueEntry, Draining, Item, PoolError, Run};

/// Far above what a pool reaches, and far enough from the end of a `u64` to count on from.
const SERIAL_MAX: u64 = 3 << 62;

pub fn serial(number: u64) -> Checked {
    require(number <= SERIAL_MAX, "a counter is out of range")
}

pub fn run(run: &Run) -> Checked {
    let count = run.plan.moves.len();
    let settled = run.done.saturating_add(run.dropped);
    let agrees = run.moves.len() == count && run.first_pending <= count && settled <= SERIAL_MAX;
    require(agrees, "a plan does not agree with its progress")
}

pub fn item(state: &State, item: &Item, arrived_ms: u64) -> Checked {
    serial(arrived_ms)?;
    limits::check_item(state.config(), item).map_err(PoolError::Invalid)
}

pub fn bin(state: &State, name: &str, shape: &Shape, cost: u64, tags: &BinTags) -> Checked {
    check_bin_name(name)?;
    tags.check().map_err(PoolError::Invalid)?;
    state.config().check_bin(shape, cost).map_err(PoolError::Invalid)?;
    state.bins().find(name).map_or(Ok(()), |bin| limits::check_contents_fit(state, bin, shape))
}

pub fn draining(state: BinState, draining: Option<Draining>) -> Checked {
    require(draining.is_none() || state == BinState::Cordoned, "a draining bin is not cordoned")
}

pub fn entry(state: &State, name: &str, entry: &CatalogueEntry) -> Checked {
    check_class_name(name)?;
    entry.rules.check().map_err(PoolError::Invalid)?;
    state.config().check_named(&entry.demand.resources, 0).map_err(PoolError::Invalid)?;
    let class = state.classes().find(name);
    class.map_or(Ok(()), |class| limits::check_demand_fits(state, class, &entry.demand))
}
