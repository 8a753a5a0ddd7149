//! Dates, times of day and zones.

use jiff::SignedDuration;
use jiff::civil::Date;

use super::{Kind, Moment, NANOSECOND, SECOND, Ticks, to_ticks};

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

pub(super) fn ticks_of(duration: SignedDuration) -> Ticks {
    duration.as_nanos() * NANOSECOND
}

pub(super) fn digits(text: &str) -> Option<u32> {
    text.bytes().all(|byte| byte.is_ascii_digit()).then(|| text.parse().ok())?
}

/// `H:MM` or `H:MM:SS.fff`, with any number of hours.
pub(super) fn clock(text: &str) -> Option<Ticks> {
    let (hours, rest) = text.split_once(':')?;
    let (minutes, seconds) = rest.split_once(':').unwrap_or((rest, "0"));
    let minutes = digits(minutes).filter(|&minutes| minutes < 60)?;
    let seconds = to_ticks(seconds.replace(',', ".").parse().ok()?)?;
    let whole = Ticks::from(digits(hours)?) * 3600 + Ticks::from(minutes) * 60;
    (seconds < 61 * SECOND).then(|| whole * SECOND + seconds)
}

/// A date, then perhaps a time of day and a zone. `text` is in lower case.
pub(super) fn date_time(text: &str) -> Option<Moment> {
    // RFC 9557 puts the zone's name in brackets after the offset, which says enough.
    let text = text.split_once('[').map_or(text, |(text, _)| text);
    let (date, time, offset) = match text.find(':') {
        Some(colon) => {
            let date = text[..colon].trim_end_matches(|character: char| character.is_ascii_digit());
            let (time, offset) = time_of_day(&text[date.len()..])?;
            let ends_in_digit = |date: &&str| date.ends_with(|last: char| last.is_ascii_digit());
            (date.strip_suffix('t').filter(ends_in_digit).unwrap_or(date), time, offset)
        }
        None => match text.parse::<jiff::Timestamp>() {
            Ok(basic) => {
                let readings = [Some(ticks_of(basic.as_duration())); 2];
                return Some(Moment { kind: Kind::Zoned, readings });
            }
            Err(_) => (text, 0, None),
        },
    };
    let epoch = Date::constant(1970, 1, 1);
    let readings = dates(date)?
        .map(|date| Some(ticks_of(date?.duration_since(epoch)) + time - offset.unwrap_or(0)));
    let kind = if offset.is_some() { Kind::Zoned } else { Kind::Local };
    (readings != [None; 2]).then_some(Moment { kind, readings })
}

/// The time since midnight, and the zone's offset if there is one.
pub(super) fn time_of_day(text: &str) -> Option<(Ticks, Option<Ticks>)> {
    const HALF_DAY: Ticks = 12 * 3600 * SECOND;
    let in_clock = |character: char| character.is_ascii_digit() || ":.,".contains(character);
    let rest = text.trim_start_matches(in_clock);
    let mut time = clock(&text[..text.len() - rest.len()]).filter(|&time| time <= 2 * HALF_DAY)?;
    let mut rest = rest.trim();
    for (suffix, start) in [("am", 0), ("a.m.", 0), ("pm", HALF_DAY), ("p.m.", HALF_DAY)] {
        if let Some(after) = rest.strip_prefix(suffix) {
            (time, rest) = (time % HALF_DAY + start, after.trim());
        }
    }
    if rest.is_empty() {
        return Some((time, None));
    }
    let zone = ["z", "utc", "gmt"].iter().find_map(|name| rest.strip_prefix(name)).unwrap_or(rest);
    let Some(zone) = zone.split_whitespace().next() else { return Some((time, Some(0))) };
    let amount = zone.strip_prefix(['+', '-'])?;
    let (hours, minutes) = match amount.split_once(':') {
        Some(parts) => parts,
        None if amount.len() == 4 => amount.split_at_checked(2)?,
        None => (amount, "0"),
    };
    let offset = clock(&format!("{hours}:{minutes}")).filter(|&offset| offset < 2 * HALF_DAY)?;
    Some((time, Some(if zone.starts_with('-') { -offset } else { offset })))
}

/// The date with the day first, and with the month first.
fn dates(text: &str) -> Option<[Option<Date>; 2]> {
    let abbreviates = |word: &str, name: &str| word.len() >= 3 && name.starts_with(word);
    let words = text.split(|character: char| !character.is_alphanumeric()).filter(|word| {
        !["", "at"].contains(word) && !WEEKDAYS.iter().any(|name| abbreviates(word, name))
    });
    let [first, second, third] = <[&str; 3]>::try_from(words.collect::<Vec<_>>()).ok()?;
    let named =
        |word: &str| Some(MONTHS.iter().position(|name| abbreviates(word, name))? as u32 + 1);
    let date = |year: &str, month: &str, day: &str| {
        let year = match (digits(year)?, year.len()) {
            (year, 4) => year,
            (year @ ..69, 2) => 2000 + year,
            (year, 2) => 1900 + year,
            _ => return None,
        };
        let month = named(month).or(digits(month))?;
        let day =
            ["st", "nd", "rd", "th"].iter().find_map(|end| day.strip_suffix(end)).unwrap_or(day);
        Date::new(year as i16, month.try_into().ok()?, digits(day)?.try_into().ok()?).ok()
    };
    Some(if first.len() == 4 && digits(first).is_some() {
        [date(first, second, third); 2]
    } else if named(first).is_some() {
        [date(third, first, second); 2]
    } else if named(second).is_some() || text.contains('.') {
        [date(third, second, first); 2]
    } else {
        [date(third, second, first), date(third, first, second)]
    })
}
