//! How the rest of the daemon reaches a pool: a queue into its owner, and what the owner publishes.

use std::future::Future;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll};

use tokio::sync::{Notify, mpsc, oneshot};
use tokio_util::sync::CancellationToken;

use super::history::History;
use super::shadows::Reports;
use super::views::KeptViews;
use crate::daemon::base::Error;
use crate::pool::{Pool, PoolConfig, Stats};

/// How many jobs may wait for a pool. Callers beyond that wait their turn, in order.
const QUEUE_MAX: usize = 64;

/// Runs on the owner, and gives what to do once everything that it saw is durable.
pub(crate) type Job = Box<dyn FnOnce(&mut Pool) -> Finish + Send>;
pub(crate) type Finish = Box<dyn FnOnce() + Send>;

/// How long a job may take.
#[derive(Clone, Copy)]
pub(crate) enum Length {
    /// A few milliseconds at most, however large the pool.
    Brief,
    Any,
}

pub(crate) enum Command {
    Run(Length, Job),
    Delete { force: bool, reply: oneshot::Sender<Result<(), Error>> },
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Condition {
    Serving,
    /// A write failed. The pool takes no commands until it has been read back from the store.
    Failed(String),
    Deleted,
    Stopped,
}

/// The durable state of a pool, as far as readers need it.
pub(crate) struct Published {
    pub condition: Condition,
    pub stats: Stats,
    pub config: Arc<PoolConfig>,
    pub history: History,
}

pub(crate) struct PoolHandle {
    pub name: String,
    commands: mpsc::Sender<Command>,
    published: Mutex<Published>,
    /// Wakes every watcher after the published state has changed.
    pub changed: Notify,
    /// Wakes the re-optimiser after the config has changed.
    pub reconfigured: Notify,
    /// Held during a run of re-optimisation, so that a pool has one at a time.
    pub reoptimizing: tokio::sync::Mutex<()>,
    pub views: KeptViews,
    pub shadows: Reports,
    /// Cancel this to make the owner finish its writes and end.
    pub stop: CancellationToken,
}

impl PoolHandle {
    pub fn new(name: String, published: Published) -> (Arc<Self>, mpsc::Receiver<Command>) {
        let (commands, inbox) = mpsc::channel(QUEUE_MAX);
        let handle = Self {
            name,
            commands,
            published: Mutex::new(published),
            changed: Notify::new(),
            reconfigured: Notify::new(),
            reoptimizing: tokio::sync::Mutex::new(()),
            views: KeptViews::new(),
            shadows: Reports::default(),
            stop: CancellationToken::new(),
        };
        (Arc::new(handle), inbox)
    }

    pub fn published(&self) -> MutexGuard<'_, Published> {
        self.published.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn publish(&self, change: impl FnOnce(&mut Published)) {
        change(&mut self.published());
        self.changed.notify_waiters();
    }

    /// Fails unless the pool is serving.
    pub fn check(&self, condition: &Condition) -> Result<(), Error> {
        match condition {
            Condition::Serving => Ok(()),
            Condition::Deleted => Err(Error::unknown_pool(&self.name)),
            Condition::Stopped => Err(Error::unavailable(format!(
                "pool {:?} has stopped here: it has moved, or the daemon is shutting down",
                self.name
            ))),
            Condition::Failed(cause) => {
                Err(Error::unavailable(format!("pool {:?} takes no commands: {cause}", self.name)))
            }
        }
    }

    /// Why a command got no answer.
    fn silence(&self) -> Error {
        let known = self.check(&self.published().condition).err();
        known.unwrap_or_else(|| {
            Error::unavailable(format!("a write to pool {:?} failed; try again", self.name))
        })
    }

    /// Queues work behind what was queued before.
    pub async fn submit<T: Send + 'static>(
        self: &Arc<Self>,
        length: Length,
        work: impl FnOnce(&mut Pool) -> T + Send + 'static,
    ) -> Answer<T> {
        let (reply, receiver) = oneshot::channel();
        let job: Job = Box::new(move |pool| {
            let result = work(pool);
            Box::new(move || drop(reply.send(result)))
        });
        self.send(Command::Run(length, job)).await;
        Answer { receiver, pool: Arc::clone(self) }
    }

    /// If the owner has ended, the command is dropped and its answer says why.
    async fn send(&self, command: Command) {
        let _ = self.commands.send(command).await;
    }

    /// Runs work on the pool, and gives its result once all that it saw or did is durable.
    pub async fn call<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&mut Pool) -> T + Send + 'static,
    ) -> Result<T, Error> {
        self.submit(Length::Any, work).await.await
    }

    /// [`call`](Self::call), for work that is [`Length::Brief`].
    pub async fn call_briefly<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&mut Pool) -> T + Send + 'static,
    ) -> Result<T, Error> {
        self.submit(Length::Brief, work).await.await
    }

    pub async fn delete(&self, force: bool) -> Result<(), Error> {
        let (reply, outcome) = oneshot::channel();
        self.send(Command::Delete { force, reply }).await;
        outcome.await.map_err(|_| self.silence())?
    }

    /// Lets the owner answer what is queued, and then ends it.
    pub async fn finish(self: &Arc<Self>) {
        let _stop = self.stop.drop_guard_ref();
        let _ = self.call_briefly(|_| ()).await;
        self.stop.cancel();
        self.ended().await;
    }

    /// Waits until the owner has ended.
    pub async fn ended(&self) {
        self.commands.closed().await;
    }
}

/// The result of queued work. An error leaves open whether the work took effect.
pub(crate) struct Answer<T> {
    receiver: oneshot::Receiver<T>,
    pool: Arc<PoolHandle>,
}

impl<T> Future for Answer<T> {
    type Output = Result<T, Error>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<Self::Output> {
        Pin::new(&mut self.receiver).poll(context).map_err(|_| self.pool.silence())
    }
}
