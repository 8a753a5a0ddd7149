//! Large pools: the time for an event, the time to restart, and memory.

use std::time::Instant;

use anyhow::{Result, ensure};
use packd::load::{Report, Traffic};
use packd::proto::GetStatsRequest;
use packd::workload::{Event, Zipf};
use rand::{RngExt, SeedableRng};

use crate::server::{Server, drive};
use crate::{FLAT_OUT, ROUNDS, medians};

pub const MILLION: u64 = 1_000_000;

/// Places viewers until `live` are there. The events returned keep it so: a random one leaves, and
/// a new one comes.
pub async fn fill(
    server: &Server,
    pool: &str,
    live: u64,
) -> Result<(Report, impl Iterator<Item = Event> + use<>)> {
    let mut workload = Zipf::default();
    (workload.live_items, workload.titles) = (None, (live / 20) as u32);
    let mut arrivals = workload.events()?;
    let report =
        server.send(pool, arrivals.by_ref().take(live as usize).collect(), FLAT_OUT).await?;
    let (mut ids, mut random) =
        (Vec::from_iter(0..live), rand_chacha::ChaCha8Rng::seed_from_u64(1));
    let steady = arrivals.zip(live..).flat_map(move |(arrival, id)| {
        let leaver = std::mem::replace(&mut ids[random.random_range(0..live as usize)], id);
        [Event::Release { id: leaver }, arrival]
    });
    Ok((report, steady))
}

/// The time for each event of a steady stream, in memory, with 20,000 live items and two million.
pub async fn growth(policy: &str) -> Result<String> {
    let (server, mut pools) = (Server::daemon(None, "")?, Vec::new());
    for (name, live) in [("small", 20_000), ("large", 2 * MILLION)] {
        server.create_pool(name, policy).await?;
        let mut events = fill(&server, name, live).await?.1;
        // Until most of the first items have left, the bins are not as they will stay.
        server.send(name, events.by_ref().take(3 * live as usize).collect(), FLAT_OUT).await?;
        pools.push((name, events));
    }
    let mut rounds = Vec::new();
    for _ in 0..ROUNDS {
        let mut times = [0.0; 2];
        for ((name, events), time) in pools.iter_mut().zip(&mut times) {
            let events = events.take(MILLION as usize).collect();
            *time = 1e9 / server.send(name, events, FLAT_OUT).await?.throughput();
        }
        rounds.push([times[0], times[1], times[1] / times[0]]);
    }
    let [small, large, ratio] = medians(&rounds);
    Ok(format!(
        "{small:.0} ns an event at 20,000 items, {large:.0} ns at two million; {ratio:.1} times"
    ))
}

/// From starting the process after a `kill -9` to its first answer.
pub async fn restart(policy: &str) -> Result<String> {
    let mut rounds = Vec::new();
    for _ in 0..ROUNDS {
        let folder = tempfile::tempdir()?;
        let server = Server::daemon(Some(folder.path()), "")?;
        server.create_pool("big", policy).await?;
        let placing = fill(&server, "big", MILLION).await?.0.elapsed.as_secs_f64();
        drop(server);

        let (began, mut request) = (Instant::now(), GetStatsRequest::default());
        request.pool = "big".to_owned();
        let server = Server::daemon(Some(folder.path()), "")?;
        let stats = server.connect().await?.call(request).await?.stats.unwrap_or_default();
        let restart = began.elapsed().as_secs_f64();
        ensure!(stats.items == MILLION, "{} items came back", stats.items);
        rounds.push([placing, restart, restart / placing]);
    }
    let [placing, restart, ratio] = medians(&rounds);
    Ok(format!("placing took {placing:.2} s, the restart {restart:.2} s; {ratio:.2} of it"))
}

/// The whole process, durable, with ten million items.
pub async fn memory(policy: &str) -> Result<String> {
    let (folder, items) = (tempfile::tempdir()?, 10 * MILLION);
    let server = Server::daemon(Some(folder.path()), "")?;
    server.create_pool("big", policy).await?;
    drop(fill(&server, "big", items).await?);
    let (resident, peak) =
        (server.memory("VmRSS")? / items as f64, server.memory("VmHWM")? / items as f64);
    Ok(format!("{resident:.0} bytes an item resident, {peak:.0} at the peak"))
}

/// Fifty million events on 100,000 live items. Every id is new, and so is every tenth class.
pub async fn churn(policy: &str) -> Result<String> {
    const LIVE: u64 = 100_000;
    const STRETCH: u32 = 5_000_000;
    let folder = tempfile::tempdir()?;
    let server = Server::daemon(Some(folder.path()), "")?;
    server.create_pool("churn", policy).await?;
    let event = |number: u64| match number.checked_sub(LIVE) {
        Some(later) if later % 2 == 0 => Event::Release { id: later / 2 },
        later => {
            let id = later.map_or(number, |later| LIVE + later / 2);
            Event::Place { id, class: (id / 10) as u32, size: 1 }
        }
    };
    let mut megabytes = Vec::new();
    for stretch in 0..10 {
        let events = Box::new(
            (stretch * STRETCH..(stretch + 1) * STRETCH).map(move |number| event(number.into())),
        );
        let client = server.connect().await?;
        drive(vec![Traffic { client, pool: "churn".to_owned(), id_space: 0, events }], FLAT_OUT)
            .await?;
        megabytes.push(format!("{:.0}", server.memory("VmRSS")? / 1e6));
    }
    Ok(format!("resident MB after each five million: {}", megabytes.join(" ")))
}
