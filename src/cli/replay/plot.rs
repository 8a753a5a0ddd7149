//! `replay --svg`: the bins in use and their lower bound, over the events of the trace.

use std::path::Path;

use indicatif::HumanCount;

use super::report::Report;
use crate::cli::solve::save;
use crate::formats::svg::Svg;
use crate::replay::Replay;

/// About one for each pixel.
const POINTS_MAX: usize = 1024;
const TITLE: &str = "Bins in use";
const WIDTH: f64 = 1060.0;
const HEIGHT: f64 = 480.0;
const LEFT: f64 = 76.0;
const RIGHT: f64 = 810.0;
const TOP: f64 = 52.0;
const BOTTOM: f64 = 424.0;
const LABEL_HEIGHT: f64 = 17.0;
const BOUND_COLOR: &str = "#1b2130";
const COLORS: [&str; 8] =
    ["#2563d4", "#d9730d", "#11927a", "#c93642", "#8250df", "#8a6238", "#cf3f9b", "#5f7a16"];

/// The bins in use and the bound.
type Point = [u64; 2];

/// A point stands for 2^`halvings` events, and keeps their highest values so that no peak is lost.
#[derive(Default)]
pub(super) struct Plot {
    events: u64,
    halvings: u32,
    /// One list for each policy.
    runs: Vec<Vec<Point>>,
}

fn highest(one: Point, other: Point) -> Point {
    [one[0].max(other[0]), one[1].max(other[1])]
}

impl Plot {
    /// Takes the state of the pools after an event.
    pub fn sample(&mut self, replays: &mut [Replay]) {
        self.runs.resize(replays.len(), Vec::new());
        if self.events >> self.halvings == POINTS_MAX as u64 {
            self.halvings += 1;
            for points in &mut self.runs {
                *points = points.chunks(2).map(|pair| highest(pair[0], pair[1])).collect();
            }
        }
        let index = (self.events >> self.halvings) as usize;
        for (points, replay) in self.runs.iter_mut().zip(replays) {
            let stats = replay.pool().stats();
            points.resize(index + 1, Point::default());
            points[index] = highest(points[index], [stats.bins_in_use, stats.cheap_bound_bins]);
        }
        self.events += 1;
    }

    pub fn save(&self, path: &Path, reports: &[Report]) -> anyhow::Result<()> {
        save(Some(path), |out| self.draw(reports).write(out, [WIDTH, HEIGHT], TITLE))
    }

    /// Policies that refuse different items have different bounds; otherwise one line shows all.
    fn lines(&self, reports: &[Report]) -> Vec<Line> {
        let column = |points: &[Point], at: usize| points.iter().map(|point| point[at]).collect();
        let bounds: Vec<Vec<u64>> = self.runs.iter().map(|points| column(points, 1)).collect();
        let shared = bounds.windows(2).all(|pair| pair[0] == pair[1]);
        let mut lines = Vec::new();
        for (((points, bound), report), &color) in
            self.runs.iter().zip(&bounds).zip(reports).zip(COLORS.iter().cycle())
        {
            let ratio = report.means.map(|means| format!(" ({:.3})", means.ratio));
            let label = Some(format!("{}{}", report.policy, ratio.unwrap_or_default()));
            lines.push(Line { values: column(points, 0), color, dashed: false, label });
            if !shared {
                lines.push(Line { values: bound.clone(), color, dashed: true, label: None });
            }
        }
        let label = Some("lower bound".to_owned());
        let bound = bounds.into_iter().next().filter(|_| shared);
        lines.extend(bound.map(|values| Line { values, color: BOUND_COLOR, dashed: true, label }));
        lines
    }

