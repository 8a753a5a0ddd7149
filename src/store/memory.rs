//! The store of a daemon whose pools live in its memory alone.

use std::sync::Arc;

use super::{Batch, Chunks, Journal, Pending, Recovered, Store, StoreError, ready};

/// Accepts every write at once and keeps nothing, not even the names of pools.
pub struct MemoryStore;

impl Store for MemoryStore {
    fn list(&self) -> Pending<Vec<String>> {
        ready(Ok(Vec::new()))
    }

    fn create(&self, _: &str, _: u64, _: Chunks) -> Pending<Box<dyn Journal>> {
        ready(Ok(Box::new(MemoryStore) as Box<dyn Journal>))
    }

    fn open(&self, pool: &str) -> Pending<Recovered> {
        ready(Err(StoreError::NotFound(pool.to_owned())))
    }

    fn close(&self) -> Pending<()> {
        ready(Ok(()))
    }

    fn is_durable(&self) -> bool {
        false
    }
}

impl Journal for MemoryStore {
    fn append(&self, _: Arc<Batch>) -> Pending<()> {
        ready(Ok(()))
    }

    fn save_snapshot(&self, _: u64, _: Chunks) -> Pending<()> {
        ready(Ok(()))
    }

    fn delete(&self) -> Pending<()> {
        ready(Ok(()))
    }
}
