//! Turning stored events back into the changes that made them.

use super::{Restored, decode, validate};
use crate::online::{BinKey, Chooser, ClassKey, Need, Opening};
use crate::pool::state::prefetch::{self, PREFETCHED_MAX};
use crate::pool::state::{Change, Checked, ItemKey, Route, State, Target, limits, require};
use crate::pool::types::error::{check_bin_name, check_class_name};
use crate::pool::types::item::check_size;
use crate::pool::types::{Arrival, Event, Hold, Item, MoveCause, Name, PoolError};

/// Stored data that cannot be read, or that contradicts itself.
#[derive(Debug, thiserror::Error)]
#[error("the stored pool is damaged at revision {revision}: {cause}")]
pub struct Damage {
    revision: u64,
    cause: String,
}

impl Damage {
    pub(super) fn new(revision: u64, cause: impl ToString) -> Self {
        Self { revision, cause: cause.to_string() }
    }
}

/// Applies a batch's events. Those that the state has seen are skipped.
pub fn replay(restored: &mut Restored, first_revision: u64, bytes: &[u8]) -> Result<(), Damage> {
    validate::serial(first_revision).map_err(|fault| Damage::new(first_revision, fault))?;
    let (Restored { state, learned }, mut batch) = (restored, decode(bytes));
    let reached_before = state.revision();
    let (mut events, mut run) = ((first_revision..).zip(batch.by_ref()), Vec::new());
    let no_policy = &mut Chooser::default();
    loop {
        run.extend(events.by_ref().take(PREFETCHED_MAX));
        if run.is_empty() {
            if state.revision() > reached_before && batch.supplements.learned.is_some() {
                *learned = batch.supplements.learned;
            }
            return Ok(());
        }
        let names = run.iter().filter_map(|(_, event)| match event {
            Ok(Event::Placed { item, .. }) => Some((item.id(), item.class())),
            Ok(Event::Released { id, .. }) => Some((id.as_str(), "")),
            _ => None,
        });
        prefetch::commands(state, names);
        for (revision, event) in run.drain(..) {
            let damage = |fault| Damage::new(revision, fault);
            let (event, reached) = (event.map_err(damage)?, state.revision());
            if revision > reached + 1 {
                return Err(Damage::new(
                    revision,
                    format!("the events before it end at {reached}"),
                ));
            } else if revision > reached {
                state.apply(change_of(state, event).map_err(damage)?, no_policy);
            }
        }
    }
}

/// The change that a stored event describes, if the state can take it.
#[inline]
fn change_of(state: &State, event: Event) -> Result<Change, PoolError> {
    Ok(match event {
        Event::Placed { item, class, arrival, at_ms } => {
            placement(state, item, class, &arrival, at_ms)?
        }
        Event::Released { id, cause, .. } => {
            let (item, hash) = state.items().look_up(&id);
            Change::Release { item: at_rest(state, &id, item)?, hash, cause }
        }
        Event::Resized { id, size, dropped, .. } => resize(state, &id, size, &dropped)?,
        Event::Moved { id, cause: MoveCause::Confirmed(_), .. } => {
            Change::Confirm { item: moving(state, &id)? }
        }
        Event::Moved { id, size, cause, arrival, .. } => {
            let (item, route) = way_out(state, &id, Some(size), &arrival)?;
            Change::Move { item, size, route, cause }
        }
        Event::Pinned { id, pinned } => {
            Change::Pin { item: known(&id, state.items().find(&id))?, pinned }
        }
        Event::MoveStarted { id, step, arrival, .. } => {
            let (item, route) = way_out(state, &id, None, &arrival)?;
            Change::Reserve { item, route, step }
        }
        Event::MoveDropped { id, step, cause, departure: None } => {
            Change::SkipMove { id, step, cause }
        }
        Event::MoveDropped { id, cause, .. } => {
            Change::DropReservation { item: moving(state, &id)?, cause }
        }
        Event::PlanStarted { plan, confirm } => Change::StartPlan { plan, confirm },
        Event::PlanEnded { cancelled, .. } => {
            require(state.moves().running().is_some(), "a plan ends that is not running")?;
            Change::EndPlan { cancelled }
        }
        Event::BinPut { name, shape, cost, tags } => {
            validate::bin(state, &name, &shape, cost, &tags)?;
            Change::PutBin { name, shape, cost, tags }
        }
        Event::BinStateChanged { name, state: new, draining } => {
            validate::draining(new, draining)?;
            Change::SetBinState { bin: state.bins().known(&name)?, state: new, draining }
        }
        Event::BinRemoved { name } => {
            let bin = state.bins().known(&name)?;
            require(state.packing().bin(bin).items == 0, "a removed bin has items")?;
            Change::RemoveBin { bin }
        }
        Event::ClassPut { name, entry } => {
            validate::entry(state, &name, &entry)?;
            Change::PutClass { name, entry: Some(entry) }
        }
        Event::ClassRemoved { name } => {
            check_class_name(&name)?;
            Change::PutClass { name, entry: None }
        }
        Event::CopyPut { bin, class, hold, load_class, dropped } => {
            check_class_name(&class)?;
            let (bin, key) =
                (state.bins().known(&bin)?, key_or_vacant(state, state.classes().find(&class)));
            let drops = drops_for(state, bin, Need::of_copy(key), &dropped)?;
            Change::PutCopy { bin, class, hold, load_class, drops }
        }
        Event::CopyRemoved { bin, class } => copy_removal(state, &bin, &class)?,
        Event::Configured(config) => {
            config.validate().and_then(|()| limits::check_config_fits(state, &config))?;
            Change::Configure(config)
        }
    })
}

