//! What each write means: who may write a pool, what must come next, and what has become garbage.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::sync::Arc;

use super::notes::{self, DECLARED, DELETED};
use super::tables::{Entry, Garbage, Survey, Tables};
use crate::store::{Batch, StoreError};

/// Garbage deleted per commit, besides twice what the commit writes, which makes it keep up.
const SWEEP_BYTES: usize = 512 << 10;

/// Names a journal. Each opening of a pool has a new epoch.
#[derive(Clone)]
pub(super) struct Ticket {
    pub pool: Arc<str>,
    pub epoch: u64,
}

/// A snapshot on its way in.
#[derive(Clone, Copy)]
pub(super) struct Draft {
    /// Unique while the store is open.
    pub id: u64,
    pub chunk_count: u64,
}

pub(super) enum Write {
    Append(Ticket, Arc<Batch>),
    /// Adds the draft's next chunk.
    Chunk(Draft, Vec<u8>),
    Abandon(Draft),
    /// Makes the draft the snapshot of a new pool, at a revision.
    Create(Ticket, Draft, u64),
    /// Makes the draft the pool's snapshot, at a revision.
    Replace(Ticket, Draft, u64),
    Delete(Ticket),
    /// Notes a pool's fingerprint.
    Declare(String, String),
    /// Stands for a write that is not tried.
    Refused(StoreError),
}

impl Write {
    /// The journal that ends if this write fails.
    pub fn ticket(&self) -> Option<&Ticket> {
        match self {
            Self::Append(ticket, _) | Self::Replace(ticket, ..) | Self::Delete(ticket) => {
                Some(ticket)
            }
            _ => None,
        }
    }

    pub fn append(&self) -> Option<(&Ticket, &Batch)> {
        if let Self::Append(ticket, batch) = self { Some((ticket, batch)) } else { None }
    }

    pub fn bytes(&self) -> usize {
        match self {
            Self::Append(_, batch) => batch.bytes.len(),
            Self::Chunk(_, chunk) => chunk.len(),
            _ => 0,
        }
    }

    pub fn leaves_garbage(&self) -> bool {
        matches!(self, Self::Abandon(_) | Self::Replace(..) | Self::Delete(_))
    }

    pub fn refuse_chunk(&mut self, cause: &str) {
        if matches!(self, Self::Chunk(..)) {
            *self = Self::Refused(StoreError::Full(cause.to_owned()));
        }
    }
}

/// An open journal: the revision that it has reached, or the error that ended it.
struct Holder {
    epoch: u64,
    head: Result<u64, StoreError>,
}

/// The store's state as of the transaction under way. After a failed commit it is ahead of the
/// database, until `reload`.
#[derive(Default)]
pub(super) struct Ledger {
    pub entries: BTreeMap<String, Entry>,
    holders: HashMap<Arc<str>, Holder>,
    /// The log of each draft that has a chunk.
    drafts: HashMap<u64, u64>,
    garbage: VecDeque<Garbage>,
    last_log: u64,
}

/// The outer error spoils the transaction. The inner one refuses just this write.
type Applied = Result<Result<(), StoreError>, StoreError>;

impl Ledger {
    /// Starts again from what the database holds. Drafts are lost, and journals stay as they are.
    pub fn reload(&mut self, survey: Survey) {
        self.entries = survey.entries.into_iter().collect();
        self.garbage = survey.garbage.into();
        self.last_log = survey.last_log;
        self.drafts.clear();
    }

    /// Gives a pool to a new journal.
    pub fn hand_over(&mut self, ticket: &Ticket, head: u64) {
        self.holders.insert(ticket.pool.clone(), Holder { epoch: ticket.epoch, head: Ok(head) });
    }

    /// Ends a journal for good.
    pub fn fail(&mut self, ticket: &Ticket, error: &StoreError) {
        if let Some(holder) = self.holders.get_mut(&ticket.pool)
            && holder.epoch == ticket.epoch
            && holder.head.is_ok()
        {
            holder.head = Err(error.clone());
        }
    }

    pub fn has_drafts(&self) -> bool {
        !self.drafts.is_empty()
    }

    pub fn has_garbage(&self) -> bool {
        !self.garbage.is_empty()
    }

    pub fn sweep(&mut self, tables: &mut Tables) -> Result<(), StoreError> {
        let mut budget = SWEEP_BYTES + 2 * tables.written_bytes;
        while let Some(&garbage) = self.garbage.front()
            && tables.sweep(garbage, &mut budget)?
        {
            self.garbage.pop_front();
        }
        Ok(())
    }

    /// Writes bytes that are garbage from the start.
    pub fn write_filler(&mut self, tables: &mut Tables, length: usize) -> Result<(), StoreError> {
        let log = self.new_log();
        self.garbage.push_back(Garbage::whole(log));
        tables.put(log, 0, 0, &vec![0; length])
    }

