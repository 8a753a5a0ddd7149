//! Carrying a plan out: starting its moves in order, and ending those in flight.

use std::sync::Arc;

use foldhash::HashSet;

use super::config::milliseconds;
use super::event::{Arrival, DropCause, Event, MoveCause, Step};
use super::items::ItemKey;
use super::plan::{Flight, MoveState, Plan, PlanState, PlannedMove, Run};
use super::transit::{Route, Target};
use super::{BinState, Departure, Name, Pool, PoolError};
use crate::online::{BinKey, ClassKey};

/// How many moves one call of `advance` starts or drops, so that a plan delays no request for long.
const MOVES_PER_STEP: usize = 128;
/// How many waiting moves it looks past for one that can start.
const WAITING_MAX: usize = 1024;

enum Verdict {
    Start(ItemKey, Target),
    Wait,
    Stale(DropCause),
}

/// The bins that earlier moves are waiting to leave and to enter.
#[derive(Default)]
struct Waiting<'a> {
    sources: HashSet<&'a Name>,
    targets: HashSet<&'a Name>,
    count: usize,
}

impl Pool {
    pub(super) fn running(&self) -> Option<&Run> {
        self.state.run.as_ref().filter(|run| run.state == PlanState::Running)
    }

    pub(super) fn begin_run(&mut self, plan: Arc<Plan>, confirm: bool) {
        plan.opens.iter().for_each(|(name, _)| self.reserve_bin_name(name));
        self.mark_emptying(&plan, true);
        self.state.run = Some(Run::new(plan, PlanState::Running, confirm));
        self.reoptimizer.wake_run();
    }

    pub(super) fn end_run(&mut self, cancelled: bool) {
        let Some(run) = self.state.run.as_mut().filter(|run| run.state == PlanState::Running)
        else {
            return;
        };
        run.state = if cancelled { PlanState::Cancelled } else { PlanState::Finished };
        let (plan, done, dropped) = (Arc::clone(&run.plan), run.done, run.dropped);
        self.mark_emptying(&plan, false);
        self.record(|_| Event::PlanEnded { plan: plan.id.clone(), cancelled, done, dropped });
    }

    fn mark_emptying(&mut self, plan: &Plan, emptying: bool) {
        for name in &plan.emptied {
            if let Some(bin) = self.find_bin(name) {
                self.state.bins[bin.0].emptying = emptying;
                self.relist_bin(bin);
            }
        }
    }

    /// Starts the moves that can start. A move waits only for moves in flight, or for an earlier
    /// move that does, so the plan needs waking only when a flight ends.
    pub(super) fn run_plan(&mut self) {
        if !self.reoptimizer.take_wake_up() {
            return;
        }
        let Some(run) = self.running() else { return };
        let (plan, confirm, first) = (Arc::clone(&run.plan), run.confirm, run.first_pending);
        let (mut waiting, mut handled) = (Waiting::default(), 0);
        for (index, planned) in plan.moves.iter().enumerate().skip(first) {
            if handled == MOVES_PER_STEP {
                return self.reoptimizer.wake_run();
            }
            if self.running().is_none_or(|run| run.moves[index] != MoveState::Pending) {
                continue;
            }
            let step = || Step { plan: plan.id.clone(), index: index as u32 };
            match self.judge(planned, confirm, &waiting) {
                Verdict::Wait if waiting.count == WAITING_MAX => break,
                Verdict::Wait => {
                    waiting.sources.insert(&planned.from);
                    waiting.targets.insert(&planned.to);
                    waiting.count += 1;
                    continue;
                }
                Verdict::Stale(cause) => self.drop_move(planned.id.clone(), step(), cause, None),
                Verdict::Start(key, target) => self.start_move(key, target, step(), confirm),
            }
            handled += 1;
        }
        if self.running().is_some_and(Run::is_complete) {
            self.end_run(false);
        }
    }

