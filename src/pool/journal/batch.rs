//! Consecutive events, encoded.

use super::encoding::{encode, take};
use super::format1;
use super::format2::{Supplement, Supplementer, Supplements};
use super::reminder::Reminder;
use crate::pool::types::{Event, Format, PoolError};

/// Consecutive events of a pool, as a store keeps them. A command's events are never split between
/// batches.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct EventBatch {
    /// The revision that the first event made.
    pub first_revision: u64,
    /// How many events there are.
    pub count: u32,
    /// The events in the stored format, which [`Recovery`](crate::pool::Recovery) reads.
    pub bytes: Vec<u8>,
}

impl EventBatch {
    /// Its events, in order.
    pub fn events(&self) -> Events<'_> {
        decode(&self.bytes)
    }
}

/// Collects a pool's events until they are taken.
pub struct Recorder {
    pending: EventBatch,
    supplementer: Supplementer,
    reminder: Reminder,
}

impl Recorder {
    pub fn after(revision: u64, format: Format) -> Self {
        let pending = EventBatch { first_revision: revision + 1, count: 0, bytes: Vec::new() };
        Self { pending, supplementer: Supplementer::new(format), reminder: Reminder::default() }
    }

    pub fn set_format(&mut self, format: Format) {
        self.supplementer = Supplementer::new(format);
    }

    #[inline]
    pub fn push(&mut self, event: &Event) {
        self.supplementer.event(event, &mut self.pending.bytes);
        encode(&format1::Event::from(event), &mut self.pending.bytes);
        self.pending.count += 1;
    }

    /// Now and then, stores what a policy has learned with the events so far.
    pub fn add_learned(&mut self, now_ms: u64, learned: impl FnOnce() -> Option<Vec<u8>>) {
        if self.pending.count > 0
            && self.reminder.is_due(now_ms)
            && let Some(learned) = learned()
        {
            let mut bytes = Vec::new();
            self.supplementer.learned(&learned, &mut bytes);
            self.pending.bytes.splice(..0, bytes);
        }
    }

    /// Hands over the events so far in a buffer of their exact size, since watchers' history keeps
    /// it, and goes on in the old buffer unless that has grown large.
    pub fn take(&mut self) -> Option<EventBatch> {
        let pending = &mut self.pending;
        let taken = (pending.count > 0).then(|| pending.clone())?;
        pending.first_revision += u64::from(std::mem::take(&mut pending.count));
        pending.bytes.clear();
        pending.bytes.shrink_to(1 << 18);
        self.set_format(self.supplementer.format());
        Some(taken)
    }
}

/// The events in a batch's bytes.
pub fn decode(bytes: &[u8]) -> Events<'_> {
    Events { rest: bytes, supplements: Supplements::default() }
}

/// The events of an [`EventBatch`]. It ends after the first that cannot be read.
pub struct Events<'a> {
    /// The bytes that have not been read yet.
    pub(crate) rest: &'a [u8],
    pub(super) supplements: Supplements,
}

impl Events<'_> {
    #[inline]
    fn read(&mut self) -> Result<Event, PoolError> {
        while let Some(supplement) = Supplement::take(&mut self.rest)? {
            self.supplements.note(supplement);
        }
        self.supplements.event(take::<format1::Event>(&mut self.rest)?.try_into()?)
    }
}

impl Iterator for Events<'_> {
    type Item = Result<Event, PoolError>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.rest.is_empty() {
            return None;
        }
        Some(self.read().inspect_err(|_| self.rest = &[]))
    }
}

/// The fuzzer's seeds were written by the first release: a snapshot after its length, then events.
#[test]
fn events_of_format_1_are_written_as_they_were() {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/fuzz/pool");
    for seed in [39, 53, 84, 121, 133] {
        let bytes = std::fs::read(folder.join(format!("seed-{seed}"))).unwrap();
        let events = &bytes[2 + usize::from(u16::from_le_bytes([bytes[0], bytes[1]]))..];
        let mut recorder = Recorder::after(0, Format::V1);
        decode(events).for_each(|event| recorder.push(&event.unwrap()));
        assert_eq!(recorder.take().unwrap().bytes, events);
    }
}