    fn draw(&self, reports: &[Report]) -> Svg {
        let lines = self.lines(reports);
        let peak = lines.iter().flat_map(|line| line.values.iter().copied()).max().unwrap_or(0);
        let axes =
            Axes { events: self.events.max(1), bins: peak.max(1).next_multiple_of(step(peak)) };
        let mut svg =
            Svg::with_style(r##"font-family="sans-serif" font-size="12" fill="#5f687b""##);
        let legend = "Dashed: the lower bound. In brackets: the mean ratio over the second half of the arrivals.";
        svg.heading(LEFT, TITLE, &[legend]);
        axes.draw(&mut svg);
        for Line { values, color, dashed, .. } in &lines {
            let dashes = if *dashed { r#" stroke-dasharray="5 4""# } else { "" };
            let style =
                format!(r#"stroke="{color}" stroke-width="1.5" stroke-linejoin="round"{dashes}"#);
            let points = (1_u64..).zip(values).map(|(count, &bins)| {
                [axes.x((count << self.halvings).min(self.events)), axes.y(bins)]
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
    events: u64,
    bins: u64,
}

/// The round step that divides `0..=end` into at most seven parts.
fn step(end: u64) -> u64 {
    let round = (0..19).flat_map(|power| [1, 2, 5].map(|factor| factor * 10_u64.pow(power)));
    round.into_iter().find(|&step| end.div_ceil(step) <= 7).unwrap_or(end)
}

impl Axes {
    fn x(&self, events: u64) -> f64 {
        LEFT + (RIGHT - LEFT) * events as f64 / self.events as f64
    }

    fn y(&self, bins: u64) -> f64 {
        BOTTOM - (BOTTOM - TOP) * bins as f64 / self.bins as f64
    }

    fn draw(&self, svg: &mut Svg) {
        let marks = |end: u64| (0..=end / step(end)).map(move |index| index * step(end));
        let centred = r#"text-anchor="middle""#;
        for bins in marks(self.bins) {
            let y = self.y(bins);
            svg.line([[LEFT, y], [RIGHT, y]], r##"stroke="#e0e3ea""##);
            svg.text([LEFT - 8.0, y + 4.0], r#"text-anchor="end""#, HumanCount(bins));
        }
        for events in marks(self.events) {
            let x = self.x(events);
            svg.line([[x, BOTTOM], [x, BOTTOM + 5.0]], r##"stroke="#5f687b""##);
            svg.text([x, BOTTOM + 20.0], centred, HumanCount(events));
        }
        svg.text([(LEFT + RIGHT) / 2.0, BOTTOM + 42.0], centred, "arrivals and departures so far");
    }
}

/// Names each line at its end, moving the names apart where lines end close together.
fn draw_labels(svg: &mut Svg, axes: &Axes, lines: &[Line]) {
    let ends = lines
        .iter()
        .filter_map(|line| Some((line.values.last()?, line.label.as_ref()?, line.color)));
    let mut ends: Vec<_> = ends.collect();
    ends.sort_by_key(|&(bins, ..)| std::cmp::Reverse(bins));
    let mut y = 0.0_f64;
    for (index, &(&bins, label, color)) in ends.iter().enumerate() {
        let (end, below) = (axes.y(bins), (ends.len() - 1 - index) as f64);
        y = end.max(y + LABEL_HEIGHT).min(BOTTOM - below * LABEL_HEIGHT);
        let x = RIGHT + 24.0;
        svg.line([[RIGHT, end], [x, y]], &format!(r#"stroke="{color}" stroke-opacity="0.4""#));
        svg.text([x + 4.0, y + 4.0], &format!(r#"fill="{color}""#), label);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Shape;
    use crate::pool::{Item, PoolConfig};

    #[test]
    fn a_long_run_keeps_few_points_and_its_peak() {
        let config = PoolConfig::uniform(Shape::new(1, None));
        let (mut plot, mut replays) = (Plot::default(), [Replay::new(config).unwrap()]);
        for event in 0..5001 {
            match event {
                777 => drop(replays[0].place(Item::new("brief", "", 1)).unwrap()),
                _ => drop(replays[0].pool().release("brief")),
            }
            plot.sample(&mut replays);
        }
        let mut expected = vec![[0, 0]; 5001_usize.div_ceil(8)];
        expected[777 / 8] = [1, 1];
        assert_eq!(plot.runs, [expected]);
    }
}