    fn judge(&self, planned: &PlannedMove, confirm: bool, waiting: &Waiting) -> Verdict {
        let Some((key, source, class)) = self.unchanged_item(planned) else {
            return Verdict::Stale(DropCause::ItemChanged);
        };
        let need = self.state.items[key].need(class);
        let in_flight = |bin: BinKey| self.state.bins[bin.0].moves_in_flight;
        let busy =
            |bin| confirm && in_flight(bin) >= self.state.config.reoptimize.moves_in_flight_per_bin;
        if waiting.targets.contains(&planned.to) || busy(source) {
            return Verdict::Wait;
        }
        let unopened = self
            .running()
            .and_then(|run| run.unopened.iter().find(|(name, _)| *name == planned.to));
        let Some(bin) = self.find_bin(&planned.to) else {
            let types = &self.state.config.bin_types;
            let wanted = unopened.and_then(|(_, bin_type)| bin_type.as_ref());
            return match types
                .iter()
                .position(|kind| wanted.is_some_and(|name| *name == *kind.name))
            {
                Some(bin_type) if self.can_open(&types[bin_type], need) => {
                    Verdict::Start(key, Target::New { name: planned.to.clone(), bin_type })
                }
                _ => Verdict::Stale(DropCause::TargetChanged),
            };
        };
        let packing = self.placer.packing();
        // Taking a bin back into use that has emptied since would undo the plan's gain.
        let usable = packing.bin(bin).items > 0 || unopened.is_some();
        if !usable || self.state.bins[bin.0].state != BinState::Active {
            Verdict::Stale(DropCause::TargetChanged)
        } else if packing.fits(bin, need) && !busy(bin) {
            Verdict::Start(key, Target::Existing(bin))
        } else if in_flight(bin) > 0 || waiting.sources.contains(&planned.to) {
            Verdict::Wait
        } else {
            Verdict::Stale(DropCause::TargetChanged)
        }
    }

    /// The item of a move, with its bin and class, if it is still as the plan saw it.
    fn unchanged_item(&self, planned: &PlannedMove) -> Option<(ItemKey, BinKey, ClassKey)> {
        let key = self.find_item(&planned.id)?;
        let (record, (bin, class)) = (&self.state.items[key], self.locate(key));
        let same = (record.size, self.bin_name(bin), self.class_name(class))
            == (planned.size, &planned.from, &planned.class);
        let free = !record.extras().pinned && !self.state.flights.contains_key(&key);
        (same && free).then_some((key, bin, class))
    }

    fn start_move(&mut self, key: ItemKey, target: Target, step: Step, confirm: bool) {
        let need = self.state.items[key].need(self.locate(key).1);
        let (route, size) = (self.route(target, need), need.size);
        self.spend_move();
        if confirm {
            self.start_flight(key, route, step);
        } else {
            self.move_now(key, route, size, MoveCause::Plan(step));
        }
    }

    /// Moves an item at once.
    pub(super) fn move_now(
        &mut self,
        key: ItemKey,
        route: Route,
        size: u64,
        cause: MoveCause,
    ) -> (Departure, Arrival) {
        let (source, _) = self.locate(key);
        let (departure, arrival) = self.transfer(key, route, size);
        if let MoveCause::Plan(step) = &cause {
            self.note_progress(step, MoveState::Done, Some(&arrival));
            self.count_if_freed(source);
        }
        self.record_move(key, cause, departure.clone(), arrival.clone());
        (departure, arrival)
    }

    fn record_move(
        &mut self,
        key: ItemKey,
        cause: MoveCause,
        departure: Departure,
        arrival: Arrival,
    ) {
        self.record(|pool| {
            let (record, class) = (&pool.state.items[key], pool.class_name(pool.locate(key).1));
            let (id, class, size) = (record.id.clone(), class.clone(), record.size);
            Event::Moved { id, class, size, cause, departure, arrival }
        });
    }

    pub(super) fn describe_move(&self, key: ItemKey, from: Name, to: Name) -> PlannedMove {
        let (record, class) = (&self.state.items[key], self.class_name(self.locate(key).1));
        PlannedMove { id: record.id.clone(), class: class.clone(), size: record.size, from, to }
    }

    fn count_if_freed(&mut self, source: BinKey) {
        self.counters.bins_freed += u64::from(self.placer.packing().bin(source).items == 0);
    }

    fn note_progress(&mut self, step: &Step, state: MoveState, arrival: Option<&Arrival>) {
        let index = step.index as usize;
        let run = self.state.run.as_mut();
        let Some(run) = run.filter(|run| run.plan.id == step.plan && index < run.moves.len())
        else {
            return;
        };
        run.set(index, state);
        if let Some(arrival) = arrival {
            run.unopened.retain(|(name, _)| *name != arrival.bin);
        }
    }

