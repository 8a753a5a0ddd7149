//! How pools are laid out in the database.
//!
//! Snapshots and journals are both **logs**: numbered sequences of records. A pool's entry names
//! its two logs, so rewriting that entry replaces a snapshot at once, however large. Whatever no
//! entry reaches is garbage, and is deleted a little at a time.

use std::collections::HashMap;
use std::io::ErrorKind;

use redb::{Database, ReadTransaction, ReadableTable, Table, TableDefinition, WriteTransaction};

use crate::store::{Batch, Snapshot, StoreError};

/// Log, index and part. The index is a chunk's position, or a batch's first revision.
type PartKey = (u64, u64, u32);
/// Checksum, count of changes, number of parts of the record, and this part's bytes.
type Part<'a> = (u32, u32, u32, &'a [u8]);
/// Checksum, and the fields of an [`Entry`].
type StoredEntry = (u32, [u64; 4]);

const POOLS: TableDefinition<&str, StoredEntry> = TableDefinition::new("pools");
const PARTS: TableDefinition<PartKey, Part> = TableDefinition::new("parts");
/// One row: the last generation of the [tail](super::tail) whose records are in here.
const VOIDED: TableDefinition<(), u64> = TableDefinition::new("voided");

/// redb rounds a large value's page up to a power of two. Parts that just fit 64 KiB waste little,
/// and fit the holes that earlier ones left.
const PART_BYTES: usize = (64 << 10) - 128;
/// What writing or deleting a part costs beyond its bytes, in bytes of the same cost.
const PART_OVERHEAD_BYTES: usize = 1 << 10;

/// Where a pool's data is.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub journal_log: u64,
    pub snapshot_log: u64,
    pub snapshot_revision: u64,
    pub chunk_count: u64,
}

impl Entry {
    fn encode(&self, pool: &str) -> StoredEntry {
        let fields =
            [self.journal_log, self.snapshot_log, self.snapshot_revision, self.chunk_count];
        (checksum(&fields, pool.as_bytes()), fields)
    }

    fn decode(pool: &str, (stored, fields): StoredEntry) -> Result<Self, StoreError> {
        if stored != checksum(&fields, pool.as_bytes()) {
            return Err(damaged(pool, "its entry fails its checksum"));
        }
        let [journal_log, snapshot_log, snapshot_revision, chunk_count] = fields;
        Ok(Self { journal_log, snapshot_log, snapshot_revision, chunk_count })
    }
}

/// The records of a log up to an index, inclusive.
#[derive(Clone, Copy)]
pub(super) struct Garbage {
    pub log: u64,
    pub through: u64,
}

impl Garbage {
    pub fn whole(log: u64) -> Self {
        Self { log, through: u64::MAX }
    }
}

/// The tables, inside a write transaction.
pub(super) struct Tables<'a> {
    pub transaction: &'a WriteTransaction,
    parts: Table<'a, PartKey, Part<'static>>,
    /// The cost of the parts written so far.
    pub written_bytes: usize,
}

impl<'a> Tables<'a> {
    pub fn open(transaction: &'a WriteTransaction) -> Result<Self, StoreError> {
        transaction.open_table(POOLS)?;
        Ok(Self { transaction, parts: transaction.open_table(PARTS)?, written_bytes: 0 })
    }

    pub fn set_entry(&mut self, pool: &str, entry: Option<Entry>) -> Result<(), StoreError> {
        let mut pools = self.transaction.open_table(POOLS)?;
        match entry {
            Some(entry) => pools.insert(pool, entry.encode(pool))?,
            None => pools.remove(pool)?,
        };
        Ok(())
    }

    pub fn put(&mut self, log: u64, index: u64, count: u32, data: &[u8]) -> Result<(), StoreError> {
        let parts = data.len().div_ceil(PART_BYTES).max(1) as u32;
        let mut pieces = data.chunks(PART_BYTES);
        for part in 0..parts {
            let (key, piece) = ((log, index, part), pieces.next().unwrap_or_default());
            self.parts
                .insert(key, (part_checksum(key, count, parts, piece), count, parts, piece))?;
            self.written_bytes += piece.len() + PART_OVERHEAD_BYTES;
        }
        Ok(())
    }

    pub fn set_voided_generation(&mut self, generation: u64) -> Result<(), StoreError> {
        self.transaction.open_table(VOIDED)?.insert((), generation)?;
        Ok(())
    }

    pub fn contains(&self, log: u64, index: u64) -> Result<bool, StoreError> {
        Ok(self.parts.get((log, index, 0))?.is_some())
    }