    pub fn apply(&mut self, tables: &mut Tables, write: &Write) -> Applied {
        let applied = match write {
            Write::Append(ticket, batch) => match self.admit(ticket, batch) {
                Ok(log) => {
                    return tables
                        .put(log, batch.first_revision, batch.count, &batch.bytes)
                        .map(Ok);
                }
                Err(error) => return Ok(Err(error)),
            },
            Write::Delete(ticket) => return self.delete(tables, ticket),
            Write::Declare(pool, fingerprint) => {
                let note = self.entries.contains_key(pool).then(|| fingerprint.clone());
                return notes::set(tables.transaction, DECLARED, pool, note).map(Ok);
            }
            Write::Refused(error) => return Ok(Err(error.clone())),
            Write::Chunk(draft, chunk) => match self.log_of(*draft) {
                Ok(log) => return tables.put(log, draft.chunk_count, 0, chunk).map(Ok),
                Err(error) => return Ok(Err(error)),
            },
            Write::Abandon(draft) => (draft, Ok(())),
            Write::Create(ticket, draft, revision) => {
                (draft, self.create(tables, ticket, *draft, *revision)?)
            }
            Write::Replace(ticket, draft, revision) => {
                (draft, self.replace(tables, ticket, *draft, *revision)?)
            }
        };
        // A draft that became a snapshot is gone from the list by now.
        self.garbage.extend(self.drafts.remove(&applied.0.id).map(Garbage::whole));
        Ok(applied.1)
    }

    /// Counts a batch as written, and gives the log that it must go into.
    pub fn admit(&mut self, ticket: &Ticket, batch: &Batch) -> Result<u64, StoreError> {
        let next = self.position(ticket).and_then(|(entry, head)| Ok((entry, batch.follow(head)?)));
        let (entry, head) = next.inspect_err(|error| self.fail(ticket, error))?;
        self.hand_over(ticket, head);
        Ok(entry.journal_log)
    }

    fn create(&mut self, tables: &mut Tables, ticket: &Ticket, draft: Draft, at: u64) -> Applied {
        if self.entries.contains_key(&*ticket.pool) {
            return Ok(Err(StoreError::AlreadyExists(ticket.pool.to_string())));
        }
        let journal_log = self.new_log();
        self.hand_over(ticket, at);
        let installed = self.install(tables, &ticket.pool, journal_log, draft, at)?;
        if installed.is_ok() {
            notes::set(tables.transaction, DELETED, &ticket.pool, None)?;
        }
        Ok(installed)
    }

    fn replace(&mut self, tables: &mut Tables, ticket: &Ticket, draft: Draft, at: u64) -> Applied {
        let (old, head) = match self.position(ticket) {
            Ok(position) => position,
            Err(error) => return Ok(Err(error)),
        };
        let on_boundary = (old.snapshot_revision..=head).contains(&at)
            && (at == head || tables.contains(old.journal_log, at + 1)?);
        if !on_boundary {
            return Ok(Err(StoreError::misplaced_snapshot(at)));
        }
        let installed = self.install(tables, &ticket.pool, old.journal_log, draft, at)?;
        if installed.is_ok() {
            let covered = Garbage { log: old.journal_log, through: at };
            self.garbage.extend([Garbage::whole(old.snapshot_log), covered]);
        }
        Ok(installed)
    }

    fn install(
        &mut self,
        tables: &mut Tables,
        pool: &str,
        journal_log: u64,
        draft: Draft,
        snapshot_revision: u64,
    ) -> Applied {
        let snapshot_log = match self.log_of(draft) {
            Ok(log) => log,
            Err(error) => return Ok(Err(error)),
        };
        self.drafts.remove(&draft.id);
        let chunk_count = draft.chunk_count;
        let entry = Entry { journal_log, snapshot_log, snapshot_revision, chunk_count };
        self.entries.insert(pool.to_owned(), entry);
        tables.set_entry(pool, Some(entry)).map(Ok)
    }

    fn delete(&mut self, tables: &mut Tables, ticket: &Ticket) -> Applied {
        let (entry, head) = match self.position(ticket) {
            Ok(position) => position,
            Err(error) => return Ok(Err(error)),
        };
        notes::set(tables.transaction, DECLARED, &ticket.pool, None)?;
        notes::set(tables.transaction, DELETED, &ticket.pool, Some(head))?;
        self.entries.remove(&*ticket.pool);
        self.holders.remove(&ticket.pool);
        self.garbage.extend([entry.snapshot_log, entry.journal_log].map(Garbage::whole));
        tables.set_entry(&ticket.pool, None).map(Ok)
    }

    /// The entry and head of a journal that may still write.
    fn position(&self, ticket: &Ticket) -> Result<(Entry, u64), StoreError> {
        match (self.holders.get(&ticket.pool), self.entries.get(&*ticket.pool)) {
            (Some(holder), Some(entry)) if holder.epoch == ticket.epoch => {
                Ok((*entry, holder.head.clone()?))
            }
            _ => Err(StoreError::Superseded(ticket.pool.to_string())),
        }
    }

    fn log_of(&mut self, draft: Draft) -> Result<u64, StoreError> {
        if draft.chunk_count == 0 {
            let log = self.new_log();
            self.drafts.insert(draft.id, log);
        }
        let lost = || StoreError::Unavailable("a failed write interrupted the snapshot".to_owned());
        self.drafts.get(&draft.id).copied().ok_or_else(lost)
    }

    fn new_log(&mut self) -> u64 {
        self.last_log += 1;
        self.last_log
    }
}
