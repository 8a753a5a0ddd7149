//! The one task that changes a pool.
//!
//! It takes whatever commands are waiting, decides them in order, and hands their events to the
//! store in one write. It goes on deciding while that write syncs. Replies, watchers and metrics
//! learn of a batch only once it and all before it are durable.
//!
//! Commands about single items run on the runtime's threads, with no hop. For any other the owner
//! first hands its thread's other tasks on, so that no pool or probe waits for it.

use std::collections::VecDeque;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::sync::{mpsc, oneshot};
use tokio::time::Instant;

use super::Context;
use super::clock::Clock;
use super::compute::aside;
use super::growth::Share;
use super::handle::{Command, Condition, Finish, Length, PoolHandle, Published};
use super::loaded::Loaded;
use super::shadows::Feeder;
use crate::daemon::base::Error;
use crate::pool::{Format, PoolConfig, Stats};
use crate::store::{Batch, Pending, StoreError};

/// How many batches may await the store.
const WRITES_MAX: usize = 16;
/// How many jobs make one batch at most, which bounds how long the first of them waits.
const JOBS_PER_BATCH: usize = 16;
const REOPEN_INTERVAL: Duration = Duration::from_millis(500);
/// In a full store, only a snapshot frees the room of released items. One follows this soon.
const FREEING_INTERVAL: Duration = Duration::from_secs(1);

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
            Ok(Ok(end)) => {
                aside(|| drop(owner));
                break end;
            }
            Ok(Err(error)) => error.to_string(),
            Err(_) => "an internal error, which is a bug in packd".to_owned(),
        };
        tracing::error!(pool = handle.name, cause, "the pool stopped taking commands");
        context.metrics.pool_failures.increment(1);
        handle.publish(|published| published.condition = Condition::Failed(cause));
        // Only now do the waiting callers get their error, so that it names the cause.
        aside(|| drop(owner));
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

/// Reads the pool back, and writes a snapshot to show that the store takes writes again. A full
/// store need not: the pool is wanted for reading, and for freeing room.
async fn read_back(context: &Context, handle: &PoolHandle) -> Result<(Loaded, Published), Error> {
    if !context.store.is_durable() {
        tracing::error!(pool = handle.name, "nothing is stored, so the pool starts again empty");
        let (config, revision) = {
            let published = handle.published();
            (PoolConfig::clone(&published.config), published.stats.revision)
        };
        return Loaded::create_after(context, &handle.name, config, Some(revision)).await;
    }
    let (mut loaded, published) = Loaded::recover(context, &handle.name).await?;
    if context.growth.shortage().is_none() {
        aside(|| loaded.save_snapshot()).await?;
    }
    Ok((loaded, published))
}

