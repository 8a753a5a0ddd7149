//! A seeded simulation of the real pool, its event encoding and its snapshots on a store that
//! fails, against the [`Mirror`] and the [`Clients`]' own accounts. The store is either the fake one,
//! or the real one on a disk that tears writes and loses power.
//!
//! `PACKD_SEEDS=10000 cargo test --release simulation` runs more seeds, and `PACKD_SEEDS=17..18`
//! runs one.

mod bound;
mod clients;
mod commands;
mod places;
mod storage;

use std::sync::Arc;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::mirror::Mirror;
use crate::daemon::service::wire;
use crate::pool::{Counters, Item, ItemFilter, Pool, Recovery, RefusalReason, Stats, View};
use crate::proto;
use crate::store::{Batch, Journal, SimulatedDisk, StoreError};
use clients::Clients;
pub(super) use commands::Commands;
use storage::Storage;

const STEPS: usize = 400;
const POOL: &str = "simulated";

struct Simulation {
    random: ChaCha8Rng,
    commands: Commands,
    pool: Pool,
    clients: Clients,
    storage: Storage,
    journal: Box<dyn Journal>,
    /// Taken and not yet saved, so that later batches get ahead of it.
    snapshot: Option<View>,
    /// Has seen the durable events only.
    watcher: Mirror,
    /// Placements that the pool has made and not yet answered: the item, its bin and the revision.
    unanswered: Vec<(Item, String, u64)>,
    now_ms: u64,
    totals: Counters,
    /// The writes that failed: those that then turned out lost, and those that turned out kept.
    failed_writes: [u64; 2],
}

impl Simulation {
    async fn new(seed: u64, storage: Storage) -> Self {
        let (commands, mut pool) = Commands::start(seed);
        pool.record_events();
        let created = storage.store().create(POOL, 0, Box::new(pool.view().into_chunks()));
        Self {
            random: ChaCha8Rng::seed_from_u64(!seed),
            journal: created.await.unwrap(),
            watcher: Mirror::new(wire::config::write(pool.config())),
            commands,
            pool,
            clients: Clients::new(seed),
            storage,
            snapshot: None,
            unanswered: Vec::new(),
            now_ms: 0,
            totals: Counters::default(),
            failed_writes: [0; 2],
        }
    }

    async fn step(&mut self) {
        match self.random.random_range(0..100) {
            0..2 => drop(self.crash().await),
            2..5 => self.fail().await,
            5..9 if self.snapshot.is_some() => self.save_snapshot().await.unwrap(),
            5..9 => {
                self.sync().await;
                self.snapshot = Some(self.pool.view());
            }
            9..30 => self.sync().await,
            30..38 => {
                self.now_ms += self.random.random_range(0..400);
                self.pool.advance(self.now_ms);
            }
            38..52 => {
                let like = self.commands.item(self.pool.config());
                self.clients.step(&mut self.pool, &like);
            }
            52..72 => {
                let item = self.commands.item(self.pool.config());
                self.place(item);
            }
            _ => self.commands.other(&mut self.pool),
        }
    }

    /// Writes a batch, and perhaps a snapshot, to a store that is about to fail; then crashes.
    async fn fail(&mut self) {
        self.storage.break_soon(&mut self.random).await;
        let (written, revision) = (self.write().await, self.pool.revision());
        if let Ok(batch) = &written {
            self.answer();
            batch.iter().for_each(|batch| self.watch(batch));
            let _ = self.save_snapshot().await;
        }
        if self.crash().await == revision && written.is_err() {
            self.failed_writes[1] += 1;
        } else if written.is_err() {
            self.failed_writes[0] += 1;
        }
    }

    async fn save_snapshot(&mut self) -> Result<(), StoreError> {
        let view = self.snapshot.take().unwrap_or_else(|| self.pool.view());
        self.journal.save_snapshot(view.read().revision(), Box::new(view.into_chunks())).await
    }

    fn place(&mut self, item: Item) {
        let predicted =
            self.random.random_bool(0.2).then(|| self.pool.explain(item.clone()).outcome);
        let (revision, had_place) = (self.pool.revision(), places::exists(&self.pool, &item));
        let answer = self.pool.place(item.clone());
        let lacks_room =
            answer.as_ref().is_err_and(|refusal| refusal.reason == RefusalReason::NoRoom);
        assert!(!(had_place && lacks_room), "{item:?} was refused while a place existed");
        // A dry run does not follow a plan that gives way, and teaches a policy nothing.
        let is_plain = self.pool.revision() <= revision + 1;
        if let Some(predicted) =
            predicted.filter(|_| is_plain && self.pool.config().policy.name() != "adaptive")
        {
            assert_eq!(predicted, answer);
        }
        if let Ok(placement) = answer {
            self.unanswered.push((item, placement.bin.to_string(), self.pool.revision()));
        }
    }

    async fn write(&mut self) -> Result<Option<Arc<Batch>>, ()> {
        let Some(events) = self.pool.take_events() else { return Ok(None) };
        let batch = Arc::new(Batch::from(events));
        self.journal.append(Arc::clone(&batch)).await.map(|()| Some(batch)).map_err(drop)
    }

    /// Makes everything durable, answers the clients, and compares the watcher with the pool.
    async fn sync(&mut self) {
        self.answer();
        if let Some(batch) = self.write().await.unwrap() {
            self.watch(&batch);
        }
        assert_eq!(self.unanswered, []);
        self.compare();
    }

    fn watch(&mut self, batch: &Batch) {
        for (revision, event) in (batch.first_revision..).zip(crate::pool::decode(&batch.bytes)) {
            if revision > self.watcher.revision {
                let event = wire::events::event(self.pool.config(), revision, event.unwrap());
                self.clients.observe(&event);
                self.watcher.apply(event);
                self.answer();
            }
        }
    }

