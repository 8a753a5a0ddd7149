//! Traffic with a clock: days and nights, bursts, premieres, and items that stay for weeks.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::f64::consts::TAU;

use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::popularity::Popularity;
use super::{WorkloadError, require};

const DAY_SECONDS: f64 = 86_400.0;
/// A trace begins at this time of day, when the fewest items would be there.
const DAWN_SECONDS: f64 = 4.5 * 3600.0;
/// Each day's traffic is up to this share above or below the usual.
const MOOD: f64 = 0.15;
/// The median stay of a viewer who gives up.
const QUITTER_SECONDS: f64 = 300.0;
/// A live event begins at this time of day and lasts this long. Its crowd comes in the first part.
const EVENT_BEGINS_SECONDS: f64 = 19.5 * 3600.0;
const EVENT_SECONDS: f64 = 6600.0;
const EVENT_RUSH_SECONDS: f64 = 900.0;
/// No batch has more items than this many times the mean.
const BATCH_MAX_IN_MEANS: f64 = 40.0;
/// Nothing stays longer than a year.
const STAY_SECONDS_MAX: f64 = 365.0 * DAY_SECONDS;

/// The settings of a timed workload. [`Service`](super::Service) has some to start from. The same
/// settings give the same items.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Days {
    /// How long items keep arriving. It may be infinite.
    pub days: f64,
    /// The number of classes at any time.
    pub classes: u32,
    /// The n-th most popular class is asked for in proportion to 1 / n^exponent.
    pub exponent: f64,
    /// How often a new class enters the chart near its top, and the last one leaves.
    pub premieres_per_day: f64,
    /// The size of the items of a batch is one of these, all equally likely.
    pub sizes: Vec<u64>,
    /// Items that arrive in an hour, at a time whose `rhythm` is 1.
    pub arrivals_per_hour: f64,
    /// The rate of arrivals from 0 to 1, at even steps through the day from midnight on.
    pub rhythm: Vec<f64>,
    /// Each class has a usual stay between these two, evenly on a logarithmic scale.
    pub stay_seconds: (f64, f64),
    /// The standard deviation of the logarithm of an item's stay, around its class's.
    pub stay_spread: f64,
    /// The share of items that leave within minutes, whatever their class.
    pub quitters: f64,
    /// The mean number of items of one class that come together. Batches vary widely.
    pub batch_items: f64,
    /// The mean time between the items of a batch.
    pub batch_gap_seconds: f64,
    /// Each evening a live event draws this many items, which all leave when it ends.
    pub crowd: u32,
    /// This many long-lived items are there at the start, as after an import.
    pub residents: u32,
    /// The seed of all random choices.
    pub seed: u64,
}

/// An item of a timed workload. Items sort by their start.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Visit {
    /// Seconds since the midnight before the trace.
    pub start: u64,
    /// After `start`.
    pub end: u64,
    /// Classes are numbered from 0.
    pub class: u32,
    /// At least 1.
    pub size: u64,
}

impl Days {
    /// The items, in the order of their arrival.
    pub fn visits(&self) -> Result<Visits, WorkloadError> {
        self.check()?;
        let mut random = ChaCha8Rng::seed_from_u64(self.seed);
        let popularity = Popularity::new(self.classes, self.exponent, &mut random)?;
        let mut visits = Visits {
            settings: self.clone(),
            random,
            popularity,
            next_class: self.classes,
            now: DAWN_SECONDS,
            days_begun: 0,
            mood: 1.0,
            coming: BinaryHeap::new(),
        };
        visits.import();
        Ok(visits)
    }

