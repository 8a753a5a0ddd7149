//! `packd serve` processes on one etcd.

use std::path::PathBuf;
use std::process::Command;
use std::time::{Duration, Instant};

use packd::client::{Builder, Client};
use packd::proto::{GetClusterRequest, GetClusterResponse, ListPoolsRequest};
use tempfile::TempDir;
use test_support::{Etcd, Relay, Server, lasting_address};

/// Longer than any fault lasts, however busy the machine.
pub const PATIENCE: Duration = Duration::from_secs(120);

/// Daemons named `0`, `1` and so on.
pub struct Fleet {
    pub daemons: Vec<Server>,
    pub http: Vec<String>,
    pub etcd: Etcd,
    pub folder: TempDir,
    /// The program that new daemons run, and more flags for it.
    pub command: Vec<String>,
    /// If present, each new daemon has its links go through relays.
    pub links: Option<Vec<Links>>,
    /// Adds the credentials that the daemons ask for.
    pub credentials: Box<dyn Fn(Builder) -> Builder + Send + Sync>,
}

pub struct Links {
    /// One for each member of etcd.
    pub to_etcd: Vec<Relay>,
    /// The way of the other daemons to this one. Clients do not take it.
    pub from_peers: Relay,
}

impl Fleet {
    /// Starts etcd, and no daemon yet. `toml` goes on from the config's `[cluster]` table.
    pub fn new(etcd_members: usize, toml: &str) -> Self {
        Self::on(Etcd::start(etcd_members, &[]), toml)
    }

    pub fn on(etcd: Etcd, toml: &str) -> Self {
        let fleet = Self {
            daemons: Vec::new(),
            http: Vec::new(),
            etcd,
            folder: TempDir::new().unwrap(),
            command: vec![env!("CARGO_BIN_EXE_packd").to_owned()],
            links: None,
            credentials: Box::new(|builder| builder),
        };
        fleet.configure(toml);
        fleet
    }

    pub async fn etcd_client(&self) -> etcd_client::Client {
        etcd_client::Client::connect(self.etcd.urls(), None).await.unwrap()
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn configure(&self, toml: &str) {
        let text = format!("[cluster]\netcd = {:?}\n{toml}", self.etcd.urls());
        std::fs::write(self.file("packd.toml"), text).unwrap();
    }

    /// Runs a command line against a daemon.
    pub fn run(&self, daemon: usize, line: &str) -> crate::Ran {
        let server = ["--server", &self.daemons[daemon].address];
        crate::packd(&Vec::from_iter(line.split(' ').chain(server)), "")
    }

    /// Runs `packd cluster` with a command that works on etcd itself.
    pub fn run_on_etcd(&self, action: &str) -> crate::Ran {
        let config = self.file("packd.toml").display().to_string();
        let words = ["cluster"].into_iter().chain(action.split(' '));
        crate::packd(&Vec::from_iter(words.chain(["--config", &config])), "")
    }

    /// Starts a daemon with the present `command`, in the place of one that has stopped or as the next.
    pub fn launch(&mut self, daemon: usize) {
        let (grpc, http) = (lasting_address(), lasting_address());
        let log = self.file(&format!("{daemon}.log"));
        let log = std::fs::File::options().create(true).append(true).open(log).unwrap();
        let mut command = Command::new(&self.command[0]);
        command.args(["serve", "--listen", &grpc, "--http", &http, "--name", &daemon.to_string()]);
        command.args(&self.command[1..]).arg("--config").arg(self.file("packd.toml")).stderr(log);
        if let Some(links) = &mut self.links {
            let to_etcd =
                Vec::from_iter(self.etcd.members.iter().map(|one| Relay::to(&one.address)));
            let urls = Vec::from_iter(to_etcd.iter().map(|one| format!("http://{}", one.address)));
            let from_peers = Relay::to(&grpc);
            command.args(["--etcd", &urls.join(","), "--advertise", &from_peers.address]);
            links.push(Links { to_etcd, from_peers });
        }
        let place = daemon..self.daemons.len().min(daemon + 1);
        self.daemons.splice(place.clone(), [Server::start(grpc, command)]);
        self.http.splice(place, [http]);
    }

    pub async fn stop(&mut self, daemon: usize) {
        self.daemons[daemon].signal("TERM");
        super::until("a daemon's exit", async || self.daemons[daemon].has_ended()).await;
        assert!(self.daemons[daemon].wait());
    }

    /// Starts more daemons, all at once, and waits until the pools are spread over them.
    pub async fn grow(&mut self, count: usize) {
        (0..count).for_each(|_| self.launch(self.daemons.len()));
        // A daemon tells of the cluster while it is still starting, but lists no pools until it has.
        let began = Instant::now();
        for daemon in self.daemons.len() - count..self.daemons.len() {
            let list = async || {
                self.plain(daemon).connect().await?.call(ListPoolsRequest::default()).await
            };
            while let Err(error) = list().await {
                assert!(began.elapsed() < PATIENCE, "daemon {daemon} did not start: {error}");
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
        }
        self.settled().await;
    }

    fn builder(&self, addresses: String) -> Builder {
        (self.credentials)(Client::builder(addresses))
    }

    /// For a client of one daemon that never tries again, as a stock client would not.
    pub fn plain(&self, daemon: usize) -> Builder {
        self.builder(self.daemons[daemon].address.clone()).retry_for(Duration::ZERO)
    }

    /// A client of all the daemons, which begins with `first`.
    pub async fn client(&self, first: usize) -> Client {
        let mut addresses: Vec<_> = self.daemons.iter().map(|one| one.address.clone()).collect();
        addresses.rotate_left(first % self.daemons.len());
        self.builder(addresses.join(",")).retry_for(PATIENCE).connect().await.unwrap()
    }

    pub async fn status(&self, daemon: usize) -> Option<GetClusterResponse> {
        self.plain(daemon).connect().await.ok()?.call(GetClusterRequest::default()).await.ok()
    }

    /// Waits until every daemon answers and has its share of the pools.
    pub async fn settled(&self) -> GetClusterResponse {
        let (began, count) = (Instant::now(), self.daemons.len());
        loop {
            let mut statuses = Vec::new();
            for daemon in 0..count {
                statuses.extend(self.status(daemon).await.filter(|status| {
                    let loads = || status.members.iter().map(|member| member.pools.len());
                    let is_even = loads().max() <= loads().min().map(|least| least + 1);
                    let is_whole =
                        status.members.iter().all(|one| one.unreached_members.is_empty());
                    is_even
                        && is_whole
                        && status.members.len() == count
                        && status.unowned_pools.is_empty()
                }));
            }
            if statuses.len() == count {
                return statuses.remove(0);
            }
            assert!(began.elapsed() < PATIENCE, "the cluster did not settle");
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    }

    pub async fn owner(&self, pool: &str) -> usize {
        let members = self.settled().await.members;
        let owner = members.iter().find(|member| member.pools.iter().any(|one| one == pool));
        owner.unwrap().name.parse().unwrap()
    }
}

impl Drop for Fleet {
    fn drop(&mut self) {
        for name in (0..self.daemons.len()).filter(|_| std::thread::panicking()) {
            let log =
                std::fs::read_to_string(self.file(&format!("{name}.log"))).unwrap_or_default();
            let last: Vec<_> = log.lines().rev().take(20).collect();
            last.iter().rev().for_each(|line| eprintln!("daemon {name}: {line}"));
        }
    }
}
