//! The read-only page at `/`, and the data that it asks for.

mod json;
mod state;
mod trend;

use std::sync::Arc;

use axum::Router;
use axum::extract::{Extension, Path, Query, State};
use axum::http::StatusCode;
use axum::http::header::{self, HeaderName};
use axum::http::request::Parts;
use axum::middleware::from_fn_with_state;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use futures_util::TryFutureExt;
use serde::Deserialize;
use serde_json::{Value, json};
use tonic::{Code, Status};

pub(super) use state::{PageState, keep_up};

use super::access::Grant;
use super::access::http::{Gate, gate};
use super::cluster::{Owner, is_forwarded};
use super::grpc::list_pools;
use super::registry::Registry;

const DATA: &str = "/page/data/{subject}";
const SCRIPT: &str = "text/javascript; charset=utf-8";
const FILES: [(&str, &str, &str); 8] = [
    ("/", "text/html; charset=utf-8", include_str!("assets/index.html")),
    ("/page/style.css", "text/css; charset=utf-8", include_str!("assets/style.css")),
    ("/page/icon.svg", "image/svg+xml", include_str!("assets/icon.svg")),
    ("/page/main.js", SCRIPT, include_str!("assets/main.js")),
    ("/page/dom.js", SCRIPT, include_str!("assets/dom.js")),
    ("/page/chart.js", SCRIPT, include_str!("assets/chart.js")),
    ("/page/map.js", SCRIPT, include_str!("assets/map.js")),
    ("/page/panels.js", SCRIPT, include_str!("assets/panels.js")),
];

/// Nothing inline and nothing from elsewhere, and no script may turn a string into markup.
const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; \
    img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; \
    frame-ancestors 'none'; require-trusted-types-for 'script'";

fn headers(content_type: &'static str) -> [(HeaderName, &'static str); 5] {
    [
        (header::CONTENT_TYPE, content_type),
        (header::CONTENT_SECURITY_POLICY, CONTENT_SECURITY_POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::CACHE_CONTROL, "no-store"),
    ]
}

pub(super) fn routes() -> Router<Arc<Registry>> {
    let with_data = Router::new().route(DATA, get(data));
    FILES.into_iter().fold(with_data, |routes, (path, content_type, text)| {
        routes.route(path, get((headers(content_type), text)))
    })
}

/// In a cluster the data is also on the gRPC port, which is how daemons reach each other.
pub(super) fn routes_for_peers(registry: &Arc<Registry>) -> Router {
    let context = Arc::clone(registry.context());
    if context.cluster.is_none() {
        return Router::new();
    }
    let gate = from_fn_with_state(Gate { context, on_loopback: false }, gate);
    Router::new().route(DATA, get(data)).route_layer(gate).with_state(Arc::clone(registry))
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Subject {
    Pools,
    Pool,
    Bins,
    Bin,
    Class,
    Search,
}

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
struct Question {
    pool: String,
    /// A bin, a class, or the text to search for.
    name: String,
    span: usize,
}

async fn data(
    State(registry): State<Arc<Registry>>,
    Extension(grant): Extension<Arc<Grant>>,
    Path(subject): Path<Subject>,
    Query(question): Query<Question>,
    head: Parts,
) -> Response {
    let here = || async { answer(&registry, &grant, subject, question.clone()).await.map(as_json) };
    let answered = match &registry.context().cluster {
        None => here().await,
        Some(cluster) if subject == Subject::Pools => {
            let pools = list_pools(cluster, &registry, &grant, &head.headers).await;
            pools.map(|pools| as_json(list(pools.iter().map(json::listed).collect())))
        }
        Some(cluster) => {
            let asked = (question.pool.as_str(), is_forwarded(&head.headers), cluster.deadline());
            let read = cluster.read(&registry, asked, |owner| async {
                match owner {
                    Owner::Here(_) => here().await,
                    Owner::Peer(peer) => cluster.relay(&peer, &head, Default::default()).await,
                }
            });
            async { grant.check_pool(&question.pool) }.and_then(|()| read).await
        }
    };
    let status = match answered {
        Ok(response) => return response,
        Err(status) => status,
    };
    let code = match status.code() {
        Code::NotFound => StatusCode::NOT_FOUND,
        Code::PermissionDenied => StatusCode::FORBIDDEN,
        _ => StatusCode::SERVICE_UNAVAILABLE,
    };
    (code, headers("text/plain; charset=utf-8"), status.message().to_owned()).into_response()
}

fn as_json(text: String) -> Response {
    (headers("application/json"), text).into_response()
}

fn list(pools: Value) -> String {
    json!({ "version": env!("CARGO_PKG_VERSION"), "pools": pools }).to_string()
}

async fn answer(
    registry: &Registry,
    grant: &Grant,
    subject: Subject,
    question: Question,
) -> Result<String, Status> {
    if subject == Subject::Pools {
        registry.check_started()?;
        let allowed = registry.all().into_iter().filter(|pool| grant.covers(&pool.name));
        return Ok(list(allowed.map(|pool| json::entry(&pool)).collect()));
    }
    grant.check_pool(&question.pool)?;
    let (pool, Question { name, span, .. }) = (registry.get(&question.pool)?, question);
    let snapshot = state::snapshot(&pool).await?;
    // The one thing that the writer is asked: it finds an item in constant time.
    let id = name.clone();
    let item = match subject {
        Subject::Search => pool.call(move |pool| pool.item_info(&id)).await?,
        _ => None,
    };
    let made = tokio::task::spawn_blocking(move || {
        let view = snapshot.view.read();
        let value = match subject {
            Subject::Pools | Subject::Pool => {
                json::summary(&pool, &snapshot, json!(pool.page.points(span)))
            }
            Subject::Bins => json::map(view),
            Subject::Bin => json::bin(view, &name),
            Subject::Class => json::class(view, &name),
            Subject::Search => json::search(view, &name, item),
        };
        value.to_string()
    });
    made.await.map_err(|error| Status::internal(error.to_string()))
}
