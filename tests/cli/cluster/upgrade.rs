//! A rolling upgrade from store format 1, and the way back.
//!
//! The older daemons are this program with `--store-format 1`, unless `PACKD_OLDER` names a build of
//! the first release.

use super::*;

fn older() -> Vec<String> {
    let own = [env!("CARGO_BIN_EXE_packd"), "--store-format=1"].map(String::from);
    std::env::var("PACKD_OLDER").map_or(own.into(), |program| vec![program])
}

#[tokio::test]
#[ignore = "needs etcd"]
async fn daemons_are_upgraded_one_at_a_time_and_can_go_back() {
    let (pools, label) = (["a", "b", "c"], "bin put x --capacity 1 --label rack=r --pool a");
    let mut fleet = Fleet::new(1, &format!("{LONG_LEASE}{}", declare(&pools)));
    let newer = std::mem::replace(&mut fleet.command, older());
    fleet.grow(3).await;
    assert_eq!(fleet.run(0, "pool update a --capacity 77").code, Some(0));
    fleet.command = newer;
    for daemon in 0..3 {
        let client = fleet.client(daemon + 1).await;
        for pool in pools {
            client.call(place(pool, &format!("before-{daemon}"))).await.unwrap();
        }
        fleet.stop(daemon).await;
        fleet.launch(daemon);
        fleet.settled().await;
        for pool in pools {
            client.call(place(pool, &format!("after-{daemon}"))).await.unwrap();
        }
        let format = fleet.status(daemon).await.unwrap().store_format;
        assert!(format == 1 || daemon == 2, "the format rose under an older daemon");
    }
    until("format 2", async || fleet.run(0, label).code == Some(0)).await;
    assert!(fleet.run(0, "pool show a").stdout.contains("77"), "the upgrade undid a live update");
    let before = items(&fleet.client(0).await, "a").await;
    assert_eq!(before.len(), 6);

    for daemon in 0..3 {
        fleet.stop(daemon).await;
    }
    fleet.run_on_etcd("downgrade").assert_failed(1, "Nothing was changed");
    assert_eq!(fleet.run_on_etcd("downgrade --drop-features").code, Some(0));
    fleet.command = older();
    fleet.launch(0);
    until("a start", async || fleet.run(0, "pool stats a").code == Some(0)).await;
    assert_eq!(items(&fleet.client(0).await, "a").await, before);
}
