//! Lower bounds on the cost. All of them are computed in whole numbers.

mod cheap;
mod dual_feasible;
mod split;

pub(super) use cheap::cheap;
pub(super) use dual_feasible::dual_feasible;
pub(super) use split::split;
