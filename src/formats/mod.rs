//! Files in and out: traces, instances and solutions.
//!
//! Every reader stands on the same layers: `unpack` takes off compression, `input` turns bytes
//! into lines of text, `table` turns lines into rows of named fields, and `decimal` and `time` turn
//! cells into exact numbers.

mod benchmark;
mod bin_options;
mod bins;
mod csv_writer;
pub mod cutting;
mod decimal;
mod draft;
mod error;
mod fraction;
mod input;
mod instance;
mod items;
pub(crate) mod labels;
mod options;
mod scale;
pub(crate) mod solution;
pub(crate) mod svg;
pub(crate) mod table;
#[cfg(test)]
mod tests;
mod time;
mod trace;
mod unit;
mod unpack;

pub use bin_options::{BinOptions, BinTypeOption, ResourceOption};
pub use csv_writer::CsvWriter;
pub use decimal::{Decimal, DecimalMark};
pub(crate) use error::quoted;
pub use error::{InvalidValue, ReadError};
pub(crate) use input::Input;
pub use input::Source;
pub use instance::{InstanceFile, NamedInstance, read_instances};
pub use options::{ColumnOption, ConstantOption, DateOrder, Encoding, Format, ReadOptions};
pub use scale::{Scale, Units};
pub use solution::{read_solutions, write_copies, write_solution, write_svg};
pub use trace::{OpOption, Trace, TraceEvent, TraceItem};
pub use unit::TimeUnitOption;
