//! What format 2 adds is stored whole, and is refused where format 1 must be written.

use super::*;

fn labelled_bin() -> NamedBin {
    let mut bin = NamedBin::new("b", Shape::new(10, None));
    bin.tags.url = Some("http://b.test".to_owned());
    bin.tags.labels.insert("rack".to_owned(), "r1".to_owned());
    bin
}

fn ruled_item() -> Item {
    let rules = LabelRules::new(vec!["rack=r1".parse().unwrap()], Vec::new());
    Item::new("viewer", "film", 1).with_expected_seconds(90).with_rules(rules)
}

#[test]
fn both_the_log_and_a_snapshot_keep_what_format_2_adds() {
    let mut pool = fleet(&[], Shape::new(10, None), |_| {});
    let mut recovery = Recovery::from_snapshot(pool.view().into_chunks()).unwrap();
    pool.set_epoch_ms(1_000_000);
    pool.advance(234);
    let config = PoolConfig {
        objective: Objective::Loads,
        keep_copies_warm: true,
        player_size: Some(3),
        ..pool.config().clone()
    };
    pool.reconfigure(config).unwrap();
    pool.put_named_bins([labelled_bin()]).unwrap();
    pool.put_class("film", CatalogueEntry { copies_max: 2, ..CatalogueEntry::default() }).unwrap();
    pool.place(ruled_item()).unwrap();
    assert_eq!(pool.item_info("viewer").unwrap().arrived_ms, 1_000_234);

    let events = pool.take_events().unwrap();
    recovery.replay(events.first_revision, &events.bytes).unwrap();
    let contents = |pool: &Pool| {
        (
            pool.config().clone(),
            pool.bin_info("b"),
            pool.class_info("film"),
            pool.item_info("viewer"),
        )
    };
    assert_eq!(contents(&recovery.finish()), contents(&pool));
    assert_eq!(contents(&restarted(&pool)), contents(&pool));
}

#[test]
fn format_1_refuses_what_it_would_drop() {
    let mut pool = fleet(&["a"], Shape::new(10, None), |_| {});
    pool.set_format(Format::V1).unwrap();
    assert!(pool.put_named_bins([labelled_bin()]).is_err() && pool.place(ruled_item()).is_err());
    assert!(
        pool.reconfigure(PoolConfig { policy: Policy::Hash, ..pool.config().clone() }).is_err()
    );
    pool.place(Item::new("plain", "film", 1)).unwrap();

    pool.set_format(Format::V2).unwrap();
    pool.put_named_bins([labelled_bin()]).unwrap();
    assert!(pool.set_format(Format::V1).is_err());
    pool.remove_bins(&["b"]).unwrap();
    pool.set_format(Format::V1).unwrap();
}
