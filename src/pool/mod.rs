//! The state machine of one packing: commands in, events out.
//!
//! A pool does no I/O and reads no clock. A command first decides, which only reads the state. Each
//! change that it decides on is then applied, recorded as an event, and told to the policy. Recovery
//! applies the changes that stored events describe, so it never runs a policy.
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
//!
//! `examples/embedded.rs` also fails a bin, follows the events, plans, and recovers from a snapshot.

mod decide;
mod journal;
mod operations;
mod planning;
mod rehearsal;
#[cfg(feature = "daemon")]
mod shadow;
mod state;
#[cfg(test)]
mod tests;
mod types;
mod upkeep;

use std::sync::Arc;

pub(crate) use journal::decode;
pub use journal::{Damage, EventBatch, Events};
pub use planning::{Assessment, DrainInput, PlanInput};
#[cfg(feature = "daemon")]
pub(crate) use shadow::Shadow;
pub(crate) use state::prefetch::PREFETCHED_MAX;
pub use state::{Reader, View};
pub use types::{
    Arrival, BestKnown, BinInfo, BinState, BinTags, CatalogueEntry, ClassInfo, CopyInfo, Counters,
    Departure, Drain, Draining, DropCause, Event, Explanation, Failover, Format, Gain, Hold,
    ID_BYTES_MAX, Item, ItemFilter, ItemInfo, LabelRule, LabelRules, Mode, MoveCause, MoveState,
    NAME_BYTES_MAX, Name, NamedBin, Objective, Opened, Placement, Plan, PlanKind, PlanState,
    PlannedCopy, PlannedMove, PoolConfig, PoolError, RESOURCES_MAX, Refusal, RefusalReason,
    ReleaseCause, ReoptimizeConfig, Resized, Run, Stats, Step, Trigger,
};

use crate::online::Chooser;
use decide::choice::{self, Class};
use decide::items::{self, Admission};
use decide::terms::Terms;
use decide::yielding;
use journal::{Recorder, Restored};
use planning::Planning;
use state::{Change, ItemKey, NameHash, State};
use upkeep::Upkeep;

/// How many items one call of `advance` expires, so that a mass expiry delays no request for long.
const EXPIRIES_PER_STEP: usize = 512;
/// How many moves it starts, drops or times out, for the same reason.
const MOVES_PER_STEP: usize = 128;

/// One packing: its bins, its items and its policy.
pub struct Pool {
    state: State,
    chooser: Chooser,
    planning: Planning,
    upkeep: Upkeep,
    counters: Counters,
    /// `None` while nobody wants the events.
    recorder: Option<Recorder>,
    /// The answer to every new item, while there is one.
    growth_limit: Option<Refusal>,
    /// The items that found no room, each with the revision then. `None` while nobody wants them.
    refused: Option<Vec<(u64, Item)>>,
}

/// A pool that is being rebuilt from a snapshot and the events after it.
///
/// Its clock stands at 0, so every lease and every move in flight gets its whole time again.
pub struct Recovery(Restored);

impl Recovery {
    /// Begins with the chunks that [`View::into_chunks`] gave.
    pub fn from_snapshot<C: AsRef<[u8]>>(
        chunks: impl IntoIterator<Item = C>,
    ) -> Result<Self, Damage> {
        journal::restore(chunks).map(Self)
    }

    /// Applies the events of an [`EventBatch`]. Those that the snapshot holds already are skipped.
    pub fn replay(&mut self, first_revision: u64, bytes: &[u8]) -> Result<(), Damage> {
        journal::replay(&mut self.0, first_revision, bytes)
    }

    /// The pool, ready for commands.
    pub fn finish(self) -> Pool {
        let Restored { mut state, learned } = self.0;
        let chooser = state.recall(learned);
        Pool::start(state, chooser)
    }
}

impl Pool {
    /// An empty pool.
    pub fn new(config: PoolConfig) -> Result<Self, PoolError> {
        config.validate()?;
        Ok(Self::start(State::new(config), Chooser::default()))
    }

    fn start(state: State, chooser: Chooser) -> Self {
        let (planning, counters) = Default::default();
        let upkeep = Upkeep::new(&state);
        let mut pool = Self {
            state,
            chooser,
            planning,
            upkeep,
            counters,
            recorder: None,
            growth_limit: None,
            refused: None,
        };
        pool.follow_fleet();
        pool.planning.wake_run();
        pool
    }

