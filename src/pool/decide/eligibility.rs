//! The one answer to "may this bin take this item".

use crate::model::BinType;
use crate::online::{BinKey, Limit, Need};
use crate::pool::state::{BinRecord, State};
use crate::pool::types::{BinState, PoolConfig};

/// The first thing that keeps an item out of a bin.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Obstacle {
    Limit(Limit),
    Closed,
    Cordoned,
    Emptying,
    Failed,
}

impl Obstacle {
    /// The word that explanations and refusals use.
    pub fn name(self, config: &PoolConfig) -> &str {
        match self {
            Self::Limit(Limit::Capacity) => "capacity",
            Self::Limit(Limit::ClassSlots) => "class_slots",
            Self::Limit(Limit::Resource(index)) => &config.resources[index],
            Self::Closed => "closed",
            Self::Cordoned => "cordoned",
            Self::Emptying => "emptying",
            Self::Failed => "failed",
        }
    }
}

/// Who wants the bin, which decides what may stand in the way besides its limits.
#[derive(Clone, Copy, PartialEq)]
pub enum Claim {
    /// An item that needs a bin, or a copy.
    Arrival,
    /// A plan's move, which is not bound by what the policy has closed or the plan is emptying.
    Move,
    /// An item that is in the bin already, and is only being reported.
    Import,
}

/// What keeps everything out of a bin, whatever room it has.
pub fn closure(bin: &BinRecord, claim: Claim) -> Option<Obstacle> {
    match (bin.state, claim) {
        (BinState::Failed, _) => Some(Obstacle::Failed),
        (_, Claim::Import) => None,
        (BinState::Cordoned, _) => Some(Obstacle::Cordoned),
        (BinState::Active, Claim::Move) => None,
        (BinState::Active, Claim::Arrival) if bin.emptying => Some(Obstacle::Emptying),
        (BinState::Active, Claim::Arrival) => bin.closed.then_some(Obstacle::Closed),
    }
}

pub fn obstacle(state: &State, bin: BinKey, need: Need, claim: Claim) -> Option<Obstacle> {
    closure(&state.bins()[bin], claim)
        .or_else(|| state.packing().limit_hit(bin, need).map(Obstacle::Limit))
}

pub fn takes(state: &State, bin: BinKey, need: Need, claim: Claim) -> bool {
    obstacle(state, bin, need, claim).is_none()
}

/// Whether a new bin of this type may be opened for the item.
pub fn can_open(state: &State, kind: &BinType, need: Need) -> bool {
    kind.limit.is_none_or(|limit| state.bins().opened(&kind.name) < limit)
        && kind.shape.holds(&need.demand(), state.packing().class_demand(need.class))
}
