//! What `adaptive` makes of time: the daily cycle, and a start that is not part of it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::model::Shape;
use crate::online::{Policy, Simulator, Ticket};

const HOUR: u32 = 3600;
const DAY: u32 = 24 * HOUR;
const CAPACITY: u64 = 20;

/// A pool, and when each of its items will leave.
struct Site {
    pool: Simulator,
    ends: BinaryHeap<Reverse<(u32, usize)>>,
    tickets: Vec<Ticket>,
    random: ChaCha8Rng,
}

impl Site {
    fn new() -> Self {
        let pool = Simulator::new(Policy::Adaptive, Shape::new(CAPACITY, Some(8)), None);
        let (ends, tickets) = Default::default();
        Self { pool, ends, tickets, random: ChaCha8Rng::seed_from_u64(1) }
    }

    /// `per_minute` gives the arrivals at each time. Stays are exponential.
    fn run(&mut self, seconds: Range<u32>, mean_stay: u32, per_minute: impl Fn(u32) -> u32) {
        for now in seconds.step_by(60) {
            self.pool.advance(now);
            while self.ends.peek().is_some_and(|end| end.0.0 <= now) {
                self.pool.release(self.tickets[self.ends.pop().unwrap().0.1], 1, None);
            }
            for _ in 0..per_minute(now) {
                let stay = -f64::from(mean_stay) * (1.0 - self.random.random::<f64>()).ln();
                self.ends.push(Reverse((now + stay as u32, self.tickets.len())));
                let class = self.random.random_range(1..20);
                self.tickets.push(self.pool.place(class, 1, None).unwrap());
            }
        }
    }

    /// The forecast over the bins that the present load fills.
    fn expected_growth(&self) -> f64 {
        self.pool.forecast_bins().unwrap() * CAPACITY as f64 / self.ends.len() as f64
    }
}

/// Three times as many come from 18:00 to 22:00.
fn evenings(now: u32) -> u32 {
    if (18 * HOUR..22 * HOUR).contains(&(now % DAY)) { 18 } else { 6 }
}

#[test]
fn the_evening_is_foreseen_from_the_second_day_on_and_after_a_restart() {
    let mut site = Site::new();
    site.run(0..18 * HOUR, HOUR / 2, evenings);
    assert!(site.expected_growth() < 1.4, "{}", site.expected_growth());
    site.run(18 * HOUR..DAY + 18 * HOUR, HOUR / 2, evenings);
    assert!(site.expected_growth() > 1.6, "{}", site.expected_growth());

    site.run(DAY + 18 * HOUR..2 * DAY + 16 * HOUR, HOUR / 2, evenings);
    let learned = site.pool.learned().unwrap();
    site.pool.restart(false);
    site.pool.recall(&learned);
    site.run(2 * DAY + 16 * HOUR..2 * DAY + 18 * HOUR, HOUR / 2, evenings);
    assert!(site.expected_growth() > 1.6, "{}", site.expected_growth());
}

#[test]
fn the_first_filling_is_not_expected_again_a_day_later() {
    let mut site = Site::new();
    site.run(0..DAY + HOUR / 3, 4 * HOUR, |_| 5);
    assert!(site.expected_growth() < 1.25, "{}", site.expected_growth());
}
