//! The class-constrained knapsack: the most valuable contents of one bin.
//!
//! A dynamic programme over classes and items bounds what any suffix of the items can add. Where
//! the capacity is small and there are no resources, that table is exact and the search walks
//! straight to the optimum. Otherwise the table is built on rounded-down weights, and the search
//! is a branch and bound on the true ones.

mod pricing;
mod search;
mod table;
#[cfg(test)]
mod tests;

pub(crate) use pricing::Pricing;
