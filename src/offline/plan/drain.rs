//! Moves items that may not stay: into free room if there is any, then into bins not yet in use,
//! and only then by moving other items out of the way.

use super::anneal::{Effort, anneal};
use super::evacuate::{Evacuee, SAMPLE, evacuees};
use super::problem::PlanProblem;
use super::search::Search;
use super::supply::{Reserve, Surplus};
use super::tidy::merge_excess_copies;
use super::working::WorkingLayout;
use super::{Layout, Moves, NO_RULE};
use crate::offline::Stop;
use crate::offline::stop::Stopped;

/// The annealer's trials for each piece, in each attempt to make room.
const TRIALS: [usize; 3] = [2, 8, 32];

/// Moves as many items out of `bins` as it can. Those bins must not take items.
pub(crate) fn drain(layout: &Layout, bins: &[u32], stop: &Stop) -> Moves {
    let problem = PlanProblem::new(layout);
    let start = WorkingLayout::new(&problem);
    let leaving = evacuees(&start, bins, |_| true);
    rehouse(start.clone(), &start, &mut Search::new(stop), &leaving, u64::MAX)
}

/// Merges the copies that classes have beyond their cap, and moves items out of bins that their rule
/// forbids, as far as room and `moves_max` allow.
pub(super) fn mend(start: &WorkingLayout, search: &mut Search, moves_max: u64) -> Moves {
    let problem = start.problem;
    let is_stray = |lot: u32| !problem.allows(problem.lot(lot).home, lot);
    let strays = (0..problem.lots.len() as u32).filter(|&lot| is_stray(lot));
    let mut bins: Vec<u32> = strays.map(|lot| problem.lot(lot).home).collect();
    bins.dedup();
    if bins.is_empty() && start.classes_over_cap().next().is_none() {
        return Moves::default();
    }
    let mut working = start.clone();
    merge_excess_copies(&mut working, search, moves_max);
    let leaving = evacuees(&working, &bins, is_stray);
    rehouse(working, start, search, &leaving, moves_max)
}

fn rehouse(
    mut working: WorkingLayout,
    start: &WorkingLayout,
    search: &mut Search,
    leaving: &[Evacuee],
    moves_max: u64,
) -> Moves {
    let is_affordable = |plan: &Moves| plan.moves.len() as u64 <= moves_max;
    let rearranged = place_directly(&mut working, search, leaving, moves_max)
        .and_then(|stranded| make_room(&working, start, search, &stranded, moves_max));
    let direct = || search.settle(&mut working, start).ok().flatten().filter(is_affordable);
    rearranged.ok().flatten().filter(is_affordable).or_else(direct).unwrap_or_default()
}

/// Places what fits as things stand, and returns the rest.
fn place_directly(
    working: &mut WorkingLayout,
    search: &mut Search,
    leaving: &[Evacuee],
    moves_max: u64,
) -> Result<Vec<Evacuee>, Stopped> {
    let problem = working.problem;
    let mut reserves: Vec<_> =
        Reserve::all(working).into_iter().map(|reserve| (reserve, 0)).collect();
    let mut stranded = Vec::new();
    let class = |evacuee: &Evacuee| problem.lot(evacuee.piece.lot).class;
    for copy in leaving.chunk_by(|one, next| (one.bin, class(one)) == (next.bin, class(next))) {
        let (bin, stranded_before) = (copy[0].bin, stranded.len());
        let was_open = working.bin(bin).open;
        let placed = copy.iter().copied().try_for_each(|mut evacuee| {
            evacuee.limit(working, moves_max);
            if !place(&mut evacuee, working, search, &mut reserves)? {
                stranded.push(evacuee);
            }
            Ok(())
        });
        if !working.keeps_cap(class(&copy[0])) {
            // The new copy was to take the place of one that did not get away whole.
            working.recall(bin, class(&copy[0]));
            stranded.splice(stranded_before.., copy.iter().copied());
        }
        working.set_open(bin, was_open && working.bin(bin).items > 0);
        placed?;
    }
    Ok(stranded)
}

/// Tries the bins in use, then the reserves, each with how many of its bins are open. It does so
/// among the bins that the items prefer before it tries the others.
fn place(
    evacuee: &mut Evacuee,
    working: &mut WorkingLayout,
    search: &mut Search,
    reserves: &mut [(Reserve, usize)],
) -> Result<bool, Stopped> {
    let has_preference = working.problem.lot(evacuee.piece.lot).preference != NO_RULE;
    for insists in has_preference.then_some(true).into_iter().chain([false]) {
        evacuee.insists = insists;
        if evacuee.place(working, search, SAMPLE)? || evacuee.place(working, search, usize::MAX)? {
            return Ok(true);
        }
        for (reserve, opened) in reserves.iter_mut() {
            while (*opened as u64) < reserve.count && evacuee.could_start(working, reserve.site) {
                // One that its held classes leave too little room in stays open for other items.
                let bin = reserve.open(working, *opened);
                *opened += 1;
                if evacuee.fill(working, bin) {
                    return Ok(true);
                }
            }
        }
    }
    Ok(false)
}

/// Rearranges the other bins so that every stranded item fits which some bin is of a shape to hold.
fn make_room(
    working: &WorkingLayout,
    start: &WorkingLayout,
    search: &mut Search,
    stranded: &[Evacuee],
    moves_max: u64,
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
    let mut is_forced = false;
    for mut evacuee in stranded.iter().copied() {
        evacuee.limit(&mut crowded, moves_max);
        is_forced |= evacuee.piece.count > 0 && evacuee.force(&mut crowded, search);
    }
    let mut surplus = Surplus::of_no_bins(&crowded);
    (0..crowded.bins.len() as u32).for_each(|bin| surplus.count_bin(&crowded, bin, 1));
    for trials in TRIALS.into_iter().filter(|_| is_forced && surplus.suffices(0)) {
        let mut trial = crowded.clone();
        if anneal(&mut trial, search, Effort::Rework { trials, moves_max })?
            && let Some(plan) = search.settle(&mut trial, start)?
            && (0..)
                .zip(&crowded.bins)
                .all(|(bin, was)| was.open || trial.bin(bin).items == was.items)
            && trial.strays() <= crowded.strays()
        {
            return Ok(Some(plan));
        }
    }
    Ok(None)
}
