//! The invariants between the parts of the state, worked out again from the items.

use foldhash::HashMap;

use super::{Checked, State, require};
use crate::model::Resources;
use crate::online::{BinKey, ClassKey, CopyKey};
use crate::pool::types::BinState;

pub(super) fn whole(state: &State) -> Checked {
    state.popularity.check()?;
    let packing = state.packing();
    state.items.check()?;
    state.classes.check()?;
    state.bins.check(packing)?;
    state.copies.check()?;
    state.moves.check(|item| state.locate(item).0, packing)?;
    state
        .totals
        .check(state.items.iter().map(|(key, item)| (item, state.locate(key).1)), packing)?;
    for (class, record) in state.classes.iter() {
        let is_used = record.entry.is_some() || state.copies.has_any(class);
        require(is_used, "a class has neither an entry nor a copy")?;
        let demand = record.entry.as_ref().map(|entry| entry.demand).unwrap_or_default();
        require(demand == *packing.class_demand(class), "a class's demand is not its entry's")?;
    }
    let served = served_by_copy(state);
    state.bins.iter().try_for_each(|(bin, _)| check_bin(state, bin, &served))
}

/// The count, the sizes and the resources of the items that each copy serves or expects.
type Served = HashMap<CopyKey, (u32, u64, Resources)>;

fn served_by_copy(state: &State) -> Served {
    let placed = state.items.iter().map(|(_, item)| (item, item.copy));
    let reserved = state.moves.reservations().map(|(key, held)| (&state.items[key], held.copy));
    let mut served = Served::default();
    for (item, copy) in placed.chain(reserved) {
        let (count, load, resources) = served.entry(copy).or_default();
        *count += 1;
        *load += item.size;
        *resources = resources.saturating_add(&item.need(ClassKey::NONE).demand().resources);
    }
    served
}

fn check_bin(state: &State, key: BinKey, served: &Served) -> Checked {
    let (packing, record) = (state.packing(), &state.bins[key]);
    let bin = packing.bin(key);
    let (mut items, mut load, mut resources, mut slots) = (0, 0, Resources::ZERO, 0);
    for &copy_key in &bin.copies {
        let copy = packing.copy(copy_key);
        let (count, sizes, used) = served.get(&copy_key).copied().unwrap_or_default();
        require((count, sizes) == (copy.items, copy.load), "a copy's sums are not its items'")?;
        require(count > 0 || copy.pinned, "a copy has neither items nor a hold")?;
        let demand = packing.class_demand(copy.class);
        items += count;
        load += sizes + demand.size;
        resources = resources.saturating_add(&used).saturating_add(&demand.resources);
        slots += u32::from(copy.class != ClassKey::NONE);
    }
    let sums = (bin.items, bin.load, bin.resources_used(), bin.slots_used);
    require(sums == (items, load, resources, slots), "a bin's sums are not its copies'")?;
    super::limits::check_contents_fit(state, key, &bin.shape())?;
    require(record.bin_type.is_none() || items > 0, "a bin opened on demand is empty")?;
    let is_bare = items == 0 && state.copies.idle(key).is_empty();
    require(record.state != BinState::Failed || is_bare, "a failed bin holds something")
}
