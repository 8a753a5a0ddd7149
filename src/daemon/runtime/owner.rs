//! The one task that changes a pool.
//!
//! It takes whatever commands are waiting, decides them in order, and hands their events to the
//! store in one write. It goes on deciding while that write syncs. Replies, watchers and metrics
//! learn of a batch only once it and all before it are durable.

use std::collections::VecDeque;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::sync::{mpsc, oneshot};
use tokio::time::Instant;

use super::Context;
use super::handle::{Command, Condition, Finish, PoolHandle, Published};
use super::history::{BATCH_OVERHEAD_BYTES, History};
use crate::daemon::base::Error;
use crate::pool::{EventBatch, Format, Pool, PoolConfig, Recovery, Stats};
use crate::store::{Batch, Journal, Pending, Recovered, StoreError};

/// How many batches may await the store.
const WRITES_MAX: usize = 16;
/// How many jobs make one batch at most, which bounds how long the first of them waits.
const JOBS_PER_BATCH: usize = 16;
const REOPEN_INTERVAL: Duration = Duration::from_millis(500);

impl From<EventBatch> for Batch {
    fn from(EventBatch { first_revision, count, bytes }: EventBatch) -> Self {
        Self { first_revision, count, bytes }
    }
}

/// A pool that is in memory, with its place in the store.
pub(crate) struct Loaded {
    pool: Pool,
    journal: Box<dyn Journal>,
    /// The size of the journal after the last snapshot.
    journal_bytes: usize,
}

impl Loaded {
    pub async fn create(
        context: &Context,
        name: &str,
        config: PoolConfig,
    ) -> Result<(Self, Published), Error> {
        let mut pool = Pool::new(config)?;
        pool.set_format(Format::numbered(context.store.format()))?;
        let journal = context.store.create(name, 0, Box::new(pool.view().into_chunks())).await?;
        let history = History::new(0, context.limits.watch_history_bytes);
        Ok(Self::with_published(pool, journal, 0, history))
    }

    pub async fn recover(context: &Context, name: &str) -> Result<(Self, Published), Error> {
        let Recovered { earlier, snapshot, batches, journal } = context.store.open(name).await?;
        let mut history = History::new(snapshot.revision, context.limits.watch_history_bytes);
        earlier.into_iter().for_each(|batch| history.push(Arc::new(batch)));
        let format = Format::numbered(context.store.format());
        let rebuild = move || {
            let lost = |damage: crate::pool::Damage| Error::data_loss(damage.to_string());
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

    fn save_snapshot(&mut self) -> Pending<()> {
        self.journal_bytes = 0;
        self.journal.save_snapshot(self.pool.revision(), Box::new(self.pool.view().into_chunks()))
    }
}

/// Runs a pool until it is stopped or deleted. After a failure it reads the pool back from the
/// store, since what is in memory may be ahead of what was kept.
pub(crate) async fn run(
    context: Arc<Context>,
    handle: Arc<PoolHandle>,
    mut inbox: mpsc::Receiver<Command>,
    mut loaded: Loaded,
) {
    let end = loop {
        let mut owner = Owner::new(&context, &handle, loaded);
        let cause = match AssertUnwindSafe(owner.serve(&mut inbox)).catch_unwind().await {
            Ok(Ok(end)) => break end,
            Ok(Err(error)) => error.to_string(),
            Err(_) => "an internal error, which is a bug in packd".to_owned(),
        };
        tracing::error!(pool = handle.name, cause, "the pool stopped taking commands");
        context.metrics.pool_failures.increment(1);
        handle.publish(|published| published.condition = Condition::Failed(cause));
        // Only now do the waiting callers get their error, so that it names the cause.
        drop(owner);
        tokio::select! {
            reopened = reopen(&context, &handle) => loaded = reopened,
            () = turn_away(&mut inbox) => break Condition::Stopped,
            () = handle.stop.cancelled() => break Condition::Stopped,
        }
    };
    handle.publish(|published| published.condition = end);
    handle.stop.cancel();
}

async fn turn_away(inbox: &mut mpsc::Receiver<Command>) {
    while inbox.recv().await.is_some() {}
}

/// Reads the pool back, and writes a snapshot to show that the store takes writes again.
async fn reopen(context: &Context, handle: &PoolHandle) -> Loaded {
    loop {
        tokio::time::sleep(REOPEN_INTERVAL).await;
        let attempt = async {
            let (mut loaded, published) = Loaded::recover(context, &handle.name).await?;
            loaded.save_snapshot().await?;
            Ok::<_, Error>((loaded, published))
        };
        match attempt.await {
            Ok((loaded, recovered)) => {
                tracing::info!(pool = handle.name, "the pool takes commands again");
                handle.views.forget();
                handle.publish(|published| *published = recovered);
                handle.reconfigured.notify_one();
                return loaded;
            }
            Err(error) => {
                tracing::debug!(pool = handle.name, cause = error.message(), "still down")
            }
        }
    }
}

/// The outcome of a batch of commands, held back until it is durable.
struct Write {
    /// Absent if the batch only read; it then waits just for the writes before it.
    stored: Option<(Arc<Batch>, Instant)>,
    /// The append, or else the store's word that the pool is still this daemon's.
    durable: Option<Pending<()>>,
    stats: Stats,
    config: Arc<PoolConfig>,
    finishes: Vec<Finish>,
}

struct Owner<'a> {
    context: &'a Context,
    handle: &'a PoolHandle,
    loaded: Loaded,
    writes: VecDeque<Write>,
    snapshot: Option<(Pending<()>, Instant)>,
    /// The zero of the pool's clock.
    began: Instant,
}

type Deletion = (bool, oneshot::Sender<Result<(), Error>>);

impl<'a> Owner<'a> {
    fn new(context: &'a Context, handle: &'a PoolHandle, loaded: Loaded) -> Self {
        Self {
            context,
            handle,
            loaded,
            writes: VecDeque::new(),
            snapshot: None,
            began: Instant::now(),
        }
    }

