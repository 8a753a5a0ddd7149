//! `replay --policy all`: a row for each policy, and what the default saves over the usual way.

use indicatif::HumanCount;

use super::report::{Report, figures};
use crate::cli::text::table;
use crate::pool::Objective;

/// A header, and a report's cell under it. A column without cells is left out.
type Column = (&'static str, fn(&Report) -> Option<String>);

const BINS: &[Column] = &[
    (">bin-hours", |report| Some(format!("{:.3}", report.by_time?.ratio_by_time))),
    (">peak", |report| Some(format!("{:.3}", report.by_time?.peak_ratio))),
    (">ratio", |report| mean(report, 0)),
];
const CLASS_LOADS: &[Column] = &[
    (">class loads", |report| mean(report, 1)),
    (">moves", |report| mean(report, 2)),
    (">refused", |report| mean(report, 3)),
];
const TOTALS: &[Column] = &[
    (">loads in all", |report| Some(HumanCount(report.class_loads).to_string())),
    (">refused in all", |report| Some(HumanCount(report.refusals).to_string())),
];
const PEAK: Column = (">peak bins", |report| Some(HumanCount(report.peak_bins?).to_string()));
const END: &[Column] = &[
    (">final bins", |report| Some(HumanCount(report.final_bins).to_string())),
    (">bound", |report| Some(HumanCount(report.final_bound).to_string())),
];
const FINAL_COST: Column = (">final cost", |report| Some(report.final_cost.to_string()));

fn mean(report: &Report, index: usize) -> Option<String> {
    figures(&report.means?).into_iter().nth(index)
}

/// The verdict is about the first report.
pub(super) fn describe(reports: &[Report]) -> String {
    let objective = reports.first().map(|report| report.objective).unwrap_or_default();
    let mut columns: Vec<Column> = vec![("policy", |report| Some(report.policy.clone()))];
    // A fleet that is paid for gains nothing from an empty bin.
    let counts_bins = objective == Objective::Bins;
    columns.extend(if counts_bins { BINS } else { &[] });
    columns.extend(CLASS_LOADS);
    columns.extend(if counts_bins { &[] } else { TOTALS });
    columns.push(PEAK);
    let is_timed = reports.iter().any(|report| report.by_time.is_some());
    // A trace with times usually ends with an empty pool.
    if counts_bins && (!is_timed || reports.iter().any(|report| report.final_items > 0)) {
        columns.extend(END);
        columns.extend(reports.iter().any(Report::has_costs).then_some(FINAL_COST));
    }
    let header: Vec<_> = columns.iter().map(|column| column.0).collect();
    let row = |report| columns.iter().map(|column| column.1(report).unwrap_or_default()).collect();
    let mut legend = vec![
        "Class loads and moves are per arrival. They and the share refused are over the second half\n\
         of the arrivals.",
    ];
    if counts_bins {
        legend.push("So is the ratio: the mean bins in use over the mean lower bound.");
    }
    if counts_bins && is_timed {
        legend.push(
            "Bin-hours and the peak are over the lower bound's, from a fifth of the time to the last\n\
             arrival.",
        );
    }
    let table = table(&header, reports.iter().map(row));
    let parts = [Some(table), Some(legend.join("\n")), verdict(reports)];
    parts.into_iter().flatten().collect::<Vec<_>>().join("\n\n")
}

/// Compares with what such a fleet most likely runs today.
fn verdict(reports: &[Report]) -> Option<String> {
    let named = |name: &str| reports.iter().skip(1).find(|report| report.policy == name);
    let ours = reports.first()?;
    let (usual, saving) = match ours.objective {
        Objective::Bins => {
            let usual = named("first-fit")?;
            let noun = match (ours.by_time.is_some(), ours.has_costs() || usual.has_costs()) {
                (true, false) => "bin-hours",
                (false, false) => "bins",
                (_, true) => "units of cost",
            };
            let saving = against(ours.leading_ratio()?, usual.leading_ratio()?, noun);
            (usual, format!("uses {saving} first-fit"))
        }
        Objective::Loads => {
            let usual = named("hash")?;
            let [own, other] = [ours.means?, usual.means?].map(|it| it.class_loads_per_arrival);
            let (saving, factor) = (against(own, other, "class loads"), usual.hash_load_factor?);
            let rival = format!("hash\n(--hash-load-factor {factor})");
            (usual, format!("with --objective loads makes {saving} {rival}"))
        }
    };
    let refusals = match [ours.refusals, usual.refusals].map(HumanCount) {
        [HumanCount(0), HumanCount(0)] => "Neither refuses an item.".to_owned(),
        [own, other] => format!("In all, it refuses {own} and {} {other}.", usual.policy),
    };
    Some(format!("{} {saving}. {refusals}", ours.policy))
}

/// "12% fewer bins than", for instance.
fn against(ours: f64, usual: f64, noun: &str) -> String {
    let percent = 100.0 * (ours - usual).abs() / usual;
    match ours < usual {
        _ if ours == usual || percent < 0.5 => format!("about as many {noun} as"),
        true => format!("{percent:.0}% fewer {noun} than"),
        false if usual == 0.0 => format!("more {noun} than"),
        false => format!("{percent:.0}% more {noun} than"),
    }
}

#[test]
fn a_loss_is_told_as_plainly_as_a_saving() {
    let told = [(1.0, 4.0), (3.0, 2.0), (0.0, 0.0), (1.0, 0.0), (1.001, 1.0)];
    assert_eq!(
        told.map(|(ours, usual)| against(ours, usual, "bins")),
        [
            "75% fewer bins than",
            "50% more bins than",
            "about as many bins as",
            "more bins than",
            "about as many bins as"
        ]
    );
}
