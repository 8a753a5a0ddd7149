//! The real daemon under signals, with the real client.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use packd::client::{Client, Code, PackSender};
use packd::proto::pack_request::Operation;
use packd::proto::pack_response::Outcome;
use packd::proto::packer_client::PackerClient;
use packd::proto::{GetStatsRequest, ItemSpec, ListItemsRequest, PackRequest, Release};
use packd::workload::{Event, Zipf};
use tempfile::TempDir;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;
use tokio_stream::wrappers::UnboundedReceiverStream;

use crate::daemon::Daemon;
use crate::packd;

const SHAPE: [&str; 3] = ["--capacity=40", "--classes=3", "--policy=first-fit"];

fn durable(folder: &TempDir) -> Daemon {
    Daemon::start(&[&SHAPE[..], &["--data-dir", folder.path().to_str().unwrap()]].concat())
}

/// One address for a daemon whose port changes at each start.
struct Relay {
    address: String,
    target: Arc<Mutex<Option<String>>>,
}

impl Relay {
    async fn to(daemon: &Daemon) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap().to_string();
        let target = Arc::new(Mutex::new(Some(daemon.address.clone())));
        let relay = Self { address, target: target.clone() };
        tokio::spawn(async move {
            while let Ok((mut near, _)) = listener.accept().await {
                let Some(target) = target.lock().unwrap().clone() else { continue };
                tokio::spawn(async move {
                    let mut far = TcpStream::connect(target).await?;
                    near.set_nodelay(true).and(far.set_nodelay(true))?;
                    tokio::io::copy_bidirectional(&mut near, &mut far).await
                });
            }
        });
        relay
    }

    /// Ends the daemon with a signal, and starts another on its data.
    fn restart(&self, daemon: &mut Daemon, signal: &str, folder: &TempDir) {
        *self.target.lock().unwrap() = None;
        daemon.process.signal(signal);
        daemon.process.wait();
        *daemon = durable(folder);
        *self.target.lock().unwrap() = Some(daemon.address.clone());
    }
}

/// Arrivals and departures whose ids are used again as soon as they are free.
async fn send_traffic(mut sender: PackSender) {
    let mut workload = Zipf::default();
    (workload.titles, workload.sizes) = (40, vec![1, 3, 8]);
    (workload.live_items, workload.arrivals) = (Some(1500), Some(6000));
    let (mut names, mut free) = (BTreeMap::new(), std::collections::VecDeque::new());
    for event in workload.events().unwrap() {
        let sent = match event {
            Event::Place { id, class, size } => {
                let name = if free.len() > 30 { free.pop_front().unwrap() } else { id.to_string() };
                names.insert(id, name.clone());
                sender.place(ItemSpec::new(name, class.to_string(), size)).await
            }
            Event::Release { id } => {
                free.push_back(names[&id].clone());
                sender.release(&names[&id]).await
            }
        };
        sent.unwrap();
    }
}

/// Runs the traffic, and gives the bin of each placement. `between` gets the count of responses.
async fn placements(client: &Client, mut between: impl FnMut(usize)) -> Vec<(String, String)> {
    let (sender, mut responses) = client.pack("").await.unwrap();
    let sending = tokio::spawn(send_traffic(sender));
    let (mut bins, mut count) = (Vec::new(), 0);
    while let Some(response) = responses.receive().await.unwrap() {
        match response.outcome.unwrap() {
            Outcome::Placed(placed) => bins.push((response.id, placed.bin)),
            outcome => assert!(matches!(outcome, Outcome::Released(_)), "{outcome:?}"),
        }
        count += 1;
        between(count);
    }
    sending.await.unwrap();
    bins
}

pub async fn items(client: &Client) -> BTreeMap<String, String> {
    let mut request = ListItemsRequest::default();
    request.page_size = 400;
    let (mut pages, mut items) = (client.pages(request), BTreeMap::new());
    while let Some(page) = pages.receive().await.unwrap() {
        items.extend(page.items.into_iter().map(|item| (item.spec.unwrap().id, item.bin)));
    }
    items
}

