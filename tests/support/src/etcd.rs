//! Real etcd members on loopback.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use tempfile::TempDir;

use crate::{Server, get, lasting_address};

pub struct Etcd {
    pub members: Vec<Server>,
    scheme: &'static str,
    data: TempDir,
}

impl Etcd {
    /// Starts members with these flags added, and returns once they listen.
    pub fn start(count: usize, flags: &[&str]) -> Self {
        let data = TempDir::new().unwrap();
        let scheme = if flags.concat().contains("--cert-file") { "https" } else { "http" };
        let peers: Vec<_> = (0..count).map(|_| format!("http://{}", lasting_address())).collect();
        let all: Vec<_> = peers.iter().enumerate().map(|(n, url)| format!("m{n}={url}")).collect();
        let member = |(number, peer): (usize, &String)| {
            let (address, mut command) = (lasting_address(), Command::new("etcd"));
            command
                .arg(format!("--name=m{number}"))
                .arg(format!("--initial-cluster={}", all.join(",")));
            command.arg("--data-dir").arg(data.path().join(number.to_string()));
            command.args(["--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer]);
            let url = format!("{scheme}://{address}");
            command.args(["--listen-client-urls", &url, "--advertise-client-urls", &url]);
            command.args([
                "--pre-vote",
                "--auto-compaction-mode=periodic",
                "--auto-compaction-retention=10s",
            ]);
            if count == 1 {
                command.args(["--heartbeat-interval=10", "--election-timeout=100"]);
            }
            command.args(flags).stdout(Stdio::null()).stderr(Stdio::null());
            Server::start(address, command)
        };
        let members: Vec<_> = peers.iter().enumerate().map(member).collect();
        Server::await_all(&members, Duration::from_secs(60));
        Self { members, scheme, data }
    }

    pub fn urls(&self) -> Vec<String> {
        self.members.iter().map(|member| format!("{}://{}", self.scheme, member.address)).collect()
    }

    /// Takes a snapshot of a lone member, as an operator would.
    pub fn save(&self) -> PathBuf {
        let file = self.data.path().join("saved");
        run(Command::new("etcdctl")
            .args(["--endpoints", &self.urls()[0], "snapshot", "save"])
            .arg(&file));
        file
    }

    /// Stops a lone member, and starts it from a snapshot.
    pub fn restore(&mut self, snapshot: &Path) {
        let directory = self.data.path().join("0");
        self.members[0].kill();
        std::fs::remove_dir_all(&directory).unwrap();
        let mut command = Command::new("etcdctl");
        command.args([
            "snapshot",
            "restore",
            "--name=m0",
            "--initial-cluster=m0=http://127.0.0.1:1",
        ]);
        command.arg("--initial-advertise-peer-urls=http://127.0.0.1:1");
        run(command.arg(snapshot).arg("--data-dir").arg(directory));
        self.members[0].restart();
    }

    /// The sum of a member's series whose lines contain all these words.
    pub fn metric(&self, member: usize, words: &[&str]) -> f64 {
        let text = get(&self.members[member].address, "/metrics").unwrap_or_default();
        let lines = text.lines().filter(|line| words.iter().all(|word| line.contains(word)));
        lines.filter_map(|line| line.rsplit(' ').next()?.parse::<f64>().ok()).sum()
    }

    /// The member that says it leads, once there is one.
    pub fn leader(&self) -> usize {
        for member in (0..self.members.len()).cycle().take(3000) {
            if self.metric(member, &["etcd_server_is_leader"]) == 1.0 {
                return member;
            }
            std::thread::sleep(Duration::from_millis(20));
        }
        panic!("etcd has no leader");
    }
}

fn run(command: &mut Command) {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}
