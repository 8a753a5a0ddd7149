//! The store in a local directory, on redb. `docs/storage.md` gives the reasons.

mod directory;
mod disk;
mod files;
mod ledger;
mod notes;
mod overlay;
mod reserve;
#[cfg(test)]
mod simulated;
mod tables;
mod tail;
#[cfg(test)]
mod tests;
mod writer;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};

use redb::ReadableDatabase;
use tokio::sync::{oneshot, watch};

use super::{Batch, Chunks, Declaration, FORMAT, FORMAT_FIRST, Journal, Pending, Recovered, Reply};
use super::{Shortage, Snapshot, Store, StoreError, promise, ready};
use directory::Directory;
use disk::{Disk, without_panic};
use ledger::{Draft, Ticket, Write};
#[cfg(test)]
pub use simulated::SimulatedDisk;
use writer::Request;

/// Pools in one database file. Dropping it closes it, and blocks until that is done.
pub struct EmbeddedStore {
    queue: Queue,
    writer: Option<JoinHandle<()>>,
    shortage: watch::Receiver<Option<Shortage>>,
    format: u32,
}

impl EmbeddedStore {
    /// Locks and checks a data directory, creating it if need be, and raises it to `format`. It
    /// blocks while it reads the data.
    pub fn open(path: &Path, format: u32) -> Result<Self, StoreError> {
        Self::start(Directory::claim(path, format..=format)?)
    }

    /// Like [`open`](Self::open), but a directory in a newer format is taken as it is.
    pub fn open_at_least(path: &Path, format: u32) -> Result<Self, StoreError> {
        Self::start(Directory::claim(path, format..=FORMAT)?)
    }

    /// The format of a data directory.
    pub fn format_of(path: &Path) -> Result<u32, StoreError> {
        directory::stored_format(path)
    }

    /// Reads each pool of a data directory that no daemon is using, and changes no file.
    pub fn inspect<T>(
        path: &Path,
        mut each: impl FnMut(String, Result<(Snapshot, Vec<Batch>), StoreError>) -> T,
    ) -> Result<Vec<T>, StoreError> {
        without_panic(|| {
            let (_lock, database) = (directory::share(path)?, directory::open_unchanged(path)?);
            let transaction = database.begin_read()?;
            let pools = tables::survey(&transaction)?.entries.into_iter().map(|(pool, entry)| {
                let stored = tables::read_pool(&transaction, &pool, entry);
                each(pool, stored)
            });
            Ok(pools.collect())
        })
    }

    fn start(directory: Directory) -> Result<Self, StoreError> {
        let format = directory.format;
        let (disk, (sender, requests)) = (Disk::new(directory)?, mpsc::channel());
        let (shortage, queue) = (disk.shortage(), Queue { sender, serial: Arc::default() });
        let writer = Some(spawn("packd-store", move || writer::run(disk, requests))?);
        Ok(Self { queue, writer, shortage, format })
    }

    fn note<V>(&self, notes: notes::Notes<V>, pool: &str) -> Pending<Option<V>>
    where
        V: for<'a> redb::Value<SelfType<'a> = V> + Send + Sync + 'static,
    {
        let (view, pool) = (self.queue.send(Request::Read), pool.to_owned());
        in_background(move || without_panic(|| notes::get(&wait(view)?.transaction, notes, &pool)))
    }

    fn new_journal(&self, pool: &str) -> EmbeddedJournal {
        let ticket = Ticket { pool: pool.into(), epoch: self.queue.next_serial() };
        EmbeddedJournal { queue: self.queue.clone(), ticket }
    }
}

impl Drop for EmbeddedStore {
    fn drop(&mut self) {
        drop(self.close());
        let _ = self.writer.take().map(JoinHandle::join);
    }
}

impl Store for EmbeddedStore {
    fn list(&self) -> Pending<Vec<String>> {
        self.queue.ask(Request::List)
    }

    fn create(&self, pool: &str, revision: u64, chunks: Chunks) -> Pending<Box<dyn Journal>> {
        let journal = self.new_journal(pool);
        in_background(move || {
            let draft = journal.queue.write_draft(chunks)?;
            journal.queue.write_and_wait(Write::Create(journal.ticket.clone(), draft, revision))?;
            Ok(Box::new(journal) as Box<dyn Journal>)
        })
    }

    fn open(&self, pool: &str) -> Pending<Recovered> {
        let journal = self.new_journal(pool);
        let view = self.queue.send(|reply| Request::Open(journal.ticket.clone(), reply));
        in_background(move || {
            let (view, entry) = wait(view)?;
            let (snapshot, batches) = without_panic(|| {
                tables::read_pool(&view.transaction, &journal.ticket.pool, entry)
            })?;
            Ok(Recovered { earlier: Vec::new(), snapshot, batches, journal: Box::new(journal) })
        })
    }

