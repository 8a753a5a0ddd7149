//! All that the policy has learned of the traffic, whichever way it places.

use serde::{Deserialize, Serialize};

use super::clock::Clock;
use super::cycle::Level;
use super::ends::Ends;
use super::forecast::{Forecast, History, Present};
use super::habits::{Expected, Habits, StoredStays};
use super::kinds::{LEVEL, Signs};
use super::outlook::{HORIZONS, Outlook};
use super::scale::{Scale, float};
use super::trend::Trend;
use super::weights::{Knob, Weighing, Weights};
use crate::model::Shape;
use crate::online::rule::{Change, Stay};
use crate::online::{ClassKey, Need, Packing};

/// A pool is placed by first fit until it has held this many items.
const INFORMED_FROM_ITEMS: u64 = 100;
/// The outlook is renewed after one arrival or departure for this many live items,
const ITEMS_PER_RENEWAL: u64 = 16;
/// or after this many.
const RENEWAL_EVENTS_MAX: u64 = 512;
/// No horizon is further off than this.
const AHEAD_SECONDS_MAX: f32 = 6.0 * 3600.0;
/// How far ahead the forecast for an autoscaler looks.
const SOON_SECONDS: f32 = 1800.0;
/// The overhead is averaged over about this many openings for each bin.
const OVERHEAD_WINDOW_SHARE: f32 = 0.1;
/// The first byte of a stored record. Raise it when [`Record`] changes.
const RECORD_VERSION: u8 = 1;

/// What outlasts a restart.
#[derive(Serialize, Deserialize)]
struct Record {
    history: History,
    stays: StoredStays,
}

pub(super) struct Traffic {
    pub clock: Clock,
    pub scale: Scale,
    pub trend: Trend,
    pub habits: Habits,
    pub ends: Ends,
    pub outlook: Outlook,
    pub weighing: Weighing,
    forecast: Forecast,
    /// The bins in use for each that is needed, as it has been when bins were opened.
    overhead: f32,
    events_until_renewal: u64,
}

impl Traffic {
    pub fn new(packing: &Packing, largest: Shape) -> Self {
        let (mut weighing, habits) = (Weighing::default(), Habits::default());
        let outlook = Outlook {
            weights: weighing.weights_for(LEVEL).first_fit(),
            needed_soon: 0.0,
            needed: [f32::MAX; HORIZONS],
            growth: 1.0,
            load: 0.0,
            shelf_pressure: 0.0,
            mean_stay: 1.0,
            typical_stay: habits.typical(1e-9),
            is_informed: false,
        };
        Self {
            clock: Clock::default(),
            scale: Scale::new(largest),
            trend: Trend::new(packing.totals().items),
            habits,
            ends: Ends::default(),
            outlook,
            weighing,
            overhead: 1.0,
            forecast: Forecast::default(),
            events_until_renewal: 0,
        }
    }

    pub fn advance(&mut self, packing: &Packing, pool_seconds: f64) {
        self.clock.advance(pool_seconds);
        // A pool's first filling will not come again tomorrow.
        if self.clock.is_running()
            && !self.trend.is_filling()
            && self.forecast.is_due(self.clock.pool_seconds())
        {
            self.forecast.sample(&self.present(packing));
            self.renew(packing);
        }
    }

    pub fn arrived(&mut self, packing: &Packing, need: Need) {
        let items = packing.totals().items;
        self.clock.arrived();
        self.scale.arrived(packing, need);
        self.trend.arrived(items, self.clock.now());
        self.habits.arrived(need.class, self.scale.item(need), items);
        self.count_event(packing);
    }

    fn count_event(&mut self, packing: &Packing) {
        match self.events_until_renewal.checked_sub(1) {
            Some(events) => self.events_until_renewal = events,
            None => self.renew(packing),
        }
    }

    #[cold]
    fn renew(&mut self, packing: &Packing) {
        self.outlook = self.look_ahead(packing);
        self.events_until_renewal =
            (packing.totals().items / ITEMS_PER_RENEWAL).min(RENEWAL_EVENTS_MAX);
    }

    pub fn entered(&mut self, packing: &Packing, stay: Stay) {
        let Some(copy) = packing.find_copy(stay.bin, stay.class) else { return };
        let expected = self.expected(stay.class, stay.expected_seconds);
        let weights = &self.outlook.weights;
        self.ends.entered((stay.bin, copy), stay.age_seconds, expected, &self.clock, weights);
    }

    pub fn left(&mut self, packing: &Packing, stay: Stay, for_good: bool) {
        if let Some(copy) = packing.find_copy(stay.bin, stay.class) {
            self.ends.left(copy, stay.age_seconds, &self.clock);
        }
        if for_good && self.clock.is_running() {
            self.habits.left(stay.class, stay.age_seconds as f32, &self.outlook.weights);
        }
        if for_good {
            self.count_event(packing);
        }
    }

    pub fn copy_ended(&mut self, packing: &Packing, change: Change) {
        self.ends.copy_ended(change.copy);
        if packing.bin(change.bin).items == 0 {
            self.ends.review(packing, change.bin, &self.clock, &self.outlook.weights);
        }
        if packing.class(change.class).copies.is_empty() {
            self.habits.class_ended(change.class);
        }
    }

