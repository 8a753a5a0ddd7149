//! The commands about one item: place, release, resize, renew, pin and adopt.

use std::sync::Arc;

use super::error::check_name;
use super::event::{Arrival, DropCause, Event, MoveCause, ReleaseCause};
use super::index::NameHash;
use super::item::{Extras, check_size};
use super::items::{ItemKey, ItemRecord};
use super::transit::{Route, Target};
use super::{
    BinState, Departure, ID_BYTES_MAX, Item, NAME_BYTES_MAX, Name, Placement, Pool, Refusal,
    RefusalReason, Resized,
};
use crate::online::{ClassKey, Need};

/// How many items one call of `advance` expires, so that a mass expiry delays no request for long.
const EXPIRIES_PER_STEP: usize = 512;

fn invalid(message: String) -> Refusal {
    Refusal::new(RefusalReason::Invalid, message)
}

impl Pool {
    /// Places an item. The same item again returns its bin, marked as replayed.
    pub fn place(&mut self, item: Item) -> Result<Placement, Refusal> {
        self.try_place(item, Self::choose_as_arrival)
            .inspect_err(|refusal| self.count_refusal(refusal))
    }

    /// Takes over an item that is already in a bin. A bin that does not exist is opened under that
    /// name, from the type given or else the first.
    pub(crate) fn adopt(
        &mut self,
        item: Item,
        bin: &str,
        bin_type: &str,
    ) -> Result<Placement, Refusal> {
        let placed = self.try_place(item, |pool, item, class| {
            Ok((class, pool.target_by_name(bin, bin_type, item.need(class))?))
        });
        let checked = placed.and_then(|placement| match &placement.bin {
            actual if actual == bin => Ok(placement),
            actual => {
                let message = format!("the item is already in bin {actual:?}");
                Err(Refusal::new(RefusalReason::Conflict, message))
            }
        });
        checked.inspect_err(|refusal| self.count_refusal(refusal))
    }

    /// Counts a refusal, also one that the caller made before the pool saw the item.
    pub(crate) fn count_refusal(&mut self, refusal: &Refusal) {
        self.counters.count_refusal(refusal.reason);
    }

    fn try_place(
        &mut self,
        item: Item,
        find: impl FnOnce(&mut Self, &Item, ClassKey) -> Result<(ClassKey, Target), Refusal>,
    ) -> Result<Placement, Refusal> {
        let hash = self.item_index.hash(&item.id);
        let known = self.item_index.find_hashed(&self.state.items, &item.id, hash);
        self.admit(&item, known.is_none())?;
        if let Some(key) = known {
            return self.repeat_answer(key, &item).inspect(|_| self.renew_lease(key));
        }
        let own = self.intern_class(&item.class);
        let (class, target) = find(self, &item, own).inspect_err(|_| self.forget_if_unused(own))?;
        let route = self.route(target, item.need(class));
        let chosen = self.chosen_class(item.extras(), class);
        let arrival = self.install(&item, hash, class, route);
        let placement = arrival.placement(chosen.clone());
        self.record(|_| Event::Placed { item, class: chosen, arrival });
        Ok(placement)
    }

    fn choose_as_arrival(
        &mut self,
        item: &Item,
        own: ClassKey,
    ) -> Result<(ClassKey, Target), Refusal> {
        if item.size <= self.supply.largest.capacity {
            self.placer.observe(item.need(own));
        }
        self.note_arrival();
        self.choose_for(item, own).ok_or_else(|| self.refuse_for_room(item.need(own)))
    }

    pub(super) fn admit(&self, item: &Item, is_new: bool) -> Result<(), Refusal> {
        item.validate().map_err(invalid)?;
        let config = &self.state.config;
        if let Some(resources) = &item.extras().resources {
            config.check_named(resources, 0).map_err(invalid)?;
        }
        if is_new && self.state.items.len() as u64 >= config.items_max {
            let message = format!("the pool is at its limit of {} items", config.items_max);
            return Err(Refusal::new(RefusalReason::PoolFull, message));
        }
        Ok(())
    }

