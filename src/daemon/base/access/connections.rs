//! The open connections of both ports. At the limit, idle ones make room for a newcomer.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio_util::sync::CancellationToken;

use crate::daemon::base::config::Limits;
use crate::sorting::Arrange;

/// One search for idle connections closes this share of them, so that a flood costs little each.
const EVICTED_SHARE: usize = 64;

pub(crate) struct Connections {
    open: Mutex<HashMap<u64, Arc<Connection>>>,
    most: usize,
    /// Orders arrivals and uses.
    clock: AtomicU64,
    pub handshake_time: Duration,
}

#[derive(Default)]
pub(crate) struct Connection {
    arrival: u64,
    pub peer: Option<IpAddr>,
    /// When it last carried a request that was let in; 0 for never.
    last_use: AtomicU64,
    calls: AtomicUsize,
    certified: AtomicBool,
    pub has_spoken: AtomicBool,
    pub evicted: CancellationToken,
}

impl Connection {
    pub fn is_certified(&self) -> bool {
        self.certified.load(Relaxed)
    }

    pub fn certify(&self) {
        self.certified.store(true, Relaxed);
    }
}

/// Keeps a connection from being evicted.
pub(crate) struct Busy(Arc<Connection>);

impl Drop for Busy {
    fn drop(&mut self) {
        self.0.calls.fetch_sub(1, Relaxed);
    }
}

impl Connections {
    pub(super) fn new(limits: &Limits) -> Self {
        Self {
            open: Mutex::default(),
            most: limits.connections_max,
            clock: AtomicU64::new(1),
            handshake_time: Duration::from_secs_f64(limits.handshake_seconds),
        }
    }

    fn open(&self) -> MutexGuard<'_, HashMap<u64, Arc<Connection>>> {
        self.open.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn count(&self) -> usize {
        self.open().len()
    }

    /// A place for a new connection, unless all are taken by calls under way.
    pub(super) fn admit(&self, peer: IpAddr) -> Option<Arc<Connection>> {
        if self.count() >= self.most {
            self.evict();
        }
        let mut open = self.open();
        (open.len() < self.most).then(|| {
            let arrival = self.clock.fetch_add(1, Relaxed);
            let connection =
                Arc::new(Connection { arrival, peer: Some(peer), ..Connection::default() });
            open.insert(arrival, Arc::clone(&connection));
            connection
        })
    }

    /// Closes some idle connections: first those that were never let in, then the longest unused.
    pub(super) fn evict(&self) {
        let mut open = self.open();
        let idle = open.values().filter(|connection| connection.calls.load(Relaxed) == 0);
        let mut idle: Vec<_> =
            idle.map(|idle| (idle.last_use.load(Relaxed), idle.arrival)).collect();
        idle.arrange();
        for (_, arrival) in &idle[..idle.len().div_ceil(EVICTED_SHARE)] {
            open.remove(arrival).inspect(|connection| connection.evicted.cancel());
        }
    }

    pub(super) fn leave(&self, connection: &Connection) {
        self.open().remove(&connection.arrival);
    }

    pub fn begin_call(&self, connection: &Arc<Connection>) -> Busy {
        connection.last_use.store(self.clock.fetch_add(1, Relaxed), Relaxed);
        connection.calls.fetch_add(1, Relaxed);
        Busy(Arc::clone(connection))
    }
}