    fn declaration(&self, pool: &str) -> Pending<Declaration> {
        let note = self.note(notes::DECLARED, pool);
        Box::pin(async {
            Ok(Declaration { fingerprint: note.await?.unwrap_or_default(), version: 0 })
        })
    }

    fn declare(&self, pool: &str, fingerprint: &str) -> Pending<()> {
        let write = Write::Declare(pool.to_owned(), fingerprint.to_owned());
        self.queue.ask(|reply| Request::Write(write, reply))
    }

    fn deleted_at(&self, pool: &str) -> Pending<Option<u64>> {
        self.note(notes::DELETED, pool)
    }

    fn shortage(&self) -> watch::Receiver<Option<Shortage>> {
        self.shortage.clone()
    }

    fn format(&self) -> u32 {
        self.format
    }

    fn lower_format(&self) -> Pending<()> {
        self.queue.ask(|reply| Request::SetFormat(FORMAT_FIRST, reply))
    }

    fn close(&self) -> Pending<()> {
        self.queue.ask(Request::Close)
    }
}

struct EmbeddedJournal {
    queue: Queue,
    ticket: Ticket,
}

impl Journal for EmbeddedJournal {
    fn append(&self, batch: Arc<Batch>) -> Pending<()> {
        self.queue.ask(|reply| Request::Write(Write::Append(self.ticket.clone(), batch), reply))
    }

    fn save_snapshot(&self, revision: u64, chunks: Chunks) -> Pending<()> {
        let (queue, ticket) = (self.queue.clone(), self.ticket.clone());
        in_background(move || {
            queue.write_and_wait(Write::Replace(ticket, queue.write_draft(chunks)?, revision))
        })
    }

    fn delete(&self) -> Pending<()> {
        self.queue.ask(|reply| Request::Write(Write::Delete(self.ticket.clone()), reply))
    }
}

/// The way to the writer. Once that has gone, requests are dropped, which answers `Closed`.
#[derive(Clone)]
struct Queue {
    sender: mpsc::Sender<Request>,
    serial: Arc<AtomicU64>,
}

type Answer<T> = oneshot::Receiver<Result<T, StoreError>>;

impl Queue {
    fn next_serial(&self) -> u64 {
        self.serial.fetch_add(1, Ordering::Relaxed)
    }

    fn send<T>(&self, request: impl FnOnce(Reply<T>) -> Request) -> Answer<T> {
        let (reply, answer) = oneshot::channel();
        let _ = self.sender.send(request(reply));
        answer
    }

    fn ask<T: Send + 'static>(&self, request: impl FnOnce(Reply<T>) -> Request) -> Pending<T> {
        let (reply, outcome) = promise();
        let _ = self.sender.send(request(reply));
        outcome
    }

    fn write_and_wait(&self, write: Write) -> Result<(), StoreError> {
        wait(self.send(|reply| Request::Write(write, reply)))
    }

    /// Writes one chunk per commit, so that no append waits behind more, and makes the next
    /// chunk meanwhile.
    fn write_draft(&self, chunks: Chunks) -> Result<Draft, StoreError> {
        let mut draft = Draft { id: self.next_serial(), chunk_count: 0 };
        let written = catch_unwind(AssertUnwindSafe(|| {
            let mut previous = None;
            for chunk in chunks {
                previous.take().map_or(Ok(()), wait)?;
                previous =
                    Some(self.send(|reply| Request::Write(Write::Chunk(draft, chunk), reply)));
                draft.chunk_count += 1;
            }
            previous.map_or(Ok(()), wait)
        }));
        written
            .unwrap_or_else(|_| Err(StoreError::Unavailable("the snapshot was cut short".into())))
            .inspect_err(|_| drop(self.send(|reply| Request::Write(Write::Abandon(draft), reply))))
            .map(|()| draft)
    }
}

fn wait<T>(answer: Answer<T>) -> Result<T, StoreError> {
    answer.blocking_recv().unwrap_or(Err(StoreError::Closed))
}

/// Does long work on a thread of its own, away from both the writer and the caller's runtime.
fn in_background<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, StoreError> + Send + 'static,
) -> Pending<T> {
    let (reply, outcome) = promise();
    match spawn("packd-snapshot", move || drop(reply.send(work()))) {
        Ok(_) => outcome,
        Err(error) => ready(Err(error)),
    }
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> Result<JoinHandle<()>, StoreError> {
    let started = thread::Builder::new().name(name.to_owned()).spawn(work);
    started.map_err(|error| StoreError::Unavailable(format!("cannot start a thread: {error}")))
}
