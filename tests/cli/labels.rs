//! Labels through the commands, the tables and `replay`.

use crate::daemon::Daemon;
use crate::packd;

fn racks() -> Daemon {
    let daemon = Daemon::in_memory();
    daemon.text("pool update --remove-bin-type default --keep-copies-warm --spread-copies-by rack");
    daemon.text("bin put a1 a2 --capacity 10 --label rack=a --label disk=ssd --url http://a");
    daemon.text("bin put b1 --capacity 10 --label rack=b");
    daemon.text("class put film --copies-min 2 --copies-max 3 --prefer disk=ssd");
    daemon.text("item place x --class film --size 8 --require rack=a,b --expected-seconds 60");
    daemon.text("item place y --class film --size 8 --require rack!=b --prefer disk=ssd");
    daemon
}

#[test]
fn a_rack_is_rehearsed_drained_and_failed_by_its_label() {
    let daemon = racks();
    let rehearsed = daemon.run("bin fail --label rack=a --dry-run");
    rehearsed.assert_failed(1, "1 item would be lost");
    assert!(rehearsed.stdout.contains("Short of required copies: film"), "{}", rehearsed.stdout);
    daemon.expect("bin fail --label rack=b --dry-run", "0 would fit nowhere. Nothing was changed.");
    daemon.expect("item explain --size 1 --require rack=b", "ruled out: require rack=b 2 bins");
    daemon.run("bin cordon --label rack=z").assert_failed(1, "no bin has rack=z");
    daemon.expect("bin cordon --label rack=a --label disk=ssd", "Cordoned 2 bins.");
    daemon.expect("bin uncordon b1 --label rack!=b", "Made 3 bins active.");
    daemon.text("bin drain --label rack=b");
    daemon.expect("class list", "not spread");
    daemon.expect("bin fail --label rack=a", "2 fitted nowhere");
    assert!(daemon.get("/metrics").1.contains("packd_short_classes{pool=\"default\"} 1"));
}

#[test]
fn labels_and_rules_survive_export_and_import() {
    let daemon = racks();
    for (pool, form) in [("csv", ""), ("json", "--json")] {
        daemon.text(&format!("pool create {pool} --keep-copies-warm"));
        for noun in ["bin", "class", "item"] {
            let table = daemon.text(&format!("{noun} export {form}"));
            daemon.feed(&format!("{noun} import - --json --pool {pool}"), &table).json();
            assert_eq!(daemon.text(&format!("{noun} export {form} --pool {pool}")), table);
        }
    }
    assert!(daemon.text("bin export").contains("disk=ssd;rack=a"));
    daemon.feed("bin import -", "name,capacity,labels\nc,1,rack\n").assert_failed(1, "line 2");
}

#[test]
fn a_replay_keeps_items_to_their_kind_of_bin() {
    let trace = "id,size,require,prefer\n1,1,zone=us,\n2,1,,zone=eu\n3,1,zone=asia,\n";
    let types =
        ["eu", "us"].map(|zone| format!("--bin-type=name={zone},capacity=9,label.zone={zone}"));
    for fleet in ["--json", "--bins=2"] {
        let ran = packd(&["replay", "-", &types[0], &types[1], "--log=-", fleet], trace);
        let events = ran.stdout.lines().map(|line| serde_json::from_str(line).unwrap());
        let bins = Vec::from_iter(events.map(|event: serde_json::Value| event["bin"].clone()));
        assert!(bins[0] != bins[1] && bins[1].is_string() && bins[2].is_null(), "{}", ran.stdout);
    }
}

#[test]
fn the_guide_runs_as_written() {
    let (daemon, guide) = (Daemon::in_memory(), include_str!("../../docs/labels.md"));
    let blocks = guide.split("```sh").skip(1).map(|rest| rest.split("```").next().unwrap());
    for line in blocks.flat_map(str::lines).filter_map(|line| line.strip_prefix("packd ")) {
        daemon.text(&format!("{line} --pool fleet"));
    }
    assert_eq!(daemon.json("pool stats fleet")["stats"]["stranded_items"], 1);
    daemon.expect("plan show --pool fleet", "b1");
}
