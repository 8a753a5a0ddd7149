//! Tells the user what became of a table's columns.

use super::schema::{Column, Schema};
use crate::formats::error::quoted;
use crate::formats::fraction::INCHES;
use crate::formats::unit::{Stated, TimeUnit, split_time_unit, words};

/// The most columns that one note lists.
const LISTED_MAX: usize = 40;
/// A header with one of these words is likely to hold times.
const TIME_WORDS: [&str; 22] = [
    "time",
    "timestamp",
    "ts",
    "date",
    "datetime",
    "at",
    "duration",
    "elapsed",
    "started",
    "ended",
    "finished",
    "opened",
    "closed",
    "since",
    "until",
    "from",
    "to",
    "start",
    "end",
    "begin",
    "arrived",
    "left",
];
/// With one of these it is not: `start_station_id`.
const OTHER_WORDS: [&str; 9] =
    ["id", "name", "station", "lat", "lng", "lon", "latitude", "longitude", "zone"];

impl Schema {
    /// Which columns were used and in which units, then which were left out.
    pub(super) fn describe(&self, rows_were_read: bool) -> [String; 2] {
        let is_field = |&field: &usize| self.slots[field].whole.is_none() && self.is_present(field);
        let used = (0..self.len()).filter(is_field).map(|field| {
            let name = self.name(field).escape_debug();
            let parts = self.parts(field).map(|slot| self.source(slot, rows_were_read));
            match parts.collect::<Vec<_>>().join(" + ") {
                source if self.slots[field].constant.is_some() => format!("{name} = {source}"),
                source => match source.strip_prefix(&format!("\"{name}\"")) {
                    Some(unit) if !unit.contains('"') => format!("{name}{unit}"),
                    _ => format!("{name} from {source}"),
                },
            }
        });
        let left_out = self.left_out().map(|(at, _)| self.label(at));
        [format!("used {}", listed(used)), format!("left out {}", listed(left_out))]
    }

    fn source(&self, at: usize, rows_were_read: bool) -> String {
        let slot = &self.slots[at];
        let labels = slot.columns.iter().map(|&column| self.label(column));
        let labels = labels.chain(slot.constant.as_deref().map(quoted));
        let source = labels.collect::<Vec<_>>().join(" or ");
        if !slot.field.holds_times {
            let unit =
                slot.amount_unit.get().map(|unit| if unit == INCHES { "inches" } else { unit });
            return source + &unit.map_or(String::new(), |unit| format!(" in {unit}"));
        }
        match self.unit(at) {
            _ if rows_were_read && !slot.used_unit.get() => source,
            Stated::Unit(unit) => format!("{source} in {unit}"),
            _ => format!("{source} in {}", TimeUnit::SECONDS),
        }
    }

    fn label(&self, column: usize) -> String {
        match self.columns[column].header.as_str() {
            "" => format!("column {}", column + 1),
            header => quoted(header),
        }
    }

    fn left_out(&self) -> impl Iterator<Item = (usize, &Column)> {
        let wanted = self.slots.iter().filter(|slot| slot.field.wanted);
        let used: Vec<_> = wanted.flat_map(|slot| slot.columns.iter().copied()).collect();
        self.columns.iter().enumerate().filter(move |(at, _)| !used.contains(at))
    }

    /// The columns that were left out and that `test` picks, as a list; `None` if there are none.
    pub(super) fn left_out_where(&self, test: impl Fn(&Column) -> bool) -> Option<String> {
        let picked = self.left_out().filter(|(_, column)| test(column));
        let mut labels = picked.map(|(at, _)| self.label(at)).peekable();
        labels.peek().is_some().then(|| listed(labels))
    }
}

impl Column {
    pub(super) fn seems_to_hold_times(&self) -> bool {
        let words = words(&self.header);
        let has = |known: &[&str]| words.iter().any(|word| known.contains(&word.as_str()));
        let ends_with_time = words.last().is_some_and(|last| last.ends_with("time"));
        let has_unit = split_time_unit(&self.header).is_some_and(|(name, _)| !name.is_empty());
        self.starts_with_date
            || ((has(&TIME_WORDS) || ends_with_time || has_unit) && !has(&OTHER_WORDS))
    }
}

fn listed(mut names: impl Iterator<Item = String>) -> String {
    let shown: Vec<_> = names.by_ref().take(LISTED_MAX).collect();
    match names.count() {
        _ if shown.is_empty() => "no column".to_owned(),
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}
