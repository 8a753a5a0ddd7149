//! Viewers of titles whose popularity follows Zipf's law (thesis, section 6.6).

use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::popularity::Popularity;
use super::{Event, WorkloadError, require};

/// A drifting workload's arrival rate swings by this share of its mean.
const SWING: f64 = 1.0 / 3.0;
/// The period of the swing, in mean stays.
const DAY_STAYS: f64 = 3.0;
const PREMIERES_PER_STAY: u64 = 4;
/// A premiere enters the chart at one of this many top places.
const CHART_TOP: usize = 10;

/// The settings of a video-on-demand workload. The same settings give the same events.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Zipf {
    /// The number of classes. A class's number says nothing about its popularity.
    pub titles: u32,
    /// The n-th most popular title is asked for in proportion to 1 / n^exponent. The thesis writes
    /// this as 1 + δ.
    pub exponent: f64,
    /// Each item's size is one of these, all equally likely.
    pub sizes: Vec<u64>,
    /// The number of items that the stream settles at, each staying for an exponentially
    /// distributed time. With `None`, no item leaves.
    pub live_items: Option<u64>,
    /// The stream ends with this arrival. With `None`, it never ends.
    pub arrivals: Option<u64>,
    /// Whether the arrival rate rises and falls by a third, and unpopular titles jump into the top
    /// ten. It needs `live_items`.
    pub drifting: bool,
    /// The seed of all random choices.
    pub seed: u64,
}

/// An endless stream of about 20,000 live items of size 1, in 1,000 titles with exponent 1.
impl Default for Zipf {
    fn default() -> Self {
        Self {
            titles: 1000,
            exponent: 1.0,
            sizes: vec![1],
            live_items: Some(20_000),
            arrivals: None,
            drifting: false,
            seed: 1,
        }
    }
}

impl Zipf {
    /// The events, starting from an empty pool.
    pub fn events(&self) -> Result<ZipfEvents, WorkloadError> {
        self.check()?;
        let mut random = ChaCha8Rng::seed_from_u64(self.seed);
        let popularity = Popularity::new(self.titles, self.exponent, &mut random)?;
        Ok(ZipfEvents {
            settings: self.clone(),
            random,
            popularity,
            live: Vec::new(),
            arrived: 0,
            now_stays: 0.0,
        })
    }

    fn check(&self) -> Result<(), WorkloadError> {
        super::require_sizes(&self.sizes)?;
        require(self.live_items != Some(0), || {
            "the number of live items must be at least 1".into()
        })?;
        require(!self.drifting || self.live_items.is_some(), || {
            "a drifting workload needs departures".into()
        })
    }
}

/// The events of a [`Zipf`] workload. Its memory follows the titles and the live items.
#[derive(Clone, Debug)]
pub struct ZipfEvents {
    settings: Zipf,
    random: ChaCha8Rng,
    popularity: Popularity,
    live: Vec<u64>,
    arrived: u64,
    now_stays: f64,
}

impl ZipfEvents {
    /// Exponential stays have no memory, so no departure needs a date: the next event is a
    /// departure in proportion to the live items, and each of them is as likely to be the one.
    fn departure(&mut self, live_items: u64) -> Option<Event> {
        let mut arrival_rate = live_items as f64;
        let departure_rate = self.live.len() as f64;
        if self.settings.drifting {
            arrival_rate *= 1.0 + SWING * (TAU * self.now_stays / DAY_STAYS).sin();
            self.now_stays += 1.0 / (arrival_rate + departure_rate);
        }
        let drawn = (self.random.random::<f64>() * (arrival_rate + departure_rate)) as usize;
        (drawn < self.live.len()).then(|| Event::Release { id: self.live.swap_remove(drawn) })
    }

    fn premiere_if_due(&mut self, live_items: u64) {
        let titles = self.settings.titles as usize;
        // A premiere shifts most of the chart, so a huge catalogue gets them less often.
        let interval = (live_items / PREMIERES_PER_STAY).max(titles as u64 / 64).max(1);
        if self.arrived.is_multiple_of(interval) {
            let from = self.random.random_range(titles / 2..titles);
            self.popularity.promote(from, self.random.random_range(0..CHART_TOP));
        }
    }

    fn arrival(&mut self) -> Event {
        let class = self.popularity.draw(&mut self.random);
        let size = self.settings.sizes[self.random.random_range(0..self.settings.sizes.len())];
        self.arrived += 1;
        Event::Place { id: self.arrived - 1, class, size }
    }
}

impl Iterator for ZipfEvents {
    type Item = Event;

    fn next(&mut self) -> Option<Event> {
        if self.settings.arrivals == Some(self.arrived) {
            return None;
        }
        if let Some(live_items) = self.settings.live_items {
            if let Some(departure) = self.departure(live_items) {
                return Some(departure);
            }
            if self.settings.drifting {
                self.premiere_if_due(live_items);
            }
            self.live.push(self.arrived);
        }
        Some(self.arrival())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use super::*;

    /// The fewest and the most live items once the stream has settled.
    fn live_range(workload: &Zipf) -> (usize, usize) {
        let (mut live, mut range) = (HashSet::new(), (usize::MAX, 0));
        for (step, event) in workload.events().unwrap().take(60_000).enumerate() {
            match event {
                Event::Place { id, .. } => assert!(live.insert(id)),
                Event::Release { id } => assert!(live.remove(&id)),
            }
            if step > 25_000 {
                range = (range.0.min(live.len()), range.1.max(live.len()));
            }
        }
        range
    }

    #[test]
    fn the_live_items_settle_or_drift() {
        let steady = Zipf { live_items: Some(2500), ..Zipf::default() };
        let (fewest, most) = live_range(&steady);
        assert!(fewest > 2300 && most < 2700, "{fewest} to {most}");
        let (fewest, most) = live_range(&Zipf { drifting: true, ..steady });
        assert!(fewest < 2250 && most > 2750, "{fewest} to {most}");
    }

    #[test]
    fn popularity_follows_the_exponent() {
        let workload = Zipf {
            titles: 3,
            exponent: 2.0,
            live_items: None,
            arrivals: Some(49_000),
            ..Zipf::default()
        };
        let mut counts = [0u32; 3];
        for event in workload.events().unwrap() {
            let Event::Place { class, .. } = event else { panic!("no item leaves") };
            counts[class as usize] += 1;
        }
        counts.sort_unstable();
        for (count, expected) in counts.into_iter().zip([4000, 9000, 36_000]) {
            assert!(count.abs_diff(expected) < 400, "{counts:?}");
        }
    }

    #[test]
    fn the_seed_decides_the_events() {
        let events =
            |seed| Zipf { seed, ..Zipf::default() }.events().unwrap().take(500).collect::<Vec<_>>();
        assert_eq!(events(7), events(7));
        assert_ne!(events(7), events(8));
    }

    #[test]
    fn extreme_settings_run_or_are_refused() {
        let least = Zipf { titles: 1, live_items: Some(1), drifting: true, ..Zipf::default() };
        let most = Zipf { exponent: 1e300, live_items: Some(u64::MAX), ..least.clone() };
        for workload in [&least, &most] {
            assert_eq!(workload.events().unwrap().take(100).count(), 100);
        }
        assert!(Zipf { titles: 0, ..least.clone() }.events().is_err());
        assert!(Zipf { exponent: f64::NAN, ..least.clone() }.events().is_err());
        assert!(Zipf { sizes: vec![], ..least.clone() }.events().is_err());
        assert!(Zipf { live_items: None, ..least }.events().is_err());
    }
}
