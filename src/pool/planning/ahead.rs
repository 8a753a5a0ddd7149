//! Plans under the objective `loads`: copies of the classes that are about to outgrow their bins.

use std::hash::{DefaultHasher, Hash, Hasher};

use foldhash::HashSet;

use crate::online::ClassKey;
use crate::pool::decide::terms::Terms;
use crate::pool::decide::warm::loads;
use crate::pool::state::State;
use crate::pool::types::{Plan, PlanKind, PlannedCopy};
use crate::sorting::Arrange;

/// A class is about to outgrow its bins when their room is less than this share of its load.
const ROOM_MIN: f64 = 0.25;
/// Bounds the time that a plan takes the pool's writer.
const CLASSES_MAX: usize = 1024;

/// At most one copy for each class and each bin, the classes with the least room first.
pub fn plan(state: &State, copies_max: u64) -> Result<Plan, String> {
    let config = state.config();
    if config.policy.balances() {
        return Err(format!("policy {} would not use a copy that is made ahead", config.policy));
    }
    let classes = state.classes().iter().filter(|&(class, _)| class != ClassKey::NONE);
    let mut tight: Vec<_> =
        classes.filter_map(|(class, _)| Some((room(state, class)?, class))).collect();
    tight.retain(|&(room, _)| room < ROOM_MIN);
    tight.arrange_by(|one, other| one.0.total_cmp(&other.0));
    let mut taken = HashSet::default();
    let copies = tight.iter().take(CLASSES_MAX).filter_map(|&(_, class)| {
        let bin = Terms::of_copy(state, class).ask(|need| loads::roomy_host(state, need));
        let bin = bin.filter(|&bin| taken.insert(bin))?;
        Some(PlannedCopy {
            class: state.classes()[class].name.clone(),
            bin: state.bins()[bin].name.clone(),
        })
    });
    let copies: Vec<_> = copies.take(copies_max.try_into().unwrap_or(usize::MAX)).collect();
    if copies.is_empty() {
        return Err(match tight.len() {
            0 => "no class is about to outgrow its bins".to_owned(),
            _ => {
                "a class is about to outgrow its bins, but no other bin is roomy enough".to_owned()
            }
        });
    }
    let mut hasher = DefaultHasher::new();
    (state.revision(), &copies).hash(&mut hasher);
    Ok(Plan {
        id: format!("{:012x}", hasher.finish() >> 16).into(),
        kind: PlanKind::Repack,
        revision: state.revision(),
        bins_freed: 0,
        cost_saved: 0,
        class_loads: copies.len() as u64,
        emptied: Vec::new(),
        opens: Vec::new(),
        moves: Vec::new(),
        copies,
    })
}

/// The room in a heavy class's bins, over its load. A light class has no need of a further copy.
fn room(state: &State, key: ClassKey) -> Option<f64> {
    let (packing, class) = (state.packing(), state.packing().class(key));
    class.hosts().next().filter(|&bin| loads::is_heavy(state, key, packing.bin(bin)))?;
    let bins = class.hosts().chain(state.copies().idle_in(key).iter().copied());
    let open = bins.filter(|&bin| state.bins()[bin].takes_items());
    Some(open.map(|bin| packing.bin(bin).room() as f64).sum::<f64>() / class.load as f64)
}
