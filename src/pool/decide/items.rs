//! The decisions about one item: place, import, resize and explain.

use super::choice::{self, Choice, Class};
use super::eligibility::{Claim, Obstacle, can_open, obstacle, takes};
use super::terms::{Terms, Unmet};
use super::{refusal, warm, yielding};
use crate::online::{Chooser, Need};
use crate::pool::state::{Change, ItemKey, NameHash, State, Target, limits};
use crate::pool::types::error::check_name;
use crate::pool::types::format::Features;
use crate::pool::types::item::check_size;
use crate::pool::types::{
    Explanation, ID_BYTES_MAX, Item, MoveCause, NAME_BYTES_MAX, Name, Placement, Refusal,
    RefusalReason,
};

/// What a request to place an item turns out to be.
pub enum Admission {
    New(NameHash),
    /// The same item is there already, and this is the answer that it got.
    Repeat(ItemKey, Placement),
}

#[inline]
pub fn admit(state: &State, item: &Item) -> Result<Admission, Refusal> {
    let config = state.config();
    limits::check_item(config, item).map_err(Refusal::invalid)?;
    if let Some(extras) = &item.extras {
        extras.check_format(state.format()).map_err(Refusal::invalid)?;
    }
    match state.items().look_up(&item.id) {
        (Some(key), _) => Ok(Admission::Repeat(key, repeat_answer(state, key, item)?)),
        (None, _) if state.items().len() as u64 >= config.items_max => {
            let message = format!("the pool is at its limit of {} items", config.items_max);
            Err(Refusal::new(RefusalReason::PoolFull, message))
        }
        (None, hash) => Ok(Admission::New(hash)),
    }
}

#[inline]
pub fn place(
    state: &State,
    chooser: &Chooser,
    item: Item,
    hash: NameHash,
    choice: Choice,
) -> Change {
    let Choice { class, chosen, target, .. } = choice;
    let route = choice::route(state, chooser, target, item.need(class.key));
    let (class, at_ms) = (class.exists.then_some(class.key), state.clock().calendar_ms());
    Change::Place { item, hash, class, chosen, route, at_ms }
}

/// Answers a placement whose id is taken. A pin may have changed since, and so may what the
/// client expects of its stay, so those are not compared.
fn repeat_answer(state: &State, key: ItemKey, item: &Item) -> Result<Placement, Refusal> {
    let (record, (_, class)) = (&state.items()[key], state.locate(key));
    let (old, new) = (record.extras(), item.extras());
    let own_class = old.classes.first().unwrap_or(&state.classes()[class].name);
    let difference = if record.size != item.size {
        format!("size {}, not {}", record.size, item.size)
    } else if *own_class != item.class {
        format!("class {own_class:?}, not {:?}", item.class)
    } else if old.value != new.value {
        format!("value {}, not {}", old.value, new.value)
    } else if old.ttl_seconds != new.ttl_seconds {
        format!("a time to live of {} s, not {} s", old.ttl_seconds, new.ttl_seconds)
    } else if old.classes != new.classes {
        "other alternative classes".to_owned()
    } else if old.resources != new.resources {
        "other resources".to_owned()
    } else if old.rules != new.rules {
        "other label rules".to_owned()
    } else {
        return Ok(present_placement(state, key));
    };
    let message = format!("item {:?} is already placed with {difference}", item.id);
    Err(Refusal::new(RefusalReason::Conflict, message))
}

/// The answer that an item got when it came to the bin that it is in.
pub fn present_placement(state: &State, key: ItemKey) -> Placement {
    let (answer, bin) = (state.items()[key].first_answer, &state.bins()[state.locate(key).0]);
    Placement {
        bin: bin.name.clone(),
        opened_bin: answer.opened_bin,
        bin_type: bin.bin_type.clone().filter(|_| answer.opened_bin),
        load_class: answer.load_class,
        replayed: true,
        class: chosen_class(state, key),
        drop_classes: Vec::new(),
    }
}

/// The class that serves an item, if it has alternatives.
pub fn chosen_class(state: &State, key: ItemKey) -> Option<Name> {
    let has_alternatives = !state.items()[key].extras().classes.is_empty();
    has_alternatives.then(|| state.classes()[state.locate(key).1].name.clone())
}

