//! What a plan would still gain, now that the pool has changed.

use std::cmp::Reverse;

use foldhash::HashMap;

use crate::online::{BinKey, Limit};
use crate::pool::decide::eligibility::{Claim, Obstacle, obstacle};
use crate::pool::decide::moves::unchanged_item;
use crate::pool::state::State;
use crate::pool::state::prefetch::{self, PREFETCHED_MAX};
use crate::pool::types::{Name, Plan};

/// The better plan saves more, then holds more of what it set out to do, then moves less.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Worth {
    cost_saved: i128,
    copies: usize,
    stale_moves: Reverse<usize>,
    moves: Reverse<usize>,
}

/// What the moves so far have done to a bin.
#[derive(Clone, Copy, Default)]
struct Shift {
    load: i128,
    items: i64,
    has_departures: bool,
}

/// `None` if the plan is no longer worth running. This is an estimate: each move is checked in full
/// when it starts.
pub fn worth_now(state: &State, plan: &Plan) -> Option<Worth> {
    let (mut shifts, mut moves) = (HashMap::<BinKey, Shift>::default(), 0);
    let prefetched = plan.moves.chunks(PREFETCHED_MAX).inspect(|run| {
        prefetch::commands(state, run.iter().map(|planned| (planned.id.as_str(), "")));
    });
    for planned in prefetched.flatten() {
        let Some(item) = unchanged_item(state, planned) else { continue };
        let ((source, class), size) = (state.locate(item), i128::from(planned.size));
        if let Some(target) = state.bins().find(&planned.to) {
            let shift = shifts.entry(target).or_default();
            let is_open =
                match obstacle(state, target, state.items()[item].need(class), Claim::Move) {
                    Some(Obstacle::Limit(
                        Limit::Capacity | Limit::ClassSlots | Limit::Resource(_),
                    )) => shift.has_departures,
                    other => other.is_none(),
                } && state.read().allows(target, item);
            if !is_open || shift.load + size > state.packing().bin(target).room().into() {
                continue;
            }
            (shift.load, shift.items) = (shift.load + size, shift.items + 1);
        } else if !plan.opens.iter().any(|(name, _)| *name == planned.to) {
            continue;
        }
        let shift = shifts.entry(source).or_default();
        *shift = Shift { load: shift.load - size, items: shift.items - 1, has_departures: true };
        moves += 1;
    }
    let freed = shifts.iter().map(|(&bin, shift)| {
        let before = i64::from(state.packing().bin(bin).items);
        let freed = i128::from(before > 0) - i128::from(before + shift.items > 0);
        freed * i128::from(state.bins()[bin].cost)
    });
    let opened =
        plan.opens.iter().filter_map(|(_, bin_type)| cost_of_type(state, bin_type.as_ref()?));
    let cost_saved = freed.sum::<i128>() - opened.sum::<i128>();
    let copies = plan.copies.iter().filter(|copy| {
        let (bin, class) = (state.bins().find(&copy.bin), state.classes().find(&copy.class));
        bin.zip(class).is_some_and(|(bin, class)| !state.copies().stores(bin, class))
    });
    let copies = copies.count();
    // A plan that mends broken rules never promised the least gain.
    let gain_min = i128::from(state.config().reoptimize.gain_min).min(plan.cost_saved);
    let stale_moves = Reverse(plan.moves.len() - moves);
    (copies > 0 || (moves > 0 && cost_saved >= gain_min)).then_some(Worth {
        cost_saved,
        copies,
        stale_moves,
        moves: Reverse(moves),
    })
}

fn cost_of_type(state: &State, name: &Name) -> Option<i128> {
    Some(state.config().bin_types.iter().find(|kind| *name == *kind.name)?.cost.into())
}
