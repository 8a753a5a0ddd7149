use futures_util::StreamExt;
use tonic::Code;

use super::*;
use crate::proto::pack_request::Operation;
use crate::proto::pack_response::Outcome;

fn placing(pool: &str, id: &str, class: &str, size: u64) -> PackRequest {
    PackRequest {
        pool: pool.to_owned(),
        operation: Some(Operation::Place(ItemSpec::new(id, class, size))),
    }
}

fn releasing(id: &str) -> PackRequest {
    PackRequest {
        pool: String::new(),
        operation: Some(Operation::Release(Release { id: id.to_owned() })),
    }
}

async fn pack(rig: &Rig, requests: Vec<PackRequest>) -> Vec<PackResponse> {
    let responses = rig.packer().await.pack(tokio_stream::iter(requests)).await.unwrap();
    responses.into_inner().map(Result::unwrap).collect().await
}

fn summary(response: &PackResponse) -> String {
    let outcome = match response.outcome.as_ref().unwrap() {
        Outcome::Placed(placed) if placed.replayed => format!("again {}", placed.bin),
        Outcome::Placed(placed) => {
            format!("{} opened={} load={}", placed.bin, placed.opened_bin, placed.load_class)
        }
        Outcome::Released(released) => format!("existed={}", released.existed),
        Outcome::Refused(refused) => format!("{:?}: {}", refused.reason(), refused.message),
        other => format!("{other:?}"),
    };
    format!("{}@{} {outcome}", &response.id[..response.id.len().min(1)], response.revision)
}

#[tokio::test]
async fn a_stream_answers_each_request_in_order_and_outlives_refusals() {
    let rig = Rig::new(SMALL_POOL).await;
    let requests = vec![
        placing("", "a", "x", 4),
        placing("default", "b", "y", 4),
        placing("", "c", "z", 1),
        placing("", "d", "x", 2),
        placing("", "a", "x", 4),
        placing("", "a", "x", 5),
        placing("", "e", "x", 11),
        placing("", "f", "x", 0),
        placing("", &"g".repeat(257), "x", 1),
        placing("nowhere", "h", "x", 1),
        PackRequest::default(),
        releasing("c"),
        releasing("c"),
        placing("", "i", "z", 1),
    ];
    let expected = [
        "a@1 bin-1 opened=true load=true",
        "b@2 bin-1 opened=false load=true",
        "c@3 bin-2 opened=true load=true",
        "d@4 bin-1 opened=false load=false",
        "a@4 again bin-1",
        "a@4 Conflict: item \"a\" is already placed with size 4, not 5",
        "e@4 TooLarge: size 11 is over the largest bin's capacity of 10",
        "f@4 Invalid: the size is 0; it must be at least 1",
        "g@4 Invalid: the id is 257 bytes long; the limit is 256",
        "h@0 UnknownPool: there is no pool \"nowhere\"",
        "@4 Invalid: the request has no operation, or one that this daemon does not know",
        "c@5 existed=true",
        "c@5 existed=false",
        "i@6 bin-3 opened=true load=true",
    ];
    assert_eq!(Vec::from_iter(pack(&rig, requests).await.iter().map(summary)), expected);
    assert_eq!(
        rig.metric("packd_refusals_total{pool=\"default\",reason=\"invalid\"}").await,
        Some(3.0)
    );
    assert_eq!(rig.metric("packd_placements_total{pool=\"default\"}").await, Some(5.0));
    assert_eq!(rig.metric("packd_class_loads_total{pool=\"default\"}").await, Some(4.0));
}

