//! Warm copies: which are used, which give way, and which are made ahead.

use super::*;
use crate::model::{Demand, Resources};

const OBJECTIVES: [Objective; 2] = [Objective::Bins, Objective::Loads];

fn warm(names: &[&str], shape: Shape, objective: Objective) -> Pool {
    fleet(names, shape, |config| {
        (config.policy, config.objective) = (Policy::Adaptive, objective);
        (config.keep_copies_warm, config.resources) = (true, vec!["storage".to_owned()]);
    })
}

fn storage(mut rest: Resources, amount: u64) -> Resources {
    rest[0] = amount;
    rest
}

fn catalogue(pool: &mut Pool, class: &str, amount: u64) {
    let demand = Demand { size: 0, resources: storage(Resources::ZERO, amount) };
    pool.put_class(class, CatalogueEntry { demand, ..CatalogueEntry::default() }).unwrap();
}

/// One item comes and goes. Gives the classes that it dropped.
fn visit(pool: &mut Pool, class: &str) -> Vec<Name> {
    let placed = pool.place(Item::new("visitor", class, 1)).unwrap();
    pool.release("visitor");
    placed.drop_classes
}

#[test]
fn two_classes_in_turn_settle_in_two_bins() {
    for objective in OBJECTIVES {
        let mut pool = warm(&["a", "b"], Shape::new(10, Some(1)), objective);
        ["x", "y"].iter().cycle().take(10).for_each(|class| drop(visit(&mut pool, class)));
        assert_eq!(pool.stats().counters.class_loads, 2, "{objective}");
    }
}

#[test]
fn no_copy_is_dropped_that_could_have_stayed() {
    for objective in OBJECTIVES {
        let shape = Shape::new(10, None).with_resources(storage(Resources::UNLIMITED, 14));
        let mut pool = warm(&["a"], shape, objective);
        for class in ["1", "2", "3", "4", "5", "6", "old", "new"] {
            catalogue(&mut pool, class, if class.len() == 1 { 1 } else { 8 });
            let expected: &[&str] = if class == "new" { &["old"] } else { &[] };
            assert_eq!(visit(&mut pool, class), expected, "{objective}");
        }
        let bin = pool.bin_info("a").unwrap();
        assert_eq!((bin.idle_copies, bin.idle.resources[0]), (7, 14));
    }
}

#[test]
fn a_declared_copy_is_used_for_as_long_as_it_has_room() {
    for objective in OBJECTIVES {
        let mut pool = warm(&["a", "b", "c"], Shape::new(100, Some(3)), objective);
        let homes = [("a", "x"), ("b", "y"), ("c", "z")];
        homes.iter().for_each(|(bin, class)| pool.put_copy(bin, class, false).unwrap());
        for (id, (bin, class)) in homes.iter().cycle().take(300).enumerate() {
            assert_eq!(pool.place(Item::new(id.to_string(), *class, 1)).unwrap().bin, *bin);
        }
    }
}

#[test]
fn the_copy_that_is_asked_for_least_gives_way_also_after_a_restart() {
    let mut pool = warm(&["a"], Shape::new(10, Some(2)), Objective::Loads);
    ["hot", "hot", "hot", "cold"].iter().for_each(|class| drop(visit(&mut pool, class)));
    assert_eq!(visit(&mut restarted(&pool), "new"), ["cold"]);
    assert_eq!(visit(&mut pool, "new"), ["cold"]);
    pool.reconfigure(PoolConfig { objective: Objective::Bins, ..pool.config().clone() }).unwrap();
    assert_eq!(visit(&mut pool, "cold"), ["hot"]);
}

#[test]
fn where_any_slot_will_do_the_copy_that_is_quickest_to_load_again_gives_way() {
    let shape = Shape::new(10, Some(2)).with_resources(storage(Resources::UNLIMITED, 100));
    let mut pool = warm(&["a"], shape, Objective::Loads);
    catalogue(&mut pool, "large", 40);
    catalogue(&mut pool, "small", 2);
    ["large", "small", "small"].iter().for_each(|class| drop(visit(&mut pool, class)));
    assert_eq!(visit(&mut pool, "new"), ["small"]);
}

#[test]
fn a_plan_copies_a_class_that_is_about_to_outgrow_its_bin_and_empties_none() {
    let mut pool = warm(&["a", "b", "c"], Shape::new(100, Some(2)), Objective::Loads);
    for (bin, class, size) in [("a", "hit", 50), ("b", "x", 5), ("c", "y", 9)] {
        pool.adopt(Item::new(class, class, size), bin, "").unwrap();
    }
    assert_eq!(search(&mut pool, Trigger::Request), None);
    pool.resize("hit", 85, false).unwrap();
    let id = search(&mut pool, Trigger::Request).unwrap();
    pool.take_events();
    let run = pool.apply_plan(&id, false).unwrap();
    assert_eq!(
        (run.state, run.plan.moves.len(), run.gain().class_loads),
        (PlanState::Finished, 0, 1)
    );
    let events = pool.take_events().unwrap();
    let is_announced = |event: Result<Event, _>| matches!(event, Ok(Event::CopyPut { bin, class, load_class: true, .. }) if bin == "b" && class == "hit");
    assert!(events.events().any(is_announced));
    assert!(!pool.place(Item::new("next", "hit", 1)).unwrap().load_class);
    assert_eq!(search(&mut restarted(&pool), Trigger::Request), None);
}
