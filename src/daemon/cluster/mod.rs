//! Several daemons as one service. The shared store decides who owns a pool; this module follows
//! that, takes the daemon's share of the pools, and sends each request to its pool's owner.

mod declared;
pub(super) mod forward;
mod keeper;
mod peer;
mod settings;
mod spread;
mod status;
pub(super) mod upstream;

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout, timeout_at};
use tokio_util::sync::CancellationToken;
use tonic::Status;

pub(super) use keeper::start;
pub(super) use peer::Peer;
pub use settings::ClusterConfig;

use super::access::Access;
use super::handle::PoolHandle;
use super::registry::{Registry, check_pool_name, or_default};
use crate::store::{Lease, Member, Roster, SharedStore};
use peer::Peers;

/// Marks a request that another daemon has passed on, so that it goes no further. It gives no rights.
const FORWARDED: &str = "packd-forwarded";
/// Marks an error that says: this daemon does not have the pool, and has done nothing.
const NOT_HERE: &str = "packd-not-here";
/// Marks an error that says: the owner could not be reached, or has left.
const UNREACHED: &str = "packd-unreached";
/// How long a request waits for an owner, beyond the time that a dead one's lease may last.
const TAKEOVER_TIME: Duration = Duration::from_secs(3);
const RETRY_PAUSE: Duration = Duration::from_millis(25);

pub(super) struct Cluster {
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
    faults: Mutex<HashMap<String, Status>>,
    counts: status::Counts,
    draining: CancellationToken,
}

/// Where a pool is served.
#[derive(Clone)]
pub(super) enum Owner {
    Here(Arc<PoolHandle>),
    Peer(Arc<Peer>),
}

pub(super) fn is_forwarded(headers: &axum::http::HeaderMap) -> bool {
    headers.contains_key(FORWARDED)
}

pub(super) fn not_here(pool: &str) -> Status {
    let pool = super::status::quoted(or_default(pool));
    let mut status = Status::unavailable(format!("pool {pool} is changing owners; try again"));
    status.metadata_mut().insert(NOT_HERE, 1.into());
    status
}

impl Cluster {
    pub fn new(
        store: Arc<dyn SharedStore>,
        settings: &ClusterConfig,
        access: &Arc<Access>,
        listening: SocketAddr,
        draining: CancellationToken,
    ) -> Result<Self, String> {
        Ok(Self {
            member: settings.member(listening)?,
            lease: store.lease(),
            lease_time: settings.lease_time(),
            roster: watch::Sender::default(),
            last_read: Instant::now().into(),
            peers: Peers::new(Arc::clone(access), settings.peer_ca.clone())?,
            faults: Mutex::default(),
            counts: status::Counts::default(),
            store,
            draining,
        })
    }

    fn roster(&self) -> Arc<Roster> {
        Arc::clone(&self.roster.borrow())
    }

    fn faults(&self) -> MutexGuard<'_, HashMap<String, Status>> {
        self.faults.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Fails while this daemon is out of touch with the store.
    pub fn check_lease(&self) -> Result<(), Status> {
        let doubt = self.lease.borrow().doubt.clone();
        doubt.map_or(Ok(()), |cause| {
            Err(Status::unavailable(format!("the daemon has no lease in etcd: {cause}")))
        })
    }

    /// The roster as of some moment after this call. Callers that wait together share one read.
    pub async fn fresh_roster(&self) -> Result<Arc<Roster>, Status> {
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
        read.unwrap_or_else(|_| Err(Status::unavailable("etcd does not answer")))
    }

