//! Rebuilding a pool from a snapshot and the events after it. No policy runs here.

use std::sync::Arc;

use super::error::check_name;
use super::event::{self, Arrival, Event, MoveCause};
use super::items::ItemKey;
use super::snapshot::Restorer;
use super::transit::{Route, Target};
use super::{ANTICIPATED_MAX, Hold, NAME_BYTES_MAX, Name, Pool, PoolError};
use crate::model::Demand;
use crate::online::{BinKey, ClassKey, Need, Opening};

/// Stored data that cannot be read, or that contradicts itself.
#[derive(Debug, thiserror::Error)]
#[error("the stored pool is damaged at revision {revision}: {cause}")]
pub(crate) struct Damage {
    revision: u64,
    cause: String,
}

/// A pool that is being rebuilt. Its clock stands at 0, so every lease and every move in flight
/// gets its whole time again.
pub(crate) struct Recovery(Pool);

impl Recovery {
    pub fn from_snapshot<C: AsRef<[u8]>>(
        chunks: impl IntoIterator<Item = C>,
    ) -> Result<Self, Damage> {
        let mut restorer = Restorer::default();
        let restored = chunks.into_iter().try_for_each(|chunk| restorer.read(chunk.as_ref()));
        let revision = restorer.revision();
        let pool = restored.and_then(|()| restorer.finish());
        pool.map(Self).map_err(|fault| Damage { revision, cause: format!("snapshot: {fault}") })
    }

    /// Applies a batch's events. Those that the pool has seen are skipped.
    pub fn replay(&mut self, first_revision: u64, bytes: &[u8]) -> Result<(), Damage> {
        let (mut events, mut run) = ((first_revision..).zip(event::decode(bytes)), Vec::new());
        loop {
            run.extend(events.by_ref().take(ANTICIPATED_MAX));
            if run.is_empty() {
                return Ok(());
            }
            self.0.anticipate(run.iter().filter_map(|(_, event)| match event {
                Ok(Event::Placed { item, .. }) => Some((item.id(), item.class())),
                Ok(Event::Released { id, .. }) => Some((id.as_str(), "")),
                _ => None,
            }));
            run.drain(..).try_for_each(|(revision, event)| self.apply(revision, event))?;
        }
    }

    fn apply(&mut self, revision: u64, event: postcard::Result<Event>) -> Result<(), Damage> {
        let damage = |cause: String| Damage { revision, cause };
        let event = event.map_err(|fault| damage(fault.to_string()))?;
        if revision <= self.0.revision() {
            return Ok(());
        }
        let redone = self.0.vet_event(&event).and_then(|()| self.0.redo(event));
        redone.map_err(|fault| damage(fault.to_string()))?;
        if self.0.revision() != revision {
            return Err(damage(format!("the pool reached revision {}", self.0.revision())));
        }
        Ok(())
    }

    pub fn finish(mut self) -> Pool {
        self.0.go_live();
        self.0
    }
}

pub(super) fn ensure(holds: bool, fault: &str) -> Result<(), PoolError> {
    if holds { Ok(()) } else { Err(PoolError::Conflict(fault.to_owned())) }
}

impl Pool {
    /// Makes a change that its event describes in full, and records it.
    pub(super) fn commit(&mut self, event: Event) -> Result<(), PoolError> {
        match &event {
            Event::BinPut { name, shape, cost } => match self.find_bin(name) {
                Some(bin) => {
                    self.check_contents_fit(bin, shape)?;
                    self.reshape_bin(bin, shape, *cost);
                }
                None => drop(self.insert_bin(name.clone(), None, shape, *cost)),
            },
            Event::BinStateChanged { name, state } => {
                self.set_bin_state(self.known_bin(name)?, *state)
            }
            Event::BinRemoved { name } => {
                let bin = self.known_bin(name)?;
                ensure(self.placer.packing().bin(bin).items == 0, "a removed bin has items")?;
                self.delete_bin(bin);
            }
            Event::ClassPut { name, entry } => self.set_entry(name, Some((**entry).clone())),
            Event::ClassRemoved { name } => self.set_entry(name, None),
            Event::Configured(config) => self.set_config((**config).clone()),
            Event::Pinned { id, pinned } => self.set_item_pinned(self.known_item(id)?, *pinned),
            Event::PlanStarted { plan, confirm } => {
                self.begin_run(Arc::new((**plan).clone()), *confirm)
            }
            Event::CopyPut { bin, class, hold, dropped, .. } => {
                let (bin, class) = (self.known_bin(bin)?, self.intern_class(class));
                let alone = Need { class, size: 0, resources: None };
                ensure(self.placer.packing().fits(bin, alone), "a copy does not fit its bin")?;
                self.idle_classes(bin, dropped)?
                    .into_iter()
                    .for_each(|idle| self.drop_idle(bin, idle));
                self.set_hold(bin, class, *hold);
            }
            Event::Resized { id, size, dropped, .. } => {
                let key = self.known_item(id)?;
                let (bin, _) = self.locate(key);
                let growth = size.saturating_sub(self.state.items[key].size);
                ensure(
                    growth <= self.placer.packing().bin(bin).room(),
                    "an item outgrows its bin",
                )?;
                self.resize_in_place(key, *size, &self.idle_classes(bin, dropped)?);
            }
            _ => return ensure(false, "the event needs more than its own fields"),
        }
        self.record(|_| event);
        Ok(())
    }

