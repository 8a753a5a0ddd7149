//! A plan gives way before anything is refused or lost.
//!
//! A plan withholds room in two ways: it keeps new items off the bins that it is emptying, and it
//! reserves room for its moves in flight. This is asked only once no other room was found.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::choice::Class;
use super::eligibility::{Claim, takes};
use super::terms::Terms;
use crate::online::{BinKey, Chooser, ClassKey, CopyKey, Need};
use crate::pool::state::limits::Room;
use crate::pool::state::{Change, ItemKey, State};
use crate::pool::types::{DropCause, Item};

/// The next step towards freeing room in a bin. The caller decides again after each.
pub struct Concession {
    pub bin: BinKey,
    pub change: Change,
}

/// For a new item, by any of its classes.
pub fn for_item(state: &State, chooser: &mut Chooser, item: &Item) -> Option<Concession> {
    if state.moves().running().is_none() && state.moves().reservations().len() == 0 {
        return None;
    }
    std::iter::once(&item.class).chain(item.extras().classes.iter().skip(1)).find_map(|name| {
        let class = Class::named(state, chooser, name).key;
        Terms::of_arrival(state, item, class).ask(|need| anywhere(state, need))
    })
}

/// A bin that has the room already comes first, since then no move in flight is called off.
pub fn anywhere(state: &State, need: Need) -> Option<Concession> {
    let is_open = |bin: BinKey| !state.bins()[bin].closed;
    let emptied = state.moves().running().into_iter().flat_map(|run| &run.plan.emptied);
    let has_room = emptied.filter_map(|name| state.bins().find(name)).find(|&bin| {
        state.bins()[bin].emptying && is_open(bin) && takes(state, bin, need, Claim::Move)
    });
    if let Some(bin) = has_room {
        return Some(Concession { bin, change: Change::EndPlan { cancelled: true } });
    }
    let mut by_target = BTreeMap::<_, Vec<_>>::new();
    for (item, reservation) in state.moves().reservations() {
        let bin = state.packing().copy(reservation.copy).bin;
        by_target.entry((state.bins()[bin].added, bin)).or_default().push(item);
    }
    let weightless = Need { class: ClassKey::NONE, size: 0, resources: None, ..need };
    (by_target.into_iter())
        .filter(|&((_, bin), _)| is_open(bin) && takes(state, bin, weightless, Claim::Move))
        .find_map(|((_, bin), expected)| without_moves(state, bin, need, &expected))
}

/// For what can only go into one bin: an import, or an item's growth.
pub fn in_bin(state: &State, bin: BinKey, need: Need) -> Option<Concession> {
    let reserved = state.moves().reservations().map(|(item, _)| item);
    let expected: Vec<_> = reserved.filter(|&item| state.moving_to(item) == Some(bin)).collect();
    without_moves(state, bin, need, &expected)
}

/// Calls off the largest of the moves into a bin, if they are all that keeps the item out.
fn without_moves(
    state: &State,
    bin: BinKey,
    need: Need,
    expected: &[ItemKey],
) -> Option<Concession> {
    let (packing, mut room) = (state.packing(), Room::of(state, bin));
    let mut counts = HashMap::<CopyKey, u32>::default();
    for &item in expected {
        room.charge(&state.items()[item].need(ClassKey::NONE).demand(), -1);
        *counts.entry(state.moves().reservation(item)?.copy).or_default() += 1;
    }
    for (copy, count) in counts.into_iter().map(|(copy, count)| (packing.copy(copy), count)) {
        if copy.items == count
            && !copy.pinned
            && ![ClassKey::NONE, need.class].contains(&copy.class)
        {
            room.charge_copy(packing.class_demand(copy.class), -1);
        }
    }
    room.charge_item(state, bin, need);
    let rank = |&item: &ItemKey| (state.items()[item].size, &state.items()[item].id);
    let item = expected.iter().copied().max_by_key(rank)?;
    let change = Change::DropReservation { item, cause: DropCause::TargetChanged };
    (!room.is_short() && !packing.fits(bin, need)).then_some(Concession { bin, change })
}
