//! Several daemons as one service. The shared store decides who owns a pool; this module follows
//! that, takes the daemon's share of the pools, and sends each request to its pool's owner.

mod forward;
mod keeper;
mod peer;
mod spread;
mod status;
mod steps;
mod upgrade;
pub(crate) mod upstream;

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout, timeout_at};

pub(crate) use keeper::start;
pub(crate) use peer::Peer;

use crate::daemon::base::access::{Access, Caller};
use crate::daemon::base::config::Config;
use crate::daemon::base::{Error, check_pool_name, or_default};
use crate::daemon::runtime::{PoolHandle, Registry};
use crate::store::{Lease, Member, Roster, SharedStore};
use peer::Peers;

/// How long a request waits for an owner, beyond the time that a dead one's lease may last.
const TAKEOVER_TIME: Duration = Duration::from_secs(3);
const PROBE_INTERVAL_MAX: Duration = Duration::from_secs(5);
const RETRY_PAUSE: Duration = Duration::from_millis(25);

pub(crate) struct Cluster {
    store: Arc<dyn SharedStore>,
    member: Member,
    lease: watch::Receiver<Lease>,
    lease_time: Duration,
    /// Its receivers are also woken when a pool starts here, or fails to.
    roster: watch::Sender<Arc<Roster>>,
    /// When the last read of the roster began. It is held during a read.
    last_read: tokio::sync::Mutex<Instant>,
    peers: Peers,
    /// Why pools that this daemon owns could not be read.
    faults: Mutex<HashMap<String, Error>>,
    counts: status::Counts,
    registry: Arc<Registry>,
}

/// Where a pool is served.
#[derive(Clone)]
pub(crate) enum Owner {
    Here(Arc<PoolHandle>),
    Peer(Arc<Peer>),
}

impl Cluster {
    pub fn new(
        store: Arc<dyn SharedStore>,
        config: &Config,
        access: &Arc<Access>,
        listening: SocketAddr,
        registry: Arc<Registry>,
    ) -> Result<Self, String> {
        let settings = &config.cluster;
        Ok(Self {
            member: settings.member(listening, config.store_format)?,
            lease: store.lease(),
            lease_time: settings.lease_time(),
            roster: watch::Sender::default(),
            last_read: Instant::now().into(),
            peers: Peers::new(Arc::clone(access), settings.peer_ca.clone())?,
            faults: Mutex::default(),
            counts: status::Counts::default(),
            store,
            registry,
        })
    }

    pub fn roster(&self) -> Arc<Roster> {
        Arc::clone(&self.roster.borrow())
    }

    /// This daemon's entry in the roster, as it should be now.
    fn entry(&self) -> Member {
        Member { unreached: self.peers.unreached(), ..self.member.clone() }
    }

    /// Whether etcd takes no writes.
    fn is_full(&self) -> bool {
        self.store.shortage().borrow().as_ref().is_some_and(|shortage| !shortage.takes_writes)
    }

    fn faults(&self) -> MutexGuard<'_, HashMap<String, Error>> {
        self.faults.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Fails while this daemon is out of touch with the store.
    pub fn check_lease(&self) -> Result<(), Error> {
        let doubt = self.lease.borrow().doubt.clone();
        doubt.map_or(Ok(()), |cause| {
            Err(Error::unavailable(format!("the daemon has no lease in etcd: {cause}")))
        })
    }

    /// The roster as of some moment after this call. Callers that wait together share one read.
    pub async fn fresh_roster(&self) -> Result<Arc<Roster>, Error> {
        let asked = Instant::now();
        let read = async {
            let mut last_read = self.last_read.lock().await;
            if *last_read <= asked {
                let began = Instant::now();
                let roster = Arc::new(self.store.roster().await?);
                self.peers.keep_only(&roster);
                self.roster.send_if_modified(|old| std::mem::replace(old, roster) != *old);
                *last_read = began;
            }
            Ok(self.roster())
        };
        let read = timeout_at(self.deadline(), read).await;
        read.unwrap_or_else(|_| Err(Error::unavailable("etcd does not answer")))
    }