/// The choice for an item that is in a bin already. A bin that does not exist is opened under that
/// name, from the type given or else the first.
pub fn import(
    state: &State,
    chooser: &mut Chooser,
    item: &Item,
    name: &str,
    bin_type: &str,
) -> Result<Choice, Refusal> {
    check_name("bin name", name, NAME_BYTES_MAX).map_err(Refusal::invalid)?;
    let class = Class::named(state, chooser, &item.class);
    let terms = Terms::of_arrival(state, item, class.key);
    let target = terms.ask(|need| named_target(state, need, name, bin_type))?;
    Ok(Choice { class, chosen: item.extras().classes.first().cloned(), target, unmet: Unmet::NONE })
}

/// What a plan can give up for an item to be imported.
pub fn concession_to_import(
    state: &State,
    chooser: &mut Chooser,
    item: &Item,
    name: &str,
) -> Option<Change> {
    let terms = Terms::of_arrival(state, item, Class::named(state, chooser, &item.class).key);
    let bin = state
        .bins()
        .find(name)
        .filter(|&bin| terms.ask(|need| state.packing().admits(bin, need)))?;
    Some(yielding::in_bin(state, bin, terms.room())?.change)
}

fn named_target(state: &State, need: Need, name: &str, bin_type: &str) -> Result<Target, Refusal> {
    let no_room = |why: &str| {
        Refusal::new(RefusalReason::NoRoom, format!("bin {name:?} cannot take the item: {why}"))
    };
    if let Some(bin) = state.bins().find(name) {
        return match obstacle(state, bin, need, Claim::Import) {
            None => Ok(Target::Existing(bin)),
            Some(Obstacle::Failed) => Err(no_room("it has failed")),
            Some(obstacle) => Err(Refusal {
                limit: Some(obstacle.name(state.config(), need).into()),
                ..no_room(&format!("it is {}", refusal::phrase(state, obstacle, need)))
            }),
        };
    }
    let types = &state.config().bin_types;
    let Some(index) = types.iter().position(|kind| bin_type.is_empty() || kind.name == bin_type)
    else {
        let message = format!("there is no bin {name:?}, and no such bin type to open it from");
        return Err(Refusal::new(RefusalReason::NotFound, message));
    };
    if state.bins().next().names.is_spent(name) {
        let message = format!("bin {name:?} was retired, and its name is not used again");
        return Err(Refusal::new(RefusalReason::NotFound, message));
    }
    if !can_open(state, &types[index], need) {
        let (why, limit) = refusal::of_type(state, &types[index], need);
        return Err(Refusal { limit: Some(limit), ..no_room(&why) });
    }
    Ok(Target::New { name: name.into(), bin_type: index })
}

/// The item that a valid request to resize names.
pub fn to_resize(state: &State, id: &str, size: u64) -> Result<ItemKey, Refusal> {
    check_name("id", id, ID_BYTES_MAX).and_then(|()| check_size(size)).map_err(Refusal::invalid)?;
    let refusal = |reason, what: &str| Err(Refusal::new(reason, format!("item {id:?} {what}")));
    match state.items().find(id) {
        None => refusal(RefusalReason::NotFound, "is not placed"),
        Some(item) if state.items()[item].size != size && state.moving_to(item).is_some() => {
            refusal(RefusalReason::Moving, "has a move in flight")
        }
        Some(item) => Ok(item),
    }
}

/// A change of size: in place if it fits, else by a move if that is allowed.
pub fn resize(
    state: &State,
    chooser: &mut Chooser,
    item: ItemKey,
    size: u64,
    allow_move: bool,
) -> Result<Change, Refusal> {
    let (record, (bin, class)) = (&state.items()[item], state.locate(item));
    let (growth, room) = (size.saturating_sub(record.size), state.packing().bin(bin).room());
    if growth <= room {
        let drops = warm::drops_for(state, bin, Need { size: growth, ..Need::of_copy(class) });
        return Ok(Change::Resize { item, size, drops });
    }
    if allow_move {
        let terms = Terms::of_item(state, item).with_size(size);
        let (target, _) = choice::under(state, chooser, &terms)
            .ok_or_else(|| terms.ask(|need| refusal::for_room(state, need)))?;
        let route = choice::route(state, chooser, target, terms.room());
        return Ok(Change::Move { item, size, route, cause: MoveCause::Resize });
    }
    let (id, bin) = (&record.id, &state.bins()[bin].name);
    let message =
        format!("item {id:?} would grow by {growth}, but bin {bin:?} has room for {room}");
    Err(Refusal { reason: RefusalReason::NoRoom, message, limit: Some("capacity".into()) })
}

