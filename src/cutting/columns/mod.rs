//! Column generation for stock, variable sheets and strips, on the one-dimensional solver's master.
//!
//! As in section 8.5 of Xavier's thesis, a strip is a set of sheets: one for each height that a
//! section can have, costing that height.

mod dive;
mod pricing;
mod quota;
mod rounding;

pub(super) use dive::auto;
pub(super) use rounding::round_down;

use super::Problem;
use super::job::{Halt, Job, Layout, Pattern, Y, area};
use super::programme::Grid;
use crate::offline::certificate::Supply;
use crate::offline::lp::{Column, Master, Oracle};
use crate::offline::stop::Meter;

/// The simplex keeps a dense inverse, which grows with the square of this.
const ROWS_MAX: usize = 1500;
/// For each of the three sets of tables that pricing may hold.
const TABLE_BYTES_MAX: usize = 320 << 20;

/// The bin types that the master sees.
struct Menu {
    supplies: Vec<Supply>,
    /// The sheet and the height of each supply.
    sizes: Vec<(usize, u64)>,
    /// No sheet holds more of each item.
    most: Vec<u64>,
}

impl Menu {
    /// `heights` are those of a strip's sections, rising.
    fn new(job: &Job, heights: &[u64]) -> Self {
        let most = (0..job.demands.len()).map(|item| job.most(item)).collect();
        if job.problem != Problem::Strip {
            let sizes = job.sheets.iter().map(|sheet| sheet[Y]).enumerate().collect();
            return Self { supplies: job.supplies.clone(), sizes, most };
        }
        let supplies = heights.iter().map(|&cost| Supply { cost, limit: None }).collect();
        Self { supplies, sizes: heights.iter().map(|&height| (0, height)).collect(), most }
    }

    /// A master whose first guess at prices is in proportion to area.
    fn master<O: Oracle>(&self, job: &Job, sheets: &[Supply], oracle: O, seed: u64) -> Master<O> {
        let rates = self.supplies.iter().zip(&self.sizes).map(|(supply, &(sheet, height))| {
            supply.cost as f64 / area([job.sheets[sheet][0], height]) as f64
        });
        // Free sheets run out, so it is the others that set the prices.
        let rate = rates.filter(|&rate| rate > 0.0).reduce(f64::min).unwrap_or(0.0);
        let guess: Vec<_> = (0..job.demands.len()).map(|at| rate * job.area(at) as f64).collect();
        Master::new(oracle, &job.demands, &self.limited(sheets), &guess, seed)
    }

    /// The supplies, when only these sheets are left. The sections of a strip have no limits.
    fn limited(&self, sheets: &[Supply]) -> Vec<Supply> {
        let mut supplies = self.supplies.clone();
        supplies.iter_mut().zip(sheets).for_each(|(supply, sheet)| supply.limit = sheet.limit);
        supplies
    }

    /// The column's layout, with only as many pieces as the column still counts.
    fn pattern(&self, column: &Column<Layout>, repeat: u64) -> Pattern {
        let mut left = column.items.clone();
        let kept = column.layout.iter().filter(|piece| {
            let at = left.binary_search_by_key(&piece.item, |entry| entry.0);
            at.ok().filter(|&at| left[at].1 > 0).map(|at| left[at].1 -= 1).is_some()
        });
        Pattern { sheet: self.sizes[column.supply].0, repeat, pieces: kept.copied().collect() }
    }
}

/// The grid of each sheet, and the menu that goes with them.
fn prepare(job: &Job, threads: usize, meter: &mut Meter) -> Result<(Vec<Grid>, Menu), Halt> {
    if job.demands.len() > ROWS_MAX {
        return Err(Halt::TooLarge);
    }
    let grids = (0..job.sheets.len()).map(|at| Grid::new(job, at, TABLE_BYTES_MAX, threads, meter));
    let grids: Vec<_> = grids.collect::<Result<_, _>>()?;
    let menu = Menu::new(job, &grids[0].heights()[1..]);
    Ok((grids, menu))
}
