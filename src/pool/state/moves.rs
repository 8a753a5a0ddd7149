//! The running plan, and the room that is reserved for moves that await confirmation.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;

use super::{BinRecord, Checked, FirstAnswer, ItemKey, Timers, require};
use crate::online::{BinKey, CopyKey, Packing};
use crate::pool::types::{Gain, MoveState, Name, Plan, PlanState, PlannedMove, Run, Step};

/// A move that awaits confirmation. It outlives its plan's cancellation.
#[derive(Clone)]
pub struct Reservation {
    pub step: Step,
    /// Where the item's room is reserved.
    pub copy: CopyKey,
    pub first_answer: FirstAnswer,
}

/// The part of [`Moves`] that a view shares.
#[derive(Clone, Default)]
pub struct Progress {
    /// The running plan, or the last one.
    pub run: Option<Run>,
    pub reservations: BTreeMap<ItemKey, Reservation>,
}

#[derive(Default)]
pub struct Moves {
    progress: Progress,
    /// How many reservations lead from or to each bin that has any.
    by_bin: HashMap<BinKey, u32>,
    timeouts: Timers,
}

impl Moves {
    /// The running plan, or the last one.
    pub fn run(&self) -> Option<&Run> {
        self.progress.run.as_ref()
    }

    pub fn running(&self) -> Option<&Run> {
        self.run().filter(|run| run.state == PlanState::Running)
    }

    #[inline]
    pub fn reservation(&self, item: ItemKey) -> Option<&Reservation> {
        self.progress.reservations.get(&item)
    }

    pub fn reservations(&self) -> impl ExactSizeIterator<Item = (ItemKey, &Reservation)> {
        self.progress.reservations.iter().map(|(&item, reservation)| (item, reservation))
    }

    /// How many moves from or to a bin await confirmation.
    pub fn in_flight(&self, bin: BinKey) -> u32 {
        self.by_bin.get(&bin).copied().unwrap_or(0)
    }

    pub fn timeouts(&self) -> &Timers {
        &self.timeouts
    }

    pub(super) fn progress(&self) -> &Progress {
        &self.progress
    }

    pub(super) fn begin(&mut self, plan: Arc<Plan>, confirm: bool) {
        self.progress.run = Some(Run::new(plan, PlanState::Running, confirm));
    }

    pub(super) fn load_run(&mut self, run: Option<Run>) {
        self.progress.run = run;
    }

    /// Ends the running plan, and returns it.
    pub(super) fn end(&mut self, cancelled: bool) -> &Run {
        let run = self.progress.run.as_mut().expect("only a running plan is ended");
        run.state = if cancelled { PlanState::Cancelled } else { PlanState::Finished };
        run
    }

    /// Notes how far a move has got, and the bin that it entered, unless a later plan has begun.
    pub(super) fn note(&mut self, step: &Step, state: MoveState, entered: Option<&Name>) {
        let index = step.index as usize;
        let is_own = |run: &&mut Run| run.plan.id == step.plan && index < run.moves.len();
        let Some(run) = self.progress.run.as_mut().filter(is_own) else { return };
        run.moves[index] = state;
        run.done += u64::from(state == MoveState::Done);
        run.dropped += u64::from(state == MoveState::Dropped);
        let rest = &run.moves[run.first_pending..];
        run.first_pending += rest.iter().take_while(|&&state| state != MoveState::Pending).count();
        run.unopened.retain(|(name, _)| Some(name) != entered);
    }

    /// The gain of the plan that a step is of, or with no step of the latest plan.
    fn gained(&mut self, step: Option<&Step>) -> Option<&mut Gain> {
        let run = self.progress.run.as_mut()?;
        run.gained.as_mut().filter(|_| step.is_none_or(|step| step.plan == run.plan.id))
    }

    /// A bin emptied (1) or came into use (-1). That is the plan's doing if it was by one of its
    /// moves, or if the plan is keeping new items off the bin.
    pub(super) fn note_bin_freed(&mut self, bin: &BinRecord, step: Option<&Step>, change: i64) {
        if (step.is_some() || bin.emptying)
            && let Some(gain) = self.gained(step.filter(|_| !bin.emptying))
        {
            gain.bins_freed = gain.bins_freed.saturating_add(change);
            gain.cost_saved =
                gain.cost_saved.saturating_add(i128::from(bin.cost) * i128::from(change));
        }
    }

    pub(super) fn note_load(&mut self, step: &Step) {
        self.gained(Some(step)).into_iter().for_each(Gain::count_load);
    }

