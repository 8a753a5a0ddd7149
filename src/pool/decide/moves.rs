//! Carrying a plan out: starting its moves in order, and ending those in flight.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use super::choice;
use super::eligibility::{Claim, Obstacle, can_open, obstacle, takes};
use super::terms::Terms;
use crate::online::{BinKey, Chooser, ClassKey, Need};
use crate::pool::state::{Change, ItemKey, State, Target, generated_name};
use crate::pool::types::{
    DropCause, Hold, Mode, MoveCause, MoveState, Name, Plan, PlanKind, PlannedCopy, PlannedMove,
    PoolError, Run, Step,
};

/// How many waiting moves a walk looks past for one that can start.
const WAITING_MAX: usize = 1024;

/// Starts a plan, with real names for the bins that it is to make.
pub fn start(state: &State, mut plan: Plan, confirm: bool) -> Change {
    let to_make = plan.opens.iter_mut().filter(|(_, bin_type)| bin_type.is_some());
    let names: HashMap<Name, Name> = (to_make.zip(state.bins().next().names.next()..))
        .map(|((name, _), number)| (std::mem::replace(name, generated_name(number)), name.clone()))
        .collect();
    for planned in &mut plan.moves {
        if let Some(name) = names.get(&planned.to) {
            planned.to = name.clone();
        }
    }
    let confirm = confirm || state.config().reoptimize.mode == Mode::Confirm;
    Change::StartPlan { plan: Arc::new(plan), confirm }
}

/// Makes a plan's copy, unless it is there already or no longer fits.
pub fn copy(state: &State, planned: &PlannedCopy) -> Option<Change> {
    let (bin, class) = (state.bins().find(&planned.bin)?, state.classes().find(&planned.class)?);
    let is_wanted = state.config().keep_copies_warm && !state.copies().stores(bin, class);
    let fits = Terms::of_copy(state, class).ask(|need| takes(state, bin, need, Claim::Arrival));
    (is_wanted && fits).then(|| super::catalogue::set_hold(state, bin, class, Hold::None))
}

/// Cancels the running plan, if there is one.
pub fn cancel(state: &State) -> Option<Change> {
    state.moves().running().map(|_| Change::EndPlan { cancelled: true })
}

/// A drain cancels a running repack, which would spoil it, but not another drain.
pub fn make_way_for_drain(state: &State) -> Result<Option<Change>, PoolError> {
    match state.moves().running().filter(|run| run.plan.kind == PlanKind::Drain) {
        Some(Run { plan, .. }) => Err(PoolError::Conflict(format!(
            "drain {} is still running: wait, or cancel it",
            plan.id
        ))),
        None => Ok(cancel(state)),
    }
}

/// Takes the client's word on a move in flight. Saying again what already holds changes nothing.
pub fn resolve(
    state: &State,
    id: &str,
    to: &str,
    arrived: bool,
) -> Result<Option<Change>, PoolError> {
    let (item, name) = (state.items().find(id), |bin| state.bins()[bin].name.as_str());
    let present = item.map(|item| name(state.locate(item).0));
    match item.filter(|&item| state.moving_to(item).map(name) == Some(to)) {
        Some(item) if arrived => Ok(Some(Change::Confirm { item })),
        Some(item) => Ok(Some(Change::DropReservation { item, cause: DropCause::Failed })),
        None if (present == Some(to)) == arrived => Ok(None),
        None => Err(PoolError::Conflict(match present {
            Some(bin) => format!("that move is not in flight: the item is in bin {bin:?}"),
            None => "that move is not in flight: the item is not placed".to_owned(),
        })),
    }
}

/// The item of a move, if it is still as the plan saw it and free to go.
pub fn unchanged_item(state: &State, planned: &PlannedMove) -> Option<ItemKey> {
    let key = state.items().find(&planned.id)?;
    let (record, (bin, class)) = (&state.items()[key], state.locate(key));
    let same = (record.size, &state.bins()[bin].name, &state.classes()[class].name)
        == (planned.size, &planned.from, &planned.class);
    (same && !record.extras().pinned && state.moving_to(key).is_none()).then_some(key)
}

enum Verdict {
    Start(ItemKey, Target),
    Wait,
    Stale(DropCause),
}

/// One pass over the pending moves of the running plan.
///
/// A move waits only for moves in flight, or for an earlier move that does, so another pass is
/// needed only when a reservation ends.
#[derive(Default)]
pub struct Walk {
    next: usize,
    /// The bins that earlier moves are waiting to leave and to enter.
    sources: HashSet<Name>,
    targets: HashSet<Name>,
    waiting: usize,
}

