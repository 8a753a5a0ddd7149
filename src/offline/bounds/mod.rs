//! Lower bounds on the cost. All of them are computed in whole numbers.

mod by_type;
mod cheap;
mod coarse;
mod dual_feasible;
mod kinds;
mod split;

pub(super) use by_type::{Advice, by_type};
pub(super) use cheap::cheap;
pub(super) use coarse::Coarse;
pub(super) use dual_feasible::dual_feasible;
pub(super) use split::split;
