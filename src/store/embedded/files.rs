//! The database and its tail, which together hold every commit.

use redb::{CompactionError, CompactionMode, Database, ReadTransaction, ReadableDatabase};

use super::directory::Directory;
use super::ledger::{Ledger, Write};
use super::tables::{self, Tables};
use super::tail::Tail;
use crate::store::StoreError;

pub(super) struct Files {
    database: Database,
    /// Absent if the files are only read. The database then has its records, in memory.
    tail: Option<Tail>,
}

impl Files {
    pub fn open(directory: &Directory) -> Result<Self, StoreError> {
        let database = directory.open_database()?;
        let voided = tables::voided_generation(&database.begin_read()?)?;
        let mut tail = Tail::recover(directory.open_tail(voided.is_none())?, voided)?;
        tables::transact(&database, |tables| tail.hand_over(tables))?;
        Ok(Self { database, tail: Some(tail) })
    }

    /// Needs no room on the disk.
    pub fn open_to_read(directory: &Directory) -> Result<Self, StoreError> {
        Ok(Self { database: directory.open_unchanged()?, tail: None })
    }

    pub fn take_writes(&self) -> bool {
        self.tail.is_some()
    }

    /// A commit of the database. It starts with what the tail holds, so `work` sees every batch.
    pub fn transact<T>(
        &mut self,
        work: impl FnOnce(&mut Tables) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let tail = self.tail.as_mut().expect("only files that take writes are written");
        tables::transact(&self.database, |tables| {
            if !tail.is_empty() {
                tail.hand_over(tables)?;
            }
            work(tables)
        })
    }

    fn empty_tail(&mut self) -> Result<(), StoreError> {
        match &self.tail {
            Some(tail) if !tail.is_empty() => self.transact(|_| Ok(())),
            _ => Ok(()),
        }
    }

    /// A view of everything that was committed.
    pub fn read(&mut self) -> Result<ReadTransaction, StoreError> {
        self.empty_tail()?;
        Ok(self.database.begin_read()?)
    }

    /// Whether these writes are a few small appends, which the tail takes.
    pub fn fit_tail(&self, writes: &[Write]) -> bool {
        let batches = writes.iter().filter_map(|write| Some(write.append()?.1));
        let only_appends = !writes.is_empty() && batches.clone().count() == writes.len();
        only_appends && self.tail.as_ref().is_some_and(|tail| tail.takes(batches))
    }

    /// Commits writes, and gives the outcome of each.
    pub fn commit(
        &mut self,
        ledger: &mut Ledger,
        writes: &[Write],
    ) -> Result<Vec<Result<(), StoreError>>, StoreError> {
        if self.fit_tail(writes)
            && let Some(tail) = &mut self.tail
        {
            let mut records = Vec::new();
            let outcomes = writes.iter().filter_map(Write::append).map(|(ticket, batch)| {
                let log = ledger.admit(ticket, batch)?;
                records.push((log, batch.first_revision, batch.count, &batch.bytes[..]));
                Ok(())
            });
            let outcomes = outcomes.collect();
            return tail.commit(records).map(|()| outcomes);
        }
        self.transact(|tables| {
            let outcomes = writes.iter().map(|write| ledger.apply(tables, write));
            let outcomes = outcomes.collect::<Result<_, _>>()?;
            ledger.sweep(tables).map(|()| outcomes)
        })
    }

    /// Gives the database's free pages back to the file system. Nobody may be reading.
    pub fn compact(&mut self) -> Result<(), StoreError> {
        match self.database.compact(CompactionMode::Balanced) {
            Err(CompactionError::Storage(error)) => Err(error.into()),
            _ => Ok(()),
        }
    }

    pub fn close(mut self) -> Result<(), StoreError> {
        self.empty_tail()?;
        Ok(self.database.close()?)
    }
}
