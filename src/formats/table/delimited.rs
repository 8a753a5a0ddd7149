//! CSV and its relatives.

use super::heading::{Heading, SEPARATORS};
use super::record::Record;
use super::schema::Schema;
use super::{PREAMBLE_LINES_MAX, comment, swf};
use crate::formats::csv_writer::{is_total_label, unguarded};
use crate::formats::error::quoted;
use crate::formats::input::{Input, LINE_BYTES_MAX};
use crate::formats::{DecimalMark, ReadError, time};

/// The separator of a table with one column: no line holds it.
const NO_SEPARATOR: char = '\n';

pub(super) struct Delimited {
    separator: char,
    /// As many as a row may have cells. Each is empty if the table has no header.
    headers: Vec<String>,
    is_swf: bool,
    /// The column of each slot.
    columns: Vec<Option<usize>>,
    at_first_row: bool,
    line: String,
    record: Record,
}

impl Delimited {
    /// Takes a heading that lacks no field, and reads past it.
    pub(super) fn new(
        heading: Heading,
        is_swf: bool,
        input: &mut Input,
        schema: &mut Schema,
    ) -> Result<Self, ReadError> {
        let Heading { lines_above, line, separator, mut headers, columns } = heading;
        let separator = if headers.len() == 1 { NO_SEPARATOR } else { separator };
        if let Some(last) = headers.iter().rposition(|name| !name.is_empty()) {
            headers.truncate(columns.iter().flatten().fold(last, |last, &it| it.max(last)) + 1);
        }
        for header in &headers {
            schema.see(header);
        }
        for (slot, columns) in columns.iter().enumerate() {
            match columns[..] {
                [] => {}
                [column] => schema.bind(slot, column),
                [one, other, ..] => {
                    let (one, other, name) = (one + 1, other + 1, schema.name(slot).escape_debug());
                    let fix = format!("choose one, as in --column {name}={one}");
                    let cause = format!("columns {one} and {other} both hold \"{name}\"; {fix}");
                    return Err(input.error(line, cause));
                }
            }
        }
        input.skip(lines_above);
        Ok(Self {
            separator,
            headers,
            is_swf,
            columns: columns.iter().map(|columns| columns.first().copied()).collect(),
            at_first_row: true,
            line: String::new(),
            record: Record::default(),
        })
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
        schema: &mut Schema,
        cells: &mut [String],
    ) -> Result<Option<u64>, ReadError> {
        let line = loop {
            let Some(line) = self.read_record(input)? else { return Ok(None) };
            if !self.is_filler() {
                break line;
            }
        };
        if let Some(cause) = self.fault(input)? {
            return Err(input.error(line, cause).of_row());
        }
        if std::mem::take(&mut self.at_first_row) {
            for (column, cell) in schema.columns.iter_mut().zip(self.record.cells()) {
                column.starts_with_date = time::is_date(cell);
            }
        }
        for (cell, &column) in cells.iter_mut().zip(&self.columns) {
            cell.push_str(match column {
                Some(column) if self.is_swf => swf::cell(column, |at| self.record.cell(at)),
                Some(column) => unguarded(self.record.cell(column)),
                None => "",
            });
        }
        Ok(Some(line))
    }

    /// Why the current record is no row of this table.
    fn fault(&self, input: &mut Input) -> Result<Option<String>, ReadError> {
        let (length, width) = (self.record.len(), self.headers.len());
        if self.is_swf {
            return Ok(
                (length < width).then(|| format!("the job has {length} numbers, not {width}"))
            );
        }
        if let Some(extra) = self.record.cells().skip(width).find(|cell| !cell.is_empty()) {
            let first = if self.headers.concat().is_empty() { "first row" } else { "header" };
            let fix = "put quotes around a value that holds the separator";
            return Ok(Some(format!(
                "{} is past the {first}'s {width} columns; {fix}",
                quoted(extra)
            )));
        }
        let first = self.record.cells().find(|cell| !cell.is_empty()).unwrap_or_default();
        let is_total = is_total_label(first) && !self.line.contains(&format!("\"{first}\""));
        let fix = "delete it, or put quotes around the word if it is a name";
        Ok((is_total && at_end(input)?).then(|| format!("this looks like a row of totals; {fix}")))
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

    /// Whether the record is blank, a rule, a comment, or the header again where files were joined.
    fn is_filler(&self) -> bool {
        let is_rule = |cell: &str| cell.bytes().all(|byte| matches!(byte, b'-' | b':'));
        self.record.cells().all(str::is_empty)
            || (self.separator == '|' && self.record.cells().all(is_rule))
            || (self.headers.len() > 1
                && self.record.cells().eq(self.headers.iter().map(|it| &**it)))
            || self.is_comment()
    }

    /// An id may start with `#`, so more must show that a line is no row.
    fn is_comment(&self) -> bool {
        let Some(text) = comment(&self.line) else { return false };
        let (length, width) = (self.record.len(), self.headers.len());
        let after_semicolon = self.line.trim_start().starts_with(';');
        match self.separator {
            _ if self.is_swf || (length == 1 && width > 1) => true,
            NO_SEPARATOR => after_semicolon && text.starts_with(' '),
            ' ' => after_semicolon || text.starts_with(' '),
            ';' => false,
            _ => after_semicolon && (length != width || text.starts_with(' ')),
        }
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
