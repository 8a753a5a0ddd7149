//! The tests that every store which keeps data must pass. `conformance_suite!` runs them on one.

use std::sync::Arc;

use futures_util::future::join_all;
use rand::{Rng, RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{Batch, Chunks, Snapshot, Store, StoreError};

/// Storage that starts empty and outlives the stores started on it.
pub trait Subject {
    fn start(&self) -> Box<dyn Store>;
    /// Makes writes fail, or work again.
    fn set_full(&self, full: bool);
}

macro_rules! conformance_suite {
    ($subject:expr $(, ignore = $why:literal)?) => {
        conformance_suite!($subject, cfg_attr(test, allow(unused_attributes) $(, ignore = $why)?);
            pools_are_created_listed_and_deleted,
            declarations_and_deletions_are_remembered,
            closing_finishes_queued_appends,
            revisions_must_join_up,
            a_snapshot_must_end_where_a_batch_does,
            opening_supersedes_earlier_journals,
            a_failed_write_ends_its_journal_until_reopened,
            random_histories_read_back_as_written
        );
    };
    ($subject:expr, $attribute:meta; $($test:ident),*) => {$(
        #[tokio::test]
        #[$attribute]
        async fn $test() {
            $crate::store::conformance::$test(&$subject).await;
        }
    )*};
}
pub(super) use conformance_suite;

fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut pattern = [0; 251];
    ChaCha8Rng::seed_from_u64(seed).fill_bytes(&mut pattern);
    let mut bytes = pattern.repeat(length.div_ceil(pattern.len()));
    bytes.truncate(length);
    bytes
}

pub fn batch(first_revision: u64, count: u32, length: usize) -> Arc<Batch> {
    Arc::new(Batch { first_revision, count, bytes: noise(first_revision, length) })
}

pub fn chunks(lengths: &[usize]) -> Chunks {
    Box::new(Vec::from(lengths).into_iter().map(|length| noise(!(length as u64), length)))
}

async fn first_revisions(store: &dyn Store, pool: &str) -> Vec<u64> {
    store.open(pool).await.unwrap().batches.iter().map(|batch| batch.first_revision).collect()
}

pub async fn pools_are_created_listed_and_deleted(subject: &impl Subject) {
    let store = subject.start();
    assert_eq!(store.open("a").await.err(), Some(StoreError::NotFound("a".into())));
    store.create("a/é", 0, chunks(&[])).await.unwrap();
    let journal = store.create("a", 0, chunks(&[9, 9])).await.unwrap();
    let twice = store.create("a", 5, chunks(&[1])).await;
    assert_eq!(twice.err(), Some(StoreError::AlreadyExists("a".into())));
    assert_eq!(store.list().await.unwrap(), ["a", "a/é"]);

    journal.append(batch(1, 1, 10)).await.unwrap();
    journal.delete().await.unwrap();
    assert_eq!(store.list().await.unwrap(), ["a/é"]);
    store.create("a", 0, chunks(&[4])).await.unwrap();
    assert_eq!(journal.append(batch(1, 1, 10)).await, Err(StoreError::Superseded("a".into())));
    let reborn = store.open("a").await.unwrap();
    assert_eq!(reborn.snapshot, Snapshot { revision: 0, chunks: chunks(&[4]).collect() });
    assert_eq!(reborn.batches, []);
}

pub async fn declarations_and_deletions_are_remembered(subject: &impl Subject) {
    let store = subject.start();
    let journal = store.create("a", 3, chunks(&[1])).await.unwrap();
    store.create("b", 0, chunks(&[1])).await.unwrap();
    for pool in ["a", "b"] {
        store.declare(pool, "print").await.unwrap();
        assert_eq!(store.deleted_at(pool).await, Ok(None));
    }
    drop(journal.append(batch(4, 2, 10)));
    journal.delete().await.unwrap();
    store.close().await.unwrap();

    let store = subject.start();
    assert_eq!(store.deleted_at("a").await, Ok(Some(5)));
    store.create("a", 6, chunks(&[1])).await.unwrap();
    assert_eq!(store.deleted_at("a").await, Ok(None));
    assert_eq!(store.declaration("a").await.unwrap().fingerprint, "");
    assert_eq!(store.declaration("b").await.unwrap().fingerprint, "print");
}

pub async fn closing_finishes_queued_appends(subject: &impl Subject) {
    let store = subject.start();
    let journal = store.create("a", 0, chunks(&[])).await.unwrap();
    (1..=50).for_each(|revision| drop(journal.append(batch(revision, 1, 10))));
    store.close().await.unwrap();
    assert_eq!(journal.append(batch(51, 1, 10)).await, Err(StoreError::Closed));
    assert_eq!(first_revisions(&*subject.start(), "a").await, Vec::from_iter(1..=50));
}