    /// An answer must be true at the revision that it names.
    fn answer(&mut self) {
        self.clients.answer(&self.watcher);
        let revision = self.watcher.revision;
        for (item, bin, _) in self.unanswered.extract_if(.., |&mut (.., at)| at == revision) {
            assert_eq!(self.watcher.items[item.id()].bin, bin);
        }
    }

    /// Loses all that is in memory. The watcher resumes, and the clients send again. Gives
    /// the revision that was recovered.
    async fn crash(&mut self) -> u64 {
        let before = self.pool.stats();
        self.totals.moves += before.counters.moves;
        self.totals.moves_dropped += before.counters.moves_dropped;
        self.totals.expirations += before.counters.expirations;
        self.totals.losses += before.counters.losses;
        let old_pool = self.pool.view();
        let old_plan =
            self.pool.plan(None).filter(|run| run.state == crate::pool::PlanState::Running);

        self.clients.disconnect_all();
        self.storage.recover(&mut self.random).await;
        let stored = self.storage.store().open(POOL).await.unwrap();
        let mut recovery = Recovery::from_snapshot(stored.snapshot.chunks).unwrap();
        for batch in &stored.batches {
            recovery.replay(batch.first_revision, &batch.bytes).unwrap();
        }
        (self.pool, self.journal, self.now_ms) = (recovery.finish(), stored.journal, 0);
        self.pool.record_events();
        self.commands.forget_searches();
        self.snapshot = None;
        let resent: Vec<_> = self.unanswered.iter().map(|(item, ..)| item.clone()).collect();
        stored.batches.iter().for_each(|batch| self.watch(batch));
        self.unanswered.clear();
        self.compare();

        if self.pool.revision() == before.revision {
            let bins = |pool: crate::pool::Reader| {
                let bins = pool.bins(0, true).map(|(_, bin)| (bin.name.clone(), bin));
                bins.collect::<std::collections::BTreeMap<_, _>>()
            };
            assert_eq!(bins(self.pool.read()), bins(old_pool.read()));
            assert_eq!(sums(self.pool.stats()), sums(before));
            assert!(old_plan.is_none_or(|run| self.pool.plan(None) == Some(run)));
        }
        resent.into_iter().for_each(|item| self.place(item));
        self.watcher.revision
    }

    fn compare(&self) {
        let (pool, everything) = (self.pool.read(), ItemFilter::default());
        assert_eq!(self.watcher.revision, pool.revision());
        self.pool.check_invariants().unwrap();
        self.clients.check(&self.pool);
        self.watcher.assert_equals(
            pool.items(0, &everything)
                .map(|(_, item)| wire::items::item(pool.config(), &item))
                .collect(),
            pool.bins(0, true).map(|(_, bin)| wire::fleet::bin(pool.config(), &bin)).collect(),
            pool.classes(0).map(|(_, class)| wire::fleet::class(pool.config(), &class)).collect(),
        );
        let stats: proto::PoolStats = wire::config::stats(&self.pool.stats());
        bound::check(&self.watcher, &stats);
    }
}

/// The statistics that do not depend on what a restart forgets.
fn sums(stats: Stats) -> Stats {
    let counters = Counters::default();
    Stats {
        counters,
        best_known: None,
        lower_bound_bins: 0,
        lower_bound_cost: 0,
        forecast_bins: None,
        ..stats
    }
}

fn seeds(usual_count: u64) -> std::ops::Range<u64> {
    let Ok(text) = std::env::var("PACKD_SEEDS") else { return 0..usual_count };
    let (start, end) = text.split_once("..").unwrap_or(("0", &text));
    start.parse().unwrap()..end.parse().unwrap()
}

/// Names the seed of a run that panics.
struct Blame(u64);

impl Drop for Blame {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("the simulation failed with seed {}", self.0);
        }
    }
}

async fn run(seed: u64, storage: Storage) -> Simulation {
    let (_blame, mut simulation) = (Blame(seed), Simulation::new(seed, storage).await);
    for _ in 0..STEPS {
        simulation.step().await;
    }
    simulation.sync().await;
    simulation.crash().await;
    simulation
}

/// Also checks that the runs reached what they are meant to test, unless they are few.
async fn run_all(usual_count: u64, storage: impl Fn() -> Storage) {
    let names = "moves, dropped moves, expiries, lost items, replays, failed writes lost and kept";
    let (seeds, mut reached) = (seeds(usual_count), [0; 7]);
    for seed in seeds.clone() {
        let Simulation { totals, clients, failed_writes: [lost, kept], .. } =
            run(seed, storage()).await;
        let Counters { moves, moves_dropped, expirations, losses, .. } = totals;
        let counts = [moves, moves_dropped, expirations, losses, clients.replays, lost, kept];
        reached.iter_mut().zip(counts).for_each(|(total, count)| *total += count);
    }
    println!("{names}: {reached:?}");
    assert!(seeds.count() < 20 || !reached.contains(&0), "the runs are too tame");
}

#[tokio::test]
async fn nothing_answered_is_lost_and_no_limit_is_passed() {
    run_all(48, Storage::fake).await;
}

#[tokio::test]
async fn the_same_holds_for_the_real_store_on_a_failing_disk() {
    run_all(6, || Storage::on(SimulatedDisk::new())).await;
}

#[tokio::test]
#[should_panic]
async fn a_disk_that_ignores_syncs_is_caught() {
    let disk = SimulatedDisk::new();
    disk.ignore_sync();
    run(1, Storage::on(disk)).await;
}
