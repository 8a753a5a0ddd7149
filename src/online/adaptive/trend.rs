//! Where the load is heading, from arrivals and departures alone.

/// Averages follow about this share of the live items, and at least `WINDOW_MIN` events.
const WINDOW_SHARE: f64 = 0.3;
const WINDOW_MIN: f64 = 20.0;
/// The load is never forecast to grow more than this many times.
const GROWTH_MAX: f64 = 5.0;
/// The mean stay is taken over this many times as many departures as there are items.
const TURNOVERS_AVERAGED: f64 = 2.0;
/// A peak or a fall is forgotten over about this many times as many arrivals as there are items.
const TURNOVERS_REMEMBERED: f64 = 30.0;
/// A count of n items falls by up to this many times √n by chance.
const CHANCE_FALL: f64 = 4.0;
/// A pool that began empty has filled once it grows by less than this factor.
const FILLED_GROWTH: f32 = 1.1;

pub(super) struct Trend {
    /// Departures per event.
    departures: f64,
    /// Events since the first departure. What came before it, an import perhaps, is soon forgotten.
    events: f64,
    /// The live items as of the last arrival, counting that arrival. Moves leave the count alone.
    items_expected: u64,
    /// By Little's law, the mean stay is the time that items have spent here per departure.
    item_seconds: f64,
    departed: f64,
    last_arrival: f64,
    /// The most items lately, and the largest share by which they have fallen short of that.
    peak: f64,
    swing: f64,
    is_filling: bool,
}

impl Trend {
    pub fn new(items: u64) -> Self {
        Self {
            // A pool that restarts is taken to be steady until it shows otherwise.
            departures: if items > 0 { 0.5 } else { 0.0 },
            events: items as f64 * WINDOW_SHARE / 100.0,
            items_expected: items,
            item_seconds: 0.0,
            departed: 0.0,
            last_arrival: 0.0,
            peak: 0.0,
            swing: 0.0,
            is_filling: items == 0,
        }
    }

    /// An item arrives in a pool of this many.
    pub fn arrived(&mut self, items: u64, now: f64) {
        let left = self.items_expected.saturating_sub(items) as f64;
        self.items_expected = items + 1;
        let items = items as f64;
        let past = (items * WINDOW_SHARE).min(2.0 * self.events) + WINDOW_MIN;
        self.departures = (self.departures * past + left) / (past + left + 1.0);
        if self.departures > 0.0 {
            self.events += left + 1.0;
        }
        let fading = 1.0 - 1.0 / (TURNOVERS_REMEMBERED * (items + 1.0));
        self.peak = (self.peak * fading).max(items + 1.0);
        let fall = (self.peak - items - CHANCE_FALL * self.peak.sqrt()) / self.peak;
        self.swing = (self.swing * fading).max(fall);
        self.item_seconds += (items + left / 2.0) * (now - self.last_arrival);
        self.last_arrival = now;
        self.departed += left;
        self.is_filling &= self.growth() > FILLED_GROWTH
            && self.departed < items * TURNOVERS_AVERAGED + WINDOW_MIN;
        let window = items * TURNOVERS_AVERAGED + 10.0 * WINDOW_MIN;
        if self.departed > window {
            self.item_seconds *= window / self.departed;
            self.departed = window;
        }
    }

    pub fn departures_per_event(&self) -> f32 {
        self.departures as f32
    }

    /// What the load will be multiplied by if arrivals keep their pace: arrivals per departure.
    pub fn growth(&self) -> f32 {
        (1.0 / self.departures - 1.0).min(GROWTH_MAX) as f32
    }

    /// Whether the load is still on its way up from an empty pool.
    pub fn is_filling(&self) -> bool {
        self.is_filling
    }

    /// How far the load has lately fallen from a peak, from 0 to 1.
    pub fn swing(&self) -> f32 {
        self.swing as f32
    }

    /// In seconds, and above 0.
    pub fn mean_stay(&self) -> f32 {
        (self.item_seconds / (self.departed + 1.0)).clamp(1e-9, 1e9) as f32
    }
}
