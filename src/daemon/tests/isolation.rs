//! One pool's trouble is its own, and the daemon keeps within its memory.

use std::sync::mpsc;
use std::time::Duration;

use futures_util::FutureExt;

use super::*;

/// Keeps the default pool's owner in one command until the result is dropped.
async fn hold_up(rig: &Rig) -> mpsc::Sender<()> {
    let ((release, released), (began, has_begun)) =
        (mpsc::channel(), tokio::sync::oneshot::channel());
    let pool = rig.daemon.service.pool("").unwrap();
    tokio::spawn(async move { pool.call(move |_| (began.send(()), released.recv())).await });
    has_begun.await.unwrap();
    release
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_long_command_holds_up_no_probe_and_no_other_pool() {
    let rig = Rig::new(&format!("{SMALL_POOL}[pools.other]\ncapacity = 10")).await;
    let _held = hold_up(&rig).await;
    assert_eq!(rig.http("/healthz").await.0, 200);
    let request = PlaceRequest { pool: "other".into(), ..place(ItemSpec::new("a", "", 1)) };
    assert_eq!(rig.call(request).await.revision, 1);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn renewals_that_waited_behind_a_long_command_count_before_expiries() {
    let rig = Rig::new(SMALL_POOL).await;
    for id in ["first", "second", "silent"] {
        rig.try_place(ItemSpec { ttl_seconds: 2, ..ItemSpec::new(id, "", 1) }).await.unwrap();
    }
    let held = hold_up(&rig).await;
    let renew = |id| rig.call(RenewRequest { ids: strings(&[id]), ..Default::default() });
    let mut waiting = renew("first").boxed();
    assert!((&mut waiting).now_or_never().is_none());
    tokio::time::sleep(Duration::from_millis(2100)).await;
    drop(held);
    // A client that renews one at a time could not even send the second until now.
    assert!(waiting.await.missing_ids.is_empty() && renew("second").await.missing_ids.is_empty());
    until(async || rig.client.call(get_item("silent")).await.is_err()).await;
}

#[tokio::test]
async fn past_the_limit_on_memory_new_items_are_refused_until_others_leave() {
    let rig = Rig::new(&format!("limits.memory_bytes_max = 10000\n{SMALL_POOL}")).await;
    let mut placed = 0;
    let refused = loop {
        match rig.try_place(ItemSpec::new(placed.to_string(), "x", 1)).await {
            Ok(_) if placed < 1000 => placed += 1,
            answer => break answer.unwrap_err(),
        }
    };
    assert_eq!((refused.reason(), &*refused.limit), (RefusalReason::PoolFull, "memory"));
    let create = CreatePoolRequest { name: "more".into(), config: Some(PoolConfig::default()) };
    rig.fails(create, Code::ResourceExhausted, "memory_bytes_max").await;

    let rig = rig.restart().await;
    assert!(rig.place("0", "x", 1).await.replayed);
    for id in 0..placed / 2 {
        assert!(rig.release(&id.to_string()).await.existed);
    }
    rig.place("new", "x", 1).await;
}

#[tokio::test]
async fn a_pool_that_panics_with_nothing_stored_comes_back_empty() {
    let config = on_loopback(&format!("memory = true\n{SMALL_POOL}"));
    let daemon = Daemon::start(config).await.unwrap();
    let client = Client::connect(daemon.grpc_address().to_string()).await.unwrap();
    let before = client.call(place(ItemSpec::new("a", "", 1))).await.unwrap().revision;
    daemon.service.pool("").unwrap().call::<()>(|_| panic!("planted")).await.unwrap_err();
    assert_eq!(client.call(get_item("a")).await.unwrap_err().code(), Code::NotFound);
    let watched = async { client.watch("", Some(before)).await?.receive().await };
    assert_eq!(watched.await.unwrap_err().code(), Code::OutOfRange);
    client.call(DeletePoolRequest::default()).await.unwrap();
}
