//! Journals and snapshots. A store holds opaque bytes, numbered by revision, and knows no policy.
//!
//! A pool is stored as one snapshot and the batches that follow it without a gap. Every method
//! starts its work before it returns, and dropping the future that it gives cancels nothing.

#[cfg(test)]
mod conformance;
mod embedded;
#[cfg(feature = "etcd")]
pub mod etcd;
#[cfg(test)]
mod fake;
mod format;
mod memory;
mod name;
mod shared;

use std::path::PathBuf;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use tokio::sync::watch;

pub use embedded::EmbeddedStore;
#[cfg(test)]
pub use embedded::SimulatedDisk;
#[cfg(test)]
pub use fake::{FakeStore, Fault};
pub use format::{FORMAT, FORMAT_FIRST};
pub use memory::MemoryStore;
pub use name::check_pool_name;
pub use shared::{Lease, Member, MemberId, Roster, SharedStore};

/// The outcome of work that is already under way.
pub type Pending<T> = BoxFuture<'static, Result<T, StoreError>>;

/// The chunks of a snapshot, made one at a time, possibly on a thread of the store's.
pub type Chunks = Box<dyn Iterator<Item = Vec<u8>> + Send>;

/// Consecutive changes to a pool, stored all together or not at all.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Batch {
    /// The revision of the first change: one more than the revision before the batch.
    pub first_revision: u64,
    /// The number of changes, at least 1.
    pub count: u32,
    pub bytes: Vec<u8>,
}

impl Batch {
    /// The revision that the batch leads to, if it is the one to follow `revision`.
    fn follow(&self, revision: u64) -> Result<u64, StoreError> {
        let follows = self.count > 0 && revision.checked_add(1) == Some(self.first_revision);
        revision.checked_add(self.count.into()).filter(|_| follows).ok_or_else(|| {
            StoreError::OutOfOrder(format!(
                "a batch of {} changes from revision {} cannot follow revision {revision}",
                self.count, self.first_revision
            ))
        })
    }
}

/// A pool's state after the change numbered `revision`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Snapshot {
    pub revision: u64,
    /// The chunks as they were given: same order, same boundaries.
    pub chunks: Vec<Vec<u8>>,
}

/// All that is stored of a pool, and the handle that adds to it.
pub struct Recovered {
    /// Some of the batches that led up to the snapshot, if the store keeps any, for watchers.
    pub earlier: Vec<Batch>,
    pub snapshot: Snapshot,
    /// The changes after the snapshot, in order and without a gap.
    pub batches: Vec<Batch>,
    pub journal: Box<dyn Journal>,
}

/// Which declaration of a pool was applied last.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Declaration {
    /// Empty if none was.
    pub fingerprint: String,
    /// In a shared store, this changes whenever one is recorded.
    pub version: i64,
}

/// A store is out of room. It should be given nothing that makes a pool grow.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Shortage {
    pub cause: Arc<str>,
    /// False once the reserve is used up too. Pools can then still be read, and deleted.
    pub takes_writes: bool,
}

impl Shortage {
    fn report(to: &watch::Sender<Option<Self>>, cause: Option<&str>, takes_writes: bool) {
        let new = cause.map(|cause| Self { cause: cause.into(), takes_writes });
        to.send_if_modified(|old| {
            match (&*old, &new) {
                _ if *old == new => return false,
                (_, None) => tracing::info!("the store has room again"),
                (_, Some(_)) => tracing::warn!(cause, takes_writes, "the store is out of room"),
            }
            *old = new;
            true
        });
    }
}

/// A place that keeps pools.
pub trait Store: Send + Sync {
    /// The names of the stored pools, sorted.
    fn list(&self) -> Pending<Vec<String>>;

    /// Stores a new pool whose first snapshot is at `revision`. It appears whole or not at all.
    fn create(&self, pool: &str, revision: u64, chunks: Chunks) -> Pending<Box<dyn Journal>>;

    /// Reads a pool back. Every earlier journal of the pool is refused from then on, so what is
    /// read is final. This is also how a pool goes on after a failed write.
    fn open(&self, pool: &str) -> Pending<Recovered>;

    fn declaration(&self, pool: &str) -> Pending<Declaration>;

    /// Notes the declaration that was applied to a pool. The note goes when the pool does.
    fn declare(&self, pool: &str, fingerprint: &str) -> Pending<()>;

    /// The last revision of the deleted pool that had this name, unless a pool has it again.
    fn deleted_at(&self, pool: &str) -> Pending<Option<u64>>;

