//! Tests of a daemon in this process, over real gRPC, and the simulation of a pool with its journal.

mod access;
mod config;
mod connect;
mod connections;
mod cutting;
mod durability;
mod fleet;
mod isolation;
mod layers;
mod mirror;
mod packer;
mod planner;
mod pools;
mod shadows;
mod simulation;
mod solver;
mod start;
mod stored;
mod watch;

use std::sync::Arc;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tonic::transport::Channel;
use tonic::{Code, Status};

use super::{Config, Daemon};
use crate::client::{Call, Client, Error};
use crate::proto::packer_client::PackerClient;
use crate::proto::*;
use crate::store::FakeStore;

/// Ten units and two classes to a bin.
const SMALL_POOL: &str = "[pools.default]\ncapacity = 10\nclasses = 2\npolicy = 'first-fit'\n";

struct Rig {
    daemon: Daemon,
    store: FakeStore,
    toml: String,
    /// It never tries again, so that a test sees each error.
    client: Client,
}

impl Rig {
    async fn new(toml: &str) -> Self {
        Self::on(FakeStore::default(), toml.to_owned()).await
    }

    async fn on(store: FakeStore, toml: String) -> Self {
        let daemon =
            Daemon::start_on(on_loopback(&toml), Arc::new(store.clone()), None).await.unwrap();
        let client =
            Client::builder(daemon.grpc_address().to_string()).retry_for(Default::default());
        Self { client: client.connect().await.unwrap(), daemon, store, toml }
    }

    async fn restart(self) -> Self {
        drop(self.client);
        self.daemon.shutdown().await;
        Self::on(self.store, self.toml).await
    }

    async fn call<R: Call>(&self, request: R) -> R::Response {
        self.client.call(request).await.unwrap()
    }

    /// Asserts that a call fails with this code, and with these words in its message.
    async fn fails<R: Call>(&self, request: R, code: Code, words: &str) {
        match self.client.call(request).await {
            Err(Error::Status(status)) => assert_status(&status, code, words),
            other => panic!("expected {code:?}, got {:?}", other.map(drop)),
        }
    }

    async fn channel(&self) -> Channel {
        let address = format!("http://{}", self.daemon.grpc_address());
        Channel::from_shared(address).unwrap().connect().await.unwrap()
    }

    /// The generated client, on a connection of its own.
    async fn packer(&self) -> PackerClient<Channel> {
        PackerClient::new(self.channel().await)
    }

    async fn try_place(&self, item: ItemSpec) -> Result<Placed, Refused> {
        match self.call(place(item)).await.outcome.unwrap() {
            place_response::Outcome::Placed(placed) => Ok(placed),
            place_response::Outcome::Refused(refused) => Err(refused),
        }
    }

    async fn place(&self, id: &str, class: &str, size: u64) -> Placed {
        self.try_place(ItemSpec::new(id, class, size)).await.unwrap()
    }

    async fn release(&self, id: &str) -> Released {
        self.call(ReleaseRequest { id: id.to_owned(), ..Default::default() })
            .await
            .released
            .unwrap()
    }

    async fn item(&self, id: &str) -> Item {
        self.call(get_item(id)).await.item.unwrap()
    }

    async fn stats(&self) -> PoolStats {
        self.call(GetStatsRequest::default()).await.stats.unwrap()
    }

    /// Reads the default pool's events after a revision, up to the first that `wanted` takes.
    async fn await_event<T>(&self, after: u64, wanted: impl Fn(event::Kind) -> Option<T>) -> T {
        let request = WatchRequest { after_revision: Some(after), ..Default::default() };
        let mut watch = self.packer().await.watch(request).await.unwrap().into_inner();
        loop {
            let events = watch.message().await.unwrap().unwrap().events;
            if let Some(found) = events.into_iter().find_map(|event| wanted(event.kind.unwrap())) {
                return found;
            }
        }
    }

    /// The status code and the body.
    async fn http(&self, path: &str) -> (u16, String) {
        let address = self.daemon.http_address();
        let mut stream = tokio::net::TcpStream::connect(address).await.unwrap();
        let request = format!("GET {path} HTTP/1.0\r\nHost: {address}\r\n\r\n");
        stream.write_all(request.as_bytes()).await.unwrap();
        let mut response = String::new();
        stream.read_to_string(&mut response).await.unwrap();
        (response[9..12].parse().unwrap(), response.split_once("\r\n\r\n").unwrap().1.to_owned())
    }

    async fn metric(&self, series: &str) -> Option<f64> {
        let (_, text) = self.http("/metrics").await;
        text.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
    }
}

fn on_loopback(toml: &str) -> Config {
    let mut config = Config::from_toml(toml).unwrap();
    (config.listen, config.http) = ("127.0.0.1:0".to_owned(), "127.0.0.1:0".to_owned());
    config.shutdown_seconds = 0.2;
    config
}

#[track_caller]
fn assert_status(status: &Status, code: Code, words: &str) {
    assert!(status.code() == code && status.message().contains(words), "{status:?}");
}

/// Waits for something that the daemon announces to nobody.
async fn until(mut holds: impl AsyncFnMut() -> bool) {
    for _ in 0..6000 {
        if holds().await {
            return;
        }
        tokio::time::sleep(std::time::Duration::from_millis(10)).await;
    }
    panic!("it did not happen within a minute");
}

fn place(item: ItemSpec) -> PlaceRequest {
    PlaceRequest { item: Some(item), ..Default::default() }
}

fn get_item(id: &str) -> GetItemRequest {
    GetItemRequest { id: id.to_owned(), ..Default::default() }
}

fn strings(texts: &[&str]) -> Vec<String> {
    texts.iter().map(|&text| text.to_owned()).collect()
}
