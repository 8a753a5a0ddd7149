//! Reads folders in pages of bounded size, though etcd's own limit counts only keys.
//!
//! Pages are read at no fixed revision, since a compaction could take that away.

use etcd_client::{Error, GetOptions, KeyValue};

use super::connection::Etcd;
use super::keys::{end_of, ordered};
use super::records::PART_BYTES;
use crate::store::StoreError;

pub(super) const PAGE_BYTES: usize = 8 << 20;
/// The most revisions in a page of the log. An event seldom takes more than some hundred bytes.
const SPAN_MAX: u64 = 1 << 14;

/// Values by the rest of their keys.
pub(super) type Entries = Vec<(String, Vec<u8>)>;

fn entry(folder: &str, stored: KeyValue) -> (String, Vec<u8>) {
    let (key, value) = stored.into_key_value();
    (String::from_utf8_lossy(&key[folder.len()..]).into_owned(), value)
}

/// A folder whose values are nearly all whole parts.
pub(super) async fn parts(etcd: &Etcd, folder: &str) -> Result<Entries, StoreError> {
    let (mut entries, mut from) = (Vec::new(), folder.as_bytes().to_vec());
    let limit = (PAGE_BYTES / PART_BYTES) as i64 - 1;
    loop {
        let options = GetOptions::new().with_range(end_of(folder)).with_limit(limit);
        let mut page = etcd.range(&from, options).await?;
        from = page.kvs().last().map_or(from, |last| [last.key(), &[0]].concat());
        entries.extend(page.take_kvs().into_iter().map(|stored| entry(folder, stored)));
        if !page.more() {
            return Ok(entries);
        }
    }
}

/// A folder of records that are keyed by revision. One may hold a single event or thousands, so a
/// page is a span of revisions. The last entry may have a key that is no revision.
pub(super) async fn log(etcd: &Etcd, folder: &str) -> Result<Entries, StoreError> {
    let (mut entries, mut from, mut span) = (Vec::new(), folder.to_owned(), SPAN_MAX / 16);
    loop {
        let next = GetOptions::new().with_range(end_of(folder)).with_limit(1).with_keys_only();
        let Some(next) = etcd.range(from.as_bytes(), next).await?.take_kvs().pop() else {
            return Ok(entries);
        };
        let (name, _) = entry(folder, next);
        let revision = name.parse().ok().filter(|&at| at < u64::MAX / 2 && ordered(at) == name);
        let Some(mut start) = revision else {
            entries.push((name, Vec::new()));
            return Ok(entries);
        };
        loop {
            let to = format!("{folder}{}", ordered(start + span));
            let Some(page) = within_bound(etcd, &from, &to, span == 1).await? else {
                span = span.div_ceil(8);
                continue;
            };
            (from, start) = (to, start + span);
            let bytes: usize = page.iter().map(|one| one.key().len() + one.value().len()).sum();
            if bytes == 0 {
                break;
            }
            if bytes < PAGE_BYTES / 4 {
                span = SPAN_MAX.min(2 * span);
            }
            entries.extend(page.into_iter().map(|stored| entry(folder, stored)));
        }
    }
}

/// `None` if the answer is larger than a page, and a smaller one can be asked for.
async fn within_bound(
    etcd: &Etcd,
    from: &str,
    to: &str,
    is_smallest: bool,
) -> Result<Option<Vec<KeyValue>>, StoreError> {
    etcd.call(|client| async move {
        let mut keys = client.kv_client().max_decoding_message_size(PAGE_BYTES);
        match keys.get(from, Some(GetOptions::new().with_range(to))).await {
            Err(Error::GRpcStatus(status))
                if status.code() == tonic::Code::OutOfRange && !is_smallest =>
            {
                Ok(None)
            }
            other => other.map(|mut page| Some(page.take_kvs())),
        }
    })
    .await
}
