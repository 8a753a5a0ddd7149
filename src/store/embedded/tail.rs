//! A small file that takes small commits until the database does.
//!
//! A commit of the database writes some seven scattered pages, where one of the tail writes a
//! single slot in place. The slots in use, from the first on, carry the tail's **generation**. The
//! next commit of the database takes their records in and stores that generation, which voids them.
//!
//! Every slot has a checksum, void ones too. So a write that a crash tore, which spoils the one slot
//! after those in use, can be told from damage.

use redb::StorageBackend;

use super::tables::Tables;
use crate::store::{Batch, StoreError};

const SLOT_BYTES: usize = 4096;
const CHECKSUM_BYTES: usize = 4;
/// The slots of a new file. With more, the commit that takes them in would be a longer pause.
const SLOTS: usize = if cfg!(test) { 8 } else { 32 };
/// The most that the numbers of a record take, or those at the start of a slot.
const NUMBERS_BYTES_MAX: usize = 32;

/// A batch's log, first revision, count and bytes.
pub(super) type Record<'a> = (u64, u64, u32, &'a [u8]);
/// A slot is a checksum, a generation with its records in postcard, and zeroes.
type Contents<'a> = (u64, Vec<Record<'a>>);

pub(super) struct Tail {
    file: Box<dyn StorageBackend>,
    slots: usize,
    generation: u64,
    /// The slots in use.
    used: Vec<u8>,
}

impl Tail {
    /// Reads the file, and mends the slots that hold nothing and fail their checksum. `voided` is
    /// the generation that the database has stored. With none, the file is made anew.
    ///
    /// The generation must be voided before anything is written, since a write that failed may yet
    /// turn out to be on the disk.
    pub fn recover(file: Box<dyn StorageBackend>, voided: Option<u64>) -> Result<Self, StoreError> {
        let tail = Self::read(file, voided)?;
        if voided.is_none() {
            tail.file.set_len((tail.slots * SLOT_BYTES) as u64).map_err(failed)?;
        }
        let mut slot = vec![0; SLOT_BYTES];
        for at in tail.used.len() / SLOT_BYTES..tail.slots {
            let offset = (at * SLOT_BYTES) as u64;
            tail.file.read(offset, &mut slot).map_err(failed)?;
            if voided.is_none() || tail.generation_of(at, &slot).is_none() {
                tail.file.write(offset, &tail.encode(at, &(0, Vec::new()))?).map_err(failed)?;
            }
        }
        tail.file.sync_data().map_err(failed)?;
        Ok(tail)
    }

    /// Like [`recover`](Self::recover), but only reads.
    pub fn read(file: Box<dyn StorageBackend>, voided: Option<u64>) -> Result<Self, StoreError> {
        let Some(voided) = voided else {
            return Ok(Self { file, slots: SLOTS, generation: 1, used: Vec::new() });
        };
        let length = file.len().map_err(failed)? as usize;
        if !(2..=1 << 12).contains(&(length / SLOT_BYTES)) {
            return Err(damaged(&format!("has the wrong length: {length} bytes")));
        }
        let (slots, generation) = (length / SLOT_BYTES, voided.saturating_add(1));
        let mut tail = Self { file, slots, generation, used: vec![0; slots * SLOT_BYTES] };
        tail.file.read(0, &mut tail.used).map_err(failed)?;
        let found = tail.used.chunks(SLOT_BYTES).enumerate();
        let found: Vec<_> = found.map(|(at, slot)| tail.generation_of(at, slot)).collect();
        let used = found.iter().take_while(|&&own| own == Some(generation)).count();
        if found.iter().any(|&own| own > Some(generation)) {
            return Err(damaged("is ahead of the database, which has lost a commit"));
        }
        if found[used..].contains(&Some(generation)) || found[used..].starts_with(&[None, None]) {
            return Err(damaged(&format!("fails its checksum at slot {used}")));
        }
        tail.used.truncate(used * SLOT_BYTES);
        Ok(tail)
    }

    pub fn is_empty(&self) -> bool {
        self.used.is_empty()
    }

    /// Whether a slot is left, and these batches fit it.
    pub fn takes<'a>(&self, batches: impl Iterator<Item = &'a Batch>) -> bool {
        let bytes: usize = batches.map(|batch| NUMBERS_BYTES_MAX + batch.bytes.len()).sum();
        self.used.len() < self.slots * SLOT_BYTES && NUMBERS_BYTES_MAX + bytes <= SLOT_BYTES
    }

    /// Makes records durable that it [`takes`](Self::takes).
    pub fn commit(&mut self, records: Vec<Record>) -> Result<(), StoreError> {
        let slot = self.encode(self.used.len() / SLOT_BYTES, &(self.generation, records))?;
        self.file.write(self.used.len() as u64, &slot).map_err(failed)?;
        self.file.sync_data().map_err(failed)?;
        self.used.extend(slot);
        Ok(())
    }

    /// Moves the records into a transaction. If that is not committed, the tail must be read again.
    pub fn hand_over(&mut self, tables: &mut Tables) -> Result<(), StoreError> {
        for slot in self.used.chunks(SLOT_BYTES) {
            let (_, records) = decode(slot).ok_or_else(|| damaged("is malformed"))?;
            for (log, first_revision, count, bytes) in records {
                tables.put(log, first_revision, count, bytes)?;
            }
        }
        tables.set_voided_generation(self.generation)?;
        self.generation = self.generation.saturating_add(1);
        self.used.clear();
        Ok(())
    }

    fn encode(&self, at: usize, contents: &Contents) -> Result<Vec<u8>, StoreError> {
        let mut slot = vec![0; SLOT_BYTES];
        let encoded = postcard::to_slice(contents, &mut slot[CHECKSUM_BYTES..]);
        encoded.map_err(|error| StoreError::Unavailable(error.to_string()))?;
        let checksum = self.checksum(at, &slot);
        slot[..CHECKSUM_BYTES].copy_from_slice(&checksum);
        Ok(slot)
    }

    /// `None` if the slot is spoilt.
    fn generation_of(&self, at: usize, slot: &[u8]) -> Option<u64> {
        slot.starts_with(&self.checksum(at, slot)).then(|| Some(decode(slot)?.0))?
    }

    /// It covers the number of slots, so that a file that was cut short fails it everywhere.
    fn checksum(&self, at: usize, slot: &[u8]) -> [u8; CHECKSUM_BYTES] {
        super::tables::checksum(&[self.slots as u64, at as u64], &slot[CHECKSUM_BYTES..])
            .to_le_bytes()
    }
}

fn decode(slot: &[u8]) -> Option<Contents<'_>> {
    postcard::from_bytes(&slot[CHECKSUM_BYTES..]).ok()
}

fn damaged(what: &str) -> StoreError {
    StoreError::Damaged(format!("the file \"{}\" {what}", super::directory::TAIL_FILE))
}

fn failed(error: redb::BackendError) -> StoreError {
    redb::StorageError::from(error).into()
}