#[tokio::test(flavor = "multi_thread")]
async fn many_clients_share_many_pools() {
    let rig = Rig::new("[pools.a]\ncapacity = 50\nclasses = 3\n[pools.b]\ncapacity = 7\n").await;
    let clients = (0..6).map(|client| {
        let id = move |number: usize| format!("{client}-{number}");
        let requests =
            (0..1000).map(move |n| placing(["a", "b"][n % 2], &id(n), &(n % 7).to_string(), 1));
        let rig = &rig;
        async move {
            let responses = pack(rig, requests.collect()).await;
            assert!(responses.iter().map(|response| response.id.clone()).eq((0..1000).map(id)));
            assert!(
                responses
                    .iter()
                    .all(|response| matches!(response.outcome, Some(Outcome::Placed(_))))
            );
        }
    });
    futures_util::future::join_all(clients).await;
    for pool in rig.call(ListPoolsRequest {}).await.pools {
        let stats = pool.stats.unwrap();
        assert_eq!((stats.items, stats.revision), (3000, 3000));
    }
}

#[tokio::test]
async fn the_gauges_follow_the_cheap_bound() {
    let rig = Rig::new(SMALL_POOL).await;
    let gauges = async || {
        let mut values = Vec::new();
        for name in ["items", "bins_in_use", "lower_bound_bins", "competitive_ratio"] {
            values.push(rig.metric(&format!("packd_{name}{{pool=\"default\"}}")).await.unwrap());
        }
        values
    };
    assert_eq!(gauges().await, [0.0, 0.0, 0.0, 1.0]);
    for (id, class, size) in [("a", "x", 6), ("b", "x", 6), ("c", "x", 6)] {
        rig.place(id, class, size).await;
    }
    assert_eq!(gauges().await, [3.0, 3.0, 2.0, 1.5]);
    // Five copies need three bins, though the load would fit two and a bit less.
    rig.release("c").await;
    for class in ["u", "v", "w"] {
        rig.place(class, class, 1).await;
    }
    assert_eq!(gauges().await, [5.0, 3.0, 3.0, 1.0]);
    assert_eq!(rig.metric("packd_request_duration_seconds_count{kind=\"unary\"}").await, Some(7.0));
}

#[tokio::test]
async fn the_pages_of_a_listing_show_one_revision() {
    let rig = Rig::new(SMALL_POOL).await;
    pack(&rig, (0..25).map(|n| placing("", &format!("{n:02}"), "x", 1)).collect()).await;
    let (mut request, mut ids) =
        (ListItemsRequest { page_size: 10, ..Default::default() }, Vec::new());
    for gone in ["15", "24", "00"] {
        let page = rig.call(request.clone()).await;
        assert_eq!(page.revision, 25);
        ids.extend(page.items.into_iter().map(|item| item.spec.unwrap().id));
        request.page_token = page.next_page_token;
        rig.release(gone).await;
    }
    assert_eq!(
        (ids, &*request.page_token),
        (Vec::from_iter((0..25).map(|n| format!("{n:02}"))), "")
    );

    let in_bin = rig.call(ListItemsRequest { bin: "bin-3".to_owned(), ..Default::default() }).await;
    assert_eq!((in_bin.items.len(), in_bin.revision), (4, 28));
    let bins = rig.call(ListBinsRequest { page_size: 2, ..Default::default() }).await;
    assert_eq!(Vec::from_iter(bins.bins.iter().map(|bin| bin.load)), [9, 9]);

    let next = |page_token: &str| ListBinsRequest {
        page_token: page_token.to_owned(),
        ..Default::default()
    };
    rig.fails(next("1.2"), Code::InvalidArgument, "page token").await;
    rig.restart().await.fails(next(&bins.next_page_token), Code::Aborted, "start it again").await;
}

