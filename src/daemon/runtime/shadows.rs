//! Runs a pool's shadows on a thread of their own, and keeps their figures.
//!
//! The owner only adds each batch to a queue. If that fills, the shadows have fallen behind: they
//! are dropped, and begin again a little later from a copy of the pool.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::thread::{self, Thread};
use std::time::Duration;

use tokio::time::Instant;

use super::PoolHandle;
use super::compute::{Priority, aside};
use super::history::BATCH_OVERHEAD_BYTES;
use crate::online::Policy;
use crate::pool::{Item, Pool, PoolError, RefusalReason, Shadow, Stats, View};
use crate::store::Batch;

/// About half a million events.
const QUEUE_BYTES_MAX: usize = if cfg!(test) { 64 << 10 } else { 16 << 20 };
/// The thread takes its work this often, so that a busy owner never has to wake it.
const REST: Duration = Duration::from_millis(20);
const RESTART_PAUSE_MIN: Duration = Duration::from_secs(1);
/// The pause is this many times as long as the last copy of the pool took the owner.
const PAUSE_PER_COST: u32 = 200;

/// The bins in use now, and counts over some time.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Tally {
    pub bins_in_use: u64,
    pub class_loads: u64,
    /// For lack of room.
    pub refusals: u64,
}

impl Tally {
    fn of(stats: &Stats) -> Self {
        let (bins_in_use, counts) = (stats.bins_in_use, &stats.counters);
        let refusals = counts.refusals(RefusalReason::NoRoom);
        Self { bins_in_use, class_loads: counts.class_loads, refusals }
    }

    /// Adds what happened between two readings.
    fn add(&mut self, before: Self, after: Self) {
        self.bins_in_use = after.bins_in_use;
        self.class_loads += after.class_loads - before.class_loads;
        self.refusals += after.refusals - before.refusals;
    }
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct ShadowReport {
    pub policy: Policy,
    /// Both over the time that it has followed the pool.
    pub own: Tally,
    pub real: Tally,
    pub is_following: bool,
    pub restarts: u64,
}

/// The figures of a pool's shadows.
#[derive(Clone, Default)]
pub(crate) struct Reports(Arc<Mutex<Vec<ShadowReport>>>);

fn lock<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Reports {
    pub fn read(&self) -> Vec<ShadowReport> {
        lock(&self.0).clone()
    }

    /// A policy that stays keeps its counts.
    fn reset(&self, policies: &[Policy], fell_behind: bool) {
        let mut reports = lock(&self.0);
        let report = |&policy: &Policy| {
            let old = reports.iter().find(|report| report.policy == policy);
            let (own, real, restarts) =
                old.map_or_else(Default::default, |old| (old.own, old.real, old.restarts));
            let restarts = restarts + u64::from(fell_behind);
            ShadowReport { policy, own, real, is_following: false, restarts }
        };
        *reports = policies.iter().map(report).collect();
    }
}

/// One turn of the owner.
struct Turn {
    now_ms: u64,
    batch: Option<Arc<Batch>>,
    /// The items that the pool had no room for, each with the revision at which it came.
    refused: Vec<(u64, Item)>,
    real: Tally,
}

#[derive(Default)]
struct Queue {
    turns: Vec<Turn>,
    bytes: usize,
}

/// The thread ends once this is dropped.
struct Link {
    queue: Option<Arc<Mutex<Queue>>>,
    thread: Thread,
}

impl Link {
    /// False if the queue is full.
    fn push(&self, turn: Turn) -> bool {
        let Some(mut queue) = self.queue.as_deref().map(lock) else { return false };
        let events = turn.batch.as_ref().map_or(0, |batch| batch.bytes.len());
        queue.bytes += BATCH_OVERHEAD_BYTES * (1 + turn.refused.len()) + events;
        queue.turns.push(turn);
        self.thread.unpark();
        queue.turns.len() == 1 || queue.bytes <= QUEUE_BYTES_MAX
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.queue = None;
        self.thread.unpark();
    }
}

/// The owner's end.
pub(super) struct Feeder<'a> {
    handle: &'a PoolHandle,
    epoch_ms: u64,
    policies: Vec<Policy>,
    link: Option<Link>,
    pause: Duration,
    restart_at: Option<Instant>,
}

impl<'a> Feeder<'a> {
    pub fn new(handle: &'a PoolHandle, epoch_ms: u64) -> Self {
        let (policies, link, restart_at) = Default::default();
        Self { handle, epoch_ms, policies, link, pause: RESTART_PAUSE_MIN, restart_at }
    }

