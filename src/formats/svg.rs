//! What every picture is made of. Text is escaped here, so that no drawing can forget to.

use std::fmt::{self, Display};
use std::io::{self, Write};

/// Of the usual font, in pixels.
const CHARACTER_WIDTH: f64 = 6.7;
const USUAL_FONT: &str = r#"font-family="monospace" font-size="11""#;

/// A picture that is being drawn. Lengths are in pixels, and a `style` is a list of attributes.
pub(crate) struct Svg {
    style: &'static str,
    body: String,
}

impl Default for Svg {
    fn default() -> Self {
        Self::with_style(USUAL_FONT)
    }
}

impl Svg {
    /// A picture whose parts have this style unless they say otherwise.
    pub(crate) fn with_style(style: &'static str) -> Self {
        Self { style, body: String::new() }
    }

    /// Adds markup that holds no text of a user's.
    pub(crate) fn markup(&mut self, markup: fmt::Arguments) {
        fmt::write(&mut self.body, markup).expect("a string takes any text");
        self.body.push('\n');
    }

    pub(crate) fn text(&mut self, [x, y]: [f64; 2], style: &str, text: impl Display) {
        let text = escape(&text.to_string());
        self.markup(format_args!(r#"<text x="{x:.1}" y="{y:.1}" {style}>{text}</text>"#));
    }

    /// A bold title at the top, with lines below it that explain the picture.
    pub(crate) fn heading(&mut self, left: f64, title: &str, legend: &[&str]) {
        self.text([left, 26.0], r##"font-size="16" font-weight="bold" fill="#111""##, title);
        for (row, line) in legend.iter().enumerate() {
            self.text([left, 46.0 + 15.0 * row as f64], r##"fill="#555""##, line);
        }
    }

    pub(crate) fn line(&mut self, [[x1, y1], [x2, y2]]: [[f64; 2]; 2], style: &str) {
        self.markup(format_args!(r#"<path d="M{x1:.2} {y1:.2}L{x2:.2} {y2:.2}" {style}/>"#));
    }

    /// A line through many points.
    #[cfg(feature = "cli")]
    pub(crate) fn curve(&mut self, points: impl IntoIterator<Item = [f64; 2]>, style: &str) {
        let points: Vec<_> = points.into_iter().map(|[x, y]| format!("{x:.1},{y:.1}")).collect();
        let points = points.join(" ");
        self.markup(format_args!(r#"<polyline fill="none" {style} points="{points}"/>"#));
    }

    /// A rectangle. Pointing at it shows `tip`, unless that is empty.
    pub(crate) fn rectangle(&mut self, [x, y, width, height]: [f64; 4], style: &str, tip: &str) {
        let tip =
            if tip.is_empty() { String::new() } else { format!("<title>{}</title>", escape(tip)) };
        self.markup(format_args!(
            r#"<rect x="{x:.2}" y="{y:.2}" width="{width:.2}" height="{height:.2}" {style}>{tip}</rect>"#
        ));
    }

    /// The edge of a bar.
    pub(crate) fn outline(&mut self, [width, height]: [f64; 2]) {
        self.rectangle([0.0, 0.0, width, height], r##"fill="none" stroke="#333""##, "");
    }

    /// A part of a bar, with the first of the labels that fits in it.
    pub(crate) fn part(
        &mut self,
        [left, width, height]: [f64; 3],
        fill: &str,
        tip: &str,
        labels: &[&str],
    ) {
        let style = format!(r##"fill="{fill}" stroke="#fff" stroke-width="0.6""##);
        self.rectangle([left, 0.0, width, height], &style, tip);
        if let Some(label) = labels.iter().find(|label| fits(label, width)) {
            self.text([left + width / 2.0, height / 2.0 + 4.0], r#"text-anchor="middle""#, label);
        }
    }

    /// Draws with the origin moved to a point.
    pub(crate) fn group<T>(&mut self, [x, y]: [f64; 2], draw: impl FnOnce(&mut Self) -> T) -> T {
        self.markup(format_args!(r#"<g transform="translate({x:.1} {y:.1})">"#));
        let result = draw(self);
        self.markup(format_args!("</g>"));
        result
    }

    /// Writes the picture on a white page of this size.
    pub(crate) fn write(
        self,
        mut out: impl Write,
        [width, height]: [f64; 2],
        title: &str,
    ) -> io::Result<()> {
        let (Self { style, body }, title) = (self, escape(title));
        writeln!(
            out,
            r##"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" {style}>
<title>{title}</title>
<rect width="100%" height="100%" fill="#fff"/>
{body}</svg>"##
        )
    }
}

/// Whether a label in the usual font fits in this width, with a little room to spare.
pub(crate) fn fits(label: &str, width: f64) -> bool {
    label.chars().count() as f64 * CHARACTER_WIDTH + 4.0 <= width
}

/// Hues a golden angle apart keep neighbouring classes distinct, however many there are.
pub(crate) fn colour(class: Option<usize>, brightness: f64) -> String {
    let channel = |phase: f64| {
        let hue = class.map(|class| (class as f64 * 137.508 + phase).to_radians());
        ((195.0 + 55.0 * hue.map_or(0.0, f64::cos)) * brightness) as u8
    };
    format!("#{:02x}{:02x}{:02x}", channel(150.0), channel(30.0), channel(270.0))
}

/// Text for an XML element. Characters that XML forbids are replaced.
fn escape(text: &str) -> String {
    let forbidden = |c: char| c.is_control() || matches!(c, '\u{FFFE}' | '\u{FFFF}');
    let text = text.replace(forbidden, "\u{FFFD}");
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}
