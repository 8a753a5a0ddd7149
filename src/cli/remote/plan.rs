//! `packd plan`.

use anyhow::Result;
use clap::{Args, Subcommand};

use super::output::{escape, facts, joined, row, table, word};
use super::{Remote, item};
use crate::proto::*;

/// The most moves that people are shown unless they ask for all.
const MOVES_SHOWN: usize = 20;

#[derive(Subcommand)]
pub(in crate::cli) enum Action {
    /// Show the running plan, else the proposed one, else the last that ran
    Show {
        /// A plan's id
        plan: Option<String>,
        /// List every move, as --json does
        #[arg(long)]
        all: bool,
    },
    /// Re-optimise now. In confirm and auto mode, the plan also starts
    Run,
    /// Start the proposed plan
    Apply {
        /// Its id
        plan: String,
        /// Have each move await confirmation
        #[arg(long)]
        confirm_moves: bool,
    },
    /// Discard a proposed plan, or start no more moves of a running one
    Cancel {
        /// Its id
        plan: String,
    },
    /// List the moves that await confirmation
    Moves,
    /// Say that a move was carried out
    ConfirmMove(MoveInFlight),
    /// Say that a move was not carried out
    FailMove(MoveInFlight),
}

#[derive(Args)]
pub(in crate::cli) struct MoveInFlight {
    /// The item
    id: String,
    /// The bin that it was to move to
    bin: String,
}

pub(super) async fn run(action: Action, remote: &Remote) -> Result<()> {
    let pool = remote.pool();
    match action {
        Action::Show { plan, all } => {
            let request =
                GetPlanRequest { pool, plan_id: plan.unwrap_or_default(), moves_offset: 0 };
            let mut got = remote.call(request).await?;
            if let Some(plan) = got.plan.as_mut().filter(|_| all || remote.json) {
                fetch_remaining_moves(remote, plan).await?;
            }
            remote.show(&got, |got| match &got.plan {
                Some(plan) if all => describe_with(plan, usize::MAX),
                _ => outcome(&got.plan, &got.no_plan_reason),
            })
        }
        Action::Run => {
            let text = |ran: &ReoptimizeResponse| outcome(&ran.plan, &ran.no_plan_reason);
            remote.ask(ReoptimizeRequest { pool }, text).await.map(drop)
        }
        Action::Apply { plan: plan_id, confirm_moves } => {
            let request = ApplyPlanRequest { pool, plan_id, confirm_moves };
            remote.ask(request, |applied| outcome(&applied.plan, "")).await.map(drop)
        }
        Action::Cancel { plan: plan_id } => {
            let done = format!("Cancelled plan {}.", escape(&plan_id));
            remote.tell(CancelPlanRequest { pool, plan_id }, done).await
        }
        Action::Moves => {
            let filter = ListItemsRequest { pool, moving: true, ..Default::default() };
            item::list(remote, filter, usize::MAX).await
        }
        Action::ConfirmMove(MoveInFlight { id, bin }) => {
            let done = escape(&format!("{id} is now in {bin}."));
            remote.tell(ConfirmMoveRequest { pool, id, to_bin: bin }, done).await
        }
        Action::FailMove(MoveInFlight { id, bin }) => {
            let done = escape(&format!("{id} stays where it was."));
            remote.tell(FailMoveRequest { pool, id, to_bin: bin }, done).await
        }
    }
}

async fn fetch_remaining_moves(remote: &Remote, plan: &mut Plan) -> Result<()> {
    while (plan.moves.len() as u64) < plan.moves_total {
        let (plan_id, moves_offset) = (plan.id.clone(), plan.moves.len() as u64);
        let page =
            remote.call(GetPlanRequest { pool: remote.pool(), plan_id, moves_offset }).await?;
        match page.plan {
            Some(more) if !more.moves.is_empty() => plan.moves.extend(more.moves),
            _ => break,
        }
    }
    Ok(())
}

fn outcome(plan: &Option<Plan>, no_plan_reason: &str) -> String {
    let reason = escape(no_plan_reason);
    match plan {
        Some(plan) if plan.state() == PlanState::Proposed => {
            format!("{}\n\nStart it with `packd plan apply {}`.", describe(plan), escape(&plan.id))
        }
        Some(plan) if reason.is_empty() => describe(plan),
        Some(plan) => format!("{}\n\nThe last run gave no plan: {reason}", describe(plan)),
        None if reason.is_empty() => "No plan yet. `packd plan run` looks for one.".to_owned(),
        None => format!("No plan: {reason}"),
    }
}

pub(super) fn describe(plan: &Plan) -> String {
    describe_with(plan, MOVES_SHOWN)
}

fn describe_with(plan: &Plan, moves_max: usize) -> String {
    let Plan { moves_total, moves_done, moves_dropped, .. } = plan;
    let cost_saved = Some(plan.cost_saved).filter(|&saved| saved != plan.bins_freed);
    let more_bins = (plan.emptied_bins.len() > moves_max).then_some("...");
    let emptied = plan.emptied_bins.iter().map(String::as_str).take(moves_max).chain(more_bins);
    let about = facts([
        row!["plan", plan.id],
        row!["kind", word(plan.kind().as_str_name())],
        row!["state", word(plan.state().as_str_name())],
        row!["made at revision", plan.revision],
        row!["bins freed", plan.bins_freed],
        row!["cost saved", joined(cost_saved)],
        row!["empties", joined(emptied)],
        row!["class loads", plan.class_loads],
        row!["moves", format!("{moves_total} ({moves_done} done, {moves_dropped} dropped)")],
    ]);
    if !plan.copies.is_empty() {
        let rows = plan.copies.iter().map(|copy| row![copy.class_id, copy.bin]);
        return format!("{about}\n\n{}", table(&["LOAD CLASS", "INTO BIN"], rows));
    }
    let shown = &plan.moves[..plan.moves.len().min(moves_max)];
    let rest = match moves_total.saturating_sub(shown.len() as u64) {
        0 => String::new(),
        rest => format!("\n... and {rest} more"),
    };
    format!("{about}\n\n{}{rest}", moves(shown))
}

pub(super) fn moves(moves: &[Move]) -> String {
    let rows = moves.iter().map(|step| {
        let state = word(step.state().as_str_name());
        row![step.id, step.class_id, step.size, step.from_bin, step.to_bin, state]
    });
    table(&["ITEM", "CLASS", ">SIZE", "FROM", "TO", "STATE"], rows)
}
