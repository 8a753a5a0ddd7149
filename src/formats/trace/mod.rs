//! Reads a trace: items that arrive and leave, in order.

mod ops;
mod rows;
mod timeline;

use std::collections::VecDeque;
use std::time::Duration;

use compact_str::{CompactString, ToCompactString, format_compact};
pub(super) use ops::Op;
pub use ops::OpOption;
use rows::{Entry, Rows};
use timeline::Step;

use super::bins::Bins;
use super::draft::Draft;
use super::items::{ItemFile, Purpose, RawItem};
use super::scale::Extents;
use super::{BinOptions, ReadError, ReadOptions, Source, Units};
use crate::model::{BinType, Demand, LabelRule};

/// How many rows of a pipe are read ahead to learn its decimal places or, in JSON, its keys.
const LOOKAHEAD_ROWS: usize = 10_000;

/// One step of a trace.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TraceEvent {
    /// The line that it comes from.
    pub line: u64,
    /// The item's id. A file with no ids numbers its items from 1.
    pub id: String,
    /// The item that arrives; `None` if it leaves.
    pub item: Option<TraceItem>,
    /// When it happens, counted from the first time in the file; `None` until there is one. It
    /// never goes back.
    pub time: Option<Duration>,
}

/// An arriving item, in whole numbers.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TraceItem {
    /// Its class; empty for none.
    pub class: String,
    /// What it takes.
    pub demand: Demand,
    /// What its class takes once in each bin, if the row says.
    pub class_demand: Option<Box<Demand>>,
    /// What it is worth, if the row says.
    pub value: Option<u64>,
    /// How long it is expected to stay, if the row says.
    pub expected_stay: Option<Duration>,
    /// The labels that its bin must have.
    pub require: Vec<LabelRule>,
    /// The labels that its bin should have.
    pub prefer: Vec<LabelRule>,
}

/// The events of a trace. One with an `op` column, or with no times, is streamed; a timed one is
/// loaded, since it has to be sorted.
///
/// Numbers must be whole unless [`survey`](Self::survey) is called first.
pub struct Trace {
    file: String,
    options: (ReadOptions, BinOptions),
    /// The same bytes, for the survey of a streamed file.
    again: Option<Source>,
    bins: Bins,
    /// The rows of a timed trace, and the order of their events.
    timed: (Vec<RawItem>, std::vec::IntoIter<Step>),
    /// Rows that were read ahead.
    waiting: VecDeque<Entry>,
    /// The table, while it has rows to stream.
    table: Option<Rows>,
    /// How many of the next row's `count` events were given out.
    repeats_done: u64,
    units: Units,
    notes: Vec<String>,
    /// The notes that were taken. A file that is read twice gives each twice.
    told: Vec<String>,
}

impl Trace {
    /// Opens a table or a benchmark file, whose items arrive in the order of the file.
    pub fn open(source: Source, read: &ReadOptions, bins: &BinOptions) -> Result<Self, ReadError> {
        let mut trace = Self {
            file: String::new(),
            options: (read.clone(), bins.clone()),
            again: source.again(),
            bins: Bins::default(),
            timed: Default::default(),
            waiting: VecDeque::new(),
            table: None,
            repeats_done: 0,
            units: Units::default(),
            notes: Vec::new(),
            told: Vec::new(),
        };
        match ItemFile::open(source, read, bins, Purpose::Trace)? {
            ItemFile::Table(table, bins) => {
                (trace.file, trace.bins) = (table.name().to_owned(), *bins);
                trace.start_table(Rows::new(table, trace.bins.clone(), read))?;
            }
            ItemFile::Benchmark(file, drafts) => {
                let [draft] = <[Draft; 1]>::try_from(drafts).map_err(|drafts| {
                    let count = drafts.len();
                    ReadError::usage(&file, format!("pick one of its {count} with --instance NAME"))
                })?;
                (trace.file, trace.bins) = (file, draft.bins);
                let numbered = draft.items.into_iter().zip(1_u64..);
                let with_id = |(item, id): (_, u64)| RawItem { id: id.to_compact_string(), ..item };
                let arrival = |item| Entry { item, leaves: false, time: None };
                trace.waiting = numbered.map(with_id).map(arrival).collect();
            }
        }
        Ok(trace)
    }

    /// Reads until it is clear whether the rows are timed, and to the end if they are.
    fn start_table(&mut self, mut rows: Rows) -> Result<(), ReadError> {
        while rows.is_timed() || (rows.is_undecided() && self.waiting.len() < LOOKAHEAD_ROWS) {
            let Some(entry) = rows.next()? else {
                let steps = rows.finish(&mut self.notes)?.into_iter();
                self.timed = (self.waiting.drain(..).map(|entry| entry.item).collect(), steps);
                self.waiting.shrink_to_fit();
                return Ok(());
            };
            self.waiting.push_back(entry);
        }
        rows.start_streaming()?;
        self.table = Some(rows);
        Ok(())
    }

    /// Streams one more row into `waiting`, and tells whether there was one.
    fn read_ahead(&mut self) -> Result<bool, ReadError> {
        let Some(rows) = &mut self.table else { return Ok(false) };
        if let Some(entry) = rows.next().inspect_err(|_| self.table = None)? {
            self.waiting.push_back(entry);
            return Ok(true);
        }
        self.table.take().map(|rows| rows.finish(&mut self.notes)).transpose()?;
        Ok(false)
    }

