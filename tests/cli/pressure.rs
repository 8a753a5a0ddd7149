//! The real daemon with clients that stop reading, sit idle or ask for too much.
#![cfg(target_os = "linux")]

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use packd::client::{Call, Client, Code};
use packd::proto::pack_request::Operation;
use packd::proto::packer_client::PackerClient;
use packd::proto::*;
use tempfile::TempDir;
use tokio_stream::StreamExt;

use crate::daemon::{Daemon, Process, limit};

const CONFIG: &str = "memory = true
    limits = { watch_history_bytes = 1000000, handshake_seconds = 600, pools_max = 2, streams_max = 3 }
    pools.default = { capacity = 100, items_max = 5, reoptimize.mode = 'off' }";

/// A figure of `/proc/PID/status`, such as the peak of resident memory, in megabytes.
fn megabytes(daemon: &Daemon, field: &str) -> u64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", daemon.process.0.id()));
    let line = status.unwrap().lines().find_map(|line| Some(line.strip_prefix(field)?.to_owned()));
    line.unwrap().split_whitespace().next().unwrap().parse::<u64>().unwrap() >> 10
}

/// Places and releases an item so many times, with some 1.5 kB of events for each.
async fn churn(daemon: &Daemon, times: usize) {
    let client = Client::builder(&daemon.address).overlap_releases(true).window(500);
    let (mut sender, responses) = client.connect().await.unwrap().pack("").await.unwrap();
    let name = "n".repeat(256);
    let send = async move {
        for _ in 0..times {
            let mut item = ItemSpec::new(&name, &name, 1);
            item.alternative_class_ids = vec!["a".repeat(256)];
            sender.place(item).await.unwrap();
            sender.release(&name).await.unwrap();
        }
    };
    let answers = responses.map(Result::unwrap).fold(0, |count, _| count + 1);
    assert_eq!(tokio::join!(send, answers).1, 2 * times);
}

#[tokio::test]
async fn a_client_and_a_watcher_that_stop_reading_cost_little_and_stop_nobody() {
    let folder = TempDir::new().unwrap();
    let daemon = Daemon::configured(&folder, CONFIG);
    churn(&daemon, 2000).await;
    let before = megabytes(&daemon, "VmHWM:");
    let connect = || PackerClient::connect(format!("http://{}", daemon.address));
    let mut watch =
        connect().await.unwrap().watch(WatchRequest::default()).await.unwrap().into_inner();

    // It offers 130 MB of requests, and reads no response.
    let (offered, taken) = (500_000, Arc::new(AtomicU64::new(0)));
    let counter = Arc::clone(&taken);
    let requests = tokio_stream::iter(0..offered).map(move |_| {
        let mut request = PackRequest::default();
        request.operation = Some(Operation::Place(ItemSpec::new("s".repeat(256), "", 1)));
        counter.fetch_add(1, Ordering::Relaxed);
        request
    });
    let mut stalled = connect().await.unwrap().pack(requests).await.unwrap().into_inner();

    // The events of these are several times what the watcher's buffers and the history hold.
    churn(&daemon, 10_000).await;
    let mut taken_then = 0;
    while taken_then != taken.load(Ordering::Relaxed) {
        taken_then = taken.load(Ordering::Relaxed);
        churn(&daemon, 1000).await;
    }
    let growth = megabytes(&daemon, "VmHWM:") - before;
    println!("the daemon grew by {growth} MB, and took {taken_then} requests");
    assert!(taken_then < offered / 4 && growth < 48);

    assert!(stalled.message().await.unwrap().is_some());
    let ended = loop {
        if let Err(status) = watch.message().await {
            break status;
        }
    };
    assert_eq!(ended.code(), Code::OutOfRange, "{ended}");
}

#[tokio::test]
#[ignore = "needs prlimit, on Linux"]
async fn thousands_of_idle_connections_cost_little_and_stop_nobody() {
    const PREFACE_AND_SETTINGS: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0";
    limit(std::process::id(), "--nofile=4096:");
    let folder = TempDir::new().unwrap();
    let daemon = Daemon::configured(&folder, CONFIG);
    churn(&daemon, 100).await;
    let before = megabytes(&daemon, "VmHWM:");
    let open = |address: &str, greeting: &[u8]| {
        let mut stream = TcpStream::connect(address).unwrap();
        stream.write_all(greeting).unwrap();
        stream
    };
    let mut idle = Vec::new();
    for _ in 0..1000 {
        let mut greeted = open(&daemon.address, PREFACE_AND_SETTINGS);
        greeted.read_exact(&mut [0]).unwrap();
        idle.extend([greeted, open(&daemon.address, b""), open(&daemon.http, b"GET / HT")]);
    }
    churn(&daemon, 100).await;
    let metrics = daemon.get("/metrics").1;
    let count = metrics.lines().find_map(|line| line.strip_prefix("packd_connections ")).unwrap();
    let growth = megabytes(&daemon, "VmHWM:") - before;
    println!("the daemon grew by {growth} MB, with {count} connections");
    assert!(count.parse::<usize>().unwrap() >= idle.len() && growth < 150);
}

/// `packd` in a process that may have 400 MB of data.
fn capped() -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", r#"ulimit -d 400000 && exec "$0" "$@""#, env!("CARGO_BIN_EXE_packd")]);
    command
}

