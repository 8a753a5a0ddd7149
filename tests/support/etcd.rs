//! Real etcd members on loopback, for tests and benchmarks. Each user needs only some of this.
#![allow(dead_code)]

use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use tempfile::TempDir;

/// An address that stays free while its server is down. The port is below those that the system
/// hands out, so that no client's socket takes it meanwhile.
pub fn lasting_address() -> String {
    static COUNT: AtomicU32 = AtomicU32::new(0);
    loop {
        let offset = std::process::id() % 100 * 200 + COUNT.fetch_add(1, Ordering::Relaxed);
        let address = format!("127.0.0.1:{}", 10_000 + offset % 20_000);
        if TcpListener::bind(&address).is_ok() {
            return address;
        }
    }
}

/// A process that can be started again, and does not outlive its owner.
pub struct Server {
    pub address: String,
    command: Command,
    child: Option<Child>,
}

impl Server {
    pub fn start(address: String, command: Command) -> Self {
        let mut server = Self { address, command, child: None };
        server.restart();
        server
    }

    pub fn restart(&mut self) {
        self.kill();
        let program = self.command.get_program().to_owned();
        let child = self.command.stdin(Stdio::null()).spawn();
        self.child = Some(child.unwrap_or_else(|error| panic!("cannot run {program:?}: {error}")));
    }

    pub fn kill(&mut self) {
        if let Some(mut child) = self.child.take() {
            let _ = child.kill();
            let _ = child.wait();
        }
    }

    /// Sends a signal such as `STOP`.
    pub fn signal(&self, name: &str) {
        let command = format!("kill -{name} {}", self.child.as_ref().unwrap().id());
        assert!(Command::new("sh").args(["-c", &command]).status().unwrap().success());
    }

    /// Waits for the process to end by itself, and says whether it succeeded.
    pub fn wait(&mut self) -> bool {
        self.child.take().unwrap().wait().unwrap().success()
    }

    pub fn has_ended(&mut self) -> bool {
        self.child.as_mut().is_none_or(|child| child.try_wait().unwrap().is_some())
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}

pub struct Etcd {
    pub members: Vec<Server>,
    scheme: &'static str,
    _data: TempDir,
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
        let began = Instant::now();
        while members.iter().any(|member| TcpStream::connect(&member.address).is_err()) {
            assert!(began.elapsed() < Duration::from_secs(60), "etcd did not start");
            std::thread::sleep(Duration::from_millis(20));
        }
        Self { members, scheme, _data: data }
    }

    pub fn urls(&self) -> Vec<String> {
        self.members.iter().map(|member| format!("{}://{}", self.scheme, member.address)).collect()
    }

    /// A client of one member.
    pub async fn client(&self, member: usize) -> etcd_client::Client {
        let options = etcd_client::ConnectOptions::new().with_timeout(Duration::from_secs(20));
        etcd_client::Client::connect([&self.urls()[member]], Some(options)).await.unwrap()
    }

    /// The member that says it leads, once there is one.
    pub async fn leader(&self) -> usize {
        for member in (0..self.members.len()).cycle().take(3000) {
            if let Ok(status) = self.client(member).await.status().await
                && status.header().is_some_and(|header| header.member_id() == status.leader())
            {
                return member;
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        panic!("etcd has no leader");
    }
}
