//! Draws a solution: a bar for each pattern, and a colour for each class.

use std::io::{self, Write};

use super::{ClassItems, by_class, load, overhead, percent, remnant};
use crate::formats::NamedInstance;
use crate::formats::svg::{Svg, colour};
use crate::model::Pattern;
use crate::offline::Outcome;

/// A larger picture would be of no use to a reader, and slow to open.
const ROWS_MAX: usize = 500;
/// More pieces of one kind than this are drawn as one part, and their cuts as another.
const SAWN_MAX: u64 = 200;
const WIDTH: f64 = 1160.0;
const BAR_LEFT: f64 = 110.0;
const BAR_WIDTH: f64 = 800.0;
const BAR_HEIGHT: f64 = 20.0;
const ROW_HEIGHT: f64 = 24.0;
const TOP: f64 = 62.0;

/// Draws the outcome of solving `named`. Bars are to scale in capacity, and pointing at a part of
/// one shows what it is.
pub fn write_svg(out: impl Write, named: &NamedInstance, outcome: &Outcome) -> io::Result<()> {
    let patterns = &outcome.solution.patterns;
    let height = TOP + ROW_HEIGHT * (patterns.len().min(ROWS_MAX) + 1) as f64;
    let title = title(named, outcome);
    let dark = named.instance.shelves().map_or("the class's own demand", |_| "a shelf's divider");
    let mut svg = Svg::default();
    let [kerf, trim] = [named.rules.kerf, named.rules.trim].map(|it| named.units.size.show(it));
    let legend = match named.rules.takes_length() {
        true => format!(
            "Red is a cut of {kerf}, grey a trim of {trim} at each end, and white is left over."
        ),
        false => format!("One colour for each class. A dark part is {dark}; white is free."),
    };
    svg.heading(BAR_LEFT, &title, &[&legend]);
    let capacities = named.instance.bin_types().iter().map(|bin| bin.shape.capacity);
    let stretch = 1.0 + outcome.overfill_millionths.unwrap_or(0) as f64 / 1e6;
    let pixels_per_unit = BAR_WIDTH / (capacities.max().unwrap_or(1) as f64 * stretch);
    for (row, pattern) in patterns.iter().take(ROWS_MAX).enumerate() {
        svg.group([BAR_LEFT, TOP + ROW_HEIGHT * row as f64], |svg| {
            Bar { svg, named, pixels_per_unit, left: 0.0, end: 0.0 }.draw(pattern);
        });
    }
    if let Some(rest) = patterns.get(ROWS_MAX..).filter(|rest| !rest.is_empty()) {
        let bins: u128 = rest.iter().map(|pattern| u128::from(pattern.repeat)).sum();
        svg.text([BAR_LEFT, height - 10.0], "", format_args!("{bins} more bins are not drawn"));
    }
    svg.write(out, [WIDTH, height], &title)
}

fn title(named: &NamedInstance, outcome: &Outcome) -> String {
    let (what, amount, side, scale) = match outcome.value {
        Some(value) => ("value", value, "upper", named.units.value),
        None => ("cost", outcome.cost, "lower", named.units.cost),
    };
    let verdict = match outcome.overfill_millionths {
        _ if outcome.optimal => "optimal".into(),
        Some(overfill @ 1..) => format!("overfilled by up to {}%", percent(overfill)),
        _ => format!("{side} bound {}", scale.show(outcome.bound)),
    };
    format!("Bins: {}, {what} {}, {verdict}", outcome.solution.bins(), scale.show(amount))
}

struct Bar<'a> {
    svg: &'a mut Svg,
    named: &'a NamedInstance,
    pixels_per_unit: f64,
    left: f64,
    /// Where the trim of the far end starts.
    end: f64,
}

impl Bar<'_> {
    fn draw(&mut self, pattern: &Pattern) {
        let NamedInstance { instance, units, .. } = self.named;
        let bin_type = &instance.bin_types()[pattern.bin_type];
        let contents = by_class(instance, pattern);
        let trim = self.named.rules.trim as f64 * self.pixels_per_unit;
        self.left = trim;
        self.end = bin_type.shape.capacity as f64 * self.pixels_per_unit - trim;
        for left in [0.0, self.end].into_iter().filter(|_| trim > 0.0) {
            self.svg.rectangle([left, 0.0, trim, BAR_HEIGHT], r##"fill="#aaa""##, "trim");
        }
        contents.iter().for_each(|class| self.draw_class(class));

        let (used, capacity) = (load(instance, &contents), bin_type.shape.capacity);
        let mut note = units.size.out_of(used, capacity);
        if let Some(remnant) = remnant(self.named, pattern, used) {
            note += &format!(", {remnant} left");
        }
        if !pattern.shelves.is_empty() {
            note += &format!(", shelves {}", pattern.shelves.len());
        } else if let Some(slots) = bin_type.shape.class_slots {
            let classes = contents.iter().filter(|(class, _)| class.is_some()).count();
            note += &format!(", classes {classes}/{slots}");
        }
        if instance.bin_types().len() > 1 {
            note += &format!(", {}", bin_type.name);
        }
        let width = capacity as f64 * self.pixels_per_unit;
        self.svg.outline([width, BAR_HEIGHT]);
        self.svg.text([-8.0, 14.0], r#"text-anchor="end""#, format_args!("{} ×", pattern.repeat));
        self.svg.text([BAR_WIDTH + 8.0, 14.0], "", note);
    }

    fn draw_class(&mut self, (class, items): &ClassItems) {
        let NamedInstance { instance, units, rules, .. } = self.named;
        let name = class.map_or("", |class| &instance.classes()[class].name);
        let setup = overhead(instance, *class);
        if setup > 0 {
            let taker = instance.shelves().map_or("class", |_| "divider");
            let title = format!("{name}: the {taker} takes {}", units.size.show(setup));
            self.draw_part(setup, &colour(*class, 0.55), &title, &[]);
        }
        for &(group, count) in items {
            let size = instance.groups()[group].demand.size;
            let each = units.size.show(size);
            if rules.takes_length() && count <= SAWN_MAX {
                let (each, fill) = (each.to_string(), colour(class.or(Some(group)), 1.0));
                let title = if name.is_empty() { each.clone() } else { format!("{name}: {each}") };
                for _ in 0..count {
                    self.draw_part(size, &fill, &title, &[&title, &each]);
                    self.draw_cuts(1);
                }
                continue;
            }
            let amount = if count == 1 { each.to_string() } else { format!("{count}×{each}") };
            let title = if name.is_empty() { amount.clone() } else { format!("{name}: {amount}") };
            let labels = [title.as_str(), if name.is_empty() { &amount } else { name }];
            self.draw_part(size * count, &colour(*class, 1.0), &title, &labels);
            self.draw_cuts(count);
        }
    }

    /// A piece that ends with the bar needs no cut. Any other cut is wide enough to be seen.
    fn draw_cuts(&mut self, count: u64) {
        let width = self.named.rules.kerf as f64 * count as f64 * self.pixels_per_unit;
        let inside = width.min(self.end - self.left);
        if inside > 1e-6 {
            let place = [self.left - 0.5, 0.0, inside + 0.5, BAR_HEIGHT];
            self.svg.rectangle(place, r##"fill="#c00""##, "");
        }
        self.left += width;
    }

    /// Draws the next part of the bar, with the first of the labels that fits in it.
    fn draw_part(&mut self, size: u64, fill: &str, title: &str, labels: &[&str]) {
        let (left, width) = (self.left, size as f64 * self.pixels_per_unit);
        self.left += width;
        self.svg.part([left, width, BAR_HEIGHT], fill, title, labels);
    }
}
