//! A store for tests: it keeps its data in memory, and can fail or hold back writes.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};

use super::{
    Batch, Chunks, Declaration, Journal, Pending, Recovered, Reply, Snapshot, Store, StoreError,
    promise, ready,
};

/// How a write fails.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// Nothing is stored.
    Lost,
    /// It is stored, but the caller is told that it failed.
    Kept,
}

/// Clones share their data, and `close` keeps it, so a test can start a second daemon on it.
#[derive(Clone, Default)]
pub struct FakeStore(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    pools: BTreeMap<String, StoredPool>,
    deleted: BTreeMap<String, u64>,
    epochs: u64,
    fault: Option<Fault>,
    held: Option<Vec<(FakeJournal, Write, Reply<()>)>>,
}

struct StoredPool {
    snapshot: Snapshot,
    batches: Vec<Batch>,
    epoch: u64,
    failure: Option<StoreError>,
    declared: Declaration,
}

enum Write {
    Append(Arc<Batch>),
    Snapshot(Snapshot),
    Delete,
}

#[derive(Clone)]
struct FakeJournal {
    store: FakeStore,
    pool: String,
    epoch: u64,
}

fn injected() -> StoreError {
    StoreError::Unavailable("an injected fault".to_owned())
}

impl FakeStore {
    /// Makes every write, `create` and `open` fail from now on or, given `None`, work again.
    pub fn set_fault(&self, fault: Option<Fault>) {
        self.state().fault = fault;
    }

    /// Leaves the writes of journals unresolved and unstored until `release`.
    pub fn hold(&self) {
        self.state().held.get_or_insert_default();
    }

    /// The number of writes held back.
    pub fn held(&self) -> usize {
        self.state().held.as_ref().map_or(0, Vec::len)
    }

    /// Carries out the held writes in order, under the fault now set, and stops holding.
    pub fn release(&self) {
        let mut state = self.state();
        for (journal, write, reply) in state.held.take().unwrap_or_default() {
            let _ = reply.send(state.write(&journal, write));
        }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    fn journal(&self, pool: &str, epoch: u64) -> Box<dyn Journal> {
        Box::new(FakeJournal { store: self.clone(), pool: pool.to_owned(), epoch })
    }
}

impl State {
    fn write(&mut self, journal: &FakeJournal, write: Write) -> Result<(), StoreError> {
        let pool = self.pools.get_mut(&journal.pool).filter(|pool| pool.epoch == journal.epoch);
        let pool = pool.ok_or_else(|| StoreError::Superseded(journal.pool.clone()))?;
        if let Some(failure) = &pool.failure {
            return Err(failure.clone());
        }
        pool.failure = self.fault.map(|_| injected());
        match write {
            _ if self.fault == Some(Fault::Lost) => {}
            Write::Append(batch) => pool.append(&batch)?,
            Write::Snapshot(snapshot) => pool.replace_snapshot(snapshot)?,
            Write::Delete => {
                self.deleted.insert(journal.pool.clone(), pool.boundaries().next_back().unwrap());
                self.pools.remove(&journal.pool);
            }
        }
        self.fault.map_or(Ok(()), |_| Err(injected()))
    }
}

impl StoredPool {
    /// The snapshot's revision, then the last revision of each batch.
    fn boundaries(&self) -> impl DoubleEndedIterator<Item = u64> {
        let ends = self.batches.iter().map(|b| b.first_revision - 1 + u64::from(b.count));
        std::iter::once(self.snapshot.revision).chain(ends)
    }

    fn append(&mut self, batch: &Batch) -> Result<(), StoreError> {
        let head = self.boundaries().next_back().unwrap();
        batch.follow(head).inspect_err(|error| self.failure = Some(error.clone()))?;
        self.batches.push(batch.clone());
        Ok(())
    }

    fn replace_snapshot(&mut self, snapshot: Snapshot) -> Result<(), StoreError> {
        let covered = self.boundaries().position(|end| end == snapshot.revision);
        self.batches.drain(..covered.ok_or(StoreError::misplaced_snapshot(snapshot.revision))?);
        self.snapshot = snapshot;
        Ok(())
    }
}

impl Store for FakeStore {
    fn list(&self) -> Pending<Vec<String>> {
        ready(Ok(self.state().pools.keys().cloned().collect()))
    }

