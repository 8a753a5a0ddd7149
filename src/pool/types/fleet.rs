//! What an operator says of bins, classes and copies.

use super::{Name, PlannedMove};
use crate::model::Demand;

/// Whether a bin is in service.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum BinState {
    /// It takes items.
    Active,
    /// It keeps its items, and takes no new ones.
    Cordoned,
    /// It holds nothing until it is uncordoned.
    Failed,
}

/// What the catalogue says of a class.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct CatalogueEntry {
    /// What each copy takes of its bin.
    pub demand: Demand,
    /// How many named bins keep a copy, with or without items.
    pub copies_min: u32,
}

/// What keeps a copy in its bin when it has no items.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Hold {
    /// Nothing: it gives way when its room is needed.
    None,
    /// An operator pinned it.
    Pinned,
    /// It is one of the class's `copies_min`.
    Required,
}

/// What became of the items of failed bins.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Failover {
    /// Those that found another bin.
    pub moves: Vec<PlannedMove>,
    /// The ids of those that fitted nowhere, and were released.
    pub lost: Vec<Name>,
}