    /// Looks through the numbers to choose the [`units`](Self::units), before the first event is
    /// taken. A file is read to its end, so that any fault shows now and the number of events is
    /// returned. Of a pipe only the first rows are seen.
    pub fn survey(&mut self) -> Result<Option<u64>, ReadError> {
        let mut extents = Extents::default();
        self.bins.measure(&mut extents);
        let events = self.preview(LOOKAHEAD_ROWS, |item| item.measure(&mut extents))?;
        self.units = extents.units();
        self.notes.extend(extents.note(&self.file, &self.units));
        Ok(events)
    }

    /// Like [`survey`](Self::survey), for a pool whose units are fixed: nothing is scaled, a
    /// fraction is an error, and a pipe is not read ahead.
    pub fn survey_whole(&mut self) -> Result<Option<u64>, ReadError> {
        let (mut extents, mut fault) = (Extents::default(), None);
        let (units, names) = (Units::default(), self.bins.resources.clone());
        let events = self.preview(0, |item| {
            item.measure(&mut extents);
            let cause = scaled(item, &units, &names).err();
            fault = fault.take().or(cause.map(|cause| (item.line, cause)));
        })?;
        if let Some((line, cause)) = fault {
            return Err(ReadError::new(&self.file, Some(line), cause));
        }
        self.notes.extend(extents.note(&self.file, &units));
        Ok(events)
    }

    /// Shows the item of each event to `visit`, and counts the events if it saw them all.
    fn preview(
        &mut self,
        lookahead_rows: usize,
        mut visit: impl FnMut(&RawItem),
    ) -> Result<Option<u64>, ReadError> {
        let mut events = 0_u64;
        let mut include = |item: &RawItem| {
            visit(item);
            events = events.saturating_add(item.count);
        };
        let complete = match self.again.take().filter(|_| self.table.is_some()) {
            Some(source) => {
                let mut twin = Self::open(source, &self.options.0, &self.options.1)?;
                while !twin.waiting.is_empty() || twin.read_ahead()? {
                    twin.waiting.drain(..).for_each(|entry| include(&entry.item));
                }
                self.notes.append(&mut twin.notes);
                true
            }
            None => {
                while self.waiting.len() < lookahead_rows && self.read_ahead()? {}
                self.waiting.iter().for_each(|entry| include(&entry.item));
                let (rows, steps) = &self.timed;
                steps.as_slice().iter().for_each(|step| include(&rows[step.row]));
                self.table.is_none()
            }
        };
        Ok(complete.then_some(events))
    }

    /// How the numbers of the events and the bin types are scaled.
    pub fn units(&self) -> &Units {
        &self.units
    }

    /// The names of the extra resources.
    pub fn resources(&self) -> &[String] {
        &self.bins.resources
    }

    /// Whether the file or the options give a capacity.
    pub fn has_bins(&self) -> bool {
        self.bins.is_described()
    }

    /// The bins that the file and the options describe.
    pub fn bin_types(&self) -> Result<Vec<BinType>, ReadError> {
        self.bins.scaled(&self.units, &self.file)
    }

    /// Takes what the user should know about how the file has been read so far.
    pub fn take_notes(&mut self) -> Vec<String> {
        if let Some(rows) =
            self.table.as_mut().filter(|_| self.told.is_empty() && self.notes.is_empty())
        {
            self.notes = rows.column_notes();
        }
        let mut notes = std::mem::take(&mut self.notes);
        notes.retain(|note| {
            let is_new = !self.told.contains(note);
            self.told.extend(is_new.then(|| note.clone()));
            is_new
        });
        notes
    }

    fn next_event(&mut self) -> Result<Option<TraceEvent>, ReadError> {
        loop {
            if self.waiting.is_empty() && self.timed.1.len() == 0 && !self.read_ahead()? {
                return Ok(None);
            }
            let step = self.timed.1.as_slice().first();
            let (item, leaves, time) = match step {
                Some(step) => (&self.timed.0[step.row], step.leaves, step.time),
                None => (&self.waiting[0].item, self.waiting[0].leaves, self.waiting[0].time),
            };
            let event = (self.repeats_done < item.count).then(|| self.event(item, leaves, time));
            self.repeats_done += 1;
            if self.repeats_done >= item.count {
                self.repeats_done = 0;
                self.timed.1.next();
                self.waiting.pop_front();
            }
            if event.is_some() {
                return event.transpose();
            }
        }
    }

    fn event(
        &self,
        item: &RawItem,
        leaves: bool,
        time: Option<Duration>,
    ) -> Result<TraceEvent, ReadError> {
        let id: CompactString = match item.count {
            1 => item.id.clone(),
            _ => format_compact!("{}#{}", item.id, self.repeats_done + 1),
        };
        let scaled = (!leaves).then(|| scaled(item, &self.units, self.resources()));
        let scaled = scaled.transpose().map_err(|cause| {
            let fix = "to set the unit, write the bins' limit with that many decimal places";
            let hint = if cause.contains("finer") { format!("; {fix}") } else { String::new() };
            ReadError::new(&self.file, Some(item.line), cause + &hint)
        })?;
        Ok(TraceEvent { line: item.line, id: id.into(), item: scaled, time })
    }
}

fn scaled(item: &RawItem, units: &Units, names: &[String]) -> Result<TraceItem, String> {
    let class_demand = item.class_demand.as_ref().map(|demand| demand.scaled(units, names));
    let [require, prefer] = item.rules.as_deref().cloned().unwrap_or_default();
    Ok(TraceItem {
        require,
        prefer,
        class: item.class.to_string(),
        demand: item.demand.scaled(units, names)?,
        class_demand: class_demand.transpose()?.map(Box::new),
        value: item.scaled_value(units)?,
        expected_stay: item.expected_stay,
    })
}

impl Iterator for Trace {
    type Item = Result<TraceEvent, ReadError>;

    fn next(&mut self) -> Option<Self::Item> {
        self.next_event().transpose()
    }
}
