//! Sends a call that names a pool to that pool's owner, as bytes, whatever its method.

use std::sync::Arc;

use axum::body::{Body, Bytes};
use axum::extract::{Request, State};
use axum::http::request::Parts;
use axum::middleware::Next;
use axum::response::Response;
use futures_util::FutureExt;
use tokio::time::{Instant, sleep};
use tonic::{Code, Status};
use tower::ServiceExt;

use super::peer::on_behalf_of;
use super::{Cluster, NOT_HERE, Owner, Peer, RETRY_PAUSE, is_forwarded, not_here};
use crate::client::retry::was_never_sent;
use crate::daemon::access::Role;
use crate::daemon::access::grpc::{Rule, Scope, cut_short, named_pool, rule};
use crate::daemon::registry::Registry;

/// A layer behind the gate, so a caller is checked here and again by the owner.
pub(in crate::daemon) async fn layer(
    State(registry): State<Arc<Registry>>,
    request: Request,
    next: Next,
) -> Response {
    match (&registry.context().cluster, rule(request.uri().path())) {
        (Some(cluster), Some(Rule::Needs(role, Scope::Named))) => {
            route(cluster, &registry, role, request, next).await.unwrap_or_else(Status::into_http)
        }
        _ => next.run(request).await,
    }
}

async fn route(
    cluster: &Cluster,
    registry: &Registry,
    role: Role,
    mut request: Request,
    next: Next,
) -> Result<Response, Status> {
    registry.check_started()?;
    let (pool, body) =
        named_pool(&mut request, registry.context().limits.message_bytes_max).await?;
    let (head, _) = request.into_parts();
    let (forwarded, deadline) = (is_forwarded(&head.headers), cluster.deadline());
    // The future of a handler must be `Send`, and a reference to `Next` is not.
    let next = std::sync::Mutex::new(next);
    let attempt = async |owner: Option<Owner>| {
        let response = match owner {
            Some(Owner::Peer(peer)) => cluster.relay(&peer, &head, body.clone()).await?,
            _ => {
                let next = next.lock().unwrap_or_else(std::sync::PoisonError::into_inner).clone();
                next.run(Request::from_parts(head.clone(), body.clone().into())).await
            }
        };
        let failure = Status::from_header_map(response.headers());
        failure.filter(|status| status.code() == Code::Unavailable).map_or(Ok(response), Err)
    };
    if role == Role::Read {
        return cluster.read(registry, (&pool, forwarded, deadline), |at| attempt(Some(at))).await;
    }
    loop {
        let owner = match cluster.locate(registry, &pool, forwarded, deadline).await {
            Err(status)
                if status.code() == Code::NotFound && head.uri.path().ends_with("/CreatePool") =>
            {
                cluster.creator().filter(|_| !forwarded)
            }
            located => Some(located?),
        };
        // A change is sent again only if it is known not to have been made.
        match attempt(owner).await {
            Err(status)
                if status.metadata().contains_key(NOT_HERE)
                    && !forwarded
                    && Instant::now() < deadline =>
            {
                sleep(RETRY_PAUSE).await;
            }
            outcome => return outcome,
        }
    }
}

impl Cluster {
    /// Passes a request on. The response streams back, until the peer leaves or this daemon drains.
    pub async fn relay(
        &self,
        peer: &Arc<Peer>,
        head: &Parts,
        body: Bytes,
    ) -> Result<Response, Status> {
        let mut request = Request::new(tonic::body::Body::new(Body::from(body)));
        *request.method_mut() = head.method.clone();
        *request.uri_mut() = head.uri.clone();
        *request.headers_mut() = on_behalf_of(&head.headers);
        let sent = peer.channel()?.oneshot(request).map(|sent| {
            sent.map_err(|error| {
                let mut status = peer.broke(&error);
                if was_never_sent(&error) {
                    *status.metadata_mut() = not_here("").metadata().clone();
                }
                status
            })
        });
        let response = peer.attend(sent).await?;
        self.counts.count_forwarded(1);
        let (departure, draining) = (peer.departure(), self.draining.child_token());
        let is_endless = head.uri.path().ends_with("/Watch");
        let end = async move {
            tokio::select! {
                status = departure => status,
                () = draining.cancelled(), if is_endless => crate::daemon::status::shutting_down(),
            }
        };
        Ok(response.map(|body| cut_short(Body::new(body), Some(end.boxed()), ())))
    }
}
