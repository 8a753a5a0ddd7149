//! Empties given bins: into free room if there is any, then into bins not yet in use, and only
//! then by moving other items out of the way.

use super::anneal::{Effort, anneal};
use super::evacuate::{Evacuee, SAMPLE, evacuees};
use super::problem::PlanProblem;
use super::schedule::schedule;
use super::search::Search;
use super::supply::{Reserve, Surplus};
use super::working::WorkingLayout;
use super::{Layout, Moves};
use crate::offline::Stop;
use crate::offline::stop::Stopped;

/// The annealer's trials for each piece, in each attempt to make room.
const TRIALS: [usize; 3] = [2, 8, 32];

/// Moves as many items out of `bins` as it can. Those bins must not take items.
pub(crate) fn drain(layout: &Layout, bins: &[u32], stop: &Stop) -> Moves {
    let problem = PlanProblem::new(layout);
    let start = WorkingLayout::new(&problem);
    let (mut working, mut search) = (start.clone(), Search::new(stop));
    let rearranged = place_directly(&mut working, &mut search, bins)
        .and_then(|stranded| make_room(&working, &start, &mut search, &stranded));
    // Direct moves go only from drained bins to others, so they cannot deadlock.
    rearranged.ok().flatten().or_else(|| schedule(&working, &start).ok()).unwrap_or_default()
}

/// Places what fits as things stand, and returns the rest.
fn place_directly(
    working: &mut WorkingLayout,
    search: &mut Search,
    bins: &[u32],
) -> Result<Vec<Evacuee>, Stopped> {
    let mut reserves: Vec<_> =
        Reserve::all(working).into_iter().map(|reserve| (reserve, 0)).collect();
    let mut stranded = Vec::new();
    for mut evacuee in evacuees(working, bins) {
        let lot = evacuee.piece.lot;
        let mut is_placed = evacuee.place(working, search, SAMPLE)?
            || evacuee.place(working, search, usize::MAX)?;
        for (reserve, opened) in &mut reserves {
            while !is_placed
                && (*opened as u64) < reserve.count
                && working.problem.could_hold(reserve.site, lot)
            {
                // One that its held classes leave too little room in stays open for other items.
                let bin = reserve.open(working, *opened);
                *opened += 1;
                is_placed = evacuee.fill(working, bin);
            }
        }
        stranded.extend((!is_placed).then_some(evacuee));
    }
    Ok(stranded)
}

/// Rearranges the other bins so that every stranded item fits which some bin is of a shape to hold.
fn make_room(
    working: &WorkingLayout,
    start: &WorkingLayout,
    search: &mut Search,
    stranded: &[Evacuee],
) -> Result<Option<Moves>, Stopped> {
    if stranded.is_empty() {
        return Ok(None);
    }
    let mut crowded = working.clone();
    // Bins that are too small for the stranded items may still take others out of their way.
    for reserve in Reserve::all(working) {
        let count = reserve.count.min(4 * stranded.len() as u64) as usize;
        (0..count).for_each(|number| _ = reserve.open(&mut crowded, number));
    }
    search.meter.spend(20 * stranded.len() * crowded.open.len())?;
    let forced = stranded.iter().filter(|evacuee| evacuee.force(&mut crowded, search)).count();
    let mut surplus = Surplus::of_no_bins(working.problem);
    (0..crowded.bins.len() as u32).for_each(|bin| surplus.count_bin(&crowded, bin, 1));
    for trials in TRIALS.into_iter().filter(|_| forced > 0 && surplus.suffices(0)) {
        let mut trial = crowded.clone();
        if anneal(&mut trial, search, Effort::Rework { trials, moves_max: u64::MAX })?
            && let Some(plan) = search.settle(&mut trial, start)?
            && (0..)
                .zip(&crowded.bins)
                .all(|(bin, was)| was.open || trial.bin(bin).items == was.items)
        {
            return Ok(Some(plan));
        }
    }
    Ok(None)
}
