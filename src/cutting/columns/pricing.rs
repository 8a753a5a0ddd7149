//! The two sources of columns: the dynamic programme, and the catalogue of a small instance.

use std::cell::Cell;
use std::rc::Rc;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::Menu;
use crate::cutting::Problem;
use crate::cutting::bounds::shift_to_fit;
use crate::cutting::catalogue::Catalogue;
use crate::cutting::job::{Halt, Job, Layout, Y, fits, tally};
use crate::cutting::programme::{Grid, Programme};
use crate::offline::lp::{Column, Oracle, Request};
use crate::offline::stop::{Meter, Stopped};

/// How often the programme runs again at shaken prices, when its best pattern is of no use.
const RETRIES: usize = 2;
const CATALOGUE_COLUMNS: usize = 4;

fn is_forbidden(request: &Request<Layout>, items: &[(usize, u64)]) -> bool {
    let mut rivals = request.forbidden.iter().filter(|other| other.supply == request.supply);
    rivals.any(|other| other.covers(items.iter().copied()))
}

/// Prices by SDP, which knows nothing of counts. With `TRIMS`, its patterns are cut down to the
/// demands: that dives better, but may leave the bound short of the linear programme's.
pub(super) struct ByProgramme<'a, const TRIMS: bool> {
    job: &'a Job<'a>,
    grids: &'a [Grid],
    menu: &'a Menu,
    /// An oracle can only say that it stopped, so running out of memory is noted here.
    too_large: &'a Cell<bool>,
    /// The sheet and prices of `solved`. All sections of a strip are read from the same tables.
    question: (usize, Vec<u64>),
    solved: Vec<Programme<'a, u64>>,
    rng: ChaCha8Rng,
}

impl<'a, const TRIMS: bool> ByProgramme<'a, TRIMS> {
    pub(super) fn new(
        job: &'a Job<'a>,
        grids: &'a [Grid],
        menu: &'a Menu,
        too_large: &'a Cell<bool>,
        seed: u64,
    ) -> Self {
        let rng = ChaCha8Rng::seed_from_u64(seed);
        Self { job, grids, menu, too_large, question: (0, Vec::new()), solved: Vec::new(), rng }
    }

    fn find(
        &mut self,
        request: &Request<Layout>,
        columns: &mut Vec<Column<Layout>>,
        meter: &mut Meter,
    ) -> Result<u64, Halt> {
        let Request { supply, prices, demands, threshold, .. } = *request;
        let (sheet, height) = self.menu.sizes[supply];
        if self.question.0 != sheet || self.question.1 != prices {
            self.question = (sheet, prices.to_vec());
            self.solved.clear();
        }
        if self.solved.is_empty() {
            self.solve(sheet, prices, |_, _| 1.0, meter)?;
        }
        let most = self.solved[0].value(height).saturating_mul(1 << self.shift(prices));
        let is_section = self.job.problem == Problem::Strip;
        if most <= threshold
            || (is_section && self.solved[0].value(height - 1) == self.solved[0].value(height))
        {
            return Ok(most);
        }
        for attempt in 0..=if TRIMS { RETRIES } else { 0 } {
            let mut left = if TRIMS { demands.to_vec() } else { vec![u64::MAX; demands.len()] };
            let pieces = self.solved[attempt].pattern(height, &mut left)?;
            meter.spend(200 * pieces.len() + left.len())?;
            let items = tally(pieces.iter().map(|piece| piece.item));
            let worth: u64 = items.iter().map(|&(item, count)| prices[item] * count).sum();
            if worth > threshold && !is_forbidden(request, &items) {
                columns.push(Column { supply, items, layout: pieces.into() });
                break;
            }
            if TRIMS && attempt < RETRIES && self.solved.len() == attempt + 1 {
                let spread = |item: usize| if left[item] == 0 { 0.3 } else { 0.02 };
                let shake = |item, rng: &mut ChaCha8Rng| 1.0 - spread(item) * rng.random::<f64>();
                self.solve(sheet, prices, shake, meter)?;
            }
        }
        Ok(most)
    }

