//! A seeded simulation of the real pool, its event encoding and its snapshots on a store that
//! fails, against the [`Mirror`].
//!
//! `PACKD_SEEDS=10000 cargo test --release simulation` runs more seeds, and `PACKD_SEEDS=17..18`
//! runs one.

mod bound;
mod commands;

use std::sync::Arc;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::mirror::Mirror;
use crate::daemon::wire;
use crate::pool::view::ItemFilter;
use crate::pool::{Counters, Item, Pool, Recovery, Stats, event};
use crate::proto;
use crate::store::{Batch, FakeStore, Fault, Journal, Store};
use commands::Commands;

const STEPS: usize = 400;
const POOL: &str = "simulated";

struct Simulation {
    random: ChaCha8Rng,
    commands: Commands,
    pool: Pool,
    store: FakeStore,
    journal: Box<dyn Journal>,
    /// Has seen the durable events only.
    watcher: Mirror,
    /// Placements that the pool has made and not yet answered: the item, its bin and the revision.
    unanswered: Vec<(Item, String, u64)>,
    now_ms: u64,
    totals: Counters,
}

impl Simulation {
    async fn new(seed: u64) -> Self {
        let (commands, mut pool) = Commands::start(seed);
        pool.record_events();
        let store = FakeStore::default();
        Self {
            random: ChaCha8Rng::seed_from_u64(!seed),
            journal: store.create(POOL, 0, Box::new(pool.view().into_chunks())).await.unwrap(),
            watcher: Mirror::new(wire::config::write(pool.config())),
            commands,
            pool,
            store,
            unanswered: Vec::new(),
            now_ms: 0,
            totals: Counters::default(),
        }
    }

    async fn step(&mut self) {
        match self.random.random_range(0..100) {
            0..2 => self.crash().await,
            2..4 => {
                let fault = if self.random.random() { Fault::Lost } else { Fault::Kept };
                self.store.set_fault(Some(fault));
                let _ = self.write().await;
                self.store.set_fault(None);
                self.crash().await;
            }
            4..7 => {
                self.sync().await;
                let chunks = Box::new(self.pool.view().into_chunks());
                self.journal.save_snapshot(self.pool.revision(), chunks).await.unwrap();
            }
            7..30 => self.sync().await,
            30..38 => {
                self.now_ms += self.random.random_range(0..400);
                self.pool.advance(self.now_ms);
            }
            38..68 => {
                let item = self.commands.item(self.pool.config());
                self.place(item);
            }
            _ => self.commands.other(&mut self.pool),
        }
    }

    fn place(&mut self, item: Item) {
        let predicted =
            self.random.random_bool(0.2).then(|| self.pool.explain(item.clone()).outcome);
        let answer = self.pool.place(item.clone());
        // A policy that learns sees the item before it decides, and does not in a dry run.
        if let Some(predicted) =
            predicted.filter(|_| self.pool.config().policy.name() != "adaptive")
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
        for (revision, event) in (batch.first_revision..).zip(event::decode(&batch.bytes)) {
            if revision > self.watcher.revision {
                self.watcher.apply(wire::events::event(
                    self.pool.config(),
                    revision,
                    event.unwrap(),
                ));
                self.answer();
            }
        }
    }

    /// An answer must be true at the revision that it names.
    fn answer(&mut self) {
        let revision = self.watcher.revision;
        for (item, bin, _) in self.unanswered.extract_if(.., |&mut (.., at)| at == revision) {
            assert_eq!(self.watcher.items[item.id()].bin, bin);
        }
    }

    /// Loses all that is in memory. The watcher resumes, and the clients send again.
    async fn crash(&mut self) {
        let before = self.pool.stats();
        self.totals.moves += before.counters.moves;
        self.totals.moves_dropped += before.counters.moves_dropped;
        self.totals.expirations += before.counters.expirations;
        self.totals.losses += before.counters.losses;
        let old_pool = self.pool.view();
        let old_plan =
            self.pool.plan(None).filter(|run| run.state == crate::pool::plan::PlanState::Running);

        let stored = self.store.open(POOL).await.unwrap();
        let mut recovery = Recovery::from_snapshot(stored.snapshot.chunks).unwrap();
        for batch in &stored.batches {
            recovery.replay(batch.first_revision, &batch.bytes).unwrap();
        }
        (self.pool, self.journal, self.now_ms) = (recovery.finish(), stored.journal, 0);
        self.pool.record_events();
        self.commands.forget_searches();
        let resent: Vec<_> = self.unanswered.iter().map(|(item, ..)| item.clone()).collect();
        stored.batches.iter().for_each(|batch| self.watch(batch));
        self.unanswered.clear();
        self.compare();

        if self.pool.revision() == before.revision {
            let bins = |pool: crate::pool::view::Reader| {
                let bins = pool.bins(0, true).map(|(_, bin)| (bin.name.clone(), bin));
                bins.collect::<std::collections::BTreeMap<_, _>>()
            };
            assert_eq!(bins(self.pool.read()), bins(old_pool.read()));
            assert_eq!(sums(self.pool.stats()), sums(before));
            assert!(old_plan.is_none_or(|run| self.pool.plan(None) == Some(run)));
        }
        resent.into_iter().for_each(|item| self.place(item));
    }

    fn compare(&self) {
        let (pool, everything) = (self.pool.read(), ItemFilter::default());
        assert_eq!(self.watcher.revision, pool.revision());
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
    Stats { counters, best_known: None, lower_bound_bins: 0, lower_bound_cost: 0, ..stats }
}

fn seeds() -> std::ops::Range<u64> {
    let Ok(text) = std::env::var("PACKD_SEEDS") else { return 0..48 };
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

#[tokio::test]
async fn nothing_answered_is_lost_and_no_limit_is_passed() {
    let mut reached = [false; 4];
    for seed in seeds() {
        let (_blame, mut simulation) = (Blame(seed), Simulation::new(seed).await);
        for _ in 0..STEPS {
            simulation.step().await;
        }
        simulation.sync().await;
        simulation.crash().await;
        let Counters { moves, moves_dropped, expirations, losses, .. } = simulation.totals;
        for (reached, count) in reached.iter_mut().zip([moves, moves_dropped, expirations, losses])
        {
            *reached |= count > 0;
        }
    }
    assert!(seeds().count() < 20 || reached == [true; 4], "the runs are too tame: {reached:?}");
}
