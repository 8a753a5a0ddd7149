//! The flags of every command that reads a file of items.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use crate::formats::{
    BinOptions, BinTypeOption, ColumnOption, ConstantOption, DateOrder, Decimal, DecimalMark,
    Encoding, Format, OpOption, ReadError, ReadOptions, ResourceOption, Source, TimeUnitOption,
};

/// How to read the file.
#[derive(Args, Clone, Debug, Default)]
#[command(next_help_heading = "Reading the file")]
pub(super) struct FileArguments {
    /// Take a field from a column, by its header or its position from 1, such as size=cpu_request or size=5; A+B joins columns
    #[arg(long = "column", value_name = "FIELD=HEADER")]
    columns: Vec<ColumnOption>,
    /// Give a field one value in every row, such as size=1; with no value, do not read the field
    #[arg(long = "set", value_name = "FIELD=VALUE")]
    constants: Vec<ConstantOption>,
    /// Take the first line for a row, even if it looks like a header
    #[arg(long)]
    no_header: bool,
    /// What numbers count in columns of times, such as ms or duration=min [default: the header's unit, or seconds]
    #[arg(long = "time-unit", value_name = "[FIELD=]UNIT")]
    time_units: Vec<TimeUnitOption>,
    /// What a log's own words in the column op mean, such as place=start, release=finish,kill or skip=*
    #[arg(long = "op", value_name = "place|release|skip=WORDS")]
    ops: Vec<OpOption>,
    /// Leave out the rows that cannot be read, and count them
    #[arg(long)]
    skip_bad_rows: bool,
    /// Leave out the rows in which this field is empty or NA, and count them
    #[arg(long, value_name = "FIELD", value_delimiter = ',')]
    skip_empty: Vec<String>,
    /// csv, tsv, json, jsonl, swf, bpplib, ccbp, orlib, setups, vector, knapsack, gcut or gap [default: detected]
    #[arg(long)]
    format: Option<Format>,
    /// The encoding, such as windows-1251 or shift_jis [default: detected]
    #[arg(long)]
    encoding: Option<Encoding>,
    /// Settles numbers like 1,234
    #[arg(long, value_name = "point|comma")]
    decimal_mark: Option<DecimalMark>,
    /// Settles dates like 01/02/2024
    #[arg(long, value_name = "day-first|month-first")]
    date_order: Option<DateOrder>,
    /// The one instance to take from an orlib file
    #[arg(long, value_name = "NAME")]
    instance: Option<String>,
}

impl FileArguments {
    pub(super) fn options(&self) -> ReadOptions {
        let given = self.clone();
        ReadOptions {
            format: given.format,
            columns: given.columns,
            constants: given.constants,
            no_header: given.no_header,
            time_units: given.time_units,
            ops: given.ops,
            skip_bad_rows: given.skip_bad_rows,
            skip_empty: given.skip_empty,
            describe_columns: true,
            encoding: given.encoding,
            decimal_mark: given.decimal_mark,
            date_order: given.date_order,
            instance: given.instance,
            expects_values: false,
            own_class_only: false,
        }
    }
}

/// The bins to pack into.
#[derive(Args, Clone, Debug, Default)]
#[command(next_help_heading = "Bins")]
pub(super) struct BinArguments {
    /// The most that the sizes in a bin may add up to [default: the file's own]
    #[arg(long, value_name = "B", value_parser = positive, allow_negative_numbers = true)]
    capacity: Option<Decimal>,
    /// The most distinct classes in a bin [default: the file's own, or no limit]
    #[arg(long, value_name = "C", value_parser = clap::value_parser!(u32).range(1..))]
    classes: Option<u32>,
    /// Limit a further resource, which the column of that name holds, such as memory=512
    #[arg(long = "resource", value_name = "NAME[=LIMIT]")]
    resources: Vec<ResourceOption>,
    /// A kind of bin, such as name=large,capacity=200,classes=4,cost=1.8,limit=10,memory=64
    #[arg(long = "bin-type", value_name = "KEY=VALUE,...")]
    bin_types: Vec<BinTypeOption>,
    /// A table of bin types, with the keys of --bin-type as its columns
    #[arg(long = "bin-types", value_name = "FILE")]
    bin_types_file: Option<PathBuf>,
}

impl BinArguments {
    pub(super) fn class_slots(&self) -> Option<u32> {
        self.classes
    }

    pub(super) fn options(&self, read: &ReadOptions) -> anyhow::Result<BinOptions> {
        let Self { capacity, classes, resources, bin_types, bin_types_file } = self.clone();
        let mut options = BinOptions {
            capacity,
            class_slots: classes,
            resources,
            bin_types,
            ..BinOptions::default()
        };
        if let Some(path) = bin_types_file {
            let notes = options.read_bin_types_with_notes(Source::path(path), read);
            print_notes(&notes.map_err(failure)?);
        }
        Ok(options)
    }
}

/// What the saw takes.
#[derive(Args, Clone, Copy, Debug)]
#[command(next_help_heading = "The saw")]
pub(super) struct BladeArguments {
    /// The width that a cut between two pieces takes away, such as 3.2 or 1/8 [default: 0]
    #[arg(long, value_name = "WIDTH", allow_negative_numbers = true)]
    pub(super) kerf: Option<Decimal>,
    /// The margin lost at each edge of a sheet, or each end of a bar, its cut included [default: 0]
    #[arg(long, value_name = "WIDTH", allow_negative_numbers = true)]
    pub(super) trim: Option<Decimal>,
}

fn positive(text: &str) -> Result<Decimal, String> {
    match text.parse::<Decimal>() {
        Ok(number) if number.to_u64() == Some(0) => Err("it must be above 0".to_owned()),
        result => result.map_err(|error| error.to_string()),
    }
}

/// A reader's error, with the exit code that it calls for.
pub(super) fn failure(error: ReadError) -> anyhow::Error {
    match error.is_usage() {
        true => super::UsageError(error.to_string()).into(),
        false => error.into(),
    }
}

/// Tells the user how a file was read.
pub(super) fn print_notes(notes: &[String]) {
    notes.iter().for_each(|note| eprintln!("note: {note}"));
}

pub(super) fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse::<f64>().ok().filter(|seconds| *seconds >= 0.0);
    let seconds = seconds.ok_or("give a number of seconds, such as 2.5, or inf for no limit")?;
    Ok(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX))
}
