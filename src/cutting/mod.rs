//! Two-dimensional guillotine cutting, and the assignment problem that the weighted knapsack
//! reduces to. [`bars`] cuts in one dimension.
//!
//! Build an [`Instance`] and give it to [`cut`]. Every [`Plan`] has coordinates and comes with a
//! proved bound, and [`Plan::check`] verifies one from any source.

pub mod assignment;
pub mod bars;
mod bounds;
mod boxes;
mod catalogue;
mod check;
mod columns;
mod job;
mod knapsack;
mod levels;
mod model;
mod options;
mod programme;
mod search;
mod solve;
#[cfg(test)]
mod tests;
mod weighted;

pub use check::Violation;
pub use model::{Instance, Piece, Placement, Plan, Problem, Sheet, SheetType};
pub use options::{Algorithm, CutError, Options, Outcome, Progress};
pub use solve::cut;
