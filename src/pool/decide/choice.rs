//! Finding a bin for an item.

use super::eligibility::{Claim, can_open, takes};
use super::terms::{Terms, Unmet};
use super::warm;
use crate::online::{Chooser, ClassKey, Need, Policy, stable_hash};
use crate::pool::state::{Route, State, Target, generated_name, unit_cost};
use crate::pool::types::{Item, Name};

/// Fewer items than this say too little about which limit will bind.
const TYPES_WEIGHED_FROM_ITEMS: u64 = 100;

/// A class as a decision sees it. One that does not exist yet goes by a vacant key.
#[derive(Clone, Copy)]
pub struct Class {
    pub key: ClassKey,
    pub exists: bool,
}

impl Class {
    /// The class with this name, which the policy is told of if it is new.
    #[inline]
    pub fn named(state: &State, chooser: &mut Chooser, name: &str) -> Self {
        Self::named_or(state, chooser, name, || state.classes().vacant_key())
    }

    #[inline]
    fn named_or(
        state: &State,
        chooser: &mut Chooser,
        name: &str,
        vacant: impl FnOnce() -> ClassKey,
    ) -> Self {
        let known = state.classes().of_item(name);
        let key = known.unwrap_or_else(vacant);
        if known.is_none() {
            chooser.begin_class(key, stable_hash(name));
        }
        Self { key, exists: known.is_some() }
    }
}

/// Where an item should go.
pub struct Choice {
    pub class: Class,
    /// The name of that class, for an item with alternatives.
    pub chosen: Option<Name>,
    pub target: Target,
    pub unmet: Unmet,
}

/// A bin that meets the requirements, and as many of the preferences as can be kept.
#[inline]
pub fn under(state: &State, chooser: &mut Chooser, terms: &Terms) -> Option<(Target, Unmet)> {
    terms.search(chooser, |chooser, need| {
        if need.is_at_cap() { beside_copy(state, need) } else { bin_for(state, chooser, need) }
    })
}

/// For a class that may have no more copies: one in use before a spare one, then the most room.
fn beside_copy(state: &State, need: Need) -> Option<Target> {
    let hosts = state.packing().class(need.class).hosts();
    let best = hosts.filter(|&bin| takes(state, bin, need, Claim::Arrival)).max_by_key(|&key| {
        let bin = state.packing().bin(key);
        (bin.items > 0, bin.room(), std::cmp::Reverse(state.bins()[key].added))
    });
    best.map(Target::Existing)
}

/// The policy's bin, unless a warm copy saves a load; else a bin to open.
#[inline]
fn bin_for(state: &State, chooser: &mut Chooser, need: Need) -> Option<Target> {
    if need.size > state.totals().supply().largest.capacity {
        return None;
    }
    let config = state.config();
    if config.saves_loads()
        && let Some(bin) = warm::loads::bin_for(state, need)
    {
        return Some(Target::Existing(bin));
    }
    let chosen = chooser.choose(state.packing(), need).map(Target::Existing);
    if config.keep_copies_warm
        && !config.uses_empty_bins()
        && need.class != ClassKey::NONE
        && chosen.as_ref().is_none_or(|target| target.lacks(state, need.class))
        && let Some(warm) = warm::bin_with_class(state, need)
    {
        return Some(Target::Existing(warm));
    }
    chosen
        .or_else(|| bin_to_open(state, need))
        .or_else(|| chooser.last_resort(state.packing(), need).map(Target::Existing))
}

/// Chooses among an item's classes: one that keeps its preferences, then one that needs no new bin,
/// then one that needs no load, then the first.
#[inline]
pub fn for_item(state: &State, chooser: &mut Chooser, item: &Item, own: Class) -> Option<Choice> {
    let names = &item.extras().classes;
    if names.is_empty() {
        let (target, unmet) = under(state, chooser, &Terms::of_arrival(state, item, own.key))?;
        return Some(Choice { class: own, chosen: None, target, unmet });
    }
    let options = names.iter().filter_map(|name| {
        // The policy has seen the item under the first vacant key, and must not forget that.
        let vacant = || state.classes().second_vacant_key();
        let class =
            if *name == item.class { own } else { Class::named_or(state, chooser, name, vacant) };
        let (target, unmet) = under(state, chooser, &Terms::of_arrival(state, item, class.key))?;
        Some(Choice { class, chosen: Some(name.clone()), target, unmet })
    });
    let best = options.min_by_key(|option| {
        (
            option.unmet,
            !option.target.is_in_use(state),
            option.target.lacks(state, option.class.key),
        )
    })?;
    match &best.chosen {
        Some(name) if *name != item.class => {
            Some(Choice { class: Class::named(state, chooser, name), ..best })
        }
        _ => Some(best),
    }
}

/// A spare named bin, which is paid for already, or else the type with the cheapest capacity.
/// Cheap capacity is no use if another limit binds, so `adaptive` takes the type in which the live
/// items would cost least.
fn bin_to_open(state: &State, need: Need) -> Option<Target> {
    let mut pick = warm::SparePick::default();
    let held_in = state.copies().held_in(need.class);
    state.bins().first_spare(need, held_in, |bin| pick.consider(state, need, bin));
    if let Some(spare) = pick.bin() {
        return Some(Target::Existing(spare));
    }
    let weighs = state.config().policy == Policy::Adaptive
        && state.packing().totals().items >= TYPES_WEIGHED_FROM_ITEMS;
    // The bits of a float that is not negative sort as it does.
    let in_all = |kind| if weighs { state.totals().cost_in(kind).to_bits() } else { 0 };
    let (bin_type, _) = (state.config().bin_types.iter().enumerate())
        .filter(|(_, kind)| can_open(state, kind, need))
        .min_by_key(|&(_, kind)| (in_all(kind), unit_cost(kind.cost, kind.shape.capacity)))?;
    Some(Target::New { name: generated_name(state.bins().next().names.next()), bin_type })
}

/// Decides what else must happen for an item to enter a bin that it fits.
#[inline]
pub fn route(state: &State, chooser: &Chooser, target: Target, need: Need) -> Route {
    let drops = match target {
        Target::Existing(bin) => warm::drops_for(state, bin, need),
        Target::New { .. } => Vec::new(),
    };
    let opening = (!target.is_in_use(state)).then(|| chooser.opening(state.packing(), need));
    Route { target, opening, drops }
}
