//! The changes of a pool, as the journal stores them and watchers read them.
//!
//! The encoding is postcard, which goes by position. Stored data must keep opening, so never
//! reorder, remove or extend anything here: add a variant at the end of its enum.

use serde::{Deserialize, Serialize};

use super::plan::Plan;
use super::{BinState, CatalogueEntry, Departure, Hold, Item, Name, Placement, PoolConfig};
use crate::model::Shape;

/// One revision. It names things as clients do, and holds every decision that was made.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Event {
    /// `class` is the class chosen for an item with alternatives.
    Placed {
        item: Item,
        class: Option<Name>,
        arrival: Arrival,
    },
    Released {
        id: Name,
        class: Name,
        cause: ReleaseCause,
        departure: Departure,
    },
    Resized {
        id: Name,
        size: u64,
        bin: Name,
        dropped: Vec<Name>,
    },
    Moved {
        id: Name,
        class: Name,
        size: u64,
        cause: MoveCause,
        departure: Departure,
        arrival: Arrival,
    },
    Pinned {
        id: Name,
        pinned: bool,
    },
    MoveStarted {
        id: Name,
        class: Name,
        step: Step,
        from: Name,
        arrival: Arrival,
    },
    /// `departure` is the undoing of the reservation, if the move had started.
    MoveDropped {
        id: Name,
        step: Step,
        cause: DropCause,
        departure: Option<Departure>,
    },
    PlanStarted {
        plan: Box<Plan>,
        confirm: bool,
    },
    PlanEnded {
        plan: Name,
        cancelled: bool,
        done: u64,
        dropped: u64,
    },
    BinPut {
        name: Name,
        shape: Box<Shape>,
        cost: u64,
    },
    BinStateChanged {
        name: Name,
        state: BinState,
    },
    BinRemoved {
        name: Name,
    },
    ClassPut {
        name: Name,
        entry: Box<CatalogueEntry>,
    },
    ClassRemoved {
        name: Name,
    },
    CopyPut {
        bin: Name,
        class: Name,
        hold: Hold,
        load_class: bool,
        dropped: Vec<Name>,
    },
    CopyRemoved {
        bin: Name,
        class: Name,
    },
    Configured(#[serde(with = "super::config::as_json")] Box<PoolConfig>),
}

/// How an item, or the room for one, came into a bin.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Arrival {
    pub bin: Name,
    pub opened: Option<Box<Opened>>,
    pub load_class: bool,
    /// Idle copies that gave way.
    pub dropped: Vec<Name>,
}

impl Arrival {
    #[inline]
    pub fn placement(&self, class: Option<Name>) -> Placement {
        Placement {
            bin: self.bin.clone(),
            opened_bin: self.opened.is_some(),
            bin_type: self.opened.as_ref().and_then(|opened| opened.bin_type.clone()),
            load_class: self.load_class,
            replayed: false,
            class,
            drop_classes: if self.dropped.is_empty() { Vec::new() } else { self.dropped.clone() },
        }
    }
}

/// How a bin came into use.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Opened {
    /// The type that it was made from; `None` for a named bin.
    pub bin_type: Option<Name>,
    pub group: u32,
    /// The bin that a bounded-space policy closed to make way.
    pub closed: Option<Name>,
}

/// A move's place in its plan.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Step {
    pub plan: Name,
    pub index: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum ReleaseCause {
    Requested,
    Expired,
    BinFailed,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum MoveCause {
    Plan(Step),
    Confirmed(Step),
    Resize,
    BinFailed,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum DropCause {
    ItemChanged,
    TargetChanged,
    Failed,
    TimedOut,
}

/// Consecutive events, encoded. A command's events are never split between batches.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct EventBatch {
    pub first_revision: u64,
    pub count: u32,
    pub bytes: Vec<u8>,
}

impl EventBatch {
    pub(super) fn after(revision: u64) -> Self {
        Self { first_revision: revision + 1, count: 0, bytes: Vec::new() }
    }

    pub(super) fn push(&mut self, event: &Event) {
        encode(event, &mut self.bytes);
        self.count += 1;
    }

    /// Hands over the events so far in a buffer of their exact size, since watchers' history keeps
    /// it, and goes on in the old buffer unless that has grown large.
    pub(super) fn split_off(&mut self) -> Self {
        let taken = self.clone();
        self.first_revision += u64::from(self.count);
        self.count = 0;
        self.bytes.clear();
        self.bytes.shrink_to(1 << 18);
        taken
    }
}

pub(super) fn encode(value: &impl Serialize, bytes: &mut Vec<u8>) {
    postcard::serialize_with_flavor(value, Append(bytes)).expect("a Vec takes any value");
}

/// Postcard's own output to a `Vec` either starts a new one or copies byte by byte.
struct Append<'a>(&'a mut Vec<u8>);

impl postcard::ser_flavors::Flavor for Append<'_> {
    type Output = ();

    #[inline]
    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        self.0.push(byte);
        Ok(())
    }

    #[inline]
    fn try_extend(&mut self, bytes: &[u8]) -> postcard::Result<()> {
        match bytes {
            // Most numbers are one byte, which is not worth a call to copy.
            &[byte] => self.0.push(byte),
            _ => self.0.extend_from_slice(bytes),
        }
        Ok(())
    }

    fn finalize(self) -> postcard::Result<()> {
        Ok(())
    }
}

/// The events in a batch's bytes. It ends after the first that cannot be read.
pub(crate) fn decode(bytes: &[u8]) -> Events<'_> {
    Events { rest: bytes }
}

pub(crate) struct Events<'a> {
    /// The bytes that have not been read yet.
    pub rest: &'a [u8],
}

impl Iterator for Events<'_> {
    type Item = postcard::Result<Event>;

    fn next(&mut self) -> Option<Self::Item> {
        let next = (!self.rest.is_empty()).then(|| postcard::take_from_bytes(self.rest))?;
        self.rest = next.as_ref().map_or(&[], |&(_, rest)| rest);
        Some(next.map(|(event, _)| event))
    }
}
