use futures_util::FutureExt;

use super::*;
use crate::store::{Fault, Store};

#[tokio::test]
async fn nothing_is_visible_before_it_is_durable() {
    let rig = Rig::new(SMALL_POOL).await;
    let mut watch = rig.packer().await.watch(WatchRequest::default()).await.unwrap().into_inner();
    watch.message().await.unwrap();
    rig.store.hold();
    let mut placing = rig.place("a", "x", 1).boxed();
    until(async || (&mut placing).now_or_never().is_none() && rig.store.held() == 1).await;

    // The pool decides on while the first write is pending.
    let (mut reading, mut second) = (rig.item("a").boxed(), rig.place("b", "x", 1).boxed());
    until(async || {
        assert!((&mut reading).now_or_never().is_none() && (&mut second).now_or_never().is_none());
        rig.store.held() == 2
    })
    .await;
    assert_eq!(rig.stats().await.items, 0);
    assert_eq!(rig.metric("packd_items{pool=\"default\"}").await, Some(0.0));
    assert!((&mut placing).now_or_never().is_none() && (&mut reading).now_or_never().is_none());
    assert!(watch.message().now_or_never().is_none());

    rig.store.release();
    assert_eq!((placing.await.bin, second.await.bin), (reading.await.bin, "bin-1".to_owned()));
    assert!(!watch.message().await.unwrap().unwrap().events.is_empty());
}

#[tokio::test]
async fn a_failed_write_stops_the_pool_until_it_is_read_back() {
    for (fault, kept) in [(Fault::Lost, false), (Fault::Kept, true)] {
        let rig = Rig::new(SMALL_POOL).await;
        rig.place("a", "x", 1).await;
        rig.store.set_fault(Some(fault));
        rig.fails(place(ItemSpec::new("b", "x", 1)), Code::Unavailable, "an injected fault").await;
        rig.fails(get_item("b"), Code::Unavailable, "takes no commands").await;
        assert_eq!(rig.http("/readyz").await.0, 503);
        assert_eq!(rig.metric("packd_pool_up{pool=\"default\"}").await, Some(0.0));

        rig.store.set_fault(None);
        until(async || rig.http("/readyz").await.0 == 200).await;
        assert!(rig.place("a", "x", 1).await.replayed);
        assert_eq!(rig.place("b", "x", 1).await.replayed, kept);
    }
}

#[tokio::test]
async fn snapshots_keep_the_journal_short() {
    let rig = Rig::new(&format!("[limits]\njournal_bytes_min = 2000\n{SMALL_POOL}")).await;
    let first = rig.place("stays", "x", 1).await;
    for number in 0..200 {
        rig.place(&number.to_string(), "y", 10).await;
        rig.release(&number.to_string()).await;
    }
    let stored = rig.store.open("default").await.unwrap();
    assert!(stored.batches.len() < 20, "{} batches", stored.batches.len());

    let rig = rig.restart().await;
    assert_eq!(rig.place("stays", "x", 1).await, Placed { replayed: true, ..first });
    assert_eq!(rig.place("new", "y", 10).await.bin, "bin-202", "a retired name came back");
    assert_eq!(rig.stats().await.revision, 402);
}

#[tokio::test]
async fn a_shutdown_answers_what_was_read() {
    let rig = Rig::new(SMALL_POOL).await;
    let Rig { mut daemon, store, client, .. } = rig;
    daemon.shutdown_time = std::time::Duration::from_secs(60);
    let (mut requests, mut responses) = client.pack("").await.unwrap();
    store.hold();
    requests.place(ItemSpec::new("a", "x", 1)).await.unwrap();
    until(async || store.held() == 1).await;

    let mut stopping = daemon.shutdown().boxed();
    assert!((&mut stopping).now_or_never().is_none());
    store.release();
    assert_eq!(responses.receive().await.unwrap().unwrap().id, "a");
    drop((requests, responses));
    stopping.await;
}
