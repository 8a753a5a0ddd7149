//! The gate that every gRPC call passes.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::{Request, State};
use axum::http::HeaderMap;
use axum::middleware::Next;
use axum::response::Response;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use http_body_util::{BodyExt, LengthLimitError, Limited};
use hyper::body::Frame;
use prost::Message;
use tokio_util::sync::CancellationToken;
use tonic::Status;

use super::connections::Connection;
pub(in crate::daemon) use super::rules::{Rule, Scope, rule};
use crate::daemon::status::quoted;

/// A byte that says whether the message is compressed, and four for its length.
const PREFIX_BYTES: usize = 5;
const OPEN_MESSAGE_BYTES_MAX: usize = 1024;

pub(in crate::daemon) async fn gate(
    State(context): State<Arc<crate::daemon::Context>>,
    request: Request,
    next: Next,
) -> Response {
    admit(&context, request, next).await.unwrap_or_else(Status::into_http)
}

async fn admit(
    context: &crate::daemon::Context,
    mut request: Request,
    next: Next,
) -> Result<Response, Status> {
    let (access, path) = (&context.access, request.uri().path());
    let unknown = || Status::unimplemented(format!("there is no method {}", quoted(path)));
    let Rule::Needs(role, scope) = rule(path).ok_or_else(unknown)? else {
        let read = read_whole(&mut request, OPEN_MESSAGE_BYTES_MAX);
        let read = tokio::time::timeout(access.connections.handshake_time, read).await;
        read.map_err(|_| Status::deadline_exceeded("the request did not arrive in time"))??;
        return Ok(next.run(request).await);
    };
    let connection = request.extensions().get::<Arc<Connection>>().cloned().unwrap_or_default();
    let denied = |status: &Status| context.metrics.count_denial(status);
    let grant = access.identify(&connection, request.headers()).inspect_err(denied)?;
    grant.check_role(role).inspect_err(denied)?;
    let busy = access.connections.begin_call(&connection);
    match scope {
        Scope::Named if grant.is_limited() => {
            let (pool, _) = named_pool(&mut request, context.limits.message_bytes_max).await?;
            grant.check_pool(&pool).inspect_err(denied)?;
        }
        Scope::All => grant.check_all_pools().inspect_err(denied)?,
        Scope::Named | Scope::Handler => {}
    }
    if role == super::Role::Admin {
        let body = read_whole(&mut request, context.limits.message_bytes_max).await?;
        super::lists::check(request.uri().path(), body.get(PREFIX_BYTES..).unwrap_or_default())?;
    }
    let withdrawn = grant.withdrawn.as_ref().map(CancellationToken::child_token);
    request.extensions_mut().insert(grant);
    let end = withdrawn.map(|withdrawn| {
        // A client tries again after this code, and is then judged by the new file.
        let changed = |()| Status::unavailable("the token's rights have changed");
        withdrawn.cancelled_owned().map(changed).boxed()
    });
    Ok(next.run(request).await.map(|body| cut_short(body, end, busy)))
}

/// Field 1 of a request. It is decoded as the handler will decode it, so the two cannot differ.
#[derive(Message)]
struct Named {
    #[prost(string, tag = "1")]
    pool: String,
}

/// The pool that a request with one message names, and its whole body, which it also keeps.
pub(in crate::daemon) async fn named_pool(
    request: &mut Request,
    bytes_max: usize,
) -> Result<(String, Bytes), Status> {
    let body = read_whole(request, bytes_max).await?;
    let named =
        body.split_first_chunk::<PREFIX_BYTES>().and_then(|(&[flag, length @ ..], rest)| {
            let is_one = flag == 0 && u32::from_be_bytes(length) as usize == rest.len();
            Named::decode(rest).ok().filter(|_| is_one)
        });
    let malformed = || Status::invalid_argument("the request is not one uncompressed message");
    Ok((named.ok_or_else(malformed)?.pool, body))
}

async fn read_whole(request: &mut Request, bytes_max: usize) -> Result<Bytes, Status> {
    let body = Limited::new(std::mem::take(request.body_mut()), bytes_max + PREFIX_BYTES);
    let body = body.collect().await.map_err(|error| match error.is::<LengthLimitError>() {
        true => Status::out_of_range(format!("the request is over the limit of {bytes_max} bytes")),
        false => Status::cancelled("the request was cut off"),
    })?;
    let bytes = body.to_bytes();
    *request.body_mut() = bytes.clone().into();
    Ok(bytes)
}

/// A response body that ends with the status that `end` gives, if that comes first. It holds on
/// to `kept` meanwhile. If the body itself breaks, the status is `UNAVAILABLE`.
pub(in crate::daemon) fn cut_short(
    body: Body,
    end: Option<BoxFuture<'static, Status>>,
    kept: impl Send + Unpin + 'static,
) -> Body {
    Body::new(CutShort { body, end, _kept: kept })
}

struct CutShort<T> {
    body: Body,
    end: Option<BoxFuture<'static, Status>>,
    _kept: T,
}

impl<T: Unpin> HttpBody for CutShort<T> {
    type Data = Bytes;
    type Error = Status;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Status>>> {
        let status = match self.end.as_mut().map(|end| end.poll_unpin(context)) {
            Some(Poll::Ready(status)) => status,
            _ => {
                match std::task::ready!(Pin::new(&mut self.body).poll_frame(context)).transpose() {
                    Ok(frame) => return Poll::Ready(frame.map(Ok)),
                    Err(error) => Status::unavailable(format!("the response broke off: {error}")),
                }
            }
        };
        (self.body, self.end) = (Body::empty(), None);
        let mut trailers = HeaderMap::new();
        Poll::Ready(Some(status.add_header(&mut trailers).map(|()| Frame::trailers(trailers))))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }
}