    /// Deletes garbage until the budget is spent. True if none of it is left.
    pub fn sweep(&mut self, garbage: Garbage, budget: &mut usize) -> Result<bool, StoreError> {
        let range = (garbage.log, 0, 0)..=(garbage.log, garbage.through, u32::MAX);
        let mut doomed = self.parts.extract_if(range, |_, _| true)?;
        while *budget > 0 {
            let Some(part) = doomed.next() else { break };
            *budget = budget.saturating_sub(part?.1.value().3.len() + PART_OVERHEAD_BYTES);
        }
        doomed.close()?;
        Ok(*budget > 0)
    }
}

/// `None` if the database has never had a tail.
pub(super) fn voided_generation(transaction: &ReadTransaction) -> Result<Option<u64>, StoreError> {
    match transaction.open_table(VOIDED) {
        Err(redb::TableError::TableDoesNotExist(_)) => Ok(None),
        table => Ok(table?.get(())?.map(|generation| generation.value())),
    }
}

/// Runs work in a transaction, and commits it.
pub(super) fn transact<T>(
    database: &Database,
    work: impl FnOnce(&mut Tables) -> Result<T, StoreError>,
) -> Result<T, StoreError> {
    let transaction = database.begin_write()?;
    let result = work(&mut Tables::open(&transaction)?)?;
    transaction.commit()?;
    Ok(result)
}

/// What a database holds, found without reading the pools.
pub(super) struct Survey {
    pub entries: Vec<(String, Entry)>,
    pub garbage: Vec<Garbage>,
    pub last_log: u64,
}

pub(super) fn survey(transaction: &ReadTransaction) -> Result<Survey, StoreError> {
    let mut entries = Vec::new();
    // For each log in use, the last index that is no longer needed.
    let mut live = HashMap::new();
    for row in transaction.open_table(POOLS)?.iter()? {
        let (pool, stored) = row?;
        let entry = Entry::decode(pool.value(), stored.value())?;
        live.insert(entry.snapshot_log, None);
        live.insert(entry.journal_log, Some(entry.snapshot_revision));
        entries.push((pool.value().to_owned(), entry));
    }
    let parts = transaction.open_table(PARTS)?;
    let (mut garbage, mut log) = (Vec::new(), 0);
    while let Some(row) = parts.range((log + 1, 0, 0)..)?.next() {
        let first_index;
        (log, first_index, _) = row?.0.value();
        let through = live.get(&log).copied().unwrap_or(Some(u64::MAX));
        garbage.extend(through.filter(|&t| first_index <= t).map(|t| Garbage { log, through: t }));
    }
    Ok(Survey { entries, garbage, last_log: live.into_keys().fold(log, u64::max) })
}

/// Reads a pool, and checks that all of it is there.
pub(super) fn read_pool(
    transaction: &ReadTransaction,
    pool: &str,
    entry: Entry,
) -> Result<(Snapshot, Vec<Batch>), StoreError> {
    let chunks = read_log(transaction, pool, entry.snapshot_log, 0)?;
    if !chunks.iter().map(|chunk| chunk.first_revision).eq(0..entry.chunk_count) {
        return Err(damaged(pool, "a chunk of its snapshot is missing"));
    }
    let revision = entry.snapshot_revision;
    let batches = read_log(transaction, pool, entry.journal_log, revision.saturating_add(1))?;
    batches.iter().try_fold(revision, |head, batch| {
        batch.follow(head).map_err(|_| damaged(pool, &format!("a gap follows revision {head}")))
    })?;
    let chunks = chunks.into_iter().map(|chunk| chunk.bytes).collect();
    Ok((Snapshot { revision, chunks }, batches))
}

/// The revision that a pool's last batch leads to.
pub(super) fn head(transaction: &ReadTransaction, entry: Entry) -> Result<u64, StoreError> {
    let parts = transaction.open_table(PARTS)?;
    let log = entry.journal_log;
    let last = parts.range((log, 0, 0)..=(log, u64::MAX, u32::MAX))?.next_back().transpose()?;
    let end = last.map_or(0, |(key, part)| {
        key.value().1.saturating_sub(1).saturating_add(part.value().1.into())
    });
    Ok(end.max(entry.snapshot_revision))
}