pub async fn revisions_must_join_up(subject: &impl Subject) {
    let store = subject.start();
    store.create("a", 7, chunks(&[])).await.unwrap();
    for (first_revision, count) in [(7, 1), (9, 1), (8, 0), (u64::MAX, 2)] {
        let journal = store.open("a").await.unwrap().journal;
        let refused = journal.append(batch(first_revision, count, 1)).await;
        assert!(matches!(refused, Err(StoreError::OutOfOrder(_))));
        assert!(journal.append(batch(8, 1, 1)).await.is_err());
    }
    assert!(first_revisions(&*store, "a").await.is_empty());
}

pub async fn a_snapshot_must_end_where_a_batch_does(subject: &impl Subject) {
    let store = subject.start();
    let journal = store.create("a", 0, chunks(&[])).await.unwrap();
    [1, 4, 7].into_iter().for_each(|first| drop(journal.append(batch(first, 3, 10))));
    journal.save_snapshot(6, chunks(&[5])).await.unwrap();
    for revision in [3, 8, 10, u64::MAX] {
        let refused = journal.save_snapshot(revision, chunks(&[1])).await;
        assert!(matches!(refused, Err(StoreError::OutOfOrder(_))), "{revision}");
    }
    journal.append(batch(10, 1, 10)).await.unwrap();
    assert_eq!(first_revisions(&*store, "a").await, [7, 10]);
}

pub async fn opening_supersedes_earlier_journals(subject: &impl Subject) {
    let store = subject.start();
    let old = store.create("a", 0, chunks(&[])).await.unwrap();
    let new = store.open("a").await.unwrap().journal;
    for refused in [old.append(batch(1, 1, 1)), old.save_snapshot(0, chunks(&[1])), old.delete()] {
        assert_eq!(refused.await, Err(StoreError::Superseded("a".into())));
    }
    new.append(batch(1, 1, 1)).await.unwrap();
}

pub async fn a_failed_write_ends_its_journal_until_reopened(subject: &impl Subject) {
    let store = subject.start();
    let journal = store.create("a", 0, chunks(&[3])).await.unwrap();
    let bystander = store.create("b", 0, chunks(&[3])).await.unwrap();
    journal.append(batch(1, 1, 10)).await.unwrap();
    subject.set_full(true);
    let failed = journal.append(batch(2, 1, 10)).await;
    assert!(matches!(failed, Err(StoreError::Unavailable(_) | StoreError::Full(_))));
    subject.set_full(false);
    assert!(journal.append(batch(3, 1, 10)).await.is_err());
    assert!(journal.append(batch(2, 1, 10)).await.is_err());
    assert!(journal.save_snapshot(1, chunks(&[1])).await.is_err());

    bystander.append(batch(1, 1, 10)).await.unwrap();
    let recovered = store.open("a").await.unwrap();
    assert_eq!(recovered.batches, [Batch::clone(&batch(1, 1, 10))]);
    recovered.journal.append(batch(2, 1, 10)).await.unwrap();
}

pub async fn random_histories_read_back_as_written(subject: &impl Subject) {
    const LENGTHS: [usize; 7] = [0, 1, 90, 4_000, 65_408, 65_409, 200_000];
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut store = subject.start();
    let mut models = Vec::new();
    for pool in ["a", "b", "c"] {
        store.create(pool, 0, chunks(&[])).await.unwrap();
        models.push((pool, 0, Snapshot { revision: 0, chunks: Vec::new() }, Vec::new()));
    }
    for round in 0..12 {
        let mut writes = Vec::new();
        for (pool, head, snapshot, batches) in &mut models {
            let stored = store.open(pool).await.unwrap();
            assert!(stored.snapshot == *snapshot && stored.batches == *batches, "round {round}");
            let snapshot_step = random.random_range(0..10);
            for step in 0..6 {
                let lengths = [(); 3].map(|()| LENGTHS[random.random_range(0..LENGTHS.len())]);
                if step == snapshot_step {
                    writes.push(stored.journal.save_snapshot(*head, chunks(&lengths)));
                    *snapshot = Snapshot { revision: *head, chunks: chunks(&lengths).collect() };
                    batches.clear();
                }
                let next = batch(*head + 1, random.random_range(1..5), lengths[0]);
                *head += u64::from(next.count);
                batches.push(Batch::clone(&next));
                writes.push(stored.journal.append(next));
            }
        }
        join_all(writes).await.into_iter().for_each(Result::unwrap);
        if round % 3 == 1 {
            store.close().await.unwrap();
            store = subject.start();
        }
    }
}
