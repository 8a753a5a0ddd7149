//! The daemon's operations, whatever the protocol.
//!
//! An operation is a function from a request of [`crate::proto`] to its response. The table in
//! [`methods`] says who may call each. [`Service`] checks that, finds the daemon that has the pool,
//! and runs the operation there, so an adapter only has to identify its caller and translate.

mod backup;
mod dispatch;
mod fleet;
mod listing;
mod lists;
pub(crate) mod methods;
pub(crate) mod metrics;
mod outages;
pub(crate) mod pack;
mod packer;
mod planner;
mod pools;
mod router;
mod solver;
mod watch;
pub(crate) mod wire;

use std::sync::Arc;
use std::time::Duration;

use axum::http::HeaderMap;
use futures_util::stream::BoxStream;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::Instant;

pub(crate) use dispatch::{Admitted, first};
pub(crate) use router::URL_LIMIT;

use crate::daemon::base::access::{Access, Caller, Connection};
use crate::daemon::base::{Error, or_default};
use crate::daemon::cluster::Cluster;
use crate::daemon::runtime::{Context, Length, PoolHandle, Registry};
use crate::pool::Pool;

/// As long as the Rust client waits for a daemon that has gone away.
const START_PATIENCE: Duration = Duration::from_secs(30);

/// The responses of an operation that streams.
pub(crate) type Responses<T> = BoxStream<'static, Result<T, Error>>;

pub(crate) struct Service {
    pub registry: Arc<Registry>,
    pub cluster: Option<Arc<Cluster>>,
    pub access: Arc<Access>,
    /// One permit for each `Pack`, `Watch` or `Solve` stream.
    streams: Arc<Semaphore>,
    /// One permit for each search of the `Solver` service.
    pub(super) solves: Arc<Semaphore>,
    fences: pack::Fences,
}

impl Service {
    pub fn new(
        registry: Arc<Registry>,
        cluster: Option<Arc<Cluster>>,
        access: Arc<Access>,
    ) -> Self {
        let limits = &registry.context().limits;
        Self {
            streams: Arc::new(Semaphore::new(limits.streams_max)),
            solves: Arc::new(Semaphore::new(limits.solves_max)),
            fences: pack::Fences::default(),
            registry,
            cluster,
            access,
        }
    }

    pub fn context(&self) -> &Arc<Context> {
        self.registry.context()
    }

    /// Who sent a request with these headers.
    pub fn identify(&self, connection: &Connection, headers: &HeaderMap) -> Result<Caller, Error> {
        let grant = self.counting_denial(self.access.identify(connection, headers))?;
        Ok(Caller::new(grant, headers))
    }

    /// Passes on the outcome of a check of a caller's rights, and counts a denial in the metrics.
    pub fn counting_denial<T>(&self, check: Result<T, Error>) -> Result<T, Error> {
        check.inspect_err(|error| self.context().metrics.count_denial(error))
    }

    /// Whether the daemon should be sent traffic, and if not, why.
    pub fn readiness(&self) -> Result<(), Error> {
        self.registry.readiness()?;
        self.cluster.iter().try_for_each(|cluster| cluster.check_lease())
    }

    /// Waits while the daemon recovers its pools, so that a call made just after a start is answered.
    async fn await_start(&self) -> Result<(), Error> {
        if self.registry.check_started().is_ok() {
            return Ok(());
        }
        let started = self.context().draining.run_until_cancelled(self.registry.started());
        let _ = tokio::time::timeout(START_PATIENCE, started).await;
        self.registry.check_started()
    }

    /// A pool that runs in this daemon.
    pub fn pool(&self, name: &str) -> Result<Arc<PoolHandle>, Error> {
        self.registry.check_started()?;
        let name = or_default(name);
        self.registry.find(name).ok_or_else(|| match self.cluster {
            // It was here when the request was routed.
            Some(_) => Error::not_here(name),
            None => Error::unknown_pool(name),
        })
    }

    /// A place among the open streams, for as long as the permit is kept.
    fn admit_stream(&self) -> Result<OwnedSemaphorePermit, Error> {
        Arc::clone(&self.streams).try_acquire_owned().map_err(|_| {
            let most = self.context().limits.streams_max;
            Error::resource_exhausted(format!("the daemon is at its limit of {most} streams"))
        })
    }
}

/// What an operation is given besides its request. The caller's role has been checked, and so has
/// its right to the pool that the request names.
struct Call {
    service: Arc<Service>,
    caller: Caller,
}

impl Call {
    /// Runs a command on a pool, and gives its result once that is durable.
    async fn on_pool<T: Send + 'static>(
        &self,
        pool: &str,
        command: impl FnOnce(&mut Pool) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        self.run(pool, Length::Any, command).await
    }

    /// The same for a command whose work does not grow with the pool.
    async fn on_item<T: Send + 'static>(
        &self,
        pool: &str,
        command: impl FnOnce(&mut Pool) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        self.run(pool, Length::Brief, command).await
    }

    async fn run<T: Send + 'static>(
        &self,
        pool: &str,
        length: Length,
        command: impl FnOnce(&mut Pool) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let began = Instant::now();
        let result = self.service.pool(pool)?.submit(length, command).await.await?;
        self.service.context().metrics.call_seconds.record(began.elapsed());
        result
    }
}
