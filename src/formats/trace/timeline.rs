//! Puts the rows of a timed trace in the order in which things happen.

use std::time::Duration;

use crate::formats::error::{Tally, quoted};
use crate::formats::items::{DURATION, END, START};
use crate::formats::table::{Row, Table};
use crate::formats::time::{self, Kind, Moment, SECOND, Ticks};
use crate::formats::{DateOrder, ReadError};

/// No log is three thousand years long, or dated after the year 5000.
const LIKELY_TIME_MAX: Ticks = 100_000_000_000 * SECOND;

/// When one row's item comes and goes, in each reading of the dates.
struct Stay {
    line: u64,
    start: Option<Moment>,
    end: Option<Moment>,
}

/// An arrival or a departure of the item in a row.
#[derive(Clone, Copy, Debug)]
pub(super) struct Step {
    pub(super) row: usize,
    pub(super) leaves: bool,
    /// Since the first time in the file, if it has one.
    pub(super) time: Option<Duration>,
}

#[derive(Default)]
pub(super) struct Timeline {
    stays: Vec<Stay>,
    /// The kind of the first time, and its line.
    kind: Option<(Kind, u64)>,
    /// For day first and month first, a line that cannot be read that way.
    ruled_out: [Option<u64>; 2],
    /// The first date that can be read both ways.
    ambiguous: Option<(u64, String)>,
    no_start: Tally,
    no_end: Tally,
    too_late: Tally,
}

impl Timeline {
    /// Adds a row. After an error nothing has changed.
    pub(super) fn push(&mut self, row: &Row) -> Result<(), ReadError> {
        let (start, end) = (time::moment(row, START)?, time::moment(row, END)?);
        let written = [(START, start), (END, end)].map(|(field, it)| Some((field, it?)));
        let (start, end) = match (start, end, time::duration(row, DURATION)?) {
            (Some(start), None, Some(duration)) => (Some(start), Some(start.shifted(duration))),
            (None, Some(end), Some(duration)) => (Some(end.shifted(-duration)), Some(end)),
            (None, None, Some(_)) if row.has(START) || row.has(END) => {
                return Err(row.error("the row has a duration but no start and no end"));
            }
            (start, end, _) => (start, end),
        };
        let mut known = self.kind;
        for &(field, moment) in written.iter().flatten() {
            let &mut (kind, line) = known.get_or_insert((moment.kind, row.line()));
            if kind != moment.kind {
                let (this, that) = (moment.kind.describe(), kind.describe());
                let cause = format!("is {this}, but line {line} has {that}");
                return Err(row.invalid(field, cause));
            }
        }
        self.kind = known;
        written.into_iter().flatten().for_each(|(field, it)| self.learn_date_order(row, field, it));
        let is_late =
            |it: Moment| it.kind == Kind::Seconds && it.readings[0] > Some(LIKELY_TIME_MAX);
        for (tally, holds) in [
            (&mut self.no_start, start.is_none()),
            (&mut self.no_end, end.is_none()),
            (&mut self.too_late, start.is_some_and(is_late)),
        ] {
            if holds {
                tally.add(row.line());
            }
        }
        self.stays.push(Stay { line: row.line(), start, end });
        Ok(())
    }

