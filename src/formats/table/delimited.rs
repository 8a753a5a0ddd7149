//! CSV and its relatives.
//!
//! The cells are split here and not by a CSV library, because three things need the raw line: a
//! quote after padding still opens a quoted cell, padding is kept only inside quotes, and a quote
//! that is never closed is an error and not a cell that swallows the rest of the file.

use std::ops::Range;

use super::header::{Rank, Schema};
use super::{PREAMBLE_LINES_MAX, is_remark};
use crate::formats::csv_writer::{is_total_label, unguarded};
use crate::formats::error::quoted;
use crate::formats::input::{Input, LINE_BYTES_MAX};
use crate::formats::{DecimalMark, Format, ReadError};

/// In order of preference. A blank stands for any run of blanks.
const SEPARATORS: [char; 5] = [',', ';', '\t', '|', ' '];
/// The separator of a table with one column: no line holds it.
const NO_SEPARATOR: char = '\n';
/// A longer line is not searched for a header.
const HEADER_BYTES_MAX: usize = 1 << 20;

pub(super) struct Delimited {
    separator: char,
    width: usize,
    /// The column of each field.
    columns: Vec<Option<usize>>,
    line: String,
    record: Record,
}

/// A line that may be the header.
struct Candidate {
    ahead: usize,
    line: u64,
    separator: char,
    headers: Vec<String>,
    /// For each field, the columns that name it best.
    columns: Vec<Vec<usize>>,
}

impl Candidate {
    fn new(ahead: usize, line: u64, text: &str, separator: char, schema: &Schema) -> Self {
        let mut record = Record::default();
        record.split(text, separator);
        let headers: Vec<_> = record.cells().map(str::to_owned).collect();
        let mut best = vec![(Rank::MAX, Vec::new()); schema.len()];
        for (column, header) in headers.iter().enumerate() {
            for (field, rank) in schema.matches(header) {
                if rank < best[field].0 {
                    best[field] = (rank, Vec::new());
                }
                if rank == best[field].0 {
                    best[field].1.push(column);
                }
            }
        }
        let columns = best.into_iter().map(|(_, columns)| columns).collect();
        Self { ahead, line, separator, headers, columns }
    }

    fn missing(&self, schema: &Schema) -> Option<String> {
        schema.missing(|field| !self.columns[field].is_empty())
    }

    /// A sentence has many blanks, so those count for no width.
    fn merit(&self, schema: &Schema) -> (bool, usize, usize) {
        let named = self.columns.iter().filter(|columns| !columns.is_empty()).count();
        let filled = self.headers.iter().filter(|header| !header.is_empty()).count();
        (self.missing(schema).is_none(), named, if self.separator == ' ' { 0 } else { filled })
    }

    fn accept(self, input: &mut Input, schema: &mut Schema) -> Result<Delimited, ReadError> {
        for (field, columns) in self.columns.iter().enumerate() {
            if let [one, other, ..] = columns[..] {
                let (one, other, name) = (one + 1, other + 1, quoted(schema.name(field)));
                let cause = format!("columns {one} and {other} both hold {name}; rename one");
                return Err(input.error(self.line, cause));
            }
            if !columns.is_empty() {
                schema.set_present(field);
            }
        }
        input.skip(self.ahead + 1);
        Ok(Delimited {
            separator: if self.headers.len() == 1 { NO_SEPARATOR } else { self.separator },
            width: self.headers.iter().rposition(|name| !name.is_empty()).map_or(0, |at| at + 1),
            columns: self.columns.iter().map(|columns| columns.first().copied()).collect(),
            line: String::new(),
            record: Record::default(),
        })
    }
}

impl Delimited {
    /// Finds the line and the separator that name the most fields, and reads past that line.
    /// The inner error says that there is none, and then nothing has been consumed.
    pub(super) fn find_header(
        input: &mut Input,
        schema: &mut Schema,
        format: Option<Format>,
    ) -> Result<Result<Self, ReadError>, ReadError> {
        let separators = if format == Some(Format::Tsv) { &['\t'][..] } else { &SEPARATORS };
        let mut best: Option<(_, Candidate)> = None;
        for ahead in 0..=PREAMBLE_LINES_MAX {
            let Some((line, text)) = input.peek(ahead)? else { break };
            for &separator in separators.iter().filter(|_| text.len() <= HEADER_BYTES_MAX) {
                let candidate = Candidate::new(ahead, line, text, separator, schema);
                let merit = candidate.merit(schema);
                if best.as_ref().is_none_or(|(known, _)| merit > *known) {
                    best = Some((merit, candidate));
                }
            }
            // One matching word may be part of a title. Two cells are not, and a live stream
            // should not wait for more lines.
            if matches!(best, Some(((true, 2.., 2..), _))) {
                break;
            }
        }
        let Some((_, best)) = best else { return Ok(Err(input.error(1, "there is no header"))) };
        let Some(missing) = best.missing(schema) else { return best.accept(input, schema).map(Ok) };
        let shown: Vec<_> = best.headers.iter().take(30).map(|header| quoted(header)).collect();
        let cause = format!("{missing} (the header seems to be {})", shown.join(", "));
        Ok(Err(input.error(best.line, cause)))
    }

