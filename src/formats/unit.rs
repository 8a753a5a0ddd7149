//! The units that a header or an option can name.

use std::fmt;
use std::str::FromStr;

use super::error::quoted;
use super::{Decimal, InvalidValue};

const SECOND: u64 = 1_000_000_000;
/// The nanoseconds in each unit of time, and its names. Messages use the first.
const TIME_UNITS: [(u64, &[&str]); 8] = [
    (1, &["nanoseconds", "nanosecond", "nanos", "nsec", "ns"]),
    (1_000, &["microseconds", "microsecond", "micros", "usecs", "usec", "us", "µs", "μs"]),
    (1_000_000, &["milliseconds", "millisecond", "millis", "msecs", "msec", "ms"]),
    (SECOND, &["seconds", "second", "secs", "sec", "s", "sekunden", "secondes", "segundos"]),
    (60 * SECOND, &["minutes", "minute", "mins", "min", "m", "minuten", "minutos"]),
    (3_600 * SECOND, &["hours", "hour", "hrs", "hr", "h", "stunden", "std", "heures", "horas"]),
    (86_400 * SECOND, &["days", "day", "d", "tage", "jours"]),
    (604_800 * SECOND, &["weeks", "week", "wk", "wochen"]),
];
/// Words in a header's brackets that leave a number as seconds.
const NEUTRAL_WORDS: [&str; 6] = ["utc", "gmt", "local", "unix", "epoch", "posix"];
/// Names that a unit is also found glued to, as in `durationms`.
const GLUED_NAMES: [&str; 5] = ["duration", "runtime", "timestamp", "start", "end"];
/// The names of each unit of length or amount. packd converts none of them.
const AMOUNT_UNITS: [&[&str]; 15] = [
    &["mm", "millimetres", "millimeters"],
    &["cm", "centimetres", "centimeters"],
    &["m", "metres", "meters"],
    &["in", "inch", "inches", "\"", "″", "”"],
    &["ft", "foot", "feet", "'", "′", "’"],
    &["bytes"],
    &["kB"],
    &["MB"],
    &["GB"],
    &["TB"],
    &["KiB"],
    &["MiB"],
    &["GiB"],
    &["kbps"],
    &["Mbps"],
];

/// What a bare number in a column of times counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum TimeUnit {
    Nanoseconds(u64),
    /// Hours and minutes with nothing between them: 517 is 5:17.
    Hhmm,
}

impl TimeUnit {
    pub(super) const SECONDS: Self = Self::Nanoseconds(SECOND);
    pub(super) const MINUTES: Self = Self::Nanoseconds(60 * SECOND);
    pub(super) const HOURS: Self = Self::Nanoseconds(3_600 * SECOND);

    /// A unit, perhaps with a factor: `min`, `5 min`, `100ns`.
    fn parse(text: &str) -> Option<Self> {
        let text = text.trim().trim_end_matches('.').to_lowercase();
        let name = text.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
        let factor = match &text[..text.len() - name.len()] {
            "" => Decimal::from(1),
            factor => factor.parse().ok()?,
        };
        match text.as_str() {
            "hhmm" => return Some(Self::Hhmm),
            "h:mm" | "hh:mm" => return Some(Self::HOURS),
            "m:ss" | "mm:ss" => return Some(Self::MINUTES),
            _ => {}
        }
        let (each, _) = TIME_UNITS.iter().find(|unit| unit.1.contains(&name.trim()))?;
        let digits = factor.digits.checked_mul((*each).into())?;
        Decimal { digits, ..factor }.to_u64().filter(|&total| total > 0).map(Self::Nanoseconds)
    }
}

impl fmt::Display for TimeUnit {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let &Self::Nanoseconds(total) = self else { return formatter.write_str("hhmm") };
        let largest = TIME_UNITS.iter().rfind(|unit| total.is_multiple_of(unit.0));
        match largest.unwrap_or(&TIME_UNITS[0]) {
            (each, names) if *each == total => formatter.write_str(names[0]),
            (each, names) => write!(formatter, "steps of {} {}", total / each, names[0]),
        }
    }
}

/// `UNIT` or `NAME=UNIT`: what bare numbers count in every column of times whose header names no
/// unit, or in one field or column.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TimeUnitOption {
    pub(super) name: Option<String>,
    pub(super) unit: TimeUnit,
}

