//! The gate that every gRPC call passes. It identifies the caller; the service checks its rights.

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
use tonic::Status;

use crate::daemon::base::Error;
use crate::daemon::base::access::Connection;
use crate::daemon::service::Service;

/// The one call that needs no credentials, so that probes work.
const OPEN_PATH: &str = "/grpc.health.v1.Health/Check";
pub(super) const OPEN_BODY_BYTES_MAX: usize = 1024;

pub(super) async fn gate(
    State(service): State<Arc<Service>>,
    request: Request,
    next: Next,
) -> Response {
    let outcome = match request.uri().path() {
        OPEN_PATH => admit_anyone(&service, request, next).await,
        _ => admit(&service, request, next).await,
    };
    outcome.unwrap_or_else(|error| Status::from(error).into_http())
}

async fn admit(service: &Service, mut request: Request, next: Next) -> Result<Response, Error> {
    let connection = request.extensions().get::<Arc<Connection>>().cloned().unwrap_or_default();
    let caller = service.identify(&connection, request.headers())?;
    let busy = service.access.connections.begin_call(&connection);
    let end = caller.grant.withdrawal().map(FutureExt::boxed);
    request.extensions_mut().insert(caller);
    Ok(next.run(request).await.map(|body| cut_short(body, end, busy)))
}

/// A stranger gets little memory and little time to send its request.
async fn admit_anyone(service: &Service, request: Request, next: Next) -> Result<Response, Error> {
    let (head, body) = request.into_parts();
    let read = Limited::new(body, OPEN_BODY_BYTES_MAX).collect();
    let read = tokio::time::timeout(service.access.connections.handshake_time, read).await;
    let read = read.map_err(|_| Error::deadline_exceeded("the request did not arrive in time"))?;
    let body = read.map_err(|error| match error.is::<LengthLimitError>() {
        true => Error::out_of_range(format!(
            "the request is over the limit of {OPEN_BODY_BYTES_MAX} bytes"
        )),
        false => Error::cancelled("the request was cut off"),
    })?;
    Ok(next.run(Request::from_parts(head, body.to_bytes().into())).await)
}

/// A response body that ends with the status that `end` gives, if that comes first. It holds on
/// to `kept` meanwhile. If the body itself breaks, the status is `UNAVAILABLE`.
fn cut_short(
    body: Body,
    end: Option<BoxFuture<'static, Error>>,
    kept: impl Send + Unpin + 'static,
) -> Body {
    Body::new(CutShort { body, end, _kept: kept })
}

struct CutShort<T> {
    body: Body,
    end: Option<BoxFuture<'static, Error>>,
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
            Some(Poll::Ready(error)) => error.into(),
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
