//! What operators and networks do to etcd while the store runs.

use super::*;
use crate::store::etcd::journal::SLICE_RECORDS;
use crate::store::etcd::pages::PAGE_BYTES;

async fn with_short_lease(endpoints: Vec<String>) -> EtcdStore {
    let lease_time = Duration::from_secs(4);
    EtcdStore::connect(Settings { lease_time, ..settings(endpoints) }).await.unwrap()
}

async fn until(mut holds: impl AsyncFnMut() -> bool) {
    let waiting = async {
        while !holds().await {
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(60), waiting).await.expect("it did not happen");
}

async fn key_count(etcd: &Etcd, prefix: &str) -> i64 {
    let all = Some(GetOptions::new().with_prefix().with_count_only());
    client(etcd).await.get(prefix, all).await.unwrap().count()
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn an_owner_that_cannot_hear_etcd_loses_its_pools() {
    let etcd = Etcd::start(1, &[]);
    let relay = Relay::to(&etcd.members[0].address);
    let (deaf, other) = (with_short_lease(vec![relay.address.clone()]).await, connect(&etcd).await);
    deaf.create("a", 0, chunks(&[1])).await.unwrap();
    relay.hold(&[Direction::Replies]);
    until(async || other.open("a").await.is_ok()).await;
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn renewals_and_the_watch_keep_their_streams() {
    let etcd = Etcd::start(1, &[]);
    let lease_time = Duration::from_secs(8);
    let store = EtcdStore::connect(Settings { lease_time, ..settings(etcd.urls()) }).await.unwrap();
    for pool in ["a", "b", "c"] {
        store.create(pool, 0, chunks(&[1])).await.unwrap();
    }
    let renewals = || etcd.metric(0, &["grpc_server_msg_received_total", "LeaseKeepAlive"]);
    until(async || renewals() >= 3.0).await;
    for method in ["\"LeaseKeepAlive\"", "method=\"Watch\""] {
        assert_eq!(etcd.metric(0, &["grpc_server_started_total", method]), 1.0, "{method}");
    }
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn auth_is_switched_on_and_off_under_a_running_store() {
    let (etcd, password) = (Etcd::start(1, &["--bcrypt-cost=4"]), tempfile::NamedTempFile::new());
    let password = password.unwrap();
    std::fs::write(&password, "sesame").unwrap();
    let user = Some(("packd".to_owned(), password.path().to_owned()));
    let store = EtcdStore::connect(Settings { user, ..settings(etcd.urls()) }).await.unwrap();
    let (journal, lease) = (store.create("a", 0, chunks(&[1])).await.unwrap(), store.lease());

    let mut root = client(&etcd).await;
    enable_auth(&mut root).await;
    journal.append(batch(1, 1, 10)).await.unwrap();
    root.update_user(Some(("root".into(), "sesame".into()))).await.unwrap();
    root.auth_disable().await.unwrap();
    journal.append(batch(2, 1, 10)).await.unwrap();
    assert!(!lease.has_changed().unwrap() || lease.borrow().doubt.is_none());
    store.close().await.unwrap();
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn many_small_records_call_for_a_snapshot_and_go_in_slices() {
    let etcd = Etcd::start(1, &[]);
    let store = connect(&etcd).await;
    let (journal, mut revision) = (store.create("a", 0, chunks(&[1])).await.unwrap(), 0);
    while !journal.wants_snapshot() {
        revision += 1;
        assert!(revision <= 40 * SLICE_RECORDS as u64);
        journal.append(batch(revision, 1, 5000)).await.unwrap();
    }
    let journal = store.open("a").await.unwrap().journal;
    assert!(journal.wants_snapshot());

    let requests = || etcd.metric(0, &["grpc_server_started_total", "\"Txn\""]) as i64;
    for deletes_pool in [false, true] {
        let (keys, requests_before) = (key_count(&etcd, "/packd/data/a/log/").await, requests());
        match deletes_pool {
            true => journal.delete().await.unwrap(),
            false => journal.save_snapshot(revision, chunks(&[1])).await.unwrap(),
        }
        let deleted = keys - key_count(&etcd, "/packd/data/a/log/").await;
        let slices = deleted / SLICE_RECORDS as i64;
        assert!(slices > 5 && requests() - requests_before >= slices && !journal.wants_snapshot());
    }
    assert_eq!(key_count(&etcd, "/packd/data/").await, 1);
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn large_records_after_small_ones_are_read_in_bounded_pages() {
    let etcd = Etcd::start(1, &[]);
    let store = connect(&etcd).await;
    let journal = store.create("a", 0, chunks(&[1])).await.unwrap();
    let small = (1..=40).map(|revision| batch(revision, 1, 30));
    let large = (0..50).map(|number| batch(41 + number * 2000, 2000, 400_000));
    let written = Vec::from_iter(small.chain(large));
    for batch in &written {
        journal.append(batch.clone()).await.unwrap();
    }
    let sent = || etcd.metric(0, &["etcd_network_client_grpc_sent_bytes_total"]) as usize;
    let requests = || etcd.metric(0, &["grpc_server_started_total", "\"Range\""]);
    let (sent_before, requests_before) = (sent(), requests());
    let log = pages::log(&store.inner.etcd, "/packd/data/a/log/").await.unwrap();
    assert!(log.len() == 90 && sent() - sent_before < 21_000_000);
    assert!(requests() - requests_before > (20_000_000 / PAGE_BYTES + 3) as f64);

    // Events so large that a span of them overflows a page.
    for number in 0..25 {
        journal.append(batch(100_041 + number, 1, 400_000)).await.unwrap();
    }
    let read = store.open("a").await.unwrap().batches;
    assert!(read.len() == 115 && written.iter().zip(&read).all(|(one, other)| **one == *other));
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn an_owner_notices_that_etcd_went_back() {
    let mut etcd = Etcd::start(1, &[]);
    let store = connect(&etcd).await;
    let mut journals = Vec::new();
    for pool in ["a", "b"] {
        journals.push(store.create(pool, 0, chunks(&[1])).await.unwrap());
    }
    let saved = etcd.save();
    for journal in &journals {
        journal.append(batch(1, 1, 10)).await.unwrap();
    }
    etcd.restore(&saved);
    for refused in [journals[0].confirm().unwrap(), journals[1].append(batch(2, 1, 10))] {
        assert!(refused.await.unwrap_err().to_string().contains("etcd is restored"));
    }
    assert_eq!(store.open("a").await.unwrap().batches, []);
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn a_full_etcd_warns_first_and_is_then_read_freed_and_written_again() {
    let etcd = Etcd::start(1, &["--quota-backend-bytes=6000000", "--auto-compaction-retention=0"]);
    let quota_bytes = Some(6_000_000);
    let store =
        EtcdStore::connect(Settings { quota_bytes, ..settings(etcd.urls()) }).await.unwrap();
    store.create("kept", 0, chunks(&[7])).await.unwrap();
    let (journal, mut revisions) = (store.create("large", 0, chunks(&[])).await.unwrap(), 1..);
    for revision in revisions.by_ref().take(42) {
        journal.append(batch(revision, 1, 100_000)).await.unwrap();
    }
    let warning = store.shortage().wait_for(Option::is_some).await.unwrap().clone();
    assert!(warning.unwrap().takes_writes);
    while journal.append(batch(revisions.next().unwrap(), 1, 100_000)).await.is_ok() {}
    store.close().await.unwrap();

    let store = connect(&etcd).await;
    assert!(!store.shortage().borrow().as_ref().unwrap().takes_writes);
    let (kept, large) = (store.open("kept").await.unwrap(), store.open("large").await.unwrap());
    kept.journal.confirm().unwrap().await.unwrap();
    large.journal.delete().await.unwrap();
    assert_eq!(store.list().await.unwrap(), ["kept"]);
    let (before, after) = store.reclaim().await.unwrap();
    assert!(after < before / 10, "{before} {after}");
    store.lease().wait_for(|lease| lease.id != 0).await.unwrap();
    kept.journal.append(batch(1, 1, 10)).await.unwrap();
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn the_format_rises_once_every_member_reads_it() {
    let etcd = Etcd::start(1, &[]);
    let connect_old = || EtcdStore::connect(Settings { format_max: 1, ..settings(etcd.urls()) });
    let (old, new) = (connect_old().await.unwrap(), connect(&etcd).await);
    let member = |format_max| Member { format_max, ..Member::default() };
    old.join(&member(1)).await.unwrap();
    new.join(&member(2)).await.unwrap();
    new.raise_format().await.unwrap();
    assert_eq!((new.roster().await.unwrap().format, new.format()), (1, 1));

    old.close().await.unwrap();
    let late = connect_old().await.unwrap();
    new.raise_format().await.unwrap();
    assert_eq!((new.roster().await.unwrap().format, new.format()), (2, 2));
    assert_eq!(connect_old().await.err(), Some(StoreError::Upgraded { found: 2, format_max: 1 }));
    late.join(&member(1)).await.unwrap();
    let roster = new.roster().await.unwrap();
    assert_eq!((roster.members.len(), roster.outdated.len()), (1, 1));
}