    /// Keeps the roster up to date. It is also read now and then, since a watch can fall silent.
    async fn follow_roster(&self) {
        loop {
            let changed = self.store.watch_roster().await;
            match (self.fresh_roster().await, changed) {
                (Ok(_), Ok(changed)) => drop(timeout(self.lease_time / 2, changed).await),
                _ => sleep(self.lease_time / 10).await,
            }
            sleep(RETRY_PAUSE).await;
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
        registry: &Registry,
        pool: &str,
        forwarded: bool,
        deadline: Instant,
    ) -> Result<Owner, Status> {
        let (pool, mut changes, mut is_fresh) = (or_default(pool), self.roster.subscribe(), false);
        loop {
            let roster = Arc::clone(&changes.borrow_and_update());
            if self.draining.is_cancelled() {
                return Err(if forwarded {
                    not_here(pool)
                } else {
                    super::status::shutting_down()
                });
            }
            if let Some(handle) = registry.find(pool) {
                return Ok(Owner::Here(handle));
            }
            self.check_lease()?;
            let (me, owner) = (self.lease.borrow().id, roster.pools.get(pool));
            let other = owner.and_then(|owner| roster.members.get_key_value(owner.as_ref()?));
            match (owner, other.filter(|(id, _)| **id != me)) {
                (_, Some((&id, member))) if !forwarded => return Ok(self.peers.get(id, member)),
                (None, _) | (_, Some(_)) if !is_fresh && check_pool_name(pool).is_ok() => {
                    self.fresh_roster().await?;
                    is_fresh = true;
                    continue;
                }
                (None, _) => return Err(super::status::unknown_pool(pool)),
                (_, Some(_)) => return Err(not_here(pool)),
                (Some(_), None) => {}
            }
            if let Some(fault) = self.faults().get(pool) {
                return Err(fault.clone());
            }
            let changed = self.draining.run_until_cancelled(changes.changed());
            if timeout_at(deadline, changed).await.is_err() {
                return Err(Status::unavailable(format!("pool {pool:?} has no owner at present")));
            }
        }
    }

    /// Gives up every pool at once, each after it has answered what it had queued.
    pub async fn leave(&self, registry: &Registry, patience: Duration) {
        let pools = registry.all();
        let left = timeout(patience, async {
            futures_util::future::join_all(pools.iter().map(PoolHandle::finish)).await;
            self.store.close().await
        });
        if !matches!(left.await, Ok(Ok(()))) {
            tracing::warn!("the pools could not be handed over; they are free when the lease ends");
        }
    }

    /// The daemon that should create the next pool, unless it is this one.
    fn creator(&self) -> Option<Owner> {
        let roster = self.roster();
        let id = spread::least_loaded(&roster).filter(|&id| id != self.lease.borrow().id)?;
        Some(self.peers.get(id, roster.members.get(&id)?))
    }

    /// Makes a read of a pool at its owner, and again if the pool moves meanwhile.
    pub async fn read<T, F: Future<Output = Result<T, Status>>>(
        &self,
        registry: &Registry,
        (pool, forwarded, deadline): (&str, bool, Instant),
        read: impl Fn(Owner) -> F,
    ) -> Result<T, Status> {
        loop {
            let owner = self.locate(registry, pool, forwarded, deadline).await?;
            let attempt = async {
                if let Owner::Here(handle) = &owner {
                    confirm(handle).await?;
                }
                read(owner).await
            };
            match attempt.await {
                Err(status) if is_passing(&status) && !forwarded && Instant::now() < deadline => {
                    sleep(RETRY_PAUSE).await;
                }
                outcome => return outcome,
            }
        }
    }
}

/// Whether a failure says only that the pool's owner is changing.
fn is_passing(status: &Status) -> bool {
    [NOT_HERE, UNREACHED].iter().any(|&mark| status.metadata().contains_key(mark))
}

/// Proves that this daemon owned the pool after a request arrived. What the pool publishes from
/// then on, cached or not, is therefore no older than anything answered before that request.
async fn confirm(pool: &Arc<PoolHandle>) -> Result<(), Status> {
    let moved = |status| if pool.stop.is_cancelled() { not_here(&pool.name) } else { status };
    pool.call(|_| ()).await.map_err(moved)
}
