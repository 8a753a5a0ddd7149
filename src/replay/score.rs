//! Means over the second half of a run whose length is not known beforehand.

use serde::Serialize;

use crate::pool::Stats;

/// The warm-up ends at a checkpoint, so it is at most 1/4096 of the run shorter than a half.
const CHECKPOINTS_MAX: usize = 8192;

/// How a pool did once it had warmed up: over the second half of the arrivals.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Means {
    /// The mean cost of the bins in use over the mean lower bound, sampled after each arrival.
    pub ratio: f64,
    /// Times that a class had to be loaded into a bin, moves included.
    pub class_loads_per_arrival: f64,
    /// Items that changed bins.
    pub moves_per_arrival: f64,
    /// The share of arrivals that were refused.
    pub refusals_per_arrival: f64,
}

#[derive(Clone, Copy, Default)]
struct Sums {
    arrivals: u64,
    cost: u128,
    bound: u128,
    class_loads: u64,
    moves: u64,
    refusals: u64,
}

#[derive(Default)]
pub(super) struct Score {
    sums: Sums,
    /// The sums after each multiple of 2^`halvings` arrivals, from none on.
    checkpoints: Vec<Sums>,
    halvings: u32,
    items: u64,
    pub(super) peak_bins: u64,
}

impl Score {
    /// Takes the statistics after an arrival.
    pub(super) fn sample(&mut self, stats: &Stats) {
        if self.sums.arrivals.trailing_zeros() >= self.halvings {
            if self.checkpoints.len() == CHECKPOINTS_MAX {
                self.checkpoints = self.checkpoints.iter().copied().step_by(2).collect();
                self.halvings += 1;
            }
            self.checkpoints.push(self.sums);
        }
        self.sums = Sums {
            arrivals: self.sums.arrivals + 1,
            cost: self.sums.cost.saturating_add(stats.cost),
            bound: self.sums.bound.saturating_add(stats.lower_bound_cost),
            class_loads: stats.counters.class_loads,
            moves: stats.counters.moves,
            refusals: stats.counters.refusals_total(),
        };
        self.items = stats.items;
        self.peak_bins = self.peak_bins.max(stats.bins_in_use);
    }

    /// The live items after the last arrival.
    pub(super) fn items(&self) -> u64 {
        self.items
    }

    pub(super) fn means(&self) -> Means {
        let middle = (self.sums.arrivals / 2) >> self.halvings;
        let (from, to) = (self.checkpoints.get(middle as usize).copied(), self.sums);
        let from = from.unwrap_or_default();
        let per_arrival = |count: u64| count as f64 / (to.arrivals - from.arrivals).max(1) as f64;
        let bound = to.bound - from.bound;
        Means {
            ratio: if bound == 0 { 1.0 } else { (to.cost - from.cost) as f64 / bound as f64 },
            class_loads_per_arrival: per_arrival(to.class_loads - from.class_loads),
            moves_per_arrival: per_arrival(to.moves - from.moves),
            refusals_per_arrival: per_arrival(to.refusals - from.refusals),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_half_is_left_out() {
        for arrivals in [1_u32, 2, 10, 8192, 8194, 120_000] {
            let mut score = Score::default();
            for cost in 1..=arrivals {
                score.sample(&Stats { cost: cost.into(), lower_bound_cost: 1, ..Stats::default() });
            }
            let warm_up = (arrivals / 2) >> score.halvings << score.halvings;
            assert!(arrivals / 2 - warm_up <= arrivals / 4096);
            assert_eq!(score.means().ratio, f64::from(warm_up + 1 + arrivals) / 2.0);
        }
    }
}
