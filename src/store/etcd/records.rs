//! The values that hold a pool, and reading a pool back from them.
//!
//! A **record** is the batches of one commit, and is keyed by its last revision. If it is larger
//! than a part, its leading parts are written first, as **spills**, and count only once the record
//! names them. A snapshot's chunks are joined and cut into parts, which count once the head does.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use super::fence::Fence;
use super::keys::{ordered, spill_name};
use super::pages;
use crate::store::{Batch, Snapshot, StoreError};

/// A third of what etcd takes in one request by default.
pub(super) const PART_BYTES: usize = 512 << 10;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Head {
    /// Names the folder of the parts. A later snapshot's sorts after an earlier one's.
    pub id: String,
    pub revision: u64,
    pub parts: u64,
}

impl Head {
    /// The stored form. A pool that is being created has an empty one.
    pub fn text(&self) -> String {
        serde_json::to_string(self).ok().filter(|_| !self.id.is_empty()).unwrap_or_default()
    }
}

/// Adds numbers, and then bytes with their length.
pub(super) fn append(buffer: &mut Vec<u8>, numbers: &[u64], bytes: &[u8]) {
    for number in numbers.iter().chain([&(bytes.len() as u64)]) {
        buffer.extend(number.to_le_bytes());
    }
    buffer.extend_from_slice(bytes);
}

/// Takes what [`append`] added.
fn take<'a, const N: usize>(buffer: &mut &'a [u8]) -> Option<([u64; N], &'a [u8])> {
    let mut number = || Some(u64::from_le_bytes(buffer.split_off(..8)?.try_into().ok()?));
    let mut numbers = [0; N];
    for slot in &mut numbers {
        *slot = number()?;
    }
    let length = usize::try_from(number()?).ok()?;
    Some((numbers, buffer.split_off(..length)?))
}

/// A value with its checksum.
pub(super) fn seal(numbers: &[u64], bytes: &[u8]) -> Vec<u8> {
    let mut value = Vec::with_capacity(bytes.len() + 32);
    append(&mut value, numbers, bytes);
    value.extend(crc32fast::hash(&value).to_le_bytes());
    value
}

fn unseal<const N: usize>(value: &[u8]) -> Option<([u64; N], &[u8])> {
    let (mut body, checksum) = value.split_last_chunk()?;
    (crc32fast::hash(body).to_le_bytes() == *checksum).then(|| take(&mut body))?
}

pub(super) struct Stored {
    pub head: Head,
    pub snapshot: Snapshot,
    /// Without a gap up to the tip. The first few may be from before the snapshot.
    pub batches: Vec<Batch>,
    /// The last revision and the size of each record.
    pub records: Vec<(u64, usize)>,
}

pub(super) async fn read(fence: &Fence) -> Result<Stored, StoreError> {
    let (etcd, keys) = (&fence.store.etcd, &fence.keys);
    let (head, tip, log, spills, parts) = tokio::try_join!(
        etcd.get(&keys.head),
        etcd.get(&keys.tip),
        pages::log(etcd, &keys.log),
        pages::parts(etcd, &keys.spill),
        pages::parts(etcd, &keys.snapshot),
    )?;
    let tip = tip.and_then(|tip| tip.value_str().ok()?.parse().ok());
    // Only this shows that the pages belong together.
    fence.confirm(tip).await?;
    let damaged = |what: &str| StoreError::Damaged(format!("in etcd, {}{what}", keys.data));
    let head: Option<Head> = head.and_then(|head| serde_json::from_slice(head.value()).ok());
    let head = head.ok_or_else(|| damaged("head is missing or unreadable"))?;
    let tip: u64 = tip.ok_or_else(|| damaged("tip is missing or unreadable"))?;
    let chunks = chunks(&head, parts.into_iter().collect());
    let chunks = chunks.ok_or_else(|| damaged("snapshot/ has a missing or altered part"))?;

    let (spills, mut batches, mut records) = (spills.into_iter().collect(), Vec::new(), Vec::new());
    for (name, value) in log {
        let record = name.parse().ok().and_then(|last| unpack(last, &value, &spills, &mut batches));
        records
            .push(record.ok_or_else(|| damaged(&format!("log/{name} is incomplete or altered")))?);
    }
    let start = batches.first().map_or(tip, |first| first.first_revision.saturating_sub(1));
    let end = batches.iter().try_fold(start, |revision, batch| batch.follow(revision).ok());
    if end != Some(tip) || !(start..=tip).contains(&head.revision) {
        return Err(damaged(&format!(
            "log/ has a gap between revisions {} and {tip}",
            head.revision
        )));
    }
    Ok(Stored { snapshot: Snapshot { revision: head.revision, chunks }, head, batches, records })
}

fn chunks(head: &Head, mut parts: HashMap<String, Vec<u8>>) -> Option<Vec<Vec<u8>>> {
    let mut joined = Vec::new();
    for part in 0..head.parts {
        let value = parts.remove(&format!("{}/{}", head.id, ordered(part)))?;
        joined.extend_from_slice(unseal::<0>(&value)?.1);
    }
    let (mut rest, mut chunks) = (joined.as_slice(), Vec::new());
    while !rest.is_empty() {
        chunks.push(take::<0>(&mut rest)?.1.to_vec());
    }
    Some(chunks)
}

/// Adds a record's batches, and gives its last revision and its size.
fn unpack(
    last_revision: u64,
    value: &[u8],
    spills: &HashMap<String, Vec<u8>>,
    batches: &mut Vec<Batch>,
) -> Option<(u64, usize)> {
    let ([epoch, spill_count], last_part) = unseal(value)?;
    let mut joined = Vec::new();
    for part in 0..spill_count {
        let spill = spills.get(&spill_name(last_revision, epoch, part))?;
        joined.extend_from_slice(unseal::<0>(spill)?.1);
    }
    joined.extend_from_slice(last_part);
    let mut rest = joined.as_slice();
    while !rest.is_empty() {
        let ([first_revision, count], bytes) = take(&mut rest)?;
        batches.push(Batch {
            first_revision,
            count: count.try_into().ok()?,
            bytes: bytes.to_vec(),
        });
    }
    Some((last_revision, joined.len()))
}
