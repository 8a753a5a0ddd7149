//! A plan, and how far it has got. The journal stores these types: see the note in `event`.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Name;
use super::event::Step;
use super::items::Told;
use crate::online::CopyKey;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum PlanKind {
    Repack,
    Drain,
}

/// Moves in an order that keeps every bin within its limits. No item moves twice.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Plan {
    pub id: Name,
    pub kind: PlanKind,
    /// The revision that it was made from.
    pub revision: u64,
    pub bins_freed: i64,
    pub cost_saved: i128,
    pub class_loads: u64,
    pub emptied: Vec<Name>,
    /// The bins that it takes into use, each with its type unless it is a named bin.
    pub opens: Vec<(Name, Option<Name>)>,
    pub moves: Vec<PlannedMove>,
}

#[derive(Clone, Debug, PartialEq, Hash, Serialize, Deserialize)]
pub(crate) struct PlannedMove {
    pub id: Name,
    pub class: Name,
    pub size: u64,
    pub from: Name,
    pub to: Name,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum MoveState {
    Pending,
    InFlight,
    Done,
    Dropped,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum PlanState {
    Proposed,
    Running,
    Finished,
    Cancelled,
}

/// A plan with its progress.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Run {
    #[serde(with = "shared")]
    pub plan: Arc<Plan>,
    pub state: PlanState,
    /// Whether moves await confirmation.
    pub confirm: bool,
    /// One for each move.
    pub moves: Vec<MoveState>,
    pub done: u64,
    pub dropped: u64,
    /// The part of `plan.opens` that has not been opened yet. A bin is opened only once.
    pub(super) unopened: Vec<(Name, Option<Name>)>,
    /// No move before this one is pending.
    pub(super) first_pending: usize,
}

impl Run {
    pub fn new(plan: Arc<Plan>, state: PlanState, confirm: bool) -> Self {
        let (moves, unopened) = (vec![MoveState::Pending; plan.moves.len()], plan.opens.clone());
        Self { plan, state, confirm, moves, done: 0, dropped: 0, unopened, first_pending: 0 }
    }

    pub(super) fn set(&mut self, index: usize, state: MoveState) {
        self.moves[index] = state;
        self.done += u64::from(state == MoveState::Done);
        self.dropped += u64::from(state == MoveState::Dropped);
        let rest = &self.moves[self.first_pending..];
        self.first_pending += rest.iter().take_while(|&&state| state != MoveState::Pending).count();
    }

    pub(super) fn is_complete(&self) -> bool {
        self.done + self.dropped == self.moves.len() as u64
    }
}

/// A move that awaits confirmation. It outlives its plan's cancellation.
#[derive(Clone)]
pub(super) struct Flight {
    pub step: Step,
    /// Where the item's room is reserved.
    pub copy: CopyKey,
    pub told: Told,
}

mod shared {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use super::{Arc, Plan};

    pub fn serialize<S: Serializer>(plan: &Plan, to: S) -> Result<S::Ok, S::Error> {
        plan.serialize(to)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Arc<Plan>, D::Error> {
        Plan::deserialize(from).map(Arc::new)
    }
}
