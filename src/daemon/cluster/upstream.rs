//! Where the requests of one `Pack` stream go in a cluster.
//!
//! A stream stays with the owner that it first found for a pool, and ends when that changes. So no
//! request can overtake an earlier one by taking another way.

use std::collections::HashMap;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use futures_util::{FutureExt, StreamExt, TryStreamExt, stream};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep};
use tokio_stream::wrappers::UnboundedReceiverStream;
use tonic::Streaming;

use super::{Cluster, Owner, Peer, RETRY_PAUSE};
use crate::daemon::base::access::Caller;
use crate::daemon::base::{Error, or_default};
use crate::daemon::runtime::{Condition, PoolHandle};
use crate::proto::packer_client::PackerClient;
use crate::proto::{PackRequest, PackResponse};
use crate::store::MemberId;

type Answers = Result<Vec<PackResponse>, Error>;

#[derive(Clone)]
pub(crate) enum Target {
    Here(Arc<PoolHandle>),
    Peer(Upstream),
}

pub(crate) struct Targets {
    cluster: Arc<Cluster>,
    caller: Caller,
    by_pool: HashMap<String, Target>,
    /// One for each peer, since a second with the caller's stream key would end the first.
    upstreams: HashMap<MemberId, Upstream>,
}

impl Targets {
    pub fn new(cluster: Arc<Cluster>, caller: Caller) -> Self {
        Self { cluster, caller, by_pool: HashMap::new(), upstreams: HashMap::new() }
    }

    pub async fn find(&mut self, pool: &str) -> Result<Target, Error> {
        let pool = or_default(pool);
        match self.by_pool.get(pool) {
            Some(Target::Here(pool)) if pool.published().condition == Condition::Deleted => {}
            Some(target) => return Ok(target.clone()),
            None => {}
        }
        let deadline = self.cluster.deadline();
        let target = loop {
            let upstream = match self.cluster.locate(pool, &self.caller, deadline).await? {
                Owner::Here(pool) => break Target::Here(pool),
                Owner::Peer(peer) => self.upstream(peer).await,
            };
            match upstream {
                Ok(upstream) => break Target::Peer(upstream),
                Err(error) if error.is_passing() && Instant::now() < deadline => {
                    sleep(RETRY_PAUSE).await
                }
                Err(error) => return Err(error),
            }
        };
        self.by_pool.insert(pool.to_owned(), target.clone());
        Ok(target)
    }

    async fn upstream(&mut self, peer: Arc<Peer>) -> Result<Upstream, Error> {
        if let Some(open) = self.upstreams.get(&peer.id) {
            return Ok(open.clone());
        }
        let (requests, groups) = mpsc::unbounded_channel();
        let body = UnboundedReceiverStream::new(groups).flat_map(stream::iter);
        let (channel, request) = peer.prepare(&self.caller, body)?;
        let mut packer = PackerClient::new(channel).max_decoding_message_size(usize::MAX);
        let responses = peer.attend(packer.pack(request)).await?.into_inner();
        let (waiting, waiters) = mpsc::unbounded_channel();
        let upstream = Upstream { requests, waiting };
        self.upstreams.insert(peer.id, upstream.clone());
        tokio::spawn(hand_out(Arc::clone(&self.cluster), peer, responses, waiters));
        Ok(upstream)
    }
}

/// A `Pack` stream to a peer. Its queues hold no more than the caller's stream has unanswered.
#[derive(Clone)]
pub(crate) struct Upstream {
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

fn ended() -> Error {
    Error::unavailable("the pool's owner ended the stream")
}

async fn hand_out(
    cluster: Arc<Cluster>,
    peer: Arc<Peer>,
    mut responses: Streaming<PackResponse>,
    mut waiters: mpsc::UnboundedReceiver<(usize, oneshot::Sender<Answers>)>,
) {
    while let Some((count, reply)) = waiters.recv().await {
        let answers = peer.attend(responses.by_ref().take(count).try_collect::<Vec<_>>()).await;
        let answers =
            answers.and_then(|all| if all.len() == count { Ok(all) } else { Err(ended()) });
        let failed = answers.is_err();
        if reply.send(answers).is_err() || failed {
            return;
        }
        cluster.count_forwarded(count);
    }
}
