//! The commands about classes and their copies.

use super::error::check_name;
use super::event::Event;
use super::{BinState, CatalogueEntry, Hold, ID_BYTES_MAX, Name, Pool, PoolError};
use crate::model::Demand;
use crate::online::{BinKey, ClassKey, Need};

const COPIES_MIN_MAX: u32 = 1024;

fn copy_alone(class: ClassKey) -> Need<'static> {
    Need { class, size: 0, resources: None }
}

impl Pool {
    /// Adds or changes a catalogue entry, and says whether the class now has its `copies_min`.
    pub(crate) fn put_class(
        &mut self,
        name: &str,
        entry: CatalogueEntry,
    ) -> Result<bool, PoolError> {
        check_name("class", name, ID_BYTES_MAX).map_err(PoolError::Invalid)?;
        let invalid = |fault| PoolError::Invalid(format!("class {name:?}: {fault}"));
        self.state.config.check_named(&entry.demand.resources, 0).map_err(invalid)?;
        if entry.copies_min > COPIES_MIN_MAX {
            let asked = entry.copies_min;
            return Err(invalid(format!("copies_min is {asked}; the limit is {COPIES_MIN_MAX}")));
        }
        if entry.copies_min > 0 {
            self.check_warm("copies_min")?;
        }
        let known = self.find_class(name);
        if known.is_none_or(|class| self.state.classes[class.0].entry.as_deref() != Some(&entry)) {
            if let Some(class) = known {
                self.make_room_for_demand(class, &entry.demand)?;
            }
            self.commit(Event::ClassPut { name: name.into(), entry: Box::new(entry) })?;
        }
        Ok(self.find_class(name).is_some_and(|class| self.meet_copies_min(class)))
    }

    /// Drops the idle copies that a class's new demand leaves no room for, its own included.
    fn make_room_for_demand(&mut self, class: ClassKey, demand: &Demand) -> Result<(), PoolError> {
        let packing = self.placer.packing();
        let room_with = |bin: BinKey, present: bool| {
            let mut room = self.room_in(bin, &packing.bin(bin).shape());
            room.charge(packing.class_demand(class), -i128::from(present));
            room.charge(demand, 1);
            room
        };
        let mut drops = Vec::new();
        for bin in packing.class(class).hosts() {
            let room = room_with(bin, true);
            if room.is_short() {
                let (bin, class) = (self.bin_name(bin), self.class_name(class));
                let message =
                    format!("bin {bin:?} has no room for the new demand of class {class:?}");
                return Err(PoolError::Conflict(message));
            }
            drops.extend(self.drops_to_fit(bin, room, class).into_iter().map(|idle| (bin, idle)));
        }
        for &bin in &self.state.classes[class.0].idle_in {
            let room = room_with(bin, false);
            if room.is_short() || !self.drops_to_fit(bin, room, class).is_empty() {
                drops.push((bin, class));
            }
        }
        drops.into_iter().for_each(|(bin, idle)| self.remove_copy_now(bin, idle));
        Ok(())
    }

    /// Takes a class out of the catalogue, if it is there.
    pub(crate) fn remove_class(&mut self, name: &str) -> Result<(), PoolError> {
        if self.find_class(name).is_some_and(|class| self.state.classes[class.0].entry.is_some()) {
            self.commit(Event::ClassRemoved { name: name.into() })?;
            self.find_class(name).map(|class| self.meet_copies_min(class));
        }
        Ok(())
    }

    pub(super) fn set_entry(&mut self, name: &Name, entry: Option<CatalogueEntry>) {
        let class = self.intern_class(name);
        let demand = entry.as_ref().map_or(Demand::ZERO, |entry| entry.demand);
        if demand != *self.placer.packing().class_demand(class) {
            self.count_copies(class, false);
            self.placer.set_class_demand(class, &demand);
            self.count_copies(class, true);
            self.certificate.invalidate();
        }
        self.state.classes[class.0].entry = entry.map(Box::new);
        self.forget_if_unused(class);
    }

    fn check_warm(&self, what: &str) -> Result<(), PoolError> {
        if self.state.config.keep_copies_warm {
            return Ok(());
        }
        Err(PoolError::Conflict(format!("{what} needs a pool with keep_copies_warm")))
    }

