//! A plan, and how far it has got.

use std::sync::Arc;

use super::Name;

/// What starts a search for a plan.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Trigger {
    /// Its period has passed. The plan leaves room for the load's recent peak.
    Period,
    /// Someone asked: search even if nothing has changed, and keep no room.
    Request,
}

/// What a plan is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PlanKind {
    /// A better packing.
    Repack,
    /// Emptying the bins that an operator named.
    Drain,
}

/// Moves in an order that keeps every bin within its limits. No item moves twice.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Plan {
    /// What it is applied and cancelled by.
    pub id: Name,
    /// What it is for.
    pub kind: PlanKind,
    /// The revision that it was made from.
    pub revision: u64,
    /// The bins that it empties, less those that it takes into use.
    pub bins_freed: i64,
    /// The same in cost.
    pub cost_saved: i128,
    /// How many of its moves find their class missing from their target.
    pub class_loads: u64,
    /// The bins that it empties.
    pub emptied: Vec<Name>,
    /// The bins that it takes into use, each with its type unless it is a named bin.
    pub opens: Vec<(Name, Option<Name>)>,
    /// Its moves, in order.
    pub moves: Vec<PlannedMove>,
    /// The copies that it adds ahead of demand, as soon as it starts.
    pub copies: Vec<PlannedCopy>,
}

/// A class to load into a bin before any item needs it there.
#[derive(Clone, Debug, PartialEq, Hash)]
#[non_exhaustive]
pub struct PlannedCopy {
    /// The class.
    pub class: Name,
    /// The bin.
    pub bin: Name,
}

/// What a plan saves and what it costs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Gain {
    /// The bins emptied, less those taken into use.
    pub bins_freed: i64,
    /// The same in cost.
    pub cost_saved: i128,
    /// How often a class is loaded.
    pub class_loads: u64,
}

impl Gain {
    pub(in crate::pool) fn count_load(&mut self) {
        self.class_loads = self.class_loads.saturating_add(1);
    }
}

/// One item's way from one bin to another.
#[derive(Clone, Debug, PartialEq, Hash)]
#[non_exhaustive]
pub struct PlannedMove {
    /// The item's id.
    pub id: Name,
    /// The class that serves it.
    pub class: Name,
    /// Its size.
    pub size: u64,
    /// The bin that it leaves.
    pub from: Name,
    /// The bin that it enters.
    pub to: Name,
}

/// What a drain would do.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Drain {
    /// `None` if nothing can or need be moved.
    pub plan: Option<Plan>,
    /// The ids of the items that would stay behind.
    pub stranded: Vec<Name>,
}

/// How far a move has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum MoveState {
    /// It has not started.
    Pending,
    /// Its room is reserved, and it awaits confirmation.
    InFlight,
    /// The item is in its target.
    Done,
    /// It will not happen.
    Dropped,
}

/// How far a plan has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PlanState {
    /// It waits to be applied.
    Proposed,
    /// Some of its moves are pending or in flight.
    Running,
    /// Each of its moves is done or dropped.
    Finished,
    /// It was stopped early.
    Cancelled,
}

/// A plan with its progress.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Run {
    /// The plan.
    pub plan: Arc<Plan>,
    /// How far it has got.
    pub state: PlanState,
    /// Whether moves await confirmation.
    pub confirm: bool,
    /// One for each move.
    pub moves: Vec<MoveState>,
    /// How many moves are done.
    pub done: u64,
    /// How many were dropped.
    pub dropped: u64,
    /// What it has gained so far. `None` if it was stored in a format that does not say.
    pub(in crate::pool) gained: Option<Gain>,
    /// The part of `plan.opens` that has not been opened yet. A bin is opened only once.
    pub(in crate::pool) unopened: Vec<(Name, Option<Name>)>,
    /// No move before this one is pending.
    pub(in crate::pool) first_pending: usize,
}

impl Run {
    pub(crate) fn new(plan: Arc<Plan>, state: PlanState, confirm: bool) -> Self {
        let (moves, unopened) = (vec![MoveState::Pending; plan.moves.len()], plan.opens.clone());
        let gained = Some(Gain::default());
        Self {
            plan,
            state,
            confirm,
            moves,
            done: 0,
            dropped: 0,
            gained,
            unopened,
            first_pending: 0,
        }
    }

    /// What the plan promises until it ends, and from then on what it did.
    pub fn gain(&self) -> Gain {
        let Plan { bins_freed, cost_saved, class_loads, .. } = *self.plan;
        let has_ended = matches!(self.state, PlanState::Finished | PlanState::Cancelled);
        self.gained.filter(|_| has_ended).unwrap_or(Gain { bins_freed, cost_saved, class_loads })
    }

    pub(in crate::pool) fn is_complete(&self) -> bool {
        self.done + self.dropped == self.moves.len() as u64
    }
}
