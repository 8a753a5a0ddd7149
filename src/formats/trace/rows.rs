//! The rows of a trace's table as arrivals and departures, and what the user should know of them.

use std::time::Duration;

use compact_str::ToCompactString;

use super::ops::{Op, OpOption};
use super::timeline::{LogClock, Step, Timeline};
use crate::formats::bins::Bins;
use crate::formats::error::Tally;
use crate::formats::instance::missing_class_note;
use crate::formats::items::{self, DURATION, END, EXPECTED, ID, OP, RawItem, START};
use crate::formats::table::Table;
use crate::formats::{DateOrder, ReadError, ReadOptions, time};

/// Headers under which logs say what happened.
const OP_HEADERS: [&str; 5] = ["event", "event_type", "event_name", "action", "operation"];

/// One row. In a table of stays it is the arrival, and the [`Timeline`] has the times.
pub(super) struct Entry {
    pub(super) item: RawItem,
    pub(super) leaves: bool,
    pub(super) time: Option<Duration>,
}

pub(super) struct Rows {
    table: Box<Table>,
    bins: Bins,
    ops: Vec<OpOption>,
    date_order: Option<DateOrder>,
    /// Takes the times of the rows, until it is known that they are streamed.
    timeline: Option<Timeline>,
    clock: LogClock,
    skipped_ops: Tally,
    entries: u64,
}

impl Rows {
    pub(super) fn new(table: Box<Table>, bins: Bins, options: &ReadOptions) -> Self {
        Self {
            table,
            bins,
            ops: options.ops.clone(),
            date_order: options.date_order,
            timeline: Some(Timeline::default()),
            clock: LogClock::new(options.date_order),
            skipped_ops: Tally::default(),
            entries: 0,
        }
    }

    /// Whether each row is a stay, so that the rows must be sorted.
    pub(super) fn is_timed(&self) -> bool {
        !self.table.has(OP) && (self.table.has(START) || self.table.has(END))
    }

    /// Whether a later row may still show the table to be timed.
    pub(super) fn is_undecided(&self) -> bool {
        self.table.may_gain_columns() && !self.table.has(OP)
    }

    /// From here on, rows run in the order of the file.
    pub(super) fn start_streaming(&mut self) -> Result<(), ReadError> {
        self.timeline = None;
        if self.table.has(OP) {
            self.table.leave_out(&[END, DURATION]);
        }
        if self.table.may_gain_columns() { Ok(()) } else { self.check_columns() }
    }

    pub(super) fn next(&mut self) -> Result<Option<Entry>, ReadError> {
        let Self { table, bins, ops, timeline, clock, skipped_ops, entries, .. } = self;
        table.next_with(|row| {
            let leaves = match Op::read(row, ops)? {
                Op::Skip => {
                    skipped_ops.add(row.line());
                    return Ok(None);
                }
                op => op == Op::Release,
            };
            let mut item = match leaves {
                true => RawItem::read_id(row)?,
                false => RawItem {
                    expected_stay: time::duration(row, EXPECTED)?.map(time::to_duration),
                    rules: RawItem::read_rules(row)?,
                    ..RawItem::read(row, bins.resources.len())?
                },
            };
            if item.id.is_empty() {
                if leaves || row.has(ID) {
                    return Err(row.empty(ID));
                }
                item.id = (*entries + 1).to_compact_string();
            }
            let mut time = None;
            if row.has(OP) {
                time = clock.read(row);
            } else if let Some(timeline) = timeline {
                timeline.push(row)?;
            } else if row.has(START) || row.has(END) {
                let cause = "the first time comes too late; give the first row a \"start\"";
                return Err(row.error(cause).of_file());
            }
            *entries += 1;
            Ok(Some(Entry { item, leaves, time }))
        })
    }

    fn check_columns(&self) -> Result<(), ReadError> {
        let (table, file) = (&self.table, self.table.name());
        items::check_columns(table, &self.bins.resources)?;
        if !table.has(OP) && !self.ops.is_empty() {
            let fix = "name the one that holds it with --column op=HEADER";
            let cause = format!("--op needs a column called \"op\"; {fix}");
            return Err(ReadError::usage(file, cause));
        }
        if !table.has(OP) && !self.is_timed() && table.has_by_name(DURATION) {
            let fix = "name the one that holds it with --column start=HEADER";
            let cause = format!("there is a duration, but no column is called \"start\"; {fix}");
            return Err(ReadError::new(file, None, cause));
        }
        Ok(())
    }

    /// What is known of the columns.
    pub(super) fn column_notes(&mut self) -> Vec<String> {
        if !self.is_timed() && !self.table.may_gain_columns() {
            self.table.leave_out(&[DURATION]);
        }
        let table = &self.table;
        let mut notes = Vec::new();
        if !table.has(OP) {
            if let Some(columns) = table.left_out_times() {
                let fix = "--column start=HEADER, end=HEADER or duration=HEADER takes one";
                notes.push(format!("not used, though they seem to be times: {columns}; {fix}"));
            }
            if let Some(columns) = table.left_out_among(&OP_HEADERS) {
                let fix = "if it says who comes and goes, give --column op=HEADER and --op";
                notes.push(format!("{columns} is not used; {fix}"));
            }
            if table.has(START) && !table.has(END) && !table.has(DURATION) {
                notes.push("no column gives an end or a duration, so no item ever leaves".into());
            }
        }
        let notes = notes.into_iter().map(|note| format!("{}: {note}", table.name()));
        table.column_notes().into_iter().chain(notes).collect()
    }

    /// Ends the reading, and returns the order of the events if the rows are timed.
    pub(super) fn finish(mut self, notes: &mut Vec<String>) -> Result<Vec<Step>, ReadError> {
        self.check_columns()?;
        notes.extend(self.column_notes());
        notes.extend(self.table.row_notes());
        notes.extend(missing_class_note(&self.table, &self.bins));
        let (table, mut own) = (&self.table, self.clock.notes());
        if self.skipped_ops.any() {
            own.push(format!("skipped by --op: {}", self.skipped_ops));
        }
        let timeline = self.timeline.unwrap_or_default();
        own.extend(timeline.notes(table));
        notes.extend(own.into_iter().map(|note| format!("{}: {note}", table.name())));
        timeline.into_steps(self.date_order, table.name(), notes)
    }
}
