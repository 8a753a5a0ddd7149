//! The `Watch` stream. It pulls from the pool's history only as fast as its client reads.

use std::collections::VecDeque;
use std::sync::Arc;

use futures_util::stream::{self, BoxStream, StreamExt};
use prost::Message;
use tokio::sync::OwnedSemaphorePermit;
use tokio_util::sync::CancellationToken;
use tonic::Status;

use crate::daemon::handle::PoolHandle;
use crate::daemon::history::OutOfRange;
use crate::daemon::{status, wire};
use crate::pool::event;
use crate::proto::{self, WatchResponse};

const EVENTS_PER_RESPONSE: u32 = 1000;
const BYTES_PER_RESPONSE: usize = 1 << 20;

struct Watcher {
    pool: Arc<PoolHandle>,
    draining: CancellationToken,
    /// The revision of the last event that was sent.
    revision: u64,
    unsent: VecDeque<proto::Event>,
    _permit: OwnedSemaphorePermit,
}

pub(super) fn start(
    pool: Arc<PoolHandle>,
    after_revision: Option<u64>,
    draining: CancellationToken,
    permit: OwnedSemaphorePermit,
) -> Result<BoxStream<'static, Result<WatchResponse, Status>>, Status> {
    let revision = after_revision.unwrap_or_else(|| pool.published().history.revision());
    let mut watcher =
        Watcher { pool, draining, revision, unsent: VecDeque::new(), _permit: permit };
    watcher.fetch()?;
    let first = stream::once(async move { Ok(WatchResponse { revision, events: Vec::new() }) });
    let rest = stream::try_unfold(watcher, |mut watcher| async {
        let response = watcher.next().await?;
        Ok(Some((response, watcher)))
    });
    Ok(first.chain(rest).boxed())
}

impl Watcher {
    async fn next(&mut self) -> Result<WatchResponse, Status> {
        let pool = Arc::clone(&self.pool);
        while self.unsent.is_empty() {
            let changed = pool.changed.notified();
            self.fetch()?;
            if self.unsent.is_empty() {
                self.draining
                    .run_until_cancelled(changed)
                    .await
                    .ok_or_else(status::shutting_down)?;
            }
        }
        let (mut events, mut bytes) = (Vec::new(), 0);
        while events.len() < EVENTS_PER_RESPONSE as usize && bytes < BYTES_PER_RESPONSE {
            let Some(event) = self.unsent.pop_front() else { break };
            (self.revision, bytes) = (event.revision, bytes + event.encoded_len());
            events.push(event);
        }
        Ok(WatchResponse { revision: self.revision, events })
    }

    /// Decodes the events that follow those sent, if there are any yet.
    fn fetch(&mut self) -> Result<(), Status> {
        let (batches, config) = {
            let published = self.pool.published();
            let batches = published.history.after(self.revision, EVENTS_PER_RESPONSE);
            let batches = batches.map_err(|range| self.out_of_range(&range))?;
            if batches.is_empty() {
                return self.pool.check(&published.condition);
            }
            (batches, Arc::clone(&published.config))
        };
        for batch in batches {
            let events = (batch.first_revision..).zip(event::decode(&batch.bytes));
            for (revision, event) in events.skip_while(|&(revision, _)| revision <= self.revision) {
                let event = event
                    .map_err(|error| Status::internal(format!("event {revision}: {error}")))?;
                self.unsent.push_back(wire::events::event(&config, revision, event));
            }
        }
        Ok(())
    }

    fn out_of_range(&self, &OutOfRange { oldest, newest }: &OutOfRange) -> Status {
        let revision = self.revision;
        let why = if revision > newest {
            format!("the pool is at revision {newest}, and has never been at {revision}")
        } else {
            format!(
                "the events after revision {revision} are gone; the history begins after {oldest}"
            )
        };
        Status::out_of_range(format!("{why}: list the pool, and watch from the listing's revision"))
    }
}
