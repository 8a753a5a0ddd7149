//! Placing where copies are kept warm: using a copy that is there, and making room for a new one.

mod drops;
pub mod loads;

use std::cmp::Reverse;

pub use drops::{drops_for, drops_to_fit};

use super::eligibility::{Claim, takes};
use crate::online::{BinKey, Need, mix};
use crate::pool::state::{State, unit_cost};

/// How many bins of one list a decision looks at.
const LOOKS_MAX: usize = 512;
/// How many of a class's busy copies with room it compares, and how many of its idle ones.
const HOSTS_MAX: usize = 24;
/// How many spare bins it compares.
const SPARES_MAX: usize = 256;

/// Places in a list, from one that differs between decisions but follows from the state alone.
fn sample(state: &State, need: Need, len: usize) -> impl Iterator<Item = usize> + use<> {
    let (totals, class) = (state.packing().totals(), u64::from(need.class.0));
    let seed = mix(totals.items ^ (totals.load as u64).rotate_left(20) ^ class << 44);
    let start = if len <= HOSTS_MAX { 0 } else { (seed % len as u64) as usize };
    (start..len).chain(0..start).take(LOOKS_MAX)
}

/// Bins that store the item's class and take the item: all of them, unless they are many.
fn hosts(state: &State, need: Need) -> impl Iterator<Item = BinKey> {
    let (busy, idle) =
        (&state.packing().class(need.class).copies, state.copies().idle_in(need.class));
    let has_room = move |&bin: &BinKey| takes(state, bin, need, Claim::Arrival);
    let busy = sample(state, need, busy.len()).map(|place| busy[place].1).filter(has_room);
    let idle = sample(state, need, idle.len()).map(|place| idle[place]).filter(has_room);
    busy.take(HOSTS_MAX).chain(idle.take(HOSTS_MAX))
}

/// A bin that takes the item without a load: one in use before a spare one, then the one with the
/// most room.
pub fn bin_with_class(state: &State, need: Need) -> Option<BinKey> {
    hosts(state, need).max_by_key(|&key| {
        let bin = state.packing().bin(key);
        (bin.items > 0, bin.room(), Reverse(state.bins()[key].added))
    })
}

/// Picks among the cheapest spare bins that take an item: the first that need drop no copy, or else
/// the one that was opened longest ago.
#[derive(Default)]
pub struct SparePick {
    /// With the cost of a unit of its capacity.
    best: Option<(u64, BinKey)>,
    seen: usize,
}

impl SparePick {
    /// Takes the next spare bin in the order of cost, and says whether the pick is made.
    pub fn consider(&mut self, state: &State, need: Need, key: BinKey) -> bool {
        if !takes(state, key, need, Claim::Arrival) {
            return false;
        }
        let bin = state.packing().bin(key);
        let cost = unit_cost(state.bins()[key].cost, bin.capacity);
        if self.best.is_some_and(|(least, _)| least < cost) {
            return true;
        }
        let has_space = state.config().policy.balances() || drops_for(state, key, need).is_empty();
        if has_space
            || self.best.is_none_or(|(_, best)| bin.order < state.packing().bin(best).order)
        {
            self.best = Some((cost, key));
        }
        self.seen += 1;
        has_space || self.seen == SPARES_MAX
    }

    pub fn bin(self) -> Option<BinKey> {
        self.best.map(|(_, bin)| bin)
    }
}
