//! `replay --svg`: the bins in use and their lower bound, or the class loads, over the trace.

mod samples;

use std::path::Path;
use std::time::Duration;

use indicatif::HumanCount;

use super::report::Report;
use crate::cli::solve::save;
use crate::formats::svg::Svg;
use crate::pool::Objective;
use crate::replay::Replay;
use crate::sorting::Arrange;
use samples::{Point, Samples};

const WIDTH: f64 = 1060.0;
const HEIGHT: f64 = 480.0;
const LEFT: f64 = 76.0;
const RIGHT: f64 = 810.0;
const TOP: f64 = 52.0;
const BOTTOM: f64 = 424.0;
const LABEL_HEIGHT: f64 = 17.0;
const BOUND_COLOR: &str = "#1b2130";
const COLORS: [&str; 11] = [
    "#2563d4", "#d9730d", "#11927a", "#c93642", "#8250df", "#8a6238", "#cf3f9b", "#5f7a16",
    "#0e8fb5", "#6b7280", "#b08800",
];

/// What a timed plot's axis may count in, with its milliseconds.
const TIME_UNITS: [(&str, u64); 4] =
    [("days", 86_400_000), ("hours", 3_600_000), ("minutes", 60_000), ("seconds", 1000)];

/// Positions are milliseconds in a trace with times, and else events.
pub(super) struct Plot {
    objective: Objective,
    is_timed: bool,
    samples: Samples,
    /// The samples before departures alone made them coarser. A timed plot ends with these, so that
    /// a few items that stay for years do not squeeze the rest.
    before_tail: Option<Samples>,
}

impl Plot {
    pub fn new(objective: Objective) -> Self {
        Self { objective, is_timed: false, samples: Samples::default(), before_tail: None }
    }

    /// Takes the state of the pools after an event.
    pub fn sample(&mut self, replays: &mut [Replay], time: Option<Duration>, is_arrival: bool) {
        let milliseconds = time.map(|time| time.as_millis().min((u64::MAX / 4).into()) as u64);
        let position = milliseconds.unwrap_or(self.samples.end);
        self.is_timed = time.is_some();
        if is_arrival {
            self.before_tail = None;
        } else if self.is_timed && self.samples.end > 1 && !self.samples.has_room_for(position) {
            self.before_tail.get_or_insert_with(|| self.samples.clone());
        }
        let levels = replays.iter_mut().map(|replay| {
            let stats = replay.pool().stats();
            match self.objective {
                Objective::Bins => [stats.bins_in_use, stats.cheap_bound_bins],
                Objective::Loads => [stats.counters.class_loads, 0],
            }
        });
        self.samples.push(position, levels);
    }

    pub fn save(mut self, path: &Path, reports: &[Report]) -> anyhow::Result<()> {
        self.samples = self.before_tail.take().unwrap_or(self.samples);
        save(Some(path), |out| {
            self.draw(reports).write(out, [WIDTH, HEIGHT], self.heading(reports).0)
        })
    }

    /// The title and the legend.
    fn heading(&self, reports: &[Report]) -> (&'static str, &'static str) {
        match self.objective {
            Objective::Bins if reports.iter().any(|report| report.by_time.is_some()) => (
                "Bins in use",
                "Dashed: the lower bound. In brackets: bin-hours, and the peak, over the bound's.",
            ),
            Objective::Bins => (
                "Bins in use",
                "Dashed: the lower bound. In brackets: the mean ratio over the second half of the arrivals.",
            ),
            Objective::Loads => (
                "Class loads so far",
                "In brackets: class loads per arrival over the second half of the arrivals.",
            ),
        }
    }

    fn label(&self, report: &Report) -> String {
        let score = match (self.objective, report.by_time, report.means) {
            (Objective::Bins, Some(it), _) => {
                format!(" ({:.3}, {:.3})", it.ratio_by_time, it.peak_ratio)
            }
            (Objective::Bins, None, Some(means)) => format!(" ({:.3})", means.ratio),
            (Objective::Loads, _, Some(means)) => {
                format!(" ({:.4})", means.class_loads_per_arrival)
            }
            (_, _, None) => String::new(),
        };
        format!("{}{score}", report.policy)
    }

    /// Policies that refuse different items have different bounds; otherwise one line shows all.
    fn lines(&self, reports: &[Report]) -> Vec<Line> {
        let runs = &self.samples.runs;
        let column = |points: &[Point], at: usize| points.iter().map(|point| point[at]).collect();
        let bounds: Vec<Vec<u64>> = runs.iter().map(|points| column(points, 1)).collect();
        let shared = bounds.windows(2).all(|pair| pair[0] == pair[1]);
        let mut lines = Vec::new();
        for (((points, bound), report), &color) in
            runs.iter().zip(&bounds).zip(reports).zip(COLORS.iter().cycle())
        {
            let label = Some(self.label(report));
            lines.push(Line { values: column(points, 0), color, dashed: false, label });
            if !shared {
                lines.push(Line { values: bound.clone(), color, dashed: true, label: None });
            }
        }
        let label = Some("lower bound".to_owned());
        let bound =
            bounds.into_iter().next().filter(|_| shared && self.objective == Objective::Bins);
        lines.extend(bound.map(|values| Line { values, color: BOUND_COLOR, dashed: true, label }));
        lines
    }

