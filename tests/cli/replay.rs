use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use crate::{Ran, packd};

const TRACE: &str = "op,id,class,size\nplace,a,x,6\nplace,b,y,3\nplace,c,z,1\nrelease,a,,\n\
                     place,big,x,11\nrelease,big,,\n";

fn replay(flags: &str, trace: &str) -> Ran {
    let arguments: Vec<_> = ["replay", "-"].into_iter().chain(flags.split(' ')).collect();
    packd(&arguments, trace)
}

fn log_of(ran: &Ran) -> Vec<Value> {
    assert_eq!(ran.code, Some(0), "{}", ran.stderr);
    ran.stdout.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn the_log_follows_the_trace() {
    let ran = replay("--capacity 10 --classes 2 --policy first-fit --log -", TRACE);
    let log = log_of(&ran);
    let steps: Vec<_> = log.iter().map(|entry| json!([entry["event"], entry["id"]])).collect();
    let kinds = ["placed", "placed", "placed", "released", "refused", "released"];
    let expected = kinds.iter().zip(["a", "b", "c", "a", "big", "big"]);
    assert_eq!(steps, expected.map(|step| json!(step)).collect::<Vec<_>>());
    assert!(log[0]["bin"] == log[1]["bin"] && log[1]["bin"] != log[2]["bin"]);
    assert!(log[4]["reason"] == "too_large" && log[5]["bin"].is_null());
    assert!(ran.stderr.contains("refused as too_large was \"big\""), "{}", ran.stderr);
}

#[test]
fn the_report_counts_what_happened() {
    let report = replay("--capacity 10 --classes 2 --policy first-fit --json", TRACE).json();
    let expected = json!({
        "policy": "first-fit", "arrivals": 4, "releases": 1, "refusals": 1, "class_loads": 3,
        "moves": 0, "final_items": 2, "final_bins": 2, "final_bound": 1, "final_cost": 2,
        "peak_bins": 2, "ratio": 4.0 / 3.0, "class_loads_per_arrival": 0.5,
        "moves_per_arrival": 0.0, "refusals_per_arrival": 0.5,
    });
    assert_eq!(report, expected);
}

#[test]
fn a_fixed_fleet_refuses_what_does_not_fit() {
    let report = replay("--capacity 10 --classes 2 --bins 1 --json", TRACE).json();
    assert_eq!((&report["refusals"], &report["final_bins"]), (&json!(2), &json!(1)));
}

#[test]
fn all_policies_are_compared_on_one_pass() {
    let reports = replay("--policy all --json", "4\n1\n0.6\n0.7\n0.4\n0.3\n").json();
    let bins = |policy: &str| {
        let mut all = reports.as_array().unwrap().iter();
        all.find(|report| report["policy"] == policy).unwrap()["final_bins"].clone()
    };
    assert_eq!([bins("first-fit"), bins("next-fit")], [2, 3]);
    assert!(replay("--policy all --capacity 10", TRACE).stdout.contains("\nbest-fit "));

    let named = replay("--policy hash,first-fit --capacity 10 --json", TRACE).json();
    let names: Vec<_> = named.as_array().unwrap().iter().map(|report| &report["policy"]).collect();
    assert_eq!(names, ["hash", "first-fit"]);
    replay("--policy hash,fast --capacity 10", TRACE).assert_failed(2, "fast");
}

#[test]
fn resources_and_class_demands_are_charged() {
    let bins = |flags: &str, trace| replay(flags, trace).json()["final_bins"].clone();
    assert_eq!(bins("--capacity 9 --resource ram=1 --json", "size,ram\n1,0.6\n1,0.6\n"), 2);
    assert_eq!(bins("--capacity 9 --json", "class,size,class_size\nx,1,4\ny,1,4\n"), 2);
}

#[test]
fn moves_keep_to_the_budget_and_the_limits() {
    let generate = "generate zipf --arrivals 3000 --live-items 400 --titles 60";
    let trace = packd(&generate.split(' ').collect::<Vec<_>>(), "").stdout;
    let rows = trace.lines().map(|line| line.split(',').collect::<Vec<_>>());
    let classes: BTreeMap<_, _> =
        rows.filter(|row| row[0] == "place").map(|r| (r[1], r[2])).collect();
    let run = |flags: &str| {
        let flags = format!("--capacity 40 --classes 6 --policy first-fit --log -{flags}");
        let (mut bins, mut arrivals, mut moves) = (BTreeMap::new(), 0, 0);
        for entry in log_of(&replay(&flags, &trace)) {
            let (id, bin) = (entry["id"].as_str().unwrap().to_owned(), entry["bin"].to_string());
            if entry["event"] == "released" {
                bins.remove(&id).unwrap();
                continue;
            }
            *(if entry["event"] == "moved" { &mut moves } else { &mut arrivals }) += 1;
            bins.insert(id, bin.clone());
            let held: Vec<_> =
                bins.iter().filter(|at| *at.1 == bin).map(|at| classes[&**at.0]).collect();
            assert!(held.len() <= 40 && BTreeSet::from_iter(held).len() <= 6);
            assert!(moves * 10 <= arrivals);
        }
        (BTreeSet::from_iter(bins.into_values()).len(), moves)
    };
    let (still, moving) = (run(""), run(" --move-budget 0.1"));
    assert!(still.1 == 0 && moving.1 > 0 && moving.0 < still.0, "{still:?} {moving:?}");
}

/// From second 20 to second 100: two bins until second 60 where one would do, then one.
const TIMED: &str = "id,class,size,start,end\na,x,6,0,10\nb,x,4,0,500\nc,x,4,5,60\nd,x,1,100,101\n";

#[test]
fn a_trace_with_times_is_scored_by_the_hour() {
    let report = replay("--capacity 10 --policy first-fit --json", TIMED).json();
    assert_eq!([&report["ratio_by_time"], &report["peak_ratio"]], [1.5, 2.0]);
    let table = replay("--capacity 10 --policy all", TIMED).stdout;
    assert_eq!(
        table.split_whitespace().take(3).collect::<Vec<_>>(),
        ["policy", "bin-hours", "peak"]
    );
    assert!(table.contains(" first-fit. Neither refuses an item."), "{table}");
}

#[test]
fn a_trace_with_times_is_planned_by_the_clock() {
    let moves = |flags: &str| {
        let flags = format!("--capacity 10 --policy first-fit --json --move-budget 1 {flags}");
        replay(&flags, &TIMED.replace("5,60", "5,59").replace("\nd,", "\ne,x,1,30,31\nd,")).json()["moves"].clone()
    };
    assert_eq!([moves("--period-seconds 60"), moves("--period-seconds 7")], [0, 1]);
    replay("--capacity 10 --move-budget 1 --period-seconds 5", TRACE)
        .assert_failed(2, "with times");
    replay("--capacity 10 --move-budget 1 --period-seconds 0", TIMED)
        .assert_failed(2, "period_seconds");
}

#[test]
fn the_log_names_the_warm_copies_that_give_way() {
    let trace = "id,class,size,start,end\na,x,1,0,1\nb,x,1,2,3\nc,y,1,4,5\n";
    let flags = "--capacity 10 --classes 1 --bins 1 --keep-copies-warm";
    assert_eq!(replay(&format!("{flags} --json"), trace).json()["class_loads"], 2);
    let log = log_of(&replay(&format!("{flags} --log -"), trace));
    assert_eq!(log[2], json!({"event": "placed", "id": "b", "bin": "bin-1"}));
    assert_eq!(log[4]["drop_class_ids"], json!(["x"]));
    let daemon = crate::daemon::Daemon::in_memory();
    assert_eq!(
        log_of(&replay(&format!("{flags} --log - --server {} --pool new", daemon.address), trace)),
        log
    );
}

#[test]
fn a_fleet_that_is_paid_for_is_compared_by_its_class_loads() {
    let flags = "--capacity 10 --classes 1 --bins 2 --keep-copies-warm --policy all";
    let table = replay(flags, TIMED).stdout;
    assert_eq!(table.split_whitespace().take(3).collect::<Vec<_>>(), ["policy", "class", "loads"]);
    assert!(table.contains("adaptive with --objective loads makes "), "{table}");
    assert!(replay(&format!("{flags} --objective bins"), TIMED).stdout.contains("bin-hours"));

    let flags = "--capacity 10 --bins 2 --policy hash --objective loads --json --hash-load-factor";
    let report = replay(&format!("{flags} 2"), TIMED).json();
    assert!(report["objective"] == "loads" && report["hash_load_factor"] == 2.0, "{report}");
    replay(&format!("{flags} 0.5"), TIMED).assert_failed(2, "from 1 to");
}

#[test]
fn a_daemon_is_told_how_long_items_expect_to_stay() {
    let daemon = crate::daemon::Daemon::in_memory();
    let flags = format!("--capacity 10 --server {} --pool new", daemon.address);
    assert_eq!(replay(&flags, "id,size,expected_seconds\na,1,89.5\n").code, Some(0));
    let list = ["item", "list", "--pool=new", "--json", "--server", &daemon.address];
    let items = packd(&list, "").stdout.replace(' ', "");
    assert!(items.contains("econds\":90"), "{items}");
}

#[test]
fn faults_have_a_cause_and_an_exit_code() {
    replay("--json", TRACE).assert_failed(2, "give --capacity");
    replay("--capacity 0", TRACE).assert_failed(2, "above 0");
    replay("--capacity 9 --policy all --log x", TRACE).assert_failed(2, "one policy");
    replay("--capacity 9 --move-budget nan", TRACE).assert_failed(2, "such as 0.02");
    replay("--capacity 9", "id,size\na,1\nb,x\n").assert_failed(1, "line 3: size \"x\"");
    packd(&["replay", "missing.csv", "--capacity", "9"], "").assert_failed(1, "missing.csv");

    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, TRACE).unwrap();
    let path = file.path().to_str().unwrap();
    packd(&["replay", path, "--capacity", "9", "--log", path], "").assert_failed(2, "overwrite");
    assert_eq!(std::fs::read_to_string(path).unwrap(), TRACE);
}

