//! The transactions by which a pool is claimed and written.

use std::sync::Arc;

use etcd_client::CompareOp::{Equal, Greater};
use etcd_client::{
    Compare, DeleteOptions, KeyValue, PutOptions, Txn, TxnOp, TxnOpResponse, TxnResponse,
};

use super::connection::Etcd;
use super::keys::{PoolKeys, ordered};
use crate::store::StoreError;

/// The right to write a pool, which lasts until its ownership key is next written or removed.
pub(super) struct Fence {
    pub etcd: Arc<Etcd>,
    pub keys: PoolKeys,
    pub epoch: i64,
}

/// What the reads of a transaction found, in order.
pub(super) fn found(response: &TxnResponse) -> impl Iterator<Item = Option<KeyValue>> + use<> {
    response.op_responses().into_iter().filter_map(|response| match response {
        TxnOpResponse::Get(mut read) => Some(read.take_kvs().pop()),
        _ => None,
    })
}

fn get(key: &str) -> TxnOp {
    TxnOp::get(key, None)
}

pub(super) fn put(key: impl Into<Vec<u8>>, value: impl Into<Vec<u8>>) -> TxnOp {
    TxnOp::put(key, value, None)
}

fn own(keys: &PoolKeys, lease: i64) -> TxnOp {
    TxnOp::put(&*keys.owner, format!("{lease:016x}"), Some(PutOptions::new().with_lease(lease)))
}

impl Fence {
    fn after(etcd: Arc<Etcd>, keys: PoolKeys, claim: &TxnResponse) -> Self {
        Self { etcd, keys, epoch: claim.header().map_or(-1, |header| header.revision()) }
    }

    /// Claims the name of a pool that does not exist, even from another who is creating it.
    pub async fn claim_new(
        etcd: Arc<Etcd>,
        keys: PoolKeys,
        lease: i64,
        revision: u64,
    ) -> Result<Self, StoreError> {
        let writes = [own(&keys, lease), put(&*keys.head, ""), put(&*keys.tip, ordered(revision))];
        let absent = Compare::version(&*keys.marker, Equal, 0);
        let claim = etcd.txn(Txn::new().when([absent]).and_then(writes)).await?;
        if !claim.succeeded() {
            return Err(StoreError::AlreadyExists(keys.name));
        }
        Ok(Self::after(etcd, keys, &claim))
    }

    /// Claims a pool that has no owner, or whose owner has this lease. Writes of earlier epochs
    /// that are still on their way can no longer take effect.
    pub async fn claim(etcd: Arc<Etcd>, keys: PoolKeys, lease: i64) -> Result<Self, StoreError> {
        let unowned = Compare::version(&*keys.owner, Equal, 0);
        for free in [unowned, Compare::lease(&*keys.owner, Equal, lease)] {
            let txn = Txn::new().when([Compare::version(&*keys.marker, Greater, 0), free]);
            let claim = etcd.txn(txn.and_then([own(&keys, lease)]).or_else([get(&keys.marker)]));
            let claim = claim.await?;
            if claim.succeeded() {
                return Ok(Self::after(etcd, keys, &claim));
            }
            if found(&claim).next().flatten().is_none() {
                return Err(StoreError::NotFound(keys.name));
            }
        }
        Err(StoreError::Superseded(keys.name))
    }

    fn holds(&self) -> Compare {
        Compare::mod_revision(&*self.keys.owner, Equal, self.epoch)
    }

    fn check(&self, owner: Option<KeyValue>) -> Result<(), StoreError> {
        let holds = owner.is_some_and(|owner| owner.mod_revision() == self.epoch);
        if holds { Ok(()) } else { Err(StoreError::Superseded(self.keys.name.clone())) }
    }

    /// Succeeds only if the fence held at some moment after this call. It is a read, and not a
    /// transaction of compares alone, which etcd would answer from one member's own state.
    pub async fn confirm(&self) -> Result<(), StoreError> {
        self.check(self.etcd.get(&self.keys.owner).await?)
    }

    /// Writes if the fence holds and `guard` is still `from`, and sets `guard` to `to`.
    ///
    /// A guard never returns to an earlier value. So when an attempt has an unknown outcome, the
    /// next either does the write or reads that it was done, and a late copy changes nothing.
    pub async fn step(
        &self,
        (guard, from, to): (&str, &str, &str),
        mut writes: Vec<TxnOp>,
    ) -> Result<(), StoreError> {
        if from != to {
            writes.push(put(guard, to));
        }
        let txn = Txn::new().when([self.holds(), Compare::value(guard, Equal, from)]);
        let txn = txn.and_then(writes).or_else([get(&self.keys.owner), get(guard)]);
        let response = self.etcd.txn(txn).await?;
        if response.succeeded() {
            return Ok(());
        }
        let mut found = found(&response);
        self.check(found.next().flatten())?;
        match found.next().flatten() {
            Some(stored) if stored.value() == to.as_bytes() => Ok(()),
            _ => Err(StoreError::Damaged(format!("{guard} was changed behind its owner's back"))),
        }
    }

    pub async fn delete(&self) -> Result<(), StoreError> {
        let PoolKeys { marker, owner, data, .. } = &self.keys;
        let all_data = TxnOp::delete(&**data, Some(DeleteOptions::new().with_prefix()));
        let removals = [TxnOp::delete(&**marker, None), TxnOp::delete(&**owner, None), all_data];
        let txn = Txn::new().when([self.holds()]).and_then(removals).or_else([get(marker)]);
        let response = self.etcd.txn(txn).await?;
        let is_gone = response.succeeded() || found(&response).next().flatten().is_none();
        if is_gone { Ok(()) } else { self.check(None) }
    }
}
