//! Which idle copies give way.

use crate::model::{Demand, Resources};
use crate::online::{Bin, BinKey, ClassKey, Need};
use crate::pool::state::State;
use crate::pool::state::limits::Room;
use crate::pool::types::Objective;

/// The size of a class that takes nothing but a slot, as a share of a bin.
const SIZE_MIN: f64 = 1e-3;

/// The largest share of any of a bin's limits that a copy of the class takes.
pub(super) fn size(state: &State, bin: &Bin, class: ClassKey) -> f64 {
    let Some(demand) = &state.packing().class(class).demand else { return SIZE_MIN };
    let limits = bin.resources.iter().flat_map(|own| own.limit.amounts());
    let parts =
        demand.resources.amounts().iter().zip(limits).chain([(&demand.size, &bin.capacity)]);
    parts.map(|(&amount, &limit)| amount as f64 / limit.max(1) as f64).fold(SIZE_MIN, f64::max)
}

/// What it would cost to lose a copy: the requests for its class, beside those for the mean copy,
/// times its size. Each further copy of the class both shares those requests and stands in for this
/// one, so their number counts twice.
pub(super) fn worth(state: &State, bin: &Bin, class: ClassKey) -> f64 {
    let requests = state.popularity().share(class) * state.copies().count() as f64;
    requests / (state.copies().count_of(class) as f64).powi(2) * size(state, bin, class)
}

/// The idle copies that must give way for the rest to fit `room`. None of them could stay.
/// `except` is neither counted nor dropped.
///
/// Under the objective `loads`, those go that are worth least for the room that they free. Otherwise
/// the longest idle go.
pub fn drops_to_fit(state: &State, bin: BinKey, mut room: Room, except: ClassKey) -> Vec<ClassKey> {
    let (packing, config) = (state.packing(), state.config());
    let idle = || state.copies().idle(bin).iter().copied().filter(|&class| class != except);
    let with = |mut room: Room, class, copies| {
        room.charge_idle(packing.class_demand(class), copies);
        room
    };
    room.charge_idle(&Demand::ZERO, idle().count() as i128);
    if *packing.class_demand_max() != Demand::ZERO {
        let demands = idle().filter_map(|class| packing.class(class).demand.as_deref());
        demands.for_each(|demand| room.charge(demand, 1));
    }
    if !room.is_short() {
        return Vec::new();
    }
    let mut order: Vec<_> = idle().map(|class| (0.0, class)).collect();
    if config.objective == Objective::Loads && !config.policy.balances() {
        let of_slot = room.relief(&with(room, ClassKey::NONE, -1));
        for (price, class) in &mut order {
            let relief = match packing.class(*class).demand {
                Some(_) => room.relief(&with(room, *class, -1)),
                None => of_slot,
            };
            *price = worth(state, packing.bin(bin), *class) / relief.max(f64::MIN_POSITIVE);
        }
        order.sort_by(|one, other| f64::total_cmp(&one.0, &other.0));
    }
    let mut drops = Vec::new();
    for (_, class) in order {
        let without = with(room, class, -1);
        if room.relief(&without) > 0.0 {
            room = without;
            drops.push(class);
        }
        if !room.is_short() {
            break;
        }
    }
    // A large copy that went late may have made room for some that went before it.
    for place in (0..drops.len()).rev() {
        let kept = with(room, drops[place], 1);
        if !kept.is_short() {
            room = kept;
            drops.remove(place);
        }
    }
    drops
}

/// The idle copies that must give way to an item that fits the bin.
#[inline]
pub fn drops_for(state: &State, bin: BinKey, need: Need) -> Vec<ClassKey> {
    if state.copies().idle(bin).is_empty()
        || !competes_with_copies(state, need) && state.copies().stores(bin, need.class)
    {
        return Vec::new();
    }
    let mut room = Room::of(state, bin);
    room.charge_item(state, bin, need);
    drops_to_fit(state, bin, room, need.class)
}

/// Whether the item itself takes something that a copy may take.
fn competes_with_copies(state: &State, need: Need) -> bool {
    let most = state.packing().class_demand_max();
    let asked = need.resources.unwrap_or(&Resources::ZERO).amounts();
    most.size > 0
        || asked.iter().zip(most.resources.amounts()).any(|(&own, &most)| own.min(most) > 0)
}
