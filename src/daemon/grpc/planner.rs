//! The `Planner` service.

use std::sync::Arc;

use tonic::{Request, Status};

use super::packer::not_found;
use super::services::planner_server::Planner;
use super::{Reply, Service};
use crate::daemon::registry::to_the_end;
use crate::daemon::reoptimizer;
use crate::daemon::wire::{config, plans};
use crate::pool::{Mode, Trigger};
use crate::proto::*;

#[tonic::async_trait]
impl Planner for Service {
    async fn reoptimize(&self, request: Request<ReoptimizeRequest>) -> Reply<ReoptimizeResponse> {
        let name = &request.get_ref().pool;
        let (handle, context) = (self.0.get(name)?, Arc::clone(self.0.context()));
        if handle.published().config.reoptimize.mode == Mode::Off {
            return Err(Status::failed_precondition("re-optimisation is off for this pool"));
        }
        let run = to_the_end(async move {
            let search = reoptimizer::run_once(&context, &handle, Trigger::Request);
            let finished = context.draining.run_until_cancelled(search).await;
            finished.ok_or_else(crate::daemon::status::shutting_down)?
        });
        let plan = run.await?.map(|run| plans::plan(&run, 0));
        self.on_pool(name, |pool| {
            let no_plan_reason =
                pool.no_plan_reason().filter(|_| plan.is_none()).unwrap_or_default().to_owned();
            Ok(ReoptimizeResponse {
                stats: Some(config::stats(&pool.stats())),
                plan,
                no_plan_reason,
            })
        })
        .await
    }

    async fn get_plan(&self, request: Request<GetPlanRequest>) -> Reply<GetPlanResponse> {
        let GetPlanRequest { pool, plan_id, moves_offset } = request.into_inner();
        self.on_pool(&pool, move |pool| {
            let run = match plan_id.as_str() {
                "" => pool.plan(None),
                id => Some(pool.plan(Some(id)).ok_or_else(|| not_found("plan", id))?),
            };
            Ok(GetPlanResponse {
                revision: pool.revision(),
                plan: run.map(|run| plans::plan(&run, moves_offset)),
                no_plan_reason: pool.no_plan_reason().unwrap_or_default().to_owned(),
            })
        })
        .await
    }

    async fn apply_plan(&self, request: Request<ApplyPlanRequest>) -> Reply<ApplyPlanResponse> {
        let ApplyPlanRequest { pool, plan_id, confirm_moves } = request.into_inner();
        self.on_pool(&pool, move |pool| {
            let run = pool.apply_plan(&plan_id, confirm_moves)?;
            Ok(ApplyPlanResponse { revision: pool.revision(), plan: Some(plans::plan(&run, 0)) })
        })
        .await
    }

    async fn cancel_plan(&self, request: Request<CancelPlanRequest>) -> Reply<CancelPlanResponse> {
        let CancelPlanRequest { pool, plan_id } = request.into_inner();
        self.on_pool(&pool, move |pool| {
            pool.cancel_plan(&plan_id)?;
            Ok(CancelPlanResponse { revision: pool.revision() })
        })
        .await
    }

    async fn confirm_move(
        &self,
        request: Request<ConfirmMoveRequest>,
    ) -> Reply<ConfirmMoveResponse> {
        let ConfirmMoveRequest { pool, id, to_bin } = request.into_inner();
        self.on_pool(&pool, move |pool| {
            pool.resolve_move(&id, &to_bin, true)?;
            Ok(ConfirmMoveResponse { revision: pool.revision() })
        })
        .await
    }

    async fn fail_move(&self, request: Request<FailMoveRequest>) -> Reply<FailMoveResponse> {
        let FailMoveRequest { pool, id, to_bin } = request.into_inner();
        self.on_pool(&pool, move |pool| {
            pool.resolve_move(&id, &to_bin, false)?;
            Ok(FailMoveResponse { revision: pool.revision() })
        })
        .await
    }
}