#[test]
fn a_daemon_gives_the_same_log_and_its_pool_is_never_changed() {
    let daemon = crate::daemon::Daemon::in_memory();
    let flags = "--capacity 10 --classes 2 --policy first-fit --log -";
    let remote =
        |flags: &str| replay(&format!("--server {} --pool new {flags}", daemon.address), TRACE);
    remote("--json").assert_failed(1, "give --capacity to create it");
    assert_eq!(log_of(&remote(flags)), log_of(&replay(flags, TRACE)));
    remote("--capacity 11").assert_failed(1, "has other bins: capacity 10 and 2 class slots");
    remote("--policy best-fit").assert_failed(1, "has the policy first-fit");
}

#[test]
fn a_plot_has_a_line_for_each_policy_and_one_for_the_bound() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let plot = |policy: &str, trace: &str| {
        let flags = ["--capacity=10", "--classes=2", "--json", "--policy", policy, "--svg"];
        let arguments = [&["replay", "-"], &flags[..], &[file.path().to_str().unwrap()]].concat();
        (packd(&arguments, trace).json(), std::fs::read_to_string(&file).unwrap())
    };
    let trace = "id,class,size\na,x,6\nb,y,6\nc,z,6\n";
    let (reports, picture) = plot("all", trace);
    assert_eq!(picture.matches("<polyline").count(), reports.as_array().unwrap().len() + 1);
    // Three bins reach the top of the plot, and a bound of two reaches two thirds of the way.
    let (_, picture) = plot("first-fit", trace);
    assert!(
        picture.contains(" 810.0,52.0\"/>") && picture.contains(" 810.0,176.0\"/>"),
        "{picture}"
    );
    assert!(
        picture.contains(">first-fit (1.250)<") && picture.contains(">lower bound<"),
        "{picture}"
    );
    assert!(!plot("all", "id,class,size\n").1.contains("NaN"));
}
