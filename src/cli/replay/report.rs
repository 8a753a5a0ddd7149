//! What a replay came to, for people and for programs.

use indicatif::HumanCount;
use serde::Serialize;

use crate::formats::{Decimal, Units};
use crate::online::Policy;
use crate::pool::Objective;
use crate::replay::{ByTime, Means, Replay};

/// The keys of `--json`.
#[derive(Default, Serialize)]
pub(super) struct Report {
    pub policy: String,
    #[serde(skip_serializing_if = "is_default")]
    pub objective: Objective,
    /// Only the policy `hash` has this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hash_load_factor: Option<f64>,
    pub arrivals: u64,
    /// Releases of items that the pool had.
    pub releases: u64,
    pub refusals: u64,
    pub class_loads: u64,
    pub moves: u64,
    pub final_items: u64,
    pub final_bins: u64,
    /// The cheap bound, which does not depend on when a solver ran.
    pub final_bound: u64,
    pub final_cost: Decimal,
    /// A daemon's answers do not tell these two.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub peak_bins: Option<u64>,
    #[serde(flatten)]
    pub means: Option<Means>,
    /// Only a trace with times has these.
    #[serde(flatten)]
    pub by_time: Option<ByTime>,
}

fn is_default(objective: &Objective) -> bool {
    *objective == Objective::default()
}

impl Report {
    pub(super) fn of_replay(replay: &mut Replay, arrivals: u64, units: &Units) -> Self {
        let (stats, config) = (replay.pool().stats(), replay.pool().config().clone());
        Self {
            policy: config.policy.to_string(),
            objective: config.objective,
            hash_load_factor: (config.policy == Policy::Hash).then_some(config.hash_load_factor),
            arrivals,
            releases: stats.counters.releases,
            refusals: stats.counters.refusals_total(),
            class_loads: stats.counters.class_loads,
            moves: stats.counters.moves,
            final_items: stats.items,
            final_bins: stats.bins_in_use,
            final_bound: stats.cheap_bound_bins,
            final_cost: units.cost.show(stats.cost),
            peak_bins: Some(replay.peak_bins()),
            means: Some(replay.means()),
            by_time: replay.by_time(),
        }
    }

    /// The ratio that a fleet is paid by: over time if the trace has times, else over arrivals.
    pub(super) fn leading_ratio(&self) -> Option<f64> {
        self.by_time.map(|it| it.ratio_by_time).or(self.means.map(|means| means.ratio))
    }

    /// The cost is worth showing only where bins do not each cost 1.
    pub(super) fn has_costs(&self) -> bool {
        self.final_cost != self.final_bins.into()
    }

    pub(super) fn describe(&self) -> String {
        let count = |count| HumanCount(count).to_string();
        let mut lines = vec![("policy", self.policy.clone())];
        lines.extend(self.hash_load_factor.map(|factor| ("load factor", factor.to_string())));
        if !is_default(&self.objective) {
            lines.push(("objective", self.objective.to_string()));
        }
        lines.extend([
            ("arrivals", count(self.arrivals)),
            ("releases", count(self.releases)),
            ("refusals", count(self.refusals)),
            ("class loads", count(self.class_loads)),
            ("moves", count(self.moves)),
            ("final items", count(self.final_items)),
            ("final bins", count(self.final_bins)),
            ("final bound", count(self.final_bound)),
        ]);
        lines.extend(self.has_costs().then(|| ("final cost", self.final_cost.to_string())));
        lines.extend(self.peak_bins.map(|bins| ("peak bins", count(bins))));
        let show = |(name, value): &(&str, String)| format!("{name:<13}{value}");
        let mut text: Vec<_> = lines.iter().map(show).collect();
        if let Some(ByTime { ratio_by_time, peak_ratio }) = self.by_time {
            let lines = [
                ("bin-hours", format!("{ratio_by_time:.3} times the lower bound's")),
                ("peak", format!("{peak_ratio:.3} times the highest lower bound")),
            ];
            text.push("\nFrom a fifth of the time to the last arrival:".to_owned());
            text.extend(lines.iter().map(show));
        }
        if let Some(means) = &self.means {
            let [ratio, loads, moves, refused] = figures(means);
            let lines = [
                ("ratio", format!("{ratio} (mean in use over mean lower bound)")),
                ("class loads", format!("{loads} per arrival")),
                ("moves", format!("{moves} per arrival")),
                ("refused", refused),
            ];
            text.push("\nOver the second half of the arrivals:".to_owned());
            text.extend(lines.iter().map(show));
        }
        text.join("\n")
    }
}

/// The ratio, class loads, moves and refusals.
pub(super) fn figures(means: &Means) -> [String; 4] {
    [
        format!("{:.3}", means.ratio),
        format!("{:.4}", means.class_loads_per_arrival),
        format!("{:.4}", means.moves_per_arrival),
        format!("{:.2}%", 100.0 * means.refusals_per_arrival),
    ]
}
