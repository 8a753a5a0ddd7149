//! The `Fleet` service.

use std::sync::Arc;

use tonic::{Request, Response};

use super::packer::not_found;
use super::services::fleet_server::Fleet;
use super::{Reply, Service, check_entries};
use crate::daemon::compute::{Priority, compute};
use crate::daemon::listing::page;
use crate::daemon::reoptimizer::cpu_budget;
use crate::daemon::wire::{self, fleet, items, plans};
use crate::pool::plan::{MoveState, PlanState, Run};
use crate::pool::{Drain, Pool, PoolError, Trigger};
use crate::proto::*;

const STRANDED_NAMED_MAX: usize = 1000;
const FAILED_NAMED_MAX: usize = 5000;

impl Service {
    /// Runs a command on a list of entries, and replies with the revision after it.
    async fn on_entries<E: Send + 'static, T: Send + 'static>(
        &self,
        pool: &str,
        entries: Vec<E>,
        command: impl FnOnce(&mut Pool, Vec<E>) -> Result<(), PoolError> + Send + 'static,
        reply: fn(u64) -> T,
    ) -> Reply<T> {
        check_entries(&entries)?;
        self.on_pool(pool, move |pool| {
            command(pool, entries)?;
            Ok(reply(pool.revision()))
        })
        .await
    }
}

fn put_bins(pool: &mut Pool, bins: Vec<BinSpec>) -> Result<(), PoolError> {
    let config = Arc::clone(pool.shared_config());
    let mut unreadable = Ok(());
    let readable = bins.into_iter().map_while(|bin| {
        let shape =
            fleet::read_shape(&config, bin.shape).map_err(|error| unreadable = Err(error)).ok()?;
        Some((bin.name, shape, bin.cost.max(1)))
    });
    pool.put_bins(readable).and(unreadable)
}

#[tonic::async_trait]
impl Fleet for Service {
    async fn put_bins(&self, request: Request<PutBinsRequest>) -> Reply<PutBinsResponse> {
        let PutBinsRequest { pool, bins } = request.into_inner();
        self.on_entries(&pool, bins, put_bins, |revision| PutBinsResponse { revision }).await
    }

    async fn remove_bins(&self, request: Request<RemoveBinsRequest>) -> Reply<RemoveBinsResponse> {
        let RemoveBinsRequest { pool, names } = request.into_inner();
        let remove = |pool: &mut Pool, names: Vec<_>| pool.remove_bins(&names);
        self.on_entries(&pool, names, remove, |revision| RemoveBinsResponse { revision }).await
    }

    async fn cordon_bins(&self, request: Request<CordonBinsRequest>) -> Reply<CordonBinsResponse> {
        let CordonBinsRequest { pool, names, uncordon } = request.into_inner();
        let change = move |pool: &mut Pool, names: Vec<_>| {
            if uncordon { pool.uncordon_bins(&names) } else { pool.cordon_bins(&names) }
        };
        self.on_entries(&pool, names, change, |revision| CordonBinsResponse { revision }).await
    }

    async fn drain_bins(&self, request: Request<DrainBinsRequest>) -> Reply<DrainBinsResponse> {
        let DrainBinsRequest { pool: name, names, dry_run, allow_partial } = request.into_inner();
        check_entries(&names)?;
        let handle = self.0.get(&name)?;
        let _turn = self.0.context().workers.turn(Trigger::Request).await?;
        let survey = handle.call(move |pool| pool.survey_drain(&names, dry_run)).await??;
        let Drain { plan, stranded } =
            compute(cpu_budget(&handle), Priority::Usual, move |stop| survey.plan(stop)).await?;
        self.on_pool(&name, move |pool| {
            let fits = stranded.is_empty();
            let run = match plan {
                Some(plan) if !dry_run && (fits || allow_partial) => Some(pool.start_drain(plan)?),
                plan => plan.map(|plan| Run::new(Arc::new(plan), PlanState::Proposed, false)),
            };
            Ok(DrainBinsResponse {
                revision: pool.revision(),
                fits,
                plan: run.map(|run| plans::plan(&run, 0)),
                stranded_ids: wire::strings(&stranded[..stranded.len().min(STRANDED_NAMED_MAX)]),
                stranded: stranded.len() as u64,
            })
        })
        .await
    }

