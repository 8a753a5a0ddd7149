//! The daemon's pools by name: starting, creating, deleting and stopping them.

use std::collections::BTreeMap;
use std::sync::{Arc, PoisonError, RwLock};

use tokio_util::sync::CancellationToken;

use super::handle::{Condition, PoolHandle, Published};
use super::loaded::Loaded;
use super::{Context, Declared, owner, reoptimizer};
use crate::daemon::base::config::Config;
use crate::daemon::base::{DaemonError, Error, check_pool_name};
use crate::pool::PoolConfig;

pub(crate) struct Registry {
    context: Arc<Context>,
    pools: RwLock<BTreeMap<String, Arc<PoolHandle>>>,
    /// Written while a pool is created or deleted, and read while one is recovered.
    changing: tokio::sync::RwLock<()>,
    /// Cancelled once the daemon has started.
    started: CancellationToken,
}

impl Registry {
    pub fn new(context: Arc<Context>) -> Self {
        Self {
            context,
            pools: RwLock::default(),
            changing: tokio::sync::RwLock::default(),
            started: CancellationToken::new(),
        }
    }

    pub fn context(&self) -> &Arc<Context> {
        &self.context
    }

    /// Recovers the stored pools, then brings in those that the config declares.
    pub async fn start(&self, config: &Config) -> Result<(), DaemonError> {
        let stored = self.context.store.list().await;
        let stored = stored.map_err(|error| DaemonError::Store(error.to_string()))?;
        for name in &stored {
            let recovered = self.recover(name, |_| async { Ok(()) }).await;
            recovered.map_err(|error| DaemonError::in_pool(name, &error))?;
        }
        Declared::start(self, config, &stored).await.map(drop)
    }

    pub fn mark_started(&self) {
        self.started.cancel();
    }

    pub async fn started(&self) {
        self.started.cancelled().await;
    }

    /// Reads a pool from the store and runs it. Requests reach it once `prepare` is done.
    pub async fn recover<F: Future<Output = Result<(), Error>>>(
        &self,
        name: &str,
        prepare: impl FnOnce(Arc<PoolHandle>) -> F,
    ) -> Result<(), Error> {
        let _changing = self.changing.read().await;
        if self.find(name).is_some() {
            return Ok(());
        }
        let (loaded, published) = Loaded::recover(&self.context, name).await?;
        let (items, revision) = (published.stats.items, published.stats.revision);
        let pool = self.launch(name, loaded, published);
        let unless_prepared = pool.stop.clone().drop_guard();
        prepare(Arc::clone(&pool)).await?;
        unless_prepared.disarm();
        self.attach(pool);
        tracing::info!(pool = name, items, revision, "recovered");
        Ok(())
    }

    fn launch(&self, name: &str, loaded: Loaded, published: Published) -> Arc<PoolHandle> {
        let (handle, inbox) = PoolHandle::new(name.to_owned(), published);
        tokio::spawn(owner::run(Arc::clone(&self.context), Arc::clone(&handle), inbox, loaded));
        tokio::spawn(reoptimizer::run_periodically(Arc::clone(&self.context), Arc::clone(&handle)));
        handle
    }

    fn attach(&self, pool: Arc<PoolHandle>) {
        self.pools.write().unwrap_or_else(PoisonError::into_inner).insert(pool.name.clone(), pool);
    }

    /// Takes a pool out of reach of new requests, and leaves it running.
    pub fn detach(&self, name: &str) -> Option<Arc<PoolHandle>> {
        self.pools.write().unwrap_or_else(PoisonError::into_inner).remove(name)
    }

    pub fn find(&self, name: &str) -> Option<Arc<PoolHandle>> {
        self.pools.read().unwrap_or_else(PoisonError::into_inner).get(name).cloned()
    }

    /// Every pool that this daemon runs, by name.
    pub fn all(&self) -> Vec<Arc<PoolHandle>> {
        self.pools.read().unwrap_or_else(PoisonError::into_inner).values().cloned().collect()
    }

    /// Fails while the daemon is still recovering, so that no stored pool is reported as missing.
    pub fn check_started(&self) -> Result<(), Error> {
        if self.started.is_cancelled() {
            return Ok(());
        }
        Err(Error::unavailable("the daemon is recovering its pools"))
    }

    /// Whether the daemon should be sent traffic, and if not, why.
    pub fn readiness(&self) -> Result<(), Error> {
        self.check_started()?;
        if self.context.draining.is_cancelled() {
            return Err(Error::shutting_down());
        }
        self.all().iter().try_for_each(|pool| match &pool.published().condition {
            Condition::Deleted => Ok(()),
            other => pool.check(other),
        })
    }

    /// Creates a pool. `in_cluster` is the number of pools in the cluster, if there is one.
    pub async fn add(
        &self,
        name: &str,
        config: PoolConfig,
        in_cluster: usize,
    ) -> Result<Arc<PoolHandle>, Error> {
        check_pool_name(name).map_err(Error::invalid_argument)?;
        let _changing = self.changing.write().await;
        if self.find(name).is_some() {
            return Err(Error::already_exists(format!("pool {name:?} already exists")));
        }
        let pools_max = self.context.limits.pools_max;
        if self.all().len().max(in_cluster) >= pools_max {
            let message = format!("the daemon is at its limit of {pools_max} pools");
            return Err(Error::resource_exhausted(message));
        }
        let (loaded, published) = Loaded::create(&self.context, name, config).await?;
        tracing::info!(pool = name, policy = %published.config.policy, "created");
        let pool = self.launch(name, loaded, published);
        self.attach(Arc::clone(&pool));
        Ok(pool)
    }

    pub async fn delete(&self, pool: &PoolHandle, force: bool) -> Result<(), Error> {
        let _changing = self.changing.write().await;
        pool.delete(force).await?;
        self.detach(&pool.name);
        tracing::info!(pool = pool.name, "deleted");
        Ok(())
    }

    /// Makes every owner finish its writes and end, and waits for that.
    pub async fn stop(&self) {
        self.abandon();
        for pool in self.all() {
            pool.ended().await;
        }
    }

    pub fn abandon(&self) {
        self.all().iter().for_each(|pool| pool.stop.cancel());
    }
}

/// Runs work that must not be left half done if the caller hangs up.
pub(crate) async fn to_the_end<T: Send + 'static>(
    work: impl Future<Output = Result<T, Error>> + Send + 'static,
) -> Result<T, Error> {
    tokio::spawn(work).await?
}
