//! Rows of named fields, streamed from CSV, TSV, JSON Lines or JSON.
//!
//! A reader lists the [`Field`]s that it wants, and then asks each [`Row`] for them by their
//! place in that list. Other columns are left out, and a note lists them.

mod delimited;
mod describe;
mod header;
mod heading;
mod json;
mod record;
mod row;
mod scanner;
mod schema;
mod skipped;
mod swf;

use delimited::Delimited;
pub(crate) use header::Field;
pub(super) use header::same_name;
use heading::Heading;
use json::Json;
pub(super) use json::{Member, members};
use row::Marks;
pub(super) use row::is_absent;
pub(crate) use row::{Row, split_list};
use schema::{Column, Schema};
use skipped::{BadRows, Skipped};

use super::error::quoted;
use super::input::Input;
use super::{DecimalMark, Format, ReadError, ReadOptions};

/// The most lines of title that may stand above a header.
const PREAMBLE_LINES_MAX: usize = 100;
/// The most lines of any kind that may.
const COMMENT_LINES_MAX: usize = 10_000;

/// An open table.
pub(crate) struct Table {
    input: Input,
    syntax: Syntax,
    schema: Schema,
    /// The current row's text for each slot of the schema.
    cells: Vec<String>,
    marks: Marks,
    skipped: Skipped,
    has_good_row: bool,
    describes_columns: bool,
}

enum Syntax {
    Delimited(Delimited),
    Json(Box<Json>),
}

/// What a file turned out to be.
pub(super) enum Opened {
    Table(Box<Table>),
    /// No table, but it starts with numbers, as the benchmark layouts do.
    Numbers(Box<Input>),
}

impl Table {
    /// Opens a file that can only be a table.
    pub(crate) fn open(
        input: Input,
        fields: Vec<Field>,
        options: &ReadOptions,
    ) -> Result<Self, ReadError> {
        match Self::detect(input, fields, options)? {
            Opened::Table(table) => Ok(*table),
            Opened::Numbers(input) => Err(input.error(1, "the table has no header")),
        }
    }

    /// Opens a file that may also have one of the benchmark layouts.
    pub(super) fn detect(
        mut input: Input,
        fields: Vec<Field>,
        options: &ReadOptions,
    ) -> Result<Opened, ReadError> {
        let (start, follows_comments) = first_content(&mut input)?;
        let detected = match () {
            () if looks_like_json(&start) => Some(Format::Json),
            () => swf::is_job(&start, follows_comments).then_some(Format::Swf),
        };
        let format = options.format.or(detected);
        let mut options = ReadOptions { format, ..options.clone() };
        if format == Some(Format::Swf) {
            options = swf::options(&options, &fields);
        }
        let usage = |cause| ReadError::usage(input.name(), cause);
        let mut schema = Schema::new(fields, &options).map_err(usage)?;
        let skipped = Skipped::new(&options, &schema).map_err(usage)?;
        input.breaks_at_braces = format == Some(Format::Json);
        let (syntax, usual_mark) = match format {
            Some(Format::Json) => {
                let mut json = Box::<Json>::default();
                json.start(&mut input, &schema)?;
                (Syntax::Json(json), Some(DecimalMark::Point))
            }
            Some(format) if !format.is_table() => return Ok(Opened::Numbers(input.into())),
            _ => {
                let heading = Heading::find(&mut input, &schema, &options)?;
                let heading = heading.ok_or_else(|| input.error(1, "there is no header"))?;
                if let Some(cause) = heading.fault(&schema) {
                    let by_position = options.no_header || schema.positions().next().is_some();
                    return match format.is_none() && !by_position && looks_like_numbers(&start) {
                        true => Ok(Opened::Numbers(input.into())),
                        false => Err(input.error(heading.line, cause)),
                    };
                }
                let is_swf = format == Some(Format::Swf);
                let delimited = Delimited::new(heading, is_swf, &mut input, &mut schema)?;
                let usual_mark = delimited.usual_mark();
                (Syntax::Delimited(delimited), usual_mark)
            }
        };
        Ok(Opened::Table(Box::new(Self {
            cells: vec![String::new(); schema.len()],
            marks: Marks::new(options.decimal_mark, usual_mark),
            has_good_row: false,
            describes_columns: options.describe_columns,
            input,
            syntax,
            schema,
            skipped,
        })))
    }