#[tokio::test(flavor = "multi_thread")]
async fn a_client_that_resends_through_crashes_gets_the_bins_of_an_unbroken_run() {
    let steady = Daemon::start(&[&SHAPE[..], &["--memory"]].concat());
    let reference = Client::connect(&steady.address).await.unwrap();
    let expected = placements(&reference, |_| ()).await;

    let folder = TempDir::new().unwrap();
    let mut daemon = durable(&folder);
    let relay = Relay::to(&daemon).await;
    let client = Client::connect(&relay.address).await.unwrap();
    let got = placements(&client, |count| match count {
        5000 => relay.restart(&mut daemon, "TERM", &folder),
        _ if count % 1100 == 0 => relay.restart(&mut daemon, "KILL", &folder),
        _ => {}
    })
    .await;
    assert!(got.len() == 6000 && got == expected);

    relay.restart(&mut daemon, "KILL", &folder);
    let kept = items(&client).await;
    assert!(kept.len() > 1000 && kept == items(&reference).await);
    // Not one change more than in the unbroken run: nothing was done twice.
    let revision = async |client: &Client| {
        client.call(GetStatsRequest::default()).await.unwrap().stats.unwrap().revision
    };
    assert_eq!(revision(&client).await, revision(&reference).await);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_watch_and_an_idle_pipeline_go_on_after_a_crash() {
    let folder = TempDir::new().unwrap();
    let mut daemon = durable(&folder);
    let relay = Relay::to(&daemon).await;
    let client = Client::builder(&relay.address).window(1).connect().await.unwrap();
    let mut watch = client.watch("", None).await.unwrap();
    let (mut sender, mut responses) = client.pack("").await.unwrap();
    for id in ["a", "b", "c"] {
        sender.place(ItemSpec::new(id, "", 1)).await.unwrap();
        let response = responses.receive().await.unwrap().unwrap();
        assert_eq!(response.id, id);
        assert_eq!(watch.receive().await.unwrap().revision, response.revision);
        relay.restart(&mut daemon, "KILL", &folder);
    }
    drop(sender);
    assert!(responses.receive().await.unwrap().is_none());
}

#[tokio::test(flavor = "multi_thread")]
async fn sigterm_answers_all_that_it_applied_and_exits_cleanly() {
    let folder = TempDir::new().unwrap();
    let mut daemon = durable(&folder);
    let client =
        Client::builder(&daemon.address).retry_for(Duration::ZERO).connect().await.unwrap();
    let (mut sender, mut responses) = client.pack("").await.unwrap();
    let sending = tokio::spawn(async move {
        for id in 0..1_000_000 {
            sender.place(ItemSpec::new(id.to_string(), "", 1)).await?;
        }
        Ok::<_, packd::client::Error>(())
    });
    let mut answered = 0;
    let ended = loop {
        match responses.receive().await {
            Ok(Some(_)) => answered += 1,
            Ok(None) => panic!("the daemon never stopped"),
            Err(error) => break error,
        }
        if answered == 1000 {
            daemon.process.signal("TERM");
        }
    };
    assert_eq!(ended.code(), Code::Unavailable);
    assert_eq!(sending.await.unwrap().unwrap_err().code(), Code::Unavailable);
    assert!(daemon.process.wait().success());
    assert_eq!(durable(&folder).json("pool stats")["stats"]["items"], answered);
}

#[test]
fn a_second_daemon_on_a_directory_is_refused() {
    let folder = TempDir::new().unwrap();
    let first = durable(&folder);
    let path = folder.path().to_str().unwrap();
    packd(&["serve", "--listen=127.0.0.1:0", "--http=127.0.0.1:0", "--data-dir", path], "")
        .assert_failed(1, &format!("another packd is using the data directory {path}"));
    first.text("item place a --size 1");
}

#[tokio::test]
async fn a_late_release_on_a_replaced_stream_is_not_applied() {
    let daemon = Daemon::in_memory();
    let mut packer = PackerClient::connect(format!("http://{}", daemon.address)).await.unwrap();
    let mut open = async || {
        let (sender, requests) = mpsc::unbounded_channel();
        let mut request = tonic::Request::new(UnboundedReceiverStream::new(requests));
        request.metadata_mut().insert("packd-stream-key", "same".parse().unwrap());
        (sender, packer.pack(request).await.unwrap().into_inner())
    };
    let request = |operation| {
        let mut request = PackRequest::default();
        request.operation = Some(operation);
        request
    };
    let ((old, mut old_responses), (new, mut new_responses)) = (open().await, open().await);
    new.send(request(Operation::Place(ItemSpec::new("a", "", 1)))).unwrap();
    new_responses.message().await.unwrap().unwrap();
    let mut release = Release::default();
    release.id = "a".to_owned();
    let _ = old.send(request(Operation::Release(release)));
    assert!(!matches!(old_responses.message().await, Ok(Some(_))));
    daemon.text("item show a");
}
