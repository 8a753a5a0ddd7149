//! What the pool will hold: by its trend, by the time of day, and by the time of the week.
//!
//! Each of the three is checked against what then happens, and counts for more the better it did.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::cycle::{Cycle, Level, STEP_SECONDS, STEPS_PER_DAY};

/// The trend, the day and the week.
const SOURCES: usize = 3;
/// Forecasts are checked this many steps after they were made.
const CHECK_STEPS: u64 = 6;
/// Errors are averaged over about two days.
const ERROR_WEIGHT: f32 = 0.5 / STEPS_PER_DAY as f32;
/// Until it has been checked, a source is taken to err by this much of the trend's error.
const FIRST_ERRORS: [f32; SOURCES] = [1.0, 0.4, 0.6];
/// Added to both sides of a ratio of counts, so that one of small counts says little.
const COUNT_PRIOR: f32 = 4.0;
/// Earlier days say nothing of a load that is this many times what was usual.
const UNUSUAL: f32 = 5.0;
/// The classes grow by this share of the items' growth.
const CLASS_GROWTH: f32 = 0.5;

/// The pool at this moment.
#[derive(Clone, Copy)]
pub(super) struct Present {
    pub seconds: f64,
    pub level: Level,
    /// What the load is heading for, as a multiple of the present one.
    pub growth: f32,
    pub mean_stay: f32,
}

impl Present {
    fn by_trend(&self, ahead_seconds: f32) -> Level {
        // The share of the items that will have been replaced: about 1 - e^-stays.
        let stays = (ahead_seconds / self.mean_stay).min(1e3);
        let change = (self.growth - 1.0) * (1.0 - 1.0 / (1.0 + stays + stays * stays / 2.0));
        Level {
            items: self.level.items * (1.0 + change),
            classes: self.level.classes * (1.0 + CLASS_GROWTH * change),
        }
    }

    /// The present level, changed in the proportion that is usual from now to then.
    fn by_cycle(&self, cycle: &Cycle, ahead_seconds: f32) -> Option<Level> {
        let is_usual = |now: &Level| self.level.items < UNUSUAL * (now.items + COUNT_PRIOR);
        let now = cycle.at(self.seconds).filter(is_usual)?;
        let then = cycle.at(self.seconds + f64::from(ahead_seconds))?;
        let scaled = |present: f32, now, then| then * (present + COUNT_PRIOR) / (now + COUNT_PRIOR);
        Some(Level {
            items: scaled(self.level.items, now.items, then.items),
            classes: scaled(self.level.classes, now.classes, then.classes),
        })
    }
}

/// The part of a forecast that is worth keeping over a restart.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct History {
    day: Cycle,
    week: Cycle,
    /// The mean squared relative error of each source, once it has been checked.
    errors: [Option<f32>; SOURCES],
}

pub(super) struct Forecast {
    history: History,
    /// The latest step, and the level when it began. That is recorded only when the step is over,
    /// so that the cycles tell of earlier days alone.
    latest: Option<(u64, Level)>,
    /// The items that each source expected, and the step for which it did.
    unchecked: VecDeque<(u64, [Option<f32>; SOURCES])>,
    swing: f32,
}

impl Default for Forecast {
    fn default() -> Self {
        let (day, week) = (Cycle::of_days(1), Cycle::of_days(7));
        let history = History { day, week, errors: [None; SOURCES] };
        Self { history, latest: None, unchecked: VecDeque::new(), swing: 0.0 }
    }
}

impl Forecast {
    pub fn is_due(&self, seconds: f64) -> bool {
        self.latest.is_none_or(|(latest, _)| seconds >= (latest as f64 + 1.0) * STEP_SECONDS)
    }

    /// Takes the sample that [`is_due`](Self::is_due).
    pub fn sample(&mut self, present: &Present) {
        let step = (present.seconds / STEP_SECONDS) as u64;
        if let Some((latest, level)) = self.latest.replace((step, present.level)) {
            // Nothing changed in the steps that were passed over, or the time would have been told.
            let passed = step.saturating_sub(latest).min(7 * STEPS_PER_DAY as u64);
            for step in latest..latest + passed {
                let level = if step == latest { level } else { present.level };
                self.history.day.record(step, level);
                self.history.week.record(step, level);
            }
            self.swing = self.history.day.swing();
        }
        while let Some((_, expected)) = self.unchecked.pop_front_if(|(due, _)| *due <= step) {
            self.check(expected, present.level.items);
        }
        let expected = self.sources(present, CHECK_STEPS as f32 * STEP_SECONDS as f32);
        self.unchecked.truncate(CHECK_STEPS as usize);
        self.unchecked
            .push_back((step.saturating_add(CHECK_STEPS), expected.map(|one| Some(one?.items))));
    }

    fn check(&mut self, expected: [Option<f32>; SOURCES], items: f32) {
        for (source, expected) in expected.into_iter().enumerate() {
            let Some(expected) = expected else { continue };
            let miss = (expected - items) / (expected + items + 10.0 * COUNT_PRIOR);
            let error = self.error(source);
            self.history.errors[source] = Some(error + ERROR_WEIGHT * (miss * miss - error));
        }
    }

    fn error(&self, source: usize) -> f32 {
        let errors = &self.history.errors;
        errors[source].unwrap_or(FIRST_ERRORS[source] * errors[0].unwrap_or(0.005)).max(1e-8)
    }

    fn sources(&self, present: &Present, ahead_seconds: f32) -> [Option<Level>; SOURCES] {
        let by_cycle = |cycle| present.by_cycle(cycle, ahead_seconds);
        let History { day, week, .. } = &self.history;
        [Some(present.by_trend(ahead_seconds)), by_cycle(day), by_cycle(week)]
    }

    /// The level that is expected this much later.
    pub fn level(&self, present: &Present, ahead_seconds: f32) -> Level {
        let (mut mean, mut weights) = (present.level, 0.0);
        for (source, level) in self.sources(present, ahead_seconds).into_iter().enumerate() {
            let Some(level) = level else { continue };
            let weight = 1.0 / (self.error(source) * self.error(source));
            weights += weight;
            mean = mean.towards(level, weight / weights);
        }
        mean
    }

    /// See [`Cycle::swing`].
    pub fn daily_swing(&self) -> f32 {
        self.swing
    }

    pub fn history(&self) -> &History {
        &self.history
    }

    /// Takes up a stored history, unless it makes no sense.
    pub fn recall(&mut self, history: History) {
        if self.history.day.accepts(&history.day)
            && self.history.week.accepts(&history.week)
            && history.errors.iter().flatten().all(|error| (0.0..=1.0).contains(error))
        {
            self.swing = history.day.swing();
            self.history = history;
        }
    }
}
