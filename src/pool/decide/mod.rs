//! Decisions. Each reads the state and returns the changes to make, or the reason for making none.

pub mod catalogue;
pub mod choice;
pub mod copies;
pub mod eligibility;
pub mod fleet;
pub mod hosts;
pub mod items;
pub mod moves;
pub mod refusal;
pub mod settings;
pub mod terms;
pub mod warm;
pub mod yielding;