    pub fn restart_at(&self) -> Option<Instant> {
        self.restart_at
    }

    /// Passes on what the pool has done since the last call.
    pub fn follow(
        &mut self,
        pool: &mut Pool,
        batch: Option<&Arc<Batch>>,
        stats: &Stats,
        now_ms: u64,
    ) {
        if pool.config().shadows != self.policies {
            self.policies.clone_from(&pool.config().shadows);
            self.stop(pool, false);
        } else if let Some(link) = &self.link {
            let (batch, refused) = (batch.cloned(), pool.take_refused());
            let has_news = batch.is_some() || !refused.is_empty();
            if has_news && !link.push(Turn { now_ms, batch, refused, real: Tally::of(stats) }) {
                tracing::warn!(pool = self.handle.name, "the shadows fell behind, and start over");
                self.stop(pool, true);
            }
        }
        if self.restart_at.take_if(|at| *at <= Instant::now()).is_some() {
            self.start(pool, stats, now_ms);
        }
    }

    fn stop(&mut self, pool: &mut Pool, fell_behind: bool) {
        self.link = None;
        pool.keep_refused(false);
        self.handle.shadows.reset(&self.policies, fell_behind);
        let pause = if fell_behind { self.pause } else { Duration::ZERO };
        self.restart_at = (!self.policies.is_empty()).then(|| Instant::now() + pause);
    }

    fn start(&mut self, pool: &mut Pool, stats: &Stats, now_ms: u64) {
        let (began, queue) = (Instant::now(), Arc::default());
        let view = aside(|| pool.view());
        self.pause = RESTART_PAUSE_MIN.max(began.elapsed() * PAUSE_PER_COST);
        let (queued, reports) = (Arc::downgrade(&queue), self.handle.shadows.clone());
        let (name, clock, real) =
            (self.handle.name.clone(), (self.epoch_ms, now_ms), Tally::of(stats));
        let spawned = thread::Builder::new().name("packd-shadows".to_owned()).spawn(move || {
            Priority::Low.take_on();
            if let Err(error) =
                Follower::new(view, clock, real).and_then(|it| it.run(&queued, &reports))
            {
                tracing::error!(pool = name, %error, "the shadows have stopped");
                lock(&reports.0).iter_mut().for_each(|report| report.is_following = false);
            }
        });
        match spawned {
            Ok(handle) => {
                self.link = Some(Link { queue: Some(queue), thread: handle.thread().clone() });
                pool.keep_refused(true);
            }
            Err(_) => self.stop(pool, true),
        }
    }
}

/// The thread's end.
struct Follower {
    /// Each with its tally when it last reported.
    shadows: Vec<(Shadow, Tally)>,
    real: Tally,
}

impl Follower {
    fn new(view: View, (epoch_ms, now_ms): (u64, u64), real: Tally) -> Result<Self, PoolError> {
        let start = |&policy: &Policy| {
            let shadow = Shadow::new(view.clone(), policy, epoch_ms, now_ms)?;
            let tally = Tally::of(&shadow.stats());
            Ok((shadow, tally))
        };
        let shadows: Result<_, PoolError> =
            view.read().config().shadows.iter().map(start).collect();
        Ok(Self { shadows: shadows?, real })
    }

    fn run(mut self, queue: &Weak<Mutex<Queue>>, reports: &Reports) -> Result<(), PoolError> {
        while let Some(Queue { turns, .. }) =
            queue.upgrade().map(|it| std::mem::take(&mut *lock(&it)))
        {
            for (shadow, _) in &mut self.shadows {
                for turn in turns.iter().take_while(|_| queue.strong_count() > 0) {
                    let events = turn.batch.as_ref().map(|it| (it.first_revision, &it.bytes[..]));
                    shadow.follow(turn.now_ms, events, &turn.refused)?;
                }
            }
            let mut reports = lock(&reports.0);
            // The owner drops its link before it resets the reports.
            if queue.strong_count() > 0 {
                self.report(turns.last().map_or(self.real, |turn| turn.real), &mut reports);
            }
            drop(reports);
            if turns.is_empty() { thread::park() } else { thread::sleep(REST) }
        }
        Ok(())
    }

    fn report(&mut self, real: Tally, reports: &mut [ShadowReport]) {
        let real_before = std::mem::replace(&mut self.real, real);
        for ((shadow, reported), report) in self.shadows.iter_mut().zip(reports) {
            let own = Tally::of(&shadow.stats());
            report.own.add(std::mem::replace(reported, own), own);
            report.real.add(real_before, real);
            report.is_following = true;
        }
    }
}
