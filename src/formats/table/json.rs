//! JSON Lines, a JSON list, or a JSON object that holds the list beside some settings.
//!
//! A small scanner cuts the text into records, so that a list is streamed and each record knows
//! its line. `serde_json` parses each record, and numbers keep their text, so they stay exact.

use std::borrow::Cow;
use std::fmt;

use foldhash::HashMap;
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::header::{Rank, Schema, same_name};
use super::is_remark;
use crate::formats::ReadError;
use crate::formats::error::quoted;
use crate::formats::input::Input;

/// The members that may hold the rows of a JSON object.
const LIST_NAMES: [&str; 7] = ["items", "events", "sizes", "rows", "data", "bin_types", "bins"];
/// The most distinct keys whose fields are remembered.
const KEYS_MAX: usize = 1024;
/// The longest record. An object that holds a whole instance is one record.
const RECORD_BYTES_MAX: usize = 1 << 30;

/// A member of a JSON object.
pub(crate) struct Member {
    pub(crate) key: String,
    /// The JSON text of its value.
    pub(crate) value: String,
    pub(crate) line: u64,
}

#[derive(Default)]
pub(super) struct Json {
    scanner: Scanner,
    /// The line of a record that was scanned and not yet read.
    waiting: Option<u64>,
    /// The text of the list, when an object holds it.
    list: Option<Input>,
    pub(super) settings: Vec<Member>,
    fields_by_key: HashMap<String, Vec<(usize, Rank)>>,
    ranks: Vec<Rank>,
    first_line: Option<u64>,
}

impl Json {
    /// Looks at the first record, to learn whether it is a row or holds the rows.
    pub(super) fn start(&mut self, input: &mut Input, schema: &Schema) -> Result<(), ReadError> {
        self.waiting = self.scanner.next(input)?;
        let Some(line) = self.waiting.filter(|_| self.scanner.list_line.is_none()) else {
            return Ok(());
        };
        let mut settings = members(&self.scanner.record, line, input.name())?;
        let names_main_field = |member: &Member| {
            schema.matches(&member.key).iter().any(|&(field, _)| field == schema.main_field())
        };
        let list = LIST_NAMES.iter().find_map(|name| {
            settings.iter().position(|m| same_name(&m.key, name) && m.value.starts_with('['))
        });
        let Some(list) = list.filter(|_| !settings.iter().any(names_main_field)) else {
            return Ok(());
        };
        if let Some(line) = self.scanner.next(input)? {
            return Err(input.error(line, "more follows the object that holds the rows"));
        }
        let list = settings.remove(list);
        *self =
            Self { list: Some(input.excerpt(list.value, list.line)), settings, ..Self::default() };
        Ok(())
    }

    /// Fills `cells` from the next record, and returns the line that it starts on.
    pub(super) fn read(
        &mut self,
        input: &mut Input,
        schema: &mut Schema,
        cells: &mut [String],
    ) -> Result<Option<u64>, ReadError> {
        let line = match self.waiting.take() {
            Some(line) => Some(line),
            None => self.scanner.next(self.list.as_mut().unwrap_or(input))?,
        };
        let Some(line) = line else {
            let missing = self.first_line.zip(schema.missing(|field| schema.is_present(field)));
            return missing.map_or(Ok(None), |(line, cause)| Err(input.error(line, cause)));
        };
        self.first_line.get_or_insert(line);
        let record = std::mem::take(&mut self.scanner.record);
        self.ranks.clear();
        self.ranks.resize(cells.len(), Rank::MAX);
        if record.starts_with('{') {
            for (key, value) in parse::<Object>(&record, line, input.name())?.0 {
                let nested = value.get().starts_with('{') && same_name(&key.0, "resources");
                let filled = match nested {
                    true => (parse::<Object>(value.get(), line, input.name())?.0.iter())
                        .try_for_each(|(key, value)| self.fill(&key.0, value, schema, cells)),
                    false => self.fill(&key.0, value, schema, cells),
                };
                filled.map_err(|cause| input.error(line, cause))?;
            }
        } else if record.starts_with('[') {
            return Err(input.error(line, "a row is a list; write it as an object with keys"));
        } else {
            let (field, value) = (schema.main_field(), parse(&record, line, input.name())?);
            cells[field].push_str(&scalar(value).unwrap_or_default());
            schema.set_present(field);
        }
        self.scanner.record = record;
        Ok(Some(line))
    }