    /// Keeps the roster up to date. It is also read now and then, since a watch can fall silent.
    async fn follow_roster(&self) {
        let mut changes = self.store.roster_changes();
        loop {
            changes.mark_unchanged();
            match self.fresh_roster().await {
                Ok(_) => drop(timeout(self.lease_time / 2, changes.changed()).await),
                Err(_) => sleep(self.lease_time / 10).await,
            }
            sleep(RETRY_PAUSE).await;
        }
    }

    /// Finds out which of the others answer, so that pools leave a daemon that is cut off from them.
    async fn probe_peers(&self) {
        loop {
            let (roster, me) = (self.roster(), self.lease.borrow().id);
            let others = roster.members.iter().filter(|&(&id, _)| id != me);
            let peers = Vec::from_iter(others.map(|(&id, member)| self.peers.get(id, member)));
            let (before, round) = (self.peers.unreached(), self.lease_time / 4);
            let probes = futures_util::future::join_all(peers.iter().map(|peer| peer.probe(round)));
            let next_round = Instant::now() + round.min(PROBE_INTERVAL_MAX);
            probes.await;
            if self.peers.unreached() != before {
                self.roster.send_modify(|_| ());
            }
            tokio::time::sleep_until(next_round).await;
        }
    }

    /// When a request that arrives now stops waiting for an owner.
    pub fn deadline(&self) -> Instant {
        Instant::now() + self.lease_time + TAKEOVER_TIME
    }

    /// Finds a pool's owner, and waits while it has none. A pool is reported missing only after a
    /// fresh read. A forwarded request is never given a peer.
    pub async fn locate(
        &self,
        pool: &str,
        caller: &Caller,
        deadline: Instant,
    ) -> Result<Owner, Error> {
        let (pool, mut changes, mut is_fresh) = (or_default(pool), self.roster.subscribe(), false);
        let forwarded = caller.is_forwarded;
        loop {
            let roster = Arc::clone(&changes.borrow_and_update());
            if self.registry.context().draining.is_cancelled() {
                return Err(if forwarded { Error::not_here(pool) } else { Error::shutting_down() });
            }
            if let Some(handle) = self.registry.find(pool) {
                return Ok(Owner::Here(handle));
            }
            self.check_lease()?;
            let (me, owner) = (self.lease.borrow().id, roster.pools.get(pool));
            let other = owner.and_then(|owner| roster.members.get_key_value(owner.as_ref()?));
            match (owner, other.filter(|(id, _)| **id != me)) {
                (_, Some((&id, member))) if !forwarded => {
                    return Ok(Owner::Peer(self.peers.get(id, member)));
                }
                (None, _) | (_, Some(_)) if !is_fresh && check_pool_name(pool).is_ok() => {
                    self.fresh_roster().await?;
                    is_fresh = true;
                    continue;
                }
                (None, _) => return Err(Error::unknown_pool(pool)),
                (_, Some(_)) => return Err(Error::not_here(pool)),
                (Some(_), None) => {}
            }
            if let Some(fault) = self.faults().get(pool) {
                return Err(fault.clone());
            }
            let changed = self.registry.context().draining.run_until_cancelled(changes.changed());
            if timeout_at(deadline, changed).await.is_err() {
                return Err(Error::unavailable(format!("pool {pool:?} has no owner at present")));
            }
        }
    }

    /// Gives up every pool at once, each after it has answered what it had queued.
    pub async fn leave(&self, patience: Duration) {
        let pools = self.registry.all();
        let left = timeout(patience, async {
            futures_util::future::join_all(pools.iter().map(PoolHandle::finish)).await;
            self.store.close().await
        });
        if !matches!(left.await, Ok(Ok(()))) {
            tracing::warn!("the pools could not be handed over; they are free when the lease ends");
        }
    }
}
