//! Move planning: from a packing in service to a better one, in few and safe steps.
//!
//! In every plan no item moves twice, and each move fits its target at its turn, while the item
//! still counts in its source. A bin that a plan empties is never a target of that plan.
//!
//! No item goes to a bin that its rule forbids. A class's cap on copies holds at the end of a plan:
//! on the way, a copy that moves is in both its bins.

mod anneal;
mod drain;
mod eligibility;
mod evacuate;
mod problem;
mod relays;
mod repack;
mod rules;
mod schedule;
mod search;
mod supply;
#[cfg(test)]
mod tests;
mod tidy;
mod trial;
mod working;
mod worth;

use crate::model::{BinType, Demand, Resources, Shape};

pub(crate) use drain::drain;
pub(crate) use repack::{mend_rules, repack};
pub(crate) use rules::{NO_RULE, RuleSet};

/// A packing in service.
#[derive(Clone, Debug, Default)]
pub(crate) struct Layout {
    /// Those in use, and spare ones.
    pub bins: Vec<LayoutBin>,
    pub items: Vec<LayoutItem>,
    /// By class: what it takes once in each bin. Class 0 is no class, and takes no slot.
    pub class_demands: Vec<Option<Box<Demand>>>,
    /// The bins that may still be opened; a limit counts only those.
    pub bin_types: Vec<BinType>,
    /// By bin type: the rules that its bins meet. A type beyond the end meets none.
    pub type_allows: Vec<RuleSet>,
    /// By class: the most bins that may hold it. A class beyond the end has no cap.
    pub copies_max: Vec<Option<u32>>,
}

#[derive(Clone, Debug)]
pub(crate) struct LayoutBin {
    pub shape: Shape,
    /// Paid while it has items.
    pub cost: u64,
    /// Whether items may be moved into it.
    pub takes_items: bool,
    /// Classes that keep their slot and demand here, with or without items.
    pub held_classes: Vec<u32>,
    /// Classes that take no room here, but would need no load either.
    pub idle_classes: Vec<u32>,
    /// What emptying it is worth beside its cost, against 1 for a usual bin. A limited budget goes
    /// first to the bins with the fewest items for their cost times their weight.
    pub weight: f64,
    /// The rules that it meets, whether items require or prefer them.
    pub allows: RuleSet,
}

impl LayoutBin {
    /// A usual bin that takes items, stores no class and meets no rule.
    pub fn new(shape: Shape, cost: u64) -> Self {
        let (held_classes, idle_classes, allows) = Default::default();
        Self { shape, cost, takes_items: true, held_classes, idle_classes, weight: 1.0, allows }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct LayoutItem {
    pub bin: u32,
    pub class: u32,
    pub size: u64,
    pub resources: Option<Box<Resources>>,
    pub movable: bool,
    /// The rule that its bin must meet.
    pub rule: u32,
    /// The rule that its bin should meet. It gives way only where the item has to move.
    pub preference: u32,
}

impl LayoutItem {
    /// A movable item with no resources and no rules.
    pub fn new(bin: u32, class: u32, size: u64) -> Self {
        Self {
            bin,
            class,
            size,
            resources: None,
            movable: true,
            rule: NO_RULE,
            preference: NO_RULE,
        }
    }
}

/// What a repack may spend and must gain.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Budget {
    pub moves_max: u64,
    /// What unspent moves can add up to for later plans. 0 if they are lost.
    pub savings_max: u64,
    /// The least cost to save. 0 also allows plans that only free class slots.
    pub gain_min: u64,
    /// How far the load is below its recent peak. The bins that stay must leave this much room, so
    /// that none is emptied only to be opened again.
    pub headroom: u128,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Moves {
    /// In order: an index into the items, and one into the bins followed by `new_bins`.
    pub moves: Vec<(u32, u32)>,
    /// The bins to open, as indexes into the bin types.
    pub new_bins: Vec<usize>,
}

/// Why a repack found no plan. A later reason means that the search got further.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
pub(crate) enum NoPlan {
    #[error("the items need every bin in use: no bin's load and classes fit the others in all")]
    AtBound,
    #[error("each bin that could be freed has an item that is pinned, moving or lately moved")]
    Immovable,
    #[error("the load was higher a moment ago, so a freed bin would soon be opened again")]
    Headroom,
    #[error("class slots are scarce, so moves are kept for merging copies; none is cheap enough")]
    SlotsScarce,
    #[error("the search found no way to empty a bin into the others")]
    NotFound,
    #[error("no bin can be freed within the budget of {0} moves")]
    OverBudget(u64),
    #[error("freeing a bin would move several times as many items as a bin holds")]
    NotWorthMoves,
    #[error("the search ran out of time before it freed a bin")]
    OutOfTime,
    #[error("the best plan saves {found}, and the least gain is {wanted}")]
    GainTooSmall { found: u128, wanted: u64 },
}
