//! Times and durations, in the spellings that people and programs use.

mod calendar;

use std::time::Duration;

use calendar::{clock, date_time, digits, ticks_of, time_of_day};

use super::decimal::NumberError;
use super::table::{Row, is_absent, same_name};
use super::unit::TimeUnit;
use super::{Decimal, ReadError};

/// A time or a duration in units of 10⁻¹⁸ s, fine enough to keep the order of printed floats.
pub(super) type Ticks = i128;

const TICK_PLACES: u32 = 18;
pub(super) const SECOND: Ticks = 10_i128.pow(TICK_PLACES);
const NANOSECOND: Ticks = SECOND / 1_000_000_000;
/// What a time counts from. Times of different kinds cannot be put in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Seconds,
    Local,
    Zoned,
}

impl Kind {
    pub(super) fn describe(self) -> &'static str {
        match self {
            Self::Seconds => "a time with no date",
            Self::Local => "a date with no time zone",
            Self::Zoned => "a date with a time zone",
        }
    }
}

/// A time, read with the day first and with the month first. The two differ only for a date like
/// `01/02/2024`, and at least one is valid.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Moment {
    pub(super) kind: Kind,
    pub(super) readings: [Option<Ticks>; 2],
}

impl Moment {
    pub(super) fn shifted(self, by: Ticks) -> Self {
        Self { readings: self.readings.map(|ticks| Some(ticks?.saturating_add(by))), ..self }
    }
}

pub(super) fn is_date(text: &str) -> bool {
    text.len() < 60 && date_time(&text.trim().to_ascii_lowercase()).is_some()
}

/// A field's time. Of several columns the first is a time, or the first three are `year`, `month`
/// and `day`, and the others are added to it.
pub(super) fn moment(row: &Row, field: usize) -> Result<Option<Moment>, ReadError> {
    let mut parts = row.parts(field);
    if parts.clone().any(|part| is_absent(row.text(part))) {
        return Ok(None);
    }
    let is_calendar = parts.len() >= 3
        && parts
            .clone()
            .zip(["year", "month"])
            .all(|(part, name)| same_name(row.header(part), name));
    let first = if is_calendar {
        let date: Vec<_> = parts.by_ref().take(3).map(|part| row.text(part).trim()).collect();
        date_time(&date.join("-").to_ascii_lowercase())
            .ok_or_else(|| row.invalid(field, "is no date"))?
    } else {
        single_moment(row, parts.next().unwrap_or(field))?
    };
    parts.try_fold(first, |sum, part| Ok(sum.shifted(offset(row, part)?))).map(Some)
}

fn single_moment(row: &Row, field: usize) -> Result<Moment, ReadError> {
    let text = row.text(field).trim();
    let bare = |ticks| Moment { kind: Kind::Seconds, readings: [Some(ticks); 2] };
    let moment = (count(row, field)?.or_else(|| clock(text)).map(bare))
        .or_else(|| date_time(&text.to_ascii_lowercase()))
        .or_else(|| local_time_of_day(text).or_else(|| spelled(text)).map(bare));
    moment.ok_or_else(|| {
        row.invalid(field, "is not seconds or a date and time like 2024-01-31 18:30:00")
    })
}

/// A time of day or a duration, which may be negative, to add to a time.
fn offset(row: &Row, field: usize) -> Result<Ticks, ReadError> {
    let text = row.text(field).trim();
    let ticks = count(row, field)?.or_else(|| local_time_of_day(text)).or_else(|| spelled(text));
    ticks.ok_or_else(|| row.invalid(field, "is not a time of day or a duration"))
}

/// A field's duration: the sum of its columns.
pub(super) fn duration(row: &Row, field: usize) -> Result<Option<Ticks>, ReadError> {
    if row.parts(field).any(|part| is_absent(row.text(part))) {
        return Ok(None);
    }
    let add = |sum: Ticks, part| Ok(sum.saturating_add(single_duration(row, part)?));
    row.parts(field).try_fold(0, add).map(Some)
}

