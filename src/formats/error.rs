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
    usage: bool,
}

impl ReadError {
    pub(crate) fn new(file: &str, line: Option<u64>, cause: impl fmt::Display) -> Self {
        Self { file: file.to_owned(), line, cause: cause.to_string(), usage: false }
    }

    pub(crate) fn usage(file: &str, cause: impl fmt::Display) -> Self {
        Self { usage: true, ..Self::new(file, None, cause) }
    }

    pub(crate) fn io(file: &str, error: &io::Error) -> Self {
        Self::new(file, None, format_args!("cannot be read: {error}"))
    }

    /// The line of the fault, counting from 1, if it has one.
    pub fn line(&self) -> Option<u64> {
        self.line
    }

    /// Whether the options are at fault and not the file, as when nothing gives a capacity.
    pub fn is_usage(&self) -> bool {
        self.usage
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

/// A user's text as a message shows it: in quotes, cut short, with control characters escaped.
pub(crate) fn quoted(text: &str) -> String {
    match text.char_indices().nth(QUOTED_CHARACTERS_MAX) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}