    /// The decimal mark to assume. Semicolons are what spreadsheets use where it is a comma, but
    /// programs write them with points too.
    pub(super) fn usual_mark(&self) -> Option<DecimalMark> {
        (self.separator != ';').then_some(DecimalMark::Point)
    }

    /// Fills `cells` from the next row, and returns the line that it starts on.
    pub(super) fn read(
        &mut self,
        input: &mut Input,
        cells: &mut [String],
    ) -> Result<Option<u64>, ReadError> {
        let line = loop {
            let Some(line) = self.read_record(input)? else { return Ok(None) };
            if !self.is_filler() {
                break line;
            }
        };
        if let Some(extra) = self.record.cells().skip(self.width).find(|cell| !cell.is_empty()) {
            let (extra, width) = (quoted(extra), self.width);
            let fix = "put quotes around a value that holds the separator";
            let cause = format!("{extra} is past the header's {width} columns; {fix}");
            return Err(input.error(line, cause));
        }
        let first = self.record.cells().find(|cell| !cell.is_empty()).unwrap_or_default();
        if is_total_label(first) && !self.line.contains(&format!("\"{first}\"")) && at_end(input)? {
            let fix = "delete it, or put quotes around the word if it is a name";
            return Err(input.error(line, format_args!("this looks like a row of totals; {fix}")));
        }
        for (cell, column) in cells.iter_mut().zip(&self.columns) {
            if let Some(span) = column.and_then(|column| self.record.spans.get(column)) {
                cell.push_str(unguarded(&self.record.text[span.clone()]));
            }
        }
        Ok(Some(line))
    }

    fn read_record(&mut self, input: &mut Input) -> Result<Option<u64>, ReadError> {
        let Some(line) = input.read_line(&mut self.line)? else { return Ok(None) };
        self.record.clear();
        self.record.split(&self.line, self.separator);
        while self.record.open.is_some() {
            self.record.text.push('\n');
            if self.record.text.len() > LINE_BYTES_MAX || input.read_line(&mut self.line)?.is_none()
            {
                return Err(input.error(line, "a quote opens here and is never closed"));
            }
            self.record.split(&self.line, self.separator);
        }
        Ok(Some(line))
    }

    /// An id may start with `#`, so a remark is one only if it has no further cells.
    fn is_filler(&self) -> bool {
        let is_rule = |cell: &str| cell.bytes().all(|byte| matches!(byte, b'-' | b':'));
        self.record.cells().all(str::is_empty)
            || (self.separator == '|' && self.record.cells().all(is_rule))
            || (self.record.spans.len() == 1 && self.width > 1 && is_remark(&self.line))
    }
}

/// Whether only blank rows are left.
fn at_end(input: &mut Input) -> Result<bool, ReadError> {
    for ahead in 0..PREAMBLE_LINES_MAX {
        match input.peek(ahead)? {
            Some((_, text)) if text.trim_matches(SEPARATORS).is_empty() => {}
            Some(_) => return Ok(false),
            None => break,
        }
    }
    Ok(true)
}

/// The cells of one row, which quotes may spread over several lines.
#[derive(Default)]
struct Record {
    text: String,
    spans: Vec<Range<usize>>,
    /// Where in `text` the quoted cell starts that is still open.
    open: Option<usize>,
}

impl Record {
    fn clear(&mut self) {
        self.text.clear();
        self.spans.clear();
        self.open = None;
    }

    fn cells(&self) -> impl Iterator<Item = &str> {
        self.spans.iter().map(|span| &self.text[span.clone()])
    }

    /// Adds the cells of a line.
    fn split(&mut self, mut rest: &str, separator: char) {
        let is_padding = |character: char| {
            (character.is_whitespace() || character == '\0')
                && (character != separator || separator == ' ')
        };
        loop {
            let start = self.open.unwrap_or(self.text.len());
            if self.open.is_none() {
                rest = rest.trim_start_matches(is_padding);
                if let Some(inside) = rest.strip_prefix('"') {
                    (self.open, rest) = (Some(start), inside);
                }
            }
            if self.open.is_some() {
                let Some(after) = self.take_quoted(rest) else { return };
                (self.open, rest) = (None, after);
            }
            let end = rest.bytes().position(|byte| byte == separator as u8);
            self.text.push_str(rest[..end.unwrap_or(rest.len())].trim_end_matches(is_padding));
            self.spans.push(start..self.text.len());
            let Some(end) = end else { return };
            rest = &rest[end + 1..];
        }
    }

    /// Adds the inside of a quoted cell, and returns what follows the quote that closes it.
    fn take_quoted<'a>(&mut self, mut rest: &'a str) -> Option<&'a str> {
        while let Some((inside, after)) = rest.split_once('"') {
            self.text.push_str(inside);
            let Some(after) = after.strip_prefix('"') else { return Some(after) };
            self.text.push('"');
            rest = after;
        }
        self.text.push_str(rest);
        None
    }
}
