//! Backups, and stored pools while no daemon runs them: checking, saving and restoring them.

pub(crate) mod file;
pub(crate) mod older;

use std::path::Path;
use std::time::SystemTime;

use crate::pool::{Damage, Format, Pool, Recovery, Stats};
use crate::store::{Batch, EmbeddedStore, FORMAT, Store, StoreError, check_pool_name};
use file::SavedPool;

/// How far a restore raises a pool's revision even if the machine's clock is wrong.
const REVISION_GAP_MIN: u64 = 1 << 32;

/// A pool's name, with its statistics if it can be rebuilt, or else what is wrong.
pub(crate) type Finding = (String, Result<Stats, String>);

pub(crate) fn rebuild(chunks: &[Vec<u8>], batches: &[Batch]) -> Result<Pool, Damage> {
    let mut recovery = Recovery::from_snapshot(chunks)?;
    batches.iter().try_for_each(|batch| recovery.replay(batch.first_revision, &batch.bytes))?;
    Ok(recovery.finish())
}

fn rebuild_stored(name: &str, chunks: &[Vec<u8>], batches: &[Batch]) -> Result<Pool, StoreError> {
    let damaged = |damage| StoreError::Damaged(format!("pool {name:?}: {damage}"));
    rebuild(chunks, batches).map_err(damaged)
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
        let pool = rebuild_stored(&name, &snapshot.chunks, &batches)?;
        Ok(SavedPool { name, format: FORMAT, chunks: pool.view().into_chunks().collect() })
    });
    saved?.into_iter().collect()
}

pub(crate) fn check_saved(pool: &SavedPool) -> Finding {
    (pool.name.clone(), check(&pool.name, &pool.chunks, &[]))
}

/// A saved pool as it is to be restored, and its revision then.
///
/// The pool may have gone on after its backup, and watchers may know those revisions. So it resumes
/// at the time in microseconds, which no earlier run of it can have reached.
pub(crate) fn renumber(saved: SavedPool) -> Result<(SavedPool, u64), StoreError> {
    let mut pool = rebuild_stored(&saved.name, &saved.chunks, &[])?;
    let now = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_micros() as u64);
    pool.skip_to(now.max(pool.revision().saturating_add(REVISION_GAP_MIN)));
    let chunks = pool.view().in_format(Format::numbered(saved.format)).into_chunks().collect();
    Ok((SavedPool { chunks, ..saved }, pool.revision()))
}

/// Adds the pools that [`renumber`] gave, unless the store has any of them.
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
