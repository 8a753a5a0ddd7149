//! The rows that the options say to leave out, and their count.

use super::schema::{Schema, find_field};
use crate::formats::error::Tally;
use crate::formats::{ReadError, ReadOptions};

pub(super) enum BadRows {
    Skip,
    /// Refuse them, and name the flag that would skip them.
    Offer,
    Refuse,
}

pub(super) struct Skipped {
    pub(super) bad_rows: BadRows,
    bad: Tally,
    first_fault: Option<ReadError>,
    /// The fields that a row must have, with the rows that did not.
    empty: Vec<(usize, Tally)>,
}

impl Skipped {
    pub(super) fn new(options: &ReadOptions, schema: &Schema) -> Result<Self, String> {
        let fields = options.skip_empty.iter();
        let fields = fields.map(|name| find_field(&schema.slots, name, "--skip-empty"));
        Ok(Self {
            bad_rows: if options.skip_bad_rows { BadRows::Skip } else { BadRows::Offer },
            bad: Tally::default(),
            first_fault: None,
            empty: fields
                .map(|field| field.map(|at| (at, Tally::default())))
                .collect::<Result<_, _>>()?,
        })
    }

    /// Whether the row on `line` is left out for an empty field.
    pub(super) fn skips_empty(&mut self, line: u64, is_empty: impl Fn(usize) -> bool) -> bool {
        let found = self.empty.iter_mut().find(|(field, _)| is_empty(*field));
        found.map(|(_, tally)| tally.add(line)).is_some()
    }

    /// Counts a fault that can be skipped, and gives back any other.
    pub(super) fn forgive(&mut self, error: ReadError) -> Result<(), ReadError> {
        let Some(line) = error.line().filter(|_| error.is_of_row()) else { return Err(error) };
        match self.bad_rows {
            BadRows::Skip => self.bad.add(line),
            BadRows::Offer => return Err(error.followed_by("--skip-bad-rows leaves out such rows")),
            BadRows::Refuse => return Err(error),
        }
        self.first_fault.get_or_insert(error);
        Ok(())
    }

    /// The error for a table that ended with no good row: then the options are likely wrong.
    pub(super) fn all_bad(&mut self) -> Option<ReadError> {
        Some(self.first_fault.take()?.followed_by("no row of the file could be read"))
    }

    pub(super) fn notes(&self, schema: &Schema) -> impl Iterator<Item = String> {
        let bad = self
            .first_fault
            .iter()
            .map(|fault| format!("skipped as bad: {}: {}", self.bad, fault.cause()));
        let empty = self.empty.iter().filter(|(_, tally)| tally.any()).map(|(field, tally)| {
            format!("skipped for having no {}: {tally}", schema.name(*field).escape_debug())
        });
        bad.chain(empty)
    }
}
