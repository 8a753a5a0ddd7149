//! What a pool holds. Anyone may read it; [`State::apply`] alone changes what is stored.
//!
//! Each part keeps its fields to itself, and can check its own invariants. The other writers here
//! touch only what recovery does without: the clock, the leases' deadlines and the bounds' sums.

mod apply;
mod bins;
mod change;
mod check;
mod classes;
mod clock;
mod copies;
mod index;
mod items;
pub mod limits;
mod loader;
mod moves;
mod popularity;
pub mod prefetch;
mod slab;
mod standing;
mod supply;
mod timers;
mod totals;
mod view;

use std::sync::Arc;

pub use bins::{BinRecord, Bins, Numbers, generated_name, unit_cost};
pub use change::{Change, Route, Target};
pub use classes::Classes;
pub use clock::Clock;
pub use copies::Copies;
pub use index::NameHash;
pub use items::{FirstAnswer, ItemKey, ItemRecord, Items};
pub use loader::{LoadedBin, Loader};
pub use moves::{Moves, Reservation};
pub use popularity::Popularity;
pub use standing::Holds;
pub use timers::Timers;
pub use totals::Totals;
pub use view::{Reader, View};

use super::types::{Event, Format, Name, PoolConfig, PoolError, Stats};
use crate::model::BinType;
use crate::online::{BinKey, Chooser, ClassKey, Packing, Policy, RuleSettings, Stay, stable_hash};

/// The first invariant that does not hold, if any.
pub type Checked = Result<(), PoolError>;

pub fn require(holds: bool, fault: &str) -> Checked {
    if holds { Ok(()) } else { Err(PoolError::Conflict(fault.to_owned())) }
}

pub struct State {
    config: Arc<PoolConfig>,
    revision: u64,
    clock: Clock,
    /// What new changes must fit into.
    format: Format,
    items: Items,
    classes: Classes,
    bins: Bins,
    copies: Copies,
    moves: Moves,
    popularity: Popularity,
    totals: Totals,
}

impl State {
    pub fn new(config: PoolConfig) -> Self {
        let mut state = Self {
            bins: Bins::new(&config),
            popularity: Popularity::new(&config),
            config: Arc::new(config),
            revision: 0,
            clock: Clock::default(),
            format: Format::default(),
            items: Items::default(),
            classes: Classes::default(),
            copies: Copies::default(),
            moves: Moves::default(),
            totals: Totals::default(),
        };
        state.refresh_supply();
        state
    }

    /// Makes a change that fits the state, and tells the chooser of each step. This is one revision.
    #[inline]
    pub fn apply(&mut self, change: Change, chooser: &mut Chooser) -> Event {
        self.revision += 1;
        apply::Writer { state: self, chooser }.apply(change)
    }

    /// Sets the clock, which never goes back.
    pub fn set_time(&mut self, now_ms: u64, chooser: &mut Chooser) {
        self.clock.set_time(now_ms);
        chooser.advance(self.packing(), self.clock.calendar_ms() as f64 * 1e-3);
    }

    pub fn set_epoch(&mut self, epoch_ms: u64) {
        self.clock.set_epoch(epoch_ms);
    }

    pub fn set_format(&mut self, format: Format) {
        self.format = format;
    }

    /// Raises the revision. This comes before a pool's first snapshot, which then holds it.
    pub fn skip_to(&mut self, revision: u64) {
        self.revision = self.revision.max(revision);
    }

    /// Starts an item's time to live anew.
    pub fn renew(&mut self, item: ItemKey) {
        self.items.renew(item, self.now_ms());
    }

    /// Works out anew which bins the pool could use, which takes time for each kind of bin, and so
    /// waits for the end of a command. Says whether the largest shape changed.
    pub fn refresh_supply(&mut self) -> bool {
        let named = self.bins.named_kinds().enumerate().map(|(index, (shape, cost, count))| {
            BinType::new(format!("named {index}"), shape).with_cost(cost).with_limit(Some(count))
        });
        let kinds = self.config.bin_types.iter().cloned().chain(named).collect();
        self.totals.set_supply(kinds, self.copies.packing())
    }

    /// What is worth knowing after a restart, though recovery can do without it.
    pub fn learned(&self, chooser: &Chooser) -> Option<Vec<u8>> {
        self.popularity.learned(&self.classes).or_else(|| chooser.learned())
    }

    /// Takes what [`learned`](Self::learned) gave, and makes a chooser that will take it too.
    pub fn recall(&mut self, learned: Option<Vec<u8>>) -> Chooser {
        learned.iter().for_each(|bytes| self.popularity.recall(&self.classes, bytes));
        Chooser::recalling(learned)
    }

