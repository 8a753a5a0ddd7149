//! Plans and moves.

use super::strings;
use crate::pool::{MoveState, Plan, PlanKind, PlanState, PlannedMove, Run};
use crate::proto;

const MOVES_PER_MESSAGE: usize = 1000;

pub(super) fn state(state: PlanState) -> i32 {
    i32::from(match state {
        PlanState::Proposed => proto::PlanState::Proposed,
        PlanState::Running => proto::PlanState::Running,
        PlanState::Finished => proto::PlanState::Finished,
        PlanState::Cancelled => proto::PlanState::Cancelled,
    })
}

fn narrow(cost: i128) -> i64 {
    cost.clamp(i64::MIN.into(), i64::MAX.into()) as i64
}

/// A plan without its moves or its progress.
pub(super) fn outline(plan: &Plan, stage: PlanState) -> proto::Plan {
    let kind = match plan.kind {
        PlanKind::Repack => proto::PlanKind::Repack,
        PlanKind::Drain => proto::PlanKind::Drain,
    };
    let copies = plan.copies.iter().map(|copy| proto::PlannedCopy {
        class_id: String::from(&copy.class),
        bin: String::from(&copy.bin),
    });
    proto::Plan {
        id: String::from(&plan.id),
        kind: kind.into(),
        state: state(stage),
        revision: plan.revision,
        bins_freed: plan.bins_freed,
        cost_saved: narrow(plan.cost_saved),
        class_loads: plan.class_loads,
        moves_total: plan.moves.len() as u64,
        emptied_bins: strings(&plan.emptied),
        copies: copies.collect(),
        ..proto::Plan::default()
    }
}

pub(crate) fn plan(run: &Run, moves_offset: u64) -> proto::Plan {
    let moves = run.plan.moves.iter().zip(&run.moves);
    let shown =
        moves.skip(usize::try_from(moves_offset).unwrap_or(usize::MAX)).take(MOVES_PER_MESSAGE);
    let gain = run.gain();
    proto::Plan {
        bins_freed: gain.bins_freed,
        cost_saved: narrow(gain.cost_saved),
        class_loads: gain.class_loads,
        moves_done: run.done,
        moves_dropped: run.dropped,
        moves: shown.map(|(planned, &state)| step(planned, state)).collect(),
        ..outline(&run.plan, run.state)
    }
}

pub(crate) fn step(planned: &PlannedMove, state: MoveState) -> proto::Move {
    let state = match state {
        MoveState::Pending => proto::MoveState::Pending,
        MoveState::InFlight => proto::MoveState::InFlight,
        MoveState::Done => proto::MoveState::Done,
        MoveState::Dropped => proto::MoveState::Dropped,
    };
    proto::Move {
        id: String::from(&planned.id),
        class_id: String::from(&planned.class),
        size: planned.size,
        from_bin: String::from(&planned.from),
        to_bin: String::from(&planned.to),
        state: state.into(),
    }
}
