//! The pools of the config file and the flags.
//!
//! A declaration is applied once, when it differs from the one that was last applied to the pool.
//! So what is changed through the API outlasts a restart. In a cluster, where daemons with old and
//! new files run side by side, the first to take the pool with a changed declaration applies it.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Context, PoolHandle, Registry};
use crate::daemon::base::config::Config;
use crate::daemon::base::{DaemonError, Error, Kind};
use crate::store::Declaration;

pub(crate) struct Declared {
    context: Arc<Context>,
    config: Config,
    /// For each pool to bring up to date: its fingerprint here, and what was applied at the start.
    pending: BTreeMap<String, (String, Declaration)>,
}

impl Declared {
    /// Creates the pools that are not among those `stored`, notes those whose declaration has
    /// changed, and applies it to those that run here.
    pub async fn start(
        registry: &Registry,
        config: &Config,
        stored: &[String],
    ) -> Result<Self, DaemonError> {
        let (context, mut pending) = (Arc::clone(registry.context()), BTreeMap::new());
        for (name, declared) in config.declared_pools(None)? {
            let (fingerprint, failed) =
                (declared.fingerprint(), |error| DaemonError::in_pool(&name, &error));
            if !stored.contains(&name) {
                match registry.add(&name, declared.config, stored.len()).await {
                    Ok(_) => {}
                    // Another daemon that starts at the same time got there first.
                    Err(error) if error.kind() == Kind::AlreadyExists || error.is_passing() => {}
                    Err(error) if context.growth.shortage().is_none() => return Err(failed(error)),
                    Err(error) => {
                        let cause = error.message();
                        tracing::error!(pool = name, cause, "the declared pool was not created");
                        continue;
                    }
                }
            }
            let applied = context.store.declaration(&name).await;
            let applied = applied.map_err(|error| failed(error.into()))?;
            if applied.fingerprint != fingerprint {
                pending.insert(name, (fingerprint, applied));
            }
        }
        let declared = Self { context, config: config.clone(), pending };
        for pool in registry.all() {
            let applied = declared.apply(&pool).await;
            applied.map_err(|error| DaemonError::in_pool(&pool.name, &error))?;
        }
        Ok(declared)
    }

    /// Brings a pool that was just taken up to date. If the declaration does not fit what the pool
    /// holds, or the store is full, the pool goes on as it is, and the next start tries again.
    pub async fn apply(&self, pool: &Arc<PoolHandle>) -> Result<(), Error> {
        let Some((fingerprint, at_start)) = self.pending.get(&pool.name) else { return Ok(()) };
        let Context { store, growth, .. } = &*self.context;
        if store.declaration(&pool.name).await? != *at_start {
            return Ok(());
        }
        let stored = Arc::clone(&pool.published().config);
        let declared = self.config.declared_pools(Some(&stored));
        let outcome = match (declared.map(|mut all| all.remove(&pool.name)), growth.shortage()) {
            (Ok(None), _) => return Ok(()),
            (Err(error), _) => Err(error.to_string()),
            (_, Some(shortage)) => Err(shortage.cause.to_string()),
            (Ok(Some(declared)), None) => {
                pool.call(|pool| declared.apply(pool)).await?.map_err(|error| error.to_string())
            }
        };
        match outcome {
            Ok(()) => store.declare(&pool.name, fingerprint).await?,
            Err(cause) => {
                tracing::error!(pool = pool.name, cause, "the config does not fit the pool")
            }
        }
        Ok(())
    }
}
