//! The server: gRPC, HTTP and metrics around one owner task for each pool.
//!
//! ```no_run
//! # async fn run() -> Result<(), packd::daemon::DaemonError> {
//! let mut config = packd::daemon::Config::default();
//! config.memory = true;
//! let daemon = packd::daemon::Daemon::start(config).await?;
//! println!("gRPC is on {}", daemon.grpc_address());
//! daemon.shutdown().await;
//! # Ok(())
//! # }
//! ```

// Each layer imports only those before it in this order, which `tests/layers.rs` checks:
// base, runtime, cluster, service, and then the adapters page, http, grpc and players.
mod base;
mod cluster;
mod grpc;
mod http;
mod page;
mod players;
mod runtime;
mod service;

#[cfg(test)]
mod tests;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::task::JoinSet;

pub use base::config::{
    AccessConfig, ClusterConfig, Config, ConfigError, Limits, LogConfig, LogFormat, PlayersConfig,
    PoolOverrides,
};
pub use base::{DEFAULT_POOL, DaemonError};
#[cfg(feature = "cli")]
pub(crate) use players::{Keys, Link};

use crate::store::{EmbeddedStore, MemoryStore, SharedStore, Store};
use base::access::Access;
use cluster::Cluster;
use page::Page;
use players::Players;
use runtime::{Context, Registry};
use service::Service;

/// A running daemon. Dropping it stops it without waiting; [`shutdown`](Self::shutdown) drains it.
pub struct Daemon {
    grpc_address: SocketAddr,
    http_address: SocketAddr,
    players_address: Option<SocketAddr>,
    service: Arc<Service>,
    grpc: JoinSet<()>,
    /// These go on while gRPC drains, so that probes get their answer.
    background: JoinSet<()>,
    shutdown_time: Duration,
}

impl Daemon {
    /// Listens, recovers the stored pools, applies the config's pools, and returns once it serves.
    /// While it recovers, health checks are answered with "not ready".
    pub async fn start(config: Config) -> Result<Self, DaemonError> {
        config.validate()?;
        let (mut shared, format) = (None, config.store_format);
        let store: Arc<dyn Store> = if config.cluster.is_on() {
            shared.insert(config.cluster.connect(format).await.map_err(DaemonError::Store)?).clone()
        } else if config.memory {
            Arc::new(MemoryStore::default())
        } else {
            let directory = config.data_directory()?;
            tracing::info!(?directory, "opening the data directory");
            let opened =
                tokio::task::spawn_blocking(move || EmbeddedStore::open(&directory, format)).await;
            let opened = opened.map_err(|error| DaemonError::Store(error.to_string()))?;
            Arc::new(opened.map_err(|error| DaemonError::Store(error.to_string()))?)
        };
        let started = Self::start_on(config, Arc::clone(&store), shared).await;
        if started.is_err() {
            let _ = store.close().await;
        }
        started
    }

    async fn start_on(
        config: Config,
        store: Arc<dyn Store>,
        shared: Option<Arc<dyn SharedStore>>,
    ) -> Result<Self, DaemonError> {
        let (grpc_listener, grpc_address) = listen(&config.listen).await?;
        let (http_listener, http_address) = listen(&config.http).await?;
        let access = Access::new(config.access.clone(), &config.limits);
        let access = Arc::new(access.map_err(ConfigError)?);
        access.check_exposure(grpc_address).map_err(ConfigError)?;
        access.check_exposure(http_address).map_err(ConfigError)?;
        let context = Arc::new(Context::new(&config, store));
        let registry = Arc::new(Registry::new(Arc::clone(&context)));
        let cluster = shared.map(|shared| {
            Cluster::new(shared, &config, &access, grpc_address, Arc::clone(&registry))
        });
        let cluster = cluster.transpose().map_err(ConfigError)?.map(Arc::new);
        let service = Arc::new(Service::new(Arc::clone(&registry), cluster.clone(), access));
        let page = Arc::new(Page::new(Arc::clone(&service)));

        let (mut grpc, mut background) = (JoinSet::new(), JoinSet::new());
        let mut players_address = None;
        if let Some(address) = &config.players.listen {
            let (listener, address) = listen(address).await?;
            let players = Players::new(&config, address, Arc::clone(&service));
            background.spawn(players.map_err(ConfigError)?.serve(listener));
            players_address = Some(address);
        }
        let for_peers = http::routes_for_peers(Arc::clone(&service), Arc::clone(&page));
        grpc.spawn(grpc::serve(grpc_listener, Arc::clone(&service), for_peers));
        let bar = service.access.bar_to_http_calls(grpc_address, http_address);
        background.spawn(http::serve(http_listener, Arc::clone(&service), Arc::clone(&page), bar));
        background.spawn(Arc::clone(&service.access).follow_files());
        background.spawn(page.keep_up());
        background.spawn(async move { context.metrics.keep_up().await });
        let shutdown_time = Duration::from_secs_f64(config.shutdown_seconds);
        let mut daemon = Self {
            grpc_address,
            http_address,
            players_address,
            service,
            grpc,
            background,
            shutdown_time,
        };
        match cluster {
            Some(cluster) => drop(daemon.background.spawn(cluster::start(cluster, &config).await?)),
            None => registry.start(&config).await?,
        }
        registry.mark_started();
        let players = players_address.map(tracing::field::display);
        tracing::info!(grpc = %grpc_address, http = %http_address, players, "ready");
        Ok(daemon)
    }

    /// Where gRPC is served.
    pub fn grpc_address(&self) -> SocketAddr {
        self.grpc_address
    }

    /// Where HTTP is served.
    pub fn http_address(&self) -> SocketAddr {
        self.http_address
    }

    /// Where video players are served, if anywhere.
    pub fn players_address(&self) -> Option<SocketAddr> {
        self.players_address
    }

    /// Stops reading requests, answers those already read, and closes the store. Clients that do
    /// not take their answers within `shutdown_seconds` are cut off.
    pub async fn shutdown(mut self) {
        let context = self.service.context();
        context.draining.cancel();
        if let Some(cluster) = &self.service.cluster {
            // The pools go first, so that no slow client keeps them from the other daemons.
            cluster.leave(self.shutdown_time).await;
        }
        if tokio::time::timeout(self.shutdown_time, self.grpc.join_next()).await.is_err() {
            tracing::warn!("some clients were still connected when the time to drain ran out");
        }
        self.service.registry.stop().await;
        if let Err(error) = context.store.close().await {
            tracing::error!(%error, "closing the store failed");
        }
        tracing::info!("stopped");
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.service.context().draining.cancel();
        self.service.registry.abandon();
    }
}

async fn listen(address: &str) -> Result<(TcpListener, SocketAddr), DaemonError> {
    let bound = TcpListener::bind(address).await;
    let with_address = bound.and_then(|listener| Ok((listener.local_addr()?, listener)));
    let (local, listener) = with_address
        .map_err(|source| DaemonError::Listen { address: address.to_owned(), source })?;
    Ok((listener, local))
}
