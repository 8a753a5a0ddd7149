//! The daemon's pools by name: starting, creating, deleting and stopping them.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, PoisonError, RwLock};

use tonic::Status;

use super::config::{Config, DeclaredPool};
use super::handle::{Condition, PoolHandle, Published};
use super::owner::{self, Loaded};
use super::{Context, DEFAULT_POOL, DaemonError, reoptimizer, status};
use crate::pool::PoolConfig;

const POOL_NAME_BYTES_MAX: usize = 64;

pub(super) struct Registry {
    context: Arc<Context>,
    pools: RwLock<BTreeMap<String, Arc<PoolHandle>>>,
    /// Held while a pool is created or deleted.
    changing: tokio::sync::Mutex<()>,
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
            changing: tokio::sync::Mutex::default(),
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
            let recovered = Loaded::recover(&self.context, &name).await;
            let (loaded, published) = recovered.map_err(|status| failed(&name, status))?;
            let stats = &published.stats;
            tracing::info!(
                pool = name,
                items = stats.items,
                revision = stats.revision,
                "recovered"
            );
            self.launch(name, loaded, published);
        }
        let stored_default =
            self.find(DEFAULT_POOL).map(|pool| Arc::clone(&pool.published().config));
        for (name, declared) in config.declared_pools(stored_default.as_deref())? {
            self.apply(&name, declared).await.map_err(|status| failed(&name, status))?;
        }
        self.started.store(true, Ordering::Release);
        self.on_start.notify_one();
        Ok(())
    }

    async fn apply(&self, name: &str, declared: DeclaredPool) -> Result<(), Status> {
        let pool = match self.find(name) {
            Some(pool) => pool,
            None => self.add(name, declared.config.clone()).await?,
        };
        Ok(pool.call(move |pool| declared.apply(pool)).await??)
    }

    fn launch(&self, name: String, loaded: Loaded, published: Published) -> Arc<PoolHandle> {
        let (handle, inbox) = PoolHandle::new(name.clone(), published);
        tokio::spawn(owner::run(Arc::clone(&self.context), Arc::clone(&handle), inbox, loaded));
        tokio::spawn(reoptimizer::run_periodically(Arc::clone(&self.context), Arc::clone(&handle)));
        self.pools
            .write()
            .unwrap_or_else(PoisonError::into_inner)
            .insert(name, Arc::clone(&handle));
        handle
    }

    fn find(&self, name: &str) -> Option<Arc<PoolHandle>> {
        self.pools.read().unwrap_or_else(PoisonError::into_inner).get(name).cloned()
    }

    /// Every pool, by name.
    pub fn all(&self) -> Vec<Arc<PoolHandle>> {
        self.pools.read().unwrap_or_else(PoisonError::into_inner).values().cloned().collect()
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
        self.find(name).ok_or_else(|| status::unknown_pool(name))
    }

    /// Whether the daemon should be sent traffic, and if not, why.
    pub fn readiness(&self) -> Result<(), Status> {
        self.check_started()?;
        if self.context.draining.is_cancelled() {
            return Err(status::shutting_down());
        }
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

    async fn add(&self, name: &str, config: PoolConfig) -> Result<Arc<PoolHandle>, Status> {
        check_pool_name(name).map_err(Status::invalid_argument)?;
        let _changing = self.changing.lock().await;
        if self.find(name).is_some() {
            return Err(Status::already_exists(format!("pool {name:?} already exists")));
        }
        let pools_max = self.context.limits.pools_max;
        if self.all().len() >= pools_max {
            let message = format!("the daemon is at its limit of {pools_max} pools");
            return Err(Status::resource_exhausted(message));
        }
        let (loaded, published) = Loaded::create(&self.context, name, config).await?;
        tracing::info!(pool = name, policy = %published.config.policy, "created");
        Ok(self.launch(name.to_owned(), loaded, published))
    }

    pub async fn delete(self: Arc<Self>, name: String, force: bool) -> Result<(), Status> {
        to_the_end(async move {
            let _changing = self.changing.lock().await;
            let pool = self.get(&name)?;
            pool.delete(force).await?;
            self.pools.write().unwrap_or_else(PoisonError::into_inner).remove(&pool.name);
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
