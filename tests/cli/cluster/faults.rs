//! Three daemons and three etcd members under load, through one fault after another.
//!
//! `PACKD_TEST_FAULTS=100` runs more than one of each.

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use tokio::time::sleep;

use super::load::Load;
use super::*;

const POOLS: [&str; 3] = ["a", "b", "c"];
const LEASE_SECONDS: u64 = 3;

#[derive(Clone, Copy, Debug)]
enum Fault {
    KillOwner,
    PauseOwner,
    KillEtcdLeader,
    LoseQuorum,
    RollingRestart,
}

async fn progress(loads: &mut [Load]) {
    for load in loads {
        load.progress().await;
    }
}

/// Causes a fault, sees that the service goes on if it can, and mends the fault. `other_way`
/// chooses between two forms of it.
async fn inflict(fault: Fault, other_way: bool, pool: &str, fleet: &mut Fleet, loads: &mut [Load]) {
    let (owner, leader) = (fleet.owner(pool).await, fleet.etcd.leader());
    match fault {
        Fault::KillOwner => {
            fleet.daemons[owner].kill();
            if !other_way {
                progress(loads).await;
            }
            fleet.daemons[owner].restart();
        }
        Fault::PauseOwner => {
            fleet.daemons[owner].signal("STOP");
            until("the end of a lease", async || {
                fleet.status((owner + 1) % 3).await.is_some_and(|status| status.members.len() < 3)
            })
            .await;
            progress(loads).await;
            sleep(Duration::from_secs(1)).await;
            fleet.daemons[owner].signal("CONT");
        }
        Fault::KillEtcdLeader if other_way => {
            fleet.etcd.members[leader].signal("STOP");
            progress(loads).await;
            fleet.etcd.members[leader].signal("CONT");
        }
        Fault::KillEtcdLeader => {
            fleet.etcd.members[leader].kill();
            progress(loads).await;
            fleet.etcd.members[leader].restart();
        }
        Fault::LoseQuorum => {
            let lost = [1, 2].map(|step| (leader + step + usize::from(other_way)) % 3);
            lost.iter().for_each(|&member| fleet.etcd.members[member].kill());
            sleep(Duration::from_secs(LEASE_SECONDS + 3)).await;
            lost.iter().for_each(|&member| fleet.etcd.members[member].restart());
        }
        Fault::RollingRestart => {
            for daemon in 0..3 {
                fleet.daemons[daemon].signal("TERM");
                until("a daemon's exit", async || fleet.daemons[daemon].has_ended()).await;
                assert!(fleet.daemons[daemon].wait());
                fleet.daemons[daemon].restart();
                fleet.settled().await;
            }
        }
    }
    fleet.settled().await;
    progress(loads).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs etcd"]
async fn no_answer_is_lost_or_contradicted() {
    use Fault::*;
    let mut kinds = [KillOwner, PauseOwner, KillEtcdLeader, LoseQuorum, RollingRestart];
    let count =
        std::env::var("PACKD_TEST_FAULTS").map_or(kinds.len(), |text| text.parse().unwrap());
    // A short journal makes snapshots frequent, so that faults meet them.
    let settings = format!("lease_seconds = {LEASE_SECONDS}\n[limits]\njournal_bytes_min = 20000");
    let mut fleet = Fleet::new(3, &format!("{settings}\n{}", declare(&POOLS)));
    fleet.etcd.leader();
    fleet.grow(3).await;
    let mut loads = Vec::new();
    for (seed, pool) in POOLS.into_iter().enumerate() {
        loads.push(Load::start(&fleet, pool, seed).await);
    }
    progress(&mut loads).await;

    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    for number in 0..count {
        let (round, began) = (number / kinds.len(), Instant::now());
        if number % kinds.len() == 0 {
            kinds.shuffle(&mut random);
        }
        let (fault, pool) = (kinds[number % kinds.len()], POOLS[random.random_range(0..3)]);
        inflict(fault, round % 2 == 1, pool, &mut fleet, &mut loads).await;
        eprintln!("{}: {fault:?} took {:.1?}", number + 1, began.elapsed());
    }
    for (load, pool) in loads.into_iter().zip(POOLS) {
        let history = load.finish(&fleet.client(0).await).await;
        let (answers, reads) = (history.answers.len(), history.reads.len());
        eprintln!(
            "pool {pool}: {answers} answers, {} changes, {reads} reads",
            history.changes.len()
        );
        assert!(reads > 0 && !history.listing.is_empty());
        assert_eq!(history.check(), Ok(()), "pool {pool}");
    }
}
