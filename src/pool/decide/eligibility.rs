//! The one answer to "may this bin take this item". [`Terms`](super::terms::Terms) put the item's
//! rules into the question.

use crate::model::{BinType, Demand, Labels, Shape};
use crate::online::{BinKey, Limit, Need};
use crate::pool::state::{BinRecord, State};
use crate::pool::types::{BinState, PoolConfig, RESOURCES_MAX};

/// The first thing that keeps an item out of a bin.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Obstacle {
    Limit(Limit),
    /// The class has its `copies_max`, and none of them here.
    CopiesMax,
    /// The required label at this place in [`Need::rules`].
    Rule(usize),
    Closed,
    Cordoned,
    Emptying,
    Failed,
}

impl Obstacle {
    /// The word that explanations and refusals use.
    pub fn name(self, config: &PoolConfig, need: Need) -> String {
        let word = match self {
            Self::Rule(index) => return format!("require {}", need.rules()[index]),
            Self::CopiesMax => "copies_max",
            Self::Limit(Limit::Capacity) => "capacity",
            Self::Limit(Limit::ClassSlots) => "class_slots",
            Self::Limit(Limit::Resource(index)) => config.resources[index].as_str(),
            Self::Closed => "closed",
            Self::Cordoned => "cordoned",
            Self::Emptying => "emptying",
            Self::Failed => "failed",
        };
        word.to_owned()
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
    let (packing, is_admitted) = (state.packing(), state.packing().admits(bin, need));
    closure(&state.bins()[bin], claim)
        .or_else(|| (!is_admitted).then(|| broken_rule(packing.labels(bin), need))?)
        .or_else(|| packing.limit_hit(bin, need).map(Obstacle::Limit))
        .or((!is_admitted).then_some(Obstacle::CopiesMax))
}

fn broken_rule(labels: &Labels, need: Need) -> Option<Obstacle> {
    need.rules().iter().position(|rule| !rule.is_met_by(labels)).map(Obstacle::Rule)
}

/// Whether there is no [`obstacle`].
pub fn takes(state: &State, bin: BinKey, need: Need, claim: Claim) -> bool {
    state.packing().fits(bin, need) && closure(&state.bins()[bin], claim).is_none()
}

/// What would keep the item out of a new bin of this type.
pub fn obstacle_of_type(state: &State, kind: &BinType, need: Need) -> Option<Obstacle> {
    let limit =
        || limit_of_shape(&kind.shape, &need.demand(), state.packing().class_demand(need.class));
    broken_rule(&kind.labels, need)
        .or_else(|| limit().map(Obstacle::Limit))
        .or(need.is_at_cap().then_some(Obstacle::CopiesMax))
}

/// The first limit that an item and its class pass in an empty bin.
pub fn limit_of_shape(shape: &Shape, item: &Demand, class: &Demand) -> Option<Limit> {
    let passes = |own: u64, shared, most| own.checked_add(shared).is_none_or(|sum| sum > most);
    if passes(item.size, class.size, shape.capacity) {
        return Some(Limit::Capacity);
    }
    (0..RESOURCES_MAX)
        .find(|&at| passes(item.resources[at], class.resources[at], shape.resources[at]))
        .map(Limit::Resource)
}

pub fn is_at_limit(state: &State, kind: &BinType) -> bool {
    kind.limit.is_some_and(|limit| state.bins().opened(&kind.name) >= limit)
}

/// Whether a new bin of this type may be opened for the item.
pub fn can_open(state: &State, kind: &BinType, need: Need) -> bool {
    !is_at_limit(state, kind) && obstacle_of_type(state, kind, need).is_none()
}
