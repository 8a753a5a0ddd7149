//! The one thread that writes: it commits whatever is waiting, for all pools, with one sync.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::Receiver;

use redb::{Database, ReadTransaction, ReadableDatabase};

use super::directory::Directory;
use super::ledger::{Ledger, Ticket, Write};
use super::tables::{self, Entry, Tables};
use super::tail::Tail;
use crate::store::{Reply, StoreError};

/// After a failed write, this much must fit before the store counts as working again. Otherwise
/// a full disk would let pools open, only to fail at their next write.
const PROBE_BYTES: usize = 1 << 20;

pub(super) enum Request {
    Write(Write, Reply<()>),
    List(Reply<Vec<String>>),
    /// Hands the pool to the ticket, and gives a view of the database to read it from.
    Open(Ticket, Reply<(ReadTransaction, Entry)>),
    Close(Reply<()>),
}

struct Files {
    database: Database,
    tail: Tail,
}

impl Files {
    /// A commit of the database. It starts with what the tail holds, so `work` sees every batch.
    fn transact<T>(
        &mut self,
        work: impl FnOnce(&mut Tables) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        tables::transact(&self.database, |tables| {
            if !self.tail.is_empty() {
                self.tail.hand_over(tables)?;
            }
            work(tables)
        })
    }

    /// The database, with everything in it.
    fn whole(&mut self) -> Result<&Database, StoreError> {
        if !self.tail.is_empty() {
            self.transact(|_| Ok(()))?;
        }
        Ok(&self.database)
    }

    /// Commits writes, to the tail if they are a few small appends. Gives the outcome of each.
    fn commit<'a>(
        &mut self,
        ledger: &mut Ledger,
        writes: impl ExactSizeIterator<Item = &'a Write> + Clone,
    ) -> Result<Vec<Result<(), StoreError>>, StoreError> {
        let appends = writes.clone().filter_map(|write| match write {
            Write::Append(ticket, batch) => Some((ticket, &**batch)),
            _ => None,
        });
        let only_appends = writes.len() > 0 && appends.clone().count() == writes.len();
        if only_appends && self.tail.takes(appends.clone().map(|(_, batch)| batch)) {
            let mut records = Vec::new();
            let outcomes = appends.map(|(ticket, batch)| {
                let log = ledger.admit(ticket, batch)?;
                records.push((log, batch.first_revision, batch.count, &batch.bytes[..]));
                Ok(())
            });
            let outcomes = outcomes.collect();
            return self.tail.commit(records).map(|()| outcomes);
        }
        self.transact(|tables| {
            let outcomes =
                writes.map(|write| ledger.apply(tables, write)).collect::<Result<_, _>>()?;
            ledger.sweep(tables).map(|()| outcomes)
        })
    }
}

pub(super) struct Writer {
    /// `None` after a failure: they must then be opened again.
    files: Option<Files>,
    ledger: Ledger,
    directory: Directory,
}

impl Writer {
    pub fn new(directory: Directory) -> Result<Self, StoreError> {
        let mut writer = Self { files: None, ledger: Ledger::default(), directory };
        writer.files = Some(without_panic(|| writer.load())?);
        Ok(writer)
    }

    pub fn run(mut self, requests: Receiver<Request>) {
        let mut group = Vec::new();
        loop {
            let has_work = !group.is_empty() || self.files.is_some() && self.ledger.has_garbage();
            let request = if has_work { requests.try_recv().ok() } else { requests.recv().ok() };
            if let Some(Request::Write(write, reply)) = request {
                group.push((write, reply));
                continue;
            }
            if has_work {
                self.commit(&mut group);
            }
            match request {
                Some(Request::List(reply)) => {
                    let names =
                        self.attempt(|_, ledger| Ok(ledger.entries.keys().cloned().collect()));
                    let _ = reply.send(names);
                }
                Some(Request::Open(ticket, reply)) => drop(reply.send(self.open(&ticket))),
                Some(Request::Close(reply)) => return drop(reply.send(self.close())),
                None if !has_work => return,
                None | Some(Request::Write(..)) => {}
            }
        }
    }

    fn commit(&mut self, group: &mut Vec<(Write, Reply<()>)>) {
        let outcomes = self
            .attempt(|files, ledger| files.commit(ledger, group.iter().map(|(write, _)| write)));
        let outcomes = outcomes.unwrap_or_else(|error| {
            for ticket in group.iter().filter_map(|(write, _)| write.ticket()) {
                self.ledger.fail(ticket, &error);
            }
            vec![Err(error); group.len()]
        });
        for ((_, reply), outcome) in group.drain(..).zip(outcomes) {
            let _ = reply.send(outcome);
        }
    }

    fn open(&mut self, ticket: &Ticket) -> Result<(ReadTransaction, Entry), StoreError> {
        let view = self.attempt(|files, ledger| {
            let Some(&entry) = ledger.entries.get(&*ticket.pool) else { return Ok(None) };
            let transaction = files.whole()?.begin_read()?;
            ledger.hand_over(ticket, tables::head(&transaction, entry)?);
            Ok(Some((transaction, entry)))
        })?;
        view.ok_or_else(|| StoreError::NotFound(ticket.pool.to_string()))
    }

    /// Takes `self`, so that the directory is unlocked before anyone hears of it.
    fn close(mut self) -> Result<(), StoreError> {
        let Some(mut files) = self.files.take() else { return Ok(()) };
        without_panic(|| {
            files.whole()?;
            Ok(files.database.close()?)
        })
    }

    /// Works on the files, opening them again first if the last attempt failed.
    fn attempt<T>(
        &mut self,
        work: impl FnOnce(&mut Files, &mut Ledger) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        without_panic(|| {
            let mut files = match self.files.take() {
                Some(files) => files,
                None => self.recover()?,
            };
            let result = work(&mut files, &mut self.ledger)?;
            self.files = Some(files);
            Ok(result)
        })
    }

    fn load(&mut self) -> Result<Files, StoreError> {
        let database = self.directory.open_database()?;
        let voided = tables::voided_generation(&database.begin_read()?)?;
        let mut tail = Tail::recover(self.directory.open_tail()?, voided)?;
        tables::transact(&database, |tables| tail.hand_over(tables))?;
        self.ledger.reload(tables::survey(&database.begin_read()?)?);
        Ok(Files { database, tail })
    }

    fn recover(&mut self) -> Result<Files, StoreError> {
        let mut files = self.load()?;
        // A half-written snapshot may be what filled the disk.
        while self.ledger.has_garbage() {
            files.transact(|tables| self.ledger.sweep(tables))?;
        }
        files.transact(|tables| self.ledger.write_filler(tables, PROBE_BYTES))?;
        Ok(files)
    }
}

/// redb trusts a file once it has checked it, and may panic if it is damaged after that.
pub(super) fn without_panic<T>(
    work: impl FnOnce() -> Result<T, StoreError>,
) -> Result<T, StoreError> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|_| Err(StoreError::Damaged("the database is malformed".to_owned())))
}
