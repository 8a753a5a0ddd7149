//! Puts the rows of a timed trace in the order in which things happen.

use super::error::quoted;
use super::items::{DURATION, END, START};
use super::table::Row;
use super::time::{self, Kind, Moment, Ticks};
use super::{DateOrder, ReadError};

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
}

impl Timeline {
    pub(super) fn push(&mut self, row: &Row) -> Result<(), ReadError> {
        let start = self.read(row, START)?;
        let end = match (self.read(row, END)?, time::duration(row, DURATION)?, start) {
            (None, Some(duration), Some(start)) => {
                let later = |ticks: Option<Ticks>| Some(ticks?.saturating_add(duration));
                Some(Moment { readings: start.readings.map(later), ..start })
            }
            (None, Some(_), None) => return Err(row.error("the row has a duration but no start")),
            (end, ..) => end,
        };
        self.stays.push(Stay { line: row.line(), start, end });
        Ok(())
    }

    fn read(&mut self, row: &Row, field: usize) -> Result<Option<Moment>, ReadError> {
        let Some(moment) = time::moment(row, field)? else { return Ok(None) };
        let &mut (kind, line) = self.kind.get_or_insert((moment.kind, row.line()));
        if kind != moment.kind {
            let (this, that) = (moment.kind.describe(), kind.describe());
            return Err(row.invalid(field, format_args!("is {this}, but line {line} has {that}")));
        }
        for (ruled_out, reading) in self.ruled_out.iter_mut().zip(moment.readings) {
            if reading.is_none() {
                ruled_out.get_or_insert(row.line());
            }
        }
        if moment.readings[0] != moment.readings[1] && self.ambiguous.is_none() {
            self.ambiguous = Some((row.line(), quoted(row.text(field))));
        }
        Ok(Some(moment))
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
        Ok(keys.into_iter().map(|(_, _, row, leaves)| Step { row, leaves }).collect())
    }
}
