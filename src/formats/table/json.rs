//! JSON Lines, a JSON list, or a JSON object that holds the list beside some settings.
//!
//! `serde_json` parses each record, and numbers keep their text, so they stay exact.

use std::borrow::Cow;
use std::fmt;

use foldhash::HashMap;
use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::header::{Rank, same_name};
use super::scanner::Scanner;
use super::schema::Schema;
use crate::formats::error::quoted;
use crate::formats::input::Input;
use crate::formats::{ReadError, time};

/// The members that may hold the rows of a JSON object.
const LIST_NAMES: [&str; 7] = ["items", "events", "sizes", "rows", "data", "bin_types", "bins"];
/// The most distinct keys that are remembered, besides those that name a field.
const KEYS_MAX: usize = 1024;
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
    /// Each key's column, and the slots that it names.
    keys: HashMap<String, (usize, Vec<(usize, Rank)>)>,
    /// For each slot, the best key of the current record: its rank and its column.
    best: Vec<Option<(Rank, usize)>>,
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
            let missing = self.first_line.zip(schema.missing(|slot| schema.is_bound(slot)));
            return missing.map_or(Ok(None), |(line, cause)| Err(input.error(line, cause)));
        };
        self.first_line.get_or_insert(line);
        let record = std::mem::take(&mut self.scanner.record);
        let filled = self.fill_record(&record, line, input.name(), schema, cells);
        self.scanner.record = record;
        filled.map(|()| Some(line)).map_err(ReadError::of_row)
    }

    fn fill_record(
        &mut self,
        record: &str,
        line: u64,
        file: &str,
        schema: &mut Schema,
        cells: &mut [String],
    ) -> Result<(), ReadError> {
        let fail = |cause: String| ReadError::new(file, Some(line), cause);
        self.best.clear();
        self.best.resize(cells.len(), None);
        if record.starts_with('{') {
            for (key, value) in parse::<Object>(record, line, file)?.0 {
                let nested = value.get().starts_with('{') && same_name(&key.0, "resources");
                let filled = match nested {
                    true => (parse::<Object>(value.get(), line, file)?.0.iter())
                        .try_for_each(|(key, value)| self.fill(&key.0, value, schema, cells)),
                    false => self.fill(&key.0, value, schema, cells),
                };
                filled.map_err(fail)?;
            }
        } else if record.starts_with('[') {
            return Err(fail("a row is a list; write it as an object with keys".into()));
        } else {
            let key = schema.name(schema.main_field()).to_owned();
            self.fill(&key, parse(record, line, file)?, schema, cells).map_err(fail)?;
        }
        for (slot, best) in self.best.iter().enumerate() {
            best.iter().for_each(|&(_, column)| schema.bind(slot, column));
        }
        Ok(())
    }

    fn fill(
        &mut self,
        key: &str,
        value: &RawValue,
        schema: &mut Schema,
        cells: &mut [String],
    ) -> Result<(), String> {
        if !self.keys.contains_key(key) {
            let slots = schema.matches(key);
            if slots.is_empty() && self.keys.len() >= KEYS_MAX {
                return Ok(());
            }
            let column = schema.see(key);
            schema.columns[column].starts_with_date =
                scalar(value).is_some_and(|it| time::is_date(&it));
            self.keys.insert(key.to_owned(), (column, slots));
        }
        let (column, slots) = &self.keys[key];
        for &(slot, rank) in slots {
            match self.best[slot] {
                Some((known, _)) if known == rank => {
                    return Err(format!("the record has {} twice", quoted(key)));
                }
                Some((known, _)) if known < rank => continue,
                _ => self.best[slot] = Some((rank, *column)),
            }
            let text = scalar(value);
            let text = text.ok_or_else(|| format!("{} is not a number or text", quoted(key)))?;
            cells[slot].clear();
            cells[slot].push_str(&text);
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
