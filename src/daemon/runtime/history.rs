//! A pool's latest durable events, for watchers to read at their own pace.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::store::Batch;

/// What keeping a batch costs besides its bytes.
pub(crate) const BATCH_OVERHEAD_BYTES: usize = 96;

pub(crate) struct History {
    batches: VecDeque<Arc<Batch>>,
    bytes: usize,
    bytes_max: usize,
    revision: u64,
}

/// The revisions that a watch could start after, when it asked for another.
#[derive(Debug, PartialEq)]
pub(crate) struct OutOfRange {
    pub oldest: u64,
    pub newest: u64,
}

impl History {
    pub fn new(revision: u64, bytes_max: usize) -> Self {
        Self { batches: VecDeque::new(), bytes: 0, bytes_max, revision }
    }

    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// Adds the next batch. The newest is kept however large it is.
    pub fn push(&mut self, batch: Arc<Batch>) {
        self.revision = batch.first_revision + u64::from(batch.count) - 1;
        self.bytes += batch.bytes.len() + BATCH_OVERHEAD_BYTES;
        self.batches.push_back(batch);
        while self.bytes > self.bytes_max && self.batches.len() > 1 {
            let dropped = self.batches.pop_front().map_or(0, |batch| batch.bytes.len());
            self.bytes -= dropped + BATCH_OVERHEAD_BYTES;
        }
    }

    /// The batches that hold the events after a revision, until they hold `events` or more.
    pub fn after(&self, revision: u64, events: u32) -> Result<Vec<Arc<Batch>>, OutOfRange> {
        let oldest = self.batches.front().map_or(self.revision, |batch| batch.first_revision - 1);
        if !(oldest..=self.revision).contains(&revision) {
            return Err(OutOfRange { oldest, newest: self.revision });
        }
        let seen =
            |batch: &Arc<Batch>| batch.first_revision + u64::from(batch.count) - 1 <= revision;
        let unseen = self.batches.range(self.batches.partition_point(seen)..);
        let wanted = |batch: &&Arc<Batch>| batch.first_revision <= revision + u64::from(events);
        Ok(unseen.take_while(wanted).cloned().collect())
    }
}
