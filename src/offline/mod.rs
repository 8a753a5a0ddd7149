//! Lower bounds, solvers and move planning, on a fixed set of items.

mod auto;
mod bounds;
mod certificate;
mod greedy;
mod incumbent;
mod knapsack;
mod local;
mod lp;
mod options;
pub(crate) mod plan;
mod problem;
mod solve;
mod stop;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;

pub use certificate::Certificate;
pub use incumbent::Progress;
pub use options::{Algorithm, LowerBound, Options, Outcome, SolveError, UnknownAlgorithm};
pub use solve::{lower_bound, solve};
pub use stop::Stop;
