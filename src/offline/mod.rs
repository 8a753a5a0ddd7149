//! Lower bounds, solvers and move planning, on a fixed set of items.

mod auto;
mod bin_set;
mod bounds;
pub(crate) mod certificate;
mod greedy;
mod guarantee;
pub(crate) mod incumbent;
mod kind;
mod knapsack;
mod level;
mod local;
pub(crate) mod lp;
mod options;
pub(crate) mod plan;
mod problem;
mod run;
mod scheme;
mod selection;
mod shelf;
mod solve;
mod stock;
pub(crate) mod stop;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;
mod totals;

pub use certificate::Certificate;
pub use guarantee::Guarantee;
pub use incumbent::Progress;
pub use kind::{ProblemKind, UnknownProblem};
pub use options::{Algorithm, LowerBound, Options, Outcome, SolveError, UnknownAlgorithm};
pub use solve::{lower_bound, solve};
pub use stop::Stop;
