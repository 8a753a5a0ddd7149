//! Plans give way to items, say what they did, and stay valid while they are worth running.

use super::*;

/// The best plan empties b into a.
fn three_bins(mode: Mode) -> Pool {
    let mut pool =
        fleet(&["a", "b", "c"], Shape::new(10, None), |config| config.reoptimize.mode = mode);
    fill(&mut pool, &[("a", &[4, 3]), ("b", &[3]), ("c", &[7, 1])]);
    pool
}

#[test]
fn a_running_plan_gives_way_before_an_item_is_lost_or_refused() {
    let running = || {
        let mut pool = three_bins(Mode::Confirm);
        search(&mut pool, Trigger::Request).unwrap();
        assert!(pool.bin_info("b").unwrap().emptying);
        pool
    };
    assert_eq!(running().fail_bins(&["c"]).unwrap().lost, [""; 0]);
    assert_eq!(running().place(Item::new("new", "", 7)).unwrap().bin, "b");
    assert!(running().resize("a4", 7, false).is_ok());
    assert!(running().adopt(Item::new("old", "", 3), "a", "").is_ok());

    let mut pool = running();
    assert!(pool.place(Item::new("too large", "", 8)).is_err());
    assert_eq!(pool.plan(None).unwrap().state, PlanState::Running);
}

#[test]
fn a_finished_plan_shows_what_happened() {
    for (pinned, bins_freed) in [(false, 1), (true, 0)] {
        let mut pool = three_bins(Mode::Advise);
        let id = search(&mut pool, Trigger::Request).unwrap();
        pool.pin_item("b3", pinned);
        assert_eq!(pool.apply_plan(&id, false).unwrap().gain().bins_freed, bins_freed);
        assert_eq!(restarted(&pool).plan(None).unwrap().gain().bins_freed, bins_freed);
    }
}

#[test]
fn a_proposal_outlasts_later_runs_until_it_gains_nothing() {
    let mut pool = three_bins(Mode::Advise);
    let id = search(&mut pool, Trigger::Request).unwrap();
    pool.adopt(Item::new("new", "", 1), "c", "").unwrap();
    search(&mut pool, Trigger::Request);
    assert_eq!(pool.plan(Some(&id)).unwrap().state, PlanState::Proposed);
    pool.release("b3");
    search(&mut pool, Trigger::Request);
    assert!(pool.apply_plan(&id, false).is_err());
}

#[test]
fn an_import_does_not_revive_a_retired_name() {
    let mut pool = Pool::new(PoolConfig::uniform(Shape::new(10, None))).unwrap();
    let retired = pool.place(Item::new("first", "", 1)).unwrap().bin;
    pool.release("first");
    for mut pool in [restarted(&pool), pool] {
        let refusal = pool.adopt(Item::new("second", "", 1), &retired, "").unwrap_err();
        assert!(refusal.message.contains("retired"), "{refusal}");
    }
}
