//! A file that seems to take writes, but keeps them in memory. redb writes whenever it opens a
//! database, and a check must not alter the evidence.

use std::collections::BTreeMap;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

use redb::backends::FileBackend;
use redb::{BackendError, StorageBackend};

const PAGE_BYTES: u64 = 4096;

#[derive(Debug)]
pub(super) struct Overlay(Mutex<State>);

#[derive(Debug)]
struct State {
    file: FileBackend,
    /// How much of the file has never been cut off. Zeros follow.
    file_bytes: u64,
    length: u64,
    /// The pages that were written to, by their offset.
    written: BTreeMap<u64, Vec<u8>>,
}

impl Overlay {
    pub fn new(file: File) -> io::Result<Self> {
        let (length, file) = (file.metadata()?.len(), FileBackend::new(file));
        Ok(Self(Mutex::new(State { file, file_bytes: length, length, written: BTreeMap::new() })))
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl State {
    fn page(&self, start: u64) -> Result<Vec<u8>, BackendError> {
        if let Some(page) = self.written.get(&start) {
            return Ok(page.clone());
        }
        let mut page = vec![0; PAGE_BYTES as usize];
        let stored = self.file_bytes.saturating_sub(start).min(PAGE_BYTES);
        self.file.read(start, &mut page[..stored as usize])?;
        Ok(page)
    }
}

/// For each page that a span touches: its start, the part of it, and the part of the span.
fn pieces(offset: u64, bytes: usize) -> impl Iterator<Item = (u64, Range<usize>, Range<usize>)> {
    let end = offset + bytes as u64;
    (offset - offset % PAGE_BYTES..end).step_by(PAGE_BYTES as usize).map(move |start| {
        let (from, to) = (start.max(offset), end.min(start + PAGE_BYTES));
        let past = |origin: u64| (from - origin) as usize..(to - origin) as usize;
        (start, past(start), past(offset))
    })
}

impl StorageBackend for Overlay {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.state().length)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let state = self.state();
        if offset.saturating_add(out.len() as u64) > state.length {
            return Err(io::Error::from(io::ErrorKind::UnexpectedEof).into());
        }
        for (start, in_page, in_span) in pieces(offset, out.len()) {
            out[in_span].copy_from_slice(&state.page(start)?[in_page]);
        }
        Ok(())
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        let mut state = self.state();
        (state.length, state.file_bytes) = (length, state.file_bytes.min(length));
        state.written.retain(|&start, page| {
            page[length.saturating_sub(start).min(PAGE_BYTES) as usize..].fill(0);
            start < length
        });
        Ok(())
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        let mut state = self.state();
        for (start, in_page, in_span) in pieces(offset, data.len()) {
            let mut page = state.page(start)?;
            page[in_page].copy_from_slice(&data[in_span]);
            state.written.insert(start, page);
        }
        state.length = state.length.max(offset + data.len() as u64);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn it_reads_like_a_vector_and_leaves_the_file_alone() {
        let (file, original) = (tempfile::NamedTempFile::new().unwrap(), vec![255; 30_000]);
        std::fs::write(&file, &original).unwrap();
        let (overlay, mut twin) = (Overlay::new(file.reopen().unwrap()).unwrap(), original.clone());
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        for step in 1..200 {
            let (start, bytes) = (random.random_range(0..40_000), random.random_range(1..6000));
            if step % 10 == 0 {
                overlay.set_len(start as u64).unwrap();
                twin.resize(start, 0);
            } else {
                overlay.write(start as u64, &vec![step; bytes]).unwrap();
                twin.resize(twin.len().max(start + bytes), 0);
                twin[start..start + bytes].fill(step);
            }
            let skipped = twin.len().min(7);
            let mut read = vec![0; overlay.len().unwrap() as usize - skipped];
            overlay.read(skipped as u64, &mut read).unwrap();
            assert!(read == twin[skipped..] && overlay.read(twin.len() as u64, &mut [0]).is_err());
        }
        assert!(std::fs::read(&file).unwrap() == original);
    }
}
