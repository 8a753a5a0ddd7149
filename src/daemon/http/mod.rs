//! The HTTP side: the API as JSON, routes for proxies, the page, metrics and probes.

mod connect;
mod gate;
mod route;

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::middleware::from_fn_with_state;
use axum::response::IntoResponse;
use axum::routing::get;
use tokio::net::TcpListener;

use crate::daemon::base::access::{Port, Protocol};
use crate::daemon::page::Page;
use crate::daemon::service::{self, Service};
use gate::{Gate, gate};

pub(crate) async fn serve(
    listener: TcpListener,
    service: Arc<Service>,
    page: Arc<Page>,
    bar_to_calls: Option<&'static str>,
) {
    let on_loopback =
        listener.local_addr().is_ok_and(|local| local.ip().to_canonical().is_loopback());
    let routes = Router::new()
        .route("/healthz", get("ok\n"))
        .route("/readyz", get(ready))
        .route("/metrics", get(metrics))
        .merge(connect::routes(bar_to_calls))
        .with_state(Arc::clone(&service))
        .merge(route::routes(&service, bar_to_calls))
        .merge(page.routes());
    let access = Arc::clone(&service.access);
    let routes = routes.layer(from_fn_with_state(Gate { service, on_loopback }, gate));
    let port = Port { access, protocol: Protocol::Http, routes, closing: Default::default() };
    port.serve(listener).await;
}

/// In a cluster the page's data is also on the gRPC port, which is how daemons reach each other.
pub(crate) fn routes_for_peers(service: Arc<Service>, page: Arc<Page>) -> Router {
    if service.cluster.is_none() {
        return Router::new();
    }
    page.data_route().route_layer(from_fn_with_state(Gate { service, on_loopback: false }, gate))
}

async fn ready(State(service): State<Arc<Service>>) -> (StatusCode, String) {
    match service.readiness() {
        Ok(()) => (StatusCode::OK, "ok\n".to_owned()),
        Err(why) => (StatusCode::SERVICE_UNAVAILABLE, format!("{}\n", why.message())),
    }
}

async fn metrics(State(service): State<Arc<Service>>) -> Result<impl IntoResponse, StatusCode> {
    let text = tokio::task::spawn_blocking(move || service::metrics::render(&service)).await;
    let content_type = [(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")];
    Ok((content_type, text.map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?))
}
