//! Simulated annealing that takes a working layout from overfull to within its limits, with few moves.
//!
//! The energy is the number of items away from home, plus a little for each class load, plus a
//! toll on the room that copies take, plus a fine for what is over a limit. The fines start low and
//! rise, so the cheapest ways of making room are taken first.

use super::search::Search;
use super::trial::{Prices, Trials};
use super::working::WorkingLayout;
use crate::offline::stop::Stopped;

const STEPS_PER_TRIAL: usize = 300;
const STEPS_PER_PIECE: usize = 5;
/// The most levels of fines, and the factor from one to the next.
const LEVELS: usize = 32;
const RISE: f64 = 1.2;
/// Trials for each overfull bin at each level.
const FOCUS: usize = 100;

/// What a copy pays, in moves, for taking a mean item's worth of a dimension that is used up.
const TOLL: f64 = 4.0;
/// The whole toll is charged if the budget could move this share of the items.
const TOLL_BUDGET_SHARE: f64 = 0.25;

/// How much work to do.
#[derive(Clone, Copy)]
pub(super) enum Effort {
    /// Only remove the excess, and disturb the rest as little as possible.
    Mend,
    /// Also reconsider every move, with this many trials for each piece at each level of fines.
    /// It gives up when the moves are well above `moves_max`.
    Rework { trials: usize, moves_max: u64 },
}

/// Says whether the working layout ends with no bin overfull.
pub(super) fn anneal(
    working: &mut WorkingLayout,
    search: &mut Search,
    effort: Effort,
) -> Result<bool, Stopped> {
    let (per_piece, moves_max, firmness) = match effort {
        Effort::Mend => (0, u64::MAX, 3.0),
        Effort::Rework { trials, moves_max } => (trials, moves_max, 1.0),
    };
    let load_fines = vec![firmness; working.problem.dimensions];
    let tolls = tolls(working, effort);
    let prices = Prices { slot_fine: 10.0 * firmness, load_fines, tolls, temperature: 0.7 };
    let mut trials = Trials { working, search, prices };
    for _ in 0..LEVELS {
        let focused = FOCUS * (trials.working.overfull.len() + 2) * (1 + per_piece / 4);
        let spread = per_piece * trials.working.pieces_away;
        run(&mut trials, focused, spread)?;
        let is_hopeless = trials.working.moves / 5 * 4 > moves_max.saturating_add(8);
        if trials.working.overfull.is_empty() || is_hopeless {
            break;
        }
        raise_fines(&mut trials);
    }
    if !trials.working.overfull.is_empty() {
        return Ok(false);
    }
    // Cooling within the limits sends home the items that only the heat had moved.
    trials.prices.slot_fine = f64::INFINITY;
    trials.prices.load_fines.fill(f64::INFINITY);
    for _ in 0..3 {
        trials.prices.temperature /= 2.0;
        let spread = 2 * per_piece * (trials.working.pieces_away + 8);
        run(&mut trials, 0, spread)?;
    }
    Ok(true)
}

/// Tolls make copies merge before their room is needed, which is what frees bins when classes take
/// much of them. That costs moves, so a small budget gets small tolls.
fn tolls(working: &WorkingLayout, effort: Effort) -> Vec<f64> {
    let problem = working.problem;
    let plenty = match effort {
        Effort::Mend => 0.0,
        Effort::Rework { moves_max, .. } => moves_max as f64 / problem.items.len() as f64,
    };
    let rate = TOLL * (plenty / TOLL_BUDGET_SHARE).min(1.0);
    let toll =
        |(at, per_item): (usize, &f64)| rate * per_item * working.fullness(at).min(1.0).powi(8);
    problem.per_item.iter().enumerate().map(toll).collect()
}

/// Makes trials that start from overfull bins, mixed with ones from any bin with guests.
fn run(trials: &mut Trials, focused: usize, spread: usize) -> Result<(), Stopped> {
    for _ in 0..focused + spread {
        let is_focused = trials.search.below(focused + spread) < focused;
        let bins = if is_focused { &trials.working.overfull } else { &trials.working.hosts };
        match trials.search.pick(bins) {
            Some(bin) => {
                let pieces = trials.make(bin).unwrap_or(0);
                trials.search.meter.spend(STEPS_PER_TRIAL + STEPS_PER_PIECE * pieces)?;
            }
            None if spread == 0 => break,
            None => {}
        }
    }
    Ok(())
}

/// A fine rises only while its limit is broken, so each finds the price of its own room.
fn raise_fines(trials: &mut Trials) {
    let working = &*trials.working;
    if working.overfull.iter().any(|&bin| working.lacks_slots(bin)) {
        trials.prices.slot_fine *= RISE;
    }
    for (at, fine) in trials.prices.load_fines.iter_mut().enumerate() {
        let is_over = |&bin: &u32| working.used(bin)[at] > working.limits(bin)[at].into();
        *fine *= if working.overfull.iter().any(is_over) { RISE } else { 1.0 };
    }
}
