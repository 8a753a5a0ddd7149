//! Members and ownership.

use std::sync::Arc;
use std::time::Duration;

use etcd_client::{Compare, CompareOp, GetOptions, PutOptions, Txn, TxnOp, WatchOptions};
use tokio::sync::watch;

use super::connection::Etcd;
use super::keys::{MEMBERS, OWNERS, POOLS};
use super::{EtcdStore, Inner, lease, room};
use crate::store::{Lease, Member, MemberId, Pending, Roster, SharedStore, StoreError};

const REWATCH_PAUSE: Duration = Duration::from_millis(200);

impl Inner {
    /// The roster, and etcd's revision as it was read.
    pub(super) async fn read_roster(&self) -> Result<(Roster, i64), StoreError> {
        let prefix = self.keys.roster();
        let all = self.etcd.range(prefix.as_bytes(), GetOptions::new().with_prefix());
        let (all, format) = tokio::try_join!(all, self.refresh_format())?;
        let mut roster = Roster { format, ..Roster::default() };
        // Backwards, pools come before their owners.
        for entry in all.kvs().iter().rev() {
            let key = String::from_utf8_lossy(&entry.key()[prefix.len()..]);
            if let Some(pool) = key.strip_prefix(POOLS) {
                roster.pools.insert(pool.to_owned(), None);
            } else if let Some(pool) = key.strip_prefix(OWNERS) {
                roster
                    .pools
                    .entry(pool.to_owned())
                    .and_modify(|owner| *owner = Some(entry.lease()));
            } else if key.starts_with(MEMBERS)
                && let Ok(member) = serde_json::from_slice::<Member>(entry.value())
            {
                let is_outdated = member.format_max < format;
                let list = if is_outdated { &mut roster.outdated } else { &mut roster.members };
                list.insert(entry.lease(), member);
            }
        }
        Ok((roster, all.header().map_or(0, |header| header.revision())))
    }
}

/// Watches the roster on one stream, for as long as its connection is in use.
pub(super) async fn follow(etcd: Arc<Etcd>, prefix: String, changes: watch::Sender<()>) {
    let prefix = prefix.as_str();
    loop {
        let watching = etcd.call(|mut client| async move {
            let mut stream = client.watch(prefix, Some(WatchOptions::new().with_prefix())).await?;
            // The first message says that the watch has begun, or has been refused.
            let has_begun = stream.message().await?.is_some_and(|first| !first.canceled());
            Ok(has_begun.then_some(stream))
        });
        if let Ok(Some(mut stream)) = watching.await {
            let relay = async {
                changes.send_replace(());
                while stream.message().await.is_ok_and(|next| next.is_some_and(|n| !n.canceled())) {
                    changes.send_replace(());
                }
            };
            etcd.turn().left.run_until_cancelled(relay).await;
        }
        tokio::time::sleep(REWATCH_PAUSE).await;
    }
}

impl SharedStore for EtcdStore {
    fn lease(&self) -> watch::Receiver<Lease> {
        self.inner.lease.clone()
    }

    fn roster(&self) -> Pending<Roster> {
        self.start(|store| async move { Ok(store.read_roster().await?.0) })
    }

    fn roster_changes(&self) -> watch::Receiver<()> {
        self.roster_changes.clone()
    }

    fn join(&self, member: &Member) -> Pending<()> {
        let (id, value) = (self.inner.lease_id(), serde_json::to_vec(member).unwrap_or_default());
        let entry =
            TxnOp::put(self.inner.keys.member(id), value, Some(PutOptions::new().with_lease(id)));
        self.transact(Txn::new().and_then([entry]))
    }

    fn expel(&self, member: MemberId) -> Pending<()> {
        self.start(|store| async move { lease::revoke(&store.etcd, member).await })
    }

    fn release(&self, pool: &str) -> Pending<()> {
        let owner = self.inner.keys.pool(pool).owner;
        let ours = Compare::lease(&*owner, CompareOp::Equal, self.inner.lease_id());
        self.transact(Txn::new().when([ours]).and_then([TxnOp::delete(owner, None)]))
    }

    fn raise_format(&self) -> Pending<()> {
        self.start(|store| async move { store.raise_format().await })
    }

    fn reclaim(&self) -> Pending<(u64, u64)> {
        self.start(|store| async move { room::reclaim(&store.etcd).await })
    }
}