fn made<T: Default>(fill: impl FnOnce(&mut T)) -> T {
    let mut message = T::default();
    fill(&mut message);
    message
}

async fn fails<R: Call>(client: &Client, request: R, words: &str) {
    let error = client.call(request).await.map(drop).expect_err(words).to_string();
    assert!(error.contains(words) && error.len() < 1000, "{words}: {error:.1000}");
}

async fn refuses(client: &Client, change: impl FnOnce(&mut ItemSpec), words: &str) {
    let mut item = ItemSpec::new("id", "class", 1);
    change(&mut item);
    let outcome =
        client.call(made(|r: &mut PlaceRequest| r.item = Some(item))).await.unwrap().outcome;
    let Some(place_response::Outcome::Refused(Refused { message, .. })) = outcome else {
        panic!("{words}: it was placed");
    };
    assert!(message.contains(words) && message.len() < 1000, "{words}: {message:.1000}");
}

fn pool(name: &str, change: impl FnOnce(&mut PoolConfig)) -> CreatePoolRequest {
    made(|r: &mut CreatePoolRequest| (r.name, r.config) = (name.to_owned(), Some(made(change))))
}

#[tokio::test]
async fn requests_past_each_limit_are_refused_under_a_cap_on_memory() {
    let folder = TempDir::new().unwrap();
    let daemon = Daemon::configured_as(capped().env("TOKIO_WORKER_THREADS", "2"), &folder, CONFIG);
    let client = &Client::connect(&daemon.address).await.unwrap();
    let (long, numbers) = ("x".repeat(3 << 20), |count| (0..count).map(|n: u32| n.to_string()));

    refuses(client, |item| item.id = "x".repeat(257), "the limit is 256").await;
    refuses(client, |item| item.class_id = long.clone(), "the limit is 256").await;
    refuses(client, |item| item.size = u64::MAX, "18446744073709551615").await;
    refuses(client, |item| item.alternative_class_ids = numbers(300_000).collect(), "16").await;
    refuses(client, |item| item.resources = [(long.clone(), 1)].into(), "resource").await;
    numbers(5).for_each(|id| drop(daemon.text(&format!("item place {id} --size 1"))));
    refuses(client, |_| (), "5").await;

    fails(client, made(|r: &mut GetItemRequest| r.id = long.repeat(2)), "4194304").await;
    fails(client, made(|r: &mut GetItemRequest| r.id = long.clone()), "item").await;
    fails(client, made(|r: &mut GetBinRequest| r.name = long.clone()), "bin").await;
    fails(client, made(|r: &mut PinItemsRequest| r.ids = numbers(10_001).collect()), "10000").await;
    let bin = made(|bin: &mut BinSpec| {
        (bin.name, bin.shape) =
            ("x".repeat(129), Some(made(|shape: &mut Shape| shape.capacity = 1)));
    });
    fails(client, made(|r: &mut PutBinsRequest| r.bins = vec![bin]), "the limit is 128").await;
    // An empty entry takes two bytes on the wire, and a hundred times that once it is decoded.
    let entries = vec![ImportedItem::default(); 2_000_000];
    fails(client, made(|r: &mut ImportItemsRequest| r.items = entries), "10000").await;
    fails(client, pool("a", |pool| pool.bin_types = vec![BinType::default(); 2_000_000]), "limit")
        .await;
    let kind = made(|kind: &mut BinType| kind.shape = Some(Shape::default()));
    fails(client, pool("a", |pool| pool.bin_types = vec![kind; 65]), "64").await;
    fails(client, pool("a", |pool| pool.resources = numbers(9).collect()), "8").await;
    fails(client, pool(&long, |_| ()), "1 to 64").await;
    client.call(pool("second", |_| ())).await.unwrap();
    fails(client, pool("third", |_| ()), "limit of 2 pools").await;

    let mut watches = Vec::new();
    for _ in 0..3 {
        watches.push(client.watch("", None).await.unwrap());
    }
    assert_eq!(client.watch("", None).await.err().unwrap().code(), Code::ResourceExhausted);
    assert_eq!(daemon.json("pool stats")["stats"]["items"], 5);
}

#[test]
fn files_past_each_limit_are_refused_under_a_cap_on_memory() {
    let line = "x".repeat(1 << 16);
    // Each is a start, and what then repeats for as long as it is read.
    let cases = [
        ("id,size\n", &line[..], "longer than 64 MiB"),
        ("id,size\n\"", &format!("{line}\n"), "never closed"),
        ("id,size\na,1e999999999\n", "", "1e999999999"),
        ("99999999999999\n100\n5\n", "", "99999999999999"),
        ("[{\"size\":", &line.replace('x', "["), "line 1"),
    ];
    for (start, repeated, words) in cases {
        let mut process = Process::spawn(capped().args(["solve", "-", "--capacity=100"]));
        let mut input = process.0.stdin.take().unwrap();
        let _ = input.write_all(start.as_bytes());
        let _ = (0..20_000).try_for_each(|_| input.write_all(repeated.as_bytes()));
        drop(input);
        let error = std::io::read_to_string(process.0.stderr.take().unwrap()).unwrap();
        assert!(
            process.wait().code() == Some(1) && error.contains(words),
            "{start:.20}: {error:.1000}"
        );
    }
}
