//! A pool's writer. It has one commit under way, and puts all that queued meanwhile into the next.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use tokio::sync::{Mutex, mpsc};
use tokio_util::sync::CancellationToken;

use super::fence::{Fence, put};
use super::keys::{KeyRange, ordered, spill_name};
use super::records::{self, Head, PART_BYTES, seal};
use super::snapshot;
use crate::store::{Batch, Chunks, Journal, Pending, Reply, StoreError, promise};

/// So much of the log before a snapshot is kept, for watchers that resume at the next owner.
const HISTORY_BYTES: usize = 1 << 20;
/// About what etcd spends on a record besides its batches.
const RECORD_OVERHEAD_BYTES: usize = 256;
/// etcd does nothing else while it deletes, which takes it some milliseconds for so many keys.
pub(super) const SLICE_RECORDS: usize = if cfg!(test) { 16 } else { 1000 };
/// The records after which a snapshot is wanted: one for each KiB of the last, within these bounds.
const RECORDS_MIN: usize = 10 * SLICE_RECORDS;
const RECORDS_MAX: usize = 100 * SLICE_RECORDS;

enum Request {
    Append(Arc<Batch>),
    Confirm,
    Snapshot(u64, Chunks),
    Delete,
}

type Asked = (Request, Reply<()>);

struct EtcdJournal(mpsc::UnboundedSender<Asked>, Arc<Shared>);

impl EtcdJournal {
    fn ask(&self, request: Request) -> Pending<()> {
        let (reply, outcome) = promise();
        let _ = self.0.send((request, reply));
        outcome
    }
}

impl Journal for EtcdJournal {
    fn append(&self, batch: Arc<Batch>) -> Pending<()> {
        self.ask(Request::Append(batch))
    }

    fn confirm(&self) -> Option<Pending<()>> {
        Some(self.ask(Request::Confirm))
    }

    fn save_snapshot(&self, revision: u64, chunks: Chunks) -> Pending<()> {
        self.ask(Request::Snapshot(revision, chunks))
    }

    fn wants_snapshot(&self) -> bool {
        self.1.records_left.load(Relaxed) <= 0
    }

    fn delete(&self) -> Pending<()> {
        self.ask(Request::Delete)
    }
}

/// What the writer has in common with the snapshots under way.
struct Shared {
    fence: Fence,
    head: Mutex<Head>,
    /// After any failure a write may still be on its way, and only a new epoch can stop it.
    failure: OnceLock<StoreError>,
    /// How many more records may be written before a snapshot is wanted.
    records_left: AtomicIsize,
}

fn records_allowed(head: &Head) -> isize {
    (head.parts as usize * (PART_BYTES >> 10)).clamp(RECORDS_MIN, RECORDS_MAX) as isize
}

impl Shared {
    fn note<T>(&self, result: Result<T, StoreError>) -> Result<T, StoreError> {
        result.map_err(|error| self.failure.get_or_init(|| error).clone())
    }

    /// Writes a snapshot, and then deletes old records.
    async fn snapshot(&self, revision: u64, chunks: Chunks, old: Slices) -> Result<(), StoreError> {
        let mut head = self.head.lock().await;
        self.failure.get().cloned().map_or(Ok(()), Err)?;
        if revision >= head.revision {
            *head =
                self.note(snapshot::write(&self.fence, &head, revision, chunks, vec![]).await)?;
        }
        self.records_left.store(records_allowed(&head), Relaxed);
        for slice in old {
            self.note(self.fence.erase(&slice).await)?;
        }
        Ok(())
    }
}

/// Deletions that are each quick. The oldest come first, so what is left never has a gap.
type Slices = Vec<Vec<KeyRange>>;

pub(super) struct Writer {
    shared: Arc<Shared>,
    queue: mpsc::UnboundedReceiver<Asked>,
    /// Taken from the queue, but left for the next round.
    held: Option<Asked>,
    tip: u64,
    /// The revisions at which a snapshot may be taken.
    ends: VecDeque<u64>,
    /// The last revision and the size of each stored record.
    records: VecDeque<(u64, usize)>,
}

impl Writer {
    /// A writer that goes on after a snapshot and the `batches` that follow it.
    pub fn new(
        fence: Fence,
        head: Head,
        batches: &[Batch],
        records: Vec<(u64, usize)>,
    ) -> (Self, Box<dyn Journal>) {
        let ends = batches.iter().map(|batch| batch.first_revision + u64::from(batch.count) - 1);
        let ends: VecDeque<u64> = [head.revision].into_iter().chain(ends).collect();
        let tip = ends.back().copied().unwrap_or(head.revision);
        let written = records.iter().filter(|&&(end, _)| end > head.revision).count();
        let records_left = (records_allowed(&head) - written as isize).into();
        let shared = Shared { fence, head: head.into(), failure: OnceLock::new(), records_left };
        let shared = Arc::new(shared);
        let (sender, queue) = mpsc::unbounded_channel();
        let journal = Box::new(EtcdJournal(sender, Arc::clone(&shared)));
        (Self { shared, queue, held: None, tip, ends, records: records.into() }, journal)
    }