    /// The same table, for a file that `--skip-bad-rows` does not apply to.
    pub(super) fn strict(mut self) -> Self {
        self.skipped.bad_rows = BadRows::Refuse;
        self
    }

    /// What `parse` makes of the next row that it makes something of. A row that it fails on may
    /// be skipped, so it must then have changed nothing.
    pub(crate) fn next_with<T>(
        &mut self,
        mut parse: impl FnMut(&Row) -> Result<Option<T>, ReadError>,
    ) -> Result<Option<T>, ReadError> {
        loop {
            let parsed = match self.advance() {
                Ok(None) if self.has_good_row => return Ok(None),
                Ok(None) => return self.skipped.all_bad().map_or(Ok(None), Err),
                Ok(Some(line)) => parse(&Row { table: self, line }),
                Err(error) => Err(error),
            };
            match parsed {
                Ok(None) => {}
                Ok(parsed) => {
                    self.has_good_row = true;
                    return Ok(parsed);
                }
                Err(error) => self.skipped.forgive(error)?,
            }
        }
    }

    /// What `parse` makes of each row, as in [`next_with`](Self::next_with).
    pub(crate) fn read_all<T>(
        &mut self,
        mut parse: impl FnMut(&Row) -> Result<T, ReadError>,
    ) -> Result<Vec<T>, ReadError> {
        std::iter::from_fn(|| self.next_with(|row| parse(row).map(Some)).transpose()).collect()
    }

    /// Fills the cells from the next row that is neither blank nor skipped, and returns its line.
    fn advance(&mut self) -> Result<Option<u64>, ReadError> {
        let Self { input, syntax, schema, cells, skipped, .. } = self;
        loop {
            cells.iter_mut().for_each(String::clear);
            let line = match syntax {
                Syntax::Delimited(delimited) => delimited.read(input, schema, cells)?,
                Syntax::Json(json) => json.read(input, schema, cells)?,
            };
            let Some(line) = line else { return Ok(None) };
            for (field, slot) in schema.slots.iter().enumerate() {
                if let Some(constant) = &slot.constant {
                    cells[field].push_str(constant);
                } else if !slot.field.wanted {
                    cells[field].clear();
                } else if schema.parts(field).len() > 1 {
                    let parts = &cells[schema.parts(field)];
                    if parts.iter().any(|part| !part.is_empty()) {
                        cells[field] = parts.join("+");
                    }
                }
            }
            let is_empty = |field| cells[schema.parts(field)].iter().any(|cell| is_absent(cell));
            if !skipped.skips_empty(line, is_empty) {
                return Ok(Some(line));
            }
        }
    }

    /// Whether the field has a column. JSON has no header, so there it is the rows read so far
    /// that tell.
    pub(crate) fn has(&self, field: usize) -> bool {
        self.schema.is_present(field)
    }

    /// Whether the field has a column that was not merely recognised by an alias.
    pub(super) fn has_by_name(&self, field: usize) -> bool {
        self.has(field) && self.schema.is_named(field)
    }

    /// Stops reading fields that turned out to be of no use.
    pub(super) fn leave_out(&mut self, fields: &[usize]) {
        fields.iter().for_each(|&field| self.schema.slots[field].field.wanted = false);
    }

    /// Refuses fields whose headers or cells name different units: amounts are never converted.
    pub(super) fn require_same_unit(&self, fields: &[usize]) -> Result<(), ReadError> {
        let unit = |&field: &usize| Some((field, self.schema.slots[field].amount_unit.get()?));
        let mut units = fields.iter().filter(|&&field| self.has(field)).filter_map(unit);
        let first = units.next();
        let Some((one, other)) = first.zip(units.find(|it| Some(it.1) != first.map(|it| it.1)))
        else {
            return Ok(());
        };
        let [one, other] =
            [one, other].map(|(at, unit)| format!("{} ({unit})", quoted(self.schema.name(at))));
        Err(ReadError::new(
            self.name(),
            None,
            format!("{one} and {other} must be in the same unit"),
        ))
    }

