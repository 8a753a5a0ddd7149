//! The events of a replay as JSON Lines, and a word on the first refusal of each kind.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use anyhow::Context;
use serde::Serialize;

use super::{Arguments, usage};
use crate::cli::input::print_notes;
use crate::formats::Units;
use crate::pool::{Event, Pool};

#[derive(Default, Serialize)]
struct Entry<'a> {
    event: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<&'a str>,
    /// `null` for a refusal, and for the release of an item that the pool does not have.
    bin: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    class_id: Option<&'a str>,
    /// Idle copies that gave way.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    drop_class_ids: Vec<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<&'a str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    message: Option<&'a str>,
}

impl<'a> Entry<'a> {
    /// Something came into a bin, where `dropped` gave way.
    fn entering(event: &'static str, bin: &'a str, dropped: &'a [impl AsRef<str>]) -> Self {
        let drop_class_ids = dropped.iter().map(AsRef::as_ref).collect();
        Self { event, bin: Some(bin), drop_class_ids, ..Self::default() }
    }
}

pub(super) struct Log {
    output: Option<BufWriter<Box<dyn Write>>>,
    line: Vec<u8>,
    /// Each reason for which an item was refused, and the first such refusal.
    refusals: Vec<(String, String)>,
    /// Placements of items that the pool already had.
    repeats: u64,
}

impl Log {
    pub(super) fn create(arguments: &Arguments) -> anyhow::Result<Self> {
        let output = arguments.log.as_ref().map(|path| open(path, &arguments.trace)).transpose()?;
        Ok(Self {
            output: output.map(BufWriter::new),
            line: Vec::new(),
            refusals: Vec::new(),
            repeats: 0,
        })
    }

    pub(super) fn placed(
        &mut self,
        id: &str,
        bin: &str,
        dropped: &[impl AsRef<str>],
        replayed: bool,
    ) -> anyhow::Result<()> {
        self.repeats += u64::from(replayed);
        self.write(Entry { id: Some(id), ..Entry::entering("placed", bin, dropped) })
    }

    pub(super) fn released(&mut self, id: &str, bin: Option<&str>) -> anyhow::Result<()> {
        self.write(Entry { event: "released", id: Some(id), bin, ..Entry::default() })
    }

    pub(super) fn moved(
        &mut self,
        id: &str,
        bin: &str,
        dropped: &[impl AsRef<str>],
    ) -> anyhow::Result<()> {
        self.write(Entry { id: Some(id), ..Entry::entering("moved", bin, dropped) })
    }

    pub(super) fn copy_put(
        &mut self,
        bin: &str,
        class: &str,
        dropped: &[impl AsRef<str>],
    ) -> anyhow::Result<()> {
        self.write(Entry { class_id: Some(class), ..Entry::entering("copy_put", bin, dropped) })
    }

    pub(super) fn copy_removed(&mut self, bin: &str, class: &str) -> anyhow::Result<()> {
        let (bin, class_id) = (Some(bin), Some(class));
        self.write(Entry { event: "copy_removed", bin, class_id, ..Entry::default() })
    }

    /// Writes the events that a pool has recorded since the last call.
    pub(super) fn follow(&mut self, pool: &mut Pool) -> anyhow::Result<()> {
        let Some(batch) = pool.take_events() else { return Ok(()) };
        batch.events().try_for_each(|event| match event? {
            Event::Placed { item, arrival, .. } => {
                self.placed(item.id(), &arrival.bin, &arrival.dropped, false)
            }
            Event::Released { id, departure, .. } => self.released(&id, Some(&departure.bin)),
            Event::Moved { id, arrival, .. } => self.moved(&id, &arrival.bin, &arrival.dropped),
            Event::CopyPut { bin, class, dropped, .. } => self.copy_put(&bin, &class, &dropped),
            Event::CopyRemoved { bin, class, .. } => self.copy_removed(&bin, &class),
            _ => Ok(()),
        })
    }

    pub(super) fn refused(&mut self, id: &str, reason: &str, message: &str) -> anyhow::Result<()> {
        if self.refusals.iter().all(|(known, _)| known != reason) {
            let id: String = id.chars().take(60).collect();
            let message = message.replace(char::is_control, "\u{FFFD}");
            let note = format!("the first item refused as {reason} was {id:?}: {message}");
            self.refusals.push((reason.to_owned(), note));
        }
        let (reason, message) = (Some(reason), Some(message));
        self.write(Entry { event: "refused", id: Some(id), reason, message, ..Entry::default() })
    }

    fn write(&mut self, entry: Entry) -> anyhow::Result<()> {
        let Some(output) = &mut self.output else { return Ok(()) };
        self.line.clear();
        serde_json::to_writer(&mut self.line, &entry)?;
        self.line.push(b'\n');
        output.write_all(&self.line).context("cannot write the log")
    }

    pub(super) fn flush(&mut self) -> anyhow::Result<()> {
        self.output.as_mut().map_or(Ok(()), Write::flush).context("cannot write the log")
    }

    pub(super) fn finish(mut self, units: &Units) -> anyhow::Result<()> {
        self.flush()?;
        let mut notes: Vec<_> = self.refusals.into_iter().map(|(_, note)| note).collect();
        if !notes.is_empty() && units.size.places() > 0 {
            notes.push(format!("refusals count sizes in units of {}", units.size.show(1_u64)));
        }
        if self.repeats > 0 {
            let count = self.repeats;
            notes
                .push(format!("arrivals that repeated a live item, and so added nothing: {count}"));
        }
        print_notes(&notes);
        Ok(())
    }
}

fn open(path: &Path, trace: &Path) -> anyhow::Result<Box<dyn Write>> {
    if path == Path::new("-") {
        return Ok(Box::new(std::io::stdout()));
    }
    let trace = if trace == Path::new("-") { Path::new("/dev/stdin") } else { trace };
    if path.is_file() && path.canonicalize().ok() == trace.canonicalize().ok() {
        return Err(usage(format!("--log {} would overwrite the trace", path.display())));
    }
    let file = File::create(path).with_context(|| format!("cannot create {}", path.display()))?;
    Ok(Box::new(file))
}
