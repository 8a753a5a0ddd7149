//! The `Router` service: each request of a viewer places, renews or moves the viewer's item.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::wire::items;
use super::{Call, Service};
use crate::daemon::base::access::{Caller, Role};
use crate::daemon::base::{Error, Kind, quoted};
use crate::pool::{Item, ItemInfo, LabelRules, Name, Pool, Refusal, RefusalReason};
use crate::proto::route_response::Outcome;
use crate::proto::{Refused, RouteMode, RouteRequest, RouteResponse, Routed};

/// The `limit` of a refusal whose cause is a bin without a URL.
pub(crate) const URL_LIMIT: &str = "url";
const RETRY_PAUSE: Duration = Duration::from_millis(50);

pub(super) async fn route(call: Call, request: RouteRequest) -> Result<RouteResponse, Error> {
    let name = request.pool.clone();
    let outcome = call.on_item(&name, move |pool| decide(pool, &request)).await?;
    Ok(RouteResponse { outcome: Some(outcome.map_or_else(Outcome::Refused, Outcome::Routed)) })
}

impl Service {
    /// `Route` for the adapters. It runs for every segment of every viewer, so nothing is encoded
    /// for a pool that is here. A player does not try again, so this does while a pool changes owners.
    pub async fn route(
        self: &Arc<Self>,
        caller: &Caller,
        request: &Arc<RouteRequest>,
    ) -> Result<Result<Routed, Refused>, Error> {
        let grant = &caller.grant;
        self.counting_denial(grant.check_role(Role::Write).and(grant.check_pool(&request.pool)))?;
        if let Ok(pool) = self.pool(&request.pool) {
            let request = Arc::clone(request);
            match pool.call_briefly(move |pool| decide(pool, &request)).await {
                Err(_) if self.cluster.is_some() => {}
                answer => return answer?,
            }
        }
        Box::pin(self.route_anywhere(caller, request)).await
    }

    /// False if the cluster had no such pool when this daemon last heard.
    pub fn may_have_pool(&self, name: &str) -> bool {
        self.cluster.as_ref().is_none_or(|cluster| cluster.roster().pools.contains_key(name))
    }

    async fn route_anywhere(
        self: &Arc<Self>,
        caller: &Caller,
        request: &RouteRequest,
    ) -> Result<Result<Routed, Refused>, Error> {
        let deadline = self.cluster.as_ref().map(|cluster| cluster.deadline());
        let may_pass = |error: &Error| {
            (error.is_passing() || error.kind() == Kind::Unavailable)
                && deadline.is_some_and(|deadline| Instant::now() < deadline)
                && !self.context().draining.is_cancelled()
        };
        loop {
            match self.call(caller.clone(), request.clone()).await.map(|answer| answer.outcome) {
                Ok(Some(Outcome::Routed(routed))) => return Ok(Ok(routed)),
                Ok(Some(Outcome::Refused(refused))) => return Ok(Err(refused)),
                Ok(None) => return Err(Error::internal("the pool's owner gave no outcome")),
                Err(error) if may_pass(&error) => sleep(RETRY_PAUSE).await,
                Err(error) => return Err(error),
            }
        }
    }
}

fn decide(pool: &mut Pool, request: &RouteRequest) -> Result<Result<Routed, Refused>, Error> {
    let size = Some(request.size).filter(|&size| size > 0).or(pool.config().player_size);
    let size = size.ok_or_else(|| {
        Error::failed_precondition("no size was given, and the pool has no player size")
    })?;
    Ok(find_bin(pool, request, size).map_err(items::refused))
}

fn find_bin(pool: &mut Pool, request: &RouteRequest, size: u64) -> Result<Routed, Refusal> {
    let RouteRequest { id, class_id, .. } = request;
    if request.catalogued_only && pool.catalogue_lacks(class_id) {
        let message = format!("class {} is not in the catalogue", quoted(class_id));
        return Err(Refusal::new(RefusalReason::NotFound, message));
    }
    let (bin, placed) = match (pool.item_info(id), request.mode()) {
        (Some(present), _) => (renew(pool, request, present)?, false),
        (None, RouteMode::Unspecified) => (pool.place(new_item(pool, request, size))?.bin, true),
        (None, RouteMode::Preview) => {
            let unsure = || Refusal::new(RefusalReason::NoRoom, "no bin is sure to take the item");
            let item = new_item(pool, request, size);
            (pool.preview(&item)?.ok_or_else(unsure)?, false)
        }
        (None, RouteMode::Renew) => {
            return Err(Refusal::new(RefusalReason::NotFound, "the item is not placed"));
        }
    };
    let url = url_of(pool, &bin).unwrap_or_default().to_owned();
    if request.needs_url && url.is_empty() {
        pool.release(id);
        let message = format!("bin {bin:?} has no URL: give it one with `packd bin put --url`");
        let limit = Some(URL_LIMIT.into());
        return Err(Refusal { limit, ..Refusal::new(RefusalReason::NoRoom, message) });
    }
    Ok(Routed { bin: String::from(&bin), url, placed })
}

/// The pool's size and time to live may have changed since the item came, so they are not compared.
fn renew(pool: &mut Pool, request: &RouteRequest, present: ItemInfo) -> Result<Name, Refusal> {
    let ItemInfo { item, bin, moving_to, .. } = present;
    let (id, class, size) = (item.id(), item.class(), item.size());
    if class != request.class_id || ![0, size].contains(&request.size) {
        let message = format!("item {id:?} is already placed with class {class:?} and size {size}");
        return Err(Refusal::new(RefusalReason::Conflict, message));
    }
    pool.renew(id);
    let Some(target) = moving_to else { return Ok(bin) };
    let arrives = !request.needs_url || url_of(pool, &target).is_some();
    let resolved = pool.resolve_move(id, &target, arrives);
    Ok(if arrives && resolved.is_ok() { target } else { bin })
}

fn new_item(pool: &Pool, request: &RouteRequest, size: u64) -> Item {
    let ttl_seconds = match request.ttl_seconds {
        0 => pool.config().player_ttl_seconds,
        given => given,
    };
    Item::new(request.id.as_str(), request.class_id.as_str(), size)
        .with_ttl_seconds(ttl_seconds)
        .with_rules(LabelRules::from_messages(&request.require, &request.prefer))
}

fn url_of<'a>(pool: &'a Pool, bin: &str) -> Option<&'a str> {
    Some(pool.bin_tags(bin)?.url.as_deref()?.trim_end_matches('/'))
}