    /// The master's prices are safe only for patterns that keep to the demands.
    fn shift(&self, prices: &[u64]) -> u32 {
        let worths = self
            .job
            .items()
            .map(|item| u128::from(prices[item]) * u128::from(self.menu.most[item]));
        shift_to_fit(worths.fold(0, u128::saturating_add), 62).min(63)
    }

    fn solve(
        &mut self,
        sheet: usize,
        prices: &[u64],
        factor: impl Fn(usize, &mut ChaCha8Rng) -> f64,
        meter: &mut Meter,
    ) -> Result<(), Halt> {
        let unit = 1 << self.shift(prices);
        let values = prices.iter().enumerate().map(|(item, price)| {
            let value = price.div_ceil(unit);
            value - (value as f64 * (1.0 - factor(item, &mut self.rng))) as u64
        });
        let values: Vec<u64> = values.collect();
        self.solved.push(self.grids[sheet].solve(|item| values[item], meter)?);
        Ok(())
    }
}

impl<const TRIMS: bool> Oracle for ByProgramme<'_, TRIMS> {
    type Layout = Layout;
    const KEEPS_TO_DEMANDS: bool = TRIMS;

    fn most(&self, row: usize) -> u64 {
        self.menu.most[row]
    }

    fn price(
        &mut self,
        request: &Request<Layout>,
        columns: &mut Vec<Column<Layout>>,
        meter: &mut Meter,
    ) -> Result<u64, Stopped> {
        self.find(request, columns, meter).map_err(|halt| {
            self.too_large.set(!matches!(halt, Halt::Stopped));
            Stopped
        })
    }
}

/// A set of pieces, and the block that lays them out.
type Entry = (Vec<(usize, u64)>, usize);

/// Prices exactly, by looking at every set of pieces that a sheet can yield.
#[derive(Clone)]
pub(super) struct ByCatalogue<'a> {
    catalogue: &'a Catalogue,
    most: &'a [u64],
    /// For each supply. A section of a strip is listed only under the least height that holds it.
    entries: Rc<[Vec<Entry>]>,
}

impl<'a> ByCatalogue<'a> {
    pub(super) fn new(job: &Job, catalogue: &'a Catalogue, menu: &'a Menu) -> Self {
        let blocks = catalogue.blocks.iter().zip(0..);
        let mut blocks: Vec<_> = blocks.map(|(b, at)| (tally(b.items()), b.size[Y], at)).collect();
        blocks.sort_unstable();
        let mut entries = vec![Vec::new(); menu.sizes.len()];
        for same in blocks.chunk_by(|a, b| a.0 == b.0) {
            if job.problem == Problem::Strip {
                let (items, height, block) = same[0].clone();
                entries[menu.sizes.partition_point(|size| size.1 < height)].push((items, block));
                continue;
            }
            for (entries, &sheet) in entries.iter_mut().zip(&job.sheets) {
                let fitting = same.iter().find(|each| fits(catalogue.blocks[each.2].size, sheet));
                entries.extend(fitting.map(|(items, _, block)| (items.clone(), *block)));
            }
        }
        Self { catalogue, most: &menu.most, entries: entries.into() }
    }
}

impl Oracle for ByCatalogue<'_> {
    type Layout = Layout;
    const KEEPS_TO_DEMANDS: bool = true;

    fn most(&self, row: usize) -> u64 {
        self.most[row]
    }

    fn price(
        &mut self,
        request: &Request<Layout>,
        columns: &mut Vec<Column<Layout>>,
        meter: &mut Meter,
    ) -> Result<u64, Stopped> {
        let Request { supply, prices, demands, threshold, .. } = *request;
        let (mut most, mut records) = (0, Vec::new());
        for entry in &self.entries[supply] {
            let worth = entry.0.iter().try_fold(0, |worth, &(item, count)| {
                (count <= demands[item]).then(|| worth + prices[item] * count)
            });
            if let Some(worth) = worth.filter(|&w| w > most && !is_forbidden(request, &entry.0)) {
                most = worth;
                records.extend((worth > threshold).then_some(entry));
            }
        }
        columns.extend(records.iter().rev().take(CATALOGUE_COLUMNS).map(|(items, block)| Column {
            supply,
            items: items.clone(),
            layout: self.catalogue.layout(*block).into(),
        }));
        meter.spend(8 * self.entries[supply].len())?;
        Ok(most)
    }
}
