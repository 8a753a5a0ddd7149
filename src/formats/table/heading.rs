//! Finds a delimited table's separator and header, among titles and comments.

use super::header::Rank;
use super::record::Record;
use super::schema::Schema;
use super::{COMMENT_LINES_MAX, PREAMBLE_LINES_MAX, comment, swf};
use crate::formats::error::quoted;
use crate::formats::input::Input;
use crate::formats::{Format, ReadError, ReadOptions};

/// In order of preference. A blank stands for any run of blanks.
pub(super) const SEPARATORS: [char; 5] = [',', ';', '\t', '|', ' '];
/// A longer line is not searched for a header.
const HEADER_BYTES_MAX: usize = 1 << 20;
/// How many at each end of a run of comments may be the header.
const COMMENTS_TRIED: usize = 20;

/// A line that may be the header, or the first row of a table that has none.
pub(super) struct Heading {
    /// How many lines stand above the first row.
    pub(super) lines_above: usize,
    pub(super) line: u64,
    pub(super) separator: char,
    /// Each is empty if the table has no header.
    pub(super) headers: Vec<String>,
    /// For each slot, the columns that name it best.
    pub(super) columns: Vec<Vec<usize>>,
}

/// A line near the top of the file.
struct Line {
    ahead: usize,
    number: u64,
    text: String,
}

impl Line {
    /// The next line that is not blank, from `ahead` on.
    fn peek(input: &mut Input, ahead: usize) -> Result<Option<Self>, ReadError> {
        for ahead in ahead..COMMENT_LINES_MAX {
            let Some((number, text)) = input.peek(ahead)? else { break };
            if !text.trim().is_empty() {
                let text = if text.len() <= HEADER_BYTES_MAX { text } else { "" };
                return Ok(Some(Self { ahead, number, text: text.to_owned() }));
            }
        }
        Ok(None)
    }
}

fn cells(text: &str, separator: char) -> Vec<String> {
    let mut record = Record::default();
    record.split(text, separator);
    record.cells().map(str::to_owned).collect()
}

fn is_value(cell: &str) -> bool {
    cell.trim_start_matches(['-', '+', '.']).starts_with(|first: char| first.is_ascii_digit())
}

impl Heading {
    fn new(line: &Line, headers: Vec<String>, separator: char, schema: &Schema) -> Self {
        let mut best = vec![(Rank::MAX, Vec::new()); schema.len()];
        for (column, header) in headers.iter().enumerate().filter(|(_, it)| !it.is_empty()) {
            for (slot, rank) in schema.matches(header) {
                if rank < best[slot].0 {
                    best[slot] = (rank, Vec::new());
                }
                if rank == best[slot].0 {
                    best[slot].1.push(column);
                }
            }
        }
        let mut columns: Vec<_> = best.into_iter().map(|(_, columns)| columns).collect();
        for (slot, position) in schema.positions() {
            if columns[slot].is_empty() && (1..=headers.len()).contains(&position) {
                columns[slot].push(position - 1);
            }
        }
        Self { lines_above: line.ahead + 1, line: line.number, separator, headers, columns }
    }

    /// A table whose first row is `line`.
    fn above(line: &Line, headers: Vec<String>, separator: char, schema: &Schema) -> Self {
        Self { lines_above: line.ahead, ..Self::new(line, headers, separator, schema) }
    }

    /// Looks at the top of the file, and consumes nothing. The result may still lack a field.
    pub(super) fn find(
        input: &mut Input,
        schema: &Schema,
        options: &ReadOptions,
    ) -> Result<Option<Self>, ReadError> {
        let separators =
            if options.format == Some(Format::Tsv) { &['\t'][..] } else { &SEPARATORS };
        if options.format == Some(Format::Swf) {
            let line = Line { ahead: 0, number: 1, text: String::new() };
            return Ok(Some(Self::above(
                &line,
                swf::HEADERS.map(String::from).into(),
                ' ',
                schema,
            )));
        }
        if options.no_header || schema.positions().next().is_some() {
            return Self::by_position(input, schema, separators, options.no_header);
        }
        Self::by_name(input, schema, separators)
    }

    /// The line and the separator that name the most fields. A comment is the header only if no
    /// other line can be.
    fn by_name(
        input: &mut Input,
        schema: &Schema,
        separators: &[char],
    ) -> Result<Option<Self>, ReadError> {
        let mut best: Option<(_, Self)> = None;
        let (mut ahead, mut comments) = (0, Vec::new());
        for _ in 0..=PREAMBLE_LINES_MAX {
            let row = next_row(input, &mut ahead, &mut comments, |text| comment(text).is_some())?;
            if comments.len() > 2 * COMMENTS_TRIED {
                comments.drain(COMMENTS_TRIED..comments.len() - COMMENTS_TRIED);
            }
            for &separator in separators {
                let above = comments.iter().filter_map(|comment| {
                    Some((comment, commented_header(comment, row.as_ref(), separator)?, false))
                });
                let own = row.iter().map(|row| (row, cells(&row.text, separator), true));
                for (line, headers, is_plain) in own.chain(above) {
                    let heading = Self::new(line, headers, separator, schema);
                    let merit = heading.merit(schema, is_plain);
                    if best.as_ref().is_none_or(|(known, _)| merit > *known) {
                        best = Some((merit, heading));
                    }
                }
            }
            // One matching word may be part of a title. Two cells are not, and a live stream
            // should not wait for more lines.
            let is_sure = matches!(best, Some(((true, _, 2.., 2..), _)));
            // Nor is a comment that names two fields and has numbers lined up below it.
            let has_numbers = |row: Line| row.text.split_whitespace().any(is_value);
            let is_commented = matches!(best, Some(((true, false, 2.., _), _)));
            if is_sure || row.is_none_or(|row| is_commented && has_numbers(row)) {
                break;
            }
        }
        Ok(best.map(|(_, heading)| heading))
    }

