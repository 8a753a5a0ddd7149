//! Clients that are not packd's own: grpcio, curl and a Connect library.

use std::process::Command;

use crate::daemon::Daemon;

/// Runs a script of `tests/clients`, which asserts for itself.
pub fn python(script: &str, arguments: &[&str]) {
    let script = format!("tests/clients/{script}.py");
    let output = Command::new("python3").arg(script).args(arguments).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

#[test]
#[ignore = "needs python3 with .ci/requirements.txt"]
fn a_time_out_ends_its_own_call_only() {
    let daemon = Daemon::in_memory();
    python("stock_grpc", &["time_outs", &daemon.address, &daemon.process.0.id().to_string()]);
}

#[test]
#[ignore = "needs python3 with .ci/requirements.txt"]
fn a_client_that_sends_far_ahead_is_only_slowed() {
    let daemon = Daemon::in_memory();
    python("stock_grpc", &["far_ahead", &daemon.address, "36000"]);
}

#[test]
#[ignore = "needs python3 with .ci/requirements.txt"]
fn requests_may_be_compressed() {
    let daemon = Daemon::in_memory();
    python("stock_grpc", &["compressed", &daemon.address, "default"]);
}

#[test]
#[ignore = "needs python3 with .ci/requirements.txt"]
fn a_stock_connect_client_calls_and_watches() {
    let daemon = Daemon::in_memory();
    python("stock_connect", &[&daemon.http]);
}

/// Posts JSON to a method such as `Packer/Place`, and gives the answer.
pub fn curl(http: &str, method: &str, body: &str) -> serde_json::Value {
    let url = format!("http://{http}/packd.v1.{method}");
    let arguments = ["-sS", "--noproxy", "*", "--json", body, &url];
    serde_json::from_slice(&Command::new("curl").args(arguments).output().unwrap().stdout).unwrap()
}

#[test]
#[ignore = "needs curl"]
fn curl_places_an_item() {
    let daemon = Daemon::in_memory();
    let answer = curl(&daemon.http, "Packer/Place", r#"{"item": {"id": "a", "size": 3}}"#);
    assert_eq!(answer["placed"]["bin"], "bin-1");
    assert_eq!(curl(&daemon.http, "Packer/GetItem", r#"{"id": "b"}"#)["code"], "not_found");
}

#[test]
#[cfg(unix)]
fn a_hang_up_does_nothing() {
    let mut daemon = Daemon::in_memory();
    daemon.process.signal("HUP");
    daemon.text("item place a --size 1");
    daemon.process.signal("TERM");
    assert_eq!(daemon.process.wait().code(), Some(0));
}