    /// Runs until the journal is dropped or the store closes, and what was queued by then is done.
    pub async fn run(mut self, closing: CancellationToken) {
        while let Some((request, reply)) = self.next(&closing).await {
            if let Some(failure) = self.shared.failure.get() {
                let _ = reply.send(Err(failure.clone()));
                continue;
            }
            match request {
                Request::Snapshot(revision, chunks) => match self.make_way_for_snapshot(revision) {
                    Ok(old) => {
                        let (shared, closing) = (Arc::clone(&self.shared), closing.clone());
                        tokio::spawn(closing.run_until_cancelled_owned(async move {
                            let _ = reply.send(shared.snapshot(revision, chunks, old).await);
                        }));
                    }
                    Err(error) => drop(reply.send(Err(error))),
                },
                Request::Delete => {
                    let Shared { fence, failure, .. } = &*self.shared;
                    let slices = self.slices(self.records.len().saturating_sub(SLICE_RECORDS));
                    let _ = reply.send(self.shared.note(fence.delete(slices).await));
                    failure.get_or_init(|| StoreError::Superseded(fence.keys.name.clone()));
                }
                first => {
                    let mut replies = vec![reply];
                    let outcome = self.commit(first, &mut replies).await;
                    let outcome = self.shared.note(outcome);
                    replies.into_iter().for_each(|reply| drop(reply.send(outcome.clone())));
                }
            }
        }
    }

    async fn next(&mut self, closing: &CancellationToken) -> Option<Asked> {
        if self.held.is_some() {
            return self.held.take();
        }
        if let Some(next) = closing.run_until_cancelled(self.queue.recv()).await {
            return next;
        }
        self.queue.close();
        self.queue.recv().await
    }

    /// Commits a request and those behind it. A write also confirms, since it is fenced.
    async fn commit(
        &mut self,
        first: Request,
        replies: &mut Vec<Reply<()>>,
    ) -> Result<(), StoreError> {
        let (mut record, mut tip, mut next) = (Vec::new(), self.tip, Some(first));
        while let Some(request) = next {
            if let Request::Append(batch) = request {
                tip = batch.follow(tip)?;
                records::append(
                    &mut record,
                    &[batch.first_revision, batch.count.into()],
                    &batch.bytes,
                );
                self.ends.push_back(tip);
            }
            self.held = self.queue.try_recv().ok();
            let joins = self.held.take_if(|(request, _)| match request {
                Request::Append(batch) => {
                    batch.follow(tip).is_ok() && record.len() + batch.bytes.len() < PART_BYTES
                }
                other => matches!(other, Request::Confirm),
            });
            next = joins.map(|(request, reply)| {
                replies.push(reply);
                request
            });
        }
        if record.is_empty() {
            self.shared.fence.confirm(Some(self.tip)).await
        } else {
            self.write(&record, tip).await
        }
    }

    async fn write(&mut self, record: &[u8], tip: u64) -> Result<(), StoreError> {
        let fence = &self.shared.fence;
        let (keys, epoch, from, to) =
            (&fence.keys, fence.epoch().await?, ordered(self.tip), ordered(tip));
        let mut parts = record.chunks(PART_BYTES);
        let (last, spill_count) = (parts.next_back().unwrap_or_default(), parts.len() as u64);
        for (number, part) in (0..).zip(parts) {
            let spill = put(keys.spill.clone() + &spill_name(tip, epoch, number), seal(&[], part));
            fence.step((&keys.tip, &from, &from), vec![spill]).await?;
        }
        let entry = put(format!("{}{to}", keys.log), seal(&[epoch, spill_count], last));
        fence.step((&keys.tip, &from, &to), vec![entry]).await?;
        self.tip = tip;
        self.shared.records_left.fetch_sub(1, Relaxed);
        self.records.push_back((tip, record.len()));
        Ok(())
    }

    /// The deletions of the oldest records.
    fn slices(&self, count: usize) -> Slices {
        let mut from = 0;
        let slices = (0..count).step_by(SLICE_RECORDS).map(|first| {
            let to = self.records[count.min(first + SLICE_RECORDS) - 1].0 + 1;
            self.shared.fence.keys.records(std::mem::replace(&mut from, to)..to)
        });
        slices.collect()
    }

    /// Forgets what a snapshot replaces, and gives its deletions.
    fn make_way_for_snapshot(&mut self, revision: u64) -> Result<Slices, StoreError> {
        let place = self.ends.binary_search(&revision);
        self.ends.drain(..place.map_err(|_| StoreError::misplaced_snapshot(revision))?);
        let (mut first_kept, mut bytes) =
            (self.records.partition_point(|&(end, _)| end <= revision), 0);
        while first_kept > 0 && bytes < HISTORY_BYTES {
            first_kept -= 1;
            bytes += self.records[first_kept].1 + RECORD_OVERHEAD_BYTES;
        }
        let old = self.slices(first_kept);
        self.records.drain(..first_kept);
        Ok(old)
    }
}
