//! All that the last release offered is still there: flags, config keys, JSON keys, routes and
//! metrics. Additions pass.
//!
//! `PACKD_RECORD=BINARY cargo test --test cli released` writes the lists from a release's binary.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::daemon::{Daemon, until};

type Names = BTreeSet<String>;

fn fixture(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/released").join(name)
}

fn binary() -> Command {
    let own = env!("CARGO_BIN_EXE_packd").into();
    let mut command = Command::new(std::env::var_os("PACKD_RECORD").unwrap_or(own));
    command.current_dir(env!("CARGO_MANIFEST_DIR"));
    command
}

fn output(line: &str) -> String {
    let output = binary().args(line.split_whitespace()).output().unwrap();
    assert!(!output.stdout.is_empty(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
pub fn assert_kept(list: &str, present: Names) {
    if std::env::var_os("PACKD_RECORD").is_some() {
        let lines: String = present.iter().map(|name| format!("{name}\n")).collect();
        return std::fs::write(fixture(list), lines).unwrap();
    }
    let released = std::fs::read_to_string(fixture(list)).unwrap();
    let gone: Vec<_> = released.lines().filter(|name| !present.contains(*name)).collect();
    assert!(
        !released.is_empty() && gone.is_empty(),
        "these were released, and are gone: {gone:#?}"
    );
}

/// The flags of a command and of those under it, their values and their environment variables.
fn collect_flags(command: &str, found: &mut Names) {
    let help = output(&format!("{command} -h"));
    let (mut section, mut entries) = ("", Vec::<(&str, String)>::new());
    for line in help.lines().filter(|line| !line.is_empty()) {
        let indent = line.len() - line.trim_start().len();
        match entries.last_mut() {
            _ if indent == 0 => section = line,
            Some((_, entry)) if indent > 6 => *entry += &format!(" {}", line.trim()),
            _ => entries.push((section, line.trim().to_owned())),
        }
    }
    for (section, entry) in entries {
        let mut words = entry.split([' ', ',', '[']).filter(|word| !word.is_empty());
        let first = words.next().unwrap();
        if section == "Commands:" {
            if first != "help" {
                collect_flags(format!("{command} {first}").trim(), found);
            }
        } else if first.starts_with('-') {
            let flag = if first.starts_with("--") { first } else { words.next().unwrap() };
            let noted =
                |label| entry.split_once(label).and_then(|(_, rest)| rest.split(']').next());
            let values = noted("[possible values: ").into_iter().flat_map(|list| list.split(", "));
            let variable = noted("[env: ").and_then(|setting| setting.split('=').next());
            found.extend([first, flag].map(|name| format!("packd {command} {name}")));
            found.extend(
                values.chain(variable).map(|more| format!("packd {command} {flag} {more}")),
            );
        }
    }
}

#[test]
fn flags() {
    let mut found = Names::new();
    collect_flags("", &mut found);
    assert_kept("flags.txt", found);
}

#[test]
fn config_keys() {
    packd::daemon::Config::from_file(&fixture("config.toml")).unwrap();
}

/// The path and the type of each value.
fn collect_keys(path: &str, value: &Value, found: &mut Names) {
    let kind = match value {
        Value::Object(fields) => {
            return fields
                .iter()
                .for_each(|(key, v)| collect_keys(&format!("{path}.{key}"), v, found));
        }
        Value::Array(all) => {
            return all.iter().for_each(|one| collect_keys(&format!("{path}[]"), one, found));
        }
        Value::Null => return,
        Value::Bool(_) => "boolean",
        Value::Number(_) => "number",
        Value::String(_) => "string",
    };
    found.insert(format!("{path} {kind}"));
}

/// The keys that command lines print, each after the line's words up to its first flag.
fn keys(lines: &[&str], flags: &str) -> Names {
    let mut found = Names::new();
    for line in lines {
        let (text, name) = (output(&format!("{line} {flags}")), line.split(" --").next().unwrap());
        for value in serde_json::Deserializer::from_str(&text).into_iter() {
            collect_keys(&format!("{name}: "), &value.unwrap(), &mut found);
        }
    }
    found
}

#[test]
fn json_keys_of_solvers_and_replays() {
    let shelves = "--capacity 1040 --shelf-max 460 --divider 10";
    let solvers = [
        "solve examples/films.csv --capacity 200 --classes 4",
        "solve examples/problems/adapters.csv --problem knapsack --capacity 100 --classes 2",
        "solve examples/problems/titles.csv --problem multi-knapsack --bin-types examples/problems/disks.csv",
        &format!("solve examples/problems/orders.csv --problem shelf-packing {shelves}"),
        &format!("solve examples/problems/coil.csv --problem shelf-knapsack {shelves}"),
        "solve examples/problems/rods.csv --problem cutting-stock --capacity 5600",
        "solve examples/cutting/jobs.csv --problem assignment --resource licences=3 \
         --bin-type name=gpu,capacity=20 --bin-type name=cpu,capacity=24",
        "cut examples/cutting/kitchen.csv --problem stock --sheet 2440x1220 --kerf 3 --rotate",
        "cut examples/cutting/kitchen.csv --problem strip --sheet 2100 --stages 2",
        "cut examples/cutting/panes.csv --problem knapsack --sheet 321x225 --stages 3",
        "cut examples/cutting/rack.csv --problem weighted --sheet 80x60 --weight kilograms=35",
        "cut examples/cutting/cartons.csv --problem boxes --sheet 120x80x150",
    ];
    let mut found = keys(&solvers, "--json --time-limit 0.3");
    let trace = "replay tests/fixtures/released/trace.csv --capacity 10 --classes 2";
    let replays = ["--policy first-fit --json", "--policy all --json", "--bins 2 --log -"];
    for flags in replays {
        found.extend(keys(&[trace], flags));
    }
    assert_kept("json-local.txt", found);
}

/// Each metric's type, and its samples with the names of their labels.
pub fn series(metrics: &str) -> Names {
    let mut found = Names::new();
    for line in metrics.lines().filter(|line| !line.starts_with("# HELP") && !line.is_empty()) {
        if let Some(typed) = line.strip_prefix("# TYPE ") {
            found.insert(typed.to_owned());
        } else if let Some((name, labels)) = line.split_once('{') {
            let labels = labels.split("\",").filter_map(|label| Some(label.split_once('=')?.0));
            found.extend(labels.map(|label| format!("{name}{{{label}}}")));
        }
    }
    found
}

#[tokio::test]
async fn json_keys_routes_and_metrics_of_a_daemon() {
    let config = "data_dir = 'data'
        pools.default = { capacity = 10, classes = 2, policy = 'first-fit', reoptimize.cpu_seconds = 1 }";
    let folder = TempDir::new().unwrap();
    let daemon = Daemon::configured_as(&mut binary(), &folder, config);
    let lines = [
        "item place a --size 6 --class x",
        "item place filler --size 4 --class x",
        "item place b --size 3 --class x --ttl-seconds 600",
        "item release filler",
        "plan run",
        "plan show",
        "item show a",
        "item list",
        "item explain --size 1 --class y",
        "item resize a --size 5",
        "item renew b",
        "item pin a",
        "item export",
        "item place huge --size 99",
        "pool create other --capacity 9 --classes 2 --resource memory=8",
        "pool update other --moves-per-arrival 0.1",
        "pool update --keep-copies-warm",
        "pool list",
        "pool show",
        "pool stats",
        "bin put named --capacity 9 --classes 2",
        "class put x --size 0 --copies-min 1",
        "class put-copy y named --pinned",
        "bin list --copies",
        "bin show named",
        "bin export",
        "class list",
        "class show x",
        "class export",
        "class export-copies",
        "bin drain bin-2 --dry-run",
        "bin fail bin-2",
        "watch --after-revision 0 --limit 8",
        "bench --events 100 --live-items 10",
    ];
    assert_kept("json-remote.txt", keys(&lines, &format!("--json --server {}", daemon.address)));

    let pages = ["pools", "pool", "bins", "bin?name=named", "class?name=x", "search?name=a"];
    let routes = ["/", "/healthz", "/readyz", "/metrics"].map(String::from);
    let routes = routes.into_iter().chain(pages.map(|page| format!("/page/data/{page}")));
    routes.for_each(|route| assert_eq!(daemon.get(&route).0, 200, "{route}"));

    daemon.text("plan run");
    until(|| daemon.get("/metrics").1.contains("packd_best_known_bins")).await;
    assert_kept("metrics.txt", series(&daemon.get("/metrics").1));
}
