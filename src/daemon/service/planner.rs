//! The `Planner` service.

use std::sync::Arc;

use super::Call;
use super::wire::{config, plans};
use crate::daemon::base::Error;
use crate::daemon::runtime::{reoptimizer, to_the_end};
use crate::pool::{Mode, Trigger};
use crate::proto::*;

pub(super) async fn reoptimize(
    call: Call,
    request: ReoptimizeRequest,
) -> Result<ReoptimizeResponse, Error> {
    let name = &request.pool;
    let (handle, context) = (call.service.pool(name)?, Arc::clone(call.service.context()));
    if handle.published().config.reoptimize.mode == Mode::Off {
        return Err(Error::failed_precondition("re-optimisation is off for this pool"));
    }
    let run = to_the_end(async move {
        let search = reoptimizer::run_once(&context, &handle, Trigger::Request);
        let finished = context.draining.run_until_cancelled(search).await;
        finished.ok_or_else(Error::shutting_down)?
    });
    let plan = run.await?.map(|run| plans::plan(&run, 0));
    call.on_pool(name, |pool| {
        let no_plan_reason =
            pool.no_plan_reason().filter(|_| plan.is_none()).unwrap_or_default().to_owned();
        Ok(ReoptimizeResponse { stats: Some(config::stats(&pool.stats())), plan, no_plan_reason })
    })
    .await
}

pub(super) async fn get_plan(
    call: Call,
    request: GetPlanRequest,
) -> Result<GetPlanResponse, Error> {
    let GetPlanRequest { pool, plan_id, moves_offset } = request;
    call.on_pool(&pool, move |pool| {
        let run = match plan_id.as_str() {
            "" => pool.plan(None),
            id => Some(pool.plan(Some(id)).ok_or_else(|| Error::missing("plan", id))?),
        };
        Ok(GetPlanResponse {
            revision: pool.revision(),
            plan: run.map(|run| plans::plan(&run, moves_offset)),
            no_plan_reason: pool.no_plan_reason().unwrap_or_default().to_owned(),
        })
    })
    .await
}

pub(super) async fn apply_plan(
    call: Call,
    request: ApplyPlanRequest,
) -> Result<ApplyPlanResponse, Error> {
    let ApplyPlanRequest { pool, plan_id, confirm_moves } = request;
    call.on_pool(&pool, move |pool| {
        let run = pool.apply_plan(&plan_id, confirm_moves)?;
        Ok(ApplyPlanResponse { revision: pool.revision(), plan: Some(plans::plan(&run, 0)) })
    })
    .await
}

pub(super) async fn cancel_plan(
    call: Call,
    request: CancelPlanRequest,
) -> Result<CancelPlanResponse, Error> {
    let CancelPlanRequest { pool, plan_id } = request;
    call.on_pool(&pool, move |pool| {
        pool.cancel_plan(&plan_id)?;
        Ok(CancelPlanResponse { revision: pool.revision() })
    })
    .await
}

pub(super) async fn confirm_move(
    call: Call,
    request: ConfirmMoveRequest,
) -> Result<ConfirmMoveResponse, Error> {
    let ConfirmMoveRequest { pool, id, to_bin } = request;
    call.on_item(&pool, move |pool| {
        pool.resolve_move(&id, &to_bin, true)?;
        Ok(ConfirmMoveResponse { revision: pool.revision() })
    })
    .await
}

pub(super) async fn fail_move(
    call: Call,
    request: FailMoveRequest,
) -> Result<FailMoveResponse, Error> {
    let FailMoveRequest { pool, id, to_bin } = request;
    call.on_item(&pool, move |pool| {
        pool.resolve_move(&id, &to_bin, false)?;
        Ok(FailMoveResponse { revision: pool.revision() })
    })
    .await
}