fn key_or_vacant(state: &State, class: Option<ClassKey>) -> ClassKey {
    class.unwrap_or_else(|| state.classes().vacant_key())
}

#[inline]
fn placement(
    state: &State,
    item: Item,
    chosen: Option<Name>,
    arrival: &Arrival,
    at_ms: u64,
) -> Result<Change, PoolError> {
    validate::item(state, &item, at_ms)?;
    chosen.iter().try_for_each(|class| check_class_name(class))?;
    let (known, hash) = state.items().look_up(&item.id);
    require(known.is_none(), "an item is placed twice")?;
    let class = state.classes().of_item(chosen.as_ref().unwrap_or(&item.class));
    let route = route(state, arrival, item.need(key_or_vacant(state, class)))?;
    Ok(Change::Place { item, hash, class, chosen, route, at_ms })
}

fn resize(state: &State, id: &str, size: u64, dropped: &[Name]) -> Result<Change, PoolError> {
    check_size(size).map_err(PoolError::Invalid)?;
    let item = at_rest(state, id, state.items().find(id))?;
    let ((bin, class), growth) =
        (state.locate(item), size.saturating_sub(state.items()[item].size));
    let drops = drops_for(state, bin, Need { size: growth, ..Need::of_copy(class) }, dropped)?;
    Ok(Change::Resize { item, size, drops })
}

fn copy_removal(state: &State, bin: &str, class: &str) -> Result<Change, PoolError> {
    let (bin, copies) = (state.bins().known(bin)?, state.copies());
    let is_removable =
        |&class: &ClassKey| copies.hold(bin, class) != Hold::None || copies.is_idle(bin, class);
    let class = state.classes().find(class).filter(is_removable);
    let class =
        class.ok_or_else(|| PoolError::NotFound("an unknown copy is removed".to_owned()))?;
    Ok(Change::RemoveCopy { bin, class })
}

fn known(id: &str, item: Option<ItemKey>) -> Result<ItemKey, PoolError> {
    item.ok_or_else(|| PoolError::NotFound(format!("there is no item {id:?}")))
}

fn at_rest(state: &State, id: &str, item: Option<ItemKey>) -> Result<ItemKey, PoolError> {
    let item = known(id, item)?;
    require(state.moves().reservation(item).is_none(), "an item changes during its move")
        .map(|()| item)
}

fn moving(state: &State, id: &str) -> Result<ItemKey, PoolError> {
    let item = known(id, state.items().find(id))?;
    require(state.moves().reservation(item).is_some(), "a move ends that has not begun")
        .map(|()| item)
}

/// An item, and its route to another bin.
fn way_out(
    state: &State,
    id: &str,
    size: Option<u64>,
    arrival: &Arrival,
) -> Result<(ItemKey, Route), PoolError> {
    let item = at_rest(state, id, state.items().find(id))?;
    let (bin, class) = state.locate(item);
    require(arrival.bin != state.bins()[bin].name, "an item moves to its own bin")?;
    let need = state.items()[item].need(class);
    let need = Need { size: size.unwrap_or(need.size), ..need };
    check_size(need.size).map_err(PoolError::Invalid)?;
    Ok((item, route(state, arrival, need)?))
}

fn route(state: &State, arrival: &Arrival, need: Need) -> Result<Route, PoolError> {
    let opened = arrival.opened.as_deref();
    let close = opened.and_then(|opened| opened.closed.as_ref());
    let close = close.map(|name| state.bins().known(name)).transpose()?;
    let opening = opened.map(|opened| Opening { group: opened.group, close });
    let Some(wanted) = opened.and_then(|opened| opened.bin_type.as_ref()) else {
        let bin = state.bins().known(&arrival.bin)?;
        let is_empty = state.packing().bin(bin).items == 0;
        require(opening.is_some() == is_empty, "a bin opens out of turn")?;
        let drops = drops_for(state, bin, need, &arrival.dropped)?;
        return Ok(Route { target: Target::Existing(bin), opening, drops });
    };
    check_new_bin(state, &arrival.bin)?;
    let class = state.packing().class_demand(need.class);
    let bin_type = (state.config().bin_types.iter())
        .position(|kind| *wanted == *kind.name && kind.shape.holds(&need.demand(), class))
        .ok_or_else(|| PoolError::NotFound(format!("no bin type {wanted:?} holds the item")))?;
    let target = Target::New { name: arrival.bin.clone(), bin_type };
    Ok(Route { target, opening, drops: Vec::new() })
}

fn check_new_bin(state: &State, name: &str) -> Checked {
    check_bin_name(name).and(require(state.bins().find(name).is_none(), "a bin is made twice"))
}

/// The idle copies that are said to give way to something, which must fit the bin.
fn drops_for(
    state: &State,
    bin: BinKey,
    need: Need,
    names: &[Name],
) -> Result<Vec<ClassKey>, PoolError> {
    require(state.packing().fits(bin, need), "an item or a copy does not fit its bin")?;
    let mut drops = Vec::new();
    for name in names {
        let idle = state.classes().find(name).filter(|&class| state.copies().is_idle(bin, class));
        let class =
            idle.ok_or_else(|| PoolError::NotFound(format!("there is no idle copy of {name:?}")))?;
        require(class != need.class, "a copy gives way to itself")?;
        require(!drops.contains(&class), "a copy gives way twice")?;
        drops.push(class);
    }
    Ok(drops)
}
