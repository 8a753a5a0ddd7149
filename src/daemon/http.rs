//! The HTTP side: metrics and probes.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::get;
use tokio::net::TcpListener;

use super::registry::Registry;

pub(super) async fn serve(listener: TcpListener, registry: Arc<Registry>) {
    let routes = Router::new()
        .route("/", get("packd\n\n/metrics\n/healthz\n/readyz\n"))
        .route("/healthz", get("ok\n"))
        .route("/readyz", get(ready))
        .route("/metrics", get(metrics))
        .with_state(registry);
    if let Err(error) = axum::serve(listener, routes).await {
        tracing::error!(%error, "the HTTP server failed");
    }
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
