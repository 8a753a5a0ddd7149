//! Draws a plan to cut from: each sheet to scale, with its cuts, its waste and its list of pieces.

use std::collections::BTreeMap;
use std::io::{self, Write};

use super::CutFile;
use crate::cutting::{Outcome, Placement, Problem, Sheet};
use crate::formats::Decimal;
use crate::formats::svg::{Svg, colour, fits};
use crate::sorting::Arrange;

/// A larger picture would be of no use to a reader, and slow to open.
const PANELS_MAX: usize = 500;
const PIECES_MAX: usize = 100_000;
const WIDTH: f64 = 1240.0;
const LEFT: f64 = 80.0;
const DRAWING: [f64; 2] = [760.0, 560.0];
const LINE_HEIGHT: f64 = 16.0;
const GRAIN_SPACING: f64 = 6.0;
const NAME_CHARACTERS_MAX: usize = 24;
/// Of the first stage, the second, and all later ones.
const CUT_STYLES: [&str; 3] = [
    r##"stroke="#c00" stroke-width="2.2""##,
    r##"stroke="#04c" stroke-width="1.6""##,
    r##"stroke="#222" stroke-width="1" stroke-dasharray="5 3""##,
];
const WASTE_PATTERN: &str = r##"<defs><pattern id="waste" width="7" height="7" patternUnits="userSpaceOnUse" patternTransform="rotate(45)"><path d="M3 0v7" stroke="#bbb"/></pattern></defs>"##;

/// Draws the outcome of cutting `file`. Pointing at a piece shows its size and place.
pub fn write_plan_svg(out: impl Write, file: &CutFile, outcome: &Outcome) -> io::Result<()> {
    let CutFile { instance, units, .. } = file;
    let largest =
        |side: fn(&Sheet) -> u64| outcome.plan.sheets.iter().map(side).max().unwrap_or(1) as f64;
    let scale = (DRAWING[0] / largest(|s| s.width)).min(DRAWING[1] / largest(|s| s.height));
    let (mut svg, mut top) = (Svg::default(), 116.0);
    svg.markup(format_args!("{WASTE_PATTERN}"));
    let (mut panels, mut pieces) = (0, 0);
    for (number, sheet) in outcome.plan.sheets.iter().enumerate() {
        let layers: Vec<_> = sheet.pieces.chunk_by(|a, b| a.z == b.z).collect();
        (panels, pieces) = (panels + layers.len(), pieces + sheet.pieces.len());
        if panels > PANELS_MAX || pieces > PIECES_MAX {
            let rest = outcome.plan.sheets.len() - number;
            let note = format!("{rest} more patterns are not drawn; the JSON has them all");
            svg.text([LEFT, top - 10.0], r#"font-weight="bold""#, note);
            break;
        }
        for layer in layers {
            top += svg.group([LEFT, top], |svg| {
                Panel { svg, file, scale }.draw(number + 1, sheet, layer)
            });
        }
    }
    let what = match instance.problem {
        Problem::Knapsack | Problem::Weighted => "Value",
        Problem::Stock => "Sheets",
        Problem::Variable => "Cost",
        Problem::Strip => "Length",
        Problem::Boxes => "Containers",
    };
    let [objective, bound] = [outcome.objective, outcome.bound].map(|n| units.cost.show(n));
    let verdict = if outcome.optimal { "optimal".into() } else { format!("bound {bound}") };
    let title = format!("{what}: {objective}, {verdict}");
    let order = "Cut red first, then blue, then dashed. Hatching is waste. Sizes are width × height as drawn.";
    let marks = format!(
        "Red numbers are measured from the top edge to where a cut starts; its kerf of {} lies below or to the right.",
        units.size.show(instance.kerf)
    );
    let mut legend = vec![order, &marks];
    if instance.sheets.iter().any(|sheet| sheet.trim > 0) {
        legend.push("The grey border is the trim. Cut it off first; its cuts lie inside the grey.");
    }
    svg.heading(LEFT, &title, &legend);
    svg.write(out, [WIDTH, top.ceil()], &title)
}

/// One sheet, or one layer of a container.
struct Panel<'a> {
    svg: &'a mut Svg,
    file: &'a CutFile,
    /// Pixels to a unit of length.
    scale: f64,
}