    /// Builds the pool's policy from the bins as they stand.
    pub fn start_policy(&mut self, chooser: &mut Chooser) {
        chooser.advance(self.packing(), self.clock.calendar_ms() as f64 * 1e-3);
        let settings = RuleSettings {
            // Saving loads is decided from the state, and needs a rule only as its last resort.
            policy: if self.config.saves_loads() {
                Policy::LeastLoaded
            } else {
                self.config.policy
            },
            hash_load_factor: self.config.hash_load_factor,
            open_bins_max: self.config.open_bins_max,
            largest: self.totals.supply().largest,
            #[cfg(test)]
            scanning: false,
        };
        let classes = self.classes.iter().map(|(key, class)| (key, stable_hash(&class.name)));
        self.copies.placer(chooser).start_rule_with(&settings, classes);
        for (item, record) in self.items.iter() {
            chooser.item_entered(self.packing(), self.stay(record, self.locate(item)));
        }
    }

    /// Gives a lane to the requirement that has earned one, and returns the bins that this changes.
    pub fn grant_lane(&mut self, chooser: &mut Chooser) -> Vec<BinKey> {
        let changed = self.copies.placer(chooser).grant_lane();
        changed.iter().for_each(|&bin| self.bins.relist_spare(bin, self.copies.packing()));
        changed
    }

    pub fn read(&self) -> Reader<'_> {
        Reader::of(self)
    }

    #[inline]
    fn stay(&self, item: &ItemRecord, (bin, class): (BinKey, ClassKey)) -> Stay {
        let expected_seconds = item.extras().expected_seconds;
        let age_seconds = self.clock.age_seconds(item.arrived_ms);
        Stay { bin, class, age_seconds, expected_seconds }
    }

    pub fn config(&self) -> &Arc<PoolConfig> {
        &self.config
    }

    pub fn revision(&self) -> u64 {
        self.revision
    }

    pub fn now_ms(&self) -> u64 {
        self.clock.now_ms()
    }

    pub fn clock(&self) -> &Clock {
        &self.clock
    }

    pub fn format(&self) -> Format {
        self.format
    }

    pub fn items(&self) -> &Items {
        &self.items
    }

    pub fn classes(&self) -> &Classes {
        &self.classes
    }

    pub fn bins(&self) -> &Bins {
        &self.bins
    }

    pub fn copies(&self) -> &Copies {
        &self.copies
    }

    pub fn packing(&self) -> &Packing {
        self.copies.packing()
    }

    pub fn moves(&self) -> &Moves {
        &self.moves
    }

    pub fn popularity(&self) -> &Popularity {
        &self.popularity
    }

    pub fn totals(&self) -> &Totals {
        &self.totals
    }

    /// The bin and the class of an item.
    #[inline]
    pub fn locate(&self, item: ItemKey) -> (BinKey, ClassKey) {
        let copy = self.packing().copy(self.items[item].copy);
        (copy.bin, copy.class)
    }

    /// The bin where room is reserved for an item.
    pub fn moving_to(&self, item: ItemKey) -> Option<BinKey> {
        Some(self.packing().copy(self.moves.reservation(item)?.copy).bin)
    }

    pub fn class_names(&self, classes: &[ClassKey]) -> Vec<Name> {
        classes.iter().map(|&class| self.classes[class].name.clone()).collect()
    }

    /// The sums and bounds, given a cost that a solver has proved. This takes constant time.
    pub fn stats(&self, proved_cost: u128) -> Stats {
        let (in_use, bounds) = (self.bins.in_use(), self.totals.bounds(proved_cost));
        Stats {
            revision: self.revision,
            items: self.items.len() as u64,
            load: self.totals.load(),
            bins: self.bins.len() as u64,
            bins_in_use: in_use.count,
            cost: in_use.cost,
            capacity_in_use: in_use.capacity,
            class_slots_in_use: in_use.slots,
            class_slots_used: self.packing().totals().slots_used,
            classes: self.classes.len() as u64,
            moves_in_flight: self.moves.reservations().len() as u64,
            draining_bins: self.bins.draining(),
            cheap_bound_bins: bounds.cheap_bins,
            lower_bound_bins: bounds.bins,
            lower_bound_cost: bounds.cost,
            ..Stats::default()
        }
    }

    /// About how much memory the state needs. This takes constant time.
    pub fn bytes(&self) -> usize {
        let tables = self.items.bytes() + self.classes.bytes() + self.bins.bytes();
        tables
            + self.popularity.bytes()
            + self.copies.bytes()
            + self.moves.bytes()
            + self.totals.bytes()
    }

    /// Checks every part, and that the parts agree. This scans everything.
    pub fn check(&self) -> Checked {
        check::whole(self)
    }
}
