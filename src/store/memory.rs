//! The store of a daemon whose pools live in its memory alone.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::{Batch, Chunks, Declaration, Journal, Pending, Recovered, Store, StoreError, ready};

/// Accepts every write at once and keeps nothing but the last revisions of deleted pools.
#[derive(Clone, Default)]
pub struct MemoryStore {
    deleted: Arc<Mutex<HashMap<String, u64>>>,
}

struct MemoryJournal {
    store: MemoryStore,
    pool: String,
    revision: AtomicU64,
}

impl MemoryStore {
    fn deleted(&self) -> MutexGuard<'_, HashMap<String, u64>> {
        self.deleted.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Store for MemoryStore {
    fn list(&self) -> Pending<Vec<String>> {
        ready(Ok(Vec::new()))
    }

    fn create(&self, pool: &str, revision: u64, _: Chunks) -> Pending<Box<dyn Journal>> {
        self.deleted().remove(pool);
        let (store, pool) = (self.clone(), pool.to_owned());
        ready(Ok(Box::new(MemoryJournal { store, pool, revision: revision.into() }) as _))
    }

    fn open(&self, pool: &str) -> Pending<Recovered> {
        ready(Err(StoreError::NotFound(pool.to_owned())))
    }

    fn declaration(&self, _: &str) -> Pending<Declaration> {
        ready(Ok(Declaration::default()))
    }

    fn declare(&self, _: &str, _: &str) -> Pending<()> {
        ready(Ok(()))
    }

    fn deleted_at(&self, pool: &str) -> Pending<Option<u64>> {
        ready(Ok(self.deleted().get(pool).copied()))
    }

    fn close(&self) -> Pending<()> {
        ready(Ok(()))
    }

    fn is_durable(&self) -> bool {
        false
    }
}

impl Journal for MemoryJournal {
    fn append(&self, batch: Arc<Batch>) -> Pending<()> {
        self.revision.fetch_add(batch.count.into(), Ordering::Relaxed);
        ready(Ok(()))
    }

    fn save_snapshot(&self, _: u64, _: Chunks) -> Pending<()> {
        ready(Ok(()))
    }

    fn delete(&self) -> Pending<()> {
        self.store.deleted().insert(self.pool.clone(), self.revision.load(Ordering::Relaxed));
        ready(Ok(()))
    }
}