    pub(super) fn install(
        &mut self,
        item: &Item,
        hash: NameHash,
        class: ClassKey,
        route: Route,
    ) -> Arrival {
        let (copy, arrival) = self.enter(route, item.need(class));
        let extras = item.extras.as_deref().cloned().map(Arc::new);
        let record =
            ItemRecord { id: item.id.clone(), size: item.size, extras, copy, told: arrival.told() };
        self.insert_item(record, hash);
        self.counters.placements += 1;
        arrival
    }

    pub(super) fn chosen_class(&self, extras: &Extras, class: ClassKey) -> Option<Name> {
        (!extras.classes.is_empty()).then(|| self.class_name(class).clone())
    }

    /// Answers a placement whose id is taken. A pin may have changed since, so it is not compared.
    pub(super) fn repeat_answer(&self, key: ItemKey, item: &Item) -> Result<Placement, Refusal> {
        let (record, (_, class)) = (&self.state.items[key], self.locate(key));
        let (old, new) = (record.extras(), item.extras());
        let own_class = old.classes.first().unwrap_or(self.class_name(class));
        let difference = if record.size != item.size {
            format!("size {}, not {}", record.size, item.size)
        } else if *own_class != item.class {
            format!("class {own_class:?}, not {:?}", item.class)
        } else if old.value != new.value {
            format!("value {}, not {}", old.value, new.value)
        } else if old.ttl_seconds != new.ttl_seconds {
            format!("a time to live of {} s, not {} s", old.ttl_seconds, new.ttl_seconds)
        } else if old.classes != new.classes {
            "other alternative classes".to_owned()
        } else if old.resources != new.resources {
            "other resources".to_owned()
        } else {
            return Ok(self.present_placement(key));
        };
        let message = format!("item {:?} is already placed with {difference}", item.id);
        Err(Refusal::new(RefusalReason::Conflict, message))
    }

    fn present_placement(&self, key: ItemKey) -> Placement {
        let (record, (bin, class)) = (&self.state.items[key], self.locate(key));
        Placement {
            bin: self.bin_name(bin).clone(),
            opened_bin: record.told.opened_bin,
            bin_type: self.state.bins[bin.0].bin_type.clone().filter(|_| record.told.opened_bin),
            load_class: record.told.load_class,
            replayed: true,
            class: self.chosen_class(record.extras(), class),
            drop_classes: Vec::new(),
        }
    }

    fn target_by_name(&self, name: &str, bin_type: &str, need: Need) -> Result<Target, Refusal> {
        check_name("bin name", name, NAME_BYTES_MAX).map_err(invalid)?;
        let no_room = |why: &str| {
            Refusal::new(RefusalReason::NoRoom, format!("bin {name:?} cannot take the item: {why}"))
        };
        if let Some(bin) = self.find_bin(name) {
            if self.state.bins[bin.0].state == BinState::Failed {
                return Err(no_room("it has failed"));
            }
            let Some(limit) = self.placer.packing().limit_hit(bin, need) else {
                return Ok(Target::Existing(bin));
            };
            let limit = self.limit_name(limit);
            return Err(Refusal {
                limit: Some(limit.into()),
                ..no_room(&format!("it is short of {limit}"))
            });
        }
        let types = &self.state.config.bin_types;
        let Some(index) =
            types.iter().position(|kind| bin_type.is_empty() || kind.name == bin_type)
        else {
            let message = format!("there is no bin {name:?}, and no such bin type to open it from");
            return Err(Refusal::new(RefusalReason::NotFound, message));
        };
        if !self.can_open(&types[index], need) {
            return Err(no_room("its type is too small or is at its limit"));
        }
        Ok(Target::New { name: name.into(), bin_type: index })
    }

    /// Releases an item; `None` if there was no such item.
    pub fn release(&mut self, id: &str) -> Option<Departure> {
        let hash = self.item_index.hash(id);
        let key = self.item_index.find_hashed(&self.state.items, id, hash)?;
        Some(self.discharge(key, hash, ReleaseCause::Requested))
    }

