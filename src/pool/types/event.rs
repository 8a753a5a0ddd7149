//! The changes of a pool, as watchers see them.

use std::sync::Arc;

use super::{
    BinState, BinTags, CatalogueEntry, Departure, Draining, Hold, Item, Name, Placement, Plan,
    PoolConfig,
};
use crate::model::Shape;

/// One revision of a pool. It names things as clients do, and holds every decision that was made.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's comment covers its fields")]
pub enum Event {
    /// An item came. `class` is the class chosen for an item with alternatives. `at_ms` is the
    /// time by the clock of [`Pool::set_epoch_ms`](crate::pool::Pool::set_epoch_ms), or 0 if unknown.
    #[non_exhaustive]
    Placed { item: Item, class: Option<Name>, arrival: Arrival, at_ms: u64 },
    /// An item went.
    #[non_exhaustive]
    Released { id: Name, class: Name, cause: ReleaseCause, departure: Departure },
    /// An item changed size in its bin, where the idle copies `dropped` gave way.
    #[non_exhaustive]
    Resized { id: Name, size: u64, bin: Name, dropped: Vec<Name> },
    /// An item changed bins.
    #[non_exhaustive]
    Moved {
        id: Name,
        class: Name,
        size: u64,
        cause: MoveCause,
        departure: Departure,
        arrival: Arrival,
    },
    /// An item was pinned against plans, or unpinned.
    #[non_exhaustive]
    Pinned { id: Name, pinned: bool },
    /// Room was reserved for an item, whose move now awaits confirmation.
    #[non_exhaustive]
    MoveStarted { id: Name, class: Name, step: Step, from: Name, arrival: Arrival },
    /// A move will not happen. `departure` is the undoing of its reservation, if it had one.
    #[non_exhaustive]
    MoveDropped { id: Name, step: Step, cause: DropCause, departure: Option<Departure> },
    /// A plan began to run. With `confirm`, each of its moves awaits confirmation.
    #[non_exhaustive]
    PlanStarted { plan: Arc<Plan>, confirm: bool },
    /// The plan with this id ended, with so many moves done and dropped.
    #[non_exhaustive]
    PlanEnded { plan: Name, cancelled: bool, done: u64, dropped: u64 },
    /// A named bin was added or changed.
    #[non_exhaustive]
    BinPut { name: Name, shape: Box<Shape>, cost: u64, tags: Arc<BinTags> },
    /// A bin was cordoned, failed or made active, or a drain of it began or was called off.
    #[non_exhaustive]
    BinStateChanged { name: Name, state: BinState, draining: Option<Draining> },
    /// A named bin was removed, with its copies.
    #[non_exhaustive]
    BinRemoved { name: Name },
    /// A class was catalogued, or its entry changed.
    #[non_exhaustive]
    ClassPut { name: Name, entry: Box<CatalogueEntry> },
    /// A class left the catalogue.
    #[non_exhaustive]
    ClassRemoved { name: Name },
    /// A copy was made without an item, or its hold changed. The idle copies `dropped` gave way.
    #[non_exhaustive]
    CopyPut { bin: Name, class: Name, hold: Hold, load_class: bool, dropped: Vec<Name> },
    /// A copy without items was removed.
    #[non_exhaustive]
    CopyRemoved { bin: Name, class: Name },
    /// The settings changed to these.
    Configured(Arc<PoolConfig>),
}

/// How an item, or the room for one, came into a bin.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Arrival {
    /// The bin's name.
    pub bin: Name,
    /// Present if the bin was not in use before.
    pub opened: Option<Box<Opened>>,
    /// The bin did not hold the class, not even as an idle copy.
    pub load_class: bool,
    /// Idle copies that gave way.
    pub dropped: Vec<Name>,
}

impl Arrival {
    #[inline]
    pub(crate) fn placement(&self, class: Option<Name>) -> Placement {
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
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Opened {
    /// The type that it was made from; `None` for a named bin.
    pub bin_type: Option<Name>,
    /// The sizes that it is kept for, under a policy that sorts items by size.
    pub(crate) group: u32,
    /// The bin that a bounded-space policy closed to make way.
    pub closed: Option<Name>,
}

/// A move's place in its plan.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Step {
    /// The plan's id.
    pub plan: Name,
    /// The move's position, from 0.
    pub index: u32,
}

/// Why an item went.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum ReleaseCause {
    /// A client released it.
    Requested,
    /// Its time to live ran out.
    Expired,
    /// Its bin failed, and it fitted no other.
    BinFailed,
}

/// Why an item changed bins.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum MoveCause {
    /// A plan moved it at once.
    Plan(Step),
    /// A client confirmed a plan's move.
    Confirmed(Step),
    /// It outgrew its bin.
    Resize,
    /// Its bin failed.
    BinFailed,
}

impl MoveCause {
    pub(in crate::pool) fn step(&self) -> Option<&Step> {
        match self {
            Self::Plan(step) | Self::Confirmed(step) => Some(step),
            Self::Resize | Self::BinFailed => None,
        }
    }
}

/// Why a plan's move did not happen.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum DropCause {
    /// The item left, changed or was pinned.
    ItemChanged,
    /// The target can no longer take it.
    TargetChanged,
    /// The client said that it failed.
    Failed,
    /// Nobody confirmed it in time.
    TimedOut,
}
