//! What a user can say about a file that the file does not say itself.

use std::fmt;
use std::str::FromStr;

use super::error::quoted;
use super::{DecimalMark, InvalidValue, OpOption, TimeUnitOption};

/// How to read a file. By default everything is detected, and what is ambiguous is an error.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ReadOptions {
    /// The layout of the file.
    pub format: Option<Format>,
    /// Columns to take in place of the usual ones.
    pub columns: Vec<ColumnOption>,
    /// Fields that have one value in every row, whatever the columns hold.
    pub constants: Vec<ConstantOption>,
    /// Takes the first line for a row, even if it looks like a header.
    pub no_header: bool,
    /// What bare numbers count in columns of times.
    pub time_units: Vec<TimeUnitOption>,
    /// The meanings of a log's own words in the column `op`.
    pub ops: Vec<OpOption>,
    /// Leaves out the rows that cannot be read, and counts them in a note.
    pub skip_bad_rows: bool,
    /// Leaves out the rows in which one of these fields is empty, and counts them in a note.
    pub skip_empty: Vec<String>,
    /// Adds notes that say which columns were used, in which units, and which were left out.
    pub describe_columns: bool,
    /// The encoding of a file that has no byte-order mark.
    pub encoding: Option<Encoding>,
    /// Settles numbers like `1,234`.
    pub decimal_mark: Option<DecimalMark>,
    /// Settles dates like `01/02/2024`.
    pub date_order: Option<DateOrder>,
    /// The one instance to take from a file that holds several.
    pub instance: Option<String>,
    /// Whether items are expected to have values, which settles lines of two numbers as a knapsack.
    pub expects_values: bool,
    /// Keeps each item to its own class, for a problem that does not choose among alternatives.
    pub own_class_only: bool,
}

/// The layout of a file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// A table with a header, and commas, semicolons, tabs, bars or blanks between its cells.
    Csv,
    /// A table with a header, and tabs between its cells.
    Tsv,
    /// JSON or JSON Lines.
    Json,
    /// The number of items, the capacity, and the sizes.
    Bpplib,
    /// `items classes capacity slots`, then `size class` for each item.
    Ccbp,
    /// OR-Library's bin packing files, which hold several named instances.
    Orlib,
    /// Bin packing with a setup size for each class.
    Setups,
    /// Vector packing: sizes in several dimensions.
    Vector,
    /// `items capacity`, then `value size` for each item.
    Knapsack,
    /// Sheets and rectangles to cut, with values or with demands.
    Gcut,
    /// OR-Library's generalised assignment files: costs, sizes and capacities.
    Gap,
    /// The Standard Workload Format of the Parallel Workloads Archive.
    Swf,
}

impl Format {
    /// The first name of each format is the one that messages use.
    const NAMES: &[(&str, Self)] = &[
        ("csv", Self::Csv),
        ("tsv", Self::Tsv),
        ("json", Self::Json),
        ("jsonl", Self::Json),
        ("bpplib", Self::Bpplib),
        ("ccbp", Self::Ccbp),
        ("orlib", Self::Orlib),
        ("setups", Self::Setups),
        ("vector", Self::Vector),
        ("knapsack", Self::Knapsack),
        ("gcut", Self::Gcut),
        ("gap", Self::Gap),
        ("swf", Self::Swf),
    ];

    pub(crate) fn is_table(self) -> bool {
        matches!(self, Self::Csv | Self::Tsv | Self::Json | Self::Swf)
    }
}

impl fmt::Display for Format {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let entry = Self::NAMES.iter().find(|(_, format)| format == self);
        formatter.pad(entry.map_or("", |(name, _)| name))
    }
}

impl FromStr for Format {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        choose(text, Self::NAMES)
    }
}

/// The value that `text` names, in any letter case.
pub(super) fn choose<T: Copy>(text: &str, names: &[(&str, T)]) -> Result<T, InvalidValue> {
    let found = names.iter().find(|(name, _)| name.eq_ignore_ascii_case(text));
    found.map(|&(_, value)| value).ok_or_else(|| {
        let names: Vec<_> = names.iter().map(|&(name, _)| name).collect();
        InvalidValue(format!("{} is not one of {}", quoted(text), names.join(", ")))
    })
}

/// `FIELD=HEADER`: the column that holds a field. A number is a position, counted from 1, unless a
/// column has that name. `A+B` joins columns.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ColumnOption {
    pub(crate) field: String,
    pub(crate) header: String,
}

impl FromStr for ColumnOption {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        match text.split_once('=').map(|(field, header)| (field.trim(), header.trim())) {
            Some((field, header)) if !field.is_empty() && !header.is_empty() => {
                Ok(Self { field: field.to_owned(), header: header.to_owned() })
            }
            _ => Err(InvalidValue("write FIELD=HEADER, such as size=cpu_request".to_owned())),
        }
    }
}

/// `FIELD=VALUE`: what a field is in every row. With no value, the field is not read at all.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ConstantOption {
    pub(super) field: String,
    pub(super) value: String,
}

impl FromStr for ConstantOption {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let form = || InvalidValue("write FIELD=VALUE, such as size=1".to_owned());
        let (field, value) = text.split_once('=').ok_or_else(form)?;
        Ok(Self { field: field.trim().to_owned(), value: value.trim().to_owned() })
    }
}

/// A text encoding, parsed from a label such as `windows-1251`, `shift_jis` or `cp936`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Encoding(pub(super) &'static encoding_rs::Encoding);

impl FromStr for Encoding {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        // Windows numbers these code pages, but the Encoding Standard has no such labels.
        let label = match text.to_ascii_lowercase().as_str() {
            "cp874" => "windows-874",
            "cp932" => "shift_jis",
            "cp936" => "gbk",
            "cp949" => "euc-kr",
            "cp950" => "big5",
            "latin-1" => "latin1",
            _ => text,
        };
        let encoding = encoding_rs::Encoding::for_label_no_replacement(label.as_bytes());
        encoding.map(Self).ok_or_else(|| {
            let examples = "utf-8, utf-16le, windows-1251, gbk or shift_jis";
            InvalidValue(format!("{} is not an encoding such as {examples}", quoted(text)))
        })
    }
}

/// Which comes first in a date like `01/02/2024`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DateOrder {
    /// 1 February.
    DayFirst,
    /// 2 January.
    MonthFirst,
}

impl FromStr for DateOrder {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        choose(text, &[("day-first", Self::DayFirst), ("month-first", Self::MonthFirst)])
    }
}