    /// An item's own word for its stay counts, if there is a clock to measure it by.
    pub fn expected(&self, class: ClassKey, declared_seconds: u32) -> Expected {
        if declared_seconds > 0 && self.clock.is_running() {
            return Expected { mean: declared_seconds as f32, long: declared_seconds as f32 };
        }
        self.habits.expected(class, self.outlook.typical_stay, &self.outlook.weights)
    }

    /// The load that a class is heading for, in bins. Its pace shows a premiere before its load does.
    pub fn class_forecast(&self, packing: &Packing, class: ClassKey) -> f32 {
        let Outlook { weights, load, growth, .. } = &self.outlook;
        let by_pace = self.habits.share_of_arrivals(class) * load;
        let live = self.scale.load(float(packing.class(class).load) as f32, 0.0);
        let expected = live + weights.knob(Knob::PaceTrust).min(1.0) * (by_pace - live);
        expected * (1.0 + weights.knob(Knob::ClassGrowth) * (growth - 1.0)).max(0.1)
    }

    fn present(&self, packing: &Packing) -> Present {
        let change = self.trend.growth() - 1.0;
        let trust = if change > 0.0 { Knob::RiseTrust } else { Knob::FallTrust };
        Present {
            seconds: self.clock.pool_seconds(),
            level: Level::of(packing),
            growth: (1.0 + self.outlook.weights.knob(trust) * change).max(0.0),
            mean_stay: self.trend.mean_stay(),
        }
    }

    /// The bins that the load of some level needs, and those that its copies need. Packed afresh,
    /// a class would have at most one copy more than the bins that it fills.
    fn bins_for(&self, packing: &Packing, level: Level) -> (f32, f32) {
        let totals = packing.totals();
        let each = self.scale.load(float(totals.load) as f32 / totals.items.max(1) as f32, 1.0);
        let load = level.items * each;
        (load, (level.classes + load.min(level.items - level.classes)) * self.scale.mean_copy())
    }

    fn look_ahead(&mut self, packing: &Packing) -> Outlook {
        let present = self.present(packing);
        let (load, shelf) = self.bins_for(packing, present.level);
        let shelf_pressure = shelf / shelf.max(load).max(f32::MIN_POSITIVE);
        let (batching, daily_swing) = (self.habits.batching(), self.forecast.daily_swing());
        let signs =
            Signs { scale: &self.scale, trend: &self.trend, shelf_pressure, batching, daily_swing };
        let weights = self.weighing.weights_for(signs.mix());
        let step = (weights.knob(Knob::Horizon) * present.mean_stay).min(AHEAD_SECONDS_MAX / 3.0);
        let levels = [1.0, 2.0, 3.0].map(|steps| self.forecast.level(&present, steps * step));
        let is_informed = self.outlook.is_informed || packing.totals().items >= INFORMED_FROM_ITEMS;
        Outlook {
            needed: levels.map(|level| self.needed(packing, level, &weights)),
            weights: if is_informed { weights } else { weights.first_fit() },
            needed_soon: self.needed_soon(packing, &present),
            growth: (levels[1].items + 1.0) / (present.level.items + 1.0),
            load,
            shelf_pressure,
            mean_stay: present.mean_stay,
            typical_stay: self.habits.typical(present.mean_stay),
            is_informed,
        }
    }

    /// The least number of bins that could hold some level.
    fn bound(&self, packing: &Packing, level: Level) -> f32 {
        let (load, shelf) = self.bins_for(packing, level);
        load.max(shelf)
    }

    fn overhead_now(&self, packing: &Packing) -> f32 {
        let bound = self.bound(packing, Level::of(packing));
        (self.scale.open().bins as f32 / bound.max(1.0)).max(1.0)
    }

    pub fn bin_opened(&mut self, packing: &Packing) {
        let weight = (1.0 / (OVERHEAD_WINDOW_SHARE * self.scale.open().bins as f32)).min(1.0);
        self.overhead += weight * (self.overhead_now(packing) - self.overhead);
    }

    fn needed_soon(&self, packing: &Packing, present: &Present) -> f32 {
        let soon = if self.clock.is_running() { SOON_SECONDS } else { present.mean_stay };
        let bound = self.bound(packing, self.forecast.level(present, soon));
        bound * self.overhead.min(self.overhead_now(packing))
    }

    fn needed(&self, packing: &Packing, level: Level, weights: &Weights) -> f32 {
        let (load, shelf) = self.bins_for(packing, level);
        let margin = |knob| 0.7 + 0.5 * weights.knob(knob);
        (load * margin(Knob::LoadMargin)).max(shelf * margin(Knob::ShelfMargin))
            + 4.0 * weights.knob(Knob::BinsMargin)
            - 2.0
    }

    pub fn learned(&self) -> Option<Vec<u8>> {
        let record =
            Record { history: self.forecast.history().clone(), stays: self.habits.stored() };
        postcard::to_extend(&record, vec![RECORD_VERSION]).ok()
    }

    pub fn recall(&mut self, bytes: &[u8]) {
        if let [RECORD_VERSION, rest @ ..] = bytes
            && let Ok(Record { history, stays }) = postcard::from_bytes(rest)
        {
            self.forecast.recall(history);
            self.habits.recall(stays);
        }
    }
}
