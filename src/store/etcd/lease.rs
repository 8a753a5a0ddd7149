//! Keeps the daemon's lease alive, and gets another when it is lost.

use std::sync::Arc;
use std::time::Duration;

use etcd_client::{Error, LeaseKeepAliveStream, LeaseKeeper};
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until, timeout};

use super::connection::{Etcd, Turn};
use crate::store::{Lease, StoreError};

/// The lease of a daemon that a full etcd has granted none. It can read, but own nothing.
pub(super) const NO_LEASE: i64 = 0;
const NO_LEASE_PAUSE: Duration = Duration::from_millis(250);

pub(super) async fn grant(etcd: &Etcd) -> Result<Lease, StoreError> {
    let seconds = etcd.settings.lease_time.as_secs() as i64;
    let granted = etcd.call(|mut client| async move { client.lease_grant(seconds, None).await });
    match granted.await {
        Err(StoreError::Full(_)) => Ok(Lease { id: NO_LEASE, doubt: None }),
        granted => Ok(Lease { id: granted?.id(), doubt: None }),
    }
}

pub(super) async fn revoke(etcd: &Etcd, id: i64) -> Result<(), StoreError> {
    etcd.call(|mut client| async move {
        match client.lease_revoke(id).await {
            Err(Error::GRpcStatus(status)) if status.code() == tonic::Code::NotFound => Ok(()),
            other => other.map(drop),
        }
    })
    .await
}

/// One stream for all renewals, since etcd counts each that is dropped as a failed request. It ends
/// with the connection that the pools use, so the lease is alive only while they can be written.
struct Stream {
    requests: LeaseKeeper,
    answers: LeaseKeepAliveStream,
    turn: Arc<Turn>,
}

impl Stream {
    /// Renews the lease, unless it is gone. A renewal is sent only over a connection that has just
    /// answered: a daemon that etcd hears, but that cannot hear etcd, must lose its pools.
    async fn open(etcd: &Etcd, id: i64, deadline: Instant) -> Result<Option<Self>, StoreError> {
        let opened = etcd.call_until(deadline, |mut client| async move {
            client.lease_time_to_live(id, None).await?;
            match client.lease_keep_alive(id).await {
                Err(Error::LeaseKeepAliveError(cause)) if cause.contains("not found") => Ok(None),
                other => other.map(Some),
            }
        });
        Ok(opened.await?.map(|(requests, answers)| Self { requests, answers, turn: etcd.turn() }))
    }

    async fn renew(mut self, etcd: &Etcd) -> Option<Self> {
        if self.turn.left.is_cancelled() {
            return None;
        }
        let exchange = async {
            self.requests.keep_alive().await.ok()?;
            self.answers.message().await.ok()?
        };
        let Ok(Some(answer)) = timeout(etcd.first_attempt_time(), exchange).await else {
            etcd.leave(&self.turn);
            return None;
        };
        (answer.ttl() > 0).then_some(self)
    }
}

/// A lease in doubt is not given up: a new etcd leader extends every lease, so after a loss of
/// quorum it is most likely still there, and so is the ownership of its pools.
pub(super) async fn keep(etcd: Arc<Etcd>, lease: watch::Sender<Lease>) {
    let lease_time = etcd.settings.lease_time;
    let (mut renewed, mut tried, mut stream) = (Instant::now(), Instant::now(), None::<Stream>);
    let publish = |new: Lease| lease.send_if_modified(|old| std::mem::replace(old, new) != *old);
    loop {
        let id = lease.borrow().id;
        sleep_until(tried + if id == NO_LEASE { NO_LEASE_PAUSE } else { lease_time / 5 }).await;
        tried = Instant::now();
        let renew = async {
            if id == NO_LEASE {
                return if etcd.is_full() { Ok(Lease::default()) } else { grant(&etcd).await };
            }
            if let Some(open) = stream.take() {
                stream = open.renew(&etcd).await;
            }
            if stream.is_none() {
                stream = Stream::open(&etcd, id, renewed + lease_time).await?;
            }
            if stream.is_some() {
                return Ok(Lease { id, doubt: None });
            }
            publish(Lease { id, doubt: Some("it ran out".to_owned()) });
            grant(&etcd).await
        };
        let outcome = renew.await;
        if outcome.is_ok() {
            renewed = tried;
        }
        publish(outcome.unwrap_or_else(|error| Lease { id, doubt: Some(error.to_string()) }));
    }
}
