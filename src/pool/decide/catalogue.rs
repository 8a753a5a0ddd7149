//! The decisions about classes and their copies.

use super::choice::Class;
use super::eligibility::{Claim, Obstacle, obstacle};
use super::terms::Terms;
use super::{copies, fleet, refusal, warm};
use crate::model::Demand;
use crate::online::{BinKey, Chooser, ClassKey, Need};
use crate::pool::state::limits::{Room, check_demand_fits};
use crate::pool::state::{Change, Checked, State};
use crate::pool::types::error::check_class_name;
use crate::pool::types::format::Features;
use crate::pool::types::{CatalogueEntry, Hold, PoolError};

const COPIES_MIN_MAX: u32 = 1024;

pub fn put_class(
    state: &State,
    chooser: &mut Chooser,
    name: &str,
    entry: CatalogueEntry,
) -> Result<Vec<Change>, PoolError> {
    check_class_name(name)?;
    let invalid = |fault| PoolError::Invalid(format!("class {name:?}: {fault}"));
    state.config().check_named(&entry.demand.resources, 0).map_err(invalid)?;
    entry.rules.check().and_then(|()| entry.check_format(state.format())).map_err(invalid)?;
    if (1..entry.copies_min).contains(&entry.copies_max) {
        let CatalogueEntry { copies_min, copies_max, .. } = entry;
        return Err(invalid(format!(
            "copies_max is {copies_max}, below copies_min of {copies_min}"
        )));
    }
    match entry.copies_min {
        0 => {}
        1..=COPIES_MIN_MAX => check_warm(state, "copies_min")?,
        asked => {
            return Err(invalid(format!("copies_min is {asked}; the limit is {COPIES_MIN_MAX}")));
        }
    }
    let class = Class::named(state, chooser, name);
    if class.exists && state.classes()[class.key].entry.as_deref() == Some(&entry) {
        return Ok(Vec::new());
    }
    check_demand_fits(state, class.key, &entry.demand)?;
    let mut changes = room_for_demand(state, class.key, &entry.demand);
    changes.push(Change::PutClass { name: name.into(), entry: Some(Box::new(entry)) });
    Ok(changes)
}

/// Removes the idle copies that a class's new demand leaves no room for, its own included.
fn room_for_demand(state: &State, class: ClassKey, demand: &Demand) -> Vec<Change> {
    let room = |bin| Room::with_demand(state, bin, class, demand);
    let drops = |bin| warm::drops_to_fit(state, bin, room(bin), class);
    let others = state.packing().class(class).hosts().flat_map(|bin| {
        drops(bin).into_iter().map(move |idle| Change::RemoveCopy { bin, class: idle })
    });
    let own = (state.copies().idle_in(class).iter().copied())
        .filter(|&bin| room(bin).is_short() || !drops(bin).is_empty())
        .map(|bin| Change::RemoveCopy { bin, class });
    others.chain(own).collect()
}

pub fn remove_class(state: &State, name: &str) -> Option<Change> {
    let is_catalogued = state.classes()[state.classes().find(name)?].entry.is_some();
    is_catalogued.then(|| Change::PutClass { name: name.into(), entry: None })
}

fn check_warm(state: &State, what: &str) -> Checked {
    if state.config().keep_copies_warm {
        return Ok(());
    }
    Err(PoolError::Conflict(format!("{what} needs a pool with keep_copies_warm")))
}

/// Declares that a named bin stores a class, and pins or unpins the copy.
pub fn put_copy(
    state: &State,
    chooser: &mut Chooser,
    bin_name: &str,
    name: &str,
    pinned: bool,
) -> Result<Option<Change>, PoolError> {
    check_class_name(name)?;
    check_warm(state, "declaring a copy")?;
    let bin = state.bins().known(bin_name)?;
    fleet::check_is_named(state, bin)?;
    let class = Class::named(state, chooser, name).key;
    let (exists, need) = (state.copies().stores(bin, class), Need::of_copy(class));
    let has_hold = state.copies().hold(bin, class) != Hold::None;
    let why =
        Terms::of_copy(state, class).ask(|need| match obstacle(state, bin, need, Claim::Import) {
            Some(rule @ Obstacle::Rule(_)) if !exists || (pinned && !has_hold) => {
                Some(format!("is {}", refusal::phrase(state, rule, need)))
            }
            _ if exists => None,
            Some(Obstacle::Failed) => Some("has failed".to_owned()),
            _ if copies::has_reached_cap(state, class) => {
                Some("would be one more than its copies_max".to_owned())
            }
            None if warm::drops_for(state, bin, need).is_empty() => None,
            _ => Some("has no room beside its other copies".to_owned()),
        });
    if let Some(why) = why {
        return Err(PoolError::Conflict(format!(
            "cannot declare {name:?}: bin {bin_name:?} {why}"
        )));
    }
    let changes = !exists || pinned != (state.copies().hold(bin, class) == Hold::Pinned);
    let hold = if pinned { Hold::Pinned } else { Hold::None };
    let drops = || warm::drops_for(state, bin, need);
    Ok(changes.then(|| Change::PutCopy {
        bin,
        class: name.into(),
        hold,
        load_class: false,
        drops: drops(),
    }))
}

/// Forgets a copy that has no items, if there is one.
pub fn remove_copy(state: &State, bin_name: &str, name: &str) -> Result<Option<Change>, PoolError> {
    let (bin, copies) = (state.bins().known(bin_name)?, state.copies());
    match state.classes().find(name).filter(|&class| copies.stores(bin, class)) {
        Some(class) if copies.is_busy(bin, class) => {
            Err(PoolError::Conflict(format!("class {name:?} still has items in bin {bin_name:?}")))
        }
        class => Ok(class.map(|class| Change::RemoveCopy { bin, class })),
    }
}

/// Gives a class that exists a copy with this hold, in a bin that it fits.
pub(super) fn set_hold(state: &State, bin: BinKey, class: ClassKey, hold: Hold) -> Change {
    let (load_class, drops) =
        (!state.copies().stores(bin, class), warm::drops_for(state, bin, Need::of_copy(class)));
    Change::PutCopy { bin, class: state.classes()[class].name.clone(), hold, load_class, drops }
}

/// Whether a class lacks required copies.
pub fn is_short(state: &State, name: &str) -> bool {
    let class = state.classes().find(name).filter(|&class| state.classes()[class].copies_min() > 0);
    class.is_some_and(|class| state.read().holds(class).missing() > 0)
}