    /// Reserves room for an item in another bin.
    pub(super) fn start_flight(&mut self, key: ItemKey, route: Route, step: Step) {
        let (record, (source, class)) = (self.state.items[key].clone(), self.locate(key));
        let (copy, arrival) = self.enter(route, record.need(class));
        self.note_progress(&step, MoveState::InFlight, Some(&arrival));
        self.insert_flight(key, Flight { step: step.clone(), copy, told: arrival.told() });
        self.record(|pool| {
            let (class, from) = (pool.class_name(class).clone(), pool.bin_name(source).clone());
            Event::MoveStarted { id: record.id, class, step, from, arrival }
        });
    }

    pub(super) fn insert_flight(&mut self, key: ItemKey, flight: Flight) {
        for bin in [self.locate(key).0, self.placer.packing().copy(flight.copy).bin] {
            self.state.bins[bin.0].moves_in_flight += 1;
        }
        let timeout_ms = milliseconds(self.state.config.reoptimize.move_timeout_seconds);
        self.reoptimizer.move_timeouts.set(key, self.now_ms.saturating_add(timeout_ms));
        self.state.flights.insert(key, flight);
    }

    fn take_flight(&mut self, key: ItemKey) -> Option<Flight> {
        let flight = self.state.flights.remove(&key)?;
        for bin in [self.locate(key).0, self.placer.packing().copy(flight.copy).bin] {
            self.state.bins[bin.0].moves_in_flight -= 1;
        }
        self.reoptimizer.move_timeouts.clear(key);
        self.reoptimizer.wake_run();
        Some(flight)
    }

    /// Puts an item into the room reserved for it, if there is any.
    pub(super) fn complete_flight(&mut self, key: ItemKey) {
        let Some(flight) = self.take_flight(key) else { return };
        let (source, _) = self.locate(key);
        let departure = self.settle(key, flight.copy, self.state.items[key].size, flight.told);
        self.note_progress(&flight.step, MoveState::Done, None);
        self.count_if_freed(source);
        let arrival =
            Arrival { bin: self.bin_name(self.locate(key).0).clone(), ..Arrival::default() };
        self.record_move(key, MoveCause::Confirmed(flight.step), departure, arrival);
    }

    /// Undoes an item's reservation, if it has one.
    pub(super) fn drop_flight(&mut self, key: ItemKey, cause: DropCause) {
        let Some(flight) = self.take_flight(key) else { return };
        let (record, (_, class)) = (self.state.items[key].clone(), self.locate(key));
        let departure = self.leave(flight.copy, record.need(class));
        // An item that could not be moved is not asked for again at once.
        self.start_cooldown(key);
        self.drop_move(record.id, flight.step, cause, Some(departure));
    }

    pub(super) fn drop_move(
        &mut self,
        id: Name,
        step: Step,
        cause: DropCause,
        departure: Option<Departure>,
    ) {
        self.note_progress(&step, MoveState::Dropped, None);
        self.counters.moves_dropped += 1;
        self.record(|_| Event::MoveDropped { id, step, cause, departure });
    }

    pub(super) fn time_out_moves(&mut self) {
        for _ in 0..MOVES_PER_STEP {
            let Some(key) = self.reoptimizer.move_timeouts.pop_due(self.now_ms) else { return };
            self.drop_flight(key, DropCause::TimedOut);
        }
    }

    /// Takes the client's word on a move in flight. Saying again what already holds succeeds.
    pub(crate) fn resolve_move(
        &mut self,
        id: &str,
        to: &str,
        arrived: bool,
    ) -> Result<(), PoolError> {
        let is_target =
            |flight: &Flight| self.bin_name(self.placer.packing().copy(flight.copy).bin) == to;
        match self.find_item(id).filter(|key| self.state.flights.get(key).is_some_and(is_target)) {
            Some(key) if arrived => self.complete_flight(key),
            Some(key) => self.drop_flight(key, DropCause::Failed),
            None if (self.bin_of(id) == Some(to)) == arrived => {}
            None => {
                return Err(PoolError::Conflict(match self.bin_of(id) {
                    Some(bin) => format!("that move is not in flight: the item is in bin {bin:?}"),
                    None => "that move is not in flight: the item is not placed".to_owned(),
                }));
            }
        }
        Ok(())
    }
}
