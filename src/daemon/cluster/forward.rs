//! Makes a call at its pool's owner, and again while the pool changes owners.

use std::sync::Arc;

use tokio::time::{Instant, sleep};

use super::{Cluster, Owner, Peer, RETRY_PAUSE, spread};
use crate::daemon::base::access::Caller;
use crate::daemon::base::{Error, Kind};
use crate::daemon::runtime::PoolHandle;

impl Cluster {
    /// Makes a read of a pool at its owner, and again if the pool moves meanwhile.
    pub async fn read<T, F: Future<Output = Result<T, Error>>>(
        &self,
        pool: &str,
        caller: &Caller,
        deadline: Instant,
        read: impl Fn(Owner) -> F,
    ) -> Result<T, Error> {
        loop {
            let owner = self.locate(pool, caller, deadline).await?;
            let attempt = async {
                if let Owner::Here(handle) = &owner {
                    confirm(handle).await?;
                }
                read(owner).await
            };
            match attempt.await {
                Err(error) if error.is_passing() && may_repeat(caller, deadline) => {
                    sleep(RETRY_PAUSE).await;
                }
                outcome => return outcome,
            }
        }
    }

    /// Makes a change at a peer, or with `None` here. It is sent again only if it is known not to
    /// have been made. One that `creates` the pool goes to the daemon with the fewest.
    pub async fn change<T, F: Future<Output = Result<T, Error>>>(
        &self,
        pool: &str,
        caller: &Caller,
        creates: bool,
        change: impl Fn(Option<Arc<Peer>>) -> F,
    ) -> Result<T, Error> {
        let deadline = self.deadline();
        loop {
            let peer = match self.locate(pool, caller, deadline).await {
                Err(error) if error.kind() == Kind::NotFound && creates => {
                    self.creator().filter(|_| !caller.is_forwarded)
                }
                located => located?.into_peer(),
            };
            match change(peer).await {
                Err(error) if error.kind() == Kind::NotHere && may_repeat(caller, deadline) => {
                    sleep(RETRY_PAUSE).await;
                }
                outcome => return outcome,
            }
        }
    }

    /// The daemon that should create the next pool, unless it is this one.
    fn creator(&self) -> Option<Arc<Peer>> {
        let roster = self.roster();
        let id = spread::least_loaded(&roster).filter(|&id| id != self.lease.borrow().id)?;
        Some(self.peers.get(id, roster.members.get(&id)?))
    }
}

impl Owner {
    pub fn into_peer(self) -> Option<Arc<Peer>> {
        match self {
            Self::Here(_) => None,
            Self::Peer(peer) => Some(peer),
        }
    }
}

/// Only the daemon that the caller reached repeats a call.
fn may_repeat(caller: &Caller, deadline: Instant) -> bool {
    !caller.is_forwarded && Instant::now() < deadline
}

/// Proves that this daemon owned the pool after a request arrived. What the pool publishes from
/// then on, cached or not, is therefore no older than anything answered before that request.
async fn confirm(pool: &Arc<PoolHandle>) -> Result<(), Error> {
    let moved = |error| if pool.stop.is_cancelled() { Error::not_here(&pool.name) } else { error };
    pool.call_briefly(|_| ()).await.map_err(moved)
}