    fn draw(&self, reports: &[Report]) -> Svg {
        let lines = self.lines(reports);
        let peak = lines.iter().flat_map(|line| line.values.iter().copied()).max().unwrap_or(0);
        let end = self.samples.end.max(1);
        let unit = match self.is_timed {
            true => {
                TIME_UNITS.into_iter().find(|unit| end >= 4 * unit.1).unwrap_or(("milliseconds", 1))
            }
            false => ("arrivals and departures so far", 1),
        };
        let axes = Axes { end, unit, top: peak.max(1).next_multiple_of(step(peak)) };
        let mut svg =
            Svg::with_style(r##"font-family="sans-serif" font-size="12" fill="#5f687b""##);
        let (title, legend) = self.heading(reports);
        svg.heading(LEFT, title, &[legend]);
        axes.draw(&mut svg);
        for Line { values, color, dashed, .. } in &lines {
            let dashes = if *dashed { r#" stroke-dasharray="5 4""# } else { "" };
            let style =
                format!(r#"stroke="{color}" stroke-width="1.5" stroke-linejoin="round"{dashes}"#);
            let points = (1_u64..).zip(values).map(|(count, &level)| {
                [axes.x((count << self.samples.halvings).min(end)), axes.y(level)]
            });
            svg.curve([[LEFT, BOTTOM]].into_iter().chain(points), &style);
        }
        draw_labels(&mut svg, &axes, &lines);
        svg
    }
}

struct Line {
    values: Vec<u64>,
    color: &'static str,
    dashed: bool,
    label: Option<String>,
}

/// The far ends of the two axes, which start at 0.
struct Axes {
    end: u64,
    /// What the marks along the bottom count, and how many positions make one of it.
    unit: (&'static str, u64),
    top: u64,
}

/// The round step that divides `0..=end` into at most seven parts.
fn step(end: u64) -> u64 {
    let round = (0..19).flat_map(|power| [1, 2, 5].map(|factor| factor * 10_u64.pow(power)));
    round.into_iter().find(|&step| end.div_ceil(step) <= 7).unwrap_or(end)
}

impl Axes {
    fn x(&self, position: u64) -> f64 {
        LEFT + (RIGHT - LEFT) * position as f64 / self.end as f64
    }

    fn y(&self, level: u64) -> f64 {
        BOTTOM - (BOTTOM - TOP) * level as f64 / self.top as f64
    }

    fn draw(&self, svg: &mut Svg) {
        let marks = |end: u64| (0..=end / step(end)).map(move |index| index * step(end));
        let centred = r#"text-anchor="middle""#;
        for level in marks(self.top) {
            let y = self.y(level);
            svg.line([[LEFT, y], [RIGHT, y]], r##"stroke="#e0e3ea""##);
            svg.text([LEFT - 8.0, y + 4.0], r#"text-anchor="end""#, HumanCount(level));
        }
        let (caption, unit) = self.unit;
        for count in marks(self.end / unit) {
            let x = self.x(count * unit);
            svg.line([[x, BOTTOM], [x, BOTTOM + 5.0]], r##"stroke="#5f687b""##);
            svg.text([x, BOTTOM + 20.0], centred, HumanCount(count));
        }
        svg.text([(LEFT + RIGHT) / 2.0, BOTTOM + 42.0], centred, caption);
    }
}

/// Names each line at its end, moving the names apart where lines end close together.
fn draw_labels(svg: &mut Svg, axes: &Axes, lines: &[Line]) {
    let ends = lines
        .iter()
        .filter_map(|line| Some((line.values.last()?, line.label.as_ref()?, line.color)));
    let mut ends: Vec<_> = ends.collect();
    ends.arrange_by_key(|&(bins, ..)| std::cmp::Reverse(bins));
    let mut y = 0.0_f64;
    for (index, &(&bins, label, color)) in ends.iter().enumerate() {
        let (end, below) = (axes.y(bins), (ends.len() - 1 - index) as f64);
        y = end.max(y + LABEL_HEIGHT).min(BOTTOM - below * LABEL_HEIGHT);
        let x = RIGHT + 24.0;
        svg.line([[RIGHT, end], [x, y]], &format!(r#"stroke="{color}" stroke-opacity="0.4""#));
        svg.text([x + 4.0, y + 4.0], &format!(r#"fill="{color}""#), label);
    }
}
