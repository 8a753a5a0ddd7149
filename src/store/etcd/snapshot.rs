//! Writing a snapshot part by part, and putting it in the old one's place.

use etcd_client::TxnOp;

use super::fence::{Fence, put};
use super::keys::{delete_range, ordered};
use super::records::{self, Head, PART_BYTES, seal};
use crate::store::{Chunks, StoreError};

/// Replaces the snapshot that `old` names. The last step also does `and`.
pub(super) async fn write(
    fence: &Fence,
    old: &Head,
    revision: u64,
    chunks: Chunks,
    and: Vec<TxnOp>,
) -> Result<Head, StoreError> {
    let (keys, epoch) = (&fence.keys, ordered(fence.epoch().await?));
    let serial = old.id.strip_prefix(&format!("{epoch}-")).and_then(|serial| serial.parse().ok());
    let id = format!("{epoch}-{}", ordered(serial.map_or(0, |serial: u64| serial + 1)));
    let (folder, old_text) = (format!("{}{id}/", keys.snapshot), old.text());
    let mut new = Head { id, revision, parts: 0 };

    // What lies between the two is left from snapshots that were never finished.
    let mut writes = vec![delete_range(format!("{}{}0", keys.snapshot, old.id), &*folder)];
    let mut parts = Parts { chunks: chunks.fuse(), buffer: Vec::new() };
    loop {
        let made = tokio::task::spawn_blocking(move || (parts.next(), parts)).await;
        let (part, is_last);
        ((part, is_last), parts) =
            made.map_err(|_| StoreError::Unavailable("the snapshot was cut short".to_owned()))?;
        writes.push(put(format!("{folder}{}", ordered(new.parts)), part));
        new.parts += 1;
        if is_last {
            break;
        }
        fence.step((&keys.head, &old_text, &old_text), std::mem::take(&mut writes)).await?;
    }
    writes.push(delete_range(&*keys.snapshot, folder));
    writes.extend(and);
    fence.step((&keys.head, &old_text, &new.text()), writes).await?;
    Ok(new)
}

struct Parts {
    chunks: std::iter::Fuse<Chunks>,
    buffer: Vec<u8>,
}

impl Parts {
    /// The next part, sealed, and whether it is the last.
    fn next(&mut self) -> (Vec<u8>, bool) {
        while self.buffer.len() <= PART_BYTES
            && let Some(chunk) = self.chunks.next()
        {
            records::append(&mut self.buffer, &[], &chunk);
        }
        let rest = self.buffer.split_off(self.buffer.len().min(PART_BYTES));
        (seal(&[], &std::mem::replace(&mut self.buffer, rest)), self.buffer.is_empty())
    }
}
