//! The cells of one row, as text and as numbers.

use std::cell::Cell;
use std::fmt;
use std::ops::Range;

use compact_str::CompactString;
use unicode_normalization::UnicodeNormalization;

use super::Table;
use crate::formats::decimal::NumberError;
use crate::formats::error::quoted;
use crate::formats::unit::{Stated, TimeUnit};
use crate::formats::{Decimal, DecimalMark, ReadError, fraction};

/// One row of a [`Table`]. A field is named by its place in the list that opened the table.
pub(crate) struct Row<'a> {
    pub(super) table: &'a Table,
    pub(super) line: u64,
}

impl Row<'_> {
    pub(crate) fn line(&self) -> u64 {
        self.line
    }

    pub(crate) fn has(&self, field: usize) -> bool {
        self.table.has(field)
    }

    /// The cell; empty if there is none.
    pub(crate) fn text(&self, field: usize) -> &str {
        &self.table.cells[field]
    }

    /// The cell with its accents composed, so that names which look the same are the same.
    pub(crate) fn name(&self, field: usize) -> CompactString {
        let text = self.text(field);
        if text.is_ascii() { text.into() } else { text.nfc().collect() }
    }

    /// The number in the cell, unless it is empty. It may be a fraction, and a unit may follow.
    pub(crate) fn decimal(&self, field: usize) -> Result<Option<Decimal>, ReadError> {
        let (text, mut doubt) = (self.text(field), None);
        if text.is_empty() {
            return Ok(None);
        }
        let mut plain = |text: &str| match self.number(field, text) {
            Ok(Err(NumberError::Malformed)) => fraction::parse(text),
            Ok(number) => number,
            Err(error) => {
                doubt = Some(error);
                Ok(Decimal::default())
            }
        };
        let read = match plain(text) {
            Err(NumberError::Malformed) => {
                fraction::parse_with_unit(text, plain).map(|(number, unit)| (number, Some(unit)))
            }
            number => number.map(|number| (number, None)),
        };
        doubt.map_or(Ok(()), Err)?;
        let (number, unit) = read.map_err(|cause| self.invalid(field, cause))?;
        let known = &self.table.schema.slots[field].amount_unit;
        match (known.get(), unit) {
            (Some(known), Some(unit)) if known != unit => {
                let cause = format!("is not in the unit of its column ({known}); convert it");
                return Err(self.invalid(field, cause).of_file());
            }
            (before, unit) => known.set(before.or(unit)),
        }
        Ok(Some(number))
    }

    /// The number in a cell that must not be empty.
    pub(crate) fn required_decimal(&self, field: usize) -> Result<Decimal, ReadError> {
        self.decimal(field)?.ok_or_else(|| self.empty(field))
    }

    /// The whole number in the cell, unless it is empty.
    pub(crate) fn whole<T: TryFrom<u64>>(&self, field: usize) -> Result<Option<T>, ReadError> {
        let Some(number) = self.decimal(field)? else { return Ok(None) };
        let cause = if number.places > 0 { "is not a whole number" } else { "is too large" };
        let whole = number.to_u64().and_then(|whole| T::try_from(whole).ok());
        whole.map(Some).ok_or_else(|| self.invalid(field, cause))
    }

    /// Yes or no, in the words of people and programs, unless the cell is empty.
    pub(crate) fn flag(&self, field: usize) -> Result<Option<bool>, ReadError> {
        match self.text(field).trim().to_lowercase().as_str() {
            "" => Ok(None),
            "true" | "t" | "yes" | "y" | "1" | "1.0" | "x" | "ja" | "wahr" | "oui" | "vrai"
            | "si" | "sí" => Ok(Some(true)),
            "false" | "f" | "no" | "n" | "0" | "0.0" | "nein" | "falsch" | "non" | "faux" => {
                Ok(Some(false))
            }
            _ => Err(self.invalid(field, "is neither true nor false; write yes or no")),
        }
    }

    /// Reads part of a field's cell as a number, with this table's decimal mark. The outer error
    /// says that the mark is in doubt, which is no fault of this row.
    pub(in crate::formats) fn number(
        &self,
        field: usize,
        text: &str,
    ) -> Result<Result<Decimal, NumberError>, ReadError> {
        if self.table.schema.slots[field].constant.is_some() {
            return Ok(Decimal::parse(text, DecimalMark::Point));
        }
        self.table.marks.read(text, self.line).map_err(|doubt| self.invalid(field, doubt).of_file())
    }

    /// The cells that make up a field, as fields: itself, unless it was chosen as `A+B`.
    pub(in crate::formats) fn parts(&self, field: usize) -> Range<usize> {
        self.table.schema.parts(field)
    }

    pub(in crate::formats) fn header(&self, field: usize) -> &str {
        self.table.schema.header(field)
    }

    /// What a bare number in a field of times counts, if anything says.
    pub(in crate::formats) fn time_unit(
        &self,
        field: usize,
    ) -> Result<Option<TimeUnit>, ReadError> {
        let schema = &self.table.schema;
        schema.slots[field].used_unit.set(true);
        match schema.unit(field) {
            Stated::Nothing => Ok(None),
            Stated::Unit(unit) => Ok(Some(unit)),
            Stated::Unknown => {
                let fix = format!("give it, as in --time-unit {}=min", schema.name(field));
                let cause = format!("is in a unit that its header does not make clear; {fix}");
                Err(self.invalid(field, cause).of_file())
            }
        }
    }

    /// A fault of this row alone.
    pub(crate) fn error(&self, cause: impl fmt::Display) -> ReadError {
        self.table.input.error(self.line, cause).of_row()
    }

    /// An error that reads `size "abc" <cause>`.
    pub(crate) fn invalid(&self, field: usize, cause: impl fmt::Display) -> ReadError {
        let name = self.table.schema.name(field).escape_debug();
        self.error(format_args!("{name} {} {cause}", quoted(self.text(field))))
    }

    pub(crate) fn empty(&self, field: usize) -> ReadError {
        self.error(format_args!("the row has no {}", self.table.schema.name(field).escape_debug()))
    }
}