    async fn serve(
        &mut self,
        inbox: &mut mpsc::Receiver<Command>,
    ) -> Result<Condition, StoreError> {
        let mut commands = Vec::with_capacity(JOBS_PER_BATCH);
        let mut stopped = std::pin::pin!(self.handle.stop.cancelled());
        let mut timer = std::pin::pin!(tokio::time::sleep_until(self.began));
        loop {
            let has_room = self.writes.len() < WRITES_MAX;
            let due = self
                .loaded
                .pool
                .next_deadline_ms()
                .map(|ms| self.began + Duration::from_millis(ms));
            if let Some(due) = due.filter(|&due| due != timer.deadline() || timer.is_elapsed()) {
                timer.as_mut().reset(due);
            }
            tokio::select! {
                biased;
                written = first_written(&mut self.writes) => self.complete(written?),
                saved = snapshot_saved(&mut self.snapshot) => self.context.metrics.snapshot_seconds.record(saved?),
                () = &mut stopped => return self.flush().await.map(|()| Condition::Stopped),
                _ = inbox.recv_many(&mut commands, JOBS_PER_BATCH), if has_room => {
                    for (force, reply) in self.decide(commands.drain(..)) {
                        if self.delete(force, reply).await? {
                            return Ok(Condition::Deleted);
                        }
                    }
                }
                () = &mut timer, if has_room && due.is_some() => drop(self.decide(std::iter::empty())),
            }
        }
    }

    /// Runs the commands and starts writing their events. Requests to delete are handed back.
    fn decide(&mut self, commands: impl Iterator<Item = Command>) -> Vec<Deletion> {
        let (now, Loaded { pool, journal, journal_bytes }) = (Instant::now(), &mut self.loaded);
        // The format only ever rises under a running daemon, which cannot fail.
        let _ = pool.set_format(Format::numbered(self.context.store.format()));
        pool.advance((now - self.began).as_millis() as u64);
        let (mut finishes, mut deletions) = (Vec::new(), Vec::new());
        for command in commands {
            match command {
                Command::Run(job) => finishes.push(job(pool)),
                Command::Delete { force, reply } => deletions.push((force, reply)),
            }
        }
        let stored = pool.take_events().map(|events| {
            let batch = Arc::new(Batch::from(events));
            *journal_bytes += batch.bytes.len() + BATCH_OVERHEAD_BYTES;
            (batch, Instant::now())
        });
        let durable = match &stored {
            Some((batch, _)) => Some(journal.append(Arc::clone(batch))),
            None => journal.confirm(),
        };
        let stats = pool.stats();
        // A snapshot costs its own size, so this keeps both the work for each event and the time to
        // recover in proportion to the live state.
        let live_bytes = 40 * (stats.items + stats.classes + 4 * stats.bins) as usize;
        let snapshot_is_due = *journal_bytes
            > live_bytes.max(self.context.limits.journal_bytes_min)
            || journal.wants_snapshot();
        self.writes.push_back(Write {
            stored,
            durable,
            stats,
            config: Arc::clone(pool.shared_config()),
            finishes,
        });
        if snapshot_is_due && self.snapshot.is_none() && self.context.store.is_durable() {
            self.snapshot = Some((self.loaded.save_snapshot(), now));
        }
        deletions
    }

    fn complete(&mut self, write: Write) {
        let batch = write.stored.map(|(batch, began)| {
            if self.context.store.is_durable() {
                self.context.metrics.sync_seconds.record(began.elapsed());
            }
            batch
        });
        self.handle.publish(|published| {
            batch.into_iter().for_each(|batch| published.history.push(batch));
            published.stats = write.stats;
            if !Arc::ptr_eq(&published.config, &write.config) {
                published.config = write.config;
                self.handle.reconfigured.notify_one();
            }
        });
        write.finishes.into_iter().for_each(|finish| finish());
    }

    async fn flush(&mut self) -> Result<(), StoreError> {
        while !self.writes.is_empty() {
            let write = first_written(&mut self.writes).await?;
            self.complete(write);
        }
        Ok(())
    }

    /// Deletes the pool if it may, and says whether it did.
    async fn delete(
        &mut self,
        force: bool,
        reply: oneshot::Sender<Result<(), Error>>,
    ) -> Result<bool, StoreError> {
        self.flush().await?;
        let items = self.loaded.pool.stats().items;
        let outcome = if items > 0 && !force {
            let name = &self.handle.name;
            Err(Error::failed_precondition(format!(
                "pool {name:?} holds {items} items: use force to delete it"
            )))
        } else {
            self.loaded.journal.delete().await?;
            Ok(())
        };
        let deleted = outcome.is_ok();
        let _ = reply.send(outcome);
        Ok(deleted)
    }
}

/// The oldest write, once it is durable. With none it waits for ever.
async fn first_written(writes: &mut VecDeque<Write>) -> Result<Write, StoreError> {
    if let Some(durable) = writes.front_mut().and_then(|write| write.durable.as_mut()) {
        durable.await?;
    }
    match writes.pop_front() {
        Some(write) => Ok(write),
        None => std::future::pending().await,
    }
}

/// How long the snapshot under way took, once it is saved. With none it waits for ever.
async fn snapshot_saved(
    snapshot: &mut Option<(Pending<()>, Instant)>,
) -> Result<Duration, StoreError> {
    let Some((saved, began)) = snapshot else { return std::future::pending().await };
    let result = saved.await.map(|()| began.elapsed());
    *snapshot = None;
    result
}
