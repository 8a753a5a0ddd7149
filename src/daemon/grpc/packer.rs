//! The `Packer` service.

use futures_util::stream::BoxStream;
use tonic::{Request, Response, Status, Streaming};

use super::compact::Addressed;
use super::route::Route;
use super::services::packer_server::Packer;
use super::{Reply, Service, check_entries, pack, watch};
use crate::daemon::access::Grant;
use crate::daemon::listing::page;
use crate::daemon::status::quoted;
use crate::daemon::wire::{self, items};
use crate::pool::Explanation;
use crate::pool::view::ItemFilter;
use crate::proto::*;

#[tonic::async_trait]
impl Packer for Service {
    type PackStream = pack::Responses;
    type WatchStream = BoxStream<'static, Result<WatchResponse, Status>>;

    async fn pack(&self, request: Request<Streaming<Addressed>>) -> Reply<Self::PackStream> {
        self.0.check_started()?;
        let permit = self.admit_stream()?;
        let (metadata, extensions, input) = request.into_parts();
        let route = Route::new(self.0.clone(), Grant::of(&extensions)?, &metadata);
        let claim = self.0.context().fences.claim(&metadata).await?;
        Ok(Response::new(pack::start(route, input, permit, claim)))
    }

    async fn place(&self, request: Request<PlaceRequest>) -> Reply<PlaceResponse> {
        let PlaceRequest { pool, item } = request.into_inner();
        self.on_pool(&pool, |pool| {
            let outcome = match super::compact::place(pool, &item.unwrap_or_default()) {
                Ok(placement) => place_response::Outcome::Placed(items::placed(&placement)),
                Err(refusal) => place_response::Outcome::Refused(items::refused(refusal)),
            };
            Ok(PlaceResponse { revision: pool.revision(), outcome: Some(outcome) })
        })
        .await
    }

    async fn release(&self, request: Request<ReleaseRequest>) -> Reply<ReleaseResponse> {
        let ReleaseRequest { pool, id } = request.into_inner();
        self.on_pool(&pool, move |pool| {
            let released = Some(items::released(pool.release(&id).as_ref()));
            Ok(ReleaseResponse { revision: pool.revision(), released })
        })
        .await
    }

    async fn resize(&self, request: Request<ResizeRequest>) -> Reply<ResizeResponse> {
        let ResizeRequest { pool, resize } = request.into_inner();
        let Resize { id, size, allow_move } = resize.unwrap_or_default();
        self.on_pool(&pool, move |pool| {
            let outcome = match pool.resize(&id, size, allow_move) {
                Ok(resized) => resize_response::Outcome::Resized(items::resized(&resized)),
                Err(refusal) => resize_response::Outcome::Refused(items::refused(refusal)),
            };
            Ok(ResizeResponse { revision: pool.revision(), outcome: Some(outcome) })
        })
        .await
    }

    async fn renew(&self, request: Request<RenewRequest>) -> Reply<RenewResponse> {
        let RenewRequest { pool, mut ids } = request.into_inner();
        check_entries(&ids)?;
        self.on_pool(&pool, |pool| {
            ids.retain(|id| !pool.renew(id));
            Ok(RenewResponse { revision: pool.revision(), missing_ids: ids })
        })
        .await
    }

    async fn pin_items(&self, request: Request<PinItemsRequest>) -> Reply<PinItemsResponse> {
        let PinItemsRequest { pool, mut ids, pinned } = request.into_inner();
        check_entries(&ids)?;
        self.on_pool(&pool, move |pool| {
            ids.retain(|id| !pool.pin_item(id, pinned));
            Ok(PinItemsResponse { revision: pool.revision(), missing_ids: ids })
        })
        .await
    }

    async fn explain(&self, request: Request<ExplainRequest>) -> Reply<ExplainResponse> {
        let ExplainRequest { pool, item } = request.into_inner();
        self.on_pool(&pool, |pool| {
            let Explanation { outcome, bins_with_room, bins_ruled_out } =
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
            })
        })
        .await
    }

    async fn get_item(&self, request: Request<GetItemRequest>) -> Reply<GetItemResponse> {
        let GetItemRequest { pool, id } = request.into_inner();
        self.on_pool(&pool, move |pool| {
            let info = pool.item_info(&id).ok_or_else(|| not_found("item", &id))?;
            Ok(GetItemResponse {
                revision: pool.revision(),
                item: Some(items::item(pool.config(), &info)),
            })
        })
        .await
    }

    async fn list_items(&self, request: Request<ListItemsRequest>) -> Reply<ListItemsResponse> {
        let ListItemsRequest { pool, page_size, page_token, bin, class_id, moving } =
            request.into_inner();
        let filter = ItemFilter { bin, class: class_id, moving };
        let page = page(&self.0.get(&pool)?, page_size, &page_token, move |pool, start, page| {
            page.fill(pool.items(start, &filter), |info| items::item(pool.config(), &info));
        })
        .await?;
        Ok(Response::new(ListItemsResponse {
            revision: page.revision,
            items: page.entries,
            next_page_token: page.next_token,
        }))
    }

    async fn get_bin(&self, request: Request<GetBinRequest>) -> Reply<GetBinResponse> {
        let GetBinRequest { pool, name } = request.into_inner();
        self.on_pool(&pool, move |pool| {
            let info = pool.bin_info(&name).ok_or_else(|| not_found("bin", &name))?;
            Ok(GetBinResponse {
                revision: pool.revision(),
                bin: Some(wire::fleet::bin(pool.config(), &info)),
            })
        })
        .await
    }

    async fn list_bins(&self, request: Request<ListBinsRequest>) -> Reply<ListBinsResponse> {
        let ListBinsRequest { pool, page_size, page_token, with_copies } = request.into_inner();
        let page = page(&self.0.get(&pool)?, page_size, &page_token, move |pool, start, page| {
            page.fill(pool.bins(start, with_copies), |info| wire::fleet::bin(pool.config(), &info));
        })
        .await?;
        Ok(Response::new(ListBinsResponse {
            revision: page.revision,
            bins: page.entries,
            next_page_token: page.next_token,
        }))
    }

    async fn get_stats(&self, request: Request<GetStatsRequest>) -> Reply<GetStatsResponse> {
        let pool = self.0.get(&request.get_ref().pool)?;
        let published = pool.published();
        pool.check(&published.condition)?;
        Ok(Response::new(GetStatsResponse { stats: Some(wire::config::stats(&published.stats)) }))
    }

    async fn watch(&self, request: Request<WatchRequest>) -> Reply<Self::WatchStream> {
        let WatchRequest { pool, after_revision } = request.into_inner();
        let draining = self.0.context().draining.clone();
        watch::start(self.0.get(&pool)?, after_revision, draining, self.admit_stream()?)
            .map(Response::new)
    }
}

pub(super) fn not_found(what: &str, name: &str) -> Status {
    Status::not_found(format!("there is no {what} {}", quoted(name)))
}
