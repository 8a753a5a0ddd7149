//! A volume that fills up is left through packd's own commands.

use tempfile::TempDir;
use test_support::Volume;

use crate::daemon::{Daemon, until};
use crate::packd;

/// Places items with long ids until one is refused. Gives how many there are.
fn fill(daemon: &Daemon) -> u64 {
    for round in 0..200 {
        let rows: String = (0..2000).map(|id| format!("{round}-{id:0200},1\n")).collect();
        let report = daemon.feed("replay - --json", &format!("id,size\n{rows}")).json();
        if report["refusals"] != 0 {
            return report["final_items"].as_u64().unwrap();
        }
    }
    panic!("the volume never filled");
}

#[tokio::test]
#[ignore = "needs unshare, and the right to mount a tmpfs in a namespace"]
async fn a_full_volume_starts_serves_backups_and_is_freed() {
    let (volume, folder) = (Volume::new(24), TempDir::new().unwrap());
    let (data, backup) = (volume.path.join("data"), folder.path().join("backup"));
    let start = |capacity| Daemon::start(&["--data-dir", data.to_str().unwrap(), capacity]);
    let daemon = start("--capacity=1000");
    daemon.text("pool create small --capacity 5");
    let items = fill(&daemon);
    assert!(daemon.run("item place more --size 1 --json").stdout.contains(r#""limit":"store""#));
    daemon.expect(&format!("item release 0-{:0200}", 0), "Released");

    volume.fill();
    drop(daemon);
    let daemon = start("--capacity=2000");
    assert_eq!(daemon.json("pool stats")["stats"]["items"], items - 1);
    let saved =
        packd(&["data", "backup", backup.to_str().unwrap(), "--server", &daemon.address], "");
    assert!(saved.stdout.contains("Saved 2 pools"), "{}", saved.stderr);
    daemon.text("pool delete default --force");
    until(|| daemon.run("item place a --size 1 --pool small").code == Some(0)).await;
}
