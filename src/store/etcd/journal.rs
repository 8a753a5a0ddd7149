//! A pool's writer. It has one commit under way, and puts all that queued meanwhile into the next.

use std::collections::VecDeque;
use std::sync::{Arc, OnceLock};

use tokio::sync::{Mutex, mpsc};
use tokio_util::sync::CancellationToken;

use super::fence::{Fence, put};
use super::keys::{delete_range, ordered, spill_name};
use super::records::{self, Head, PART_BYTES, seal};
use super::snapshot;
use crate::store::{Batch, Chunks, Journal, Pending, Reply, StoreError, promise};

/// So much of the log before a snapshot is kept, for watchers that resume at the next owner.
const HISTORY_BYTES: usize = 1 << 20;
/// About what etcd spends on a record besides its batches.
const RECORD_OVERHEAD_BYTES: usize = 256;

enum Request {
    Append(Arc<Batch>),
    Confirm,
    Snapshot(u64, Chunks),
    Delete,
}

type Asked = (Request, Reply<()>);

struct EtcdJournal(mpsc::UnboundedSender<Asked>);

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
}

impl Shared {
    fn note<T>(&self, result: Result<T, StoreError>) -> Result<T, StoreError> {
        result.map_err(|error| self.failure.get_or_init(|| error).clone())
    }

    /// Writes a snapshot, and deletes the records that end before `kept`.
    async fn snapshot(&self, revision: u64, chunks: Chunks, kept: u64) -> Result<(), StoreError> {
        let (mut head, keys) = (self.head.lock().await, &self.fence.keys);
        self.failure.get().cloned().map_or(Ok(()), Err)?;
        if revision >= head.revision {
            let old = [&keys.log, &keys.spill]
                .map(|folder| delete_range(&**folder, format!("{folder}{}", ordered(kept))));
            *head =
                self.note(snapshot::write(&self.fence, &head, revision, chunks, old.into()).await)?;
        }
        Ok(())
    }
}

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
        let shared = Arc::new(Shared { fence, head: head.into(), failure: OnceLock::new() });
        let (sender, queue) = mpsc::unbounded_channel();
        let writer = Self { shared, queue, held: None, tip, ends, records: records.into() };
        (writer, Box::new(EtcdJournal(sender)))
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
                    Ok(kept) => {
                        let (shared, closing) = (Arc::clone(&self.shared), closing.clone());
                        tokio::spawn(closing.run_until_cancelled_owned(async move {
                            let _ = reply.send(shared.snapshot(revision, chunks, kept).await);
                        }));
                    }
                    Err(error) => drop(reply.send(Err(error))),
                },
                Request::Delete => {
                    let Shared { fence, failure, .. } = &*self.shared;
                    let _ = reply.send(self.shared.note(fence.delete().await));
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
            self.shared.fence.confirm().await
        } else {
            self.write(&record, tip).await
        }
    }

    async fn write(&mut self, record: &[u8], tip: u64) -> Result<(), StoreError> {
        let fence = &self.shared.fence;
        let (keys, epoch, from, to) =
            (&fence.keys, fence.epoch as u64, ordered(self.tip), ordered(tip));
        let mut parts = record.chunks(PART_BYTES);
        let (last, spill_count) = (parts.next_back().unwrap_or_default(), parts.len() as u64);
        for (number, part) in (0..).zip(parts) {
            let spill = put(keys.spill.clone() + &spill_name(tip, epoch, number), seal(&[], part));
            fence.step((&keys.tip, &from, &from), vec![spill]).await?;
        }
        let entry = put(format!("{}{to}", keys.log), seal(&[epoch, spill_count], last));
        fence.step((&keys.tip, &from, &to), vec![entry]).await?;
        self.tip = tip;
        self.records.push_back((tip, record.len()));
        Ok(())
    }

    /// Forgets what a snapshot replaces, and gives the revision from which records are kept.
    fn make_way_for_snapshot(&mut self, revision: u64) -> Result<u64, StoreError> {
        let place = self.ends.binary_search(&revision);
        self.ends.drain(..place.map_err(|_| StoreError::misplaced_snapshot(revision))?);
        let (mut first_kept, mut bytes) =
            (self.records.partition_point(|&(end, _)| end <= revision), 0);
        while first_kept > 0 && bytes < HISTORY_BYTES {
            first_kept -= 1;
            bytes += self.records[first_kept].1 + RECORD_OVERHEAD_BYTES;
        }
        self.records.drain(..first_kept);
        Ok(self.records.front().map_or(0, |&(end, _)| end.min(revision)))
    }
}
