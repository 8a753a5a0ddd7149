//! What goes wrong in a file, and where.

use std::{fmt, io};

/// The most characters of a user's value that a message repeats.
const QUOTED_CHARACTERS_MAX: usize = 60;

/// Why a file could not be read. It is shown as `file, line 3: cause`.
#[derive(Debug)]
pub struct ReadError {
    file: String,
    line: Option<u64>,
    cause: String,
    blame: Blame,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Blame {
    Options,
    File,
    /// The rows after it can still be read.
    Row,
}

impl ReadError {
    pub(crate) fn new(file: &str, line: Option<u64>, cause: impl fmt::Display) -> Self {
        Self { file: file.to_owned(), line, cause: cause.to_string(), blame: Blame::File }
    }

    pub(crate) fn usage(file: &str, cause: impl fmt::Display) -> Self {
        Self { blame: Blame::Options, ..Self::new(file, None, cause) }
    }

    pub(crate) fn io(file: &str, error: &io::Error) -> Self {
        Self::new(file, None, format_args!("cannot be read: {error}"))
    }

    /// The same fault, as one that spoils a single row.
    pub(super) fn of_row(self) -> Self {
        Self { blame: Blame::Row, ..self }
    }

    /// The same fault, as one that skipping the row would only hide.
    pub(super) fn of_file(self) -> Self {
        Self { blame: Blame::File, ..self }
    }

    pub(super) fn is_of_row(&self) -> bool {
        self.blame == Blame::Row
    }

    pub(super) fn followed_by(self, more: &str) -> Self {
        Self { cause: format!("{} ({more})", self.cause), ..self }
    }

    pub(super) fn cause(&self) -> &str {
        &self.cause
    }

    /// The line of the fault, counting from 1, if it has one.
    pub fn line(&self) -> Option<u64> {
        self.line
    }

    /// Whether the options are at fault and not the file, as when nothing gives a capacity.
    pub fn is_usage(&self) -> bool {
        self.blame == Blame::Options
    }
}

impl fmt::Display for ReadError {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self.line {
            Some(line) => write!(formatter, "{}, line {line}: {}", self.file, self.cause),
            None => write!(formatter, "{}: {}", self.file, self.cause),
        }
    }
}

impl std::error::Error for ReadError {}

/// Why the text of an option is not valid.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct InvalidValue(pub(crate) String);

/// A count of rows. It is shown as `3 rows, the first on line 7`.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Tally {
    rows: u64,
    first_line: u64,
}

impl Tally {
    pub(super) fn add(&mut self, line: u64) {
        if self.rows == 0 {
            self.first_line = line;
        }
        self.rows += 1;
    }

    pub(super) fn any(&self) -> bool {
        self.rows > 0
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match *self {
            Self { rows: 1, first_line } => write!(formatter, "1 row, on line {first_line}"),
            Self { rows, first_line } => {
                write!(formatter, "{rows} rows, the first on line {first_line}")
            }
        }
    }
}

/// A user's text as a message shows it: in quotes, cut short, with control characters escaped.
pub(crate) fn quoted(text: &str) -> String {
    match text.char_indices().nth(QUOTED_CHARACTERS_MAX) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}
