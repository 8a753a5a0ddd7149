//! The gate that every HTTP request passes.

use std::net::IpAddr;
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::{connect, route};
use crate::daemon::base::access::{Connection, Grant};
use crate::daemon::base::{Error, Kind};
use crate::daemon::service::Service;

#[derive(Clone)]
pub(super) struct Gate {
    pub service: Arc<Service>,
    pub on_loopback: bool,
}

pub(super) async fn gate(
    State(Gate { service, on_loopback }): State<Gate>,
    mut request: Request,
    next: Next,
) -> Response {
    let (access, path) = (&service.access, request.uri().path());
    if on_loopback && !names_this_machine(&request, &access.settings.http_hosts) {
        let why =
            "this host name is not loopback's: use localhost, or add it to access.http_hosts\n";
        return (StatusCode::FORBIDDEN, why).into_response();
    }
    if matches!(path, "/healthz" | "/readyz") || path == "/metrics" && access.settings.open_metrics
    {
        return next.run(request).await;
    }
    let connection = request.extensions().get::<Arc<Connection>>().cloned().unwrap_or_default();
    let caller = service.identify(&connection, request.headers());
    match caller
        .and_then(|caller| service.counting_denial(check(&caller.grant, path)).map(|()| caller))
    {
        Ok(caller) => {
            let _busy = access.connections.begin_call(&connection);
            request.extensions_mut().insert(caller);
            next.run(request).await
        }
        Err(error) if path.starts_with(connect::PREFIX) => connect::refusal(&service, path, &error),
        Err(error) => refusal(&error, access.settings.tokens.is_some()),
    }
}

/// A path is taken to show every pool unless it is listed here.
fn check(grant: &Grant, path: &str) -> Result<(), Error> {
    match path {
        // The page checks each pool that it shows.
        _ if path == "/" || path.starts_with("/page/") => Ok(()),
        // So does the service, for each call.
        _ if path.starts_with(connect::PREFIX) || path.starts_with(route::PREFIX) => Ok(()),
        _ => grant.check_all_pools(),
    }
}

fn refusal(error: &Error, has_tokens: bool) -> Response {
    let text = format!("{}\n", error.message());
    if error.kind() == Kind::Unauthenticated && has_tokens {
        let challenge = [(header::WWW_AUTHENTICATE, "Basic realm=\"packd\", charset=\"UTF-8\"")];
        return (StatusCode::UNAUTHORIZED, challenge, text).into_response();
    }
    (StatusCode::FORBIDDEN, text).into_response()
}

/// A web site can point its own name at 127.0.0.1, but a browser then sends that name as `Host`.
fn names_this_machine(request: &Request, allowed: &[String]) -> bool {
    request.headers().get_all(header::HOST).iter().all(|host| {
        Authority::try_from(host.as_bytes()).is_ok_and(|authority| {
            let host = authority.host();
            let address = host.trim_matches(['[', ']']).parse::<IpAddr>();
            let mut names = allowed.iter().map(String::as_str).chain(["localhost"]);
            address.is_ok_and(|address| address.to_canonical().is_loopback())
                || names.any(|name| name.eq_ignore_ascii_case(host))
        })
    })
}