impl Walk {
    /// Starts or drops the next move that need not wait.
    pub fn next_change(&mut self, state: &State, chooser: &Chooser) -> Option<Change> {
        let run = state.moves().running()?;
        for index in self.next.max(run.first_pending)..run.moves.len() {
            self.next = index + 1;
            let planned = &run.plan.moves[index];
            let step = || Step { plan: run.plan.id.clone(), index: index as u32 };
            match (run.moves[index] == MoveState::Pending).then(|| self.judge(state, run, planned))
            {
                None => {}
                Some(Verdict::Wait) if self.waiting == WAITING_MAX => break,
                Some(Verdict::Wait) => {
                    self.sources.insert(planned.from.clone());
                    self.targets.insert(planned.to.clone());
                    self.waiting += 1;
                }
                Some(Verdict::Stale(cause)) => {
                    return Some(Change::SkipMove { id: planned.id.clone(), step: step(), cause });
                }
                Some(Verdict::Start(item, target)) => {
                    let need = state.items()[item].need(state.locate(item).1);
                    let route = choice::route(state, chooser, target, need);
                    return Some(if run.confirm {
                        Change::Reserve { item, route, step: step() }
                    } else {
                        Change::Move {
                            item,
                            size: need.size,
                            route,
                            cause: MoveCause::Plan(step()),
                        }
                    });
                }
            }
        }
        None
    }

    fn judge(&self, state: &State, run: &Run, planned: &PlannedMove) -> Verdict {
        let Some(item) = unchanged_item(state, planned) else {
            return Verdict::Stale(DropCause::ItemChanged);
        };
        let mut terms = Terms::of_item(state, item);
        let class = terms.room().class;
        let has_copy = |bin| state.packing().find_copy(bin, class).is_some();
        if terms.is_at_cap() && !state.bins().find(&planned.to).is_some_and(has_copy) {
            let departures = departures(run, &planned.class);
            terms = terms.leaving(|bin| is_vacated(state, bin, class, &departures));
        }
        terms.ask(|need| self.judge_target(state, run, planned, item, need))
    }

    fn judge_target(
        &self,
        state: &State,
        run: &Run,
        planned: &PlannedMove,
        item: ItemKey,
        need: Need,
    ) -> Verdict {
        let source = state.locate(item).0;
        let limit = state.config().reoptimize.moves_in_flight_per_bin;
        let is_busy = |bin: BinKey| run.confirm && state.moves().in_flight(bin) >= limit;
        if self.targets.contains(&planned.to) || is_busy(source) {
            return Verdict::Wait;
        }
        let stale = Verdict::Stale(DropCause::TargetChanged);
        let unopened = run.unopened.iter().find(|(name, _)| *name == planned.to);
        let Some(bin) = state.bins().find(&planned.to) else {
            let target = unopened
                .and_then(|(name, bin_type)| new_bin(state, name, bin_type.as_ref()?, need));
            return target.map_or(stale, |target| Verdict::Start(item, target));
        };
        // Taking a bin back into use that has emptied since would undo the plan's gain.
        if bin == source || (state.packing().bin(bin).items == 0 && unopened.is_none()) {
            return stale;
        }
        let may_change = state.moves().in_flight(bin) > 0 || self.sources.contains(&planned.to);
        match obstacle(state, bin, need, Claim::Move) {
            None if !is_busy(bin) => Verdict::Start(item, Target::Existing(bin)),
            None | Some(Obstacle::Limit(_)) if may_change => Verdict::Wait,
            _ => stale,
        }
    }
}

/// How many items of a class the plan has yet to take out of each bin.
fn departures<'a>(run: &'a Run, class: &Name) -> HashMap<&'a Name, u32> {
    let mut counts = HashMap::default();
    for (planned, progress) in run.plan.moves.iter().zip(&run.moves) {
        if matches!(progress, MoveState::Pending | MoveState::InFlight) && planned.class == *class {
            *counts.entry(&planned.from).or_default() += 1;
        }
    }
    counts
}

/// Whether those departures end a copy, so that a new one may take its place under a cap.
fn is_vacated(
    state: &State,
    bin: BinKey,
    class: ClassKey,
    departures: &HashMap<&Name, u32>,
) -> bool {
    let leaving = departures.get(&state.bins()[bin].name).copied().unwrap_or(0);
    state.packing().find_copy(bin, class).map(|copy| state.packing().copy(copy)).is_some_and(
        |copy| copy.items <= leaving && (!copy.pinned || state.read().is_uprooted(bin, class)),
    )
}

fn new_bin(state: &State, name: &Name, wanted: &Name, need: Need) -> Option<Target> {
    let mut types = state.config().bin_types.iter();
    let bin_type = types.position(|kind| *wanted == *kind.name && can_open(state, kind, need))?;
    Some(Target::New { name: name.clone(), bin_type })
}
