//! How long a request waits.

use std::io::Write;
use std::path::Path;
use std::time::Instant;

use anyhow::Result;
use packd::load::{Pace, Report};
use packd::proto::ReoptimizeRequest;

use crate::scale::{MILLION, fill};
use crate::server::Server;
use crate::{ROUNDS, medians, viewers};

const SNAPSHOTS: &str = "packd_snapshot_duration_seconds_count";
const SEARCHES: &str = "packd_reoptimize_duration_seconds_count";

fn microseconds(report: &Report, share: f64) -> f64 {
    report.latency(share).as_secs_f64() * 1e6
}

/// Appends 100 bytes to a file and calls `fdatasync`. Gives the time that this share stayed within.
fn sync_microseconds(folder: &Path, share: f64) -> Result<f64> {
    let (mut file, mut times) = (tempfile::tempfile_in(folder)?, Vec::new());
    for _ in 0..2000 {
        let began = Instant::now();
        file.write_all(&[1; 100])?;
        file.sync_data()?;
        times.push(began.elapsed().as_secs_f64() * 1e6);
    }
    times.sort_by(f64::total_cmp);
    Ok(times[(share * times.len() as f64) as usize])
}

pub async fn lone(policy: &str) -> Result<String> {
    let folder = tempfile::tempdir()?;
    let (daemon, echo) = (Server::daemon(Some(folder.path()), "")?, Server::echo()?);
    daemon.create_pool("lone", policy).await?;
    let (mut events, mut rounds) = (viewers(2000, 1)?, Vec::new());
    for _ in 0..ROUNDS {
        let events: Vec<_> = events.by_ref().take(2000).collect();
        let round_trip =
            microseconds(&echo.send("lone", events.clone(), Pace::Window(1)).await?, 0.5);
        let durable = microseconds(&daemon.send("lone", events, Pace::Window(1)).await?, 0.5);
        let sync = sync_microseconds(folder.path(), 0.5)?;
        rounds.push([durable, round_trip, sync, durable / (round_trip + sync)]);
    }
    let [durable, round_trip, sync, ratio] = medians(&rounds);
    Ok(format!(
        "median {durable:.0} µs; echo {round_trip:.0} µs, fdatasync {sync:.0} µs; {ratio:.2} times their sum"
    ))
}

/// The 99th percentile at 50,000 events a second, beside what the machine and the load generator
/// add by themselves.
pub async fn tail(policy: &str) -> Result<String> {
    let folder = tempfile::tempdir()?;
    let (daemon, echo) = (Server::daemon(Some(folder.path()), "")?, Server::echo()?);
    daemon.create_pool("tail", policy).await?;
    let (mut events, mut rounds) = (fill(&daemon, "tail", 20_000).await?.1, Vec::new());
    for _ in 0..ROUNDS {
        let (events, pace) = (Vec::from_iter(events.by_ref().take(100_000)), Pace::Rate(50_000.0));
        let bare = microseconds(&echo.send("tail", events.clone(), pace).await?, 0.99);
        let own = microseconds(&daemon.send("tail", events, pace).await?, 0.99);
        let sync = sync_microseconds(folder.path(), 0.99)?;
        rounds.push([own, bare, sync, own / (bare + sync)]);
    }
    let [own, bare, sync, ratio] = medians(&rounds);
    Ok(format!(
        "p99 {own:.0} µs; echo {bare:.0} µs, fdatasync {sync:.0} µs; {ratio:.1} times their sum"
    ))
}

/// 50,000 events a second on a million items, in stretches of two seconds. A quiet stretch has no
/// background work. In a busy one, re-optimisation runs throughout and a snapshot is written.
pub async fn busy(policy: &str) -> Result<String> {
    let folder = tempfile::tempdir()?;
    let server = Server::daemon(Some(folder.path()), "")?;
    server.create_pool("big", policy).await?;
    let mut events = fill(&server, "big", MILLION).await?.1;
    let (client, mut request) = (server.connect().await?, ReoptimizeRequest::default());
    request.pool = "big".to_owned();

    // The daemon snapshots when its journal is long enough, and re-optimises once a minute. So
    // stretches are run until one of the kind that is wanted comes up.
    let mut p99_when = async |busy: bool| loop {
        let counts = || anyhow::Ok([server.metric(SNAPSHOTS)?, server.metric(SEARCHES)?]);
        let (before, events) = (counts()?, events.by_ref().take(100_000).collect());
        let search =
            async { if busy { client.call(request.clone()).await.map(drop) } else { Ok(()) } };
        let (report, searched) =
            tokio::join!(server.send("big", events, Pace::Rate(50_000.0)), search);
        searched?;
        let after = counts()?;
        if (after[0] > before[0], after[1] > before[1]) == (busy, busy) {
            return anyhow::Ok(microseconds(&report?, 0.99));
        }
    };
    p99_when(false).await?;
    let mut rounds = Vec::new();
    for _ in 0..ROUNDS {
        let (quiet, busy) = (p99_when(false).await?, p99_when(true).await?);
        rounds.push([quiet, busy, busy / quiet]);
    }
    let [quiet, busy, ratio] = medians(&rounds);
    Ok(format!("p99 quiet {quiet:.0} µs, busy {busy:.0} µs; {ratio:.1} times"))
}
