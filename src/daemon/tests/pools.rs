use super::*;

fn uniform(policy: &str, capacity: u64) -> Option<PoolConfig> {
    let kind =
        BinType { shape: Some(Shape { capacity, ..Default::default() }), ..Default::default() };
    Some(PoolConfig { policy: policy.to_owned(), bin_types: vec![kind], ..Default::default() })
}

fn create(name: &str, config: Option<PoolConfig>) -> CreatePoolRequest {
    CreatePoolRequest { name: name.to_owned(), config }
}

#[tokio::test]
async fn a_pool_lasts_until_it_is_deleted_and_takes_its_series_along() {
    let rig = Rig::new(SMALL_POOL).await;
    let created = rig.call(create("films", uniform("best-fit", 5))).await.pool.unwrap();
    rig.fails(create("films", uniform("", 5)), Code::AlreadyExists, "films").await;
    rig.call(PlaceRequest { pool: "films".to_owned(), item: Some(ItemSpec::new("a", "", 1)) })
        .await;

    let rig = rig.restart().await;
    let pools = rig.call(ListPoolsRequest {}).await.pools;
    assert_eq!((pools.len(), &pools[1].config), (2, &created.config));
    assert_eq!(rig.metric("packd_items{pool=\"films\"}").await, Some(1.0));

    let request = WatchRequest { pool: "films".to_owned(), after_revision: None };
    let mut watch = rig.packer().await.watch(request).await.unwrap().into_inner();
    watch.message().await.unwrap();
    let delete = |force| DeletePoolRequest { name: "films".to_owned(), force };
    rig.fails(delete(false), Code::FailedPrecondition, "holds 1 items").await;
    rig.call(delete(true)).await;
    assert_status(&watch.message().await.unwrap_err(), Code::NotFound, "films");
    assert!(!rig.http("/metrics").await.1.contains("films"));
    rig.restart().await.fails(delete(true), Code::NotFound, "films").await;
}

#[tokio::test]
async fn a_bad_config_is_refused_with_its_cause() {
    let rig = Rig::new(SMALL_POOL).await;
    let warm = uniform("harmonic", 5).map(|config| PoolConfig { keep_copies_warm: true, ..config });
    let mixed = uniform("classify", 5).map(|mut config| {
        let other = uniform("", 6).unwrap().bin_types.remove(0);
        config.bin_types.push(BinType { name: "other".to_owned(), ..other });
        config
    });
    let reoptimize =
        Some(ReoptimizeConfig { period_seconds: Some(f64::NAN), ..Default::default() });
    for (request, words) in [
        (create("a b", uniform("", 5)), "ASCII letters"),
        (create("a", None), "no config"),
        (create("a", uniform("worst-fit", 5)), "unknown policy"),
        (create("a", uniform("", 0)), "capacity is 0"),
        (create("a", warm), "cannot keep copies warm"),
        (create("a", mixed), "one capacity"),
        (
            create("a", Some(PoolConfig { reoptimize, ..Default::default() })),
            "period_seconds is NaN",
        ),
    ] {
        rig.fails(request, Code::InvalidArgument, words).await;
    }
}

#[tokio::test]
async fn an_update_applies_to_open_bins_if_their_items_fit() {
    let rig = Rig::new(SMALL_POOL).await;
    rig.place("a", "x", 8).await;
    let update = |config| UpdatePoolRequest { name: String::new(), config };
    rig.fails(update(uniform("", 7)), Code::FailedPrecondition, "uses 8 of its capacity").await;
    rig.fails(update(Some(PoolConfig::default())), Code::FailedPrecondition, "are in use").await;
    rig.call(update(uniform("best-fit", 20))).await;
    assert_eq!(rig.place("b", "x", 12).await.bin, "bin-1");
}

#[tokio::test]
async fn a_watch_of_a_deleted_pool_does_not_go_on_in_the_next_of_its_name() {
    let rig = Rig::new(SMALL_POOL).await;
    rig.place("old", "x", 1).await;
    rig.call(DeletePoolRequest { name: String::new(), force: true }).await;
    let rig = rig.restart().await;
    for id in ["a", "b"] {
        rig.place(id, "x", 1).await;
    }
    let request = WatchRequest { after_revision: Some(1), ..Default::default() };
    assert_status(&rig.packer().await.watch(request).await.unwrap_err(), Code::OutOfRange, "list");
}
