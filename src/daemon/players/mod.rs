//! The players' port: it serves playlists, and redirects each segment to its viewer's bin.
//!
//! Players follow a redirect of a playlist and never come back. Because packd serves the playlist
//! and redirects only the segments, each segment is a sign of life and a chance to move the viewer.
//! `docs/players.md` is the operator's view.

mod answer;
mod bins;
mod cache;
mod credentials;
mod keys;
mod limiter;
mod link;
mod playlist;
mod report;
mod session;
mod target;
mod viewing;

use std::convert::Infallible;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock};
use std::time::{Duration, Instant};

use axum::Router;
use axum::extract::Request;
use axum::response::Response;
use ipnet::IpNet;
use tokio::net::TcpListener;

#[cfg(feature = "cli")]
pub(crate) use {keys::Keys, link::Link};

use crate::daemon::base::access::{Access, Connection, Port, Protocol};
use crate::daemon::base::config::{AccessConfig, Config, Limits, PlayersConfig};
use crate::daemon::service::Service;
use bins::Bins;
use credentials::Credentials;
use limiter::Limiter;
use report::Report;

const UPKEEP_INTERVAL: Duration = Duration::from_secs(1);

pub(crate) struct Players {
    service: Arc<Service>,
    settings: PlayersConfig,
    /// The port has its own certificate and its own connections, so that strangers are not asked
    /// for a client's certificate and cannot crowd clients out.
    access: Arc<Access>,
    credentials: RwLock<Arc<Credentials>>,
    trusted_proxies: Vec<IpNet>,
    limiter: Mutex<Limiter>,
    /// The zero of the limiter's clock.
    began: Instant,
    bins: Bins,
    report: Arc<Report>,
}

impl Players {
    pub fn new(
        config: &Config,
        address: SocketAddr,
        service: Arc<Service>,
    ) -> Result<Self, String> {
        credentials::check_enough(config, address)?;
        let settings = config.players.clone();
        let report = Arc::new(Report::new(&service.context().metrics));
        let limiter =
            Limiter::new(settings.starts_per_second, settings.starts_per_second_per_address);
        Ok(Self {
            access: Arc::new(own_access(config)?),
            credentials: RwLock::new(Arc::new(Credentials::read(&settings)?)),
            trusted_proxies: settings.trusted_networks()?,
            limiter: Mutex::new(limiter),
            began: Instant::now(),
            bins: Bins::new(&settings, Arc::clone(&report))?,
            service,
            settings,
            report,
        })
    }

    pub async fn serve(self, listener: TcpListener) {
        let players = Arc::new(self);
        let (access, own) = (Arc::clone(&players.access), Arc::clone(&players));
        let respond = tower::service_fn(move |request| Arc::clone(&own).respond(request));
        let routes = Router::new().fallback_service(respond);
        let port = Port { access, protocol: Protocol::Http, routes, closing: Default::default() };
        let certificates = Arc::clone(&players.access).follow_files();
        tokio::join!(port.serve(listener), certificates, players.keep_up());
    }

    async fn respond(self: Arc<Self>, request: Request) -> Result<Response, Infallible> {
        let (request, _) = request.into_parts();
        let connection = request.extensions.get::<Arc<Connection>>();
        let _busy = connection.map(|connection| self.access.connections.begin_call(connection));
        let peer = connection.and_then(|connection| connection.peer);
        let peer = peer.unwrap_or(Ipv4Addr::UNSPECIFIED.into());
        let answer = viewing::answer(&self, &request, peer).await;
        self.report.count(&answer);
        Ok(answer.into_response())
    }

    fn credentials(&self) -> Arc<Credentials> {
        Arc::clone(&self.credentials.read().unwrap_or_else(PoisonError::into_inner))
    }

    fn limiter(&self) -> MutexGuard<'_, Limiter> {
        self.limiter.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Follows the files of keys, frees what has grown old, and sets the gauges.
    async fn keep_up(self: &Arc<Self>) {
        let mut reported = None;
        loop {
            tokio::time::sleep(UPKEEP_INTERVAL).await;
            let players = Arc::clone(self);
            let reloaded = tokio::task::spawn_blocking(move || players.reload()).await;
            let fault = reloaded.unwrap_or_else(|error| Err(error.to_string())).err();
            if let Some(cause) = fault.as_ref().filter(|_| fault != reported) {
                tracing::error!(cause, "a file cannot be reloaded; its last good version stands");
            }
            self.report.reload_failed.set(u8::from(fault.is_some() || self.access.reload_failed()));
            reported = fault;
            self.limiter().sweep(self.began.elapsed());
            self.report.cached_bytes.set(self.bins.cached_bytes() as f64);
            self.report.connections.set(self.access.connections.count() as f64);
        }
    }

    fn reload(&self) -> Result<(), String> {
        let credentials = Arc::new(Credentials::read(&self.settings)?);
        *self.credentials.write().unwrap_or_else(PoisonError::into_inner) = credentials;
        Ok(())
    }
}

fn own_access(Config { players, access, limits, .. }: &Config) -> Result<Access, String> {
    let (tls_cert, tls_key) = if players.plain_http || players.tls_cert.is_some() {
        (players.tls_cert.clone(), players.tls_key.clone())
    } else {
        (access.tls_cert.clone(), access.tls_key.clone())
    };
    // A viewer may hold a second descriptor while a bin is asked. The rest are the daemon's own.
    let share = open_files_max().map_or(usize::MAX, |files| (files / 5 * 2).max(1));
    if share < players.connections_max {
        tracing::info!(most = share, "the limit on open files bounds the players' connections");
    }
    let limits = Limits { connections_max: players.connections_max.min(share), ..limits.clone() };
    Access::new(AccessConfig { tls_cert, tls_key, ..AccessConfig::default() }, &limits)
}

/// The process's limit, where the system shows it as Linux does.
fn open_files_max() -> Option<usize> {
    let limits = std::fs::read_to_string("/proc/self/limits").ok()?;
    let values = limits.lines().find_map(|line| line.strip_prefix("Max open files"))?;
    values.split_whitespace().next()?.parse().ok()
}
