//! CSV that a spreadsheet shows as text, and that packd reads back to the same values.

use std::borrow::Cow;
use std::fmt::Display;
use std::io::{self, Write};

/// What makes a spreadsheet take a cell for a formula.
const FORMULA_STARTS: [char; 6] = ['=', '+', '-', '@', '\t', '\r'];
/// What a spreadsheet's last row is called when it holds sums.
const TOTAL_LABELS: [&str; 5] = ["total", "totals", "grand total", "subtotal", "sum"];

/// Writes CSV cell by cell. It does no buffering of its own.
#[derive(Debug)]
pub struct CsvWriter<W> {
    output: W,
    row_started: bool,
}

impl<W: Write> CsvWriter<W> {
    /// Starts a table with its header.
    pub fn new(output: W, header: &[&str]) -> io::Result<Self> {
        let mut writer = Self { output, row_started: false };
        for name in header {
            writer.text(name)?;
        }
        writer.end_row()?;
        Ok(writer)
    }

    /// Adds a cell of text. One that could run as a formula gets a `'` in front.
    pub fn text(&mut self, text: &str) -> io::Result<&mut Self> {
        self.separate()?;
        let text: Cow<str> = if is_formula(text) { format!("'{text}").into() } else { text.into() };
        // Quotes also tell the reader that padding, or a word like "Total", is meant as it is.
        let needs_quotes = text.contains([',', ';', '\t', '"', '\n', '\r'])
            || text.trim() != text
            || text.starts_with(['#', '`', '\u{FEFF}'])
            || is_total_label(&text);
        match needs_quotes {
            true => write!(self.output, "\"{}\"", text.replace('"', "\"\""))?,
            false => self.output.write_all(text.as_bytes())?,
        }
        Ok(self)
    }

    /// Adds a cell that holds a number.
    pub fn number(&mut self, number: impl Display) -> io::Result<&mut Self> {
        self.separate()?;
        write!(self.output, "{number}")?;
        Ok(self)
    }

    /// Ends the row.
    pub fn end_row(&mut self) -> io::Result<()> {
        self.row_started = false;
        self.output.write_all(b"\n")
    }

    /// Flushes the output and gives it back.
    pub fn finish(mut self) -> io::Result<W> {
        self.output.flush()?;
        Ok(self.output)
    }

    fn separate(&mut self) -> io::Result<()> {
        match std::mem::replace(&mut self.row_started, true) {
            true => self.output.write_all(b","),
            false => Ok(()),
        }
    }
}

/// Text that already has a guard counts too, so that taking one guard off is always right.
fn is_formula(text: &str) -> bool {
    text.trim_start_matches(['\'', ' ']).starts_with(FORMULA_STARTS)
}

/// A cell without the guard that [`CsvWriter::text`] gave it.
pub(super) fn unguarded(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|text| is_formula(text)).unwrap_or(cell)
}

pub(super) fn is_total_label(cell: &str) -> bool {
    TOTAL_LABELS.iter().any(|label| label.eq_ignore_ascii_case(cell.trim_end_matches(':')))
}
