//! What stored data must pass before the primitives get it, since they trust their callers.
//!
//! A checksum shows only that bytes are as they were written, and anyone can write a backup. Nothing
//! here may refuse what a command can produce: the simulation recovers every event that it makes.

use std::collections::HashSet;

use super::error::check_name;
use super::event::{Event, MoveCause};
use super::item::check_size;
use super::plan::Run;
use super::recovery::ensure;
use super::{CatalogueEntry, ID_BYTES_MAX, Item, NAME_BYTES_MAX, Pool, PoolError};
use crate::model::Shape;
use crate::online::{BinKey, ClassKey};

/// Far above what a pool reaches, and far enough from the end of a `u64` to count on from.
const SERIAL_MAX: u64 = 3 << 62;

pub(super) fn vet_serial(number: u64) -> Result<(), PoolError> {
    ensure(number <= SERIAL_MAX, "a counter is out of range")
}

fn vet_class_name(name: &str) -> Result<(), PoolError> {
    check_name("class", name, ID_BYTES_MAX).map_err(PoolError::Invalid)
}

pub(super) fn vet_run(run: &Run) -> Result<(), PoolError> {
    let count = run.plan.moves.len();
    let settled = run.done.saturating_add(run.dropped);
    let agrees = run.moves.len() == count && run.first_pending <= count && settled <= SERIAL_MAX;
    ensure(agrees, "a plan does not agree with its progress")
}

impl Pool {
    pub(super) fn vet_event(&self, event: &Event) -> Result<(), PoolError> {
        match event {
            Event::Placed { item, class, .. } => {
                self.vet_item(item)?;
                class.iter().try_for_each(|class| vet_class_name(class))
            }
            Event::Moved { cause: MoveCause::Confirmed(_), .. } => Ok(()),
            Event::Moved { id, size, arrival, .. } => {
                check_size(*size).map_err(PoolError::Invalid)?;
                self.vet_change(id, Some(&arrival.bin))
            }
            Event::MoveStarted { id, arrival, .. } => self.vet_change(id, Some(&arrival.bin)),
            Event::Resized { id, size, .. } => {
                check_size(*size).map_err(PoolError::Invalid)?;
                self.vet_change(id, None)
            }
            Event::BinPut { name, shape, cost } => self.vet_bin(name, shape, *cost),
            Event::ClassPut { name, entry } => self.vet_entry(name, entry),
            Event::CopyPut { class, dropped, .. } => {
                ensure(!dropped.contains(class), "a copy gives way to itself")?;
                vet_class_name(class)
            }
            Event::ClassRemoved { name: class } | Event::CopyRemoved { class, .. } => {
                vet_class_name(class)
            }
            Event::Configured(config) => {
                config.validate().and_then(|()| self.check_config_fits(config))
            }
            Event::Released { .. }
            | Event::Pinned { .. }
            | Event::MoveDropped { .. }
            | Event::PlanStarted { .. }
            | Event::PlanEnded { .. }
            | Event::BinStateChanged { .. }
            | Event::BinRemoved { .. } => Ok(()),
        }
    }

    pub(super) fn vet_item(&self, item: &Item) -> Result<(), PoolError> {
        self.admit(item, false).map_err(|refusal| PoolError::Invalid(refusal.message))
    }

    /// An item that is resized or moved is at rest, and does not move to where it is.
    fn vet_change(&self, id: &str, target: Option<&str>) -> Result<(), PoolError> {
        let Some(key) = self.find_item(id) else { return Ok(()) };
        ensure(!self.state.flights.contains_key(&key), "an item changes during its move")?;
        ensure(target != Some(self.bin_name(self.locate(key).0)), "an item moves to its own bin")
    }

    pub(super) fn vet_bin(&self, name: &str, shape: &Shape, cost: u64) -> Result<(), PoolError> {
        let named = check_name("bin name", name, NAME_BYTES_MAX);
        named.and_then(|()| self.state.config.check_bin(shape, cost)).map_err(PoolError::Invalid)
    }

    pub(super) fn vet_entry(&self, name: &str, entry: &CatalogueEntry) -> Result<(), PoolError> {
        vet_class_name(name)?;
        self.state.config.check_named(&entry.demand.resources, 0).map_err(PoolError::Invalid)?;
        let (Some(class), packing) = (self.find_class(name), self.placer.packing()) else {
            return Ok(());
        };
        let mut bins = packing.class(class).hosts();
        let overflows = bins.any(|bin| {
            let mut room = self.room_in(bin, &packing.bin(bin).shape());
            room.charge(packing.class_demand(class), -1);
            room.charge(&entry.demand, 1);
            room.is_short()
        });
        ensure(!overflows, "a class outgrows its bin")
    }

    /// What must hold between the records of a whole snapshot.
    pub(super) fn vet_links(&self) -> Result<(), PoolError> {
        let (packing, mut idle) = (self.placer.packing(), HashSet::new());
        for (key, record) in self.state.bins.iter() {
            let kinds = &self.state.config.bin_types;
            let is_known = |name: &str| kinds.iter().any(|kind| kind.name == name);
            ensure(record.bin_type.as_deref().is_none_or(is_known), "a bin's type is unknown")?;
            for &class in &record.idle {
                let is_idle = packing.find_copy(BinKey(key), class).is_none();
                let is_new = class != ClassKey::NONE && idle.insert((key, class.0));
                ensure(is_idle && is_new, "an idle copy is in use, or is listed twice")?;
            }
        }
        for (key, record) in self.state.classes.iter() {
            let known = record.idle_in.iter().all(|bin| idle.remove(&(bin.0, key)));
            ensure(known, "a class lists an idle copy that its bin does not")?;
        }
        ensure(idle.is_empty(), "a bin lists an idle copy that its class does not")
    }
}