/// Whether a cell says that it has no value, as databases and data frames write it.
pub(in crate::formats) fn is_absent(text: &str) -> bool {
    const WORDS: [&str; 13] = [
        "", "-", "null", "nil", "none", "unknown", "na", "n/a", "#n/a", "<na>", "nan", "nat", "\\n",
    ];
    let text = text.trim();
    WORDS.iter().any(|word| word.eq_ignore_ascii_case(text))
}

/// What is known of a table's decimal mark. Only a number like `1,234` or `1.234` needs it.
pub(super) struct Marks {
    given: Option<DecimalMark>,
    usual: Option<DecimalMark>,
    seen_point: Cell<bool>,
    seen_comma: Cell<bool>,
    /// The first line on which a number like `1.234` was taken to have a point.
    assumed_point: Cell<Option<u64>>,
}

impl Marks {
    const FIX: &str = "give --decimal-mark point or --decimal-mark comma";

    pub(super) fn new(given: Option<DecimalMark>, usual: Option<DecimalMark>) -> Self {
        let (seen_point, seen_comma, assumed_point) = Default::default();
        Self { given, usual, seen_point, seen_comma, assumed_point }
    }

    /// The outer error is a doubt about the mark.
    fn read(&self, text: &str, line: u64) -> Result<Result<Decimal, NumberError>, String> {
        if let Ok(whole) = text.parse::<u64>() {
            return Ok(Ok(whole.into()));
        }
        if let Some(mark) = self.given {
            return Ok(Decimal::parse(text, mark));
        }
        let readings = [DecimalMark::Point, DecimalMark::Comma].map(|m| Decimal::parse(text, m));
        let number = match readings {
            [Ok(point), Ok(comma)] if point == comma => Ok(point),
            [Ok(point), Ok(comma)] => self.settle(text, line, point, comma),
            [Ok(point), Err(_)] => {
                self.seen_point.set(true);
                Ok(point)
            }
            [Err(_), Ok(comma)] => {
                self.seen_comma.set(true);
                self.assumed_point.get().map_or(Ok(comma), |line| {
                    let doubt = "so the point on line";
                    Err(format!("has a decimal comma, {doubt} {line} is ambiguous; {}", Self::FIX))
                })
            }
            [Err(NumberError::Malformed), Err(error)] | [Err(error), _] => return Ok(Err(error)),
        };
        number.map(Ok)
    }

    fn settle(
        &self,
        text: &str,
        line: u64,
        point: Decimal,
        comma: Decimal,
    ) -> Result<Decimal, String> {
        match (self.seen_point.get(), self.seen_comma.get()) {
            (true, false) => Ok(point),
            (false, true) => Ok(comma),
            (false, false) if self.usual == Some(DecimalMark::Point) && text.contains('.') => {
                self.assumed_point.set(self.assumed_point.get().or(Some(line)));
                Ok(point)
            }
            _ => Err(format!("is ambiguous: it may be {point} or {comma}; {}", Self::FIX)),
        }
    }
}

/// The names in one cell: `a|b`, or a JSON list.
pub(crate) fn split_list(cell: &str) -> Vec<String> {
    serde_json::from_str(cell).unwrap_or_else(|_| {
        cell.split('|').map(str::trim).filter(|name| !name.is_empty()).map(String::from).collect()
    })
}
