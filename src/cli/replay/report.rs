//! What a replay came to, for people and for programs.

use comfy_table::{CellAlignment, Table, presets};
use indicatif::HumanCount;
use serde::Serialize;

use crate::formats::{Decimal, Units};
use crate::replay::{Means, Replay};

/// The keys of `--json`.
#[derive(Default, Serialize)]
pub(super) struct Report {
    pub policy: String,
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
}

impl Report {
    pub(super) fn of_replay(replay: &mut Replay, arrivals: u64, units: &Units) -> Self {
        let stats = replay.pool().stats();
        Self {
            policy: replay.pool().config().policy.to_string(),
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
        }
    }

    /// The cost is worth showing only where bins do not each cost 1.
    fn has_costs(&self) -> bool {
        self.final_cost != self.final_bins.into()
    }

    pub(super) fn describe(&self) -> String {
        let count = |count| HumanCount(count).to_string();
        let mut lines = vec![
            ("policy", self.policy.clone()),
            ("arrivals", count(self.arrivals)),
            ("releases", count(self.releases)),
            ("refusals", count(self.refusals)),
            ("class loads", count(self.class_loads)),
            ("moves", count(self.moves)),
            ("final items", count(self.final_items)),
            ("final bins", count(self.final_bins)),
            ("final bound", count(self.final_bound)),
        ];
        lines.extend(self.has_costs().then(|| ("final cost", self.final_cost.to_string())));
        lines.extend(self.peak_bins.map(|bins| ("peak bins", count(bins))));
        let show = |(name, value): &(&str, String)| format!("{name:<13}{value}");
        let mut text: Vec<_> = lines.iter().map(show).collect();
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

fn figures(means: &Means) -> [String; 4] {
    [
        format!("{:.3}", means.ratio),
        format!("{:.4}", means.class_loads_per_arrival),
        format!("{:.4}", means.moves_per_arrival),
        format!("{:.2}%", 100.0 * means.refusals_per_arrival),
    ]
}

/// A table with a row for each policy.
pub(super) fn compare(reports: &[Report]) -> String {
    let has_costs = reports.iter().any(Report::has_costs);
    let header =
        ["policy", "ratio", "class loads", "moves", "refused", "peak bins", "final bins", "bound"];
    let mut table = Table::new();
    table.load_style(presets::NOTHING);
    table.set_header(header.into_iter().chain(has_costs.then_some("final cost")));
    for report in reports {
        let mut row = vec![report.policy.clone()];
        row.extend(report.means.iter().flat_map(figures));
        let bins = report.peak_bins.into_iter().chain([report.final_bins, report.final_bound]);
        row.extend(bins.map(|bins| HumanCount(bins).to_string()));
        row.extend(has_costs.then(|| report.final_cost.to_string()));
        table.add_row(row);
    }
    for (index, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, 2));
        column.set_cell_alignment(if index == 0 {
            CellAlignment::Left
        } else {
            CellAlignment::Right
        });
    }
    let legend = "Ratio (mean in use over mean lower bound), class loads and moves per arrival, and\n\
                  refusals are over the second half of the arrivals.";
    format!("{}\n\n{legend}", table.trim_fmt())
}