/// The records of a log from an index on, each with its index as `first_revision`.
fn read_log(
    transaction: &ReadTransaction,
    pool: &str,
    log: u64,
    from: u64,
) -> Result<Vec<Batch>, StoreError> {
    let table = transaction.open_table(PARTS)?;
    let mut records = Vec::new();
    let mut bytes = Vec::new();
    // The index and part that must come next, inside a record.
    let mut awaited = None;
    for row in table.range((log, from, 0)..=(log, u64::MAX, u32::MAX))? {
        let (key, value) = row?;
        let (key @ (_, index, part), (stored, count, parts, piece)) = (key.value(), value.value());
        if stored != part_checksum(key, count, parts, piece) {
            return Err(damaged(pool, &format!("record {index} fails its checksum")));
        }
        if awaited.unwrap_or((index, 0)) != (index, part) {
            return Err(damaged(pool, &format!("a part is missing at record {index}")));
        }
        bytes.extend_from_slice(piece);
        awaited = Some((index, part + 1)).filter(|_| part + 1 < parts);
        if awaited.is_none() {
            records.push(Batch { first_revision: index, count, bytes: std::mem::take(&mut bytes) });
        }
    }
    match awaited {
        Some((index, _)) => Err(damaged(pool, &format!("record {index} is cut short"))),
        None => Ok(records),
    }
}

fn part_checksum((log, index, part): PartKey, count: u32, parts: u32, piece: &[u8]) -> u32 {
    checksum(&[log, index, part.into(), count.into(), parts.into()], piece)
}

pub(super) fn checksum(numbers: &[u64], bytes: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    numbers.iter().for_each(|number| hasher.update(&number.to_le_bytes()));
    hasher.update(bytes);
    hasher.finalize()
}

fn damaged(pool: &str, what: &str) -> StoreError {
    StoreError::Damaged(format!("pool {pool:?}: {what}"))
}

fn classify(error: redb::Error) -> StoreError {
    use redb::Error::{Corrupted, Io, TableDoesNotExist, TableTypeMismatch, UpgradeRequired};
    match error {
        Io(error) if matches!(error.kind(), ErrorKind::InvalidData | ErrorKind::UnexpectedEof) => {
            StoreError::Damaged(error.to_string())
        }
        Io(error) => StoreError::from_io("", &error),
        Corrupted(what) => StoreError::Damaged(what),
        TableDoesNotExist(_) | TableTypeMismatch(_) | UpgradeRequired(_) => {
            StoreError::Damaged(error.to_string())
        }
        _ => StoreError::Unavailable(error.to_string()),
    }
}

macro_rules! classify_errors {
    ($($error:ident),*) => {$(
        impl From<redb::$error> for StoreError {
            fn from(error: redb::$error) -> Self {
                classify(error.into())
            }
        }
    )*};
}
classify_errors!(CommitError, DatabaseError, StorageError, TableError, TransactionError);

#[cfg(test)]
mod tests {
    use redb::ReadableDatabase;

    use super::*;

    /// Stores three chunks and three batches of three parts each, harms them, and reads them.
    fn read_after(harm: impl FnOnce(&mut Tables)) -> Result<(Snapshot, Vec<Batch>), StoreError> {
        let backend = redb::backends::InMemoryBackend::new();
        let database = redb::Builder::new().create_with_backend(backend)?;
        let transaction = database.begin_write()?;
        let mut tables = Tables::open(&transaction)?;
        for index in 0..3 {
            tables.put(1, index, 0, &[7; 10])?;
            tables.put(2, index + 1, 1, &[7; 2 * PART_BYTES + 1])?;
        }
        harm(&mut tables);
        drop(tables);
        transaction.commit()?;
        let entry = Entry { snapshot_log: 1, journal_log: 2, snapshot_revision: 0, chunk_count: 3 };
        read_pool(&database.begin_read()?, "a", entry)
    }

    #[test]
    fn what_is_missing_or_altered_is_reported() {
        assert_eq!(read_after(|_| ()).unwrap().1.len(), 3);
        let whole_batch = [(2, 2, 0), (2, 2, 1), (2, 2, 2)];
        let single_parts = [(1, 0, 0), (1, 2, 0), (2, 1, 0), (2, 2, 1), (2, 2, 2), (2, 3, 2)];
        for keys in single_parts.chunks(1).chain([&whole_batch[..]]) {
            let read = read_after(|t| keys.iter().for_each(|k| drop(t.parts.remove(k).unwrap())));
            assert!(matches!(read, Err(StoreError::Damaged(_))), "{keys:?}");
        }
        let read = read_after(|t| drop(t.parts.insert((1, 1, 0), (0, 0, 1, &[7][..])).unwrap()));
        assert_eq!(read.unwrap_err(), damaged("a", "record 1 fails its checksum"));
    }
}
