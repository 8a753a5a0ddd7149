//! Keeps the files usable: opens them again after a failure, and notices when room runs short.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use redb::ReadTransaction;
use tokio::sync::watch;

use super::directory::Directory;
use super::files::Files;
use super::ledger::{Ledger, Write};
use super::reserve::Reserve;
use super::tables;
use crate::store::{Shortage, StoreError};

/// After a failed write, this much must fit before the store counts as working again. Otherwise
/// pools would go on, only to fail at their next write.
const PROBE_BYTES: usize = 1 << 20;
const PROBE_INTERVAL: Duration = Duration::from_millis(400);
/// A shortage ends only with this much to spare, so that it does not come and go with each commit.
const RELIEF_BYTES: u64 = 256 << 10;
const NEARLY_FULL: &str = "the data directory's disk is full";

/// The database as of one commit.
pub(super) struct View {
    pub transaction: ReadTransaction,
    _reader: Arc<()>,
}

pub(super) struct Disk {
    /// `None` after a failure: they must then be opened again.
    files: Option<Files>,
    ledger: Ledger,
    reserve: Reserve,
    /// Each view holds a clone.
    readers: Arc<()>,
    /// When a write last failed for lack of room, and why, until a probe fits again.
    overflow: Option<(Instant, String)>,
    /// Whether anything was deleted since the database was last compacted.
    has_free_pages: bool,
    shortage: watch::Sender<Option<Shortage>>,
    directory: Directory,
}

impl Disk {
    pub fn new(directory: Directory) -> Result<Self, StoreError> {
        let mut disk = Self {
            files: None,
            ledger: Ledger::default(),
            reserve: directory.reserve(),
            readers: Arc::default(),
            overflow: None,
            has_free_pages: true,
            shortage: watch::Sender::default(),
            directory,
        };
        disk.files = Some(without_panic(|| disk.load().or_else(|error| disk.load_to_read(error)))?);
        disk.tend();
        Ok(disk)
    }

    pub fn shortage(&self) -> watch::Receiver<Option<Shortage>> {
        self.shortage.subscribe()
    }

    fn takes_writes(&self) -> bool {
        self.files.as_ref().is_some_and(Files::take_writes)
    }

    fn is_being_read(&self) -> bool {
        Arc::strong_count(&self.readers) > 1
    }

    pub fn can_sweep(&self) -> bool {
        self.takes_writes() && self.ledger.has_garbage()
    }

    /// Commits writes, and gives the outcome of each.
    pub fn commit(&mut self, writes: &mut [Write]) -> Vec<Result<(), StoreError>> {
        let is_in_place = self.files.as_ref().is_some_and(|files| files.fit_tail(writes));
        if !is_in_place {
            self.make_room(writes);
        }
        self.has_free_pages |=
            self.ledger.has_garbage() || writes.iter().any(Write::leaves_garbage);
        let outcomes = self.write(|files, ledger| files.commit(ledger, writes));
        let outcomes = outcomes.unwrap_or_else(|error| {
            for ticket in writes.iter().filter_map(Write::ticket) {
                self.ledger.fail(ticket, &error);
            }
            vec![Err(error); writes.len()]
        });
        if !is_in_place {
            self.tend();
        }
        outcomes
    }

    /// Turns snapshots away rather than let them fail a commit, and with it other pools' appends.
    fn make_room(&mut self, writes: &mut [Write]) {
        let deletes_pool = writes.iter().any(|write| matches!(write, Write::Delete(_)));
        if self.overflow.is_some() {
            self.reserve.spend(deletes_pool);
        }
        if !self.reserve.make_room(writes.iter().map(Write::bytes).sum(), deletes_pool) {
            self.report(Some(NEARLY_FULL));
            writes.iter_mut().for_each(|write| write.refuse_chunk(NEARLY_FULL));
        }
    }

    /// Finds out whether room is short, and takes back what the reserve gave up. While a snapshot
    /// is on its way in or out, the size of the database says nothing.
    pub fn tend(&mut self) {
        if let Some((failed_at, _)) = self.overflow {
            let is_due = failed_at.elapsed() > PROBE_INTERVAL && !self.is_being_read();
            // A probe must not use up what is kept for the way out.
            let may_probe = is_due && (self.make_room_for_probe() || self.compact());
            if !may_probe || !self.make_room_for_probe() || self.probe().is_err() {
                return;
            }
            self.overflow = None;
        }
        if !self.is_settled() {
            return;
        }
        let spare_bytes = if self.shortage.borrow().is_some() { RELIEF_BYTES } else { 0 };
        let has_room = self.reserve.replenish(spare_bytes)
            || self.compact() && self.reserve.replenish(spare_bytes);
        if self.is_settled() {
            self.report((!has_room).then_some(NEARLY_FULL));
        }
    }

    fn is_settled(&self) -> bool {
        self.takes_writes() && !self.ledger.has_drafts() && !self.ledger.has_garbage()
    }

    fn make_room_for_probe(&mut self) -> bool {
        self.reserve.make_room(PROBE_BYTES, false)
    }