fn single_duration(row: &Row, field: usize) -> Result<Ticks, ReadError> {
    let text = row.text(field).trim();
    let ticks = if text.matches(':').count() == 1 {
        match row.time_unit(field) {
            Ok(Some(TimeUnit::HOURS | TimeUnit::Hhmm)) => clock(text),
            Ok(Some(TimeUnit::MINUTES)) => clock(text).map(|ticks| ticks / 60),
            _ => {
                let fix = "write it like 1:30:00, or give --time-unit h:mm or --time-unit mm:ss";
                let cause = format!("may be hours or minutes; {fix}");
                return Err(row.invalid(field, cause).of_file());
            }
        }
    } else {
        count(row, field)?.or_else(|| spelled(text))
    };
    match ticks {
        Some(..0) => Err(row.invalid(field, "is negative")),
        Some(ticks) => Ok(ticks),
        None => Err(row.invalid(field, "is not seconds or a duration like 1:30:00 or 1h 30m")),
    }
}

/// The cell as a bare number of its column's unit; `None` if it is something else.
fn count(row: &Row, field: usize) -> Result<Option<Ticks>, ReadError> {
    let text = row.text(field).trim();
    let unsigned = text.strip_prefix('-');
    let number = match row.number(field, unsigned.unwrap_or(text))? {
        Ok(number) => number,
        Err(NumberError::Malformed) => return Ok(None),
        Err(cause) => return Err(row.invalid(field, cause)),
    };
    let ticks = match row.time_unit(field)?.unwrap_or(TimeUnit::SECONDS) {
        TimeUnit::Nanoseconds(each) => {
            let nanoseconds = number.digits.checked_mul(each.into());
            let seconds = nanoseconds.map(|digits| Decimal::new(digits, number.places + 9));
            seconds.and_then(to_ticks).ok_or("is too large")
        }
        TimeUnit::Hhmm => (number.to_u64().filter(|hhmm| hhmm % 100 < 60 && *hhmm <= 9959))
            .map(|hhmm| Ticks::from(hhmm / 100 * 60 + hhmm % 100) * 60 * SECOND)
            .ok_or("is not hours and minutes like 1830"),
    };
    let ticks = ticks.map_err(|cause| row.invalid(field, cause))?;
    Ok(Some(if unsigned.is_some() { -ticks } else { ticks }))
}

/// A duration that names its own units: `1:30:00`, `1h 30m`, `PT90M`, or with days first, as in
/// Slurm's `2-01:30:00` and pandas' `2 days 01:30:00`.
fn spelled(text: &str) -> Option<Ticks> {
    let with_days = || {
        let (days, rest) =
            ["-", " days ", " days, ", " day, "].iter().find_map(|it| text.split_once(it))?;
        Some(Ticks::from(digits(days)?) * 86_400 * SECOND + clock(rest)?)
    };
    clock(text).or_else(with_days).or_else(|| {
        let day = jiff::SpanRelativeTo::days_are_24_hours();
        text.parse::<jiff::Span>().ok()?.to_duration(day).ok().map(ticks_of)
    })
}

fn local_time_of_day(text: &str) -> Option<Ticks> {
    time_of_day(&text.to_ascii_lowercase()).filter(|(_, zone)| zone.is_none()).map(|(time, _)| time)
}

/// Ticks that are not negative, as a duration.
pub(super) fn to_duration(ticks: Ticks) -> Duration {
    let seconds = u64::try_from(ticks.max(0) / SECOND).unwrap_or(u64::MAX);
    Duration::new(seconds, (ticks.max(0) % SECOND / NANOSECOND) as u32)
}

fn to_ticks(seconds: Decimal) -> Option<Ticks> {
    let ticks = match seconds.places.checked_sub(TICK_PLACES) {
        Some(excess) => seconds.digits / 10_u128.pow(excess),
        None => seconds.at_places(TICK_PLACES)?,
    };
    ticks.try_into().ok()
}
