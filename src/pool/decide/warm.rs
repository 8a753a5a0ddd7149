//! Using copies that have no items, and choosing the idle ones that give way.

use std::cmp::Reverse;

use super::eligibility::{Claim, takes};
use crate::online::{BinKey, ClassKey, Need};
use crate::pool::state::State;
use crate::pool::state::limits::Room;

/// How many of a class's idle copies, and of its held ones, a placement looks at.
const CANDIDATES_MAX: usize = 32;

/// The idle copies that must give way for the rest to fit `room`: the longest idle first, of those
/// that free something that is short. `except` is neither counted nor dropped.
pub fn drops_to_fit(state: &State, bin: BinKey, mut room: Room, except: ClassKey) -> Vec<ClassKey> {
    let packing = state.packing();
    let idle = || state.copies().idle(bin).iter().copied().filter(|&class| class != except);
    let mut count = 0;
    for class in idle() {
        count += 1;
        if let Some(demand) = &packing.class(class).demand {
            room.charge(demand, 1);
        }
    }
    room.charge_idle(&Default::default(), count);
    let mut drops = Vec::new();
    for class in idle() {
        if !room.is_short() {
            break;
        }
        let mut after = room;
        after.charge_idle(packing.class_demand(class), -1);
        if room.is_eased_by(&after) {
            room = after;
            drops.push(class);
        }
    }
    drops
}

/// The idle copies that must give way to an item that fits the bin.
#[inline]
pub fn drops_for(state: &State, bin: BinKey, need: Need) -> Vec<ClassKey> {
    if state.copies().idle(bin).is_empty() {
        return Vec::new();
    }
    let mut room = Room::of(state, bin);
    room.charge_item(state, bin, need);
    drops_to_fit(state, bin, room, need.class)
}

/// A bin that already stores the item's class without needing to, and has room for the item: one
/// in use before a spare one, then the one with the most room.
pub fn bin_with_class(state: &State, need: Need) -> Option<BinKey> {
    let idle = state.copies().idle_in(need.class).iter().rev().copied().take(CANDIDATES_MAX);
    let held = state.copies().held_in(need.class).iter().map(|&(bin, _)| bin).take(CANDIDATES_MAX);
    idle.chain(held).filter(|&bin| takes(state, bin, need, Claim::Arrival)).max_by_key(|&key| {
        let bin = state.packing().bin(key);
        (bin.items > 0, bin.room(), Reverse(state.bins()[key].added))
    })
}