    fn fill(
        &mut self,
        key: &str,
        value: &RawValue,
        schema: &mut Schema,
        cells: &mut [String],
    ) -> Result<(), String> {
        if !self.fields_by_key.contains_key(key) {
            if self.fields_by_key.len() == KEYS_MAX {
                self.fields_by_key.clear();
            }
            self.fields_by_key.insert(key.to_owned(), schema.matches(key));
        }
        for &(field, rank) in &self.fields_by_key[key] {
            if rank == self.ranks[field] {
                return Err(format!("the record has {} twice", quoted(key)));
            }
            if rank < self.ranks[field] {
                let text = scalar(value);
                let text =
                    text.ok_or_else(|| format!("{} is not a number or text", quoted(key)))?;
                self.ranks[field] = rank;
                cells[field].clear();
                cells[field].push_str(&text);
                schema.set_present(field);
            }
        }
        Ok(())
    }
}

/// A value as a cell; `None` for a list, an object or a broken string.
fn scalar(value: &RawValue) -> Option<Cow<'_, str>> {
    match value.get() {
        "null" => Some("".into()),
        text if text.starts_with(['[', '{']) => None,
        text if text.starts_with('"') => serde_json::from_str(text).ok().map(|Text(text)| text),
        text => Some(text.into()),
    }
}

/// The members of the object in `text`, which starts on `line`.
pub(crate) fn members(text: &str, mut line: u64, file: &str) -> Result<Vec<Member>, ReadError> {
    let mut counted = 0;
    let members = parse::<Object>(text, line, file)?.0.into_iter().map(|(key, value)| {
        let offset = value.get().as_ptr().addr() - text.as_ptr().addr();
        line += text[counted..offset].matches('\n').count() as u64;
        counted = offset;
        Member { key: key.0.into_owned(), value: value.get().to_owned(), line }
    });
    Ok(members.collect())
}

fn parse<'a, T: Deserialize<'a>>(text: &'a str, line: u64, file: &str) -> Result<T, ReadError> {
    serde_json::from_str(text).map_err(|error| {
        let message = error.to_string();
        let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
        let line = line + (error.line() as u64).saturating_sub(1);
        ReadError::new(file, Some(line), format_args!("not valid JSON: {cause}"))
    })
}

#[derive(serde::Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

/// An object's members in their order, repeats included.
struct Object<'a>(Vec<(Text<'a>, &'a RawValue)>);

impl<'a> Deserialize<'a> for Object<'a> {
    fn deserialize<D: Deserializer<'a>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Object(Vec::new()))
    }
}

impl<'a> Visitor<'a> for Object<'a> {
    type Value = Self;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("an object")
    }

    fn visit_map<M: MapAccess<'a>>(mut self, mut map: M) -> Result<Self, M::Error> {
        while let Some(member) = map.next_entry()? {
            self.0.push(member);
        }
        Ok(self)
    }
}

/// Cuts text into the values that stand at its top level, or in a list at its top level.
#[derive(Default)]
struct Scanner {
    piece: String,
    position: usize,
    line: u64,
    /// The line of the `[` that is open.
    list_line: Option<u64>,
    record: String,
}

impl Scanner {
    /// Puts the next value in `record`, and returns the line that it starts on.
    fn next(&mut self, input: &mut Input) -> Result<Option<u64>, ReadError> {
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
                    return Err(input.error(self.line, cause));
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
            let more = self.record.len() < RECORD_BYTES_MAX && self.advance(input)?;
            if !more || (nesting.in_string && self.line != line) {
                return Err(input.error(if more { line } else { first_line }, CUT_SHORT));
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
