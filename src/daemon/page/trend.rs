//! A pool's ratio, bins and class loads over the last day, in bounded memory. A restart forgets it.

use std::collections::VecDeque;

use serde::Serialize;

use crate::daemon::runtime::shadows::ShadowReport;
use crate::pool::{RefusalReason, Stats};

/// The seconds between the samples of each span that the page offers: 5 minutes, an hour, a day.
const STEPS_SECONDS: [u32; 3] = [1, 12, 288];
const SAMPLES: u32 = 300;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub(super) struct Sample {
    ratio: f32,
    ratio_floor: Option<f32>,
    bins: u32,
    bound: u32,
    /// Counts since the start, as are the shadows' loads.
    loads: u64,
    refusals: u64,
    /// The bins and the class loads of each shadow that is following.
    shadows: [Option<(u32, u64)>; 3],
}

impl Sample {
    pub fn new(stats: &Stats, shadows: &[ShadowReport]) -> Self {
        let narrow = |bins| u32::try_from(bins).unwrap_or(u32::MAX);
        let ratio = stats.competitive_ratio() as f32;
        Self {
            ratio,
            // The floor is from the last re-optimisation, and the ratio may have fallen since.
            ratio_floor: stats.best_known.map(|best| ratio.min(best.ratio_floor as f32)),
            bins: narrow(stats.bins_in_use),
            bound: narrow(stats.lower_bound_bins),
            loads: stats.counters.class_loads,
            refusals: stats.counters.refusals(RefusalReason::NoRoom),
            shadows: std::array::from_fn(|index| {
                let own = shadows.get(index).filter(|report| report.is_following)?.own;
                Some((narrow(own.bins_in_use), own.class_loads))
            }),
        }
    }
}

#[derive(Debug, PartialEq, Serialize)]
pub(super) struct Point {
    /// In seconds.
    age: u32,
    #[serde(flatten)]
    sample: Sample,
}

/// For each span, the steps at which the sample changed. So an idle pool costs next to nothing.
#[derive(Default)]
pub(super) struct Trend {
    spans: [VecDeque<(u32, Sample)>; STEPS_SECONDS.len()],
    now_seconds: u32,
}

impl Trend {
    /// A step keeps the last sample that was taken in it.
    pub fn record(&mut self, now_seconds: u32, sample: Sample) {
        self.now_seconds = now_seconds;
        for (changes, seconds) in self.spans.iter_mut().zip(STEPS_SECONDS) {
            let step = now_seconds / seconds;
            changes.pop_back_if(|&mut (at, _)| at == step);
            if changes.back().is_none_or(|&(_, last)| last != sample) {
                changes.push_back((step, sample));
            }
            while changes.get(1).is_some_and(|&(at, _)| at + SAMPLES <= step) {
                changes.pop_front();
            }
        }
    }

    /// One point for each step, the oldest first.
    pub fn points(&self, span: usize) -> Option<Vec<Point>> {
        let (changes, seconds) = (self.spans.get(span)?, STEPS_SECONDS[span]);
        let last = self.now_seconds / seconds;
        let point = |step: u32| {
            let current = changes.partition_point(|&(at, _)| at <= step).checked_sub(1)?;
            Some(Point { age: (last - step) * seconds, sample: changes[current].1 })
        };
        Some((last.saturating_sub(SAMPLES)..=last).filter_map(point).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample(bins: u32) -> Sample {
        Sample { bins, ..Sample::default() }
    }

    #[test]
    fn two_days_leave_the_last_sample_of_each_recent_step() {
        let (mut busy, mut idle, end) = (Trend::default(), Trend::default(), 2 * 86_400 + 5);
        for second in 40..=end {
            busy.record(second, sample(second / 2));
            idle.record(second, sample(7));
        }
        for (span, seconds) in STEPS_SECONDS.into_iter().enumerate() {
            let expected = (0..=SAMPLES).rev().map(|back| {
                let last_second = (end / seconds - back + 1) * seconds - 1;
                Point { age: back * seconds, sample: sample(last_second.min(end) / 2) }
            });
            assert_eq!(busy.points(span), Some(expected.collect()));
            assert!(busy.spans[span].len() <= SAMPLES as usize + 1);
            assert_eq!((idle.spans[span].len(), idle.points(span).unwrap().len()), (1, 301));
        }
        assert_eq!(busy.points(3), None);
    }
}