    /// Declares that a named bin stores a class, and pins or unpins the copy.
    pub fn put_copy(&mut self, bin_name: &str, name: &str, pinned: bool) -> Result<(), PoolError> {
        check_name("class", name, ID_BYTES_MAX).map_err(PoolError::Invalid)?;
        self.check_warm("declaring a copy")?;
        let bin = self.known_bin(bin_name)?;
        self.check_named_bin(bin)?;
        let class = self.intern_class(&name.into());
        let exists = self.stores(bin, class);
        let has_room = self.placer.packing().fits(bin, copy_alone(class))
            && self.drops_for(bin, copy_alone(class)).is_empty();
        let failed = self.state.bins[bin.0].state == BinState::Failed;
        if !exists && (failed || !has_room) {
            self.forget_if_unused(class);
            let why = if failed { "has failed" } else { "has no room beside its other copies" };
            return Err(PoolError::Conflict(format!(
                "cannot declare {name:?}: bin {bin_name:?} {why}"
            )));
        }
        if !exists || pinned != (self.state.classes[class.0].hold(bin) == Hold::Pinned) {
            self.put_copy_now(bin, class, if pinned { Hold::Pinned } else { Hold::None }, false);
            self.meet_copies_min(class);
        }
        Ok(())
    }

    /// Forgets a copy that has no items, if there is one.
    pub(crate) fn remove_copy(&mut self, bin_name: &str, name: &str) -> Result<(), PoolError> {
        let bin = self.known_bin(bin_name)?;
        let Some(class) = self.find_class(name).filter(|&class| self.stores(bin, class)) else {
            return Ok(());
        };
        let packing = self.placer.packing();
        if packing.find_copy(bin, class).is_some_and(|copy| packing.copy(copy).items > 0) {
            let message = format!("class {name:?} still has items in bin {bin_name:?}");
            return Err(PoolError::Conflict(message));
        }
        self.remove_copy_now(bin, class);
        self.find_class(name).map(|class| self.meet_copies_min(class));
        Ok(())
    }

    pub(super) fn stores(&self, bin: BinKey, class: ClassKey) -> bool {
        self.placer.packing().find_copy(bin, class).is_some() || self.is_idle(bin, class)
    }

    pub(super) fn put_copy_now(
        &mut self,
        bin: BinKey,
        class: ClassKey,
        hold: Hold,
        load_class: bool,
    ) {
        let drops = self.drops_for(bin, copy_alone(class));
        let dropped = self.class_names(&drops);
        drops.into_iter().for_each(|idle| self.drop_idle(bin, idle));
        self.set_hold(bin, class, hold);
        self.counters.class_loads += u64::from(load_class);
        self.record(|pool| {
            let (bin, class) = (pool.bin_name(bin).clone(), pool.class_name(class).clone());
            Event::CopyPut { bin, class, hold, load_class, dropped }
        });
    }

    pub(super) fn remove_copy_now(&mut self, bin: BinKey, class: ClassKey) {
        let names = (self.bin_name(bin).clone(), self.class_name(class).clone());
        self.forget_copy(bin, class);
        self.record(|_| Event::CopyRemoved { bin: names.0, class: names.1 });
    }

    /// Holds or lets go of copies until the class has just its `copies_min`, and says whether it
    /// has. Each copy to make scans the bins.
    fn meet_copies_min(&mut self, class: ClassKey) -> bool {
        loop {
            let record = &self.state.classes[class.0];
            let (held, wanted) = (record.held_in.len(), record.copies_min());
            if held < wanted {
                let Some(bin) = self.host_for(class) else { return false };
                self.put_copy_now(bin, class, Hold::Required, !self.stores(bin, class));
                continue;
            }
            let required = record.held_in.iter().filter(|(_, hold)| *hold == Hold::Required);
            match required.map(|&(bin, _)| bin).max_by_key(|bin| self.state.bins[bin.0].added) {
                Some(bin) if held > wanted => self.put_copy_now(bin, class, Hold::None, false),
                _ => return true,
            }
        }
    }

    /// The best named bin for one more held copy: one that stores the class already, then the one
    /// with the fewest copies, so that required copies spread over the fleet.
    fn host_for(&self, class: ClassKey) -> Option<BinKey> {
        let (packing, record) = (self.placer.packing(), &self.state.classes[class.0]);
        let named =
            self.state.bins.iter().filter(|(_, bin)| bin.bin_type.is_none() && bin.takes_items());
        named
            .map(|(key, bin)| (BinKey(key), bin))
            .filter(|&(key, _)| {
                record.hold(key) == Hold::None && packing.fits(key, copy_alone(class))
            })
            .min_by_key(|&(key, bin)| {
                let copies = packing.bin(key).slots_used as usize + bin.idle.len();
                (!self.stores(key, class), copies, bin.added)
            })
            .map(|(key, _)| key)
    }

    pub(super) fn meet_every_copies_min(&mut self) {
        if !self.state.config.keep_copies_warm {
            return;
        }
        let classes = self.state.classes.iter();
        let mut short: Vec<_> = classes
            .filter(|(_, class)| class.held_in.len() < class.copies_min())
            .map(|(key, class)| (class.name.clone(), ClassKey(key)))
            .collect();
        short.sort_unstable();
        for (_, class) in short {
            self.meet_copies_min(class);
        }
    }
}
