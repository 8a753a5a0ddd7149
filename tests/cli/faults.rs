//! The real daemon under load, with `kill -9` and with a full disk.
//!
//! `PACKD_ROUNDS=200 cargo test --test cli kill` runs more rounds.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use futures_util::future::join_all;
use packd::client::{Client, Code, Error};
use packd::proto::ItemSpec;
use packd::proto::pack_response::Outcome;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tempfile::TempDir;

use crate::daemon::{Daemon, limit, until};
use crate::serve::items;

/// Snapshots come often, so that faults strike during them too.
const CONFIG: &str = "data_dir = 'data'
    limits.journal_bytes_min = 20000
    pools.default = { capacity = 40, classes = 3, reoptimize.mode = 'off' }";

/// One client's account of what it has been told.
#[derive(Default)]
struct Ledger {
    prefix: String,
    serial: u64,
    /// The ids and bins of the answered placements, oldest first, that it has not asked to release.
    held: VecDeque<(String, String)>,
    /// The ids of the requests that have no answer. These alone may have gone either way.
    open: VecDeque<String>,
}

impl Ledger {
    /// The id to place or, once there are enough items, to release.
    fn next_request(&mut self, held_max: usize) -> (String, bool) {
        self.serial += 1;
        let releases = self.held.len() > held_max;
        let id = match releases {
            true => self.held.pop_front().unwrap().0,
            false => format!("{}{}", self.prefix, self.serial),
        };
        self.open.push_back(id.clone());
        (id, releases)
    }

    /// Takes this client's items out of a listing, which must agree with every answer.
    fn reconcile(&mut self, listed: &mut BTreeMap<String, String>) {
        for (id, bin) in &self.held {
            assert_eq!(listed.remove(id).as_ref(), Some(bin), "{id} was answered");
        }
        self.held.extend(self.open.drain(..).filter_map(|id| listed.remove_entry(&id)));
    }
}

struct Load {
    ledgers: Vec<Mutex<Ledger>>,
    held_max: usize,
    answers: AtomicU64,
}

impl Load {
    fn new(held_max: usize, padding: usize) -> Self {
        let ledger =
            |client| Ledger { prefix: format!("{client}-{:padding$}", ""), ..Ledger::default() };
        let ledgers = (0..3).map(|client| Mutex::new(ledger(client))).collect();
        Self { ledgers, held_max, answers: AtomicU64::new(0) }
    }

    fn answers(&self) -> u64 {
        self.answers.load(Ordering::Relaxed)
    }

    /// Runs every client until its stream fails, or the store is full.
    async fn run(&self, daemon: &Daemon) {
        let streams = self.ledgers.iter().map(|ledger| self.stream(daemon, ledger));
        for ended in join_all(streams).await {
            assert!(ended.is_ok() || ended.is_err_and(|error| error.code() == Code::Unavailable));
        }
    }

    async fn stream(&self, daemon: &Daemon, ledger: &Mutex<Ledger>) -> Result<(), Error> {
        let client = Client::builder(&daemon.address).retry_for(Duration::ZERO).window(200);
        let (mut sender, mut responses) = client.connect().await?.pack("").await?;
        // What an earlier stream left open stays so.
        let earlier = ledger.lock().unwrap().open.len();
        let send = async {
            for class in (0..17).cycle() {
                let request = ledger.lock().unwrap().next_request(self.held_max);
                match request {
                    (id, true) => sender.release(id).await?,
                    (id, false) => {
                        sender.place(ItemSpec::new(id, class.to_string(), 1 + class % 5)).await?
                    }
                }
            }
            Ok::<_, Error>(())
        };
        let receive = async {
            while let Some(response) = responses.receive().await? {
                let mut ledger = ledger.lock().unwrap();
                assert_eq!(ledger.open.remove(earlier).as_ref(), Some(&response.id));
                match response.outcome.unwrap() {
                    Outcome::Placed(placed) => ledger.held.push_back((response.id, placed.bin)),
                    Outcome::Refused(refused) if refused.limit == "store" => break,
                    other => assert!(matches!(other, Outcome::Released(gone) if gone.existed)),
                }
                self.answers.fetch_add(1, Ordering::Relaxed);
            }
            Ok(())
        };
        tokio::select! {
            ended = receive => ended,
            Ok(()) = send => unreachable!("it sends for ever"),
        }
    }

    /// Runs the clients, and kills the daemon once it has given so many more answers.
    async fn kill_after(&self, answers: u64, mut daemon: Daemon) {
        let target = self.answers() + answers;
        let kill = async {
            until(|| self.answers() >= target).await;
            daemon.process.signal("KILL");
        };
        tokio::join!(self.run(&daemon), kill);
        daemon.process.wait();
    }

    async fn check(&self, daemon: &Daemon) {
        let mut listed = items(&Client::connect(&daemon.address).await.unwrap()).await;
        self.ledgers.iter().for_each(|ledger| ledger.lock().unwrap().reconcile(&mut listed));
        assert_eq!(listed, BTreeMap::new(), "these were released, or never placed");
    }
}

#[tokio::test]
async fn no_answered_item_is_lost_to_kill_9() {
    let rounds = std::env::var("PACKD_ROUNDS").map_or(4, |rounds| rounds.parse().unwrap());
    let (folder, load) = (TempDir::new().unwrap(), Load::new(500, 0));
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for _ in 0..rounds {
        let daemon = Daemon::configured(&folder, CONFIG);
        load.check(&daemon).await;
        load.kill_after(random.random_range(1..5000), daemon).await;
    }
    load.check(&Daemon::configured(&folder, CONFIG)).await;
    println!("{rounds} rounds, {} answers", load.answers());
}

/// A limit on the size of files stands in for the disk.
#[tokio::test]
#[ignore = "needs prlimit, on Linux"]
async fn a_full_disk_gives_errors_and_no_false_answer_until_there_is_room() {
    let (folder, load) = (TempDir::new().unwrap(), Load::new(usize::MAX, 200));
    let daemon = Daemon::configured(&folder, CONFIG);
    let size = std::fs::metadata(folder.path().join("data/pools.redb")).unwrap().len();
    limit(daemon.process.0.id(), &format!("--fsize={}:", size.max(3 << 20)));
    load.run(&daemon).await;
    assert!(load.answers() > 1000, "{}", load.answers());

    // The disk may still have room for a little, so only more writes make it stay full.
    limit(daemon.process.0.id(), "--fsize=0:");
    load.run(&daemon).await;
    let is_full = || daemon.get("/metrics").1.contains("packd_store_full 1");
    assert!(is_full() && daemon.get("/healthz").0 == 200);
    until(|| daemon.run("item list --limit 1").code == Some(0)).await;

    limit(daemon.process.0.id(), "--fsize=unlimited:");
    until(|| !is_full() && daemon.get("/readyz").0 == 200).await;
    load.check(&daemon).await;
    load.kill_after(1000, daemon).await;
    load.check(&Daemon::configured(&folder, CONFIG)).await;
}
