//! Rows of named fields, streamed from CSV, TSV, JSON Lines or JSON.
//!
//! A reader lists the [`Field`]s that it wants, and then asks each [`Row`] for them by their
//! place in that list. Other columns are ignored.

mod delimited;
mod header;
mod json;
mod row;

use delimited::Delimited;
pub(crate) use header::Field;
use header::Schema;
pub(super) use header::same_name;
use json::Json;
pub(super) use json::{Member, members};
use row::Marks;
pub(crate) use row::{Row, split_list};

use super::input::Input;
use super::{DecimalMark, Format, ReadError, ReadOptions};

/// The most lines that may stand above a header.
const PREAMBLE_LINES_MAX: usize = 100;

/// An open table.
pub(crate) struct Table {
    input: Input,
    syntax: Syntax,
    schema: Schema,
    /// The current row's text for each field.
    cells: Vec<String>,
    marks: Marks,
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
        let mut schema = Schema::new(fields, &options.columns)
            .map_err(|cause| ReadError::usage(input.name(), cause))?;
        let start = first_content(&mut input)?;
        let format = options.format.or(looks_like_json(&start).then_some(Format::Json));
        input.breaks_at_braces = format == Some(Format::Json);
        let syntax = match format {
            Some(Format::Json) => Syntax::Json(Box::default()),
            Some(format) if !format.is_table() => return Ok(Opened::Numbers(input.into())),
            _ => match Delimited::find_header(&mut input, &mut schema, format)? {
                Ok(delimited) => Syntax::Delimited(delimited),
                Err(_) if format.is_none() && looks_like_numbers(&start) => {
                    return Ok(Opened::Numbers(input.into()));
                }
                Err(missing) => return Err(missing),
            },
        };
        let marks = match &syntax {
            Syntax::Json(_) => Marks::new(options.decimal_mark, Some(DecimalMark::Point)),
            Syntax::Delimited(delimited) => {
                Marks::new(options.decimal_mark, delimited.usual_mark())
            }
        };
        let cells = vec![String::new(); schema.len()];
        let mut table = Self { input, syntax, schema, cells, marks };
        if let Syntax::Json(json) = &mut table.syntax {
            json.start(&mut table.input, &table.schema)?;
        }
        Ok(Opened::Table(table.into()))
    }

    /// The next row that is not blank.
    pub(crate) fn next_row(&mut self) -> Result<Option<Row<'_>>, ReadError> {
        self.cells.iter_mut().for_each(String::clear);
        let line = match &mut self.syntax {
            Syntax::Delimited(delimited) => delimited.read(&mut self.input, &mut self.cells)?,
            Syntax::Json(json) => json.read(&mut self.input, &mut self.schema, &mut self.cells)?,
        };
        Ok(line.map(|line| Row { table: self, line }))
    }

    /// Whether the field has a column. JSON has no header, so there it is the rows read so far
    /// that tell.
    pub(crate) fn has(&self, field: usize) -> bool {
        self.schema.is_present(field)
    }

    /// Whether [`has`](Self::has) can still change.
    pub(super) fn may_gain_columns(&self) -> bool {
        matches!(self.syntax, Syntax::Json(_))
    }

    pub(crate) fn name(&self) -> &str {
        self.input.name()
    }

    /// What the user should know about how the rows so far were read.
    pub(crate) fn note(&self) -> Option<String> {
        self.input.note()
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
        self.schema = Schema::new(fields, &options.columns)
            .map_err(|cause| ReadError::usage(self.name(), cause))?;
        self.cells.resize(self.schema.len(), String::new());
        Ok(())
    }
}

/// Whether a line is blank, a comment or the fence of a Markdown code block.
pub(super) fn is_remark(line: &str) -> bool {
    let line = line.trim_start();
    line.is_empty() || ["#", "//", "```"].iter().any(|start| line.starts_with(start))
}

/// The start of the first line that is no remark.
fn first_content(input: &mut Input) -> Result<String, ReadError> {
    let mut ahead = 0;
    while let Some((_, line)) = input.peek(ahead)? {
        if ahead == 0 && line.trim().is_empty() {
            input.skip(1);
        } else if is_remark(line) && ahead < PREAMBLE_LINES_MAX {
            ahead += 1;
        } else {
            return Ok(line.trim().chars().take(200).collect());
        }
    }
    match ahead {
        0 => Err(ReadError::new(input.name(), None, "the file is empty")),
        _ => Ok(String::new()),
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