    fn create(&self, pool: &str, revision: u64, chunks: Chunks) -> Pending<Box<dyn Journal>> {
        let snapshot = Snapshot { revision, chunks: chunks.collect() };
        let mut state = self.state();
        if state.pools.contains_key(pool) {
            return ready(Err(StoreError::AlreadyExists(pool.to_owned())));
        }
        state.epochs += 1;
        let epoch = state.epochs;
        if state.fault != Some(Fault::Lost) {
            let (batches, declared) = Default::default();
            let stored = StoredPool { snapshot, batches, epoch, failure: None, declared };
            state.deleted.remove(pool);
            state.pools.insert(pool.to_owned(), stored);
        }
        ready(state.fault.map_or_else(|| Ok(self.journal(pool, epoch)), |_| Err(injected())))
    }

    fn open(&self, pool: &str) -> Pending<Recovered> {
        let state = &mut *self.state();
        if state.fault.is_some() {
            return ready(Err(injected()));
        }
        let Some(stored) = state.pools.get_mut(pool) else {
            return ready(Err(StoreError::NotFound(pool.to_owned())));
        };
        state.epochs += 1;
        (stored.epoch, stored.failure) = (state.epochs, None);
        ready(Ok(Recovered {
            earlier: Vec::new(),
            snapshot: stored.snapshot.clone(),
            batches: stored.batches.clone(),
            journal: self.journal(pool, stored.epoch),
        }))
    }

    fn declaration(&self, pool: &str) -> Pending<Declaration> {
        ready(Ok(self
            .state()
            .pools
            .get(pool)
            .map(|pool| pool.declared.clone())
            .unwrap_or_default()))
    }

    fn declare(&self, pool: &str, fingerprint: &str) -> Pending<()> {
        let mut state = self.state();
        if state.fault.is_some() {
            return ready(Err(injected()));
        }
        if let Some(pool) = state.pools.get_mut(pool) {
            pool.declared.fingerprint = fingerprint.to_owned();
        }
        ready(Ok(()))
    }

    fn deleted_at(&self, pool: &str) -> Pending<Option<u64>> {
        ready(Ok(self.state().deleted.get(pool).copied()))
    }

    fn close(&self) -> Pending<()> {
        self.release();
        for pool in self.state().pools.values_mut() {
            pool.failure = Some(StoreError::Closed);
        }
        ready(Ok(()))
    }
}

impl FakeJournal {
    fn submit(&self, write: Write) -> Pending<()> {
        let mut state = self.store.state();
        let Some(held) = &mut state.held else {
            return ready(state.write(self, write));
        };
        let (reply, outcome) = promise();
        held.push((self.clone(), write, reply));
        outcome
    }
}

impl Journal for FakeJournal {
    fn append(&self, batch: Arc<Batch>) -> Pending<()> {
        self.submit(Write::Append(batch))
    }

    fn save_snapshot(&self, revision: u64, chunks: Chunks) -> Pending<()> {
        self.submit(Write::Snapshot(Snapshot { revision, chunks: chunks.collect() }))
    }

    fn delete(&self) -> Pending<()> {
        self.submit(Write::Delete)
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;

    use super::super::conformance::{Subject, batch, chunks, conformance_suite};
    use super::*;

    impl Subject for FakeStore {
        fn start(&self) -> Box<dyn Store> {
            Box::new(self.clone())
        }

        fn set_full(&self, full: bool) {
            self.set_fault(full.then_some(Fault::Lost));
        }
    }

    conformance_suite!(FakeStore::default());

    #[tokio::test]
    async fn a_held_write_resolves_on_release_and_can_be_kept_though_it_fails() {
        let store = FakeStore::default();
        let journal = store.create("a", 0, chunks(&[])).await.unwrap();
        store.hold();
        let mut appended = journal.append(batch(1, 1, 5));
        assert_eq!(((&mut appended).now_or_never(), store.held()), (None, 1));
        store.set_fault(Some(Fault::Kept));
        store.release();
        assert_eq!(appended.await, Err(injected()));
        store.set_fault(None);
        assert_eq!(store.open("a").await.unwrap().batches.len(), 1);
    }
}
