//! The score by the hour, over a time whose length is not known beforehand.

use std::collections::VecDeque;

use serde::Serialize;

use crate::pool::Stats;

/// The share of the time to the last arrival that is warm-up.
const WARM_UP: f64 = 0.2;
/// Spans are merged while they are shorter than this share of the time so far. That bounds both
/// their number and the error where the warm-up ends within one.
const SPAN_SHARE_MIN: f64 = 1.0 / 16_384.0;

/// How a pool did on a timed trace, from a fifth of its time to its last arrival.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ByTime {
    /// The bin-hours (or cost-hours) that were used, over those of the lower bound.
    pub ratio_by_time: f64,
    /// The most bins (or cost) in use at one time, over the highest lower bound.
    pub peak_ratio: f64,
}

/// Each pair is the cost and its lower bound.
struct Span {
    from: f64,
    to: f64,
    integrals: [f64; 2],
    peaks: [f64; 2],
}

/// Times are in seconds.
#[derive(Default)]
pub(super) struct Hours {
    spans: VecDeque<Span>,
    now: f64,
    /// The times of the first arrival and of the last.
    arrivals: Option<(f64, f64)>,
}

impl Hours {
    /// The pool has been as `stats` say since the last call.
    pub fn pass(&mut self, to: f64, stats: &Stats) {
        let from = std::mem::replace(&mut self.now, to);
        let Some((first, _)) = self.arrivals else { return };
        let peaks = [stats.cost as f64, stats.lower_bound_cost as f64];
        let integrals = peaks.map(|level| level * (to - from));
        match self.spans.back_mut() {
            Some(last) if to - last.from < SPAN_SHARE_MIN * (to - first) => {
                last.to = to;
                last.integrals = [0, 1].map(|at| last.integrals[at] + integrals[at]);
                last.peaks = [0, 1].map(|at| last.peaks[at].max(peaks[at]));
            }
            _ => self.spans.push_back(Span { from, to, integrals, peaks }),
        }
    }

    pub fn arrived(&mut self) {
        let first = self.arrivals.map_or(self.now, |(first, _)| first);
        self.arrivals = Some((first, self.now));
        let warm = first + WARM_UP * (self.now - first);
        while self.spans.pop_front_if(|span| span.to <= warm).is_some() {}
    }

    /// `None` if all items arrived at one time.
    pub fn by_time(&self) -> Option<ByTime> {
        let (first, last) = self.arrivals.filter(|(first, last)| first < last)?;
        let warm = first + WARM_UP * (last - first);
        let (mut integrals, mut peaks) = ([0.0; 2], [0.0_f64; 2]);
        for span in self.spans.iter().take_while(|span| span.from < last) {
            let share = (span.to.min(last) - span.from.max(warm)) / (span.to - span.from);
            integrals = [0, 1].map(|at| integrals[at] + share * span.integrals[at]);
            peaks = [0, 1].map(|at| peaks[at].max(span.peaks[at]));
        }
        let ratio = |[cost, bound]: [f64; 2]| if bound > 0.0 { cost / bound } else { 1.0 };
        Some(ByTime { ratio_by_time: ratio(integrals), peak_ratio: ratio(peaks) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn stats(cost: u32) -> Stats {
        Stats { cost: cost.into(), lower_bound_cost: 2, ..Stats::default() }
    }

    #[test]
    fn the_warm_up_and_the_time_after_the_last_arrival_are_left_out() {
        let mut hours = Hours::default();
        hours.pass(100.0, &stats(0));
        hours.arrived();
        assert_eq!(hours.by_time(), None);
        for (to, cost) in [(110.0, 50), (140.0, 6), (200.0, 2)] {
            hours.pass(to, &stats(cost));
        }
        hours.arrived();
        hours.pass(1e9, &stats(70));
        assert_eq!(hours.by_time(), Some(ByTime { ratio_by_time: 1.5, peak_ratio: 3.0 }));
    }

    #[test]
    fn a_long_run_keeps_few_spans_and_its_mean() {
        let mut hours = Hours::default();
        hours.arrived();
        for second in 1..=200_000 {
            hours.pass(second.into(), &stats(second));
            hours.arrived();
        }
        assert!(hours.spans.len() < 40_000, "{}", hours.spans.len());
        let found = hours.by_time().unwrap();
        assert!((found.ratio_by_time - 60_000.25).abs() < 0.01, "{found:?}");
        assert_eq!(found.peak_ratio, 100_000.0);
    }
}
