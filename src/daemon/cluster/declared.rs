//! The pools of the config file, in a cluster.
//!
//! A lone daemon applies them at each start. Here a pool's owner changes at any time, and daemons
//! with old and new files run side by side. So a declaration is applied once: by the first daemon
//! to take the pool that started with a declaration other than the last one applied.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::Cluster;
use crate::daemon::base::config::Config;
use crate::daemon::base::{DaemonError, Error, Kind};
use crate::daemon::runtime::PoolHandle;
use crate::store::Declaration;

pub(super) struct Declared {
    config: Config,
    /// For each pool to bring up to date: its fingerprint here, and what was applied at the start.
    pending: BTreeMap<String, (String, Declaration)>,
}

impl Declared {
    /// Creates the pools that are missing, and notes those whose declaration has changed.
    pub async fn start(cluster: &Cluster, config: &Config) -> Result<Self, DaemonError> {
        let mut pending = BTreeMap::new();
        for (name, declared) in config.declared_pools(None)? {
            let fingerprint = declared.fingerprint();
            let failed = |error: Error| DaemonError::Pool {
                pool: name.clone(),
                message: error.message().to_owned(),
            };
            if !cluster.roster().pools.contains_key(&name) {
                // Another daemon that starts at the same time may get there first.
                let is_fault =
                    |error: &Error| error.kind() != Kind::AlreadyExists && !error.is_passing();
                let created =
                    cluster.registry.add(&name, declared.config, cluster.pool_count()).await;
                created.err().filter(is_fault).map_or(Ok(()), Err).map_err(failed)?;
            }
            let applied = cluster.store.declaration(&name).await.map_err(Error::from);
            let applied = applied.map_err(failed)?;
            if applied.fingerprint != fingerprint {
                pending.insert(name, (fingerprint, applied));
            }
        }
        let declared = Self { config: config.clone(), pending };
        for pool in cluster.registry.all() {
            let applied = declared.apply(cluster, &pool).await;
            applied.map_err(|error| DaemonError::Store(error.message().to_owned()))?;
        }
        Ok(declared)
    }

    /// Brings a pool that was just taken up to date. If the declaration does not fit what the pool
    /// holds, the pool goes on as it is: to stop here would only pass the fault to the next daemon.
    pub async fn apply(&self, cluster: &Cluster, pool: &Arc<PoolHandle>) -> Result<(), Error> {
        let Some((fingerprint, at_start)) = self.pending.get(&pool.name) else { return Ok(()) };
        if cluster.store.declaration(&pool.name).await? != *at_start {
            return Ok(());
        }
        let stored = Arc::clone(&pool.published().config);
        let outcome =
            match self.config.declared_pools(Some(&stored)).map(|mut all| all.remove(&pool.name)) {
                Ok(Some(declared)) => {
                    pool.call(|pool| declared.apply(pool)).await?.map_err(|error| error.to_string())
                }
                Ok(None) => return Ok(()),
                Err(error) => Err(error.to_string()),
            };
        match outcome {
            Ok(()) => cluster.store.declare(&pool.name, fingerprint).await?,
            Err(cause) => {
                tracing::error!(pool = pool.name, cause, "the config does not fit the pool")
            }
        }
        Ok(())
    }
}