    /// Applies a change, records it, and tells all that follows the state.
    #[inline(always)]
    fn commit(&mut self, change: Change) -> Event {
        if self.upkeep.follows(&change) {
            self.prepare(&change);
        }
        let item = change.item(&self.state);
        self.planning.proof.count(&self.state, item, -1);
        let event = self.state.apply(change, &mut self.chooser);
        self.planning.proof.count(&self.state, item, 1);
        self.planning.note(&self.state, &event, item);
        self.counters.count_event(&event);
        if let Some(recorder) = &mut self.recorder {
            recorder.push(&event);
        }
        event
    }

    /// [`commit`](Self::commit) for all but the commonest changes, which is compiled only once.
    #[inline(never)]
    fn commit_any(&mut self, change: Change) -> Event {
        let event = self.commit(change);
        if let Event::Moved {
            cause: MoveCause::Plan(_) | MoveCause::Confirmed(_), departure, ..
        } = &event
        {
            let source = self.state.bins().find(&departure.bin);
            self.counters.bins_freed +=
                u64::from(source.is_none_or(|bin| self.state.packing().bin(bin).items == 0));
        }
        event
    }

    fn commit_all(&mut self, changes: impl IntoIterator<Item = Change>) {
        changes.into_iter().for_each(|change| drop(self.commit_any(change)));
    }

    /// Makes way for a change under its class's cap on copies, and tells the upkeep of it.
    #[inline(never)]
    fn prepare(&mut self, change: &Change) {
        self.commit_all(decide::copies::make_way(&self.state, change));
        self.upkeep.note(&self.state, change);
    }

    /// Ends a command: looks after the copies and the counts that it may concern.
    #[inline]
    fn tend(&mut self) {
        if self.upkeep.has_news() || self.chooser.has_grant() {
            self.tend_now();
        }
    }

    #[inline(never)]
    fn tend_now(&mut self) {
        let ends = self.upkeep.recount(&self.state);
        self.commit_all(ends);
        loop {
            self.grant_lane();
            match self.upkeep.next_change(&self.state, &mut self.chooser) {
                Some(change) => drop(self.commit_any(change)),
                None if self.chooser.has_grant() => {}
                None => break,
            }
        }
    }

    /// Indexes the bins by a requirement that the last search has shown to be in use.
    fn grant_lane(&mut self) {
        if self.chooser.has_grant() {
            let changed = self.state.grant_lane(&mut self.chooser);
            self.upkeep.note_lanes(&changed);
            if !self.chooser.has_rule() {
                self.follow_fleet();
            }
        }
    }

    /// Brings the bounds and the policy up to date with the bins and their types.
    fn follow_fleet(&mut self) {
        if self.state.refresh_supply() || !self.chooser.has_rule() {
            self.state.start_policy(&mut self.chooser);
        }
    }

    /// Places an item. The same item again returns its bin, marked as replayed.
    pub fn place(&mut self, item: Item) -> Result<Placement, Refusal> {
        self.admit(item, Self::choose).inspect_err(|refusal| self.count_refusal(refusal))
    }

    /// Takes over an item that is already in a bin. A bin that does not exist is opened under that
    /// name, from the type given or else the first.
    pub fn adopt(&mut self, item: Item, bin: &str, bin_type: &str) -> Result<Placement, Refusal> {
        let choose = |pool: &mut Self, item: &Item| {
            pool.insist(
                |state, chooser| items::import(state, chooser, item, bin, bin_type),
                |state, chooser| items::concession_to_import(state, chooser, item, bin),
            )
        };
        let placed = self.admit(item, choose).and_then(|placement| match &placement.bin {
            actual if actual == bin => Ok(placement),
            actual => {
                let message = format!("the item is already in bin {actual:?}");
                Err(Refusal::new(RefusalReason::Conflict, message))
            }
        });
        placed.inspect_err(|refusal| self.count_refusal(refusal))
    }

    #[inline]
    fn admit(
        &mut self,
        item: Item,
        choose: impl FnOnce(&mut Self, &Item) -> Result<choice::Choice, Refusal>,
    ) -> Result<Placement, Refusal> {
        let hash = match items::admit(&self.state, &item)? {
            Admission::New(hash) => hash,
            Admission::Repeat(key, placement) => {
                self.state.renew(key);
                return Ok(placement);
            }
        };
        self.growth_limit.clone().map_or(Ok(()), Err)?;
        let choice = choose(self, &item).inspect_err(|_| self.tend())?;
        let event = self.commit(items::place(&self.state, &self.chooser, item, hash, choice));
        self.tend();
        match event {
            Event::Placed { class, arrival, .. } => Ok(arrival.placement(class)),
            _ => unreachable!("a placement is recorded as one"),
        }
    }

