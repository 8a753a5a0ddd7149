//! The daemon's pools by name: starting, creating, deleting and stopping them.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, PoisonError, RwLock};

use tonic::Status;

use super::access::Grant;
use super::config::{Config, DeclaredPool};
use super::handle::{Condition, PoolHandle, Published};
use super::owner::{self, Loaded};
use super::{Context, DEFAULT_POOL, DaemonError, cluster, reoptimizer, status};
use crate::pool::PoolConfig;

const POOL_NAME_BYTES_MAX: usize = 64;

pub(super) struct Registry {
    context: Arc<Context>,
    pools: RwLock<BTreeMap<String, Arc<PoolHandle>>>,
    /// Written while a pool is created or deleted, and read while one is recovered.
    changing: tokio::sync::RwLock<()>,
    started: AtomicBool,
    /// Wakes the health service when the daemon has started.
    pub on_start: tokio::sync::Notify,
}

/// Pool names appear in metric labels, URLs and storage keys, so they are kept plain.
pub(super) fn check_pool_name(name: &str) -> Result<(), String> {
    let plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    let starts_well = name.starts_with(|first: char| first.is_ascii_alphanumeric());
    if starts_well && name.len() <= POOL_NAME_BYTES_MAX && name.bytes().all(plain) {
        return Ok(());
    }
    Err(format!(
        "the pool name {} must be 1 to {POOL_NAME_BYTES_MAX} ASCII letters, digits, '-', '_' or \
         '.', starting with a letter or digit",
        status::quoted(name)
    ))
}

pub(super) fn or_default(name: &str) -> &str {
    if name.is_empty() { DEFAULT_POOL } else { name }
}

impl Registry {
    pub fn new(context: Arc<Context>) -> Self {
        Self {
            context,
            pools: RwLock::default(),
            changing: tokio::sync::RwLock::default(),
            started: AtomicBool::new(false),
            on_start: tokio::sync::Notify::new(),
        }
    }

    pub fn context(&self) -> &Arc<Context> {
        &self.context
    }

    /// Recovers the stored pools, then brings in those that the config declares.
    pub async fn start(&self, config: &Config) -> Result<(), DaemonError> {
        let failed = |pool: &str, status: Status| DaemonError::Pool {
            pool: pool.to_owned(),
            message: status.message().to_owned(),
        };
        let stored = self.context.store.list().await;
        for name in stored.map_err(|error| DaemonError::Store(error.to_string()))? {
            self.recover(&name, |_| async { Ok(()) })
                .await
                .map_err(|status| failed(&name, status))?;
        }
        let stored_default =
            self.find(DEFAULT_POOL).map(|pool| Arc::clone(&pool.published().config));
        for (name, declared) in config.declared_pools(stored_default.as_deref())? {
            self.apply(&name, declared).await.map_err(|status| failed(&name, status))?;
        }
        Ok(())
    }

    pub fn mark_started(&self) {
        self.started.store(true, Ordering::Release);
        self.on_start.notify_one();
    }

    /// Reads a pool from the store and runs it. Requests reach it once `prepare` is done.
    pub async fn recover<F: Future<Output = Result<(), Status>>>(
        &self,
        name: &str,
        prepare: impl FnOnce(Arc<PoolHandle>) -> F,
    ) -> Result<(), Status> {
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

    async fn apply(&self, name: &str, declared: DeclaredPool) -> Result<(), Status> {
        let pool = match self.find(name) {
            Some(pool) => pool,
            None => self.add(name, declared.config.clone()).await?,
        };
        Ok(pool.call(move |pool| declared.apply(pool)).await??)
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

    /// The pools that a caller may see, on whichever daemon they are.
    pub async fn names(&self, grant: &Grant) -> Result<BTreeSet<String>, Status> {
        let all = match &self.context.cluster {
            Some(cluster) => cluster.pool_names().await?,
            None => self.all().iter().map(|pool| pool.name.clone()).collect(),
        };
        Ok(all.into_iter().filter(|pool| grant.covers(pool)).collect())
    }

    /// Fails while the daemon is still recovering, so that no stored pool is reported as missing.
    pub fn check_started(&self) -> Result<(), Status> {
        if self.started.load(Ordering::Acquire) {
            return Ok(());
        }
        Err(Status::unavailable("the daemon is recovering its pools"))
    }

    pub fn get(&self, name: &str) -> Result<Arc<PoolHandle>, Status> {
        self.check_started()?;
        let name = or_default(name);
        self.find(name).ok_or_else(|| match self.context.cluster {
            // It was here when the request was routed.
            Some(_) => cluster::not_here(name),
            None => status::unknown_pool(name),
        })
    }

    /// Whether the daemon should be sent traffic, and if not, why.
    pub fn readiness(&self) -> Result<(), Status> {
        self.check_started()?;
        if self.context.draining.is_cancelled() {
            return Err(status::shutting_down());
        }
        self.context.cluster.iter().try_for_each(|cluster| cluster.check_lease())?;
        self.all().iter().try_for_each(|pool| match &pool.published().condition {
            Condition::Deleted => Ok(()),
            other => pool.check(other),
        })
    }

    pub async fn create(
        self: Arc<Self>,
        name: String,
        config: PoolConfig,
    ) -> Result<Arc<PoolHandle>, Status> {
        self.check_started()?;
        to_the_end(async move { self.add(&name, config).await }).await
    }

    pub async fn add(&self, name: &str, config: PoolConfig) -> Result<Arc<PoolHandle>, Status> {
        check_pool_name(name).map_err(Status::invalid_argument)?;
        let _changing = self.changing.write().await;
        if self.find(name).is_some() {
            return Err(Status::already_exists(format!("pool {name:?} already exists")));
        }
        let pools_max = self.context.limits.pools_max;
        let in_cluster = self.context.cluster.as_ref().map_or(0, |cluster| cluster.pool_count());
        if self.all().len().max(in_cluster) >= pools_max {
            let message = format!("the daemon is at its limit of {pools_max} pools");
            return Err(Status::resource_exhausted(message));
        }
        let (loaded, published) = Loaded::create(&self.context, name, config).await?;
        tracing::info!(pool = name, policy = %published.config.policy, "created");
        let pool = self.launch(name, loaded, published);
        self.attach(Arc::clone(&pool));
        Ok(pool)
    }

    pub async fn delete(self: Arc<Self>, name: String, force: bool) -> Result<(), Status> {
        to_the_end(async move {
            let _changing = self.changing.write().await;
            let pool = self.get(&name)?;
            pool.delete(force).await?;
            self.detach(&pool.name);
            tracing::info!(pool = pool.name, "deleted");
            Ok(())
        })
        .await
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
pub(super) async fn to_the_end<T: Send + 'static>(
    work: impl Future<Output = Result<T, Status>> + Send + 'static,
) -> Result<T, Status> {
    tokio::spawn(work).await.map_err(|error| Status::internal(error.to_string()))?
}
