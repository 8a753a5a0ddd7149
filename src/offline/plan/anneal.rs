//! Simulated annealing that takes a working layout from overfull to within its limits, with few moves.
//!
//! The energy is the number of items away from home, plus a little for each class load, plus a
//! fine for what is over a limit. The fines start low and rise, so the cheapest ways of making
//! room are taken first.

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
    let prices = Prices { slot_fine: 10.0 * firmness, load_fine: firmness, temperature: 0.7 };
    let mut trials = Trials::new(working, search, prices);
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
    (trials.prices.slot_fine, trials.prices.load_fine) = (f64::INFINITY, f64::INFINITY);
    for _ in 0..3 {
        trials.prices.temperature /= 2.0;
        let spread = 2 * per_piece * (trials.working.pieces_away + 8);
        run(&mut trials, 0, spread)?;
    }
    Ok(true)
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
    if working.overfull.iter().any(|&bin| working.lacks_room(bin)) {
        trials.prices.load_fine *= RISE;
    }
}
