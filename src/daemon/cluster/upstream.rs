//! Where the requests of one `Pack` stream go in a cluster.
//!
//! A stream stays with the owner that it first found for a pool, and ends when that changes. So no
//! request can overtake an earlier one by taking another way.

use std::collections::HashMap;
use std::sync::Arc;

use axum::http::HeaderMap;
use futures_util::future::BoxFuture;
use futures_util::{FutureExt, StreamExt, stream};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::{Status, Streaming};

use super::{Cluster, Owner, Peer, RETRY_PAUSE, is_forwarded, is_passing};
use crate::daemon::handle::{Condition, PoolHandle};
use crate::daemon::registry::{Registry, or_default};
use crate::proto::packer_client::PackerClient;
use crate::proto::{PackRequest, PackResponse};
use crate::store::MemberId;

type Answers = Result<Vec<PackResponse>, Status>;

#[derive(Clone)]
pub(in crate::daemon) enum Target {
    Here(Arc<PoolHandle>),
    Peer(Upstream),
}

pub(in crate::daemon) struct Targets {
    cluster: Arc<Cluster>,
    caller: HeaderMap,
    by_pool: HashMap<String, Target>,
    /// One for each peer, since a second with the caller's stream key would end the first.
    upstreams: HashMap<MemberId, Upstream>,
}

impl Targets {
    pub fn new(cluster: Arc<Cluster>, caller: HeaderMap) -> Self {
        Self { cluster, caller, by_pool: HashMap::new(), upstreams: HashMap::new() }
    }

    pub async fn find(&mut self, registry: &Registry, pool: &str) -> Result<Target, Status> {
        let pool = or_default(pool);
        match self.by_pool.get(pool) {
            Some(Target::Here(pool)) if pool.published().condition == Condition::Deleted => {}
            Some(target) => return Ok(target.clone()),
            None => {}
        }
        let (forwarded, deadline) = (is_forwarded(&self.caller), self.cluster.deadline());
        let target = loop {
            let upstream = match self.cluster.locate(registry, pool, forwarded, deadline).await? {
                Owner::Here(pool) => break Target::Here(pool),
                Owner::Peer(peer) => self.upstream(peer).await,
            };
            match upstream {
                Ok(upstream) => break Target::Peer(upstream),
                Err(status) if is_passing(&status) && Instant::now() < deadline => {
                    sleep(RETRY_PAUSE).await
                }
                Err(status) => return Err(status),
            }
        };
        self.by_pool.insert(pool.to_owned(), target.clone());
        Ok(target)
    }

    async fn upstream(&mut self, peer: Arc<Peer>) -> Result<Upstream, Status> {
        if let Some(open) = self.upstreams.get(&peer.id) {
            return Ok(open.clone());
        }
        let (requests, groups) = mpsc::unbounded_channel();
        let body = UnboundedReceiverStream::new(groups).flat_map(stream::iter);
        let open = |channel, request| async {
            PackerClient::new(channel).max_decoding_message_size(usize::MAX).pack(request).await
        };
        let responses = peer.call(&self.caller, body, open).await?;
        let (waiting, waiters) = mpsc::unbounded_channel();
        let upstream = Upstream { requests, waiting };
        self.upstreams.insert(peer.id, upstream.clone());
        tokio::spawn(hand_out(Arc::clone(&self.cluster), peer, responses, waiters));
        Ok(upstream)
    }
}

/// A `Pack` stream to a peer. Its queues hold no more than the caller's stream has unanswered.
#[derive(Clone)]
pub(in crate::daemon) struct Upstream {
    requests: mpsc::UnboundedSender<Vec<PackRequest>>,
    waiting: mpsc::UnboundedSender<(usize, oneshot::Sender<Answers>)>,
}

impl Upstream {
    pub fn send(&self, requests: Vec<PackRequest>) -> BoxFuture<'static, Answers> {
        let (reply, answers) = oneshot::channel();
        let _ = self.waiting.send((requests.len(), reply));
        let _ = self.requests.send(requests);
        answers.map(|answers| answers.unwrap_or_else(|_| Err(ended()))).boxed()
    }
}

fn ended() -> Status {
    Status::unavailable("the pool's owner ended the stream")
}

async fn hand_out(
    cluster: Arc<Cluster>,
    peer: Arc<Peer>,
    mut responses: Streaming<PackResponse>,
    mut waiters: mpsc::UnboundedReceiver<(usize, oneshot::Sender<Answers>)>,
) {
    while let Some((count, reply)) = waiters.recv().await {
        let answers = peer.attend(async {
            let mut answers = Vec::with_capacity(count);
            while answers.len() < count {
                answers.push(responses.message().await?.ok_or_else(ended)?);
            }
            Ok(answers)
        });
        let answers = answers.await;
        let failed = answers.is_err();
        if reply.send(answers).is_err() || failed {
            return;
        }
        cluster.counts.count_forwarded(count);
    }
}
