//! Which column holds which field.

use unicode_normalization::UnicodeNormalization;

use crate::formats::ColumnOption;
use crate::formats::error::quoted;

/// Something that a reader wants from each row.
#[derive(Clone, Debug)]
pub(crate) struct Field {
    name: String,
    aliases: &'static [&'static str],
    required: bool,
}

impl Field {
    /// A field that a table must have a column for.
    pub(crate) fn required(name: impl Into<String>) -> Self {
        Self { name: name.into(), aliases: &[], required: true }
    }

    pub(crate) fn optional(name: impl Into<String>) -> Self {
        Self { required: false, ..Self::required(name) }
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    /// Other headers that it goes by, when no column has its own name.
    pub(crate) fn or(self, aliases: &'static [&'static str]) -> Self {
        Self { aliases, ..self }
    }
}

/// How well a header names a field. Less is better.
pub(super) type Rank = usize;

/// The fields of a table, with the headers that each accepts.
pub(super) struct Schema {
    entries: Vec<Entry>,
}

struct Entry {
    field: Field,
    /// The header that the user chose.
    chosen: Option<String>,
    /// The accepted headers as [`key`]s, best first.
    keys: Vec<String>,
    present: bool,
}

impl Schema {
    pub(super) fn new(fields: Vec<Field>, columns: &[ColumnOption]) -> Result<Self, String> {
        let names = |column: &ColumnOption, field: &Field| same_name(&column.field, &field.name);
        for (index, column) in columns.iter().enumerate() {
            if !fields.iter().any(|field| names(column, field)) {
                let known: Vec<_> = fields.iter().map(|field| field.name.as_str()).collect();
                let (field, known) = (quoted(&column.field), known.join(", "));
                return Err(format!("--column names the field {field}; the fields are {known}"));
            }
            if columns[..index].iter().any(|earlier| same_name(&earlier.field, &column.field)) {
                return Err(format!("--column names the field {} twice", quoted(&column.field)));
            }
        }
        let entries = fields.into_iter().map(|field| {
            let column = columns.iter().find(|column| names(column, &field));
            let chosen = column.map(|column| column.header.clone());
            // A column that the user gave to one field no longer serves another by its name.
            let is_free = |name: &&str| !columns.iter().any(|other| same_name(&other.header, name));
            let usual = std::iter::once(field.name.as_str()).chain(field.aliases.iter().copied());
            let keys = match &chosen {
                Some(header) => vec![key(header)],
                None => usual.filter(is_free).map(key).collect(),
            };
            Entry { field, chosen, keys, present: false }
        });
        Ok(Self { entries: entries.collect() })
    }

    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(super) fn name(&self, field: usize) -> &str {
        &self.entries[field].field.name
    }

    pub(super) fn is_present(&self, field: usize) -> bool {
        self.entries[field].present
    }

    pub(super) fn set_present(&mut self, field: usize) {
        self.entries[field].present = true;
    }

    /// The field that a bare value in a JSON list stands for.
    pub(super) fn main_field(&self) -> usize {
        self.entries.iter().position(|entry| entry.field.required).unwrap_or(0)
    }

    /// The fields that a header names. A unit in brackets, as in `Size (MB)`, may follow the name.
    pub(super) fn matches(&self, header: &str) -> Vec<(usize, Rank)> {
        let whole = key(header);
        let bare = header.split_once(['(', '[']).map(|(name, _)| key(name));
        let rank = |entry: &Entry| {
            if entry.chosen.as_deref() == Some(header.trim()) {
                return Some(0);
            }
            let place = |key: &String| entry.keys.iter().position(|known| known == key);
            let with_unit = || Some(2 * place(bare.as_ref()?)? + 2);
            place(&whole).map(|place| 2 * place + 1).or_else(with_unit)
        };
        let ranks = self.entries.iter().map(rank).enumerate();
        ranks.filter_map(|(field, rank)| Some((field, rank?))).collect()
    }

    /// Names the first field that must have a column and, by `found`, has none.
    pub(super) fn missing(&self, found: impl Fn(usize) -> bool) -> Option<String> {
        let mut absent = self.entries.iter().enumerate().filter(|&(field, _)| !found(field));
        absent.find_map(|(_, Entry { field, chosen, .. })| match chosen {
            Some(header) => Some(format!("no column is called {}", quoted(header))),
            None if field.required => Some(format!(
                "no column is called {}; name the one that holds it with --column {}=HEADER",
                quoted(&field.name),
                field.name.escape_debug()
            )),
            None => None,
        })
    }
}

/// A header without its letter case, padding and punctuation, unless it has nothing else.
fn key(header: &str) -> String {
    let letters = header.nfkc().filter(|character| character.is_alphanumeric());
    let key: String = letters.flat_map(char::to_lowercase).collect();
    if key.is_empty() { header.trim().to_owned() } else { key }
}

pub(crate) fn same_name(one: &str, other: &str) -> bool {
    key(one) == key(other)
}
