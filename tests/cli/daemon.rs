//! A `packd serve` process for a test, on ports of its own.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, ExitStatus, Stdio};

use serde_json::Value;

use crate::{Ran, packd};

/// A child process that does not outlive its test.
pub struct Process(pub Child);

impl Process {
    /// Starts `packd`, with its output piped.
    pub fn start(arguments: &[&str]) -> Self {
        let mut command = Command::new(env!("CARGO_BIN_EXE_packd"));
        command.args(arguments).stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        Self(command.spawn().unwrap())
    }

    /// Sends a signal such as `TERM`.
    pub fn signal(&self, name: &str) {
        let command = format!("kill -{name} {}", self.0.id());
        assert!(Command::new("sh").args(["-c", &command]).status().unwrap().success());
    }

    pub fn wait(&mut self) -> ExitStatus {
        self.0.wait().unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub struct Daemon {
    pub process: Process,
    pub address: String,
}

impl Daemon {
    /// A daemon that stores nothing. Its default pool is first fit, with bins of 10 and 2 classes.
    pub fn in_memory() -> Self {
        Self::start(&["--memory", "--capacity=10", "--classes=2", "--policy=first-fit"])
    }

    /// Returns once the daemon serves.
    pub fn start(flags: &[&str]) -> Self {
        let fixed = ["serve", "--listen=127.0.0.1:0", "--http=127.0.0.1:0", "--log-format=json"];
        let mut process = Process::start(&[&fixed, flags].concat());
        let mut lines =
            BufReader::new(process.0.stderr.take().unwrap()).lines().map(Result::unwrap);
        let ready = lines.by_ref().inspect(|line| eprintln!("{line}")).find_map(|line| {
            serde_json::from_str::<Value>(&line).ok().filter(|entry| entry["message"] == "ready")
        });
        // A full pipe would stop the daemon.
        std::thread::spawn(move || lines.for_each(drop));
        let ready = ready.expect("the daemon ended before it was ready");
        Self { process, address: ready["grpc"].as_str().unwrap().to_owned() }
    }

    /// Runs a command line, split at blanks, against this daemon.
    pub fn run(&self, line: &str) -> Ran {
        self.feed(line, "")
    }

    pub fn feed(&self, line: &str, input: &str) -> Ran {
        let arguments = line.split_whitespace().chain(["--server", &self.address]);
        packd(&arguments.collect::<Vec<_>>(), input)
    }

    /// The output of a command that must succeed.
    #[track_caller]
    pub fn text(&self, line: &str) -> String {
        let ran = self.run(line);
        assert_eq!(ran.code, Some(0), "{line}: {}", ran.stderr);
        ran.stdout
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        self.run(&format!("{line} --json")).json()
    }

    /// Checks that a command succeeds and prints `expected`, whatever the width of its columns.
    #[track_caller]
    pub fn expect(&self, line: &str, expected: &str) {
        let text = self.text(line);
        let words = text.split_whitespace().collect::<Vec<_>>().join(" ");
        assert!(words.contains(expected), "{line} printed:\n{text}");
    }
}
