use super::*;

const TWO_DISKS: &str = "
[pools.default]
policy = 'first-fit'
keep_copies_warm = true
bins = [
    { name = 'a', capacity = 10, classes = 2, resources = { storage = 10 } },
    { name = 'b', capacity = 10, classes = 2, resources = { storage = 10 } },
]
catalogue = [{ class = 'film', resources = { storage = 8 } }, { class = 'series', resources = { storage = 5 } }]
";

fn copies(list: &[(&str, &str, bool)]) -> PutCopiesRequest {
    let copy = |&(bin, class, pinned): &(&str, &str, bool)| CopySpec {
        bin: bin.to_owned(),
        class_id: class.to_owned(),
        pinned,
    };
    PutCopiesRequest { copies: list.iter().map(copy).collect(), ..Default::default() }
}

#[tokio::test]
async fn an_idle_copy_is_preferred_and_gives_way_only_when_needed() {
    let rig = Rig::new(TWO_DISKS).await;
    rig.call(copies(&[("b", "clip", false)])).await;
    let placed = rig.place("1", "clip", 1).await;
    assert_eq!((&*placed.bin, placed.load_class), ("b", false));
    assert!(rig.place("2", "film", 1).await.load_class);
    assert!(!rig.release("2").await.unload_class);
    assert!(!rig.place("2", "film", 1).await.load_class);
    rig.release("2").await;

    let placed = rig.place("3", "series", 1).await;
    assert_eq!(
        (&*placed.bin, placed.load_class, placed.drop_class_ids),
        ("b", true, strings(&["film"]))
    );
}

#[tokio::test]
async fn held_copies_do_not_give_way_and_a_refusal_names_the_limit() {
    let rig = Rig::new(TWO_DISKS).await;
    let film = ClassSpec {
        class_id: "film".to_owned(),
        resources: [("storage".to_owned(), 8)].into(),
        size: 0,
        copies_min: 3,
        ..ClassSpec::default()
    };
    let put = rig.call(PutClassesRequest { classes: vec![film], ..Default::default() }).await;
    assert_eq!(put.short_class_ids, ["film"]);

    let refused = rig.try_place(ItemSpec::new("1", "series", 1)).await.unwrap_err();
    assert_eq!((refused.reason(), &*refused.limit), (RefusalReason::NoRoom, "storage"));
    rig.fails(copies(&[("a", "series", true)]), Code::FailedPrecondition, "no room").await;
    rig.call(CordonBinsRequest { names: strings(&["a"]), ..Default::default() }).await;
    let explained = rig
        .call(ExplainRequest { item: Some(ItemSpec::new("", "series", 1)), ..Default::default() })
        .await;
    assert_eq!(
        explained.bins_ruled_out,
        [("cordoned".to_owned(), 1), ("storage".to_owned(), 1)].into()
    );

    let either =
        ItemSpec { alternative_class_ids: strings(&["film"]), ..ItemSpec::new("1", "series", 1) };
    let placed = rig.try_place(either).await.unwrap();
    assert_eq!((&*placed.bin, &*placed.class_id, placed.load_class), ("b", "film", false));

    let shape = Some(Shape { capacity: 10, ..Default::default() });
    rig.call(PutBinsRequest {
        bins: vec![BinSpec { name: "c".to_owned(), shape, ..BinSpec::default() }],
        ..Default::default()
    })
    .await;
    let class =
        rig.call(GetClassRequest { class_id: "film".to_owned(), ..Default::default() }).await;
    assert_eq!(
        Vec::from_iter(class.entry.unwrap().copies.iter().map(Copy::hold)),
        [Hold::Required; 3]
    );
}

async fn import(rig: &Rig, items: &[(&str, u64, u64, &str)]) -> Vec<u32> {
    let items = items.iter().map(|&(id, size, value, bin)| ImportedItem {
        item: Some(ItemSpec { value, ..ItemSpec::new(id, "clip", size) }),
        bin: bin.to_owned(),
        bin_type: String::new(),
    });
    let imported =
        rig.call(ImportItemsRequest { items: items.collect(), ..Default::default() }).await;
    imported.refusals.iter().map(|refusal| refusal.index).collect()
}

#[tokio::test]
async fn a_failed_bin_loses_its_least_valuable_items() {
    let rig = Rig::new(TWO_DISKS).await;
    let items = [
        ("cheap", 4, 1, "a"),
        ("dear", 4, 9, "a"),
        ("other", 5, 0, "b"),
        ("over", 3, 0, "a"),
        ("astray", 1, 0, "z"),
    ];
    assert_eq!(import(&rig, &items).await, [3, 4]);
    assert_eq!(import(&rig, &[("cheap", 4, 1, "a"), ("dear", 4, 9, "b")]).await, [1]);

    let failed = rig.call(FailBinsRequest { names: strings(&["a"]), ..Default::default() }).await;
    assert_eq!(
        (&*failed.moves[0].id, &*failed.moves[0].to_bin, failed.lost_ids),
        ("dear", "b", strings(&["cheap"]))
    );
    assert!(rig.try_place(ItemSpec::new("cheap", "clip", 4)).await.is_err());
    rig.call(CordonBinsRequest { names: strings(&["a"]), uncordon: true, ..Default::default() })
        .await;
    assert!(rig.place("cheap", "clip", 4).await.load_class);
}

#[tokio::test]
async fn a_drain_starts_only_if_everything_fits() {
    let rig = Rig::new(TWO_DISKS).await;
    import(&rig, &[("1", 4, 0, "a"), ("2", 4, 0, "a"), ("3", 5, 0, "b")]).await;
    let drain =
        |dry_run| DrainBinsRequest { names: strings(&["a"]), dry_run, ..Default::default() };
    let revision = rig.stats().await.revision;
    let dry = rig.call(drain(true)).await;
    assert_eq!((dry.fits, dry.stranded, dry.revision), (false, 1, revision));
    assert_eq!(rig.call(drain(false)).await.plan.unwrap().state(), PlanState::Proposed);
    let remove = RemoveBinsRequest { names: strings(&["a"]), ..Default::default() };
    rig.fails(remove.clone(), Code::FailedPrecondition, "holds 2 items").await;

    rig.release("3").await;
    let plan = rig.call(drain(false)).await.plan.unwrap();
    assert_eq!((plan.state(), plan.moves_done), (PlanState::Finished, 2));
    rig.call(remove).await;
    assert_eq!((rig.stats().await.bins, rig.item("1").await.bin), (1, "b".to_owned()));
}
