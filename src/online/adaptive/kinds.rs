//! The kinds of traffic that have weights of their own, and how far the present traffic is of each.

use super::scale::Scale;
use super::trend::Trend;

pub(super) const KINDS: [&str; 10] = [
    "import",
    "sized classes",
    "large daily",
    "large",
    "spare slots",
    "few slots",
    "batches",
    "daily",
    "swinging",
    "level",
];

/// A share for each kind of traffic. They add up to 1.
pub type Mix = [f32; KINDS.len()];

/// Traffic that is all of the last kind.
pub(super) const LEVEL: Mix = {
    let mut mix = [0.0; KINDS.len()];
    mix[KINDS.len() - 1] = 1.0;
    mix
};

/// Rises smoothly from 0 to 1, and is a half at `middle`.
pub(super) fn rising(value: f32, middle: f32) -> f32 {
    let square = (value * value / (middle * middle)).clamp(1e-12, 1e6);
    square * square / (1.0 + square * square)
}

/// What tells the kinds apart. None of it depends on how the items were placed.
pub(super) struct Signs<'a> {
    pub scale: &'a Scale,
    pub trend: &'a Trend,
    /// The bins that the copies need, over those that the pool needs.
    pub shelf_pressure: f32,
    /// How much oftener than by chance an item is of the class of the one before it.
    pub batching: f32,
    /// How far the load falls below its daily peak.
    pub daily_swing: f32,
}

impl Signs<'_> {
    pub fn mix(&self) -> Mix {
        let large = rising(self.scale.mean_item(), 0.04);
        let daily = rising(self.daily_swing, 0.4);
        let likeness: Mix = [
            1.0 - rising(self.trend.departures_per_event(), 0.03),
            rising(self.scale.mean_class_demand(), self.scale.mean_copy() / 1.5),
            large * daily,
            large,
            1.0 - rising(self.shelf_pressure, 0.5),
            rising(self.scale.mean_copy(), 0.27),
            rising(self.batching.max(0.0), 0.1),
            daily,
            rising(self.trend.swing(), 0.07),
            1.0,
        ];
        // Each kind takes its part of what the kinds before it have left.
        let mut left = 1.0;
        likeness.map(|likeness| {
            let share = left * likeness;
            left -= share;
            share
        })
    }
}
