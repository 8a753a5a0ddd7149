//! A `packd serve` process for a test, on ports of its own.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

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

    /// Starts any program, with its input and errors piped.
    pub fn spawn(command: &mut Command) -> Self {
        let command = command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped());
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
    pub http: String,
}

impl Daemon {
    /// A daemon that stores nothing. Its default pool is first fit, with bins of 10 and 2 classes.
    pub fn in_memory() -> Self {
        Self::start(&["--memory", "--capacity=10", "--classes=2", "--policy=first-fit"])
    }

    /// Returns once the daemon serves.
    pub fn start(flags: &[&str]) -> Self {
        Self::start_as(&mut Command::new(env!("CARGO_BIN_EXE_packd")), flags)
    }

    /// A daemon whose config file has this text, and lies in `folder`.
    pub fn configured(folder: &TempDir, config: &str) -> Self {
        Self::configured_as(&mut Command::new(env!("CARGO_BIN_EXE_packd")), folder, config)
    }

    /// `packd` is the command that runs the binary.
    pub fn configured_as(packd: &mut Command, folder: &TempDir, config: &str) -> Self {
        let path = folder.path().join("packd.toml");
        std::fs::write(&path, config).unwrap();
        Self::start_as(packd, &["--config", path.to_str().unwrap()])
    }

    fn start_as(packd: &mut Command, flags: &[&str]) -> Self {
        let fixed = ["serve", "--listen=127.0.0.1:0", "--http=127.0.0.1:0", "--log-format=json"];
        let mut process = Process::spawn(packd.args(fixed).args(flags));
        let mut lines =
            BufReader::new(process.0.stderr.take().unwrap()).lines().map(Result::unwrap);
        let ready = lines.by_ref().inspect(|line| eprintln!("{line}")).find_map(|line| {
            serde_json::from_str::<Value>(&line).ok().filter(|entry| entry["message"] == "ready")
        });
        // A full pipe would stop the daemon.
        std::thread::spawn(move || lines.for_each(drop));
        let ready = ready.expect("the daemon ended before it was ready");
        let [address, http] = ["grpc", "http"].map(|port| ready[port].as_str().unwrap().to_owned());
        Self { process, address, http }
    }

    pub fn get(&self, path: &str) -> (u16, String) {
        get(&self.http, path)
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

/// The status and body of an HTTP request.
pub fn get(address: &str, path: &str) -> (u16, String) {
    let mut stream = TcpStream::connect(address).unwrap();
    write!(stream, "GET {path} HTTP/1.0\r\nHost: {address}\r\n\r\n").unwrap();
    let response = std::io::read_to_string(stream).unwrap();
    (response[9..12].parse().unwrap(), response.split_once("\r\n\r\n").unwrap().1.to_owned())
}

/// Changes a limit of a running process, with a flag of `prlimit`.
pub fn limit(process_id: u32, flag: &str) {
    let status = Command::new("prlimit").args([&format!("--pid={process_id}"), flag]).status();
    assert!(status.unwrap().success());
}

/// Waits for something that the daemon announces to nobody.
pub async fn until(mut holds: impl FnMut() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < Duration::from_secs(300), "it did not happen");
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
}
