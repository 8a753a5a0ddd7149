//! Labels, failure domains, and the number of copies.

use super::*;
use crate::model::{BinType, Resources};

fn bin(name: &str, rack: &str, shape: Shape) -> NamedBin {
    let labels = [("rack".to_owned(), rack.to_owned())].into();
    NamedBin { tags: BinTags { url: None, labels }, ..NamedBin::new(name, shape) }
}

/// Warm bins of 10, each in the rack that its name begins with.
fn racks(names: &[&str], slots: u32, change: impl FnOnce(&mut PoolConfig)) -> Pool {
    let mut pool = fleet(&[], Shape::new(1, None), |config| {
        (config.keep_copies_warm, config.reoptimize.mode) = (true, Mode::Auto);
        change(config);
    });
    let shape = Shape::new(10, Some(slots));
    pool.put_named_bins(names.iter().map(|name| bin(name, &name[..1], shape))).unwrap();
    pool
}

fn ruled(id: &str, size: u64, require: &[&str], prefer: &[&str]) -> Item {
    let read = |rules: &[&str]| rules.iter().map(|rule| rule.parse().unwrap()).collect();
    Item::new(id, "film", size).with_rules(LabelRules::new(read(require), read(prefer)))
}

fn require_copies(pool: &mut Pool, class: &str, copies_min: u32) -> bool {
    pool.put_class(class, CatalogueEntry { copies_min, ..CatalogueEntry::default() }).unwrap()
}

fn holders(pool: &Pool, class: &str) -> Vec<Name> {
    let copies = pool.class_info(class).unwrap().copies.into_iter();
    copies.filter(|copy| copy.hold == Hold::Required).map(|copy| copy.bin).collect()
}

fn drain(pool: &mut Pool, bin: &str) {
    if let Some(plan) = pool.drain_input(&[bin], false).unwrap().plan(&stop()).plan {
        pool.start_drain(plan).unwrap();
    }
    pool.keep_draining(&[bin], Draining::Partial);
}

#[test]
fn a_preference_gives_way_and_a_requirement_does_not() {
    let kinds = Policy::ALL.iter().filter(|it| !it.is_bounded_space() && !it.groups_by_size());
    for (&policy, objective) in kinds.flat_map(|it| [(it, Objective::Bins), (it, Objective::Loads)])
    {
        let mut pool =
            racks(&["a", "b", "c"], 2, |it| (it.policy, it.objective) = (policy, objective));
        let mut place = |id| pool.place(ruled(id, 8, &["rack!=a"], &["rack=c"]));
        assert_eq!(
            [place("1"), place("2")].map(|placed| placed.unwrap().bin),
            ["c", "b"],
            "{policy}"
        );
        assert_eq!(place("3").unwrap_err().reason, RefusalReason::NoRoom);
        let explained = pool.explain(ruled("", 3, &["rack!=a"], &[])).bins_ruled_out;
        assert_eq!(explained, [("capacity".into(), 2), ("require rack!=a".into(), 1)].into());
    }
}

#[test]
fn a_failover_and_its_rehearsal_keep_to_the_rules() {
    let mut pool = racks(&["a1", "a2", "b"], 2, |_| {});
    for id in ["1", "2"] {
        pool.place(ruled(id, 6, &["rack=a"], &[])).unwrap();
    }
    pool.place(ruled("free", 4, &[], &[])).unwrap();
    let rack = pool.bins_meeting(&["rack=a".parse().unwrap()]).unwrap();
    let rehearsed = pool.view().rehearse_failure(&rack).unwrap();
    assert_eq!((rehearsed.lost.len(), pool.stats().items), (2, 3));
    assert_eq!((pool.fail_bins(&rack).unwrap(), pool.bin_of("free")), (rehearsed, Some("b")));
}

#[test]
fn a_plan_breaks_no_rule_and_mends_what_a_new_label_strands() {
    for objective in [Objective::Bins, Objective::Loads] {
        let mut pool = racks(&["a1", "a2", "b"], 2, |config| config.objective = objective);
        pool.adopt(ruled("1", 2, &["rack=a"], &[]), "a1", "").unwrap();
        pool.adopt(ruled("2", 2, &["rack=b"], &[]), "b", "").unwrap();
        assert!(pool.adopt(ruled("3", 2, &["rack=b"], &[]), "a1", "").is_err());
        assert_eq!(search(&mut pool, Trigger::Request), None);

        pool.put_named_bins([bin("a1", "c", Shape::new(10, Some(2)))]).unwrap();
        assert_eq!(pool.stats().stranded_items, 1);
        search(&mut pool, Trigger::Request).unwrap();
        assert_eq!((pool.bin_of("1"), pool.stats().stranded_items), (Some("a2"), 0));
    }
}