#[tokio::test]
async fn each_limit_has_its_refusal() {
    let limits = "[limits]\nstreams_max = 1\nmessage_bytes_max = 100000\npools_max = 1\n";
    let rig = Rig::new(&format!("{limits}{SMALL_POOL}items_max = 1")).await;
    rig.place("a", "x", 1).await;
    let refused = rig.try_place(ItemSpec::new("b", "x", 1)).await.unwrap_err();
    assert_eq!(
        (refused.reason(), &*refused.message),
        (RefusalReason::PoolFull, "the pool is at its limit of 1 items")
    );
    assert!(rig.place("a", "x", 1).await.replayed);

    rig.fails(place(ItemSpec::new("x".repeat(100_001), "", 1)), Code::OutOfRange, "100000").await;
    let ids = vec![String::new(); 10_001];
    rig.fails(RenewRequest { ids, ..Default::default() }, Code::InvalidArgument, "limit is 10000")
        .await;
    let create = CreatePoolRequest { name: "b".to_owned(), config: Some(PoolConfig::default()) };
    rig.fails(create, Code::ResourceExhausted, "limit of 1 pools").await;

    let mut packer = rig.packer().await;
    let watch = packer.watch(WatchRequest::default()).await.unwrap();
    let second = packer.pack(tokio_stream::iter([])).await.unwrap_err();
    assert_status(&second, Code::ResourceExhausted, "limit of 1 streams");
    drop(watch);
    until(async || packer.watch(WatchRequest::default()).await.is_ok()).await;
}

#[tokio::test]
async fn an_item_is_resized_in_place_or_moved_or_left_alone() {
    let rig = Rig::new(SMALL_POOL).await;
    rig.place("a", "x", 4).await;
    rig.place("b", "x", 4).await;
    let resize = async |size, allow_move| {
        let resize = Some(Resize { id: "a".to_owned(), size, allow_move });
        let outcome =
            rig.call(ResizeRequest { resize, ..Default::default() }).await.outcome.unwrap();
        let item = rig.item("a").await;
        (matches!(outcome, resize_response::Outcome::Resized(_)), item.bin, item.spec.unwrap().size)
    };
    assert_eq!(resize(6, false).await, (true, "bin-1".to_owned(), 6));
    assert_eq!(resize(7, false).await, (false, "bin-1".to_owned(), 6));
    assert_eq!(resize(11, true).await, (false, "bin-1".to_owned(), 6));
    assert_eq!(resize(7, true).await, (true, "bin-2".to_owned(), 7));
}

#[tokio::test]
async fn a_lease_that_is_not_renewed_expires_on_the_watch() {
    let rig = Rig::new(SMALL_POOL).await;
    rig.try_place(ItemSpec { ttl_seconds: 1, ..ItemSpec::new("a", "x", 1) }).await.unwrap();
    let released = rig.await_event(0, |kind| match kind {
        event::Kind::ItemReleased(released) => Some(released),
        _ => None,
    });
    assert_eq!(released.await.cause(), ReleaseCause::Expired);
    let renewed = rig.call(RenewRequest { ids: strings(&["a"]), ..Default::default() }).await;
    assert_eq!(renewed.missing_ids, ["a"]);
}

#[tokio::test]
async fn health_and_reflection_answer() {
    use tonic_health::pb::{HealthCheckRequest, health_check_response, health_client};
    use tonic_reflection::pb::v1::server_reflection_request::MessageRequest;
    use tonic_reflection::pb::v1::{ServerReflectionRequest, server_reflection_client};

    let rig = Rig::new(SMALL_POOL).await;
    let mut health = health_client::HealthClient::new(rig.channel().await);
    until(async || {
        let answer =
            health.check(HealthCheckRequest { service: "packd.v1.Packer".to_owned() }).await;
        answer.unwrap().get_ref().status() == health_check_response::ServingStatus::Serving
    })
    .await;
    assert_eq!((rig.http("/healthz").await.0, rig.http("/readyz").await.0), (200, 200));

    let mut reflection = server_reflection_client::ServerReflectionClient::new(rig.channel().await);
    let message_request = Some(MessageRequest::ListServices(String::new()));
    let request =
        tokio_stream::iter([ServerReflectionRequest { host: String::new(), message_request }]);
    let answer =
        reflection.server_reflection_info(request).await.unwrap().into_inner().message().await;
    assert!(format!("{answer:?}").contains("packd.v1.Packer"));
}