    /// A copy that nothing holds was loaded without an item, which only a plan does.
    pub(super) fn note_planned_copy(&mut self) {
        self.gained(None).into_iter().for_each(Gain::count_load);
    }

    /// `ends` are the move's source and target.
    pub(super) fn reserve(
        &mut self,
        item: ItemKey,
        reservation: Reservation,
        ends: [BinKey; 2],
        deadline_ms: u64,
    ) {
        ends.into_iter().for_each(|bin| *self.by_bin.entry(bin).or_default() += 1);
        self.timeouts.set(item, deadline_ms);
        self.progress.reservations.insert(item, reservation);
    }

    pub(super) fn take_reservation(&mut self, item: ItemKey, ends: [BinKey; 2]) -> Reservation {
        for bin in ends {
            match self.in_flight(bin) {
                1 => self.by_bin.remove(&bin),
                count => self.by_bin.insert(bin, count - 1),
            };
        }
        self.timeouts.clear(item);
        self.progress.reservations.remove(&item).expect("the item has a reservation")
    }

    pub(super) fn bytes(&self) -> usize {
        let planned = self.run().map_or(0, |run| run.moves.len()) * size_of::<PlannedMove>();
        planned + self.timeouts.bytes() + self.reservations().len() * 2 * size_of::<Reservation>()
    }

    pub(super) fn check(&self, bin_of: impl Fn(ItemKey) -> BinKey, packing: &Packing) -> Checked {
        let mut by_bin = HashMap::default();
        for (item, reservation) in self.reservations() {
            let ends = [bin_of(item), packing.copy(reservation.copy).bin];
            require(ends[0] != ends[1], "a move leads nowhere")?;
            require(self.timeouts.has(item), "a reservation never times out")?;
            ends.into_iter().for_each(|bin| *by_bin.entry(bin).or_default() += 1);
        }
        let agree = by_bin == self.by_bin && self.timeouts.len() == self.reservations().len();
        require(agree, "the moves in flight are miscounted")?;
        let Some(run) = self.run() else { return Ok(()) };
        let count = |wanted| run.moves.iter().filter(|&&state| state == wanted).count() as u64;
        let counted =
            (count(MoveState::Done), count(MoveState::Dropped)) == (run.done, run.dropped);
        let none_skipped = !run.moves[..run.first_pending].contains(&MoveState::Pending);
        require(counted && none_skipped, "a plan does not agree with its progress")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pool::types::PlanKind;

    fn plan(id: &str) -> Arc<Plan> {
        let step = |id: &str| {
            let [id, class, from, to] = [id, "", "old", "new"].map(Name::from);
            PlannedMove { id, class, size: 1, from, to }
        };
        Arc::new(Plan {
            id: id.into(),
            kind: PlanKind::Drain,
            revision: 0,
            bins_freed: 0,
            cost_saved: 0,
            class_loads: 0,
            emptied: vec!["old".into()],
            opens: vec![("new".into(), None)],
            moves: vec![step("a"), step("b")],
            copies: Vec::new(),
        })
    }

    fn step(plan: &str, index: u32) -> Step {
        Step { plan: plan.into(), index }
    }

    #[test]
    fn moves_may_end_out_of_order() {
        let mut moves = Moves::default();
        moves.begin(plan("p"), true);
        moves.note(&step("p", 1), MoveState::Done, Some(&"new".into()));
        let run = moves.running().unwrap();
        assert!(run.first_pending == 0 && run.unopened.is_empty() && !run.is_complete());
        moves.note(&step("p", 0), MoveState::Dropped, None);
        assert!(moves.running().unwrap().is_complete());
        moves.check(|_| BinKey(0), &Packing::default()).unwrap();
        assert_eq!((moves.end(false).state, moves.running()), (PlanState::Finished, None));
    }

    #[test]
    fn a_reservation_outlives_its_plan_and_leaves_the_next_alone() {
        let (mut moves, ends) = (Moves::default(), [BinKey(0), BinKey(1)]);
        let first_answer = FirstAnswer::default();
        moves.reserve(
            7,
            Reservation { step: step("p", 0), copy: CopyKey(0), first_answer },
            ends,
            50,
        );
        moves.begin(plan("q"), true);
        assert_eq!((moves.in_flight(ends[1]), moves.timeouts().due(50)), (1, Some(7)));
        let reservation = moves.take_reservation(7, ends);
        moves.note(&reservation.step, MoveState::Done, None);
        assert_eq!((moves.in_flight(ends[1]), moves.running().unwrap().done), (0, 0));
    }
}