    async fn fail_bins(&self, request: Request<FailBinsRequest>) -> Reply<FailBinsResponse> {
        let FailBinsRequest { pool, names } = request.into_inner();
        check_entries(&names)?;
        self.on_pool(&pool, move |pool| {
            let failover = pool.fail_bins(&names)?;
            let moves = failover.moves.iter().take(FAILED_NAMED_MAX);
            Ok(FailBinsResponse {
                revision: pool.revision(),
                moves: moves.map(|moved| plans::step(moved, MoveState::Done)).collect(),
                lost_ids: failover.lost.iter().take(FAILED_NAMED_MAX).map(String::from).collect(),
                moved: failover.moves.len() as u64,
                lost: failover.lost.len() as u64,
            })
        })
        .await
    }

    async fn put_classes(&self, request: Request<PutClassesRequest>) -> Reply<PutClassesResponse> {
        let PutClassesRequest { pool, classes } = request.into_inner();
        check_entries(&classes)?;
        self.on_pool(&pool, |pool| {
            let mut short_class_ids = Vec::new();
            for class in classes {
                if !pool.put_class(&class.class_id, fleet::read_entry(pool.config(), &class)?)? {
                    short_class_ids.push(class.class_id);
                }
            }
            Ok(PutClassesResponse { revision: pool.revision(), short_class_ids })
        })
        .await
    }

    async fn remove_classes(
        &self,
        request: Request<RemoveClassesRequest>,
    ) -> Reply<RemoveClassesResponse> {
        let RemoveClassesRequest { pool, class_ids } = request.into_inner();
        let remove = |pool: &mut Pool, names: Vec<String>| {
            names.iter().try_for_each(|name| pool.remove_class(name))
        };
        self.on_entries(&pool, class_ids, remove, |revision| RemoveClassesResponse { revision })
            .await
    }

    async fn get_class(&self, request: Request<GetClassRequest>) -> Reply<GetClassResponse> {
        let GetClassRequest { pool, class_id } = request.into_inner();
        self.on_pool(&pool, move |pool| {
            let info = pool.class_info(&class_id).ok_or_else(|| not_found("class", &class_id))?;
            Ok(GetClassResponse {
                revision: pool.revision(),
                entry: Some(fleet::class(pool.config(), &info)),
            })
        })
        .await
    }

    async fn list_classes(
        &self,
        request: Request<ListClassesRequest>,
    ) -> Reply<ListClassesResponse> {
        let ListClassesRequest { pool, page_size, page_token } = request.into_inner();
        let page = page(&self.0.get(&pool)?, page_size, &page_token, |pool, start, page| {
            page.fill(pool.classes(start), |info| fleet::class(pool.config(), &info));
        })
        .await?;
        Ok(Response::new(ListClassesResponse {
            revision: page.revision,
            classes: page.entries,
            next_page_token: page.next_token,
        }))
    }

    async fn put_copies(&self, request: Request<PutCopiesRequest>) -> Reply<PutCopiesResponse> {
        let PutCopiesRequest { pool, copies } = request.into_inner();
        let put = |pool: &mut Pool, copies: Vec<CopySpec>| {
            copies.iter().try_for_each(|copy| pool.put_copy(&copy.bin, &copy.class_id, copy.pinned))
        };
        self.on_entries(&pool, copies, put, |revision| PutCopiesResponse { revision }).await
    }

    async fn remove_copies(
        &self,
        request: Request<RemoveCopiesRequest>,
    ) -> Reply<RemoveCopiesResponse> {
        let RemoveCopiesRequest { pool, copies } = request.into_inner();
        let remove = |pool: &mut Pool, copies: Vec<CopySpec>| {
            copies.iter().try_for_each(|copy| pool.remove_copy(&copy.bin, &copy.class_id))
        };
        self.on_entries(&pool, copies, remove, |revision| RemoveCopiesResponse { revision }).await
    }

    async fn import_items(
        &self,
        request: Request<ImportItemsRequest>,
    ) -> Reply<ImportItemsResponse> {
        let ImportItemsRequest { pool, items } = request.into_inner();
        check_entries(&items)?;
        self.on_pool(&pool, |pool| {
            let refusals =
                (0..).zip(items).filter_map(|(index, ImportedItem { item, bin, bin_type })| {
                    let item = items::read(pool.config(), &item.unwrap_or_default());
                    let refusal = item.and_then(|item| pool.adopt(item, &bin, &bin_type)).err()?;
                    Some(ImportRefusal { index, refused: Some(items::refused(refusal)) })
                });
            let refusals = refusals.collect();
            Ok(ImportItemsResponse { revision: pool.revision(), refusals })
        })
        .await
    }
}
