//! Events a second, flat out.

use anyhow::Result;
use packd::load::{Pace, Traffic};

use crate::server::{Server, drive};
use crate::{FLAT_OUT, ROUNDS, medians, viewers};

const EVENTS: usize = 2_048_000;
const LIVE_ITEMS: u64 = 20_000;

async fn rate(server: &Server, policy: &str) -> Result<f64> {
    server.create_pool("one", policy).await?;
    flat_out(server).await
}

async fn flat_out(server: &Server) -> Result<f64> {
    Ok(server
        .send("one", viewers(LIVE_ITEMS, 1)?.take(EVENTS).collect(), FLAT_OUT)
        .await?
        .throughput())
}

pub async fn one_stream(policy: &str) -> Result<String> {
    let mut rounds = Vec::new();
    for _ in 0..ROUNDS {
        let memory = rate(&Server::daemon(None, "")?, policy).await?;
        let echo = rate(&Server::echo()?, policy).await?;
        let folder = tempfile::tempdir()?;
        let durable = rate(&Server::daemon(Some(folder.path()), "")?, policy).await?;
        rounds.push([
            echo / 1e6,
            memory / 1e6,
            100.0 * memory / echo,
            durable / 1e6,
            100.0 * durable / echo,
        ]);
    }
    let [echo, memory, memory_share, durable, durable_share] = medians(&rounds);
    Ok(format!(
        "echo {echo:.2} M/s; in memory {memory:.2} M/s ({memory_share:.0}%); durable {durable:.2} M/s ({durable_share:.0}%)"
    ))
}

/// The objective `loads`, durable, on a fleet that the items fill to two thirds.
pub async fn saving_loads(policy: &str) -> Result<String> {
    let mut rounds = Vec::new();
    for _ in 0..ROUNDS {
        let folder = tempfile::tempdir()?;
        let server = Server::daemon(Some(folder.path()), "")?;
        server.create_fleet("one", policy, 190, 12).await?;
        let own = flat_out(&server).await?;
        rounds.push([own / 1e6, 100.0 * own / rate(&Server::echo()?, policy).await?]);
    }
    let [rate, share] = medians(&rounds);
    Ok(format!("durable {rate:.2} M/s, {share:.0}% of the echo"))
}

/// Two shadows against none, durable.
pub async fn with_shadows(policy: &str) -> Result<String> {
    let mut rounds = Vec::new();
    for _ in 0..ROUNDS {
        let mut rates = Vec::new();
        for shadows in [vec![], vec!["best-fit".to_owned(), "hash".to_owned()]] {
            let folder = tempfile::tempdir()?;
            let server = Server::daemon(Some(folder.path()), "")?;
            server.create_pool_with("one", policy, |config| config.shadows = shadows).await?;
            rates.push(flat_out(&server).await?);
        }
        rounds.push([rates[1] / 1e6, 100.0 * rates[1] / rates[0]]);
    }
    let [rate, share] = medians(&rounds);
    Ok(format!("durable {rate:.2} M/s with two shadows, {share:.0}% of that with none"))
}

/// 256 streams on 16 pools and 16 connections, against one stream, both durable.
pub async fn many_streams(policy: &str) -> Result<String> {
    let mut rounds = Vec::new();
    for _ in 0..ROUNDS {
        let folder = tempfile::tempdir()?;
        let server = Server::daemon(Some(folder.path()), "")?;
        let one = rate(&server, policy).await?;
        let mut traffic = Vec::new();
        for pool in 0..16 {
            let (client, name) = (server.connect().await?, format!("pool-{pool}"));
            server.create_pool(&name, policy).await?;
            for id_space in 0..16 {
                // A pool's streams share their seed, and so agree on which titles are popular.
                let events: Vec<_> =
                    viewers(LIVE_ITEMS / 16, pool)?.take(2 * EVENTS / 256).collect();
                traffic.push(Traffic {
                    client: client.clone(),
                    pool: name.clone(),
                    id_space,
                    events: Box::new(events.into_iter()),
                });
            }
        }
        let many = drive(traffic, Pace::Window(256)).await?;
        rounds.push([
            many.throughput() / 1e6,
            100.0 * many.throughput() / one,
            100.0 * many.slowest_share,
        ]);
    }
    let [many, share, slowest] = medians(&rounds);
    Ok(format!(
        "{many:.2} M/s, {share:.0}% of one stream; the slowest was {slowest:.0}% done when the fastest finished"
    ))
}
