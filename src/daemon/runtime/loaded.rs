//! A pool in memory with its place in the store: making one, reading one back, and its snapshots.

use std::sync::Arc;

use super::Context;
use super::handle::{Condition, Published};
use super::history::{BATCH_OVERHEAD_BYTES, History};
use crate::daemon::base::Error;
use crate::pool::{Damage, EventBatch, Format, Pool, PoolConfig, Recovery, Stats};
use crate::store::{Batch, Journal, Pending, Recovered};

impl From<EventBatch> for Batch {
    fn from(EventBatch { first_revision, count, bytes }: EventBatch) -> Self {
        Self { first_revision, count, bytes }
    }
}

pub(crate) struct Loaded {
    pub(super) pool: Pool,
    pub(super) journal: Box<dyn Journal>,
    /// The size of the journal after the last snapshot.
    journal_bytes: usize,
}

impl Loaded {
    /// A pool that has the name of a deleted one begins beyond its revisions, so that a watcher of
    /// the old pool gets an error and not the new one's events.
    pub async fn create(
        context: &Context,
        name: &str,
        config: PoolConfig,
    ) -> Result<(Self, Published), Error> {
        let used = context.store.deleted_at(name).await?;
        Self::create_after(context, name, config, used).await
    }

    pub async fn create_after(
        context: &Context,
        name: &str,
        config: PoolConfig,
        last_revision: Option<u64>,
    ) -> Result<(Self, Published), Error> {
        let (mut pool, revision) = (Pool::new(config)?, last_revision.map_or(0, |last| last + 1));
        pool.set_format(Format::numbered(context.store.format()))?;
        pool.skip_to(revision);
        let chunks = Box::new(pool.view().into_chunks());
        let journal = context.store.create(name, revision, chunks).await?;
        let history = History::new(revision, context.limits.watch_history_bytes);
        Ok(Self::with_published(pool, journal, 0, history))
    }

    pub async fn recover(context: &Context, name: &str) -> Result<(Self, Published), Error> {
        let Recovered { earlier, snapshot, batches, journal } = context.store.open(name).await?;
        let mut history = History::new(snapshot.revision, context.limits.watch_history_bytes);
        earlier.into_iter().for_each(|batch| history.push(Arc::new(batch)));
        let format = Format::numbered(context.store.format());
        let rebuild = move || {
            let lost = |damage: Damage| Error::data_loss(damage.to_string());
            let mut recovery = Recovery::from_snapshot(snapshot.chunks).map_err(lost)?;
            let mut journal_bytes = 0;
            for batch in batches {
                recovery.replay(batch.first_revision, &batch.bytes).map_err(lost)?;
                journal_bytes += batch.bytes.len() + BATCH_OVERHEAD_BYTES;
                history.push(Arc::new(batch));
            }
            let mut pool = recovery.finish();
            pool.set_format(format)?;
            Ok::<_, Error>(Self::with_published(pool, journal, journal_bytes, history))
        };
        let rebuilt = tokio::task::spawn_blocking(rebuild).await;
        rebuilt.map_err(|error| Error::internal(format!("recovery failed: {error}")))?
    }

    fn with_published(
        mut pool: Pool,
        journal: Box<dyn Journal>,
        journal_bytes: usize,
        history: History,
    ) -> (Self, Published) {
        pool.record_events();
        let config = Arc::clone(pool.shared_config());
        let published =
            Published { condition: Condition::Serving, stats: pool.stats(), config, history };
        (Self { pool, journal, journal_bytes }, published)
    }

    /// Starts to store the events since the last call, if there were any.
    pub(super) fn append_events(&mut self) -> Option<(Arc<Batch>, Pending<()>)> {
        let batch = Arc::new(Batch::from(self.pool.take_events()?));
        self.journal_bytes += batch.bytes.len() + BATCH_OVERHEAD_BYTES;
        Some((Arc::clone(&batch), self.journal.append(batch)))
    }

    /// A snapshot costs its own size, so this keeps both the work for each event and the time to
    /// recover in proportion to the live state.
    pub(super) fn has_outgrown_snapshot(&self, stats: &Stats, bytes_min: usize) -> bool {
        let live_bytes = 40 * (stats.items + stats.classes + 4 * stats.bins) as usize;
        self.journal_bytes > live_bytes.max(bytes_min) || self.journal.wants_snapshot()
    }

    /// The last snapshot was turned away, so the journal is still there.
    pub(super) fn note_unsaved(&mut self) {
        self.journal_bytes = self.journal_bytes.max(1);
    }

    pub(super) fn has_journal(&self) -> bool {
        self.journal_bytes > 0
    }

    pub(super) fn save_snapshot(&mut self) -> Pending<()> {
        self.journal_bytes = 0;
        self.journal.save_snapshot(self.pool.revision(), Box::new(self.pool.view().into_chunks()))
    }
}