impl FromStr for TimeUnitOption {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let (name, unit) = text.rsplit_once('=').map_or((None, text), |(n, unit)| (Some(n), unit));
        let unit = TimeUnit::parse(unit).ok_or_else(|| {
            let known = "ns, us, ms, s, min, h, d, weeks, hhmm, or a multiple such as 5min";
            InvalidValue(format!("{} is not a unit of time: {known}", quoted(unit)))
        })?;
        Ok(Self { name: name.map(|name| name.trim().to_owned()), unit })
    }
}

/// What a header says of the unit of its times.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Stated {
    #[default]
    Nothing,
    Unit(TimeUnit),
    /// Something in brackets that may be a unit.
    Unknown,
}

/// The words of a header in lower case: `startTime_ms` has three.
pub(super) fn words(header: &str) -> Vec<String> {
    let mut spaced = String::new();
    let mut after_lower_case = false;
    for character in header.chars() {
        if after_lower_case && character.is_uppercase() {
            spaced.push(' ');
        }
        after_lower_case = character.is_lowercase();
        spaced.extend(character.to_lowercase());
    }
    let words = spaced.split(|character: char| !character.is_alphanumeric());
    words.filter(|word| !word.is_empty()).map(str::to_owned).collect()
}

/// What stands before a header's brackets, and what stands in them.
pub(super) fn split_brackets(header: &str) -> (&str, Option<&str>) {
    match header.split_once(['(', '[', '{', '（']) {
        Some((name, rest)) => (name, rest.split([')', ']', '}', '）']).next()),
        None => (header, None),
    }
}

/// A name without its last word and an "in" before that, if `parse` takes the word for a unit.
fn split_last<T>(name: &str, parse: impl Fn(&str) -> Option<T>) -> Option<(String, T)> {
    let words = words(name);
    let (last, rest) = words.split_last()?;
    let rest = match rest {
        [.., of] if of == "of" => return None,
        [rest @ .., word] if word == "in" => rest,
        _ => rest,
    };
    Some((rest.concat(), parse(last)?))
}

/// The name in a header that ends with a unit of time, and that unit.
pub(super) fn split_time_unit(name: &str) -> Option<(String, TimeUnit)> {
    split_last(name, TimeUnit::parse).or_else(|| {
        let name = name.trim().to_lowercase();
        GLUED_NAMES.iter().find_map(|&known| {
            let unit = name.strip_prefix(known).filter(|unit| unit.len() > 1)?;
            Some((known.to_owned(), TimeUnit::parse(unit)?))
        })
    })
}

pub(super) fn time_unit(header: &str) -> Stated {
    let (name, brackets) = split_brackets(header);
    let inside = words(brackets.unwrap_or_default());
    // Elsewhere in a name only a plural is a unit: `ms_played` has one, `min_stay` has none.
    let plural = |word: &String| word.len() > 1 && word.ends_with('s') && word != "us";
    // A factor that was not understood must not be dropped.
    let has_digits = |word: &String| word.contains(|c: char| c.is_ascii_digit()) && word != "1970";
    let among = |words: &[String]| words.iter().find_map(|word| TimeUnit::parse(word));
    let unit = (brackets.and_then(TimeUnit::parse))
        .or_else(|| among(&inside).filter(|_| !inside.iter().any(has_digits)))
        .or_else(|| split_time_unit(name).map(|(_, unit)| unit))
        .or_else(|| among(&words(name).into_iter().filter(plural).collect::<Vec<_>>()));
    let is_neutral = inside.is_empty() || inside.iter().any(|w| NEUTRAL_WORDS.contains(&&**w));
    unit.map_or(if is_neutral { Stated::Nothing } else { Stated::Unknown }, Stated::Unit)
}

/// The usual name of a unit of length or amount.
pub(super) fn amount_unit(text: &str) -> Option<&'static str> {
    let text = text.trim().trim_end_matches('.');
    let is_named = |names: &&&[&str]| names.iter().any(|name| name.eq_ignore_ascii_case(text));
    AMOUNT_UNITS.iter().find(is_named).map(|names| names[0])
}

/// The name in a header that ends with a unit of length or amount, and that unit.
pub(super) fn split_amount_unit(header: &str) -> Option<(String, &'static str)> {
    match split_brackets(header) {
        (name, Some(inside)) => Some((name.to_owned(), amount_unit(inside)?)),
        (name, None) => split_last(name, amount_unit),
    }
}
