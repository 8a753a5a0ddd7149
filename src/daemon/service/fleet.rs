//! The `Fleet` service: bins, classes, copies and imports.

use std::sync::Arc;

use super::Call;
use super::listing::page;
use super::lists::check_entries;
use super::wire::{fleet, items};
use crate::daemon::base::Error;
use crate::pool::{Pool, PoolError};
use crate::proto::*;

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
    call.service.context().growth.check()?;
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

pub(super) async fn put_classes(
    call: Call,
    request: PutClassesRequest,
) -> Result<PutClassesResponse, Error> {
    let PutClassesRequest { pool, classes } = request;
    check_entries(&classes)?;
    call.service.context().growth.check()?;
    call.on_pool(&pool, move |pool| {
        let (config, mut unreadable) = (Arc::clone(pool.shared_config()), Ok(()));
        let readable = classes.iter().map_while(|class| {
            let entry = fleet::read_entry(&config, class).map_err(|error| unreadable = Err(error));
            Some((&class.class_id, entry.ok()?))
        });
        pool.put_classes(readable).and(unreadable)?;
        let names = classes.into_iter().map(|class| class.class_id);
        let short_class_ids = names.filter(|name| pool.is_short(name)).collect();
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
        pool.remove_classes(&names);
        Ok(())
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
    call.service.context().growth.check()?;
    let put = |pool: &mut Pool, copies: Vec<CopySpec>| {
        pool.put_copies(copies.iter().map(|copy| (&*copy.bin, &*copy.class_id, copy.pinned)))
    };
    on_entries(&call, &pool, copies, put, |revision| PutCopiesResponse { revision }).await
}

pub(super) async fn remove_copies(
    call: Call,
    request: RemoveCopiesRequest,
) -> Result<RemoveCopiesResponse, Error> {
    let RemoveCopiesRequest { pool, copies } = request;
    let remove = |pool: &mut Pool, copies: Vec<CopySpec>| {
        pool.remove_copies(copies.iter().map(|copy| (&*copy.bin, &*copy.class_id)))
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
