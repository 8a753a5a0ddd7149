//! Cuts JSON text into records, so that a list is streamed and each record knows its line.

use super::is_remark;
use crate::formats::ReadError;
use crate::formats::error::quoted;
use crate::formats::input::Input;

/// The longest record. An object that holds a whole instance is one record.
const RECORD_BYTES_MAX: usize = 1 << 30;

/// Cuts text into the values that stand at its top level, or in a list at its top level.
#[derive(Default)]
pub(super) struct Scanner {
    piece: String,
    position: usize,
    line: u64,
    /// The line of the `[` that is open.
    pub(super) list_line: Option<u64>,
    pub(super) record: String,
}

impl Scanner {
    /// Puts the next value in `record`, and returns the line that it starts on.
    pub(super) fn next(&mut self, input: &mut Input) -> Result<Option<u64>, ReadError> {
        loop {
            let rest = self.piece[self.position..].trim_start();
            self.position = self.piece.len() - rest.len();
            match (rest.bytes().next(), self.list_line) {
                (Some(b','), _) => {}
                (Some(b'['), None) => self.list_line = Some(self.line),
                (Some(b']'), Some(_)) => self.list_line = None,
                (Some(b'{'), _) => return self.take_value(input).map(Some),
                _ if is_remark(rest) => match (self.advance(input)?, self.list_line) {
                    (true, _) => continue,
                    (false, None) => return Ok(None),
                    (false, Some(line)) => return Err(input.error(line, CUT_SHORT)),
                },
                (_, Some(_)) => return self.take_value(input).map(Some),
                (_, None) => {
                    let cause = format!("{} is not a JSON object", quoted(rest));
                    self.position = self.piece.len();
                    return Err(input.error(self.line, cause).of_row());
                }
            }
            self.position += 1;
        }
    }

    fn advance(&mut self, input: &mut Input) -> Result<bool, ReadError> {
        self.piece.clear();
        self.position = 0;
        let line = input.read_line(&mut self.piece)?;
        self.line = line.unwrap_or(self.line);
        Ok(line.is_some())
    }

    fn take_value(&mut self, input: &mut Input) -> Result<u64, ReadError> {
        let first_line = self.line;
        let mut nesting = Nesting::default();
        self.record.clear();
        loop {
            let rest = &self.piece[self.position..];
            let end = nesting.find_end(rest);
            self.record.push_str(&rest[..end.unwrap_or(rest.len())]);
            self.position += end.unwrap_or(rest.len());
            if end.is_some() {
                return Ok(first_line);
            }
            let line = self.line;
            if self.record.len() >= RECORD_BYTES_MAX {
                return Err(input.error(first_line, CUT_SHORT));
            }
            let more = self.advance(input)?;
            // In JSON Lines, the next record can still be read after one that was cut short.
            let is_lone_line = self.list_line.is_none() && line == first_line;
            let next_begins = is_lone_line
                && nesting.depth == 1
                && self.piece.starts_with('{')
                && !self.record.trim_end().ends_with(':');
            if !more || (self.line != line && (nesting.in_string || next_begins)) {
                let error = input.error(if more { line } else { first_line }, CUT_SHORT);
                return Err(if is_lone_line { error.of_row() } else { error });
            }
            if self.line != line {
                self.record.push('\n');
            }
        }
    }
}

const CUT_SHORT: &str = "not valid JSON: a bracket or quote opens here and is never closed";

#[derive(Default)]
struct Nesting {
    depth: u64,
    in_string: bool,
    escaped: bool,
}

impl Nesting {
    /// The length of the part of `text` that completes the value.
    fn find_end(&mut self, text: &str) -> Option<usize> {
        for (index, byte) in text.bytes().enumerate() {
            match byte {
                _ if self.escaped => self.escaped = false,
                b'\\' if self.in_string => self.escaped = true,
                b'"' => self.in_string = !self.in_string,
                _ if self.in_string => {}
                b',' | b']' if self.depth == 0 => return Some(index),
                b'{' | b'[' => self.depth += 1,
                b'}' | b']' if self.depth <= 1 => return Some(index + 1),
                b'}' | b']' => self.depth -= 1,
                _ => {}
            }
        }
        (self.depth == 0 && !self.in_string).then_some(text.len())
    }
}
