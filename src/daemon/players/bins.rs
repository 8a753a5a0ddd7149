//! Asking a bin for a playlist, or whether it has a file.
//!
//! A request goes to the bin's own URL and holds nothing of the viewer's but the checked path. No
//! redirect is followed and no header is passed back.

use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::body::Bytes;
use axum::http::{Method, Request, Response, StatusCode, header};
use http_body_util::{BodyExt, Empty, LengthLimitError, Limited};
use hyper::body::Incoming;
use hyper_rustls::{HttpsConnector, HttpsConnectorBuilder};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use tokio::sync::Semaphore;
use tokio_rustls::rustls::{ClientConfig, RootCertStore};

use super::cache::Cache;
use super::playlist::Playlist;
use super::report::{Fetch, Report};
use super::target::{DASH, Target};
use crate::client::error::root_cause;
use crate::daemon::base::access::{File, certificates, provider};
use crate::daemon::base::config::PlayersConfig;

/// Bounds the memory of playlists that are on their way. Waiting for an answer takes no turn, so a
/// bin that has died holds up no other.
const BODIES_MAX: usize = 64;
const IDLE_CONNECTIONS_PER_BIN: usize = 8;
const IDLE_TIME: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Failure {
    Missing,
    Broken,
}

pub(super) struct Bins {
    client: Client<HttpsConnector<HttpConnector>, Empty<Bytes>>,
    cache: Cache<Result<Playlist, Failure>>,
    bodies: Semaphore,
    playlist_bytes_max: usize,
    patience: Duration,
    report: Arc<Report>,
}

impl Bins {
    pub fn new(settings: &PlayersConfig, report: Arc<Report>) -> Result<Self, String> {
        let connector = HttpsConnectorBuilder::new().with_tls_config(tls(settings)?);
        let client = Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(IDLE_TIME)
            .pool_max_idle_per_host(IDLE_CONNECTIONS_PER_BIN)
            .build(connector.https_or_http().enable_http1().build());
        Ok(Self {
            client,
            cache: Cache::new(
                Duration::from_secs_f64(settings.cache_seconds),
                settings.cache_bytes,
            ),
            bodies: Semaphore::new(BODIES_MAX),
            playlist_bytes_max: settings.playlist_bytes_max,
            patience: Duration::from_secs_f64(settings.fetch_seconds),
            report,
        })
    }

    pub fn cached_bytes(&self) -> usize {
        self.cache.bytes(Instant::now())
    }

    /// The playlist, or for any other file an empty one if the file exists.
    pub async fn ask(&self, bin_url: &str, target: &Target<'_>) -> Result<Playlist, Failure> {
        let fetch = async {
            let url = format!("{bin_url}{}", target.resource);
            let fetched = tokio::time::timeout(self.patience, self.fetch(&url, bin_url, target));
            let late = || Err(format!("it gave no answer in {:?}", self.patience));
            let (outcome, answer) = match fetched.await.unwrap_or_else(|_| late()) {
                Ok(Some(playlist)) => (Fetch::Found, Ok(playlist)),
                Ok(None) => (Fetch::Missing, Err(Failure::Missing)),
                Err(cause) => {
                    self.report.warn(&format!("{url} cannot be fetched: {cause}"));
                    (Fetch::Failed, Err(Failure::Broken))
                }
            };
            self.report.count_fetch(outcome);
            let bytes = answer.as_ref().map_or(0, Playlist::bytes);
            (answer, bytes)
        };
        self.cache.get(&format!("{bin_url} {}", target.resource), Instant::now(), fetch).await
    }

    /// `None` if the bin has no such file.
    async fn fetch(
        &self,
        url: &str,
        bin_url: &str,
        target: &Target<'_>,
    ) -> Result<Option<Playlist>, String> {
        let is_playlist = target.playlist_type().is_some();
        let mut response =
            self.send(if is_playlist { Method::GET } else { Method::HEAD }, url).await?;
        if !is_playlist && matches!(response.status().as_u16(), 405 | 501) {
            response = self.send(Method::GET, url).await?;
        }
        match response.status() {
            StatusCode::OK if is_playlist => {}
            StatusCode::OK => return Ok(Some(Default::default())),
            // S3 says "forbidden" of a missing file to those who may not list the others.
            StatusCode::NOT_FOUND | StatusCode::GONE | StatusCode::FORBIDDEN => return Ok(None),
            status => return Err(format!("the bin answered {status}")),
        }
        if response.headers().get(header::CONTENT_ENCODING).is_some_and(|way| way != "identity") {
            return Err("the bin sent it compressed, although it was asked not to".to_owned());
        }
        let (most, _turn) = (self.playlist_bytes_max, self.bodies.acquire().await);
        let text = Limited::new(response.into_body(), most).collect().await.map_err(|error| {
            if error.is::<LengthLimitError>() {
                return format!("it is larger than players.playlist_bytes_max, {most}");
            }
            root_cause(&*error)
        })?;
        // The copy lets go of the connection's buffer, which may be much larger.
        let text = Bytes::copy_from_slice(&text.to_bytes());
        let (folder, file) = target.resource.split_at(target.folder().len());
        match (target.playlist_type(), format!("{bin_url}{folder}")) {
            (Some(DASH), folder_url) => Playlist::of_dash(text, &folder_url, file).map(Some),
            (_, folder_url) => Playlist::new(text, &folder_url).map(Some),
        }
    }

    async fn send(&self, method: Method, url: &str) -> Result<Response<Incoming>, String> {
        let request = Request::builder()
            .method(method)
            .uri(url)
            .header(header::USER_AGENT, concat!("packd/", env!("CARGO_PKG_VERSION")))
            .header(header::ACCEPT_ENCODING, "identity")
            .body(Empty::<Bytes>::new());
        let request = request.map_err(|error| error.to_string())?;
        let response = match self.client.request(request.clone()).await {
            // A bin may close an idle connection just as it is used.
            Err(error) if !error.is_connect() => self.client.request(request).await,
            response => response,
        };
        response.map_err(|error| root_cause(&error))
    }
}

fn tls(settings: &PlayersConfig) -> Result<ClientConfig, String> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match &settings.bin_ca {
        Some(path) => certificates(&File::read(path)?)?,
        None => rustls_native_certs::load_native_certs().certs,
    });
    let builder = ClientConfig::builder_with_provider(provider());
    let builder =
        builder.with_safe_default_protocol_versions().map_err(|error| error.to_string())?;
    Ok(builder.with_root_certificates(roots).with_no_client_auth())
}
