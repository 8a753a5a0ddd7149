//! The store on etcd, which several daemons share. `docs/cluster.md` gives the reasons.

mod connection;
mod fence;
mod journal;
mod keys;
mod lease;
mod records;
mod roster;
mod snapshot;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use etcd_client::{Compare, CompareOp, Txn, TxnOp};
use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio_util::sync::{CancellationToken, DropGuard};
use tokio_util::task::TaskTracker;

pub use connection::Settings;

use super::{Chunks, Journal, Lease, Pending, Recovered, SharedStore, Store, StoreError};
use super::{promise, ready};
use connection::Etcd;
use fence::{Fence, found, put};
use journal::Writer;
use keys::Keys;
use records::{Head, Stored};

const FORMAT: u32 = 1;

/// Dropping it without closing it leaves its lease to run out, as a crash would.
pub struct EtcdStore {
    inner: Arc<Inner>,
    runtime: Handle,
    _closing: DropGuard,
}

struct Inner {
    etcd: Arc<Etcd>,
    keys: Keys,
    lease: watch::Receiver<Lease>,
    writers: TaskTracker,
    closing: CancellationToken,
}

impl Inner {
    fn lease_id(&self) -> i64 {
        self.lease.borrow().id
    }
}

impl EtcdStore {
    /// Checks the stored format, and takes a lease.
    pub async fn connect(settings: Settings) -> Result<Self, StoreError> {
        let (keys, etcd) = (Keys::new(&settings.prefix), Arc::new(Etcd::new(settings)));
        check_format(&etcd, &keys.format()).await?;
        let (renewals, lease) = watch::channel(lease::grant(&etcd).await?);
        let closing = CancellationToken::new();
        tokio::spawn(
            closing.clone().run_until_cancelled_owned(lease::keep(etcd.clone(), renewals)),
        );
        let inner =
            Inner { etcd, keys, lease, writers: TaskTracker::new(), closing: closing.clone() };
        Ok(Self { inner: inner.into(), runtime: Handle::current(), _closing: closing.drop_guard() })
    }

    /// Starts work that only closing the store can stop.
    fn start<T: Send + 'static, F: Future<Output = Result<T, StoreError>> + Send + 'static>(
        &self,
        work: impl FnOnce(Arc<Inner>) -> F,
    ) -> Pending<T> {
        let ((reply, outcome), work) = (promise(), work(Arc::clone(&self.inner)));
        let answer = async { drop(reply.send(work.await)) };
        self.runtime.spawn(self.inner.closing.clone().run_until_cancelled_owned(answer));
        outcome
    }
}

async fn check_format(etcd: &Etcd, key: &str) -> Result<(), StoreError> {
    let stored = match etcd.get(key).await? {
        Some(stored) => Some(stored),
        None => {
            let txn = Txn::new().when([Compare::version(key, CompareOp::Equal, 0)]);
            let txn = txn.and_then([put(key, FORMAT.to_string())]).or_else([TxnOp::get(key, None)]);
            found(&etcd.txn(txn).await?).next().flatten()
        }
    };
    match stored.map_or(Some(FORMAT), |stored| stored.value_str().ok()?.parse().ok()) {
        Some(FORMAT) => Ok(()),
        Some(found) if found > FORMAT => Err(StoreError::NewerFormat { found, supported: FORMAT }),
        _ => Err(StoreError::Damaged(format!("in etcd, {key} does not hold a format of packd's"))),
    }
}

impl Store for EtcdStore {
    fn list(&self) -> Pending<Vec<String>> {
        let roster = self.roster();
        Box::pin(async { Ok(roster.await?.pools.into_keys().collect()) })
    }

    fn create(&self, pool: &str, revision: u64, chunks: Chunks) -> Pending<Box<dyn Journal>> {
        let keys = self.inner.keys.pool(pool);
        self.start(|store| async move {
            let fence =
                Fence::claim_new(store.etcd.clone(), keys, store.lease_id(), revision).await?;
            let appear = vec![put(&*fence.keys.marker, "")];
            let head = snapshot::write(&fence, &Head::default(), revision, chunks, appear).await?;
            let (writer, journal) = Writer::new(fence, head, &[], Vec::new());
            store.writers.spawn(writer.run(store.closing.clone()));
            Ok(journal)
        })
    }

    fn open(&self, pool: &str) -> Pending<Recovered> {
        let keys = self.inner.keys.pool(pool);
        self.start(|store| async move {
            let fence = Fence::claim(store.etcd.clone(), keys, store.lease_id()).await?;
            let Stored { head, snapshot, batches: mut earlier, records } =
                records::read(&fence).await?;
            let covered =
                earlier.partition_point(|batch| batch.first_revision <= snapshot.revision);
            let batches = earlier.split_off(covered);
            let (writer, journal) = Writer::new(fence, head, &batches, records);
            store.writers.spawn(writer.run(store.closing.clone()));
            Ok(Recovered { earlier, snapshot, batches, journal })
        })
    }

    fn close(&self) -> Pending<()> {
        let store = Arc::clone(&self.inner);
        if !store.writers.close() {
            return ready(Ok(()));
        }
        store.closing.cancel();
        let (reply, outcome) = promise();
        self.runtime.spawn(async move {
            store.writers.wait().await;
            let _ = reply.send(lease::revoke(&store.etcd, store.lease_id()).await);
        });
        outcome
    }
}
