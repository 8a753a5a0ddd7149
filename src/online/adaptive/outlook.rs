//! What the forecasts come to for the score. It is worked out every few arrivals, not for each.

use super::habits::Expected;
use super::weights::{Knob, Weights};

/// How many times are looked ahead to, in equal steps.
pub(super) const HORIZONS: usize = 3;

pub(super) struct Outlook {
    pub weights: Weights,
    /// The bins that will be needed at each horizon, margins included.
    pub needed: [f32; HORIZONS],
    /// The bins that will soon be in use, if none is kept by items that linger.
    pub needed_soon: f32,
    /// What the load will have been multiplied by at the middle horizon.
    pub growth: f32,
    /// The present load, in bins.
    pub load: f32,
    /// The bins that the copies need, over those that the pool needs.
    pub shelf_pressure: f32,
    pub mean_stay: f32,
    pub typical_stay: Expected,
    /// Whether enough has been seen to do better than first fit.
    pub is_informed: bool,
}

impl Outlook {
    /// The share of the time ahead in which a bin is not needed, if this many come before it.
    pub fn surplus(&self, position: f32) -> f32 {
        let ramp = 0.2 * self.weights.knob(Knob::SurplusRamp);
        let beyond = |needed: f32| ((position - needed) / (1.0 + ramp * needed)).clamp(0.0, 1.0);
        self.needed.map(beyond).iter().sum::<f32>() / HORIZONS as f32
    }
}