    pub(super) fn discharge(
        &mut self,
        key: ItemKey,
        hash: NameHash,
        cause: ReleaseCause,
    ) -> Departure {
        if !self.state.flights.is_empty() {
            self.drop_flight(key, DropCause::ItemChanged);
        }
        let (_, class_key) = self.locate(key);
        let class = self.class_name(class_key).clone();
        let record = self.remove_item(key, hash);
        let departure = self.leave(record.copy, record.need(class_key));
        *match cause {
            ReleaseCause::Requested => &mut self.counters.releases,
            ReleaseCause::Expired => &mut self.counters.expirations,
            ReleaseCause::BinFailed => &mut self.counters.losses,
        } += 1;
        self.record(|_| Event::Released {
            id: record.id,
            class,
            cause,
            departure: departure.clone(),
        });
        departure
    }

    pub(super) fn discharge_by_key(&mut self, key: ItemKey, cause: ReleaseCause) {
        self.discharge(key, self.item_index.hash(&self.state.items[key].id), cause);
    }

    /// Changes an item's size: in place if it fits, else by a move if that is allowed.
    pub fn resize(&mut self, id: &str, size: u64, allow_move: bool) -> Result<Resized, Refusal> {
        self.try_resize(id, size, allow_move).inspect_err(|refusal| self.count_refusal(refusal))
    }

    fn try_resize(&mut self, id: &str, size: u64, allow_move: bool) -> Result<Resized, Refusal> {
        check_name("id", id, ID_BYTES_MAX).and_then(|()| check_size(size)).map_err(invalid)?;
        let refusal = |reason, what: &str| Refusal::new(reason, format!("item {id:?} {what}"));
        let key =
            self.find_item(id).ok_or_else(|| refusal(RefusalReason::NotFound, "is not placed"))?;
        let (record, (bin, class)) = (self.state.items[key].clone(), self.locate(key));
        if record.size == size {
            return Ok(Resized { placement: self.present_placement(key), source: None });
        }
        if self.state.flights.contains_key(&key) {
            return Err(refusal(RefusalReason::Moving, "has a move in flight"));
        }
        let chosen = self.chosen_class(record.extras(), class);
        let (growth, room) =
            (size.saturating_sub(record.size), self.placer.packing().bin(bin).room());
        if growth <= room {
            let drops = self.drops_for(bin, Need { class, size: growth, resources: None });
            let (bin, dropped) = (self.bin_name(bin).clone(), self.class_names(&drops));
            self.resize_in_place(key, size, &drops);
            self.record(|_| Event::Resized {
                id: id.into(),
                size,
                bin: bin.clone(),
                dropped: dropped.clone(),
            });
            let placement =
                Placement { bin, class: chosen, drop_classes: dropped, ..Placement::default() };
            return Ok(Resized { placement, source: None });
        }
        let need = Need { size, ..record.need(class) };
        if !allow_move {
            let what = format!(
                "would grow by {growth}, but bin {:?} has room for {room}",
                self.bin_name(bin)
            );
            return Err(Refusal {
                limit: Some("capacity".into()),
                ..refusal(RefusalReason::NoRoom, &what)
            });
        }
        let target = self.choose(need).ok_or_else(|| self.refuse_for_room(need))?;
        let (source, arrival) =
            self.move_now(key, self.route(target, need), size, MoveCause::Resize);
        Ok(Resized { placement: arrival.placement(chosen), source: Some(source) })
    }

    /// Starts an item's time to live anew, and says whether the item exists. Nothing is recorded:
    /// recovery gives every item its whole time again.
    pub fn renew(&mut self, id: &str) -> bool {
        self.find_item(id).map(|key| self.renew_lease(key)).is_some()
    }

    /// Pins an item against plans or unpins it, and says whether it exists.
    pub(crate) fn pin_item(&mut self, id: &str, pinned: bool) -> bool {
        let Some(key) = self.find_item(id) else { return false };
        if self.state.items[key].extras().pinned != pinned {
            self.set_item_pinned(key, pinned);
            self.record(|_| Event::Pinned { id: id.into(), pinned });
        }
        true
    }

    /// The name of the bin that an item is in.
    pub fn bin_of(&self, id: &str) -> Option<&str> {
        Some(self.bin_name(self.locate(self.find_item(id)?).0))
    }

    pub(super) fn expire_leases(&mut self) {
        for _ in 0..EXPIRIES_PER_STEP {
            let Some(key) = self.leases.pop_due(self.now_ms) else { return };
            self.discharge_by_key(key, ReleaseCause::Expired);
        }
    }
}
