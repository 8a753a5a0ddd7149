//! Spreads items over the open bins so that all fill evenly, cutting as few classes as it can.

use std::cmp::Reverse;

use super::Random;
use super::batch::Batch;
use super::bins::Bins;
use super::measures::{Amounts, add};
use crate::offline::problem::NO_CLASS;
use crate::offline::stop::{Meter, Stopped};

/// The bins that are looked at for each batch: at random, with its class, and opened last.
const ANY_BINS: usize = 20;
const HOLDERS: usize = 6;
const NEWEST: usize = 4;
/// A class gets at most this share of a bin at a time, which leaves room for classes that take
/// much of other dimensions and little of this one.
const CUT_SHARE_MAX: f64 = 0.85;
/// What is cut off is at least this share of a bin, even if it does not fit.
const CUT_SHARE_MIN: f64 = 0.1;
/// Being over a limit counts this many times as much as filling a bin that is half full.
const EXCESS_FACTOR: f64 = 10.0;
/// The same for what the load is worth in a bin of that type, which steers it to one that suits it.
const RATE_FACTOR: f64 = 10.0;

/// Every item of the problem, class by class.
pub(super) fn all_items(bins: &Bins) -> Vec<Batch> {
    let classes = bins.problem.members.iter().enumerate().filter(|class| !class.1.is_empty());
    let batch = |(class, members): (usize, &Vec<usize>)| {
        let pieces = members.iter().rev().map(|&group| (group, bins.problem.counts[group]));
        Batch::new(bins.measures, class, pieces)
    };
    classes.map(batch).collect()
}

/// Puts the batches into bins, the largest first. At least one bin must be open.
pub(super) fn deal(
    bins: &mut Bins,
    mut batches: Vec<Batch>,
    random: &mut Random,
    meter: &mut Meter,
) -> Result<(), Stopped> {
    let measures = bins.measures;
    let loose: Vec<_> = batches.extract_if(.., |batch| batch.class == NO_CLASS).collect();
    let pieces = loose.iter().flat_map(|batch| &batch.pieces);
    batches.extend(pieces.map(|&piece| Batch::new(measures, NO_CLASS, [piece])));
    batches.sort_by_cached_key(|batch| {
        let mut all = batch.load.clone();
        add(&mut all, measures.setup(batch.class), 1.0);
        Reverse(measures.share(&all).to_bits())
    });
    let mut candidates = Vec::new();
    for mut batch in batches {
        while batch.count > 0 {
            meter.spend(400 + 20 * ANY_BINS * measures.width)?;
            draw_candidates(bins, batch.class, random, &mut candidates);
            place_some(bins, &mut batch, &candidates);
        }
    }
    Ok(())
}

/// A bin, and whether it is known to hold the class.
type Candidate = (u32, bool);

fn draw_candidates(bins: &mut Bins, class: usize, random: &mut Random, all: &mut Vec<Candidate>) {
    all.clear();
    all.extend((0..HOLDERS).map_while(|_| bins.any_holder(class, random)).map(|bin| (bin, true)));
    all.extend((0..ANY_BINS).map(|_| (bins.any_bin(random), false)));
    all.extend(bins.open().iter().rev().take(NEWEST).map(|&bin| (bin, false)));
}

/// Places the batch, or a part of it if it is too large for one bin or costs nothing to cut.
fn place_some(bins: &mut Bins, batch: &mut Batch, candidates: &[Candidate]) {
    let (measures, last) = (bins.measures, batch.pieces.len() - 1);
    let is_large = measures.share(&batch.load) > CUT_SHARE_MAX;
    let part = if batch.class == NO_CLASS {
        let mut room: Amounts = measures.units.iter().map(|unit| CUT_SHARE_MIN / unit).collect();
        let stretch = batch.stretch_within(measures, last, &mut room);
        batch.split_off(measures, stretch)
    } else if is_large {
        let scale = CUT_SHARE_MAX / measures.share(&batch.load);
        let load: Amounts = batch.load.iter().map(|load| load * scale).collect();
        let (bin, holds) = least_strained(bins, batch.class, &load, candidates);
        let stretch =
            batch.stretch_within(measures, last, &mut room_for_cut(bins, bin, batch, holds));
        return bins.put(bin, batch.split_off(measures, stretch));
    } else {
        std::mem::replace(batch, Batch::new(measures, batch.class, []))
    };
    let (bin, _) = least_strained(bins, part.class, &part.load, candidates);
    bins.put(bin, part);
}

fn room_for_cut(bins: &Bins, bin: u32, batch: &Batch, holds: bool) -> Amounts {
    let setup = bins.measures.setup(if holds { NO_CLASS } else { batch.class });
    let all = bins.free(bin).iter().zip(bins.limits(bin)).zip(setup).zip(&bins.measures.units);
    all.map(|(((free, limit), setup), unit)| {
        (free.min(CUT_SHARE_MAX * limit) - setup).max(CUT_SHARE_MIN / unit)
    })
    .collect()
}

/// The bin where the load adds least to the squares of the bins' fullness, and to their excess.
fn least_strained(bins: &Bins, class: usize, load: &[f64], candidates: &[Candidate]) -> Candidate {
    let strain = |&(bin, holds): &Candidate| {
        let setup = bins.measures.setup(if holds { NO_CLASS } else { class });
        let (frees, limits) = (bins.free(bin), bins.limits(bin));
        let rates = bins.measures.rates(bins.bin_type(bin));
        let in_dimension = |(at, unit): (usize, &f64)| {
            let (added, free, limit) = (load[at] + setup[at], frees[at], limits[at]);
            let fullness = (2.0 * (limit - free) + added) / limit.max(1.0);
            unit * (added * fullness + EXCESS_FACTOR * (added - free.max(0.0)).max(0.0))
                + RATE_FACTOR * rates[at] * added
        };
        bins.measures.units.iter().enumerate().map(in_dimension).sum::<f64>()
    };
    let strains = candidates.iter().map(|candidate| (strain(candidate), *candidate));
    strains.min_by(|one, other| one.0.total_cmp(&other.0)).map_or(candidates[0], |best| best.1)
}
