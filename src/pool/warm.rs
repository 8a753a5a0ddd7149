//! Copies without items.
//!
//! An idle copy gives way whenever its room is needed, so the packing and the policy never see it:
//! whether an item fits does not depend on idle copies. A held copy does not give way, so it is
//! pinned in the packing.

use super::{Hold, Pool, RESOURCES_MAX};
use crate::model::{Demand, Shape};
use crate::online::{BinKey, ClassKey, Need};

/// Bounds the idle copies of a bin that has no class limit.
const IDLE_PER_BIN_MAX: usize = 4096;
/// How many of a class's idle copies, and of its held ones, a placement looks at.
const CANDIDATES_MAX: usize = 32;

/// Amounts of capacity, class slots, idle copies and each resource. Negative when short.
#[derive(Clone, Copy)]
pub(super) struct Room([i128; 3 + RESOURCES_MAX]);

impl Room {
    pub fn charge(&mut self, demand: &Demand, times: i128) {
        self.0[0] -= i128::from(demand.size) * times;
        for (room, &amount) in self.0[3..].iter_mut().zip(demand.resources.amounts()) {
            *room -= i128::from(amount) * times;
        }
    }

    fn charge_idle(&mut self, demand: &Demand, times: i128) {
        self.charge(demand, times);
        self.0[1] -= times;
        self.0[2] -= times;
    }

    pub fn is_short(&self) -> bool {
        self.0.iter().any(|&room| room < 0)
    }
}

impl Pool {
    pub(super) fn is_idle(&self, bin: BinKey, class: ClassKey) -> bool {
        let (bins, classes) = (&self.state.classes[class.0].idle_in, &self.state.bins[bin.0].idle);
        if bins.len() < classes.len() { bins.contains(&bin) } else { classes.contains(&class) }
    }

    pub(super) fn make_idle(&mut self, bin: BinKey, class: ClassKey) {
        self.state.bins[bin.0].idle.push(class);
        self.state.classes[class.0].idle_in.push(bin);
    }

    /// Takes a copy off the idle lists, and says whether it was on them.
    pub(super) fn wake_idle(&mut self, bin: BinKey, class: ClassKey) -> bool {
        let idle = self.is_idle(bin, class);
        if idle {
            self.state.bins[bin.0].idle.retain(|&other| other != class);
            self.state.classes[class.0].idle_in.retain(|&other| other != bin);
        }
        idle
    }

    pub(super) fn drop_idle(&mut self, bin: BinKey, class: ClassKey) {
        self.wake_idle(bin, class);
        self.forget_if_unused(class);
    }

    /// Makes a copy exist in a bin that it fits, with this hold.
    pub(super) fn set_hold(&mut self, bin: BinKey, class: ClassKey, hold: Hold) {
        let held_in = &mut self.state.classes[class.0].held_in;
        held_in.retain(|&(host, _)| host != bin);
        held_in.extend((hold != Hold::None).then_some((bin, hold)));
        let copy = self.placer.packing().find_copy(bin, class);
        if hold != Hold::None {
            self.wake_idle(bin, class);
            self.placer.pin(bin, class);
            self.tally.slots_used += u64::from(copy.is_none());
            return;
        }
        let ended = copy.is_some_and(|copy| self.placer.unpin(copy));
        self.tally.slots_used -= u64::from(ended);
        if ended || (copy.is_none() && !self.is_idle(bin, class)) {
            self.make_idle(bin, class);
        }
    }

    /// Removes a copy's hold, and the copy too unless it has items.
    pub(super) fn forget_copy(&mut self, bin: BinKey, class: ClassKey) {
        self.set_hold(bin, class, Hold::None);
        self.drop_idle(bin, class);
    }

    pub(super) fn held_classes(&self, bin: BinKey) -> Vec<ClassKey> {
        let packing = self.placer.packing();
        let copies = packing.bin(bin).copies.iter().map(|&copy| packing.copy(copy));
        copies.filter(|copy| copy.pinned).map(|copy| copy.class).collect()
    }

    pub(super) fn forget_copies_without_items(&mut self, bin: BinKey) {
        let idle = self.state.bins[bin.0].idle.clone();
        for class in idle.into_iter().chain(self.held_classes(bin)) {
            self.forget_copy(bin, class);
        }
    }

    /// What would be left of `shape` with the bin's items and held copies in it.
    pub(super) fn room_in(&self, bin: BinKey, shape: &Shape) -> Room {
        let bin = self.placer.packing().bin(bin);
        let mut room = Room([0; _]);
        room.0[0] = shape.capacity.into();
        room.0[1] = i128::from(shape.slots()) - i128::from(bin.slots_used);
        room.0[2] = IDLE_PER_BIN_MAX as i128;
        for (room, &limit) in room.0[3..].iter_mut().zip(shape.resources.amounts()) {
            *room = limit.into();
        }
        room.charge(&Demand { size: bin.load, resources: bin.resources_used() }, 1);
        room
    }

    /// The idle copies that must give way for the rest to fit `room`: the longest idle first, of
    /// those that free something that is short. `except` is neither counted nor dropped.
    pub(super) fn drops_to_fit(
        &self,
        bin: BinKey,
        mut room: Room,
        except: ClassKey,
    ) -> Vec<ClassKey> {
        let packing = self.placer.packing();
        let idle = || self.state.bins[bin.0].idle.iter().copied().filter(|&class| class != except);
        let mut count = 0;
        for class in idle() {
            count += 1;
            if let Some(demand) = &packing.class(class).demand {
                room.charge(demand, 1);
            }
        }
        room.charge_idle(&Demand::ZERO, count);
        let mut drops = Vec::new();
        for class in idle() {
            if !room.is_short() {
                break;
            }
            let mut after = room;
            after.charge_idle(packing.class_demand(class), -1);
            if room.0.iter().zip(&after.0).any(|(before, after)| *before < 0 && after > before) {
                room = after;
                drops.push(class);
            }
        }
        drops
    }

    /// The idle copies that must give way to an item that fits the bin.
    pub(super) fn drops_for(&self, bin: BinKey, need: Need) -> Vec<ClassKey> {
        if !self.state.config.keep_copies_warm || self.state.bins[bin.0].idle.is_empty() {
            return Vec::new();
        }
        let packing = self.placer.packing();
        let mut room = self.room_in(bin, &packing.bin(bin).shape());
        let resources = need.resources.copied().unwrap_or_default();
        room.charge(&Demand { size: need.size, resources }, 1);
        if need.class != ClassKey::NONE && packing.find_copy(bin, need.class).is_none() {
            room.charge(packing.class_demand(need.class), 1);
            room.0[1] -= 1;
        }
        self.drops_to_fit(bin, room, need.class)
    }

    /// A bin that already stores the item's class without needing to, and has room for the item:
    /// one in use before a spare one, then the one with the most room.
    pub(super) fn warm_bin(&self, need: Need) -> Option<BinKey> {
        let (packing, class) = (self.placer.packing(), &self.state.classes[need.class.0]);
        let idle = class.idle_in.iter().rev().copied().take(CANDIDATES_MAX);
        let held = class.held_in.iter().map(|&(bin, _)| bin).take(CANDIDATES_MAX);
        idle.chain(held)
            .filter(|&bin| self.state.bins[bin.0].takes_items() && packing.fits(bin, need))
            .max_by_key(|&key| {
                let bin = packing.bin(key);
                (bin.items > 0, bin.room(), std::cmp::Reverse(self.state.bins[key.0].added))
            })
    }
}
