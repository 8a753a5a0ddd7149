use super::*;

/// Four bins that each keep one item of size 3: two bins would do.
async fn sparse(reoptimize: &str) -> Rig {
    let rig = Rig::new(&format!("{SMALL_POOL}[pools.default.reoptimize]\n{reoptimize}")).await;
    let items = (0..4).map(|number| ImportedItem {
        item: Some(ItemSpec::new(number.to_string(), "x", 3)),
        bin: format!("bin-{}", number + 1),
        bin_type: String::new(),
    });
    rig.call(ImportItemsRequest { items: items.collect(), ..Default::default() }).await;
    rig
}

fn apply(plan: &Plan) -> ApplyPlanRequest {
    ApplyPlanRequest { plan_id: plan.id.clone(), ..Default::default() }
}

async fn in_flight(rig: &Rig) -> Vec<(String, String)> {
    let items = rig.call(ListItemsRequest { moving: true, ..Default::default() }).await.items;
    items.into_iter().map(|item| (item.spec.unwrap().id, item.moving_to)).collect()
}

#[tokio::test]
async fn advice_is_applied_only_by_id_and_then_there_is_none() {
    let rig = sparse("").await;
    let found = rig.call(ReoptimizeRequest::default()).await;
    let (plan, stats) = (found.plan.unwrap(), found.stats.unwrap());
    assert_eq!(
        (plan.state(), plan.bins_freed, plan.moves_total, plan.class_loads),
        (PlanState::Proposed, 2, 2, 0)
    );
    assert_eq!(
        (stats.bins_in_use, stats.lower_bound_bins, stats.best_known.unwrap().bins),
        (4, 2, 2)
    );
    assert_eq!(rig.metric("packd_competitive_ratio_floor{pool=\"default\"}").await, Some(2.0));

    rig.fails(
        apply(&Plan { id: "other".to_owned(), ..plan.clone() }),
        Code::NotFound,
        "no such plan",
    )
    .await;
    assert_eq!(rig.call(apply(&plan)).await.plan.unwrap().state(), PlanState::Finished);
    assert_eq!(rig.call(apply(&plan)).await.plan.unwrap().moves_done, 2);
    assert_eq!(rig.stats().await.bins_in_use, 2);
    assert_eq!(rig.metric("packd_bins_freed_total{pool=\"default\"}").await, Some(2.0));
    let again = rig.call(ReoptimizeRequest::default()).await;
    assert!(again.plan.is_none() && !again.no_plan_reason.is_empty(), "{again:?}");
}

#[tokio::test]
async fn a_stale_move_is_dropped_and_reported() {
    let rig = sparse("").await;
    let plan = rig.call(ReoptimizeRequest::default()).await.plan.unwrap();
    rig.release(&plan.moves[0].id).await;
    let ran = rig.call(apply(&plan)).await.plan.unwrap();
    assert_eq!((ran.moves_done, ran.moves_dropped), (1, 1));
    let dropped = rig.await_event(0, |kind| match kind {
        event::Kind::MoveDropped(dropped) => Some(dropped),
        _ => None,
    });
    let dropped = dropped.await;
    assert_eq!((dropped.cause(), &dropped.id), (DropCause::ItemChanged, &plan.moves[0].id));
}

#[tokio::test]
async fn moves_in_flight_hold_both_ends_and_survive_a_restart() {
    let rig = sparse("mode = 'confirm'").await;
    let plan = rig.call(ReoptimizeRequest::default()).await.plan.unwrap();
    let flights = in_flight(&rig).await;
    assert_eq!(
        (plan.state(), flights.len(), rig.stats().await.bins_in_use),
        (PlanState::Running, 2, 4)
    );

    let rig = rig.restart().await;
    assert_eq!(in_flight(&rig).await, flights);
    assert!(!plan.emptied_bins.contains(&rig.place("new", "x", 7).await.bin));
    let confirm =
        |(id, to_bin): (String, String)| ConfirmMoveRequest { id, to_bin, ..Default::default() };
    rig.call(confirm(flights[0].clone())).await;
    rig.call(confirm(flights[0].clone())).await;
    let (id, to_bin) = flights[1].clone();
    rig.call(FailMoveRequest { id, to_bin, ..Default::default() }).await;
    rig.fails(confirm(flights[1].clone()), Code::FailedPrecondition, "not in flight").await;

    assert_eq!(rig.item(&flights[0].0).await.bin, flights[0].1);
    let ended = rig.call(GetPlanRequest::default()).await.plan.unwrap();
    assert_eq!((ended.state(), ended.moves_done, ended.moves_dropped), (PlanState::Finished, 1, 1));
}

#[tokio::test]
async fn a_time_out_undoes_the_reservation() {
    let rig = sparse("mode = 'confirm'\nmove_timeout_seconds = 0.05").await;
    rig.call(ReoptimizeRequest::default()).await;
    let ended = rig.await_event(0, |kind| match kind {
        event::Kind::PlanEnded(ended) => Some(ended),
        _ => None,
    });
    assert_eq!(ended.await.moves_dropped, 2);
    let bins = rig.call(ListBinsRequest::default()).await.bins;
    assert!(bins.len() == 4 && bins.iter().all(|bin| bin.load == 3 && !bin.emptying));
}

#[tokio::test]
async fn the_period_walks_a_pool_down_within_its_budget() {
    let rig =
        sparse("mode = 'auto'\nperiod_seconds = 0.02\nmoves_per_period = 1\ncooldown_seconds = 0")
            .await;
    until(async || rig.stats().await.bins_in_use == 2).await;
    assert_eq!(
        rig.metric("packd_reoptimize_runs_total{pool=\"default\",outcome=\"plan\"}").await,
        Some(2.0)
    );
    assert_eq!(rig.stats().await.moves, 2);
}

#[tokio::test]
async fn pins_budgets_and_the_mode_each_hold_a_plan_back() {
    let reason = async |rig: &Rig| {
        let found = rig.call(ReoptimizeRequest::default()).await;
        assert_eq!(found.plan, None);
        found.no_plan_reason
    };
    let rig = sparse("").await;
    rig.call(PinItemsRequest {
        ids: strings(&["0", "1", "2", "3"]),
        pinned: true,
        ..Default::default()
    })
    .await;
    assert_ne!(reason(&rig).await, "");
    assert!(reason(&sparse("gain_min = 3").await).await.contains('3'));
    assert!(reason(&sparse("moves_per_arrival = 0.1").await).await.contains("budget"));
    sparse("mode = 'off'")
        .await
        .fails(ReoptimizeRequest::default(), Code::FailedPrecondition, "off")
        .await;
}

#[tokio::test]
async fn the_solvers_bound_shrinks_as_its_items_leave() {
    let rig = Rig::new(SMALL_POOL).await;
    for number in 0..10 {
        rig.place(&number.to_string(), "x", 6).await;
    }
    let bounds = async || {
        let stats = rig.stats().await;
        (stats.cheap_bound_bins, stats.lower_bound_bins)
    };
    rig.call(ReoptimizeRequest::default()).await;
    assert_eq!(bounds().await, (6, 10));
    rig.release("0").await;
    rig.release("1").await;
    assert_eq!(bounds().await, (5, 8));
    for id in ["0", "1", "extra"] {
        rig.place(id, "x", 6).await;
    }
    assert_eq!(bounds().await, (7, 10));
}
