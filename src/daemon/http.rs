//! The HTTP side: the page, metrics and probes.

use std::sync::Arc;

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::middleware::from_fn_with_state;
use axum::response::IntoResponse;
use axum::routing::get;
use tokio::net::TcpListener;

use super::access::http::{Gate, gate};
use super::access::{Port, Protocol};
use super::registry::Registry;

pub(super) async fn serve(listener: TcpListener, registry: Arc<Registry>) {
    let context = Arc::clone(registry.context());
    let on_loopback =
        listener.local_addr().is_ok_and(|local| local.ip().to_canonical().is_loopback());
    let routes = super::page::routes()
        .route("/healthz", get("ok\n"))
        .route("/readyz", get(ready))
        .route("/metrics", get(metrics))
        .with_state(registry);
    let access = Arc::clone(&context.access);
    let routes = routes.layer(from_fn_with_state(Gate { context, on_loopback }, gate));
    let port = Port { access, protocol: Protocol::Http, routes, closing: Default::default() };
    port.serve(listener).await;
}

async fn ready(State(registry): State<Arc<Registry>>) -> (StatusCode, String) {
    match registry.readiness() {
        Ok(()) => (StatusCode::OK, "ok\n".to_owned()),
        Err(why) => (StatusCode::SERVICE_UNAVAILABLE, format!("{}\n", why.message())),
    }
}

async fn metrics(State(registry): State<Arc<Registry>>) -> Result<impl IntoResponse, StatusCode> {
    let text = tokio::task::spawn_blocking(move || super::metrics::render(&registry)).await;
    let content_type = [(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")];
    Ok((content_type, text.map_err(|_| StatusCode::INTERNAL_SERVER_ERROR)?))
}
