//! Members and ownership.

use etcd_client::{Compare, CompareOp, GetOptions, PutOptions, Txn, TxnOp, WatchOptions};
use futures_util::FutureExt;
use tokio::sync::watch;

use super::fence::put;
use super::keys::{MEMBERS, OWNERS, POOLS};
use super::{EtcdStore, lease};
use crate::store::{Declaration, Lease, Member, MemberId, Pending, Roster, SharedStore};

impl EtcdStore {
    fn transact(&self, txn: Txn) -> Pending<()> {
        self.start(|store| async move { store.etcd.txn(txn).await.map(drop) })
    }
}

impl SharedStore for EtcdStore {
    fn lease(&self) -> watch::Receiver<Lease> {
        self.inner.lease.clone()
    }

    fn roster(&self) -> Pending<Roster> {
        self.start(|store| async move {
            let (prefix, mut roster) = (store.keys.roster(), Roster::default());
            let all = store.etcd.range(prefix.as_bytes(), GetOptions::new().with_prefix()).await?;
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
                } else if key.starts_with(MEMBERS) {
                    let member = serde_json::from_slice(entry.value()).ok();
                    roster.members.extend(member.map(|member| (entry.lease(), member)));
                }
            }
            Ok(roster)
        })
    }

    fn watch_roster(&self) -> Pending<Pending<()>> {
        self.start(|store| async move {
            let prefix = &store.keys.roster();
            let watching = store.etcd.call(|mut client| async move {
                let all = Some(WatchOptions::new().with_prefix());
                let mut stream = client.watch(prefix.as_str(), all).await?;
                // The first message says that the watch has begun.
                stream.message().await?;
                Ok(stream)
            });
            let mut stream = watching.await?;
            Ok(async move { stream.message().map(|_| Ok(())).await }.boxed())
        })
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

    fn declaration(&self, pool: &str) -> Pending<Declaration> {
        let key = self.inner.keys.pool(pool).declared;
        self.start(|store| async move {
            let declaration = store.etcd.get(&key).await?.map(|entry| Declaration {
                fingerprint: String::from_utf8_lossy(entry.value()).into_owned(),
                version: entry.mod_revision(),
            });
            Ok(declaration.unwrap_or_default())
        })
    }

    fn declare(&self, pool: &str, fingerprint: &str) -> Pending<()> {
        let keys = self.inner.keys.pool(pool);
        let ours = Compare::lease(keys.owner, CompareOp::Equal, self.inner.lease_id());
        self.transact(Txn::new().when([ours]).and_then([put(keys.declared, fingerprint)]))
    }
}