    fn check(&self) -> Result<(), WorkloadError> {
        let within = |name: &str, value: f64, least: f64, most: f64| {
            require((least..=most).contains(&value), || {
                format!("{name} is {value}; it must be from {least} to {most}")
            })
        };
        require(self.days > 0.0, || format!("days is {}; it must be above 0", self.days))?;
        within("arrivals_per_hour", self.arrivals_per_hour, 0.001, 1e10)?;
        within("premieres_per_day", self.premieres_per_day, 0.0, 1e4)?;
        within("the shortest usual stay", self.stay_seconds.0, 1.0, STAY_SECONDS_MAX)?;
        within("the longest usual stay", self.stay_seconds.1, 1.0, STAY_SECONDS_MAX)?;
        within("stay_spread", self.stay_spread, 0.0, 10.0)?;
        within("quitters", self.quitters, 0.0, 1.0)?;
        within("batch_items", self.batch_items, 1.0, 1e5)?;
        within("batch_gap_seconds", self.batch_gap_seconds, 0.0, DAY_SECONDS)?;
        within("crowd", self.crowd.into(), 0.0, 1e7)?;
        within("residents", self.residents.into(), 0.0, 1e7)?;
        self.rhythm.iter().try_for_each(|&rate| within("a rate of the rhythm", rate, 0.0, 1.0))?;
        require(self.rhythm.iter().any(|&rate| rate > 0.0), || {
            "the rhythm has no arrivals".into()
        })?;
        super::require_sizes(&self.sizes)
    }

    fn rhythm_at(&self, seconds: f64) -> f64 {
        let steps = seconds / DAY_SECONDS * self.rhythm.len() as f64;
        let [before, after] =
            [0, 1].map(|more| self.rhythm[(steps as usize + more) % self.rhythm.len()]);
        before + steps.fract() * (after - before)
    }
}

/// The items of a [`Days`] workload.
#[derive(Clone, Debug)]
pub struct Visits {
    settings: Days,
    random: ChaCha8Rng,
    popularity: Popularity,
    next_class: u32,
    /// Every batch that begins before this time has been drawn.
    now: f64,
    days_begun: u32,
    mood: f64,
    coming: BinaryHeap<Reverse<Visit>>,
}

impl Visits {
    fn exponential(&mut self) -> f64 {
        -(1.0 - self.random.random::<f64>()).ln()
    }

    /// A factor whose median is 1.
    fn lognormal(&mut self, spread: f64) -> f64 {
        let normal = (2.0 * self.exponential()).sqrt() * (TAU * self.random.random::<f64>()).cos();
        (spread * normal).exp()
    }

    fn usual_stay(&self, class: u32) -> f64 {
        // Multiples of the golden ratio spread the classes evenly, with no table to grow.
        let place = (f64::from(class) * 0.618_033_988_749_895).fract();
        let (shortest, longest) = self.settings.stay_seconds;
        shortest * (longest / shortest).powf(place)
    }

    fn size(&mut self) -> u64 {
        *self.settings.sizes.choose(&mut self.random).expect("there are sizes")
    }

    fn add(&mut self, class: u32, size: u64, start: f64, mut stay: f64) {
        if self.random.random_bool(self.settings.quitters) {
            stay = stay.min(QUITTER_SECONDS * self.lognormal(0.9));
        }
        let (start, stay) = (start as u64, stay.clamp(1.0, STAY_SECONDS_MAX) as u64);
        self.coming.push(Reverse(Visit { start, end: start + stay, class, size }));
    }

    /// Residents have a chart of their own: a class that has many need not be a busy one.
    fn import(&mut self) {
        let shift = self.random.random_range(0..self.settings.classes);
        for _ in 0..self.settings.residents {
            let mut class = self.popularity.draw(&mut self.random);
            if class.is_multiple_of(2) {
                class = (class + shift) % self.settings.classes;
            }
            let stay = 300.0 * self.usual_stay(class) * self.lognormal(2.0);
            let size = self.settings.sizes[class as usize % self.settings.sizes.len()];
            self.add(class, size, DAWN_SECONDS, stay);
        }
    }

    fn new_class(&mut self) -> u32 {
        self.next_class = self.next_class.wrapping_add(1);
        self.next_class.wrapping_sub(1)
    }

    fn begin_day(&mut self) {
        let event = f64::from(self.days_begun) * DAY_SECONDS + EVENT_BEGINS_SECONDS;
        self.days_begun += 1;
        self.mood = 1.0 + self.random.random_range(-MOOD..MOOD);
        let class = self.new_class();
        for _ in 0..self.settings.crowd {
            let late = self.random.random_range(0.0..EVENT_RUSH_SECONDS);
            let (stay, size) = (EVENT_SECONDS - late + 120.0 * self.exponential(), self.size());
            self.add(class, size, event + late, stay);
        }
    }

