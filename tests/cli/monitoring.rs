//! The metrics against their manual, and the dashboard and alerts against a real Prometheus.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader};
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use crate::daemon::{Daemon, Process, get, until};

/// First fit has a guarantee to show, and the default policy a forecast.
const CONFIG: &str = "data_dir = 'data'
    [pools.default]
    capacity = 10
    classes = 2
    policy = 'first-fit'
    reoptimize = { mode = 'auto', period_seconds = 0.5, cpu_seconds = 0.2 }
    shadows = ['hash']
    [pools.owned]
    capacity = 10
    keep_copies_warm = true
    objective = 'loads'
    [pools.rented]
    capacity = 10";
const ALERTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/deploy/prometheus/alerts.yml");

fn send_traffic(daemon: &Daemon, round: u32) {
    let arrivals = (0..20).map(|n| format!("{round}-{n},class-{},{},place\n", n % 5, 1 + n % 11));
    let departures = (0..20).step_by(2).map(|n| format!("{round}-{n},,,release\n"));
    let trace = format!("id,class,size,op\n{}", arrivals.chain(departures).collect::<String>());
    assert_eq!(daemon.feed("replay -", &trace).code, Some(0));
    daemon.text(&format!("item place {round} --size 1"));
}

#[tokio::test]
async fn the_manual_lists_every_series() {
    let folder = TempDir::new().unwrap();
    let daemon = Daemon::configured(&folder, CONFIG);
    send_traffic(&daemon, 0);
    until(|| daemon.get("/metrics").1.contains("packd_best_known_bins")).await;
    let (text, manual) = (daemon.get("/metrics").1, include_str!("../../docs/metrics.md"));
    let names = text.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next());
    let missing: Vec<_> = names.filter(|name| !manual.contains(&format!("| `{name}`"))).collect();
    assert_eq!(missing, [""; 0], "docs/metrics.md lacks these");
}

/// Starts Prometheus on a port of its own, and gives its address.
fn start_prometheus(folder: &TempDir, target: &str) -> (Process, String) {
    let config = format!(
        "global: {{ scrape_interval: 500ms, evaluation_interval: 1s }}\n\
         rule_files: [{ALERTS:?}]\n\
         scrape_configs: [{{ job_name: packd, static_configs: [{{ targets: [{target:?}] }}] }}]"
    );
    std::fs::write(folder.path().join("prometheus.yml"), config).unwrap();
    let flags = "--config.file=prometheus.yml --storage.tsdb.path=series \
        --web.listen-address=127.0.0.1:0 --log.format=json";
    let mut process =
        Process::spawn(Command::new("prometheus").args(flags.split(' ')).current_dir(folder));
    let mut lines = BufReader::new(process.0.stderr.take().unwrap()).lines().map(Result::unwrap);
    let listening = lines.by_ref().find(|line| line.contains("\"Listening on\"")).unwrap();
    std::thread::spawn(move || lines.for_each(drop));
    let entry: Value = serde_json::from_str(&listening).unwrap();
    (process, entry["address"].as_str().unwrap().to_owned())
}

fn ask(prometheus: &str, path: &str) -> Value {
    let (status, body) = get(prometheus, path);
    assert_eq!(status, 200, "{body}");
    serde_json::from_str::<Value>(&body).unwrap()["data"].take()
}

fn gives_a_number(prometheus: &str, query: &str) -> bool {
    let encoded: String = query.bytes().map(|byte| format!("%{byte:02x}")).collect();
    let data = ask(prometheus, &format!("/api/v1/query?query={encoded}"));
    data["result"].as_array().unwrap().iter().any(|series| series["value"][1] != "NaN")
}

fn each(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

#[tokio::test]
#[ignore = "needs prometheus"]
async fn every_dashboard_query_and_alert_has_data() {
    let folder = TempDir::new().unwrap();
    let daemon = Daemon::configured(&folder, CONFIG);
    let (_process, prometheus) = start_prometheus(&folder, &daemon.http);
    let rules = || ask(&prometheus, "/api/v1/rules")["groups"][0]["rules"].take();
    until(|| get(&prometheus, "/-/ready").0 == 200).await;

    let dashboard: Value =
        serde_json::from_str(include_str!("../../deploy/grafana/packd.json")).unwrap();
    let targets = each(&dashboard["panels"]).flat_map(|panel| each(&panel["targets"]));
    let mut queries: BTreeSet<_> = targets
        .map(|target| target["expr"].as_str().unwrap())
        .map(|query| {
            query.replace("$pool", if query.contains("forecast") { "rented" } else { "default" })
        })
        .map(|query| query.replace("$__rate_interval", "1m"))
        .collect();
    // An alert gives nothing while all is well, so it is what it compares that must have data.
    for rule in each(&rules()) {
        let mut operands = vec![rule["query"].as_str().unwrap()];
        for operator in [" unless ignoring (objective) ", " and ", " > ", " >= ", " == "] {
            operands = operands.iter().flat_map(|part| part.split(operator)).collect();
        }
        queries.extend(operands.into_iter().filter(|part| part.contains("packd")).map(Into::into));
        assert!(rule["annotations"]["action"].is_string(), "{rule}");
    }
    assert!(queries.len() > 30, "{queries:?}");

    let mut round = 0;
    until(|| {
        round += 1;
        send_traffic(&daemon, round);
        queries.retain(|query| !gives_a_number(&prometheus, query));
        assert!(round < 200, "no data for {queries:#?}");
        std::thread::sleep(std::time::Duration::from_millis(200));
        queries.is_empty()
    })
    .await;
    until(|| each(&rules()).all(|rule| rule["health"] == "ok")).await;
    assert_eq!(
        ask(&prometheus, "/api/v1/label/pool/values"),
        serde_json::json!(["default", "owned", "rented"])
    );
}
