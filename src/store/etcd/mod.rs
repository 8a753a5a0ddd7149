//! The store on etcd, which several daemons share. `docs/cluster.md` gives the reasons.

mod connection;
mod fence;
mod format;
mod journal;
mod keys;
mod lease;
mod pages;
mod records;
mod room;
mod roster;
mod snapshot;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use etcd_client::{Compare, CompareOp, Txn};
use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio_util::sync::{CancellationToken, DropGuard};
use tokio_util::task::TaskTracker;

pub use connection::Settings;

use super::{Chunks, Journal, Lease, Pending, Recovered, SharedStore, Store, StoreError};
use super::{Declaration, Shortage, promise, ready};
use connection::Etcd;
use fence::{Fence, put};
use journal::Writer;
use keys::Keys;
use records::{Head, Stored};

/// Dropping it without closing it leaves its lease to run out, as a crash would.
pub struct EtcdStore {
    inner: Arc<Inner>,
    roster_changes: watch::Receiver<()>,
    runtime: Handle,
    _closing: DropGuard,
}

struct Inner {
    etcd: Arc<Etcd>,
    keys: Keys,
    lease: watch::Receiver<Lease>,
    format: AtomicU32,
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
        let ((renewals, lease), closing) =
            (watch::channel(Lease::default()), CancellationToken::new());
        let (format, writers) = Default::default();
        let inner = Arc::new(Inner { etcd: etcd.clone(), keys, lease, format, writers, closing });
        inner.refresh_format().await?;
        renewals.send_replace(lease::grant(&etcd).await?);

        let (changes, roster_changes) = watch::channel(());
        let (roster, probe) = (inner.keys.roster(), inner.keys.probe());
        tokio::spawn(inner.closing.clone().run_until_cancelled_owned(async move {
            let following = roster::follow(etcd.clone(), roster, changes);
            tokio::join!(lease::keep(etcd.clone(), renewals), room::tend(etcd, probe), following)
        }));
        let _closing = inner.closing.clone().drop_guard();
        Ok(Self { inner, roster_changes, runtime: Handle::current(), _closing })
    }

    fn transact(&self, txn: Txn) -> Pending<()> {
        self.start(|store| async move { store.etcd.txn(txn).await.map(drop) })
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

impl Store for EtcdStore {
    fn list(&self) -> Pending<Vec<String>> {
        let roster = self.roster();
        Box::pin(async { Ok(roster.await?.pools.into_keys().collect()) })
    }

    fn create(&self, pool: &str, revision: u64, chunks: Chunks) -> Pending<Box<dyn Journal>> {
        let keys = self.inner.keys.pool(pool);
        self.start(|store| async move {
            let fence = Fence::create(store.clone(), keys, revision).await?;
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
            let fence = Fence::open(store.clone(), keys).await?;
            let Stored { head, snapshot, batches: mut earlier, records } =
                records::read(&fence).await?;
            // The last owner may have known of an upgrade that this daemon has not heard of.
            store.refresh_format().await?;
            let covered =
                earlier.partition_point(|batch| batch.first_revision <= snapshot.revision);
            let batches = earlier.split_off(covered);
            let (writer, journal) = Writer::new(fence, head, &batches, records);
            store.writers.spawn(writer.run(store.closing.clone()));
            Ok(Recovered { earlier, snapshot, batches, journal })
        })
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

    fn deleted_at(&self, pool: &str) -> Pending<Option<u64>> {
        let keys = self.inner.keys.pool(pool);
        self.start(|store| async move {
            let (marker, tip) =
                tokio::try_join!(store.etcd.get(&keys.marker), store.etcd.get(&keys.tip))?;
            let last =
                tip.filter(|_| marker.is_none()).and_then(|tip| tip.value_str().ok()?.parse().ok());
            // A pool that another daemon is creating looks like this too.
            Ok(last.filter(|&last| last > 0))
        })
    }

    fn shortage(&self) -> watch::Receiver<Option<Shortage>> {
        self.inner.etcd.shortage.subscribe()
    }

    fn format(&self) -> u32 {
        self.inner.format.load(Ordering::SeqCst)
    }

    fn lower_format(&self) -> Pending<()> {
        self.start(|store| async move { store.lower_format().await })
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
