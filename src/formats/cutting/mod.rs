//! Files for [`cutting`](crate::cutting): lists of pieces and of assignments in, plans out.

mod assigned;
mod assignment;
mod json;
mod read;
mod sheet;
mod svg;

pub use assigned::{read_assigned, write_assignment, write_assignment_svg};
pub use assignment::{AssignmentFile, read_assignment};
pub use json::{read_plan, write_plan};
pub use read::{CutFile, CutOptions, read_pieces};
pub use sheet::SheetOption;
pub use svg::write_plan_svg;

use super::{Decimal, ReadError, ResourceOption};

/// The limits of the weights, each of which must have one.
fn weight_limits(file: &str, weights: &[ResourceOption]) -> Result<Vec<Decimal>, ReadError> {
    let limits = weights.iter().map(|weight| {
        let name = super::quoted(&weight.name);
        let cause = || format!("the weight {name} needs a limit, as in NAME=LIMIT");
        weight.limit.ok_or_else(|| ReadError::usage(file, cause()))
    });
    limits.collect()
}
