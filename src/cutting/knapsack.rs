//! The most value from one sheet: exactly by SDP, and by search where counts get in its way.

use std::cmp::Reverse;

use super::bounds::most_value;
use super::catalogue::{Catalogue, STEPS_MAX};
use super::job::{Best, Halt, Job, Placed, TOP, Y};
use super::levels::{Rule, fill};
use super::programme::{Grid, Value};
use super::search::Search;
use super::{Algorithm, CutError, Options};
use crate::offline::stop::Meter;
use crate::sorting::Arrange;

const TABLE_BYTES_MAX: usize = 1 << 30;
/// How many times the programme runs with charges on the pieces that it uses too often.
const RELAXATION_ROUNDS: usize = 60;

pub(super) fn solve(
    job: &Job,
    options: &Options,
    best: &Best,
    meter: &mut Meter,
) -> Result<(), Halt> {
    best.prove(TOP - most_value(job, &job.values, &job.demands, job.sheets[0]));
    let mut search = Search::new(job, options.seed);
    if options.algorithm == Algorithm::Search {
        offer_levels(job, best)?;
        return search.run(best, meter);
    }
    let exact = Grid::new(job, 0, TABLE_BYTES_MAX, options.threads, meter)
        .and_then(|grid| Ok((programme(job, &grid, &job.values, meter)?, grid)));
    if matches!(exact, Err(Halt::Stopped)) && options.algorithm == Algorithm::Auto {
        offer_levels(job, best)?;
    }
    let (solved, grid) = exact?;
    best.prove(TOP - solved.value);
    job.offer_sheet(best, solved.within_counts);
    if best.bound() >= best.cutoff() {
        return Ok(());
    }
    if options.algorithm == Algorithm::StagedProgramme {
        let why =
            "the best pattern of sdp exceeds a piece's count, which it cannot limit; use auto";
        return Err(Halt::Failed(CutError::Unsupported(why.into())));
    }
    offer_levels(job, best)?;
    if offer_catalogue(job, best, meter)? {
        best.prove(best.cutoff());
    }
    relax_counts(job, &grid, &mut search, best, meter)?;
    search.run(best, meter)
}

struct Solved {
    value: u128,
    /// How often the best pattern uses each item.
    uses: Vec<u64>,
    within_counts: Vec<Placed>,
}

fn programme(job: &Job, grid: &Grid, values: &[u64], meter: &mut Meter) -> Result<Solved, Halt> {
    fn run<V: Value>(
        job: &Job,
        grid: &Grid,
        value: impl Fn(usize) -> V,
        meter: &mut Meter,
    ) -> Result<Solved, Halt> {
        let (programme, height) = (grid.solve(value, meter)?, job.sheets[0][Y]);
        let mut left = vec![u64::MAX; job.demands.len()];
        programme.pattern(height, &mut left)?;
        Ok(Solved {
            value: programme.value(height).into(),
            uses: left.iter().map(|left| u64::MAX - left).collect(),
            within_counts: programme.pattern(height, &mut job.demands.clone())?,
        })
    }
    match most_value(job, values, &vec![u64::MAX; values.len()], job.sheets[0]) {
        most if most <= u32::MAX.into() => run(job, grid, |item| values[item] as u32, meter),
        most if most <= u64::MAX.into() => run(job, grid, |item| values[item], meter),
        _ => Err(Halt::TooLarge),
    }
}

/// Lagrangian relaxation of the counts, by subgradient steps, in turns with the search.
fn relax_counts(
    job: &Job,
    grid: &Grid,
    search: &mut Search,
    best: &Best,
    meter: &mut Meter,
) -> Result<(), Halt> {
    let (mut charges, mut search_steps) = (vec![0_u64; job.values.len()], 0);
    let started = meter.spent();
    for round in 0..RELAXATION_ROUNDS {
        meter.poll()?;
        if 2 * search_steps <= meter.spent() - started {
            let before = meter.spent();
            search.improve(best, meter)?;
            search_steps += meter.spent() - before;
        }
        let values: Vec<_> = job.values.iter().zip(&charges).map(|(v, c)| v - c).collect();
        let Solved { value, uses, within_counts } = programme(job, grid, &values, meter)?;
        let refunds = job.items().map(|at| u128::from(charges[at]) * u128::from(job.demands[at]));
        let bound = value + refunds.sum::<u128>();
        best.prove(TOP - bound);
        job.offer_sheet(best, within_counts);

        let excess = |item: usize| match uses[item] as f64 - job.demands[item] as f64 {
            excess if excess < 0.0 && charges[item] == 0 => 0.0,
            excess => excess,
        };
        let excesses: Vec<f64> = (0..uses.len()).map(excess).collect();
        let norm = excesses.iter().map(|excess| excess * excess).sum::<f64>().max(1.0);
        let step = (bound - (TOP - best.cutoff())) as f64 / norm * 0.97_f64.powi(round as i32);
        for ((charge, excess), &value) in charges.iter_mut().zip(excesses).zip(&job.values) {
            *charge = ((*charge as f64 + step * excess).ceil() as u64).min(value);
        }
    }
    Ok(())
}

/// Offers the best block of the catalogue, and says whether the instance is small enough for one.
pub(super) fn offer_catalogue(job: &Job, best: &Best, meter: &mut Meter) -> Result<bool, Halt> {
    let Some(catalogue) = Catalogue::new(job, STEPS_MAX, meter)? else { return Ok(false) };
    let value = |&block: &usize| {
        catalogue.blocks[block].items().map(|item| u128::from(job.values[item])).sum::<u128>()
    };
    if let Some(block) = (0..catalogue.blocks.len()).max_by_key(value) {
        job.offer_sheet(best, catalogue.layout(block));
    }
    Ok(true)
}

/// Levels of the densest pieces first, and of the tallest first.
fn offer_levels(job: &Job, best: &Best) -> Result<(), Halt> {
    let mut order: Vec<_> = job.all_shapes().filter(|shape| job.values[shape.0] > 0).collect();
    order.arrange_by_key(|shape| Reverse(shape.1[Y]));
    let density = |item: usize| job.values[item] as f64 / job.area(item) as f64;
    let mut densest = order.clone();
    densest.arrange_by(|a, b| density(b.0).total_cmp(&density(a.0)));
    for order in [order, densest] {
        let pieces = fill(job, Rule::FirstFit, &order, job.sheets[0], &mut job.demands.clone())?;
        job.offer_sheet(best, pieces);
    }
    Ok(())
}
