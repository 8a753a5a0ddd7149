//! The `Watch` stream. It pulls from the pool's history only as fast as its client reads.

use std::collections::VecDeque;
use std::sync::Arc;

use futures_util::stream::{self, StreamExt};
use prost::Message;
use tokio::sync::OwnedSemaphorePermit;
use tokio_util::sync::CancellationToken;

use super::{Call, Responses, wire};
use crate::daemon::base::Error;
use crate::daemon::runtime::{OutOfRange, PoolHandle};
use crate::pool::Event;
use crate::proto::{WatchRequest, WatchResponse};
use crate::store::Batch;

const EVENTS_PER_RESPONSE: u32 = 1000;
const BYTES_PER_RESPONSE: usize = 128 << 10;

struct Watcher {
    pool: Arc<PoolHandle>,
    draining: CancellationToken,
    /// The revision of the last event that was sent.
    revision: u64,
    /// These are shared with the history, so a watcher that stalls holds no copy of its own.
    unsent: VecDeque<Arc<Batch>>,
    /// How many bytes of the first batch have been read.
    offset: usize,
    _permit: OwnedSemaphorePermit,
}

pub(super) async fn watch(
    Call { service, .. }: Call,
    request: WatchRequest,
) -> Result<Responses<WatchResponse>, Error> {
    let (pool, permit) = (service.pool(&request.pool)?, service.admit_stream()?);
    let draining = service.context().draining.clone();
    let revision = request.after_revision.unwrap_or_else(|| pool.published().history.revision());
    let mut watcher =
        Watcher { pool, draining, revision, unsent: VecDeque::new(), offset: 0, _permit: permit };
    watcher.fetch()?;
    let first = stream::once(async move { Ok(WatchResponse { revision, events: Vec::new() }) });
    let rest = stream::try_unfold(watcher, |mut watcher| async {
        let response = watcher.next().await?;
        Ok(Some((response, watcher)))
    });
    Ok(first.chain(rest).boxed())
}

impl Watcher {
    async fn next(&mut self) -> Result<WatchResponse, Error> {
        let pool = Arc::clone(&self.pool);
        while self.unsent.is_empty() {
            let changed = pool.changed.notified();
            self.fetch()?;
            if self.unsent.is_empty() {
                self.draining
                    .run_until_cancelled(changed)
                    .await
                    .ok_or_else(Error::shutting_down)?;
            }
        }
        let config = Arc::clone(&pool.published().config);
        let (mut events, mut bytes) = (Vec::new(), 0);
        while events.len() < EVENTS_PER_RESPONSE as usize && bytes < BYTES_PER_RESPONSE {
            let Some(event) = self.next_event()? else { break };
            let event = wire::events::event(&config, self.revision, event);
            bytes += event.encoded_len();
            events.push(event);
        }
        Ok(WatchResponse { revision: self.revision, events })
    }

    fn next_event(&mut self) -> Result<Option<Event>, Error> {
        let Some(batch) = self.unsent.front() else { return Ok(None) };
        let mut events = crate::pool::decode(&batch.bytes[self.offset..]);
        // Only the batch that a watch begins in can hold events that were seen already.
        let seen = if self.offset == 0 { self.revision + 1 - batch.first_revision } else { 0 };
        let event = events.nth(seen as usize).transpose();
        let event = event
            .map_err(|error| Error::internal(format!("the history is unreadable: {error}")))?;
        self.revision += 1;
        self.offset = batch.bytes.len() - events.rest.len();
        if self.offset == batch.bytes.len() {
            self.unsent.pop_front();
            self.offset = 0;
        }
        Ok(event)
    }

    /// Takes the batches that follow the events sent, if there are any yet.
    fn fetch(&mut self) -> Result<(), Error> {
        let published = self.pool.published();
        let batches = published.history.after(self.revision, EVENTS_PER_RESPONSE);
        self.unsent = batches.map_err(|range| self.out_of_range(&range))?.into();
        if self.unsent.is_empty() { self.pool.check(&published.condition) } else { Ok(()) }
    }

    fn out_of_range(&self, &OutOfRange { oldest, newest }: &OutOfRange) -> Error {
        let revision = self.revision;
        let why = if revision > newest {
            format!("the pool is at revision {newest}, and has never been at {revision}")
        } else {
            format!(
                "the events after revision {revision} are gone; the history begins after {oldest}"
            )
        };
        Error::out_of_range(format!("{why}: list the pool, and watch from the listing's revision"))
    }
}
