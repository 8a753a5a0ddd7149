//! Planning a drain, and the rest of one that did not fit at first.

use foldhash::HashSet;

use super::layout::Mapped;
use crate::offline::Stop;
use crate::offline::plan;
use crate::online::{BinKey, ClassKey};
use crate::pool::state::{ItemKey, Reader};
use crate::pool::types::{Drain, Draining, Hold, Plan, PlanKind, PlanState};

/// How often the rest of a drain is planned again without the bins that cannot be emptied.
const ATTEMPTS_MAX: usize = 3;

/// The drain of these bins, and those of them that it leaves items in.
pub fn plan(
    pool: Reader,
    bins: &HashSet<BinKey>,
    cooling: &HashSet<ItemKey>,
    stop: &Stop,
) -> (Drain, HashSet<BinKey>) {
    let mut mapped = Mapped::new(pool, cooling);
    let mut drained = Vec::new();
    for (index, &key) in (0..).zip(&mapped.bins).filter(|(_, key)| bins.contains(key)) {
        let bin = &mut mapped.layout.bins[index as usize];
        bin.takes_items = false;
        // Required copies follow the items, and so do not count towards a class's cap.
        bin.held_classes.retain(|&class| pool.copies.hold(key, ClassKey(class)) != Hold::Required);
        drained.push(index);
    }
    let moves = plan::drain(&mapped.layout, &drained, stop);

    let moved: HashSet<u32> = moves.moves.iter().map(|&(item, _)| item).collect();
    let (mut stranded, mut unfinished) = (Vec::new(), HashSet::default());
    for (index, &key) in (0..).zip(&mapped.items) {
        let item = &pool.items[key];
        // An item on its way ends up in its move's target.
        let bound_for =
            pool.moves.reservations.get(&key).map_or(item.copy, |reserved| reserved.copy);
        let bin = pool.packing().copy(bound_for).bin;
        if bins.contains(&bin) && !moved.contains(&index) {
            stranded.push(item.id.clone());
            unfinished.insert(bin);
        }
    }
    let plan = (!moves.moves.is_empty()).then(|| mapped.into_plan(&moves, PlanKind::Drain));
    (Drain { plan, stranded }, unfinished)
}

/// A plan for the bins that are still draining, if anything can move. It leaves alone a bin that
/// is to be drained whole and cannot be.
pub fn resume(pool: Reader, cooling: &HashSet<ItemKey>, stop: &Stop) -> Option<Plan> {
    if pool.moves.run.as_ref().is_some_and(|run| run.state == PlanState::Running) {
        return None;
    }
    let draining = pool.bins.iter().filter(|(_, bin)| bin.draining.is_some());
    let mut bins: HashSet<_> = draining
        .map(|(key, _)| BinKey(key))
        .filter(|&bin| pool.packing().bin(bin).items > 0)
        .collect();
    for _ in 0..ATTEMPTS_MAX {
        if bins.is_empty() {
            break;
        }
        let (drain, mut blocked) = plan(pool, &bins, cooling, stop);
        blocked.retain(|bin| pool.bins[bin.0].draining == Some(Draining::Whole));
        if blocked.is_empty() {
            return drain.plan;
        }
        bins.retain(|bin| !blocked.contains(bin));
    }
    None
}
