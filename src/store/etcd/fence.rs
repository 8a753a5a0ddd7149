//! The transactions by which a pool is claimed and written.

use std::sync::Arc;

use etcd_client::CompareOp::{Equal, Greater};
use etcd_client::{
    Compare, DeleteOptions, KeyValue, PutOptions, Txn, TxnOp, TxnOpResponse, TxnResponse,
};
use tokio::sync::OnceCell;

use super::Inner;
use super::keys::{KeyRange, PoolKeys, delete_range, ordered};
use super::lease::NO_LEASE;
use crate::store::StoreError;

/// The right to write a pool, which lasts until its ownership key is next written or removed.
///
/// A full etcd refuses the claim. The fence then only reads, and claims at its first write.
pub(super) struct Fence {
    pub store: Arc<Inner>,
    pub keys: PoolKeys,
    claim: OnceCell<Claim>,
    /// Tells the pool from a later one of its name, if the fence began without a claim.
    created: Option<i64>,
}

/// An etcd that was restored from a snapshot gives out its revisions again, but not its leases.
#[derive(Clone, Copy)]
struct Claim {
    epoch: i64,
    lease: i64,
}

/// What the reads of a transaction found, in order.
fn found(response: &TxnResponse) -> impl Iterator<Item = Option<KeyValue>> + use<> {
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

impl Claim {
    /// Writes the ownership key, and does `and`, if the conditions hold. If they do not, it gives
    /// whether the pool exists.
    async fn make(
        store: &Inner,
        keys: &PoolKeys,
        conditions: impl FnOnce(i64) -> Vec<Compare>,
        mut and: Vec<TxnOp>,
    ) -> Result<Result<Self, bool>, StoreError> {
        let lease = store.lease_id();
        if lease == NO_LEASE {
            return Err(super::connection::full());
        }
        let leased = Some(PutOptions::new().with_lease(lease));
        and.push(TxnOp::put(&*keys.owner, format!("{lease:016x}"), leased));
        let txn = Txn::new().when(conditions(lease)).and_then(and).or_else([get(&keys.marker)]);
        let response = store.etcd.txn(txn).await?;
        Ok(match response.header() {
            Some(header) if response.succeeded() => Ok(Self { epoch: header.revision(), lease }),
            _ => Err(found(&response).next().flatten().is_some()),
        })
    }

    /// Claims a pool that has no owner, or whose owner has this lease. Writes of earlier epochs
    /// that are still on their way can no longer take effect.
    async fn of(store: &Inner, keys: &PoolKeys, created: Option<i64>) -> Result<Self, StoreError> {
        for is_ours in [false, true] {
            let exists = match created {
                Some(revision) => Compare::create_revision(&*keys.marker, Equal, revision),
                None => Compare::version(&*keys.marker, Greater, 0),
            };
            let conditions = |lease| match is_ours {
                true => vec![exists, Compare::lease(&*keys.owner, Equal, lease)],
                false => vec![exists, Compare::version(&*keys.owner, Equal, 0)],
            };
            match Self::make(store, keys, conditions, Vec::new()).await? {
                Ok(claim) => return Ok(claim),
                Err(false) => return Err(StoreError::NotFound(keys.name.clone())),
                Err(true) => {}
            }
        }
        Err(StoreError::Superseded(keys.name.clone()))
    }

    fn holds(self, keys: &PoolKeys) -> Vec<Compare> {
        let owner = &*keys.owner;
        vec![
            Compare::mod_revision(owner, Equal, self.epoch),
            Compare::lease(owner, Equal, self.lease),
        ]
    }

    fn is(self, owner: Option<KeyValue>) -> bool {
        owner.is_some_and(|owner| (owner.mod_revision(), owner.lease()) == (self.epoch, self.lease))
    }
}

impl Fence {
    /// Claims the name of a pool that does not exist, even from another who is creating it.
    pub async fn create(
        store: Arc<Inner>,
        keys: PoolKeys,
        revision: u64,
    ) -> Result<Self, StoreError> {
        let absent = |_| vec![Compare::version(&*keys.marker, Equal, 0)];
        // A deletion that was cut short has left some of these.
        let mut writes = Vec::from(keys.contents().map(|(from, to)| delete_range(from, to)));
        writes.extend([put(&*keys.head, ""), put(&*keys.tip, ordered(revision))]);
        match Claim::make(&store, &keys, absent, writes).await? {
            Ok(claim) => Ok(Self { store, keys, claim: claim.into(), created: None }),
            Err(_) => Err(StoreError::AlreadyExists(keys.name)),
        }
    }

    pub async fn open(store: Arc<Inner>, keys: PoolKeys) -> Result<Self, StoreError> {
        match Claim::of(&store, &keys, None).await {
            Err(StoreError::Full(_)) => {}
            claim => return Ok(Self { claim: claim?.into(), store, keys, created: None }),
        }
        let Some(marker) = store.etcd.get(&keys.marker).await? else {
            return Err(StoreError::NotFound(keys.name));
        };
        Ok(Self { store, keys, claim: OnceCell::new(), created: Some(marker.create_revision()) })
    }

    async fn claim(&self) -> Result<Claim, StoreError> {
        self.claim
            .get_or_try_init(|| Claim::of(&self.store, &self.keys, self.created))
            .await
            .copied()
    }

    pub async fn epoch(&self) -> Result<u64, StoreError> {
        Ok(self.claim().await?.epoch as u64)
    }

    fn check(&self, holds: bool) -> Result<(), StoreError> {
        if holds { Ok(()) } else { Err(StoreError::Superseded(self.keys.name.clone())) }
    }

    /// Whether the claim holds or, with none, whether the pool is still the same one.
    async fn stands(&self) -> Result<bool, StoreError> {
        let etcd = &self.store.etcd;
        Ok(match self.claim.get() {
            Some(claim) => claim.is(etcd.get(&self.keys.owner).await?),
            None => etcd.get(&self.keys.marker).await?.map(|m| m.create_revision()) == self.created,
        })
    }

    /// Succeeds only if, at some moment after this call, the fence held and the pool stood at
    /// `revision`. These are reads, and not a transaction, which a full etcd would refuse.
    pub async fn confirm(&self, revision: Option<u64>) -> Result<(), StoreError> {
        let (stands, tip) = tokio::try_join!(self.stands(), self.store.etcd.get(&self.keys.tip))?;
        self.check(stands)?;
        match (revision.map(ordered), tip) {
            (Some(known), Some(tip)) if known.as_bytes() == tip.value() => Ok(()),
            (Some(_), _) => Err(self.changed_behind(&self.keys.tip)),
            (None, _) => Ok(()),
        }
    }

    fn changed_behind(&self, key: &str) -> StoreError {
        StoreError::Unavailable(match self.created {
            Some(_) => format!("pool {:?} has changed since it was read", self.keys.name),
            None => format!("{key} changed behind its owner's back, as when etcd is restored"),
        })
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
        let claim = self.claim().await?;
        let mut conditions = claim.holds(&self.keys);
        conditions.push(Compare::value(guard, Equal, from));
        let txn = Txn::new().when(conditions).and_then(writes);
        let response =
            self.store.etcd.txn(txn.or_else([get(&self.keys.owner), get(guard)])).await?;
        if response.succeeded() {
            return Ok(());
        }
        let mut found = found(&response);
        self.check(claim.is(found.next().flatten()))?;
        match found.next().flatten() {
            Some(stored) if stored.value() == to.as_bytes() => Ok(()),
            _ => Err(self.changed_behind(guard)),
        }
    }

    /// Deletes ranges of keys, if the fence holds.
    pub async fn erase(&self, ranges: &[KeyRange]) -> Result<(), StoreError> {
        let deletions = ranges.iter().map(|(from, to)| delete_range(&**from, &**to));
        let txn = Txn::new().when(self.claim().await?.holds(&self.keys));
        self.check(self.store.etcd.txn(txn.and_then(Vec::from_iter(deletions))).await?.succeeded())
    }

    /// Deletes the pool with its first step, and then what it held, step by step. The tip stays, to
    /// say at which revision that was.
    pub async fn delete(&self, slices: Vec<Vec<KeyRange>>) -> Result<(), StoreError> {
        let PoolKeys { marker, owner, data, tip, .. } = &self.keys;
        let only = |key: &String| (key.clone(), format!("{key}\0"));
        let mut steps = slices;
        steps.push(vec![(data.clone(), tip.clone()), only(owner)]);
        steps[0].insert(0, only(marker));
        for (number, ranges) in steps.iter().enumerate() {
            match self.erase(ranges).await {
                Ok(()) => {}
                Err(StoreError::Full(_)) => self.erase_unfenced(ranges, number == 0).await?,
                // The answer to the last step was lost, or another has begun to create the name.
                Err(StoreError::Superseded(_)) if number > 0 || self.is_gone().await? => break,
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    async fn is_gone(&self) -> Result<bool, StoreError> {
        Ok(self.store.etcd.get(&self.keys.marker).await?.is_none())
    }

    /// A full etcd refuses every transaction, and takes only plain deletions. It also refuses
    /// whatever could give these keys a new meaning meanwhile.
    async fn erase_unfenced(&self, ranges: &[KeyRange], is_first: bool) -> Result<(), StoreError> {
        self.check(if is_first { self.stands().await? } else { self.is_gone().await? })?;
        for (from, to) in ranges {
            let erased = self.store.etcd.call(|mut client| async move {
                client.delete(&**from, Some(DeleteOptions::new().with_range(&**to))).await
            });
            erased.await?;
        }
        Ok(())
    }
}
