//! The `Packer` service.

use super::Call;
use super::listing::page;
use super::lists::check_entries;
use super::pack::compact;
use super::wire::{self, items};
use crate::daemon::base::Error;
use crate::pool::{Explanation, ItemFilter};
use crate::proto::*;

pub(super) async fn place(call: Call, request: PlaceRequest) -> Result<PlaceResponse, Error> {
    let PlaceRequest { pool, item } = request;
    call.on_item(&pool, |pool| {
        let outcome = match compact::place(pool, &item.unwrap_or_default()) {
            Ok(placement) => place_response::Outcome::Placed(items::placed(&placement)),
            Err(refusal) => place_response::Outcome::Refused(items::refused(refusal)),
        };
        Ok(PlaceResponse { revision: pool.revision(), outcome: Some(outcome) })
    })
    .await
}

pub(super) async fn release(call: Call, request: ReleaseRequest) -> Result<ReleaseResponse, Error> {
    let ReleaseRequest { pool, id } = request;
    call.on_item(&pool, move |pool| {
        let released = Some(items::released(pool.release(&id).as_ref()));
        Ok(ReleaseResponse { revision: pool.revision(), released })
    })
    .await
}

pub(super) async fn resize(call: Call, request: ResizeRequest) -> Result<ResizeResponse, Error> {
    let ResizeRequest { pool, resize } = request;
    let Resize { id, size, allow_move } = resize.unwrap_or_default();
    call.on_item(&pool, move |pool| {
        let outcome = match pool.resize(&id, size, allow_move) {
            Ok(resized) => resize_response::Outcome::Resized(items::resized(&resized)),
            Err(refusal) => resize_response::Outcome::Refused(items::refused(refusal)),
        };
        Ok(ResizeResponse { revision: pool.revision(), outcome: Some(outcome) })
    })
    .await
}

pub(super) async fn renew(call: Call, request: RenewRequest) -> Result<RenewResponse, Error> {
    let RenewRequest { pool, mut ids } = request;
    check_entries(&ids)?;
    call.on_item(&pool, |pool| {
        ids.retain(|id| !pool.renew(id));
        Ok(RenewResponse { revision: pool.revision(), missing_ids: ids })
    })
    .await
}

pub(super) async fn pin_items(
    call: Call,
    request: PinItemsRequest,
) -> Result<PinItemsResponse, Error> {
    let PinItemsRequest { pool, mut ids, pinned } = request;
    check_entries(&ids)?;
    call.on_pool(&pool, move |pool| {
        ids.retain(|id| !pool.pin_item(id, pinned));
        Ok(PinItemsResponse { revision: pool.revision(), missing_ids: ids })
    })
    .await
}

pub(super) async fn explain(call: Call, request: ExplainRequest) -> Result<ExplainResponse, Error> {
    let ExplainRequest { pool, item } = request;
    call.on_pool(&pool, |pool| {
        let Explanation { outcome, bins_with_room, bins_ruled_out, unmet_preferences } =
            match items::read(pool.config(), &item.unwrap_or_default()) {
                Ok(item) => pool.explain(item),
                Err(refusal) => refusal.into(),
            };
        let outcome = Some(match outcome {
            Ok(placement) => explain_response::Outcome::Placed(items::placed(&placement)),
            Err(refusal) => explain_response::Outcome::Refused(items::refused(refusal)),
        });
        Ok(ExplainResponse {
            revision: pool.revision(),
            outcome,
            bins_with_room,
            bins_ruled_out,
            unmet_preferences: LabelRule::all(&unmet_preferences),
        })
    })
    .await
}

pub(super) async fn get_item(
    call: Call,
    request: GetItemRequest,
) -> Result<GetItemResponse, Error> {
    let GetItemRequest { pool, id } = request;
    call.on_item(&pool, move |pool| {
        let info = pool.item_info(&id).ok_or_else(|| Error::missing("item", &id))?;
        Ok(GetItemResponse {
            revision: pool.revision(),
            item: Some(items::item(pool.config(), &info)),
        })
    })
    .await
}

pub(super) async fn list_items(
    call: Call,
    request: ListItemsRequest,
) -> Result<ListItemsResponse, Error> {
    let ListItemsRequest { pool, page_size, page_token, bin, class_id, moving, stranded } = request;
    let filter = ItemFilter { bin, class: class_id, moving, stranded };
    let page =
        page(&call.service.pool(&pool)?, page_size, &page_token, move |pool, start, page| {
            page.fill(pool.items(start, &filter), |info| items::item(pool.config(), &info));
        })
        .await?;
    Ok(ListItemsResponse {
        revision: page.revision,
        items: page.entries,
        next_page_token: page.next_token,
    })
}

pub(super) async fn get_bin(call: Call, request: GetBinRequest) -> Result<GetBinResponse, Error> {
    let GetBinRequest { pool, name } = request;
    call.on_pool(&pool, move |pool| {
        let info = pool.bin_info(&name).ok_or_else(|| Error::missing("bin", &name))?;
        Ok(GetBinResponse {
            revision: pool.revision(),
            bin: Some(wire::fleet::bin(pool.config(), &info)),
        })
    })
    .await
}

pub(super) async fn list_bins(
    call: Call,
    request: ListBinsRequest,
) -> Result<ListBinsResponse, Error> {
    let ListBinsRequest { pool, page_size, page_token, with_copies } = request;
    let page =
        page(&call.service.pool(&pool)?, page_size, &page_token, move |pool, start, page| {
            page.fill(pool.bins(start, with_copies), |info| wire::fleet::bin(pool.config(), &info));
        })
        .await?;
    Ok(ListBinsResponse {
        revision: page.revision,
        bins: page.entries,
        next_page_token: page.next_token,
    })
}

pub(super) async fn get_stats(
    call: Call,
    request: GetStatsRequest,
) -> Result<GetStatsResponse, Error> {
    let pool = call.service.pool(&request.pool)?;
    let published = pool.published();
    pool.check(&published.condition)?;
    Ok(GetStatsResponse { stats: Some(wire::config::stats(&published.stats)) })
}