    #[inline]
    fn choose(&mut self, item: &Item) -> Result<choice::Choice, Refusal> {
        let Self { state, chooser, planning, .. } = self;
        let own = Class::named(state, chooser, &item.class);
        if item.size <= state.totals().supply().largest.capacity {
            chooser.observe(state.packing(), item.need(own.key));
        }
        planning.note_arrival(state);
        match choice::for_item(state, chooser, item, own) {
            Some(choice) => Ok(choice),
            None => self.choose_despite_plans(item, own),
        }
    }

    #[cold]
    fn choose_despite_plans(
        &mut self,
        item: &Item,
        mut own: Class,
    ) -> Result<choice::Choice, Refusal> {
        while let Some(concession) = yielding::for_item(&self.state, &mut self.chooser, item) {
            self.commit_any(concession.change);
            own = Class::named(&self.state, &mut self.chooser, &item.class);
            if let Some(choice) = choice::for_item(&self.state, &mut self.chooser, item, own) {
                return Ok(choice);
            }
        }
        let terms = Terms::of_arrival(&self.state, item, own.key);
        let refusal = terms.ask(|need| decide::refusal::for_room(&self.state, need));
        if let (Some(refused), RefusalReason::NoRoom) = (&mut self.refused, refusal.reason) {
            refused.push((self.state.revision(), item.clone()));
        }
        Err(refusal)
    }

    /// Decides, and for as long as that finds no room, lets a plan give something up.
    fn insist<T>(
        &mut self,
        decide: impl Fn(&State, &mut Chooser) -> Result<T, Refusal>,
        concede: impl Fn(&State, &mut Chooser) -> Option<Change>,
    ) -> Result<T, Refusal> {
        loop {
            let refusal = match decide(&self.state, &mut self.chooser) {
                Err(refusal) if refusal.reason == RefusalReason::NoRoom => refusal,
                decided => return decided,
            };
            let change = concede(&self.state, &mut self.chooser).ok_or(refusal)?;
            self.commit_any(change);
        }
    }

    /// Gives every new item this refusal until it is taken back. All other commands work.
    pub(crate) fn set_growth_limit(&mut self, refusal: Option<Refusal>) {
        self.growth_limit = refusal;
    }

    /// Begins or ceases to keep the items that find no room, which leave no event.
    pub(crate) fn keep_refused(&mut self, keeps: bool) {
        self.refused = keeps.then(Vec::new);
    }

    /// Those since the last call, each with the revision at which it came.
    pub(crate) fn take_refused(&mut self) -> Vec<(u64, Item)> {
        self.refused.as_mut().map(std::mem::take).unwrap_or_default()
    }

    /// Counts a refusal, also one that the caller made before the pool saw the item.
    pub(crate) fn count_refusal(&mut self, refusal: &Refusal) {
        self.counters.count_refusal(refusal.reason);
    }

    /// Says what [`place`](Self::place) would answer, and changes nothing. This scans the bins.
    pub fn explain(&mut self, item: Item) -> Explanation {
        items::explain(&self.state, &mut self.chooser, item)
    }

    /// The existing bin that a new item would most likely go to. It changes nothing and scans nothing.
    #[cfg(feature = "daemon")]
    pub(crate) fn preview(&mut self, item: &Item) -> Result<Option<Name>, Refusal> {
        items::admit(&self.state, item)?;
        Ok(self.choose_only(item).and_then(|choice| match choice.target {
            state::Target::Existing(bin) => Some(self.state.bins()[bin].name.clone()),
            state::Target::New { .. } => None,
        }))
    }

    #[cfg(feature = "daemon")]
    fn choose_only(&mut self, item: &Item) -> Option<choice::Choice> {
        let own = Class::named(&self.state, &mut self.chooser, &item.class);
        choice::for_item(&self.state, &mut self.chooser, item, own)
    }

    /// Releases an item; `None` if there was no such item.
    pub fn release(&mut self, id: &str) -> Option<Departure> {
        let (item, hash) = self.state.items().look_up(id);
        let departure = self.remove(item?, hash, ReleaseCause::Requested);
        self.tend();
        Some(departure)
    }