#[test]
fn required_copies_are_spread_where_the_fleet_allows() {
    let mut pool = racks(&["a1", "a2", "a3"], 2, |it| it.spread_copies_by = Some("rack".into()));
    assert!(require_copies(&mut pool, "film", 2));
    assert_eq!(pool.stats().unspread_classes, 1);
    pool.put_named_bins([bin("b", "b", Shape::new(10, Some(2)))]).unwrap();
    assert!(matches!(&holders(&pool, "film")[..], [_, last] if last == "b"));
    assert_eq!(pool.stats().unspread_classes, 0);
}

#[test]
fn a_class_at_its_cap_takes_no_more_bins() {
    let mut pool = racks(&["a", "b", "c"], 2, |_| {});
    pool.put_class("film", CatalogueEntry { copies_max: 2, ..CatalogueEntry::default() }).unwrap();
    let answers = ["1", "2", "3"].map(|id| pool.place(Item::new(id, "film", 10)));
    assert!(
        matches!(answers, [Ok(_), Ok(_), Err(no)] if no.limit.as_deref() == Some("copies_max"))
    );
}

#[test]
fn a_drain_replaces_the_only_required_copy() {
    let mut pool = racks(&["a", "b"], 1, |_| {});
    require_copies(&mut pool, "film", 1);
    let home = holders(&pool, "film").remove(0);
    drain(&mut pool, &home);
    assert!(matches!(&holders(&pool, "film")[..], [only] if *only != home));
}

#[test]
fn a_lost_copy_is_made_again_as_soon_as_a_bin_has_room() {
    let mut pool = racks(&["a", "b", "c"], 1, |_| {});
    pool.adopt(Item::new("busy", "other", 1), "c", "").unwrap();
    require_copies(&mut pool, "film", 2);
    assert_eq!(pool.fail_bins(&["a"]).unwrap().short_classes, ["film"]);
    assert_eq!(pool.stats().short_classes, 1);
    pool.release("busy");
    pool.advance(pool.next_deadline_ms().unwrap_or(0));
    assert_eq!(
        (holders(&pool, "film"), pool.stats().short_classes),
        (vec!["b".into(), "c".into()], 0)
    );
}

#[test]
fn a_drain_that_partly_fits_goes_on_when_a_bin_is_added() {
    let mut pool = racks(&["a", "b"], 1, |_| {});
    fill(&mut pool, &[("a", &[4, 5]), ("b", &[6])]);
    drain(&mut pool, "a");
    let mut pool = restarted(&pool);
    assert_eq!(pool.stats().draining_bins, 1);
    pool.put_bins([("c", Shape::new(10, None), 1)]).unwrap();
    search(&mut pool, Trigger::Period).unwrap();
    assert_eq!((pool.bin_of("a5"), pool.stats().draining_bins), (Some("c"), 0));
}

#[test]
fn a_refusal_names_a_limit_where_no_one_shape_or_type_will_do() {
    let memory = |mut rest: Resources, amount| {
        rest[0] = amount;
        rest
    };
    let mut pool = racks(&[], 1, |config| config.resources = vec!["memory".into()]);
    let shape =
        |size, most| Shape::new(size, None).with_resources(memory(Resources::UNLIMITED, most));
    pool.put_bins([("a", shape(100, 16), 1), ("b", shape(10, 64), 1)]).unwrap();
    let item = Item::new("1", "", 20).with_resources(memory(Resources::ZERO, 32));
    let refusal = pool.place(item).unwrap_err();
    assert!(refusal.limit.is_some(), "{refusal:?}");
    assert!(["capacity", "memory"].iter().all(|limit| refusal.message.contains(limit)));

    let kind = BinType::new("small", Shape::new(10, None)).with_limit(Some(1));
    let mut pool = racks(&[], 1, |config| config.bin_types = vec![kind]);
    pool.place(Item::new("1", "", 10)).unwrap();
    let message = pool.place(Item::new("2", "", 10)).unwrap_err().message;
    assert!(message.contains("bin type \"small\" is at its limit of 1"), "{message}");
    let full = pool.bin_of("1").unwrap().to_owned();
    assert_eq!(
        pool.fail_bins(&[full]).unwrap().lost.len(),
        0,
        "a failed bin holds its type's place"
    );
}

#[test]
fn finding_bins_for_required_copies_does_not_scan_the_fleet() {
    let names = Vec::from_iter((0..2000).map(|number| format!("{}-{number}", number % 7)));
    let names = Vec::from_iter(names.iter().map(String::as_str));
    let mut pool = racks(&names, 4, |config| config.spread_copies_by = Some("rack".into()));
    let entry = CatalogueEntry { copies_min: 3, ..CatalogueEntry::default() };
    pool.put_classes((0..2000).map(|class| (class.to_string(), entry.clone()))).unwrap();
    assert_eq!((pool.stats().short_classes, pool.stats().unspread_classes), (0, 0));
    assert!(pool.upkeep.bins_visited() < 20 * 6000, "{}", pool.upkeep.bins_visited());
}
