use super::*;

async fn shadows(rig: &Rig) -> Vec<Shadow> {
    rig.call(GetPoolRequest::default()).await.pool.unwrap().shadows
}

async fn until_bins(rig: &Rig, wanted: [u64; 2]) {
    let bins = |shadow: &Shadow| shadow.tally.filter(|_| shadow.following).map(|it| it.bins_in_use);
    until(async || shadows(rig).await.iter().map(bins).eq(wanted.map(Some))).await;
}

#[tokio::test]
async fn shadows_follow_the_pool_and_begin_from_it_after_a_restart() {
    let rig = Rig::new(&format!("{SMALL_POOL}shadows = ['next-fit', 'best-fit']")).await;
    for (id, size) in [("a", 5), ("b", 7), ("c", 3), ("d", 5)] {
        rig.place(id, "x", size).await;
    }
    until_bins(&rig, [3, 2]).await;
    let series = |name| format!("packd_shadow_{name}{{pool=\"default\",policy=\"best-fit\"}}");
    assert_eq!(rig.metric(&series("class_loads_total")).await, Some(2.0));
    assert_eq!(shadows(&rig).await[1].pool_tally.unwrap().class_loads, 3);

    let rig = rig.restart().await;
    until_bins(&rig, [3, 3]).await;
    let mut config = rig.call(GetPoolRequest::default()).await.pool.unwrap().config.unwrap();
    config.shadows.clear();
    rig.call(UpdatePoolRequest { name: String::new(), config: Some(config) }).await;
    assert_eq!(rig.metric(&series("up")).await, None);
}

#[tokio::test]
async fn shadows_that_fall_behind_start_over_and_say_so() {
    let rig = Rig::new(&format!("{SMALL_POOL}shadows = ['next-fit', 'best-fit']")).await;
    until_bins(&rig, [0, 0]).await;
    let pool = rig.daemon.service.pool("").unwrap();
    // Two such batches are more than the queue takes in a test.
    let churn = |pool: &mut crate::pool::Pool| {
        for id in (0..200).map(|id| format!("{id:200}")) {
            pool.place(crate::pool::Item::new(id.as_str(), "", 1)).unwrap();
            pool.release(&id);
        }
    };
    until(async || {
        for _ in 0..4 {
            pool.call(churn).await.unwrap();
        }
        shadows(&rig).await[0].restarts > 0
    })
    .await;
    rig.place("a", "x", 1).await;
    until_bins(&rig, [1, 1]).await;
}
