//! The one thread that writes: it commits whatever is waiting, for all pools, with one sync.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::Receiver;

use redb::{Database, ReadTransaction, ReadableDatabase};

use super::directory::Directory;
use super::ledger::{Ledger, Ticket, Write};
use super::tables::{self, Entry, Tables};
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

pub(super) struct Writer {
    /// `None` after a failure: redb must then be opened again.
    database: Option<Database>,
    ledger: Ledger,
    directory: Directory,
}

impl Writer {
    pub fn new(directory: Directory) -> Result<Self, StoreError> {
        let mut writer = Self { database: None, ledger: Ledger::default(), directory };
        writer.database = Some(without_panic(|| writer.load())?);
        Ok(writer)
    }

    pub fn run(mut self, requests: Receiver<Request>) {
        let mut group = Vec::new();
        loop {
            let has_work =
                !group.is_empty() || self.database.is_some() && self.ledger.has_garbage();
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
        let outcomes = self.attempt(|database, ledger| {
            transact(database, |tables| {
                let outcomes = group.iter().map(|(write, _)| ledger.apply(tables, write));
                let outcomes = outcomes.collect::<Result<Vec<_>, _>>()?;
                ledger.sweep(tables)?;
                Ok(outcomes)
            })
        });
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
        let view = self.attempt(|database, ledger| {
            let Some(&entry) = ledger.entries.get(&*ticket.pool) else { return Ok(None) };
            let transaction = database.begin_read()?;
            ledger.hand_over(ticket, tables::head(&transaction, entry)?);
            Ok(Some((transaction, entry)))
        })?;
        view.ok_or_else(|| StoreError::NotFound(ticket.pool.to_string()))
    }

    /// Takes `self`, so that the directory is unlocked before anyone hears of it.
    fn close(mut self) -> Result<(), StoreError> {
        without_panic(|| Ok(self.database.take().map_or(Ok(()), Database::close)?))
    }

    /// Works on the database, opening it again first if the last attempt failed.
    fn attempt<T>(
        &mut self,
        work: impl FnOnce(&Database, &mut Ledger) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        without_panic(|| {
            let database = match self.database.take() {
                Some(database) => database,
                None => self.recover()?,
            };
            let result = work(&database, &mut self.ledger)?;
            self.database = Some(database);
            Ok(result)
        })
    }

    fn load(&mut self) -> Result<Database, StoreError> {
        let database = self.directory.open_database()?;
        self.ledger.reload(tables::survey(&database.begin_read()?)?);
        Ok(database)
    }

    fn recover(&mut self) -> Result<Database, StoreError> {
        let database = self.load()?;
        // A half-written snapshot may be what filled the disk.
        while self.ledger.has_garbage() {
            transact(&database, |tables| self.ledger.sweep(tables))?;
        }
        transact(&database, |tables| self.ledger.write_filler(tables, PROBE_BYTES))?;
        Ok(database)
    }
}

fn transact<T>(
    database: &Database,
    work: impl FnOnce(&mut Tables) -> Result<T, StoreError>,
) -> Result<T, StoreError> {
    let transaction = database.begin_write()?;
    let result = work(&mut Tables::open(&transaction)?)?;
    transaction.commit()?;
    Ok(result)
}

/// redb trusts a file once it has checked it, and may panic if it is damaged after that.
pub(super) fn without_panic<T>(
    work: impl FnOnce() -> Result<T, StoreError>,
) -> Result<T, StoreError> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|_| Err(StoreError::Damaged("the database is malformed".to_owned())))
}
