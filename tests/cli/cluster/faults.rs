//! Three daemons and three etcd members under load, through one fault after another.
//!
//! `PACKD_TEST_FAULTS=100` runs more than one of each, and then also demands that a cut link stops
//! the service for no more than two lease times. `PACKD_TEST_LEASE_SECONDS` suits that to a busy
//! machine.

use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use test_support::Direction::{self, Replies, Requests};
use tokio::time::sleep;

use super::load::Load;
use super::*;

const POOLS: [&str; 3] = ["a", "b", "c"];

fn setting(name: &str) -> Option<u64> {
    std::env::var(format!("PACKD_TEST_{name}")).ok().map(|text| text.parse().unwrap())
}

fn lease_time() -> Duration {
    Duration::from_secs(setting("LEASE_SECONDS").unwrap_or(3))
}

#[derive(Clone, Copy, Debug)]
enum Fault {
    KillOwner,
    PauseOwner,
    KillEtcdLeader,
    LoseQuorum,
    RollingRestart,
}

/// What a pool's owner is cut off from.
#[derive(Clone, Copy, Debug)]
enum Cut {
    Etcd,
    TwoEtcdMembers,
    Peers,
    Everything,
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
            sleep(lease_time() + Duration::from_secs(3)).await;
            lost.iter().for_each(|&member| fleet.etcd.members[member].restart());
        }
        Fault::RollingRestart => {
            for daemon in 0..3 {
                fleet.stop(daemon).await;
                fleet.daemons[daemon].restart();
                fleet.settled().await;
            }
        }
    }
    fleet.settled().await;
    progress(loads).await;
}

/// Holds back what the links carry, and later delivers it. Gives the time until every pool answered
/// through each of the other daemons.
async fn partition(
    cut: Cut,
    held: &[Direction],
    pool: &str,
    fleet: &Fleet,
    loads: &mut [Load],
) -> Duration {
    let owner = fleet.owner(pool).await;
    let links = &fleet.links.as_ref().unwrap()[owner];
    let relays: Vec<_> = match cut {
        Cut::Etcd => links.to_etcd.iter().collect(),
        Cut::TwoEtcdMembers => {
            links.to_etcd.iter().cycle().skip(fleet.etcd.leader()).take(2).collect()
        }
        Cut::Peers => vec![&links.from_peers],
        Cut::Everything => links.to_etcd.iter().chain([&links.from_peers]).collect(),
    };
    relays.iter().for_each(|relay| relay.hold(held));
    let began = Instant::now();
    let served = [1, 2].into_iter().flat_map(|step| POOLS.map(|pool| ((owner + step) % 3, pool)));
    let served = served.map(async |(daemon, pool)| {
        let client = fleet.plain(daemon).connect().await.unwrap();
        let release = request!(ReleaseRequest { pool: pool, id: "absent" });
        until("a pool's service", async || client.call(release.clone()).await.is_ok()).await;
    });
    futures_util::future::join_all(served).await;
    let outage = began.elapsed();
    progress(loads).await;
    relays.iter().for_each(|relay| relay.hold(&[]));
    fleet.settled().await;
    progress(loads).await;
    outage
}

async fn start() -> (Fleet, Vec<Load>) {
    // A short journal makes snapshots frequent, so that faults meet them.
    let seconds = lease_time().as_secs();
    let settings = format!("lease_seconds = {seconds}\n[limits]\njournal_bytes_min = 20000");
    let mut fleet = Fleet::new(3, &format!("{settings}\n{}", declare(&POOLS)));
    fleet.links = Some(Vec::new());
    fleet.etcd.leader();
    fleet.grow(3).await;
    let mut loads = Vec::new();
    for (seed, pool) in POOLS.into_iter().enumerate() {
        loads.push(Load::start(&fleet, pool, seed).await);
    }
    progress(&mut loads).await;
    (fleet, loads)
}

/// Each kind once in each round, in a random order, with the round's number and a pool.
fn schedule<K: std::marker::Copy>(kinds: &mut [K]) -> Vec<(K, usize, &'static str)> {
    let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let faults = (0..setting("FAULTS").map_or(kinds.len(), |count| count as usize)).map(|number| {
        if number % kinds.len() == 0 {
            kinds.shuffle(&mut random);
        }
        (kinds[number % kinds.len()], number / kinds.len(), POOLS[random.random_range(0..3)])
    });
    faults.collect()
}

async fn check(fleet: &Fleet, loads: Vec<Load>) {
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

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs etcd"]
async fn crashes_lose_and_contradict_no_answer() {
    use Fault::*;
    let (mut fleet, mut loads) = start().await;
    let mut kinds = [KillOwner, PauseOwner, KillEtcdLeader, LoseQuorum, RollingRestart];
    for (fault, round, pool) in schedule(&mut kinds) {
        let began = Instant::now();
        inflict(fault, round % 2 == 1, pool, &mut fleet, &mut loads).await;
        eprintln!("{fault:?} took {:.1?}", began.elapsed());
    }
    check(&fleet, loads).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs etcd"]
async fn partitions_lose_no_answer_and_stop_no_pool_for_long() {
    let ((fleet, mut loads), mut longest) = (start().await, Duration::ZERO);
    let directions: [&[_]; 3] = [&[Replies], &[Requests], &[Requests, Replies]];
    for (cut, round, pool) in
        schedule(&mut [Cut::Etcd, Cut::TwoEtcdMembers, Cut::Peers, Cut::Everything])
    {
        let held = directions[(round + cut as usize) % 3];
        let outage = partition(cut, held, pool, &fleet, &mut loads).await;
        eprintln!(
            "{cut:?} {held:?}: served after {:.2} lease times",
            outage.div_duration_f64(lease_time())
        );
        longest = longest.max(outage);
    }
    check(&fleet, loads).await;
    assert!(setting("FAULTS").is_none() || longest <= 2 * lease_time(), "{longest:?}");
}
