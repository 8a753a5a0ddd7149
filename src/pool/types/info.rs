//! What listings and explanations say.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{BinState, BinTags, CatalogueEntry, Hold, Item, LabelRule, Name, Placement, Refusal};
use crate::model::{Demand, Resources, Shape};

/// An item and its place.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ItemInfo {
    /// The item as it was placed, with its present size and pin.
    pub item: Item,
    /// The bin that it is in.
    pub bin: Name,
    /// The class that serves it.
    pub class: Name,
    /// The bin where room is reserved for it, while a move awaits confirmation.
    pub moving_to: Option<Name>,
    /// When it came to the pool, by the clock of [`Pool::set_epoch_ms`](crate::pool::Pool::set_epoch_ms);
    /// 0 if that is unknown.
    pub arrived_ms: u64,
}

/// A class in a bin.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct CopyInfo {
    /// The bin.
    pub bin: Name,
    /// The class.
    pub class: Name,
    /// The items that it serves or expects.
    pub items: u32,
    /// The sum of their sizes.
    pub load: u64,
    /// What keeps it when it has no items.
    pub hold: Hold,
}

/// A bin and what it holds.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct BinInfo {
    /// Its name.
    pub name: Name,
    /// The type that it was opened from; `None` for a named bin.
    pub bin_type: Option<Name>,
    /// Its limits.
    pub shape: Shape,
    /// What it costs while it is in use.
    pub cost: u64,
    /// Its address and labels. A bin opened on demand has its type's labels.
    pub tags: Arc<BinTags>,
    /// Whether it is in service.
    pub state: BinState,
    /// A bounded-space policy has closed it, until it empties.
    pub closed: bool,
    /// The running plan means to empty it.
    pub emptying: bool,
    /// A drain has yet to move items out of it.
    pub draining: bool,
    /// The items that it holds or expects.
    pub items: u32,
    /// The capacity taken by those, and by busy and held copies.
    pub load: u64,
    /// The class slots taken by busy and held copies.
    pub slots_used: u32,
    /// The resources taken by its items, and by busy and held copies.
    pub resources_used: Resources,
    /// How many idle copies it stores. Each has a class slot until that is needed.
    pub idle_copies: u32,
    /// What those take of its capacity and resources.
    pub idle: Demand,
    /// Its copies, idle ones too, by class name.
    pub copies: Vec<CopyInfo>,
}

/// A class that is catalogued or has a copy.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ClassInfo {
    /// Its name.
    pub name: Name,
    /// What the catalogue says of it.
    pub entry: Option<CatalogueEntry>,
    /// How many required copies it lacks.
    pub copies_missing: u32,
    /// Its required copies should each have a failure domain of their own, and some share one.
    pub unspread: bool,
    /// Its copies, by bin name.
    pub copies: Vec<CopyInfo>,
}

/// Which items a listing wants. The default wants all.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct ItemFilter {
    /// Only those in this bin, unless it is empty.
    pub bin: String,
    /// Only those that this class serves, unless it is empty.
    pub class: String,
    /// Only those whose move awaits confirmation.
    pub moving: bool,
    /// Only those in a bin that their rules forbid.
    pub stranded: bool,
}

/// Where an item would go, and what keeps it out of the other bins.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Explanation {
    /// What placing it would answer.
    pub outcome: Result<Placement, Refusal>,
    /// How many bins could take it.
    pub bins_with_room: u64,
    /// How many bins each limit, state or required label rules out. A bin counts under the first.
    pub bins_ruled_out: BTreeMap<String, u64>,
    /// The preferences that would give way.
    pub unmet_preferences: Vec<LabelRule>,
}

impl From<Refusal> for Explanation {
    fn from(refusal: Refusal) -> Self {
        let (bins_ruled_out, unmet_preferences) = Default::default();
        Self { outcome: Err(refusal), bins_with_room: 0, bins_ruled_out, unmet_preferences }
    }
}
