//! Decisions. Each reads the state and returns the changes to make, or the reason for making none.

pub mod catalogue;
pub mod choice;
pub mod eligibility;
pub mod fleet;
pub mod items;
pub mod moves;
pub mod refusal;
pub mod settings;
pub mod warm;
pub mod yielding;
