//! The class-constrained knapsack: the most valuable contents of one bin.
//!
//! A dynamic programme over classes and items bounds what any suffix of the items can add. Where
//! the capacity is small and there are no resources, that table is exact and the search walks
//! straight to the optimum. Otherwise the table is built on rounded-down weights, and the search
//! is a branch and bound on the true ones. That suits pricing, where many good answers are wanted.
//! Where one answer is wanted and there are no resources, [`Knapsack`] is faster.

mod best;
mod frontier;
mod pricing;
mod search;
mod table;
#[cfg(test)]
mod tests;
mod two_level;

pub(super) use best::{Contents, best_contents};
pub(super) use frontier::{Frontier, Offer};
pub(crate) use pricing::Pricing;
pub(super) use two_level::{Block, Effort, Knapsack};