    /// The items of a batch have one size, and share a part of their luck.
    fn batch(&mut self) {
        let Days { batch_items, batch_gap_seconds, stay_spread, .. } = self.settings;
        let (class, size) = (self.popularity.draw(&mut self.random), self.size());
        let more = self.lognormal(1.6) / (1.6_f64 * 1.6 / 2.0).exp();
        let more = (batch_items - 1.0) * more.min(BATCH_MAX_IN_MEANS);
        let usual = self.usual_stay(class) * self.lognormal(0.8 * stay_spread);
        let mut start = self.now;
        for _ in 0..=(more + self.random.random::<f64>()) as u64 {
            let stay = usual * self.lognormal(0.6 * stay_spread);
            self.add(class, size, start, stay);
            start += batch_gap_seconds * self.exponential();
        }
    }

    /// Batches are proposed at the highest rate, and each is kept as the time of day has it.
    fn step(&mut self) {
        let Days { arrivals_per_hour, batch_items, premieres_per_day, .. } = self.settings;
        let wait = self.exponential() * 3600.0 * batch_items / arrivals_per_hour / (1.0 + MOOD);
        self.now += wait.min(DAY_SECONDS);
        if self.now >= DAWN_SECONDS + f64::from(self.days_begun) * DAY_SECONDS {
            self.begin_day();
        }
        if self.random.random::<f64>() < wait * premieres_per_day / DAY_SECONDS {
            let (class, last) = (self.new_class(), self.settings.classes as usize - 1);
            let place = (self.lognormal(1.5) * 4.0) as usize;
            self.popularity.replace(last, class, place);
        }
        let rate = self.settings.rhythm_at(self.now) * self.mood / (1.0 + MOOD);
        if wait < DAY_SECONDS && self.random.random::<f64>() < rate {
            self.batch();
        }
    }
}

impl Iterator for Visits {
    type Item = Visit;

    fn next(&mut self) -> Option<Visit> {
        let last = DAWN_SECONDS + self.settings.days * DAY_SECONDS;
        let is_due = |visits: &Self| {
            visits.coming.peek().is_some_and(|first| first.0.start as f64 <= visits.now)
        };
        while !is_due(self) && self.now < last {
            self.step();
        }
        self.coming.pop().map(|first| first.0).filter(|visit| (visit.start as f64) < last)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workload::Service;

    fn visits(workload: &Days) -> Vec<Visit> {
        workload.visits().unwrap().collect()
    }

    #[test]
    fn every_service_gives_sorted_items_that_fit_its_bins() {
        for service in Service::ALL {
            let workload = Days { days: 1.0, ..service.days(0.1) };
            let all = visits(&workload);
            assert!(all.len() > 50 && all.is_sorted_by_key(|visit| visit.start), "{service:?}");
            let capacity = service.shape().capacity;
            assert!(all.iter().all(|visit| visit.start < visit.end && visit.size <= capacity));
            assert_eq!(all, visits(&workload));
            assert_ne!(all, visits(&Days { seed: 2, ..workload }));
        }
    }

    #[test]
    fn evenings_are_busier_than_nights() {
        let all = visits(&Days { days: 2.0, ..Service::Films.days(0.1) });
        let at = |hour| all.iter().filter(|visit| visit.start / 3600 % 24 == hour).count();
        assert!(at(20) > 5 * at(3), "{} and {}", at(20), at(3));
    }

    #[test]
    fn settings_out_of_range_are_refused() {
        let films = || Service::Films.days(0.1);
        assert!(Days { days: f64::NAN, ..films() }.visits().is_err());
        assert!(Days { rhythm: vec![0.0], ..films() }.visits().is_err());
        assert!(Days { classes: 0, ..films() }.visits().is_err());
        assert!(Days { sizes: vec![], ..films() }.visits().is_err());
    }
}
