//! Keeping the copies of a class between `copies_min` and `copies_max`, and spread over the fleet.

use std::collections::BTreeSet;

use super::catalogue::set_hold;
use super::eligibility::{Claim, takes};
use super::hosts::{self, Hosts};
use super::terms::Terms;
use crate::online::{BinKey, Chooser, ClassKey, Need};
use crate::pool::state::{Change, Holds, State, Target};
use crate::pool::types::Hold;

/// The next step towards the copies that the catalogue asks for, if one can be taken. A copy that
/// moves is made in its new bin before it is given up in the old one.
pub fn next_change(
    state: &State,
    chooser: &mut Chooser,
    hosts: &mut Hosts,
    class: ClassKey,
) -> Option<Change> {
    if let Some(change) = shed_forbidden(state, class).or_else(|| shed_idle(state, class, 0)) {
        return Some(change);
    }
    let holds = state.read().holds(class);
    let is_busy = |bin| state.copies().is_busy(bin, class);
    if holds.leaving.len() > holds.missing() {
        let bin = *holds.leaving.iter().min_by_key(|&&bin| is_busy(bin))?;
        let removal = Change::RemoveCopy { bin, class };
        return Some(if is_busy(bin) { set_hold(state, bin, class, Hold::None) } else { removal });
    }
    if holds.kept.len() > holds.wanted {
        return Some(set_hold(state, least_needed(state, class, &holds)?.0, class, Hold::None));
    }
    let (sharers_max, replaced) = if holds.missing() > 0 {
        (usize::MAX, holds.leaving.iter().copied().find(|&bin| !is_busy(bin)))
    } else {
        let (bin, sharing) = least_needed(state, class, &holds)?;
        (sharing.checked_sub(2)?, Some(bin).filter(|&bin| !is_busy(bin)))
    };
    let is_leaving = |bin| Some(bin) == replaced || (holds.leaving.contains(&bin) && !is_busy(bin));
    let terms = Terms::of_copy(state, class).leaving(is_leaving);
    // A domain of its own counts for more than a preference.
    let levels: BTreeSet<_> = holds.by_domain.values().copied().chain([0]).collect();
    let (bin, _) = levels.range(..=sharers_max).find_map(|&sharers| {
        terms.search(chooser, |_, need| host_for(state, hosts, need, &holds, sharers))
    })?;
    Some(set_hold(state, bin, class, Hold::Required))
}

/// The required copy to give up first, and how many copies its domain has.
fn least_needed(state: &State, class: ClassKey, holds: &Holds) -> Option<(BinKey, usize)> {
    let required = holds.kept.iter().filter(|(_, hold)| *hold == Hold::Required);
    let sharing = |bin| holds.by_domain.get(&state.read().domain(bin)).copied().unwrap_or(0);
    required.map(|&(bin, _)| (bin, sharing(bin))).max_by_key(|&(bin, sharing)| {
        (sharing, sharing > 1 && !state.copies().is_busy(bin, class), state.bins()[bin].added)
    })
}

/// The best named bin for one more held copy, in a domain that has at most `sharers` of them: one
/// that stores the class already, then the one with the fewest copies.
fn host_for(
    state: &State,
    hosts: &mut Hosts,
    need: Need,
    holds: &Holds,
    sharers: usize,
) -> Option<BinKey> {
    let (packing, class) = (state.packing(), need.class);
    let is_crowded =
        |bin| holds.by_domain.get(&state.read().domain(bin)).is_some_and(|&count| count > sharers);
    let suits = |bin| {
        state.bins()[bin].bin_type.is_none()
            && packing.find_copy(bin, class).is_none_or(|copy| !packing.copy(copy).pinned)
            && !is_crowded(bin)
            && takes(state, bin, need, Claim::Arrival)
    };
    let storing = packing.class(class).hosts().chain(state.copies().idle_in(class).iter().copied());
    let storing = storing.inspect(|_| hosts.visits += 1).filter(|&bin| suits(bin));
    match storing.min_by_key(|&bin| hosts::rank(state, bin)) {
        None if !need.is_at_cap() => {
            let crowded = holds.by_domain.iter().filter(|&(_, &count)| count > sharers);
            hosts.first(state, need, crowded.map(|(&domain, _)| domain), suits)
        }
        found => found,
    }
}

/// The removal of an idle copy from a bin that the class's rules forbid.
fn shed_forbidden(state: &State, class: ClassKey) -> Option<Change> {
    state.classes().ruling_entry(class).filter(|entry| !entry.rules.require.is_empty())?;
    let mut idle = state.copies().idle_in(class).iter().copied();
    idle.find(|&bin| !state.read().may_store(bin, class))
        .map(|bin| Change::RemoveCopy { bin, class })
}

/// The removal of the longest idle copy of a class that `more` copies would take over its cap.
fn shed_idle(state: &State, class: ClassKey, more: usize) -> Option<Change> {
    let (cap, idle) =
        (state.classes().ruling_entry(class)?.copies_max, state.copies().idle_in(class));
    let stored = state.packing().class(class).copies.len() + idle.len();
    let &bin = idle.first().filter(|_| cap != 0 && stored + more > cap as usize)?;
    Some(Change::RemoveCopy { bin, class })
}

/// The removal of an idle copy that must come before a change, for the class to stay within its cap.
pub fn make_way(state: &State, change: &Change) -> Option<Change> {
    let (class, is_new) = match change {
        Change::Place { class, route, .. } => ((*class)?, route.target.lacks(state, (*class)?)),
        Change::Move { item, route, .. } | Change::Reserve { item, route, .. } => {
            let (_, class) = state.locate(*item);
            (class, route.target.lacks(state, class))
        }
        Change::PutCopy { bin, class, .. } => {
            let class = state.classes().find(class)?;
            (class, Target::Existing(*bin).lacks(state, class))
        }
        _ => return None,
    };
    shed_idle(state, class, 1).filter(|_| is_new)
}

/// Whether the class has its `copies_max`, counting idle copies too.
pub fn has_reached_cap(state: &State, class: ClassKey) -> bool {
    let stored = || state.packing().class(class).copies.len() + state.copies().idle_in(class).len();
    let entry = state.classes().ruling_entry(class);
    entry.is_some_and(|entry| entry.copies_max != 0 && stored() >= entry.copies_max as usize)
}

/// Whether the class has a copy to give up.
pub fn has_surplus(state: &State, class: ClassKey, holds: &Holds) -> bool {
    let is_over = holds.kept.len() > holds.wanted;
    !holds.leaving.is_empty()
        || shed_forbidden(state, class).is_some()
        || shed_idle(state, class, 0).is_some()
        || (is_over && holds.kept.iter().any(|(_, hold)| *hold == Hold::Required))
}
