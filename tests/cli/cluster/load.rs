//! Clients that write, watch and read one pool, and record what they are told.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex};

use rand::{RngExt, SeedableRng};
use tokio::task::{JoinHandle, JoinSet};

use super::checker::{Answer, Change, History};
use super::*;

const WRITERS: usize = 2;
const LIVE_ITEMS: usize = 150;

struct Shared {
    pool: String,
    history: Mutex<History>,
    answered: AtomicU64,
    stopping: AtomicBool,
}

pub struct Load {
    shared: Arc<Shared>,
    writers: Vec<JoinHandle<()>>,
    observers: JoinSet<()>,
}

impl Load {
    pub async fn start(fleet: &Fleet, pool: &str, seed: usize) -> Self {
        let (answered, stopping) = (AtomicU64::new(0), AtomicBool::new(false));
        let shared =
            Arc::new(Shared { pool: pool.into(), history: Mutex::default(), answered, stopping });
        let (mut writers, mut observers) = (Vec::new(), JoinSet::new());
        observers.spawn(Arc::clone(&shared).watch(fleet.client(seed + 2).await));
        for daemon in 0..fleet.daemons.len() {
            observers.spawn(Arc::clone(&shared).read(fleet.plain(daemon).connect().await.unwrap()));
        }
        for writer in seed * WRITERS..(seed + 1) * WRITERS {
            writers
                .push(tokio::spawn(Arc::clone(&shared).write(fleet.client(writer).await, writer)));
        }
        Self { shared, writers, observers }
    }

    /// Waits until the pool has answered some more changes.
    pub async fn progress(&mut self) {
        let enough = self.shared.answered.load(SeqCst) + 100;
        until("answers from a pool", async || {
            assert!(self.writers.iter().all(|writer| !writer.is_finished()), "a writer failed");
            assert!(self.observers.try_join_next().is_none(), "the watcher failed");
            self.shared.answered.load(SeqCst) > enough
        })
        .await;
    }

    pub async fn finish(self, client: &Client) -> History {
        let Shared { pool, history, answered, stopping } = &*self.shared;
        stopping.store(true, SeqCst);
        for writer in self.writers {
            writer.await.unwrap();
        }
        let (listing, last) = (items(client, pool).await, answered.load(SeqCst) as usize);
        until("the watcher's catching up", async || history.lock().unwrap().changes.len() >= last)
            .await;
        History { listing, ..history.lock().unwrap().clone() }
    }
}

impl Shared {
    /// Sends bursts of new items, of repeats of live ones, and of releases.
    async fn write(self: Arc<Self>, client: Client, writer: usize) {
        let (mut requests, mut responses) = client.pack(&self.pool).await.unwrap();
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(writer as u64);
        let (mut live, mut serial) = (Vec::new(), 0);
        while !self.stopping.load(SeqCst) {
            let burst = random.random_range(1..40);
            for _ in 0..burst {
                let old = random.random_range(0..2 * LIVE_ITEMS);
                let sent = if old >= live.len() {
                    serial += 1;
                    let class = format!("c{}", random.random_range(0..12));
                    live.push(ItemSpec::new(
                        format!("{writer}-{serial}"),
                        class,
                        random.random_range(1..8),
                    ));
                    requests.place(live[live.len() - 1].clone()).await
                } else if random.random_ratio(1, 4) {
                    requests.place(live[old].clone()).await
                } else {
                    requests.release(live.swap_remove(old).id).await
                };
                sent.unwrap();
            }
            for _ in 0..burst {
                self.note(responses.receive().await.unwrap().unwrap());
            }
            tokio::time::sleep(Duration::from_millis(random.random_range(0..80))).await;
        }
    }

    fn note(&self, PackResponse { id, revision, outcome, .. }: PackResponse) {
        self.answered.fetch_max(revision, SeqCst);
        self.history.lock().unwrap().answers.push(match outcome.unwrap() {
            pack_response::Outcome::Placed(Placed { bin, replayed, .. }) => {
                Answer::Placed { id, bin, replayed, revision }
            }
            pack_response::Outcome::Released(Released { existed, .. }) => {
                Answer::Released { id, existed, revision }
            }
            other => panic!("{other:?}"),
        });
    }

    async fn watch(self: Arc<Self>, client: Client) {
        let mut watch = client.watch(&self.pool, Some(0)).await.unwrap();
        loop {
            let event = watch.receive().await.unwrap();
            let change = match event.kind.unwrap() {
                event::Kind::ItemPlaced(ItemPlaced {
                    item: Some(item),
                    placed: Some(placed),
                    ..
                }) => Change::Placed {
                    id: item.id,
                    class: item.class_id,
                    size: item.size,
                    bin: placed.bin,
                },
                event::Kind::ItemReleased(released) => Change::Released { id: released.id },
                _ => Change::Other,
            };
            self.history.lock().unwrap().changes.push((event.revision, change));
        }
    }

    /// Sends reads to one daemon without waiting, so that some lie ready when a paused one wakes.
    async fn read(self: Arc<Self>, client: Client) {
        let mut reads = JoinSet::new();
        for kind in (0..3).cycle() {
            let (shared, client) = (Arc::clone(&self), client.clone());
            reads.spawn(async move {
                let (answered, pool) = (shared.answered.load(SeqCst), shared.pool.as_str());
                let revision = match kind {
                    0 => {
                        client
                            .call(request!(GetStatsRequest { pool: pool }))
                            .await
                            .ok()?
                            .stats?
                            .revision
                    }
                    1 => {
                        client
                            .call(request!(GetPoolRequest { name: pool }))
                            .await
                            .ok()?
                            .pool?
                            .stats?
                            .revision
                    }
                    _ => {
                        client
                            .call(request!(ListBinsRequest { pool: pool, page_size: 1u32 }))
                            .await
                            .ok()?
                            .revision
                    }
                };
                shared.history.lock().unwrap().reads.push((answered, revision));
                Some(())
            });
            while reads.try_join_next().is_some() {}
            tokio::time::sleep(Duration::from_millis(400)).await;
        }
    }
}