async fn reopen(context: &Context, handle: &PoolHandle) -> Loaded {
    loop {
        tokio::time::sleep(REOPEN_INTERVAL).await;
        match read_back(context, handle).await {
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
    /// No snapshot is taken to free room before this.
    next_freeing: Instant,
    clock: Clock,
    memory: Share<'a>,
    shadows: Feeder<'a>,
}

type Deletion = (bool, oneshot::Sender<Result<(), Error>>);

impl<'a> Owner<'a> {
    fn new(context: &'a Context, handle: &'a PoolHandle, mut loaded: Loaded) -> Self {
        let (clock, mut memory) = (Clock::start(context.calendar), Share::of(&context.growth));
        loaded.pool.set_epoch_ms(clock.epoch_ms);
        memory.set(loaded.pool.memory_bytes() as u64);
        Self {
            context,
            handle,
            loaded,
            writes: VecDeque::new(),
            snapshot: None,
            next_freeing: Instant::now(),
            shadows: Feeder::new(handle, clock.epoch_ms),
            clock,
            memory,
        }
    }

    async fn serve(
        &mut self,
        inbox: &mut mpsc::Receiver<Command>,
    ) -> Result<Condition, StoreError> {
        let mut commands = Vec::with_capacity(JOBS_PER_BATCH);
        let mut stopped = std::pin::pin!(self.handle.stop.cancelled());
        // The first turn comes at once, and starts the shadows.
        let mut due = Some(Instant::now());
        let mut timer = std::pin::pin!(tokio::time::sleep_until(Instant::now()));
        loop {
            let has_room = self.writes.len() < WRITES_MAX;
            tokio::select! {
                biased;
                written = first_written(&mut self.writes) => {
                    self.complete(written?);
                    continue;
                }
                saved = snapshot_saved(&mut self.snapshot) => match saved {
                    Ok(time) => self.context.metrics.snapshot_seconds.record(time),
                    Err(StoreError::Full(cause)) => {
                        tracing::debug!(pool = self.handle.name, cause, "no room for a snapshot");
                        self.loaded.note_unsaved();
                        self.next_freeing = Instant::now() + FREEING_INTERVAL;
                    }
                    Err(error) => return Err(error),
                },
                () = &mut stopped => return self.flush().await.map(|()| Condition::Stopped),
                _ = inbox.recv_many(&mut commands, JOBS_PER_BATCH), if has_room => {}
                () = &mut timer, if has_room && due.is_some() => {}
            }
            let began = Instant::now();
            self.clock.note_delay(due.unwrap_or(began).min(began), began);
            for (force, reply) in self.decide(&mut commands, began, inbox) {
                if self.delete(force, reply).await? {
                    return Ok(Condition::Deleted);
                }
            }
            let ended = Instant::now();
            self.clock.note_delay(began, ended);
            due = self.next_turn(ended);
            // Waking too soon costs an empty turn, which is less than a reset for every batch.
            if let Some(due) =
                due.filter(|&due| due < timer.deadline() || timer.deadline() <= ended)
            {
                timer.as_mut().reset(due);
            }
        }
    }

    /// When there is something to do even if no command comes.
    fn next_turn(&self, now: Instant) -> Option<Instant> {
        let deadline = self.loaded.pool.next_deadline_ms().map(|ms| self.clock.wake_at(ms, now));
        let due = match self.context.growth.shortage() {
            None => deadline,
            Some(shortage) => {
                let deadline = deadline.filter(|_| shortage.takes_writes);
                deadline.into_iter().chain([now + FREEING_INTERVAL]).min()
            }
        };
        due.into_iter().chain(self.shadows.restart_at()).min()
    }

    /// Runs the commands, then what is due, and starts writing their events. Requests to delete
    /// are handed back.
    fn decide(
        &mut self,
        commands: &mut Vec<Command>,
        now: Instant,
        inbox: &mpsc::Receiver<Command>,
    ) -> Vec<Deletion> {
        let (pool, growth) = (&mut self.loaded.pool, &self.context.growth);
        // The format only ever rises under a running daemon, which cannot fail.
        let _ = pool.set_format(Format::numbered(self.context.store.format()));
        pool.set_time(self.clock.pool_ms(now));
        pool.set_growth_limit(growth.refusal());
        let (mut finishes, mut deletions) = (Vec::with_capacity(commands.len()), Vec::new());
        let mut was_long = false;
        for command in commands.drain(..) {
            match command {
                Command::Run(Length::Brief, job) => finishes.push(job(pool)),
                Command::Run(Length::Any, job) => {
                    finishes.push(aside(|| job(pool)));
                    was_long = true;
                }
                Command::Delete { force, reply } => deletions.push((force, reply)),
            }
        }
        if growth.shortage().is_none_or(|shortage| shortage.takes_writes) {
            pool.do_due(self.clock.horizon_ms(now, was_long || !inbox.is_empty()));
        }
        self.write(finishes, now);
        deletions
    }

    fn write(&mut self, finishes: Vec<Finish>, now: Instant) {
        let (stored, durable) = match self.loaded.append_events() {
            Some((batch, appended)) => (Some((batch, Instant::now())), Some(appended)),
            None if finishes.is_empty() => (None, None),
            None => (None, self.loaded.journal.confirm()),
        };
        let pool = &mut self.loaded.pool;
        let (stats, config) = (pool.stats(), Arc::clone(pool.shared_config()));
        self.memory.set(pool.memory_bytes() as u64 * (1 + config.shadows.len() as u64));
        let batch = stored.as_ref().map(|(batch, _)| batch);
        self.shadows.follow(pool, batch, &stats, self.clock.pool_ms(now));
        if self.snapshot.is_none() && self.wants_snapshot(&stats, now) {
            self.snapshot = Some((aside(|| self.loaded.save_snapshot()), now));
            self.next_freeing = now + FREEING_INTERVAL;
        }
        if stored.is_some() || !finishes.is_empty() {
            self.writes.push_back(Write { stored, durable, stats, config, finishes });
        }
    }

    fn wants_snapshot(&self, stats: &Stats, now: Instant) -> bool {
        let Context { store, growth, limits, .. } = self.context;
        store.is_durable()
            && match growth.shortage() {
                None => self.loaded.has_outgrown_snapshot(stats, limits.journal_bytes_min),
                Some(shortage) => {
                    shortage.takes_writes && self.loaded.has_journal() && now >= self.next_freeing
                }
            }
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
