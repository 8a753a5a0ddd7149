//! Draws a solution: a bar for each pattern, and a colour for each class.

use std::io::{self, Write};

use super::{ClassItems, by_class, load, overhead, percent};
use crate::formats::NamedInstance;
use crate::model::Pattern;
use crate::offline::Outcome;

/// A larger picture would be of no use to a reader, and slow to open.
const ROWS_MAX: usize = 500;
const WIDTH: f64 = 1160.0;
const BAR_LEFT: f64 = 110.0;
const BAR_WIDTH: f64 = 800.0;
const BAR_HEIGHT: usize = 20;
const ROW_HEIGHT: usize = 24;
const TOP: usize = 62;
const CHARACTER_WIDTH: f64 = 6.7;

/// Draws the outcome of solving `named`. Bars are to scale in capacity, and pointing at a part of
/// one shows what it is.
pub fn write_svg(mut out: impl Write, named: &NamedInstance, outcome: &Outcome) -> io::Result<()> {
    let patterns = &outcome.solution.patterns;
    let height = TOP + ROW_HEIGHT * (patterns.len().min(ROWS_MAX) + 1);
    let title = title(named, outcome);
    let dark = named.instance.shelves().map_or("the class's own demand", |_| "a shelf's divider");
    writeln!(
        out,
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}" font-family="monospace" font-size="11">
<title>{title}</title>
<rect width="100%" height="100%" fill="#fff"/>
<text x="{BAR_LEFT}" y="26" font-size="16" font-weight="bold">{title}</text>
<text x="{BAR_LEFT}" y="46" fill="#555">One colour for each class. A dark part is {dark}; white is free.</text>"##
    )?;
    let capacities = named.instance.bin_types().iter().map(|bin| bin.shape.capacity);
    let stretch = 1.0 + outcome.overfill_millionths.unwrap_or(0) as f64 / 1e6;
    let pixels_per_unit = BAR_WIDTH / (capacities.max().unwrap_or(1) as f64 * stretch);
    for (row, pattern) in patterns.iter().take(ROWS_MAX).enumerate() {
        writeln!(out, r#"<g transform="translate({BAR_LEFT} {})">"#, TOP + ROW_HEIGHT * row)?;
        Bar { out: &mut out, named, pixels_per_unit, left: 0.0 }.draw(pattern)?;
        writeln!(out, "</g>")?;
    }
    if let Some(rest) = patterns.get(ROWS_MAX..).filter(|rest| !rest.is_empty()) {
        let bins: u128 = rest.iter().map(|pattern| u128::from(pattern.repeat)).sum();
        let y = height - 10;
        writeln!(out, r#"<text x="{BAR_LEFT}" y="{y}">{bins} more bins are not drawn</text>"#)?;
    }
    writeln!(out, "</svg>")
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

struct Bar<'a, W> {
    out: &'a mut W,
    named: &'a NamedInstance,
    pixels_per_unit: f64,
    left: f64,
}

impl<W: Write> Bar<'_, W> {
    fn draw(&mut self, pattern: &Pattern) -> io::Result<()> {
        let NamedInstance { instance, units, .. } = self.named;
        let bin_type = &instance.bin_types()[pattern.bin_type];
        let contents = by_class(instance, pattern);
        contents.iter().try_for_each(|class| self.draw_class(class))?;

        let (used, capacity) = (load(instance, &contents), bin_type.shape.capacity);
        let mut note = format!("{}/{}", units.size.show(used), units.size.show(capacity));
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
        writeln!(
            self.out,
            r##"<rect width="{width:.2}" height="{BAR_HEIGHT}" fill="none" stroke="#333"/><text x="-8" y="14" text-anchor="end">{} ×</text><text x="{}" y="14">{}</text>"##,
            pattern.repeat,
            BAR_WIDTH + 8.0,
            escape(&note)
        )
    }

    fn draw_class(&mut self, (class, items): &ClassItems) -> io::Result<()> {
        let NamedInstance { instance, units, .. } = self.named;
        let name = class.map_or("", |class| &instance.classes()[class].name);
        let setup = overhead(instance, *class);
        if setup > 0 {
            let taker = instance.shelves().map_or("class", |_| "divider");
            let title = format!("{name}: the {taker} takes {}", units.size.show(setup));
            self.draw_part(setup, &colour(*class, 0.55), &title, &[])?;
        }
        for &(group, count) in items {
            let size = instance.groups()[group].demand.size;
            let each = units.size.show(size);
            let amount = if count == 1 { each.to_string() } else { format!("{count}×{each}") };
            let title = if name.is_empty() { amount.clone() } else { format!("{name}: {amount}") };
            let labels = [title.as_str(), if name.is_empty() { &amount } else { name }];
            self.draw_part(size * count, &colour(*class, 1.0), &title, &labels)?;
        }
        Ok(())
    }

    /// Draws the next part of the bar, with the first of the labels that fits in it.
    fn draw_part(&mut self, size: u64, fill: &str, title: &str, labels: &[&str]) -> io::Result<()> {
        let (left, width) = (self.left, size as f64 * self.pixels_per_unit);
        self.left += width;
        write!(
            self.out,
            r##"<rect x="{left:.2}" width="{width:.2}" height="{BAR_HEIGHT}" fill="{fill}" stroke="#fff" stroke-width="0.6"><title>{}</title></rect>"##,
            escape(title)
        )?;
        let fits = |label: &&&str| label.chars().count() as f64 * CHARACTER_WIDTH + 4.0 <= width;
        let Some(label) = labels.iter().find(fits) else { return Ok(()) };
        let (middle, label) = (left + width / 2.0, escape(label));
        write!(self.out, r#"<text x="{middle:.2}" y="14" text-anchor="middle">{label}</text>"#)
    }
}

/// Hues a golden angle apart keep neighbouring classes distinct, however many there are.
pub(in crate::formats) fn colour(class: Option<usize>, brightness: f64) -> String {
    let channel = |phase: f64| {
        let hue = class.map(|class| (class as f64 * 137.508 + phase).to_radians());
        ((195.0 + 55.0 * hue.map_or(0.0, f64::cos)) * brightness) as u8
    };
    format!("#{:02x}{:02x}{:02x}", channel(150.0), channel(30.0), channel(270.0))
}

/// Text for an XML element. Characters that XML forbids are replaced.
pub(in crate::formats) fn escape(text: &str) -> String {
    let forbidden = |c: char| c.is_control() || matches!(c, '\u{FFFE}' | '\u{FFFF}');
    let text = text.replace(forbidden, "\u{FFFD}");
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}
