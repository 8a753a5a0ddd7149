//! How long a probe and a small pool wait while an operator works on a pool of 100,000 bins.

use std::fmt::Write;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use packd::proto::{ItemSpec, PlaceRequest};

use crate::scale::fill;
use crate::server::Server;

const SIZE: u32 = 100_000;

/// In the folder that holds `classes.csv`.
const COMMANDS: [&str; 16] = [
    "class import classes.csv",
    "pool update --spread-copies-by rack",
    "item explain --size 1 --require rack=7",
    "bin list --copies",
    "class list",
    "item export",
    "data backup big.backup",
    "bin cordon --label rack!=0",
    "bin uncordon --label rack!=0",
    "bin fail --label rack=1 --dry-run",
    "bin fail --label rack=1",
    "bin drain --label rack=2 --allow-partial",
    "pool update --objective bins --shadow hash",
    "plan run",
    "pool update --policy best-fit --shadow none",
    "pool delete big --force",
];

pub async fn run(policy: &str) -> Result<String> {
    let folder = tempfile::tempdir()?;
    let server = Server::daemon(Some(&folder.path().join("data")), "")?;
    server.create_pool("small", policy).await?;
    server.create_fleet("big", policy, SIZE, 8).await?;
    drop(fill(&server, "big", 4 * u64::from(SIZE)).await?);
    let rows: String = (0..SIZE).map(|class| format!("title-{class},3\n")).collect();
    std::fs::write(folder.path().join("classes.csv"), format!("class,copies_min\n{rows}"))?;

    let (client, mut text) = (server.connect().await?, "the longest waits".to_owned());
    let mut ids = 0..;
    for line in COMMANDS {
        let mut command = Command::new(env!("CARGO_BIN_EXE_packd"));
        command.args(line.split(' ')).current_dir(folder.path()).stdout(Stdio::null());
        command.envs([("PACKD_SERVER", server.address()), ("PACKD_POOL", "big")]);
        let (began, mut child) = (Instant::now(), command.stderr(Stdio::null()).spawn()?);
        let (mut probe, mut other) = (Duration::ZERO, Duration::ZERO);
        while child.try_wait()?.is_none() {
            let asked = Instant::now();
            server.probe()?;
            probe = probe.max(asked.elapsed());
            let (asked, mut request) = (Instant::now(), PlaceRequest::default());
            let item = ItemSpec::new(ids.next().unwrap_or(0).to_string(), "", 1);
            (request.pool, request.item) = ("small".to_owned(), Some(item));
            client.call(request).await?;
            other = other.max(asked.elapsed());
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
        ensure!(child.wait()?.success(), "packd {line} failed");
        let [all, probe, other] = [began.elapsed(), probe, other].map(|time| time.as_millis());
        write!(text, "\n  {line:45} {all:5} ms; probe {probe:3} ms, other pool {other:3} ms")?;
    }
    Ok(text)
}
