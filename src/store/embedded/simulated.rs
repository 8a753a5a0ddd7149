//! A disk in memory that fails on demand, and loses power.
//!
//! It promises only what a real one does: a sector is written whole or not at all, and what a
//! successful sync covered is kept. Any of the other sectors, and the file's length, may be old.

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard};

use redb::{BackendError, StorageBackend};
use tempfile::TempDir;

use super::EmbeddedStore;
use super::directory::{DATABASE_FILE, Directory};
use crate::store::{FORMAT, StoreError};

const SECTOR_BYTES: usize = 512;

/// The disk, and which of its files this reads and writes: the database, or else the tail.
#[derive(Clone, Debug)]
pub struct SimulatedDisk(Arc<Mutex<State>>, usize);

#[derive(Debug)]
struct State {
    /// Holds the lock and the format file.
    folder: TempDir,
    files: [File; 2],
    /// How many more writes, syncs and changes of length succeed.
    calls_left: Option<u32>,
    seed: u64,
    ignores_sync: bool,
}

#[derive(Debug, Default)]
struct File {
    /// What reads see.
    bytes: Vec<u8>,
    /// What the sectors written since the last sync held then.
    synced_sectors: BTreeMap<usize, Vec<u8>>,
    synced_length: usize,
}

impl SimulatedDisk {
    /// A disk with a new, empty database.
    pub fn new() -> Self {
        let folder = TempDir::new().unwrap();
        drop(Directory::claim(folder.path(), FORMAT..=FORMAT).unwrap());
        let bytes = std::fs::read(folder.path().join(DATABASE_FILE)).unwrap();
        let files =
            [File { synced_length: bytes.len(), bytes, ..File::default() }, File::default()];
        let state = State { folder, files, calls_left: None, seed: 0, ignores_sync: false };
        Self(Arc::new(Mutex::new(state)), 0)
    }

    pub(super) fn tail(&self) -> Self {
        Self(Arc::clone(&self.0), 1)
    }

    /// Starts the real store on this disk.
    pub fn start(&self) -> Result<EmbeddedStore, StoreError> {
        let mut directory = Directory::claim(self.state().folder.path(), FORMAT..=FORMAT)?;
        directory.simulated = Some(self.clone());
        EmbeddedStore::start(directory)
    }

    /// Lets so many calls succeed, and fails all from then on. The seed decides how a write tears,
    /// and what a loss of power keeps.
    pub fn fail_after(&self, calls: u32, seed: u64) {
        let mut state = self.state();
        (state.calls_left, state.seed) = (Some(calls), seed);
    }

    pub fn mend(&self) {
        self.state().calls_left = None;
    }

    /// Makes this a disk that lies.
    pub fn ignore_sync(&self) {
        self.state().ignores_sync = true;
    }

    /// Undoes none, a few, half or all of the sectors that are not synced, and works again.
    pub fn lose_power(&self) {
        let state = &mut *self.state();
        for (file, seed) in state.files.iter_mut().zip([state.seed, !state.seed]) {
            if roll(seed, usize::MAX).is_multiple_of(2) {
                file.bytes.resize(file.synced_length, 0);
            }
            let eighths = [0, 1, 4, 8][roll(seed, usize::MAX - 1) % 4];
            for (start, old) in std::mem::take(&mut file.synced_sectors) {
                if roll(seed, start) % 8 < eighths {
                    file.bytes.iter_mut().skip(start).zip(old).for_each(|(byte, old)| *byte = old);
                }
            }
            file.synced_length = file.bytes.len();
        }
        state.calls_left = None;
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }
}

/// Depends on the place, and not on the order of the calls.
fn roll(seed: u64, place: usize) -> usize {
    foldhash::quality::FixedState::with_seed(seed).hash_one(place) as usize
}

impl State {
    fn admit(&mut self) -> Result<(), BackendError> {
        match &mut self.calls_left {
            Some(0) => return Err(io::Error::other("a simulated fault").into()),
            Some(left) => *left -= 1,
            None => {}
        }
        Ok(())
    }
}

impl File {
    fn remember(&mut self, from: usize, to: usize) {
        let (bytes, first) = (&self.bytes, from - from % SECTOR_BYTES);
        for start in (first..to.min(bytes.len())).step_by(SECTOR_BYTES) {
            let sector = || bytes[start..bytes.len().min(start + SECTOR_BYTES)].to_vec();
            self.synced_sectors.entry(start).or_insert_with(sector);
        }
    }
}

impl StorageBackend for SimulatedDisk {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.state().files[self.1].bytes.len() as u64)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let (state, start) = (self.state(), offset as usize);
        let stored = state.files[self.1].bytes.get(start..start + out.len());
        out.copy_from_slice(stored.ok_or(io::Error::from(io::ErrorKind::UnexpectedEof))?);
        Ok(())
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        let mut state = self.state();
        state.admit()?;
        state.files[self.1].remember(length as usize, usize::MAX);
        state.files[self.1].bytes.resize(length as usize, 0);
        Ok(())
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        let mut state = self.state();
        state.admit()?;
        if !state.ignores_sync {
            state.files[self.1].synced_sectors.clear();
            state.files[self.1].synced_length = state.files[self.1].bytes.len();
        }
        Ok(())
    }

    /// A write that fails leaves some of its first sectors written.
    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        let (mut state, start) = (self.state(), offset as usize);
        let outcome = state.admit();
        let torn = roll(state.seed, start + 1) % (data.len() + 1) / SECTOR_BYTES * SECTOR_BYTES;
        let end = start + if outcome.is_ok() { data.len() } else { torn };
        if end > state.files[self.1].bytes.len() {
            state.files[self.1].bytes.resize(end, 0);
        }
        state.files[self.1].remember(start, end);
        state.files[self.1].bytes[start..end].copy_from_slice(&data[..end - start]);
        outcome
    }
}