    fn remove(&mut self, item: ItemKey, hash: NameHash, cause: ReleaseCause) -> Departure {
        if self.state.moves().reservation(item).is_some() {
            self.commit_any(Change::DropReservation { item, cause: DropCause::ItemChanged });
        }
        match self.commit(Change::Release { item, hash, cause }) {
            Event::Released { departure, .. } => departure,
            _ => unreachable!("a release is recorded as one"),
        }
    }

    /// Changes an item's size: in place if it fits, else by a move if that is allowed.
    pub fn resize(&mut self, id: &str, size: u64, allow_move: bool) -> Result<Resized, Refusal> {
        let resized = self.try_resize(id, size, allow_move);
        self.tend();
        resized.inspect_err(|refusal| self.count_refusal(refusal))
    }

    fn try_resize(&mut self, id: &str, size: u64, allow_move: bool) -> Result<Resized, Refusal> {
        let item = items::to_resize(&self.state, id, size)?;
        if self.state.items()[item].size == size {
            return Ok(Resized {
                placement: items::present_placement(&self.state, item),
                source: None,
            });
        }
        let change = self.insist(
            |state, chooser| items::resize(state, chooser, item, size, allow_move),
            |state, _| items::concession_to_resize(state, item, size, allow_move),
        )?;
        let (arrival, source) = match self.commit_any(change) {
            Event::Resized { bin, dropped, .. } => {
                (Arrival { bin, dropped, ..Arrival::default() }, None)
            }
            Event::Moved { departure, arrival, .. } => (arrival, Some(departure)),
            _ => unreachable!("an item is resized in place or by a move"),
        };
        Ok(Resized { placement: arrival.placement(items::chosen_class(&self.state, item)), source })
    }

    /// Starts an item's time to live anew, and says whether the item exists. Nothing is recorded:
    /// recovery gives every item its whole time again.
    pub fn renew(&mut self, id: &str) -> bool {
        self.state.items().find(id).map(|item| self.state.renew(item)).is_some()
    }

    /// Pins an item against plans or unpins it, and says whether it exists.
    pub fn pin_item(&mut self, id: &str, pinned: bool) -> bool {
        let Some(item) = self.state.items().find(id) else { return false };
        if self.state.items()[item].extras().pinned != pinned {
            self.commit_any(Change::Pin { item, pinned });
            self.tend();
        }
        true
    }

    /// Sets the time, in milliseconds since the pool was made, and does a bounded amount of what
    /// is due: expiring items, timing moves out, starting the moves of a running plan, and making
    /// required copies.
    pub fn advance(&mut self, now_ms: u64) {
        self.set_time(now_ms);
        self.do_due(self.state.now_ms());
    }

    /// The second half of [`advance`](Self::advance), for what was due by a time that has come.
    pub(crate) fn do_due(&mut self, now_ms: u64) {
        for _ in 0..EXPIRIES_PER_STEP {
            let Some(item) = self.state.items().leases().due(now_ms) else { break };
            self.remove(item, self.state.items().hash_of(item), ReleaseCause::Expired);
        }
        for _ in 0..MOVES_PER_STEP {
            let Some(item) = self.state.moves().timeouts().due(now_ms) else { break };
            self.commit_any(Change::DropReservation { item, cause: DropCause::TimedOut });
        }
        self.run_plan();
        self.tend();
    }

    /// Sets the time and does nothing else, so that waiting renewals can come before expiries.
    pub(crate) fn set_time(&mut self, now_ms: u64) {
        self.state.set_time(now_ms, &mut self.chooser);
    }

    /// Says when the clock of [`advance`](Self::advance) was 0, in milliseconds since the Unix
    /// epoch. Call it once, before that clock starts: items' ages and the time of day then stay
    /// right across a restart. Without it, a recovered pool goes on from its latest arrival.
    pub fn set_epoch_ms(&mut self, epoch_ms: u64) {
        self.state.set_epoch(epoch_ms);
        self.set_time(0);
    }

    /// Writes events and snapshots in this format from now on, and refuses what it cannot hold.
    /// Going back to an older one scans the pool, and fails if a newer feature is in use.
    pub fn set_format(&mut self, format: Format) -> Result<(), PoolError> {
        if format < self.state.format()
            && let Some(feature) = self.read().beyond(format).first()
        {
            return Err(PoolError::Conflict(types::format::needs_format_2(feature)));
        }
        self.state.set_format(format);
        self.recorder.iter_mut().for_each(|recorder| recorder.set_format(format));
        Ok(())
    }

