//! Putting pools into an older format, so that an older packd can read them.

use super::file::SavedPool;
use super::rebuild_stored;
use crate::pool::{Format, View};
use crate::store::{Batch, FORMAT_FIRST, Recovered, Store, StoreError};

/// Pools, each with the features that it uses and the older format cannot hold.
pub(crate) type Losses = Vec<(String, Vec<&'static str>)>;

#[derive(Debug, thiserror::Error)]
pub(crate) enum DowngradeError {
    #[error("store format {format} cannot hold all that is in use:\n{}", describe(.losses))]
    WouldLose { format: u32, losses: Losses },
    #[error(transparent)]
    Store(#[from] StoreError),
}

pub(crate) fn describe(losses: &Losses) -> String {
    let line =
        |(pool, features): &(String, Vec<_>)| format!("  pool {pool:?}: {}", features.join(", "));
    Vec::from_iter(losses.iter().map(line)).join("\n")
}

fn view(name: &str, chunks: &[Vec<u8>], batches: &[Batch]) -> Result<View, StoreError> {
    Ok(rebuild_stored(name, chunks, batches)?.view())
}

/// A saved pool as a store in this format can take it.
pub(crate) fn fit(pool: SavedPool, format: u32) -> Result<SavedPool, DowngradeError> {
    if pool.format <= format {
        return Ok(pool);
    }
    let (view, older) = (view(&pool.name, &pool.chunks, &[])?, Format::numbered(format));
    match view.beyond(older) {
        features if features.is_empty() => {
            Ok(SavedPool { format, chunks: view.in_format(older).into_chunks().collect(), ..pool })
        }
        features => Err(DowngradeError::WouldLose { format, losses: vec![(pool.name, features)] }),
    }
}

/// Rewrites a store that no daemon is using in the first format, and gives what was lost. Unless
/// it `may_lose` features, it changes nothing if any is in use.
///
/// The store's own mark changes last. So if this is cut short, the store is whole, an older packd
/// still refuses it, and this can be run again.
pub(crate) async fn downgrade(store: &dyn Store, may_lose: bool) -> Result<Losses, DowngradeError> {
    let (names, mut losses) = (store.list().await?, Losses::new());
    // Each pool is read twice, since a cluster's pools need not fit one machine's memory together.
    for name in &names {
        let Recovered { snapshot, batches, .. } = store.open(name).await?;
        let features = view(name, &snapshot.chunks, &batches)?.beyond(Format::V1);
        losses.extend((!features.is_empty()).then(|| (name.clone(), features)));
    }
    if !losses.is_empty() && !may_lose {
        return Err(DowngradeError::WouldLose { format: FORMAT_FIRST, losses });
    }
    for name in &names {
        let Recovered { snapshot, batches, journal, .. } = store.open(name).await?;
        let older = view(name, &snapshot.chunks, &batches)?.in_format(Format::V1);
        let (revision, chunks) = (older.read().revision(), Vec::from_iter(older.into_chunks()));
        // The only other copy is about to go.
        view(name, &chunks, &[])?;
        journal.save_snapshot(revision, Box::new(chunks.into_iter())).await?;
    }
    store.lower_format().await?;
    Ok(losses)
}