impl Panel<'_> {
    fn show(&self, length: u64) -> Decimal {
        self.file.units.size.show(length)
    }

    fn label(&self, item: usize) -> String {
        let mut name = self.file.instance.pieces[item].name.chars();
        let start: String = name.by_ref().take(NAME_CHARACTERS_MAX).collect();
        format!("#{} {start}{}", item + 1, if name.next().is_some() { "…" } else { "" })
            .trim()
            .into()
    }

    /// Returns the height that it took.
    fn draw(&mut self, number: usize, sheet: &Sheet, pieces: &[Placement]) -> f64 {
        let used: f64 = pieces.iter().map(|piece| piece.width as f64 * piece.height as f64).sum();
        let waste = 100.0 * (1.0 - used / (sheet.width as f64 * sheet.height as f64));
        let size = format!("{} × {}", self.show(sheet.width), self.show(sheet.height));
        let what = match self.file.instance.problem {
            Problem::Boxes => {
                format!("pack {}; layer at depth {},", sheet.repeat, self.show(pieces[0].z))
            }
            _ => format!("cut {} of", sheet.repeat),
        };
        let kind = &self.file.instance.sheets[sheet.sheet_type];
        let free = if kind.cost == Some(0) { " (free)" } else { "" };
        let trim =
            if kind.trim > 0 { format!(", trim {}", self.show(kind.trim)) } else { String::new() };
        let heading =
            format!("Pattern {number}: {what} {size}{free}{trim}, waste {:.1}%", waste.max(0.0));
        self.svg.text([0.0, -10.0], r#"font-size="13" font-weight="bold""#, heading);
        let [width, height] = [sheet.width, sheet.height].map(|side| side as f64 * self.scale);
        let [left, top, _] = self.file.instance.margins(kind);
        let inside =
            [[left, sheet.width.saturating_sub(left)], [top, sheet.height.saturating_sub(top)]];
        let [left, top] = [left, top].map(|margin| margin as f64 * self.scale);
        self.svg.rectangle([0.0, 0.0, width, height], r##"fill="#aaa" stroke="black""##, "");
        for fill in [r##"fill="#fff""##, r#"fill="url(#waste)""#] {
            self.svg.rectangle([left, top, width - 2.0 * left, height - 2.0 * top], fill, "");
        }
        pieces.iter().for_each(|piece| self.piece(piece));
        self.cuts(inside, pieces);
        let lines = self.list(pieces, width + 24.0);
        height.max(lines as f64 * LINE_HEIGHT) + 48.0
    }

    fn piece(&mut self, piece: &Placement) {
        let lengths = [piece.x, piece.y, piece.width, piece.height];
        let [x, y, width, height] = lengths.map(|length| length as f64 * self.scale);
        let [from_left, from_top, across, down] = lengths.map(|length| self.show(length));
        let (label, size) = (self.label(piece.item), format!("{across} × {down}"));
        let fill = colour(Some(piece.item), 1.0);
        let style = format!(r##"fill="{fill}" stroke="#444" stroke-width="0.5""##);
        let tip = format!("{label}: {size} at {from_left}, {from_top}");
        self.svg.rectangle([x, y, width, height], &style, &tip);
        if self.file.instance.pieces[piece.item].rotate == Some(false) {
            self.grain([x, y, width, height]);
        }
        let number = format!("#{}", piece.item + 1);
        let forms = [
            vec![label.clone(), size.clone()],
            vec![format!("{label}: {size}")],
            vec![number.clone(), size],
            vec![number],
        ];
        let turns = [(0, width, height), (-90, height, width)];
        let tries = forms.iter().flat_map(|lines| turns.map(|turn| (lines, turn)));
        let has_room = |(lines, (_, along, across)): &(&Vec<String>, (i32, f64, f64))| {
            lines.iter().all(|line| fits(line, *along)) && 12.0 * lines.len() as f64 <= *across
        };
        let Some((lines, (angle, ..))) = tries.into_iter().find(has_room) else { return };
        let (x, y) = (x + width / 2.0, y + height / 2.0);
        let style = format!(r#"text-anchor="middle" transform="rotate({angle} {x:.1} {y:.1})""#);
        for (row, line) in lines.iter().enumerate() {
            self.svg.text(
                [x, y + 10.0 + 12.0 * row as f64 - 6.0 * lines.len() as f64],
                &style,
                line,
            );
        }
    }

    /// Faint lines along the width of a piece that may not turn.
    fn grain(&mut self, [x, y, width, height]: [f64; 4]) {
        for line in 1..(height / GRAIN_SPACING) as usize {
            let y = y + GRAIN_SPACING * line as f64;
            self.svg.line([[x, y], [x + width, y]], r##"stroke="#000" stroke-opacity="0.08""##);
        }
    }

    /// Draws each cut from edge to edge of the part that it divides.
    fn cuts(&mut self, inside: [[u64; 2]; 2], pieces: &[Placement]) {
        let (kerf, mut last_mark) = (self.file.instance.kerf, f64::MIN);
        let mut parts = vec![(pieces.to_vec(), inside, 0)];
        while let Some((mut pieces, spans, stage)) = parts.pop() {
            let axis = (stage + 1) % 2;
            let span = |p: &Placement| [[p.x, p.x + p.width], [p.y, p.y + p.height]][axis];
            pieces.arrange_by_key(span);
            let (mut first, mut reach, mut free_from) = (0, 0, spans[axis][0]);
            for at in 0..pieces.len() {
                reach = span(&pieces[at])[1].max(reach);
                if pieces.get(at + 1).is_some_and(|next| span(next)[0] < reach + kerf) {
                    continue;
                }
                let mut part = spans;
                part[axis] = [span(&pieces[first])[0], reach];
                // Waste before a part takes a cut of its own.
                let start = part[axis][0];
                let leading = (start > free_from).then(|| start.saturating_sub(kerf));
                free_from = reach + kerf;
                for cut in leading.into_iter().chain((reach < spans[axis][1]).then_some(reach)) {
                    let (position, [from, to]) =
                        (cut as f64 * self.scale, spans[1 - axis].map(|at| at as f64 * self.scale));
                    let ends = [from, to]
                        .map(|end| if axis == 0 { [position, end] } else { [end, position] });
                    self.svg.line(ends, CUT_STYLES[stage.min(2)]);
                    if stage == 0 && position >= last_mark + 10.0 {
                        let (style, mark) = (r##"text-anchor="end" fill="#c00""##, self.show(cut));
                        self.svg.text([-5.0, position + 4.0], style, mark);
                        last_mark = position;
                    }
                }
                // A part that this stage left whole is a single piece, with nothing more to trim.
                if stage == 0 || pieces.len() > at + 1 - first || part != spans {
                    parts.push((pieces[first..=at].to_vec(), part, stage + 1));
                }
                first = at + 1;
            }
        }
    }

    /// Lists the pieces beside their sheet, and returns the number of lines.
    fn list(&mut self, pieces: &[Placement], left: f64) -> usize {
        let mut counts = BTreeMap::<_, u64>::new();
        pieces.iter().for_each(|p| *counts.entry((p.item, p.width, p.height)).or_default() += 1);
        for (row, (&(item, width, height), count)) in counts.iter().enumerate() {
            let (piece, y) = (&self.file.instance.pieces[item], row as f64 * LINE_HEIGHT);
            let mut size = format!("{} × {}", self.show(width), self.show(height));
            if self.file.instance.problem == Problem::Boxes {
                size += &format!(" × {}", self.show(piece.depth));
            }
            let turned = match piece.rotate {
                _ if width != piece.width => ", turned",
                Some(false) => ", keeps its grain",
                _ => "",
            };
            let fill = colour(Some(item), 1.0);
            self.svg.rectangle([left, y, 11.0, 11.0], &format!(r#"fill="{fill}""#), "");
            let line = format!("{count} of {}: {size}{turned}", self.label(item));
            self.svg.text([left + 16.0, y + 10.0], "", &line);
        }
        counts.len()
    }
}