    /// Whether the store is out of room, as that changes.
    fn shortage(&self) -> watch::Receiver<Option<Shortage>> {
        watch::channel(None).1
    }

    /// The newest format that may be written now. No pool that was opened before is in a newer one.
    fn format(&self) -> u32 {
        FORMAT
    }

    /// Marks the data as being in the first format. The caller has opened every pool, has saved a
    /// snapshot in that format at its last revision, and closes the store next.
    fn lower_format(&self) -> Pending<()> {
        ready(Ok(()))
    }

    /// Finishes the appends queued so far and lets go of the storage. Snapshots under way are
    /// given up.
    fn close(&self) -> Pending<()>;

    /// False if nothing is kept, so that a caller need not encode anything.
    fn is_durable(&self) -> bool {
        true
    }
}

/// The right to write one pool.
pub trait Journal: Send + Sync {
    /// Queues a batch behind the earlier ones, without blocking, and resolves once it is durable.
    /// The caller bounds the queue, by the number of appends that it leaves unresolved.
    ///
    /// After an error the batch may or may not be stored, and no later call on this journal
    /// succeeds: [`Store::open`] tells what was kept.
    fn append(&self, batch: Arc<Batch>) -> Pending<()>;

    /// Where another process could take the pool over: resolves once it is sure that none had done
    /// so when this was called. An answer that rests on no new write waits for this.
    fn confirm(&self) -> Option<Pending<()>> {
        None
    }

    /// Writes a snapshot in the background while appends go on, then in one step puts it in the
    /// place of the old snapshot and of the batches up to `revision`.
    ///
    /// `revision` is the stored snapshot's, or the last of a batch since then that was passed to
    /// `append`, durable yet or not. After an error the pool is stored whole, the old way or the new.
    fn save_snapshot(&self, revision: u64, chunks: Chunks) -> Pending<()>;

    /// Whether the batches since the last snapshot are too many for the store, however small.
    fn wants_snapshot(&self) -> bool {
        false
    }

    /// Removes the pool, after the appends queued so far.
    fn delete(&self) -> Pending<()>;
}

/// Why a store did not do what it was asked.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum StoreError {
    #[error("pool {0:?} is not stored")]
    NotFound(String),
    #[error("pool {0:?} is already stored")]
    AlreadyExists(String),
    #[error("pool {0:?} was opened again or deleted since this journal was opened")]
    Superseded(String),
    /// A fault of the caller's: revisions that do not join up.
    #[error("{0}")]
    OutOfOrder(String),
    /// Reading or writing failed. It may work later.
    #[error("storage failed: {0}")]
    Unavailable(String),
    /// A write found no room.
    #[error("storage failed: {0}")]
    Full(String),
    #[error("the stored data is damaged: {0}")]
    Damaged(String),
    #[error(
        "the data is in store format {found}, but packd {} reads formats up to {supported}: \
         use a newer packd",
        env!("CARGO_PKG_VERSION")
    )]
    NewerFormat { found: u32, supported: u32 },
    #[error(
        "the data is in store format {found}, but store_format is {format_max}: \
         downgrade the data first, or leave that setting out"
    )]
    Upgraded { found: u32, format_max: u32 },
    #[error("another packd is using the data directory {}", .0.display())]
    Locked(PathBuf),
    #[error("{} is not a data directory: it has no file named format", .0.display())]
    NotADataDirectory(PathBuf),
    #[error("the store is closed")]
    Closed,
}

impl StoreError {
    /// `context` says what the system was working on, if the error does not.
    fn from_io(context: &str, error: &std::io::Error) -> Self {
        use std::io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
        match error.kind() {
            StorageFull | QuotaExceeded | FileTooLarge => Self::Full(format!("{context}{error}")),
            _ => Self::Unavailable(format!("{context}{error}")),
        }
    }

    fn misplaced_snapshot(revision: u64) -> Self {
        Self::OutOfOrder(format!("no stored batch ends at the snapshot's revision {revision}"))
    }
}

fn ready<T: Send + 'static>(result: Result<T, StoreError>) -> Pending<T> {
    Box::pin(std::future::ready(result))
}

/// Where the outcome of a [`Pending`] is sent.
type Reply<T> = tokio::sync::oneshot::Sender<Result<T, StoreError>>;

/// A future and the means to resolve it. Dropping the means resolves it to `Closed`.
fn promise<T: Send + 'static>() -> (Reply<T>, Pending<T>) {
    let (reply, outcome) = tokio::sync::oneshot::channel();
    (reply, Box::pin(async { outcome.await.unwrap_or(Err(StoreError::Closed)) }))
}
