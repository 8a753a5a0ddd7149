//! Backups, and stored pools while no daemon runs them: checking, saving and restoring them.

pub(crate) mod file;
pub(crate) mod older;

use std::path::Path;

use crate::pool::{Damage, Pool, Recovery, Stats};
use crate::store::{Batch, EmbeddedStore, FORMAT, Store, StoreError, check_pool_name};
use file::SavedPool;

/// A pool's name, with its statistics if it can be rebuilt, or else what is wrong.
pub(crate) type Finding = (String, Result<Stats, String>);

pub(crate) fn rebuild(chunks: &[Vec<u8>], batches: &[Batch]) -> Result<Pool, Damage> {
    let mut recovery = Recovery::from_snapshot(chunks)?;
    batches.iter().try_for_each(|batch| recovery.replay(batch.first_revision, &batch.bytes))?;
    Ok(recovery.finish())
}

fn check(name: &str, chunks: &[Vec<u8>], batches: &[Batch]) -> Result<Stats, String> {
    check_pool_name(name)?;
    rebuild(chunks, batches).map(|pool| pool.stats()).map_err(|damage| damage.to_string())
}

/// Rebuilds every pool as a start would, and changes no file.
pub(crate) fn check_directory(path: &Path) -> Result<Vec<Finding>, StoreError> {
    EmbeddedStore::inspect(path, |name, stored| {
        let stored = stored.map_err(|error| error.to_string());
        let outcome =
            stored.and_then(|(snapshot, batches)| check(&name, &snapshot.chunks, &batches));
        (name, outcome)
    })
}

/// The pools of a data directory as a backup would hold them. No file is changed.
pub(crate) fn save_directory(path: &Path) -> Result<Vec<SavedPool>, StoreError> {
    let saved = EmbeddedStore::inspect(path, |name, stored| {
        let (snapshot, batches) = stored?;
        let pool = rebuild(&snapshot.chunks, &batches);
        let pool =
            pool.map_err(|damage| StoreError::Damaged(format!("pool {name:?}: {damage}")))?;
        Ok(SavedPool { name, format: FORMAT, chunks: pool.view().into_chunks().collect() })
    });
    saved?.into_iter().collect()
}

pub(crate) fn check_saved(pool: &SavedPool) -> Finding {
    (pool.name.clone(), check(&pool.name, &pool.chunks, &[]))
}

/// Adds pools, each with the revision that its check gave, unless the store has any of them.
pub(crate) async fn restore(
    store: &dyn Store,
    pools: Vec<(SavedPool, u64)>,
) -> Result<(), StoreError> {
    let stored = store.list().await?;
    if let Some((taken, _)) = pools.iter().find(|(pool, _)| stored.contains(&pool.name)) {
        return Err(StoreError::AlreadyExists(taken.name.clone()));
    }
    for (SavedPool { name, chunks, .. }, revision) in pools {
        store.create(&name, revision, Box::new(chunks.into_iter())).await?;
    }
    Ok(())
}
