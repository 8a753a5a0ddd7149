use super::*;

#[test]
fn a_snapshot_and_the_events_after_it_give_the_same_pool() {
    let mut pool = fleet(&["a", "b", "c"], Shape::new(10, None), |_| {});
    fill(&mut pool, &[("a", &[4]), ("b", &[3])]);
    pool.take_events();
    let snapshot: Vec<_> = pool.view().into_chunks().collect();

    let plan = search(&mut pool, Trigger::Request).unwrap();
    assert_eq!(pool.apply_plan(&plan, false).unwrap().state, PlanState::Finished);
    pool.remove_bins(&["c"]).unwrap();
    let batch = pool.take_events().unwrap();
    let events: Vec<_> = batch.events().map(Result::unwrap).collect();
    assert!(matches!(
        events[..],
        [Event::PlanStarted { .. }, Event::Moved { .. }, _, Event::BinRemoved { .. }]
    ));

    let mut recovery = Recovery::from_snapshot(snapshot).unwrap();
    recovery.replay(batch.first_revision, &batch.bytes).unwrap();
    let again = recovery.finish();
    let bins = |pool: &Pool| pool.read().bins(0, true).collect::<Vec<_>>();
    assert_eq!((bins(&again), again.revision()), (bins(&pool), pool.revision()));
}

#[test]
fn a_gap_in_the_events_is_damage() {
    let mut pool = fleet(&["a"], Shape::new(10, None), |_| {});
    let snapshot: Vec<_> = pool.view().into_chunks().collect();
    fill(&mut pool, &[("a", &[1])]);
    pool.take_events();
    fill(&mut pool, &[("a", &[2])]);
    let batch = pool.take_events().unwrap();
    let replayed =
        Recovery::from_snapshot(snapshot).unwrap().replay(batch.first_revision, &batch.bytes);
    assert!(replayed.unwrap_err().to_string().contains("revision 3"));
}

#[test]
fn a_refusal_and_a_dry_run_leave_no_class_behind() {
    let mut pool = fleet(&["a"], Shape::new(10, Some(1)), |_| {});
    pool.place(Item::new("first", "x", 1)).unwrap();
    let item = Item::new("second", "y", 1).with_alternatives(["z"]);
    assert_eq!(pool.explain(item.clone()).outcome, pool.place(item));
    assert_eq!((pool.stats().classes, pool.revision()), (1, 2));
    pool.check_invariants().unwrap();
}

#[test]
fn a_limit_on_growth_stops_new_items_only() {
    let mut pool = fleet(&["a"], Shape::new(10, None), |_| {});
    let item = Item::new("old", "x", 1);
    pool.place(item.clone()).unwrap();
    let refusal = Refusal::new(RefusalReason::PoolFull, "out of memory");
    pool.set_growth_limit(Some(refusal.clone()));
    assert_eq!(pool.place(Item::new("new", "x", 1)), Err(refusal));
    assert!(pool.place(item).unwrap().replayed && pool.release("old").is_some());
}

#[test]
fn skipped_revisions_are_kept() {
    let mut pool = fleet(&["a"], Shape::new(10, None), |_| {});
    pool.skip_to(100);
    fill(&mut pool, &[("a", &[1])]);
    assert_eq!(
        (pool.take_events().unwrap().first_revision, restarted(&pool).revision()),
        (101, 101)
    );
}
