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

mod access;
mod cluster;
mod compute;
mod config;
pub(crate) mod data;
mod grpc;
mod handle;
mod history;
mod http;
mod listing;
mod metrics;
mod owner;
mod page;
mod registry;
mod reoptimizer;
mod status;
mod wire;

#[cfg(test)]
mod tests;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

pub use access::AccessConfig;
pub use cluster::ClusterConfig;
pub use config::{Config, ConfigError, Limits, LogConfig, LogFormat, PoolOverrides};

use crate::store::{EmbeddedStore, MemoryStore, SharedStore, Store};
use registry::Registry;

/// The pool that an empty name stands for.
pub const DEFAULT_POOL: &str = "default";

/// Why a daemon did not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DaemonError {
    /// The config is not valid.
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// An address could not be listened on.
    #[error("cannot listen on {address}")]
    #[non_exhaustive]
    Listen {
        /// The address as it was given.
        address: String,
        /// What the system said.
        source: std::io::Error,
    },
    /// The store could not be opened.
    #[error("{0}")]
    Store(String),
    /// A pool could not be recovered, or the config does not fit it.
    #[error("pool {pool:?}: {message}")]
    #[non_exhaustive]
    Pool {
        /// Its name.
        pool: String,
        /// What is wrong.
        message: String,
    },
}

/// What every part of a daemon can reach.
struct Context {
    access: Arc<access::Access>,
    cluster: Option<Arc<cluster::Cluster>>,
    limits: Limits,
    store: Arc<dyn Store>,
    metrics: metrics::Metrics,
    workers: reoptimizer::Workers,
    /// One permit for each `Pack`, `Watch` or `Solve` stream.
    streams: Arc<Semaphore>,
    /// One permit for each search of the `Solver` service.
    solves: Arc<Semaphore>,
    fences: grpc::Fences,
    /// Cancelled when the daemon begins to shut down.
    draining: CancellationToken,
}

/// A running daemon. Dropping it stops it without waiting; [`shutdown`](Self::shutdown) drains it.
pub struct Daemon {
    grpc_address: SocketAddr,
    http_address: SocketAddr,
    registry: Arc<Registry>,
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
        let mut shared = None;
        let store: Arc<dyn Store> = if config.cluster.is_on() {
            shared.insert(config.cluster.connect().await.map_err(DaemonError::Store)?).clone()
        } else if config.memory {
            Arc::new(MemoryStore)
        } else {
            let directory = config.data_directory()?;
            tracing::info!(?directory, "opening the data directory");
            let opened = tokio::task::spawn_blocking(move || EmbeddedStore::open(&directory)).await;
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
        let access = access::Access::new(config.access.clone(), &config.limits);
        let access = Arc::new(access.map_err(ConfigError)?);
        access.check_exposure(grpc_address).map_err(ConfigError)?;
        access.check_exposure(http_address).map_err(ConfigError)?;
        let draining = CancellationToken::new();
        let cluster = shared.map(|shared| {
            cluster::Cluster::new(shared, &config.cluster, &access, grpc_address, draining.clone())
        });
        let context = Arc::new(Context {
            cluster: cluster.transpose().map_err(ConfigError)?.map(Arc::new),
            access,
            store,
            metrics: metrics::Metrics::new(),
            workers: reoptimizer::Workers::default(),
            streams: Arc::new(Semaphore::new(config.limits.streams_max)),
            solves: Arc::new(Semaphore::new(config.limits.solves_max)),
            fences: grpc::Fences::default(),
            draining,
            limits: config.limits.clone(),
        });
        let registry = Arc::new(Registry::new(Arc::clone(&context)));
        let (mut grpc, mut background) = (JoinSet::new(), JoinSet::new());
        grpc.spawn(grpc::serve(grpc_listener, Arc::clone(&registry)));
        background.spawn(http::serve(http_listener, Arc::clone(&registry)));
        background.spawn(Arc::clone(&context.access).follow_files());
        background.spawn(page::keep_up(Arc::clone(&registry)));
        background.spawn(async move { context.metrics.keep_up().await });
        let mut daemon = Self {
            grpc_address,
            http_address,
            registry,
            grpc,
            background,
            shutdown_time: Duration::from_secs_f64(config.shutdown_seconds),
        };
        let registry = Arc::clone(&daemon.registry);
        match registry.context().cluster.clone() {
            Some(cluster) => {
                drop(daemon.background.spawn(cluster::start(cluster, registry, &config).await?))
            }
            None => registry.start(&config).await?,
        }
        daemon.registry.mark_started();
        tracing::info!(grpc = %grpc_address, http = %http_address, "ready");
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

    /// Stops reading requests, answers those already read, and closes the store. Clients that do
    /// not take their answers within `shutdown_seconds` are cut off.
    pub async fn shutdown(mut self) {
        let context = self.registry.context();
        context.draining.cancel();
        if let Some(cluster) = &context.cluster {
            // The pools go first, so that no slow client keeps them from the other daemons.
            cluster.leave(&self.registry, self.shutdown_time).await;
        }
        if tokio::time::timeout(self.shutdown_time, self.grpc.join_next()).await.is_err() {
            tracing::warn!("some clients were still connected when the time to drain ran out");
        }
        self.registry.stop().await;
        if let Err(error) = context.store.close().await {
            tracing::error!(%error, "closing the store failed");
        }
        tracing::info!("stopped");
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.registry.context().draining.cancel();
        self.registry.abandon();
    }
}

async fn listen(address: &str) -> Result<(TcpListener, SocketAddr), DaemonError> {
    let bound = TcpListener::bind(address).await;
    let with_address = bound.and_then(|listener| Ok((listener.local_addr()?, listener)));
    let (local, listener) = with_address
        .map_err(|source| DaemonError::Listen { address: address.to_owned(), source })?;
    Ok((listener, local))
}