    /// Gives the database's free pages to the file system, and says whether it did.
    fn compact(&mut self) -> bool {
        if !self.has_free_pages || !self.is_settled() || self.is_being_read() {
            return false;
        }
        self.has_free_pages = false;
        self.reserve.make_room(0, false);
        self.write(|files, _| files.compact()).is_ok()
    }

    fn report(&self, cause: Option<&str>) {
        let takes_writes = self.files.as_ref().is_none_or(Files::take_writes);
        Shortage::report(&self.shortage, cause, takes_writes);
    }

    fn probe(&mut self) -> Result<(), StoreError> {
        self.has_free_pages = true;
        self.write(write_filler)
    }

    pub fn view(&mut self) -> Result<View, StoreError> {
        self.reserve.make_room(0, false);
        // Emptying the tail is a write. If it finds no room, the second try does without.
        let transaction = self.read(|files, _| files.read()).or_else(|error| match error {
            StoreError::Full(_) => self.read(|files, _| files.read()),
            other => Err(other),
        })?;
        Ok(View { transaction, _reader: Arc::clone(&self.readers) })
    }

    pub fn set_format(&mut self, format: u32) -> Result<(), StoreError> {
        self.write(|files, _| files.transact(|_| Ok(())))?;
        self.directory.set_format(format)
    }

    /// Takes `self`, so that the directory is unlocked before anyone hears of it.
    pub fn close(mut self) -> Result<(), StoreError> {
        self.reserve.make_room(0, false);
        match without_panic(|| self.files.take().map_or(Ok(()), Files::close)) {
            // All is stored, and the next start tidies up.
            Err(StoreError::Full(_)) => Ok(()),
            closed => closed,
        }
    }

    /// Works on the files, opening them again first if the last work failed.
    pub fn read<T>(
        &mut self,
        work: impl FnOnce(&mut Files, &mut Ledger) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        self.attempt(|disk| disk.recover().or_else(|error| disk.load_to_read(error)), work)
    }

    fn write<T>(
        &mut self,
        work: impl FnOnce(&mut Files, &mut Ledger) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        if self.files.take_if(|files| !files.take_writes()).is_some() {
            // The next opening knows nothing of these readers, and would reuse their pages.
            while self.is_being_read() {
                std::thread::sleep(Duration::from_millis(5));
            }
        }
        self.attempt(Self::recover, work)
    }

    fn attempt<T>(
        &mut self,
        open: impl FnOnce(&mut Self) -> Result<Files, StoreError>,
        work: impl FnOnce(&mut Files, &mut Ledger) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let result = without_panic(|| {
            let mut files = self.files.take().map_or_else(|| open(self), Ok)?;
            let result = work(&mut files, &mut self.ledger)?;
            self.files = Some(files);
            Ok(result)
        });
        if let Err(StoreError::Full(cause)) = &result {
            self.overflowed(cause, false);
        }
        result
    }

    fn overflowed(&mut self, cause: &str, is_stuck: bool) {
        let is_stuck = is_stuck || self.shortage.borrow().as_ref().is_some_and(|s| !s.takes_writes);
        self.overflow = Some((Instant::now(), cause.to_owned()));
        self.reserve.spend(false);
        Shortage::report(&self.shortage, Some(cause), !is_stuck);
    }

    fn load(&mut self) -> Result<Files, StoreError> {
        self.reserve.make_room(0, false);
        let mut files = Files::open(&self.directory)?;
        self.ledger.reload(tables::survey(&files.read()?)?);
        self.directory.upgrade()?;
        Ok(files)
    }

    /// Goes on without writes if `error` was for lack of room.
    fn load_to_read(&mut self, error: StoreError) -> Result<Files, StoreError> {
        let StoreError::Full(cause) = error else { return Err(error) };
        self.overflowed(&cause, true);
        let mut files = Files::open_to_read(&self.directory)?;
        self.ledger.reload(tables::survey(&files.read()?)?);
        Ok(files)
    }

    fn recover(&mut self) -> Result<Files, StoreError> {
        let mut files = self.load()?;
        // A half-written snapshot may be what filled the disk.
        while self.ledger.has_garbage() {
            self.has_free_pages = true;
            files.transact(|tables| self.ledger.sweep(tables))?;
        }
        match &self.overflow {
            Some((_, cause)) => Shortage::report(&self.shortage, Some(cause), true),
            None => write_filler(&mut files, &mut self.ledger)?,
        }
        Ok(files)
    }
}

fn write_filler(files: &mut Files, ledger: &mut Ledger) -> Result<(), StoreError> {
    files.transact(|tables| ledger.write_filler(tables, PROBE_BYTES))
}

/// redb trusts a file once it has checked it, and may panic if it is damaged after that.
pub(super) fn without_panic<T>(
    work: impl FnOnce() -> Result<T, StoreError>,
) -> Result<T, StoreError> {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or_else(|_| Err(StoreError::Damaged("the database is malformed".to_owned())))
}
