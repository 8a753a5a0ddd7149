//! Consecutive events, encoded.

use super::encoding::{encode, take};
use super::format1;
use crate::pool::types::{Event, PoolError};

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
}

impl Recorder {
    pub fn after(revision: u64) -> Self {
        Self { pending: EventBatch { first_revision: revision + 1, count: 0, bytes: Vec::new() } }
    }

    #[inline]
    pub fn push(&mut self, event: &Event) {
        encode(&format1::Event::from(event), &mut self.pending.bytes);
        self.pending.count += 1;
    }

    /// Hands over the events so far in a buffer of their exact size, since watchers' history keeps
    /// it, and goes on in the old buffer unless that has grown large.
    pub fn take(&mut self) -> Option<EventBatch> {
        let pending = &mut self.pending;
        let taken = (pending.count > 0).then(|| pending.clone())?;
        pending.first_revision += u64::from(std::mem::take(&mut pending.count));
        pending.bytes.clear();
        pending.bytes.shrink_to(1 << 18);
        Some(taken)
    }
}

/// The events in a batch's bytes.
pub fn decode(bytes: &[u8]) -> Events<'_> {
    Events { rest: bytes }
}

/// The events of an [`EventBatch`]. It ends after the first that cannot be read.
pub struct Events<'a> {
    /// The bytes that have not been read yet.
    pub(crate) rest: &'a [u8],
}

impl Iterator for Events<'_> {
    type Item = Result<Event, PoolError>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.rest.is_empty() {
            return None;
        }
        let event = take::<format1::Event>(&mut self.rest).and_then(Event::try_from);
        Some(event.inspect_err(|_| self.rest = &[]))
    }
}

/// The fuzzer's seeds were written by the first release: a snapshot after its length, then events.
#[test]
fn events_of_format_1_are_written_as_they_were() {
    let folder = std::path::Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/fuzz/pool");
    for seed in [39, 53, 84, 121, 133] {
        let bytes = std::fs::read(folder.join(format!("seed-{seed}"))).unwrap();
        let events = &bytes[2 + usize::from(u16::from_le_bytes([bytes[0], bytes[1]]))..];
        let mut recorder = Recorder::after(0);
        decode(events).for_each(|event| recorder.push(&event.unwrap()));
        assert_eq!(recorder.take().unwrap().bytes, events);
    }
}
