//! The read-only page at `/`, and the data that it asks for.

mod json;
mod state;
mod trend;

use std::sync::Arc;

use axum::Router;
use axum::extract::{Extension, Path, Query, State};
use axum::http::header::{self, HeaderName};
use axum::http::{StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use futures_util::TryFutureExt;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::daemon::base::access::{Caller, Grant};
use crate::daemon::base::{Error, Kind};
use crate::daemon::cluster::Owner;
use crate::daemon::service::Service;
use crate::proto::ListPoolsRequest;

const DATA: &str = "/page/data/{subject}";
const SCRIPT: &str = "text/javascript; charset=utf-8";
const FILES: [(&str, &str, &str); 9] = [
    ("/", "text/html; charset=utf-8", include_str!("assets/index.html")),
    ("/page/style.css", "text/css; charset=utf-8", include_str!("assets/style.css")),
    ("/page/icon.svg", "image/svg+xml", include_str!("assets/icon.svg")),
    ("/page/main.js", SCRIPT, include_str!("assets/main.js")),
    ("/page/dom.js", SCRIPT, include_str!("assets/dom.js")),
    ("/page/chart.js", SCRIPT, include_str!("assets/chart.js")),
    ("/page/trends.js", SCRIPT, include_str!("assets/trends.js")),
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

pub(crate) struct Page {
    service: Arc<Service>,
    states: state::States,
}

impl Page {
    pub fn new(service: Arc<Service>) -> Self {
        Self { service, states: state::States::default() }
    }

    /// The routes expect the [`Caller`] among a request's extensions.
    pub fn routes(self: Arc<Self>) -> Router {
        FILES.into_iter().fold(self.data_route(), |routes, (path, content_type, text)| {
            routes.route(path, get((headers(content_type), text)))
        })
    }

    pub fn data_route(self: Arc<Self>) -> Router {
        Router::new().route(DATA, get(data)).with_state(self)
    }

    pub async fn keep_up(self: Arc<Self>) {
        self.states.keep_up(&self.service.registry).await;
    }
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
    /// A bin, a class, the label to group the map by, or the text to search for.
    name: String,
    span: usize,
}

async fn data(
    State(page): State<Arc<Page>>,
    Extension(caller): Extension<Caller>,
    Path(subject): Path<Subject>,
    Query(question): Query<Question>,
    uri: Uri,
) -> Response {
    let here =
        || async { answer(&page, &caller.grant, subject, question.clone()).await.map(as_json) };
    let answered = match &page.service.cluster {
        None => here().await,
        Some(_) if subject == Subject::Pools => {
            let listed = page.service.call(caller.clone(), ListPoolsRequest {}).await;
            listed.map(|listed| as_json(list(listed.pools.iter().map(json::listed).collect())))
        }
        Some(cluster) => {
            let read = cluster.read(&question.pool, &caller, cluster.deadline(), |owner| async {
                match owner {
                    Owner::Here(_) => here().await,
                    Owner::Peer(peer) => {
                        peer.get(&caller, uri.clone()).await.inspect(|_| cluster.count_forwarded(1))
                    }
                }
            });
            async { caller.grant.check_pool(&question.pool) }.and_then(|()| read).await
        }
    };
    let error = match answered {
        Ok(response) => return response,
        Err(error) => error,
    };
    let code = match error.kind() {
        Kind::NotFound => StatusCode::NOT_FOUND,
        Kind::PermissionDenied => StatusCode::FORBIDDEN,
        _ => StatusCode::SERVICE_UNAVAILABLE,
    };
    (code, headers("text/plain; charset=utf-8"), error.message().to_owned()).into_response()
}

fn as_json(text: String) -> Response {
    (headers("application/json"), text).into_response()
}

fn list(pools: Value) -> String {
    json!({ "version": env!("CARGO_PKG_VERSION"), "pools": pools }).to_string()
}

async fn answer(
    Page { service, states }: &Page,
    grant: &Grant,
    subject: Subject,
    question: Question,
) -> Result<String, Error> {
    if subject == Subject::Pools {
        service.registry.check_started()?;
        let allowed = service.registry.all().into_iter().filter(|pool| grant.covers(&pool.name));
        return Ok(list(allowed.map(|pool| json::entry(&pool)).collect()));
    }
    grant.check_pool(&question.pool)?;
    let (pool, Question { name, span, .. }) = (service.pool(&question.pool)?, question);
    let state = states.of(&pool);
    let snapshot = state.snapshot(&pool).await?;
    // The one thing that the writer is asked: it finds an item in constant time.
    let id = name.clone();
    let item = match subject {
        Subject::Search => pool.call_briefly(move |pool| pool.item_info(&id)).await?,
        _ => None,
    };
    let made = tokio::task::spawn_blocking(move || {
        let view = snapshot.view.read();
        let value = match subject {
            Subject::Pools | Subject::Pool => {
                json::summary(&pool, &snapshot, json!(state.points(span)))
            }
            Subject::Bins => json::map(view, &name),
            Subject::Bin => json::bin(view, &name),
            Subject::Class => json::class(view, &name),
            Subject::Search => json::search(view, &name, item),
        };
        value.to_string()
    });
    Ok(made.await?)
}
