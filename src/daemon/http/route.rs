//! `GET /route/POOL`, which tells a proxy where to send a request. See `docs/proxies.md`.

use std::sync::Arc;

use axum::Router;
use axum::extract::{Extension, Path, State};
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use metrics::Counter;
use percent_encoding::percent_encode_byte;

use crate::daemon::base::access::Caller;
use crate::daemon::base::{Error, Kind, quoted};
use crate::daemon::service::Service;
use crate::pool::LabelRule;
use crate::proto::{self, RefusalReason, Refused, RouteRequest, Routed};

pub(super) const PREFIX: &str = "/route/";

struct Routing {
    service: Arc<Service>,
    /// Why the port takes no calls, if it takes none.
    bar: Option<&'static str>,
    placed: Counter,
    renewed: Counter,
    refused: Counter,
    failed: Counter,
}

pub(super) fn routes(service: &Arc<Service>, bar: Option<&'static str>) -> Router {
    let count = |outcome| {
        let help = "Requests to /route.";
        service.context().metrics.counter("packd_route_requests_total", help, ("outcome", outcome))
    };
    let [placed, renewed, refused, failed] = ["placed", "renewed", "refused", "failed"].map(count);
    let routing = Routing { service: Arc::clone(service), bar, placed, renewed, refused, failed };
    Router::new().route("/route/{pool}", get(route)).with_state(Arc::new(routing))
}

async fn route(
    State(routing): State<Arc<Routing>>,
    Extension(caller): Extension<Caller>,
    Path(pool): Path<String>,
    headers: HeaderMap,
) -> Response {
    let answer = async {
        routing.bar.map_or(Ok(()), |why| Err(Error::permission_denied(why)))?;
        routing.service.route(&caller, &Arc::new(read(pool, &headers)?)).await
    };
    let (counter, mut response) = match answer.await {
        Ok(Ok(routed)) if routed.placed => (&routing.placed, show_bin(&routed)),
        Ok(Ok(routed)) => (&routing.renewed, show_bin(&routed)),
        Ok(Err(refused)) => (&routing.refused, show_refusal(&refused)),
        Err(error) => (&routing.failed, show_error(&error)),
    };
    counter.increment(1);
    response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    response
}

/// A page on another origin cannot send these headers, so it cannot place an item.
fn read(pool: String, headers: &HeaderMap) -> Result<RouteRequest, Error> {
    let id = single(headers, "Packd-Id")?.ok_or_else(|| fault("Packd-Id", "is missing"))?;
    let catalogued_only = match single(headers, "Packd-Catalogued-Only")? {
        None | Some("false") => false,
        Some("true") => true,
        Some(_) => return Err(fault("Packd-Catalogued-Only", "must be true or false")),
    };
    Ok(RouteRequest {
        pool,
        id: id.to_owned(),
        class_id: single(headers, "Packd-Class")?.unwrap_or_default().to_owned(),
        size: number(headers, "Packd-Size", u64::MAX)?,
        ttl_seconds: number(headers, "Packd-Ttl-Seconds", u32::MAX.into())? as u32,
        require: rules(headers, "Packd-Require")?,
        prefer: rules(headers, "Packd-Prefer")?,
        catalogued_only,
        ..RouteRequest::default()
    })
}

fn fault(name: &str, what: &str) -> Error {
    Error::invalid_argument(format!("the header {name} {what}"))
}

/// An empty value counts as none, since that is what a proxy makes of a variable that is not set.
fn values<'a>(headers: &'a HeaderMap, name: &str) -> Result<Vec<&'a str>, Error> {
    let given = headers.get_all(name).into_iter().filter(|value| !value.is_empty());
    let texts = given.map(|value| str::from_utf8(value.as_bytes()));
    texts.collect::<Result<_, _>>().map_err(|_| fault(name, "is not UTF-8"))
}

fn single<'a>(headers: &'a HeaderMap, name: &str) -> Result<Option<&'a str>, Error> {
    match values(headers, name)?[..] {
        [] => Ok(None),
        [only] => Ok(Some(only)),
        _ => Err(fault(name, "is given twice")),
    }
}

/// 0 if the header is absent.
fn number(headers: &HeaderMap, name: &str, most: u64) -> Result<u64, Error> {
    let Some(text) = single(headers, name)? else { return Ok(0) };
    text.parse().ok().filter(|number| (1..=most).contains(number)).ok_or_else(|| {
        fault(name, &format!("is {}; it must be a whole number from 1 to {most}", quoted(text)))
    })
}

/// Commas are taken: they part the values of one rule.
fn rules(headers: &HeaderMap, name: &str) -> Result<Vec<proto::LabelRule>, Error> {
    let rules = values(headers, name)?.into_iter().flat_map(|value| value.split(';'));
    let read = |text: &str| {
        let rule = text.parse::<LabelRule>().map(Into::into);
        rule.map_err(|error| fault(name, &format!("holds {}: {error}", quoted(text))))
    };
    rules.map(str::trim).filter(|rule| !rule.is_empty()).map(read).collect()
}

/// A bin's name may hold control characters, which a header cannot.
fn header_value(text: &str) -> HeaderValue {
    let mut bytes = Vec::with_capacity(text.len());
    for byte in text.bytes() {
        if byte.is_ascii_control() {
            bytes.extend(percent_encode_byte(byte).as_bytes());
        } else {
            bytes.push(byte);
        }
    }
    HeaderValue::from_bytes(&bytes).expect("no control character is left")
}

/// It has no body: nginx does not read one, and would close the connection.
fn show_bin(Routed { bin, url, .. }: &Routed) -> Response {
    let url = (!url.is_empty()).then(|| [("packd-url", header_value(url))]);
    ([("packd-bin", header_value(bin))], url, ()).into_response()
}

/// Always 403, since nginx takes any other status to mean that packd is down.
fn show_refusal(refused: &Refused) -> Response {
    let reason = refused.reason().as_str_name().trim_start_matches("REFUSAL_REASON_");
    let may_pass = matches!(refused.reason(), RefusalReason::NoRoom | RefusalReason::PoolFull);
    let retry = may_pass.then_some([(header::RETRY_AFTER, "5")]);
    let reason = [("packd-refusal", reason.to_ascii_lowercase())];
    (StatusCode::FORBIDDEN, reason, retry, format!("{}\n", refused.message)).into_response()
}

fn show_error(error: &Error) -> Response {
    let status = match error.kind() {
        Kind::InvalidArgument | Kind::FailedPrecondition => StatusCode::BAD_REQUEST,
        Kind::Unauthenticated => StatusCode::UNAUTHORIZED,
        Kind::PermissionDenied => StatusCode::FORBIDDEN,
        Kind::NotFound => StatusCode::NOT_FOUND,
        _ => StatusCode::SERVICE_UNAVAILABLE,
    };
    (status, format!("{}\n", error.message())).into_response()
}