    /// Makes a stored change again, through the primitive that first made it.
    fn redo(&mut self, event: Event) -> Result<(), PoolError> {
        match event {
            Event::Placed { item, class, arrival } => {
                let hash = self.item_index.hash(&item.id);
                let known = self.item_index.find_hashed(&self.state.items, &item.id, hash);
                ensure(known.is_none(), "an item is placed twice")?;
                let class = self.intern_class(class.as_ref().unwrap_or(&item.class));
                let route = self.stored_route(&arrival, item.need(class))?;
                self.install(&item, hash, class, route);
                self.state.revision += 1;
            }
            Event::Released { id, .. } => {
                ensure(self.release(&id).is_some(), "an unknown item leaves")?
            }
            Event::Moved { id, cause: MoveCause::Confirmed(_), .. } => {
                self.complete_flight(self.known_item(&id)?);
            }
            Event::Moved { id, size, cause, arrival, .. } => {
                let (key, route) = self.stored_move(&id, Some(size), &arrival)?;
                self.move_now(key, route, size, cause);
            }
            Event::MoveStarted { id, step, arrival, .. } => {
                let (key, route) = self.stored_move(&id, None, &arrival)?;
                self.start_flight(key, route, step);
            }
            Event::MoveDropped { id, step, cause, departure: None } => {
                self.drop_move(id, step, cause, None)
            }
            Event::MoveDropped { id, cause, .. } => self.drop_flight(self.known_item(&id)?, cause),
            Event::PlanEnded { cancelled, .. } => self.end_run(cancelled),
            Event::CopyRemoved { bin, class } => {
                let (bin, class) = (self.known_bin(&bin)?, self.intern_class(&class));
                let is_held = self.state.classes[class.0].hold(bin) != Hold::None;
                ensure(is_held || self.is_idle(bin, class), "an unknown copy is removed")?;
                self.remove_copy_now(bin, class);
            }
            other => self.commit(other)?,
        }
        Ok(())
    }

    fn known_item(&self, id: &str) -> Result<ItemKey, PoolError> {
        self.find_item(id).ok_or_else(|| PoolError::NotFound(format!("there is no item {id:?}")))
    }

    fn idle_classes(&self, bin: BinKey, names: &[Name]) -> Result<Vec<ClassKey>, PoolError> {
        let idle = |name: &Name| {
            let class = self.find_class(name).filter(|&class| self.is_idle(bin, class));
            class.ok_or_else(|| PoolError::NotFound(format!("there is no idle copy of {name:?}")))
        };
        let classes = names.iter().map(idle).collect::<Result<Vec<_>, _>>()?;
        let repeats = (1..classes.len()).any(|at| classes[..at].contains(&classes[at]));
        ensure(!repeats, "a copy gives way twice").map(|()| classes)
    }

    fn stored_move(
        &self,
        id: &str,
        size: Option<u64>,
        arrival: &Arrival,
    ) -> Result<(ItemKey, Route), PoolError> {
        let key = self.known_item(id)?;
        let need = self.state.items[key].need(self.locate(key).1);
        Ok((key, self.stored_route(arrival, Need { size: size.unwrap_or(need.size), ..need })?))
    }

    fn stored_route(&self, arrival: &Arrival, need: Need) -> Result<Route, PoolError> {
        let opened = arrival.opened.as_deref();
        let close =
            opened.and_then(|opened| opened.closed.as_ref()).map(|name| self.known_bin(name));
        let close = close.transpose()?;
        let opening = opened.map(|opened| Opening { group: opened.group, close });
        let packing = self.placer.packing();
        let Some(wanted) = opened.and_then(|opened| opened.bin_type.as_ref()) else {
            let bin = self.known_bin(&arrival.bin)?;
            ensure(packing.fits(bin, need), "an item does not fit its bin")?;
            ensure(opening.is_some() == (packing.bin(bin).items == 0), "a bin opens out of turn")?;
            let drops = self.idle_classes(bin, &arrival.dropped)?;
            ensure(!drops.contains(&need.class), "a copy gives way to itself")?;
            return Ok(Route { target: Target::Existing(bin), opening, drops });
        };
        check_name("bin name", &arrival.bin, NAME_BYTES_MAX).map_err(PoolError::Invalid)?;
        ensure(self.find_bin(&arrival.bin).is_none(), "a bin is made twice")?;
        let item =
            Demand { size: need.size, resources: need.resources.copied().unwrap_or_default() };
        let bin_type = (self.state.config.bin_types.iter())
            .position(|kind| {
                *wanted == *kind.name && kind.shape.holds(&item, packing.class_demand(need.class))
            })
            .ok_or_else(|| PoolError::NotFound(format!("no bin type {wanted:?} holds the item")))?;
        Ok(Route {
            target: Target::New { name: arrival.bin.clone(), bin_type },
            opening,
            drops: Vec::new(),
        })
    }
}