    /// When [`advance`](Self::advance) next has something to do.
    pub fn next_deadline_ms(&self) -> Option<u64> {
        let run = self.planning.run_is_awake().then_some(self.state.now_ms());
        let timers = [self.state.items().leases().next(), self.state.moves().timeouts().next()];
        timers
            .into_iter()
            .chain([run, self.upkeep.deadline_ms(self.state.now_ms())])
            .flatten()
            .min()
    }

    /// From now on, keeps each event until [`take_events`](Self::take_events).
    pub fn record_events(&mut self) {
        self.recorder
            .get_or_insert_with(|| Recorder::after(self.state.revision(), self.state.format()));
    }

    /// The events since the last call, if there were any.
    pub fn take_events(&mut self) -> Option<EventBatch> {
        let recorder = self.recorder.as_mut()?;
        recorder.add_learned(self.state.now_ms(), || self.state.learned(&self.chooser));
        recorder.take()
    }

    /// The pool's settings.
    pub fn config(&self) -> &PoolConfig {
        self.state.config()
    }

    pub(crate) fn shared_config(&self) -> &Arc<PoolConfig> {
        self.state.config()
    }

    /// How many changes the pool has seen.
    pub fn revision(&self) -> u64 {
        self.state.revision()
    }

    /// Raises the revision without an event, so that no watcher takes this pool for an earlier one
    /// of its name. Events not yet taken are lost: a snapshot must follow.
    pub(crate) fn skip_to(&mut self, revision: u64) {
        self.state.skip_to(revision);
        self.recorder = self
            .recorder
            .take()
            .map(|_| Recorder::after(self.state.revision(), self.state.format()));
    }

    /// The bins in use, the bounds and the counters. This takes constant time.
    pub fn stats(&self) -> Stats {
        let proof = &self.planning.proof;
        let (best_known, counters) = (proof.best_known(), self.counters.clone());
        let forecast_bins = self.chooser.forecast_bins();
        let stats = self.upkeep.complete(self.state.stats(proof.bound(&self.state)));
        Stats { best_known, counters, forecast_bins, ..stats }
    }

    /// About how much memory the pool's contents take. This takes constant time.
    pub fn memory_bytes(&self) -> usize {
        self.state.bytes()
    }

    /// Works every sum and index out again, and names the first that differs. This is for tests:
    /// it scans everything, and an error is a bug in packd.
    pub fn check_invariants(&self) -> Result<(), PoolError> {
        self.state.check().and_then(|()| self.upkeep.check(&self.state))
    }

    /// The listings of its items, bins and classes.
    pub fn read(&self) -> Reader<'_> {
        self.state.read()
    }

    /// The pool as it is now, to list or to store on another thread.
    pub fn view(&self) -> View {
        let mut view = View::of(&self.state);
        view.learned = self.state.learned(&self.chooser);
        view
    }

    /// A view that may be kept for long: it shares no items, so the writer need not copy any.
    pub(crate) fn view_without_items(&self) -> View {
        View::without_items(&self.state)
    }

    /// The name of the bin that an item is in.
    pub fn bin_of(&self, id: &str) -> Option<&str> {
        Some(&self.state.bins()[self.state.locate(self.state.items().find(id)?).0].name)
    }

    /// The item with this id.
    pub fn item_info(&self, id: &str) -> Option<ItemInfo> {
        Some(self.read().item(self.state.items().find(id)?))
    }

    /// The bin with this name.
    pub fn bin_info(&self, name: &str) -> Option<BinInfo> {
        Some(self.read().bin(self.state.bins().find(name)?, true))
    }

    /// The address and labels of the bin with this name.
    pub fn bin_tags(&self, name: &str) -> Option<&Arc<BinTags>> {
        Some(&self.state.bins()[self.state.bins().find(name)?].tags)
    }

    /// Whether the pool has a catalogue, and this class is not in it.
    pub fn catalogue_lacks(&self, name: &str) -> bool {
        let classes = self.state.classes();
        classes.catalogued() > 0
            && classes.find(name).is_none_or(|class| classes[class].entry.is_none())
    }

    /// The class with this name.
    pub fn class_info(&self, name: &str) -> Option<ClassInfo> {
        Some(self.read().class(self.state.classes().find(name)?))
    }

    /// Brings into the processor's cache what a run of commands will read. Each names an item's id,
    /// and a class or else nothing. This changes no answer.
    pub(crate) fn prefetch<'a>(&self, names: impl Iterator<Item = (&'a str, &'a str)>) {
        let (copies, classes) = state::prefetch::commands(&self.state, names);
        self.chooser.prefetch(&copies, &classes);
    }
}