    /// The first line that has as many cells as the positions need. It is the header unless it
    /// holds a number or a date.
    fn by_position(
        input: &mut Input,
        schema: &Schema,
        separators: &[char],
        no_header: bool,
    ) -> Result<Option<Self>, ReadError> {
        let mut fallback = None;
        // A title has blanks too, so those are tried last.
        for blanks in [false, true] {
            let (mut ahead, mut comments) = (0, Vec::new());
            for _ in 0..=PREAMBLE_LINES_MAX {
                let Some(row) = next_row(input, &mut ahead, &mut comments, is_prose)? else {
                    break;
                };
                let tried = separators.iter().filter(|&&it| blanks || it != ' ');
                let split = tried.map(|&separator| (cells(&row.text, separator), separator));
                let widest = split.rev().max_by_key(|(cells, _)| cells.len());
                let Some((cells, separator)) = widest else { break };
                let (unnamed, is_split) = (vec![String::new(); cells.len()], cells.len() > 1);
                let heading = match !no_header && is_header(&cells, schema) {
                    true => Self::new(&row, cells, separator, schema),
                    false => Self::above(&row, unnamed, separator, schema),
                };
                if heading.missing(schema).is_none() && (is_split || blanks) {
                    return Ok(Some(heading));
                }
                fallback.get_or_insert(heading);
            }
        }
        Ok(fallback)
    }

    fn named(&self) -> usize {
        self.columns.iter().filter(|columns| !columns.is_empty()).count()
    }

    fn missing(&self, schema: &Schema) -> Option<String> {
        schema.missing(|slot| !self.columns[slot].is_empty()).or_else(|| {
            let cause = "no column has a name that packd knows; name them with --column \
                         FIELD=HEADER or FIELD=POSITION";
            let is_row = self.headers.iter().any(|header| is_value(header));
            (self.named() == 0 && is_row).then(|| cause.to_owned())
        })
    }

    /// Why this cannot be the header.
    pub(super) fn fault(&self, schema: &Schema) -> Option<String> {
        let missing = self.missing(schema)?;
        let shown: Vec<_> = self.headers.iter().take(30).map(|header| quoted(header)).collect();
        Some(match self.headers.iter().all(String::is_empty) {
            true => {
                format!("{missing} (the table has no header, and {} columns)", self.headers.len())
            }
            false => format!("{missing} (the header seems to be {})", shown.join(", ")),
        })
    }

    /// A sentence has many blanks, so those count for no width.
    fn merit(&self, schema: &Schema, is_plain: bool) -> (bool, bool, usize, usize) {
        let filled = self.headers.iter().filter(|header| !header.is_empty()).count();
        let complete = self.named() > 0 && self.missing(schema).is_none();
        let width = if self.separator == ' ' { 0 } else { filled };
        (complete, is_plain && complete, self.named(), width)
    }
}

/// The next line that is no comment. The comments above it are left in `comments`.
fn next_row(
    input: &mut Input,
    ahead: &mut usize,
    comments: &mut Vec<Line>,
    is_comment: fn(&str) -> bool,
) -> Result<Option<Line>, ReadError> {
    comments.clear();
    while let Some(line) = Line::peek(input, *ahead)? {
        *ahead = line.ahead + 1;
        if !is_comment(&line.text) {
            return Ok(Some(line));
        }
        comments.push(line);
    }
    Ok(None)
}

/// Whether a line is surely a comment: `#1,5` and `;a;5` are rows.
fn is_prose(line: &str) -> bool {
    comment(line).is_some_and(|text| text.starts_with(' ') || !text.contains(&SEPARATORS[..4]))
}

/// The cells of a comment, if they line up with the row below it.
fn commented_header(line: &Line, row: Option<&Line>, separator: char) -> Option<Vec<String>> {
    let whole = cells(&line.text, separator);
    let Some(width) = row.map(|row| cells(&row.text, separator).len()) else { return Some(whole) };
    if separator != ' ' && width > 1 && whole.len() > 1 {
        return Some(whole);
    }
    let inside = cells(comment(&line.text)?, separator);
    // `#` may head a column of row numbers.
    let whole = line.text.trim_start().starts_with('#').then_some(whole);
    [inside].into_iter().chain(whole).find(|cells| cells.len() == width)
}

/// Whether the first line is a header, where the user chose columns by number. A header may have
/// numbers too, but then they are the chosen ones, and something else shows it to be one.
fn is_header(cells: &[String], schema: &Schema) -> bool {
    let is_named = |position: usize| cells.contains(&position.to_string());
    let names_field = |cell: &String| !is_value(cell) && !schema.matches(cell).is_empty();
    let counts_from_zero = cells.iter().zip(0_u64..).all(|(cell, at)| *cell == at.to_string());
    let is_no_position = schema.positions().any(|(_, at)| !(1..=cells.len()).contains(&at));
    !cells.iter().any(|cell| is_value(cell))
        || (schema.positions().all(|(_, at)| is_named(at))
            && (counts_from_zero || is_no_position || cells.iter().any(names_field)))
}
