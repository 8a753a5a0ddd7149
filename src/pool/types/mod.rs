//! The types that callers of a pool see. None of them is the stored format: `journal` has that.

pub(super) mod config;
pub(super) mod error;
mod event;
mod fleet;
pub(super) mod format;
mod info;
pub(super) mod item;
pub(super) mod labels;
mod name;
mod objective;
mod plan;
pub(super) mod stats;

pub use config::{Mode, PoolConfig, ReoptimizeConfig};
pub use error::{PoolError, Refusal, RefusalReason};
pub use event::{Arrival, DropCause, Event, MoveCause, Opened, ReleaseCause, Step};
pub use fleet::{BinState, BinTags, CatalogueEntry, Draining, Failover, Hold, NamedBin};
pub use format::Format;
pub use info::{BinInfo, ClassInfo, CopyInfo, Explanation, ItemFilter, ItemInfo};
pub use item::{Departure, Item, Placement, Resized};
pub use labels::{LabelRule, LabelRules};
pub use name::Name;
pub use objective::Objective;
pub use plan::{
    Drain, Gain, MoveState, Plan, PlanKind, PlanState, PlannedCopy, PlannedMove, Run, Trigger,
};
pub use stats::{BestKnown, Counters, Stats};

/// The most bytes in an item's id or a class's name.
pub const ID_BYTES_MAX: usize = 256;
/// The most bytes in the name of a bin, a bin type or a resource.
pub const NAME_BYTES_MAX: usize = 128;
/// The most extra resources in a pool.
pub const RESOURCES_MAX: usize = 8;
