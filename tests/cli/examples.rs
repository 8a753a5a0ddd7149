//! The programs in `examples/`, and the guide that is written around one of them.

use std::process::Command;

use crate::daemon::Daemon;

#[allow(dead_code)]
#[path = "../../examples/client.rs"]
mod client;
#[allow(dead_code)]
#[path = "../../examples/video_on_demand/main.rs"]
mod video_on_demand;

fn daemon() -> Daemon {
    Daemon::start(&["--memory", "--capacity=100", "--classes=2", "--policy=first-fit"])
}

#[tokio::test]
async fn the_rust_client_runs() {
    let daemon = daemon();
    client::run(&daemon.address).await.unwrap();
    daemon.expect("pool stats", "6 placed, 1 released");
}

#[test]
#[ignore = "needs python3 with examples/python/requirements.txt"]
fn the_python_client_runs() {
    let daemon = daemon();
    let mut python = Command::new("python3");
    let output = python.args(["examples/python/client.py", &daemon.address]).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let text = String::from_utf8(output.stdout).unwrap();
    let bin = daemon.json("item show viewer-5")["item"]["bin"].as_str().unwrap().to_owned();
    for line in [&format!("viewer-5: placed in {bin}\n"), "giant: refused", "5 items in 2 bins"] {
        assert!(text.contains(line), "{text}");
    }
}

#[tokio::test]
async fn the_guide_for_video_on_demand_runs_as_written() {
    let daemon = daemon();
    let guide = include_str!("../../docs/video-on-demand.md");
    let blocks = guide.split("```sh").skip(1).map(|rest| rest.split("```").next().unwrap());
    let (mut pool, mut moves) = ("default", Vec::new());
    for line in blocks.flat_map(|block| block.trim().lines()) {
        if let Some(name) = line.strip_prefix("export PACKD_POOL=") {
            pool = name;
        } else if let Some(part) = line.strip_prefix("cargo run --example video_on_demand -- ") {
            video_on_demand::run(part, &daemon.address).await.unwrap();
            let stats = &daemon.json("pool stats vod")["stats"];
            assert!(
                stats["items"].as_u64() > Some(200) && stats["moves_in_flight"] == 0,
                "{stats}"
            );
            moves.push(stats["moves"].as_u64().unwrap());
        } else {
            daemon.text(&format!("{} --pool {pool}", line.strip_prefix("packd ").unwrap()));
        }
    }
    // The guide's `bin remove` has shown that the drain emptied its disk.
    assert!(matches!(moves[..], [0, planned, _] if planned > 0), "{moves:?}");
}