    /// The rows whose times are missing or hard to believe.
    pub(super) fn notes(&self, table: &Table) -> Vec<String> {
        let first_of = |fields: [(usize, &'static str); 2]| {
            fields.into_iter().find(|&(field, _)| table.has(field)).map(|(_, name)| name)
        };
        let cases = [
            (
                self.no_start,
                [(START, "start"), (DURATION, "duration")],
                "is there from the beginning",
            ),
            (self.no_end, [(END, "end"), (DURATION, "duration")], "never leaves"),
        ];
        let is_timed = table.has(START) || table.has(END);
        let missing = cases.into_iter().filter(|case| is_timed && case.0.any());
        let missing = missing.filter_map(|(tally, fields, effect)| {
            let field = first_of(fields)?;
            let fix = format!("--skip-empty {field} leaves such rows out");
            Some(format!("no {field}, so the item {effect}: {tally}; {fix}"))
        });
        let late = self.too_late.any().then(|| {
            let fix = "if they count something finer, give it, as in --time-unit ms";
            format!("times beyond 3,000 years: {}; {fix}", self.too_late)
        });
        missing.chain(late).collect()
    }

    fn learn_date_order(&mut self, row: &Row, field: usize, moment: Moment) {
        for (ruled_out, reading) in self.ruled_out.iter_mut().zip(moment.readings) {
            if reading.is_none() {
                ruled_out.get_or_insert(row.line());
            }
        }
        if moment.readings[0] != moment.readings[1] && self.ambiguous.is_none() {
            self.ambiguous = Some((row.line(), quoted(row.text(field))));
        }
    }

    /// Which reading of the dates holds for the whole file.
    fn reading(&self, order: Option<DateOrder>, file: &str) -> Result<usize, ReadError> {
        let (line, cause) = match (order, self.ruled_out, &self.ambiguous) {
            (Some(DateOrder::DayFirst), [None, _], _) => return Ok(0),
            (Some(DateOrder::MonthFirst), [_, None], _) => return Ok(1),
            (Some(DateOrder::DayFirst), [Some(line), _], _)
            | (Some(DateOrder::MonthFirst), [_, Some(line)], _) => {
                (line, "the date does not exist in the order that --date-order gives".to_owned())
            }
            (None, [None, Some(_)], _) | (None, [None, None], None) => return Ok(0),
            (None, [Some(_), None], _) => return Ok(1),
            (None, [Some(month_first), Some(line)], _) => {
                (line, format!("the date has its day first, but line {month_first} its month"))
            }
            (None, [None, None], Some((line, date))) => {
                let fix = "give --date-order day-first or --date-order month-first";
                (*line, format!("the date {date} is ambiguous; {fix}"))
            }
        };
        Err(ReadError::new(file, Some(line), cause))
    }

    /// The steps in time order. At a tie departures come first, and rows keep their order. An
    /// item whose end is not after its start leaves right after it arrives.
    pub(super) fn into_steps(
        self,
        order: Option<DateOrder>,
        file: &str,
        notes: &mut Vec<String>,
    ) -> Result<Vec<Step>, ReadError> {
        let reading = self.reading(order, file)?;
        let ticks = |moment: Option<Moment>| moment?.readings[reading];
        let mut keys = Vec::with_capacity(2 * self.stays.len());
        let mut backwards = None;
        for (row, stay) in self.stays.iter().enumerate() {
            let start = ticks(stay.start).unwrap_or(Ticks::MIN);
            keys.push((start, true, row, false));
            let Some(end) = ticks(stay.end) else { continue };
            keys.push((end.max(start), end <= start, row, true));
            if end < start {
                backwards.get_or_insert((stay.line, 0_u64)).1 += 1;
            }
        }
        notes.extend(backwards.map(|(line, rows)| {
            let effect = "such an item leaves as soon as it arrives";
            format!("{file}, line {line}: the end is before the start ({rows} in all); {effect}")
        }));
        keys.sort_unstable();
        let first = keys.iter().map(|key| key.0).find(|&ticks| ticks != Ticks::MIN);
        let since_first = |ticks: Ticks| Some(time::to_duration(ticks.saturating_sub(first?)));
        let step = |(ticks, _, row, leaves)| Step { row, leaves, time: since_first(ticks) };
        Ok(keys.into_iter().map(step).collect())
    }
}

/// The times of a log with an `op` column. It runs in the order of the file whatever they say, so
/// a time that cannot be used is counted and is no error.
#[derive(Default)]
pub(super) struct LogClock {
    order: Option<DateOrder>,
    first: Option<Ticks>,
    latest: Option<Duration>,
    unreadable: Tally,
    backwards: Tally,
}

impl LogClock {
    pub(super) fn new(order: Option<DateOrder>) -> Self {
        Self { order, ..Self::default() }
    }

    /// The latest time so far, since the first.
    pub(super) fn read(&mut self, row: &Row) -> Option<Duration> {
        let ticks = match time::moment(row, START).map(|it| it.map(|it| it.readings)) {
            Ok(None) => return self.latest,
            Ok(Some([day_first, month_first])) => match self.order {
                Some(DateOrder::DayFirst) => day_first,
                Some(DateOrder::MonthFirst) => month_first,
                None => day_first.filter(|_| day_first == month_first),
            },
            Err(_) => None,
        };
        match ticks.map(|ticks| ticks.saturating_sub(*self.first.get_or_insert(ticks))) {
            None => self.unreadable.add(row.line()),
            Some(since) if since < 0 || Some(time::to_duration(since)) < self.latest => {
                self.backwards.add(row.line());
            }
            Some(since) => self.latest = Some(time::to_duration(since)),
        }
        self.latest
    }

    pub(super) fn notes(&self) -> Vec<String> {
        let cases = [
            (self.unreadable, "the time cannot be read, or needs --date-order"),
            (self.backwards, "the time goes back"),
        ];
        let effect = "rows with an op run in the order of the file";
        let found = cases.into_iter().filter(|(tally, _)| tally.any());
        found.map(|(tally, what)| format!("{what}: {tally}; {effect}")).collect()
    }
}
