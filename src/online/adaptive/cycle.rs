//! What the pool has held at each time of the day, or of the week.

use serde::{Deserialize, Serialize};

use crate::online::Packing;

/// The pool is sampled this often.
pub(super) const STEP_SECONDS: f64 = 600.0;
pub(super) const STEPS_PER_DAY: usize = 144;
/// The weight of the latest day or week in a mean, once there have been enough.
const WEIGHT_MIN: f32 = 0.2;

/// What a pool holds. It says nothing of bins, so it stays true when they change.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Level {
    pub items: f32,
    pub classes: f32,
}

impl Level {
    pub fn of(packing: &Packing) -> Self {
        let totals = packing.totals();
        Self { items: totals.items as f32, classes: totals.classes as f32 }
    }

    pub fn towards(self, other: Self, share: f32) -> Self {
        Self {
            items: self.items + share * (other.items - self.items),
            classes: self.classes + share * (other.classes - self.classes),
        }
    }
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Step {
    mean: Level,
    samples: u8,
}

/// The mean level at each step of a period.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Cycle(Vec<Step>);

impl Cycle {
    pub fn of_days(days: usize) -> Self {
        Self(vec![Step::default(); days * STEPS_PER_DAY])
    }

    /// Whether a cycle that was read back can stand in for this one.
    pub fn accepts(&self, other: &Self) -> bool {
        let is_count = |count: f32| (0.0..1e20).contains(&count);
        self.0.len() == other.0.len()
            && other.0.iter().all(|step| is_count(step.mean.items) && is_count(step.mean.classes))
    }

    fn place(&self, step: u64) -> usize {
        (step % self.0.len() as u64) as usize
    }

    pub fn record(&mut self, step: u64, level: Level) {
        let place = self.place(step);
        let step = &mut self.0[place];
        step.samples = step.samples.saturating_add(1);
        step.mean = step.mean.towards(level, WEIGHT_MIN.max(1.0 / f32::from(step.samples)));
    }

    /// The usual level at a time, if that time of the period has been seen.
    pub fn at(&self, seconds: f64) -> Option<Level> {
        let steps = seconds / STEP_SECONDS;
        let step = steps as u64;
        let [before, after] = [step, step.wrapping_add(1)].map(|step| self.0[self.place(step)]);
        let share = (steps - step as f64).clamp(0.0, 1.0) as f32;
        (before.samples > 0 && after.samples > 0).then(|| before.mean.towards(after.mean, share))
    }

    /// How far the items fall below their peak in a period: 0 if not at all, 1 if to nothing.
    pub fn swing(&self) -> f32 {
        let seen = self.0.iter().filter(|step| step.samples > 0).map(|step| step.mean.items);
        let (least, most) =
            seen.fold((f32::MAX, 1.0), |(least, most), items| (items.min(least), items.max(most)));
        (1.0 - least / most).max(0.0)
    }
}
