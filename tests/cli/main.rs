//! Tests that run the `packd` binary. Each command has a module, and all share one link.
#![cfg(feature = "cli")]

mod access;
mod clients;
#[cfg(feature = "etcd")]
mod cluster;
mod cut;
mod daemon;
mod data;
mod demo;
mod examples;
mod faults;
mod full;
mod labels;
mod monitoring;
mod page;
mod players;
mod pressure;
mod problems;
mod released;
mod remote;
mod replay;
mod serve;
mod solve;

use std::io::Write;
use std::process::{Command, Stdio};

/// How a run of the binary ended.
struct Ran {
    code: Option<i32>,
    stdout: String,
    stderr: String,
}

/// Runs `packd` to its end, with `input` as its standard input.
fn packd(arguments: &[&str], input: &str) -> Ran {
    let mut command = Command::new(env!("CARGO_BIN_EXE_packd"));
    command.args(arguments).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        // A command that fails early does not read its input.
        scope.spawn(move || stdin.write_all(input.as_bytes()).ok());
        child.wait_with_output().unwrap()
    });
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Ran { code: output.status.code(), stdout: text(output.stdout), stderr: text(output.stderr) }
}

impl Ran {
    /// The output of a run that succeeded, as JSON.
    #[track_caller]
    fn json(&self) -> serde_json::Value {
        assert_eq!(self.code, Some(0), "{}", self.stderr);
        serde_json::from_str(&self.stdout).unwrap()
    }

    #[track_caller]
    fn assert_failed(&self, code: i32, cause: &str) {
        assert!(self.code == Some(code) && self.stderr.contains(cause), "{}", self.stderr);
    }
}