/// What a plan can give up for an item to grow.
pub fn concession_to_resize(
    state: &State,
    item: ItemKey,
    size: u64,
    allow_move: bool,
) -> Option<Change> {
    let (record, (bin, class)) = (&state.items()[item], state.locate(item));
    let growth = Need { size: size.saturating_sub(record.size), ..Need::of_copy(class) };
    let elsewhere =
        || Terms::of_item(state, item).with_size(size).ask(|need| yielding::anywhere(state, need));
    let found = yielding::in_bin(state, bin, growth).or_else(|| allow_move.then(elsewhere)?);
    Some(found?.change)
}

/// The next step in saving an item of a failed bin: its move, or what a plan must give up first.
/// Rather than be lost, it may enter a bin that the policy has closed or keeps for other sizes.
pub fn rescue(state: &State, chooser: &mut Chooser, item: ItemKey) -> Option<Change> {
    let terms = Terms::of_item(state, item);
    let reserved = |need: Need| {
        let bins = state.bins().iter().take_while(|_| state.config().policy_reserves_bins());
        let with_room = bins.filter(|&(bin, _)| takes(state, bin, need, Claim::Move));
        with_room.min_by_key(|(_, record)| record.added).map(|(bin, _)| Target::Existing(bin))
    };
    let Some(target) = choice::under(state, chooser, &terms)
        .map(|(target, _)| target)
        .or_else(|| terms.ask(reserved))
    else {
        return Some(terms.ask(|need| yielding::anywhere(state, need))?.change);
    };
    let need = terms.room();
    let route = choice::route(state, chooser, target, need);
    Some(Change::Move { item, size: need.size, route, cause: MoveCause::BinFailed })
}

/// What placing an item would answer. This scans the bins.
pub fn explain(state: &State, chooser: &mut Chooser, mut item: Item) -> Explanation {
    if item.id.is_empty() {
        item.id = "(no id)".into();
    }
    let repeat = match admit(state, &item) {
        Ok(Admission::New(_)) => None,
        Ok(Admission::Repeat(_, placement)) => Some(Ok(placement)),
        Err(refusal) if refusal.reason == RefusalReason::Conflict => Some(Err(refusal)),
        Err(refusal) => return refusal.into(),
    };
    let own = Class::named(state, chooser, &item.class);
    let choice = choice::for_item(state, chooser, &item, own);
    let terms =
        Terms::of_arrival(state, &item, choice.as_ref().map_or(own, |choice| choice.class).key);
    let (need, unmet) = (terms.room(), choice.as_ref().map_or(Unmet::NONE, |choice| choice.unmet));
    let outcome = repeat.unwrap_or_else(|| {
        let Some(Choice { chosen, target, .. }) = choice else {
            let refusal = terms.ask(|need| refusal::for_room(state, need));
            let bin = yielding::for_item(state, chooser, &item).ok_or(refusal)?.bin;
            let load_class = Target::Existing(bin).lacks(state, need.class);
            return Ok(Placement {
                bin: state.bins()[bin].name.clone(),
                load_class,
                ..Placement::default()
            });
        };
        let load_class = target.lacks(state, need.class);
        Ok(choice::route(state, chooser, target, need)
            .describe(state, load_class)
            .placement(chosen))
    });
    terms.ask(|need| {
        let mut counts = refusal::census(state, need);
        let bins_with_room = counts.remove(&None).unwrap_or(0);
        let named = (counts.into_iter())
            .filter_map(|(obstacle, count)| Some((obstacle?.name(state.config(), need), count)));
        let (bins_ruled_out, unmet_preferences) = (named.collect(), terms.given_way(unmet));
        Explanation { outcome, bins_with_room, bins_ruled_out, unmet_preferences }
    })
}
