//! The fields that a reader wants, and how well a header names one.

use unicode_normalization::UnicodeNormalization;

use crate::formats::unit::{split_amount_unit, split_brackets, split_time_unit};

/// Something that a reader wants from each row.
#[derive(Clone, Debug)]
pub(crate) struct Field {
    pub(super) name: String,
    pub(super) aliases: &'static [&'static str],
    pub(super) required: bool,
    pub(super) holds_times: bool,
    /// The field whose unit of time it has, if nothing gives it one.
    pub(super) twin: Option<usize>,
    pub(super) wanted: bool,
}

impl Field {
    /// A field that a table must have a column for.
    pub(crate) fn required(name: impl Into<String>) -> Self {
        Self { required: true, ..Self::optional(name) }
    }

    pub(crate) fn optional(name: impl Into<String>) -> Self {
        let name = name.into();
        Self { name, aliases: &[], required: false, holds_times: false, twin: None, wanted: true }
    }

    /// An optional field of times or durations, which has a unit.
    pub(in crate::formats) fn of_times(name: &str) -> Self {
        Self { holds_times: true, ..Self::optional(name) }
    }

    /// Other headers that it goes by, best first, when no column has its own name.
    pub(crate) fn or(self, aliases: &'static [&'static str]) -> Self {
        Self { aliases, ..self }
    }

    /// Unless something says otherwise, its times count what those of another field count.
    pub(in crate::formats) fn in_unit_of(self, twin: usize) -> Self {
        Self { twin: Some(twin), ..self }
    }

    /// A field that is not wanted keeps its place in the list, but its column counts as left out.
    pub(in crate::formats) fn wanted_if(self, wanted: bool) -> Self {
        Self { wanted, ..self }
    }
}

/// How well a header names a field. Less is better.
pub(super) type Rank = usize;

/// The [`key`]s under which a header may name a field.
pub(super) struct Readings {
    whole: String,
    without_brackets: Option<String>,
    without_time_unit: Option<String>,
    without_amount_unit: Option<String>,
}

impl Readings {
    pub(super) fn new(header: &str) -> Self {
        let (name, brackets) = split_brackets(header);
        Self {
            whole: key(header),
            without_brackets: brackets.map(|_| key(name)),
            without_time_unit: split_time_unit(name).map(|(name, _)| key(&name)),
            without_amount_unit: split_amount_unit(name).map(|(name, _)| key(&name)),
        }
    }

    /// How well it names a field that accepts these keys. The rank 0 is left for an exact match.
    pub(super) fn rank(&self, keys: &[String], holds_times: bool) -> Option<Rank> {
        let bare = if holds_times { &self.without_time_unit } else { &self.without_amount_unit };
        let readings = [Some(&self.whole), self.without_brackets.as_ref(), bare.as_ref()];
        let place = |key: Option<&String>| keys.iter().position(|known| Some(known) == key);
        let ranks = readings.into_iter().zip(1..).map(|(key, worse)| Some(3 * place(key)? + worse));
        ranks.flatten().min()
    }
}

/// A header without its letter case, padding and punctuation, unless it has nothing else.
pub(super) fn key(header: &str) -> String {
    let letters = header.nfkc().filter(|character| character.is_alphanumeric());
    let key: String = letters.flat_map(char::to_lowercase).collect();
    if key.is_empty() { header.trim().to_owned() } else { key }
}

pub(crate) fn same_name(one: &str, other: &str) -> bool {
    key(one) == key(other)
}
