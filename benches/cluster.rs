//! Failover times and throughput of three daemons on three etcd members, all on loopback.
//!
//!     cargo bench --features etcd --bench cluster
//!
//! It needs the `etcd` program.

use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use packd::client::Client;
use packd::proto::{GetClusterRequest, GetStatsRequest, ItemSpec, PlaceRequest, pack_response};
use test_support::{Etcd, Server, lasting_address};

const LEASE_SECONDS: u64 = 5;
const ITEMS: u64 = 100_000;
const ROUNDS: usize = 3;
const SPAN: Duration = Duration::from_secs(3);

struct Fleet {
    daemons: [Server; 3],
    etcd: Etcd,
}

impl Fleet {
    fn start() -> Self {
        let etcd = Etcd::start(3, &[]);
        etcd.leader();
        let daemons = [0, 1, 2].map(|name| {
            let (address, urls) = (lasting_address(), etcd.urls().join(","));
            let line = format!(
                "serve --listen {address} --http 127.0.0.1:0 --name {name} --etcd {urls} \
                 --lease-seconds {LEASE_SECONDS} --capacity 160 --classes 50"
            );
            let mut command = Command::new(env!("CARGO_BIN_EXE_packd"));
            command.args(line.split(' ')).stderr(Stdio::null());
            Server::start(address, command)
        });
        Server::await_all(&daemons, Duration::from_secs(30));
        Self { daemons, etcd }
    }

    /// A client of all the daemons, which begins with `first`.
    async fn client(&self, first: usize) -> Client {
        let addresses = [0, 1, 2].map(|step| self.daemons[(first + step) % 3].address.as_str());
        let builder = Client::builder(addresses.join(",")).retry_for(Duration::from_secs(120));
        builder.connect().await.unwrap()
    }

    /// The daemon that owns the pool, once all three have joined.
    async fn owner(&self) -> usize {
        let client = self.client(0).await;
        loop {
            let members = client.call(GetClusterRequest::default()).await.unwrap().members;
            match members.iter().position(|member| !member.pools.is_empty()) {
                Some(owner) if members.len() == 3 => return owner,
                _ => tokio::time::sleep(Duration::from_millis(50)).await,
            }
        }
    }
}

fn item(number: u64) -> ItemSpec {
    // Classes with small numbers are the popular ones.
    let uniform = (number.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 11) as f64 / (1u64 << 53) as f64;
    ItemSpec::new(format!("viewer-{number}"), format!("title-{}", 1000f64.powf(uniform) as u64), 1)
}

/// Puts a second, from 64 clients that each wait for their answer.
async fn etcd_puts(fleet: &Fleet) -> f64 {
    let (leader, mut clients) = (fleet.etcd.leader(), tokio::task::JoinSet::new());
    let began = Instant::now();
    for number in 0..64 {
        let url = &fleet.etcd.urls()[leader];
        let mut client = etcd_client::Client::connect([url], None).await.unwrap();
        clients.spawn(async move {
            let mut puts = 0;
            while began.elapsed() < SPAN {
                client.put(format!("/bench/{number}"), [0; 32], None).await.unwrap();
                puts += 1;
            }
            puts
        });
    }
    clients.join_all().await.into_iter().sum::<u64>() as f64 / began.elapsed().as_secs_f64()
}

/// Durable answers a second on one stream. Once the pool is full, each arrival comes with a departure.
async fn churn(client: &Client, next: &mut u64) -> f64 {
    let (mut requests, mut responses) = client.pack("default").await.unwrap();
    let began = Instant::now();
    let send = async move {
        while began.elapsed() < SPAN || *next < ITEMS {
            requests.place(item(*next)).await.unwrap();
            if let Some(oldest) = next.checked_sub(ITEMS) {
                requests.release(format!("viewer-{oldest}")).await.unwrap();
            }
            *next += 1;
        }
    };
    let receive = async {
        let mut answers = 0u64;
        while let Some(response) = responses.receive().await.unwrap() {
            assert!(!matches!(response.outcome, Some(pack_response::Outcome::Refused(_))));
            answers += 1;
        }
        answers
    };
    tokio::join!(send, receive).1 as f64 / began.elapsed().as_secs_f64()
}

/// The time from a signal to the pool's owner until the next owner has stored a new item.
async fn outage(fleet: &mut Fleet, signal: &str, round: usize) -> Duration {
    let owner = fleet.owner().await;
    let (client, began) = (fleet.client(owner).await, Instant::now());
    fleet.daemons[owner].signal(signal);
    fleet.daemons[owner].wait();
    let mut request = PlaceRequest::default();
    request.item = Some(ItemSpec::new(format!("{signal}-{round}"), "", 1));
    client.call(request).await.unwrap();
    let outage = began.elapsed();
    assert!(client.call(GetStatsRequest::default()).await.unwrap().stats.unwrap().items > ITEMS);
    fleet.daemons[owner].restart();
    outage
}

#[tokio::main]
async fn main() {
    let mut fleet = Fleet::start();
    let address = &fleet.daemons[fleet.owner().await].address;
    let mut packd = Command::new(env!("CARGO_BIN_EXE_packd"));
    packd.args(["pool", "update", "--reoptimize", "off", "--server", address]);
    assert!(packd.output().unwrap().status.success());
    let mut next = 0;
    churn(&fleet.client(0).await, &mut next).await;
    println!("A pool of {ITEMS} items, and a lease of {LEASE_SECONDS} s.\n");
    println!("etcd puts/s   at the owner/s  ratio   forwarded/s  ratio   SIGTERM   kill -9");
    for round in 0..ROUNDS {
        let (owner, puts) = (fleet.owner().await, etcd_puts(&fleet).await);
        let direct = churn(&fleet.client(owner).await, &mut next).await;
        let forwarded = churn(&fleet.client(owner + 1).await, &mut next).await;
        let handover = outage(&mut fleet, "TERM", round).await.as_secs_f64();
        let crash = outage(&mut fleet, "KILL", round).await.as_secs_f64();
        println!(
            "{puts:11.0} {direct:16.0} {:6.1} {forwarded:13.0} {:6.1} {handover:7.2} s {crash:7.2} s",
            direct / puts,
            forwarded / puts,
        );
    }
}
