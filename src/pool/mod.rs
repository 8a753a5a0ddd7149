//! The state machine of one packing: commands in, events out.
//!
//! A pool does no I/O and reads no clock. Each command first decides, then changes the state
//! through a few primitives, and records an event that names the decision. Recovery feeds those
//! events to the same primitives, so it never runs a policy.
//!
//! ```
//! use packd::model::Shape;
//! use packd::pool::{Item, Pool, PoolConfig};
//!
//! let mut pool = Pool::new(PoolConfig::uniform(Shape::new(160, Some(8))))?;
//! let placement = pool.place(Item::new("viewer-1", "metropolis", 3))?;
//! assert!(placement.opened_bin && placement.load_class);
//! assert_eq!(pool.stats().bins_in_use, 1);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod anticipate;
mod bins;
mod catalogue;
mod certificate;
mod choice;
mod classes;
mod config;
mod error;
pub(crate) mod event;
mod fleet;
mod index;
mod item;
mod items;
mod moves;
mod name;
mod placing;
pub(crate) mod plan;
mod reconfigure;
mod recovery;
mod reoptimize;
mod slab;
mod snapshot;
mod stats;
mod supply;
mod survey;
mod timers;
mod transit;
mod vetting;
pub(crate) mod view;
mod warm;

use std::sync::Arc;

pub(crate) use anticipate::ANTICIPATED_MAX;
pub(crate) use bins::BinState;
pub(crate) use choice::Explanation;
pub(crate) use classes::{CatalogueEntry, Hold};
pub use config::{Mode, PoolConfig, ReoptimizeConfig};
pub use error::{PoolError, Refusal, RefusalReason};
pub use item::{Departure, Item, Placement, Resized};
pub use name::Name;
pub(crate) use recovery::{Damage, Recovery};
pub(crate) use reoptimize::Trigger;
pub use stats::{BestKnown, Counters, Stats};
pub(crate) use survey::{Assessment, Drain, DrainSurvey, Survey};

use crate::online::Placer;
use event::{Event, EventBatch};

/// The most bytes in an item's id or a class's name.
pub const ID_BYTES_MAX: usize = 256;
/// The most bytes in the name of a bin, a bin type or a resource.
pub const NAME_BYTES_MAX: usize = 128;
/// The most extra resources in a pool.
pub const RESOURCES_MAX: usize = 8;

/// One packing: its bins, its items and its policy.
pub struct Pool {
    state: State,
    placer: Placer,
    item_index: index::NameIndex,
    class_index: classes::ClassIndex,
    bin_index: bins::BinIndex,
    supply: supply::Supply,
    tally: stats::Tally,
    leases: timers::Timers,
    reoptimizer: reoptimize::Reoptimizer,
    certificate: certificate::Tracker,
    counters: Counters,
    /// The events not yet taken; `None` while nobody wants them.
    events: Option<EventBatch>,
    now_ms: u64,
    /// Whether a policy runs. It does not during recovery.
    live: bool,
    scanning: bool,
}

/// What a view needs besides the packing. Cloning it shares the tables' chunks.
#[derive(Clone)]
struct State {
    config: Arc<PoolConfig>,
    revision: u64,
    items: slab::Slab<items::ItemRecord>,
    classes: slab::Slab<classes::ClassRecord>,
    bins: slab::Slab<bins::BinRecord>,
    /// The number in the name of the next bin opened on demand.
    next_bin_number: u64,
    /// Orders both the opening of bins and the adding of named ones.
    next_order: u64,
    /// The running plan, or the last one.
    run: Option<plan::Run>,
    flights: std::collections::BTreeMap<items::ItemKey, plan::Flight>,
}

impl Pool {
    /// An empty pool.
    pub fn new(config: PoolConfig) -> Result<Self, PoolError> {
        config.validate()?;
        let mut pool = Self::dormant(config);
        pool.go_live();
        Ok(pool)
    }

    fn dormant(config: PoolConfig) -> Self {
        let state = State {
            config: Arc::new(config),
            revision: 0,
            items: slab::Slab::default(),
            classes: classes::new_table(),
            bins: slab::Slab::default(),
            next_bin_number: 1,
            next_order: 1,
            run: None,
            flights: Default::default(),
        };
        let mut pool = Self {
            state,
            placer: Placer::default(),
            item_index: Default::default(),
            class_index: Default::default(),
            bin_index: Default::default(),
            supply: Default::default(),
            tally: Default::default(),
            leases: Default::default(),
            reoptimizer: Default::default(),
            certificate: Default::default(),
            counters: Counters::default(),
            events: None,
            now_ms: 0,
            live: false,
            scanning: false,
        };
        pool.refresh_supply();
        pool
    }

    fn go_live(&mut self) {
        self.live = true;
        self.counters = Counters::default();
        self.refresh_supply();
        self.reoptimizer.wake_run();
    }

    /// Switches to the plain scanning version of the policy, for benchmarks to compare with.
    #[doc(hidden)]
    pub fn use_scanning_policy(&mut self) {
        self.scanning = true;
        self.start_rule();
    }

    /// The pool's settings.
    pub fn config(&self) -> &PoolConfig {
        &self.state.config
    }

    pub(crate) fn shared_config(&self) -> &Arc<PoolConfig> {
        &self.state.config
    }

    /// How many changes the pool has seen.
    pub fn revision(&self) -> u64 {
        self.state.revision
    }

    /// Sets the time, in milliseconds since the pool was made, and does a bounded amount of what
    /// is due: expiring items, timing moves out, and starting the moves of a running plan.
    pub fn advance(&mut self, now_ms: u64) {
        self.now_ms = self.now_ms.max(now_ms);
        self.expire_leases();
        self.time_out_moves();
        self.run_plan();
    }

    /// When [`advance`](Self::advance) next has something to do.
    pub fn next_deadline_ms(&self) -> Option<u64> {
        let run = self.reoptimizer.run_is_awake().then_some(self.now_ms);
        [self.leases.next(), self.reoptimizer.move_timeouts.next(), run].into_iter().flatten().min()
    }

    /// From now on, keeps each event until [`take_events`](Self::take_events).
    pub(crate) fn record_events(&mut self) {
        self.events.get_or_insert_with(|| EventBatch::after(self.state.revision));
    }

    /// The events since the last call, if there were any.
    pub(crate) fn take_events(&mut self) -> Option<EventBatch> {
        let pending = self.events.as_mut().filter(|batch| batch.count > 0)?;
        Some(pending.split_off())
    }

    /// Counts a change that has been made. The event is built only if someone wants it.
    fn record(&mut self, event: impl FnOnce(&Self) -> Event) {
        self.state.revision += 1;
        if self.events.is_some() {
            let event = event(self);
            self.events.iter_mut().for_each(|batch| batch.push(&event));
        }
    }
}
