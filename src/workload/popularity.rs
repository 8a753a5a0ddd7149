//! A chart of classes whose popularity follows Zipf's law.

use rand::RngExt;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use super::{WorkloadError, require};

const TITLES_MAX: u32 = 100_000_000;

#[derive(Clone, Debug)]
pub(super) struct Popularity {
    /// The classes, most popular first.
    chart: Vec<u32>,
    cumulative_weights: Vec<f64>,
}

impl Popularity {
    pub fn new(titles: u32, exponent: f64, random: &mut ChaCha8Rng) -> Result<Self, WorkloadError> {
        require((1..=TITLES_MAX).contains(&titles), || {
            format!("the number of titles is {titles}; it must be from 1 to {TITLES_MAX}")
        })?;
        require(exponent.is_finite() && exponent >= 0.0, || {
            format!("the exponent is {exponent}; it must be a number, 0 or more")
        })?;
        let mut chart: Vec<u32> = (0..titles).collect();
        chart.shuffle(random);
        let weights = (1..=titles).map(|place| f64::from(place).powf(-exponent));
        let cumulative = weights.scan(0.0, |sum, weight| {
            *sum += weight;
            Some(*sum)
        });
        Ok(Self { chart, cumulative_weights: cumulative.collect() })
    }

    pub fn draw(&self, random: &mut ChaCha8Rng) -> u32 {
        let last = self.chart.len() - 1;
        let drawn = random.random::<f64>() * self.cumulative_weights[last];
        self.chart[self.cumulative_weights[..last].partition_point(|&sum| sum <= drawn)]
    }

    /// Moves the class at one place of the chart up to another.
    pub fn promote(&mut self, from: usize, to: usize) {
        self.chart[to.min(from)..=from].rotate_right(1);
    }

    /// Drops the class at one place of the chart for a new one, which enters at another.
    pub fn replace(&mut self, from: usize, class: u32, to: usize) {
        self.chart[from] = class;
        self.promote(from, to);
    }
}