    /// Whether [`has`](Self::has) can still change.
    pub(super) fn may_gain_columns(&self) -> bool {
        matches!(self.syntax, Syntax::Json(_))
    }

    pub(crate) fn name(&self) -> &str {
        self.input.name()
    }

    /// What the user should know about how the table was read, once it has been.
    pub(crate) fn notes(&self) -> Vec<String> {
        [self.column_notes(), self.row_notes()].concat()
    }

    /// Which columns were used and which were left out, if the options ask.
    pub(super) fn column_notes(&self) -> Vec<String> {
        let notes = self.describes_columns.then(|| self.schema.describe(self.has_good_row));
        notes.into_iter().flatten().map(|note| format!("{}: {note}", self.name())).collect()
    }

    /// How the rows so far were decoded, and how many were skipped.
    pub(super) fn row_notes(&self) -> Vec<String> {
        let skipped = self.skipped.notes(&self.schema).map(|it| format!("{}: {it}", self.name()));
        self.input.note().into_iter().chain(skipped).collect()
    }

    /// The columns that were left out and seem to hold times, as a list.
    pub(super) fn left_out_times(&self) -> Option<String> {
        self.schema.left_out_where(Column::seems_to_hold_times)
    }

    /// The columns that were left out and have one of these headers, as a list.
    pub(super) fn left_out_among(&self, headers: &[&str]) -> Option<String> {
        self.schema.left_out_where(|it| headers.iter().any(|name| same_name(name, &it.header)))
    }

    /// The members that stand beside the list of rows in a JSON object.
    pub(super) fn settings(&self) -> &[Member] {
        match &self.syntax {
            Syntax::Json(json) => &json.settings,
            Syntax::Delimited(_) => &[],
        }
    }

    /// Adds fields before the first row is read, for JSON whose settings name them.
    pub(super) fn replace_fields(
        &mut self,
        fields: Vec<Field>,
        options: &ReadOptions,
    ) -> Result<(), ReadError> {
        self.schema =
            Schema::new(fields, options).map_err(|cause| ReadError::usage(self.name(), cause))?;
        self.cells.resize(self.schema.len(), String::new());
        Ok(())
    }
}

/// Whether a line is blank, a comment or the fence of a Markdown code block.
pub(super) fn is_remark(line: &str) -> bool {
    let line = line.trim_start();
    line.is_empty() || ["#", "//", "```"].iter().any(|start| line.starts_with(start))
}

/// What follows the mark of a line that may be a comment. In a table it may also be a row.
fn comment(line: &str) -> Option<&str> {
    ["#", "//", "```", ";", "%"].iter().find_map(|mark| line.trim_start().strip_prefix(mark))
}

/// The start of the first line that is no comment, and whether a `;` comment stands above it.
fn first_content(input: &mut Input) -> Result<(String, bool), ReadError> {
    let (mut ahead, mut after_semicolon) = (0, false);
    while let Some((_, line)) = input.peek(ahead)? {
        let line = line.trim();
        if ahead == 0 && line.is_empty() {
            input.skip(1);
        } else if (line.is_empty() || comment(line).is_some()) && ahead < COMMENT_LINES_MAX {
            after_semicolon |= line.starts_with(';');
            ahead += 1;
        } else {
            return Ok((line.chars().take(400).collect(), after_semicolon));
        }
    }
    match ahead {
        0 => Err(ReadError::new(input.name(), None, "the file is empty")),
        _ => Ok((String::new(), after_semicolon)),
    }
}

/// A title such as `[Report]` or `[2024] Sales` is not JSON.
fn looks_like_json(start: &str) -> bool {
    let Some(rest) = start.strip_prefix('[').map(str::trim_start) else {
        return start.starts_with('{');
    };
    rest.starts_with(['{', '"', '['])
        || rest.chars().all(|character| "0123456789.,eE+-] \t".contains(character))
}

fn looks_like_numbers(start: &str) -> bool {
    start.starts_with(|character: char| character.is_ascii_digit())
        && start.chars().all(|character| "0123456789.eE+ \t".contains(character))
}
