use super::*;

fn after(revision: u64) -> WatchRequest {
    WatchRequest { after_revision: Some(revision), ..Default::default() }
}

#[tokio::test]
async fn a_watch_resumes_without_gap_or_repeat_across_a_restart() {
    let rig = Rig::new(SMALL_POOL).await;
    let mut live = rig.packer().await.watch(WatchRequest::default()).await.unwrap().into_inner();
    assert_eq!(
        live.message().await.unwrap(),
        Some(WatchResponse { revision: 0, events: Vec::new() })
    );
    for id in ["a", "b", "c"] {
        rig.place(id, "x", 1).await;
        assert_eq!(live.message().await.unwrap().unwrap().events.len(), 1);
    }
    let rig = rig.restart().await;
    assert_status(&live.message().await.unwrap_err(), Code::Unavailable, "shutting down");

    rig.release("a").await;
    let mut resumed = rig.packer().await.watch(after(2)).await.unwrap().into_inner();
    assert_eq!(resumed.message().await.unwrap().unwrap().revision, 2);
    let events = resumed.message().await.unwrap().unwrap().events;
    assert_eq!(Vec::from_iter(events.iter().map(|event| event.revision)), [3, 4]);
}

#[tokio::test]
async fn a_watcher_is_told_when_its_history_is_gone() {
    let rig = Rig::new(&format!("[limits]\nwatch_history_bytes = 500\n{SMALL_POOL}")).await;
    for number in 0..20 {
        rig.place(&number.to_string(), "x", 1).await;
    }
    let mut packer = rig.packer().await;
    assert_status(&packer.watch(after(1)).await.unwrap_err(), Code::OutOfRange, "are gone");
    assert_status(&packer.watch(after(21)).await.unwrap_err(), Code::OutOfRange, "never been");
    packer.watch(after(19)).await.unwrap();
}

#[tokio::test]
async fn a_watcher_that_does_not_read_falls_behind_and_holds_nobody_up() {
    let rig = Rig::new(&format!("[limits]\nwatch_history_bytes = 200000\n{SMALL_POOL}")).await;
    let narrow = Channel::from_shared(format!("http://{}", rig.daemon.grpc_address())).unwrap();
    let narrow = narrow.initial_stream_window_size(65_535).connect().await.unwrap();
    let mut stalled = PackerClient::new(narrow).watch(after(0)).await.unwrap().into_inner();

    let (mut requests, mut responses) = rig.client.pack("").await.unwrap();
    for round in 0..20 {
        for number in 0..400 {
            requests.place(ItemSpec::new(format!("{round}-{number:0200}"), "", 1)).await.unwrap();
        }
        for _ in 0..400 {
            responses.receive().await.unwrap().unwrap();
        }
    }
    assert_eq!(rig.stats().await.items, 8000);

    let error = loop {
        match stalled.message().await {
            Ok(response) => assert!(response.unwrap().revision < 8000, "it never fell behind"),
            Err(error) => break error,
        }
    };
    assert_status(&error, Code::OutOfRange, "list the pool");
}
