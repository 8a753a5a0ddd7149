//! The objective `loads`: where an item goes on a fleet that is paid for.
//!
//! An item goes to the least loaded bin that stores its class. A class gets a new copy when it has
//! no such bin, and a heavy class gets one a little sooner: if it filled its bins to the brim, every
//! light class in them would need a new copy too. `docs/objectives.md` gives the reasons.

use super::drops::{drops_for, size, worth};
use super::{LOOKS_MAX, hosts, sample};
use crate::online::{Bin, BinKey, ClassKey, Need};
use crate::pool::state::State;

/// A class is heavy if its items take this share of a bin for each of its copies.
const HEAVY: f64 = 0.25;
/// A heavy class gets a new copy rather than fill a shared bin beyond this share.
const BRIM: f64 = 0.9;
/// A copy that could wait is made only in a bin that is at most this full.
const ROOMY: f64 = 0.65;

/// The weights in the score of a bin for a new copy, beside the share of its storage in use.
const WORTH_WEIGHT: f64 = 3.0;
const LOAD_WEIGHT_OF_LIGHT: f64 = 1.0;
const LOAD_WEIGHT_OF_HEAVY: f64 = 4.0;

/// A search for a new copy ends when it has compared this many bins, or this many idle copies.
const BINS_MAX: usize = 48;
const COPIES_MAX: usize = 4096;

/// `None` if no bin that it looked at takes the item. Another still may.
pub fn bin_for(state: &State, need: Need) -> Option<BinKey> {
    let packing = state.packing();
    if need.class == ClassKey::NONE {
        return new_host(state, need, f64::INFINITY, LOOKS_MAX);
    }
    let loaded = hosts(state, need).map(|bin| (load(packing.bin(bin), need), bin));
    let Some((load, host)) = loaded.min_by(|one, other| one.0.total_cmp(&other.0)) else {
        return new_host(state, need, f64::INFINITY, LOOKS_MAX);
    };
    let bin = packing.bin(host);
    let is_shared = || bin.slots_used as usize + state.copies().idle(host).len() > 1;
    if load > BRIM && is_heavy(state, need.class, bin) && is_shared() {
        return roomy_host(state, need).or(Some(host));
    }
    Some(host)
}

/// Whether the class is heavy for bins like this one.
pub fn is_heavy(state: &State, class: ClassKey, bin: &Bin) -> bool {
    let copies = state.copies().count_of(class) as f64;
    state.packing().class(class).load as f64 > HEAVY * bin.capacity as f64 * copies
}

/// The best bin for a copy that could wait, if one is roomy enough.
pub fn roomy_host(state: &State, need: Need) -> Option<BinKey> {
    new_host(state, need, ROOMY, BINS_MAX)
}

/// The bin of least score, in a sample of those that lack the class and take the item.
fn new_host(state: &State, need: Need, load_max: f64, looks_max: usize) -> Option<BinKey> {
    let (packing, copies) = (state.packing(), state.copies());
    let class_load =
        if need.class == ClassKey::NONE { 0.0 } else { packing.class(need.class).load as f64 };
    let (mut best, mut bins_seen, mut copies_seen) = (None::<(f64, BinKey)>, 0, 0);
    for place in sample(state, need, packing.bin_keys() as usize).take(looks_max) {
        let (key, bin) = (BinKey(place as u32), packing.bin(BinKey(place as u32)));
        if !bin.accepting || load(bin, need) > load_max || !packing.fits(key, need) {
            continue;
        }
        if need.class != ClassKey::NONE && copies.stores(key, need.class) && load_max < 1.0 {
            continue;
        }
        let heaviness = (class_load / bin.capacity as f64 / HEAVY).min(1.0);
        let weight =
            LOAD_WEIGHT_OF_LIGHT + heaviness * (LOAD_WEIGHT_OF_HEAVY - LOAD_WEIGHT_OF_LIGHT);
        let mut score = weight * load(bin, need) + storage(state, key, need.class);
        if best.is_none_or(|(least, _)| score < least) {
            let lost: f64 =
                drops_for(state, key, need).into_iter().map(|class| worth(state, bin, class)).sum();
            score += WORTH_WEIGHT * lost / size(state, bin, need.class);
            best = best.filter(|&(least, _)| least <= score).or(Some((score, key)));
        }
        (bins_seen, copies_seen) = (bins_seen + 1, copies_seen + copies.idle(key).len());
        if bins_seen == BINS_MAX || copies_seen > COPIES_MAX {
            break;
        }
    }
    best.map(|(_, bin)| bin)
}

/// How full the bin would be with the item, in the fullest of the dimensions that the item takes.
fn load(bin: &Bin, need: Need) -> f64 {
    let mut most = (bin.load as f64 + need.size as f64) / bin.capacity as f64;
    if let (Some(asked), Some(own)) = (need.resources, &bin.resources) {
        for (at, &amount) in asked.amounts().iter().enumerate().filter(|&(_, &amount)| amount > 0) {
            most = most.max((own.used[at] as f64 + amount as f64) / own.limit[at] as f64);
        }
    }
    most
}

/// How full the bin is with all its copies, in the fullest of the dimensions that the class takes.
fn storage(state: &State, key: BinKey, class: ClassKey) -> f64 {
    let (packing, idle) = (state.packing(), state.copies().idle(key));
    let bin = packing.bin(key);
    let mut most = (f64::from(bin.slots_used) + idle.len() as f64) / f64::from(bin.slots);
    if let (Some(demand), Some(own)) = (&packing.class(class).demand, &bin.resources) {
        for at in (0..demand.resources.amounts().len()).filter(|&at| demand.resources[at] > 0) {
            let idle: f64 =
                idle.iter().map(|&class| packing.class_demand(class).resources[at] as f64).sum();
            most = most.max((own.used[at] as f64 + idle) / own.limit[at] as f64);
        }
    }
    most
}
