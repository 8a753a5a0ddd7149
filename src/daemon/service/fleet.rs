//! The `Fleet` service.

use std::sync::Arc;

use super::Call;
use super::listing::page;
use super::lists::check_entries;
use super::wire::{self, fleet, items, plans};
use crate::daemon::base::Error;
use crate::daemon::runtime::reoptimizer::cpu_budget;
use crate::daemon::runtime::{Priority, compute};
use crate::pool::{Drain, MoveState, PlanState, Pool, PoolError, Run, Trigger};
use crate::proto::*;

const STRANDED_NAMED_MAX: usize = 1000;
const FAILED_NAMED_MAX: usize = 5000;

/// Runs a command on a list of entries, and replies with the revision after it.
async fn on_entries<E: Send + 'static, T: Send + 'static>(
    call: &Call,
    pool: &str,
    entries: Vec<E>,
    command: impl FnOnce(&mut Pool, Vec<E>) -> Result<(), PoolError> + Send + 'static,
    reply: fn(u64) -> T,
) -> Result<T, Error> {
    check_entries(&entries)?;
    call.on_pool(pool, move |pool| {
        command(pool, entries)?;
        Ok(reply(pool.revision()))
    })
    .await
}

fn read_and_put_bins(pool: &mut Pool, bins: Vec<BinSpec>) -> Result<(), PoolError> {
    let config = Arc::clone(pool.shared_config());
    let mut unreadable = Ok(());
    let readable = (bins.into_iter()).map_while(|bin| {
        fleet::read_bin(&config, bin).map_err(|error| unreadable = Err(error)).ok()
    });
    pool.put_named_bins(readable).and(unreadable)
}

pub(super) async fn put_bins(
    call: Call,
    request: PutBinsRequest,
) -> Result<PutBinsResponse, Error> {
    let PutBinsRequest { pool, bins } = request;
    on_entries(&call, &pool, bins, read_and_put_bins, |revision| PutBinsResponse { revision }).await
}

pub(super) async fn remove_bins(
    call: Call,
    request: RemoveBinsRequest,
) -> Result<RemoveBinsResponse, Error> {
    let RemoveBinsRequest { pool, names } = request;
    let remove = |pool: &mut Pool, names: Vec<_>| pool.remove_bins(&names);
    on_entries(&call, &pool, names, remove, |revision| RemoveBinsResponse { revision }).await
}

pub(super) async fn cordon_bins(
    call: Call,
    request: CordonBinsRequest,
) -> Result<CordonBinsResponse, Error> {
    let CordonBinsRequest { pool, names, uncordon } = request;
    let change = move |pool: &mut Pool, names: Vec<_>| {
        if uncordon { pool.uncordon_bins(&names) } else { pool.cordon_bins(&names) }
    };
    on_entries(&call, &pool, names, change, |revision| CordonBinsResponse { revision }).await
}

pub(super) async fn drain_bins(
    call: Call,
    request: DrainBinsRequest,
) -> Result<DrainBinsResponse, Error> {
    let DrainBinsRequest { pool: name, names, dry_run, allow_partial } = request;
    check_entries(&names)?;
    let handle = call.service.pool(&name)?;
    let _turn = call.service.context().workers.turn(Trigger::Request).await?;
    let survey = handle.call(move |pool| pool.drain_input(&names, dry_run)).await??;
    let Drain { plan, stranded } =
        compute(cpu_budget(&handle), Priority::Usual, move |stop| survey.plan(stop)).await?;
    call.on_pool(&name, move |pool| {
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

pub(super) async fn fail_bins(
    call: Call,
    request: FailBinsRequest,
) -> Result<FailBinsResponse, Error> {
    let FailBinsRequest { pool, names } = request;
    check_entries(&names)?;
    call.on_pool(&pool, move |pool| {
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

pub(super) async fn put_classes(
    call: Call,
    request: PutClassesRequest,
) -> Result<PutClassesResponse, Error> {
    let PutClassesRequest { pool, classes } = request;
    check_entries(&classes)?;
    call.on_pool(&pool, |pool| {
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

pub(super) async fn remove_classes(
    call: Call,
    request: RemoveClassesRequest,
) -> Result<RemoveClassesResponse, Error> {
    let RemoveClassesRequest { pool, class_ids } = request;
    let remove = |pool: &mut Pool, names: Vec<String>| {
        names.iter().try_for_each(|name| pool.remove_class(name))
    };
    on_entries(&call, &pool, class_ids, remove, |revision| RemoveClassesResponse { revision }).await
}

pub(super) async fn get_class(
    call: Call,
    request: GetClassRequest,
) -> Result<GetClassResponse, Error> {
    let GetClassRequest { pool, class_id } = request;
    call.on_pool(&pool, move |pool| {
        let info = pool.class_info(&class_id).ok_or_else(|| Error::missing("class", &class_id))?;
        Ok(GetClassResponse {
            revision: pool.revision(),
            entry: Some(fleet::class(pool.config(), &info)),
        })
    })
    .await
}

pub(super) async fn list_classes(
    call: Call,
    request: ListClassesRequest,
) -> Result<ListClassesResponse, Error> {
    let ListClassesRequest { pool, page_size, page_token } = request;
    let page = page(&call.service.pool(&pool)?, page_size, &page_token, |pool, start, page| {
        page.fill(pool.classes(start), |info| fleet::class(pool.config(), &info));
    })
    .await?;
    Ok(ListClassesResponse {
        revision: page.revision,
        classes: page.entries,
        next_page_token: page.next_token,
    })
}

pub(super) async fn put_copies(
    call: Call,
    request: PutCopiesRequest,
) -> Result<PutCopiesResponse, Error> {
    let PutCopiesRequest { pool, copies } = request;
    let put = |pool: &mut Pool, copies: Vec<CopySpec>| {
        copies.iter().try_for_each(|copy| pool.put_copy(&copy.bin, &copy.class_id, copy.pinned))
    };
    on_entries(&call, &pool, copies, put, |revision| PutCopiesResponse { revision }).await
}

pub(super) async fn remove_copies(
    call: Call,
    request: RemoveCopiesRequest,
) -> Result<RemoveCopiesResponse, Error> {
    let RemoveCopiesRequest { pool, copies } = request;
    let remove = |pool: &mut Pool, copies: Vec<CopySpec>| {
        copies.iter().try_for_each(|copy| pool.remove_copy(&copy.bin, &copy.class_id))
    };
    on_entries(&call, &pool, copies, remove, |revision| RemoveCopiesResponse { revision }).await
}

pub(super) async fn import_items(
    call: Call,
    request: ImportItemsRequest,
) -> Result<ImportItemsResponse, Error> {
    let ImportItemsRequest { pool, items } = request;
    check_entries(&items)?;
    call.on_pool(&pool, |pool| {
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
