//! Keeps the daemon's lease alive, and gets another when it is lost.

use std::sync::Arc;

use etcd_client::Error;
use tokio::sync::watch;
use tokio::time::{Instant, sleep_until};

use super::connection::Etcd;
use crate::store::{Lease, StoreError};

pub(super) async fn grant(etcd: &Etcd) -> Result<Lease, StoreError> {
    let seconds = etcd.settings.lease_time.as_secs() as i64;
    let granted = etcd.call(|mut client| async move { client.lease_grant(seconds, None).await });
    Ok(Lease { id: granted.await?.id(), doubt: None })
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

/// Whether the lease still exists.
async fn renew(etcd: &Etcd, id: i64, deadline: Instant) -> Result<bool, StoreError> {
    etcd.call_until(deadline, |mut client| async move {
        match client.lease_keep_alive(id).await {
            Err(Error::LeaseKeepAliveError(cause)) if cause.contains("not found") => Ok(false),
            other => other.map(|_| true),
        }
    })
    .await
}

/// A lease in doubt is not given up: a new etcd leader extends every lease, so after a loss of
/// quorum it is most likely still there, and so is the ownership of its pools.
pub(super) async fn keep(etcd: Arc<Etcd>, lease: watch::Sender<Lease>) {
    let lease_time = etcd.settings.lease_time;
    let (mut renewed, mut tried) = (Instant::now(), Instant::now());
    let publish = |new: Lease| lease.send_if_modified(|old| std::mem::replace(old, new) != *old);
    loop {
        sleep_until(tried + lease_time / 5).await;
        tried = Instant::now();
        let id = lease.borrow().id;
        let outcome = match renew(&etcd, id, renewed + lease_time).await {
            Ok(true) => Ok(Lease { id, doubt: None }),
            Ok(false) => {
                publish(Lease { id, doubt: Some("it ran out".to_owned()) });
                grant(&etcd).await
            }
            Err(error) => Err(error),
        };
        if outcome.is_ok() {
            renewed = tried;
        }
        publish(outcome.unwrap_or_else(|error| Lease { id, doubt: Some(error.to_string()) }));
    }
}
