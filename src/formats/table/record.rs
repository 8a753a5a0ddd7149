//! Splits lines into cells.
//!
//! The cells are split here and not by a CSV library, because three things need the raw line: a
//! quote after padding still opens a quoted cell, padding is kept only inside quotes, and a quote
//! that is never closed is an error and not a cell that swallows the rest of the file.

use std::ops::Range;

/// The cells of one row, which quotes may spread over several lines.
#[derive(Default)]
pub(super) struct Record {
    pub(super) text: String,
    spans: Vec<Range<usize>>,
    /// Where in `text` the quoted cell starts that is still open.
    pub(super) open: Option<usize>,
}

impl Record {
    pub(super) fn clear(&mut self) {
        self.text.clear();
        self.spans.clear();
        self.open = None;
    }

    pub(super) fn cells(&self) -> impl Iterator<Item = &str> {
        self.spans.iter().map(|span| &self.text[span.clone()])
    }

    pub(super) fn len(&self) -> usize {
        self.spans.len()
    }

    /// Empty past the end of the row.
    pub(super) fn cell(&self, column: usize) -> &str {
        self.spans.get(column).map_or("", |span| &self.text[span.clone()])
    }

    /// Adds the cells of a line.
    pub(super) fn split(&mut self, mut rest: &str, separator: char) {
        let is_padding = |character: char| {
            (character.is_whitespace() || character == '\0')
                && (character != separator || separator == ' ')
        };
        loop {
            let start = self.open.unwrap_or(self.text.len());
            if self.open.is_none() {
                rest = rest.trim_start_matches(is_padding);
                if let Some(inside) = rest.strip_prefix('"') {
                    (self.open, rest) = (Some(start), inside);
                }
            }
            if self.open.is_some() {
                let Some(after) = self.take_quoted(rest) else { return };
                (self.open, rest) = (None, after);
            }
            let end = rest.bytes().position(|byte| byte == separator as u8);
            self.text.push_str(rest[..end.unwrap_or(rest.len())].trim_end_matches(is_padding));
            self.spans.push(start..self.text.len());
            let Some(end) = end else { return };
            rest = &rest[end + 1..];
        }
    }

    /// Adds the inside of a quoted cell, and returns what follows the quote that closes it.
    fn take_quoted<'a>(&mut self, mut rest: &'a str) -> Option<&'a str> {
        while let Some((inside, after)) = rest.split_once('"') {
            self.text.push_str(inside);
            let Some(after) = after.strip_prefix('"') else { return Some(after) };
            self.text.push('"');
            rest = after;
        }
        self.text.push_str(rest);
        None
    }
}
