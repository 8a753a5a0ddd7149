//! The API over plain HTTP, by the Connect protocol (<https://connectrpc.com/docs/protocol>).
//!
//! It knows no single call: it turns a request into protobuf's bytes, hands them to the service as
//! gRPC does, and turns the responses back.

mod error;
mod framing;
mod json;

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::{Body, Bytes};
use axum::extract::{Extension, Request, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::post;
use futures_util::future::{BoxFuture, pending};
use futures_util::{FutureExt, StreamExt, TryStreamExt, stream};

use crate::daemon::base::access::{Caller, Connection};
use crate::daemon::base::{Error, Kind};
use crate::daemon::service::methods::Method;
use crate::daemon::service::{Admitted, Responses, Service, first, pack};
use framing::{Format, Framing};
use json::Translator;

/// How the path of every call begins.
pub(super) const PREFIX: &str = "/packd.v1.";

/// With a `bar`, every call is refused for that reason.
pub(super) fn routes(bar: Option<&'static str>) -> Router<Arc<Service>> {
    let handler = match bar {
        None => post(serve),
        Some(reason) => post(async move || error::response(&Error::permission_denied(reason))),
    };
    Router::new().route("/packd.v1.{service}/{method}", handler)
}

/// The response to a call that failed before it was run.
pub(super) fn refusal(service: &Service, path: &str, failure: &Error) -> Response {
    count(service, path, Some(failure));
    error::response(failure)
}

fn count(service: &Service, path: &str, failure: Option<&Error>) {
    // A label is never a caller's own text.
    let method = Method::find(path).map_or("unknown", |method| &method.path[PREFIX.len()..]);
    let code = failure.map_or("ok", |failure| error::code(failure).0);
    service.context().metrics.count_http_call(method, code);
}

async fn serve(
    State(service): State<Arc<Service>>,
    Extension(caller): Extension<Caller>,
    Extension(connection): Extension<Arc<Connection>>,
    request: Request,
) -> Response {
    let (head, body) = request.into_parts();
    let (path, headers) = (head.uri.path(), &head.headers);
    let (admitted, mut cutoff) = match admit(&service, caller, path, headers) {
        Ok(admitted) => admitted,
        Err(failure) if failure.kind() == Kind::Unimplemented => {
            return (StatusCode::NOT_FOUND, refusal(&service, path, &failure)).into_response();
        }
        Err(failure) => return refusal(&service, path, &failure),
    };
    let format = match Format::of(headers, admitted.method.streams) {
        Ok(format) => format,
        Err(failure) => {
            return (StatusCode::UNSUPPORTED_MEDIA_TYPE, refusal(&service, path, &failure))
                .into_response();
        }
    };
    let bytes_max = service.context().limits.message_bytes_max;
    let begun = async {
        run(&admitted, format, format.framing.read(headers, body, bytes_max).await?).await
    };
    let begun = tokio::select! {
        biased;
        begun = begun => begun,
        failure = &mut cutoff => Err(failure),
    };
    count(&service, path, begun.as_ref().err());
    let busy = service.access.connections.begin_call(&connection);
    let body = match (format.framing, begun) {
        (Framing::Envelopes, Err(failure)) => format.framing.end(Some(&failure)).into(),
        (_, Err(failure)) => return error::response(&failure),
        (Framing::Unary, Ok(responses)) => match first(responses).await {
            Ok(text) if format.is_json => format.framing.message(&text).into(),
            Ok(message) => message.into(),
            Err(failure) => return error::response(&failure),
        },
        (framing, Ok(responses)) => streamed(framing, responses, cutoff, busy),
    };
    let headers =
        [(header::CONTENT_TYPE, format.response_type), (header::X_CONTENT_TYPE_OPTIONS, "nosniff")];
    (headers, body).into_response()
}

/// Ends with the error that cuts a call short: its time is up, or its token has changed.
type Cutoff = BoxFuture<'static, Error>;

fn admit(
    service: &Arc<Service>,
    caller: Caller,
    path: &str,
    headers: &HeaderMap,
) -> Result<(Admitted, Cutoff), Error> {
    service.counting_denial(check_origin(headers))?;
    if path == pack::PATH {
        return Err(Error::unimplemented(
            "Pack streams both ways, which needs gRPC: call Place and Release",
        ));
    }
    let withdrawn = caller.grant.withdrawal().map_or_else(|| pending().boxed(), FutureExt::boxed);
    let admitted = service.admit(caller, path)?;
    let Some(limit) = headers.get("connect-timeout-ms") else { return Ok((admitted, withdrawn)) };
    let limit = limit
        .to_str()
        .ok()
        .filter(|digits| digits.len() <= 10)
        .and_then(|digits| digits.parse().ok());
    let limit = limit.ok_or_else(|| {
        Error::invalid_argument("Connect-Timeout-Ms must be a number of up to 10 digits")
    })?;
    let timer = tokio::time::sleep(Duration::from_millis(limit));
    let cutoff = async move {
        tokio::select! {
            failure = withdrawn => failure,
            () = timer => Error::deadline_exceeded(format!("the call took more than {limit} ms")),
        }
    };
    Ok((admitted, cutoff.boxed()))
}

/// A browser names the page that a request comes from, and may add the user's token by itself.
fn check_origin(headers: &HeaderMap) -> Result<(), Error> {
    let Some(origin) = headers.get(header::ORIGIN) else { return Ok(()) };
    let origin = origin.to_str().ok().and_then(|origin| origin.split_once("://"));
    match origin.zip(headers.get(header::HOST)) {
        Some(((_, page), host)) if host.as_bytes().eq_ignore_ascii_case(page.as_bytes()) => Ok(()),
        _ => Err(Error::permission_denied("a web page on another origin cannot call packd")),
    }
}

async fn run(
    admitted: &Admitted,
    format: Format,
    request: Bytes,
) -> Result<Responses<Bytes>, Error> {
    if !format.is_json {
        return admitted.run(request).await;
    }
    let translator = Translator::of(admitted.method.path)?;
    let responses = admitted.run(translator.read_request(request).await?).await?;
    let write = move |response| {
        let translator = translator.clone();
        async move { translator.write_response(response).await }
    };
    Ok(responses.and_then(write).boxed())
}

/// The body of a stream. It holds on to `kept` until it ends.
fn streamed(
    framing: Framing,
    responses: Responses<Bytes>,
    cutoff: Cutoff,
    kept: impl Send + 'static,
) -> Body {
    Body::from_stream(stream::unfold(Some((responses, cutoff, kept)), move |open| async move {
        let (mut responses, mut cutoff, kept) = open?;
        let next = tokio::select! {
            biased;
            failure = &mut cutoff => Err(failure),
            next = responses.try_next() => next,
        };
        Some(match next {
            Ok(Some(message)) => {
                (Ok::<_, Infallible>(framing.message(&message)), Some((responses, cutoff, kept)))
            }
            end => (Ok(framing.end(end.err().as_ref())), None),
        })
    }))
}
