//! The approximation scheme of section 2.6: guess the big items and their bins, assign the small
//! ones with a little extra room, and trim them to fit.
//!
//! As printed it tries every guess. Here a guess is dropped, with all that extend it, when a bound
//! shows that they cannot beat the best by the share ε, which keeps the guarantee.

use std::cmp::Reverse;

use super::gap::{Best, Chosen, Gap, Room};
use super::{Branching, programme};
use crate::cutting::job::{Halt, TOP};
use crate::offline::incumbent::Incumbent;
use crate::offline::stop::Meter;
use crate::sorting::Arrange;

/// Above this many states, the rounded instance is solved by branch and bound, to within ε′.
const STATES_MAX: u128 = 200_000;

pub(super) fn solve(gap: &Gap, epsilon: f64, best: &Best, meter: &mut Meter) -> Result<(), Halt> {
    let (bins, weights) = (gap.room.sizes.len() as f64, gap.room.weights.len() as f64);
    // The paper loses (2d + 3) ε′, and one more ε′ pays for not solving the rounded instance exactly.
    let fine = epsilon / (2.0 * weights + 4.0);
    let guess_max = ((bins + weights) / (fine * fine)) as usize;
    // Just under 1 / (1 − ε) times the best value, so that floats err on the safe side.
    let enough = || {
        let known = TOP - best.cutoff();
        known + (known as f64 * epsilon / (1.0 - epsilon) * (1.0 - 1e-9)) as u128
    };
    let mut node = Branching::new(gap);
    let order = guessing_order(&mut node, gap, best, meter)?;
    let complete = |node: &Branching, meter: &mut Meter| {
        let completed = with_small_items(gap, node.taken(), fine, meter)?;
        best.offer(TOP - gap.value(&completed), completed);
        Ok::<_, Halt>(())
    };
    complete(&node, meter)?;
    let (mut guess, mut most_missed, mut from) = (Vec::<usize>::new(), 0, 0);
    while TOP - best.bound() > enough() {
        let (chosen, room) = node.taken();
        let able = |&at: &usize| {
            let offer = &gap.offers[order[at]];
            chosen[offer.item].is_none() && room.holds(gap, offer)
        };
        if let Some(at) = (from..order.len()).find(able).filter(|_| guess.len() < guess_max) {
            node.take(order[at]);
            guess.push(at);
            from = at + 1;
            // The first dive is there to find a value, and no bound could cut it short.
            if guess.len() < from {
                let (bound, _) = node.bound(false, None, enough, meter)?;
                if bound <= enough() {
                    most_missed = bound.max(most_missed);
                    node.give_back(order[at]);
                    guess.pop();
                }
            }
            continue;
        }
        // A guess is completed after all that extend it, which may have made that needless.
        let (bound, _) = node.bound(false, None, enough, meter)?;
        if bound > enough() {
            complete(&node, meter)?;
        }
        if guess.len() == guess_max {
            most_missed = bound.max(most_missed);
        }
        let Some(last) = guess.pop() else {
            best.prove(best.cutoff().min(TOP - most_missed.max(enough())));
            break;
        };
        node.give_back(order[last]);
        from = last + 1;
    }
    Ok(())
}

/// Any order keeps the guarantee. Offers of a good assignment go first, so that it is met early.
fn guessing_order(
    node: &mut Branching,
    gap: &Gap,
    best: &Best,
    meter: &mut Meter,
) -> Result<Vec<usize>, Halt> {
    let mut silent = |_: &crate::offline::Progress<Chosen>| {};
    let hints = Incumbent::new(TOP + 1, &mut silent);
    let (bound, _) =
        node.bound(true, Some(&hints), || TOP.saturating_sub(hints.cutoff()), meter)?;
    best.prove(TOP - bound);
    let hint = hints.solution().unwrap_or_default();
    let mut order: Vec<_> = (0..gap.offers.len()).collect();
    order.arrange_by_key(|&at| {
        Reverse((hint[gap.offers[at].item] == Some(at), gap.offers[at].value))
    });
    Ok(order)
}

/// Completes a guess with the items that are small beside the room that it leaves (2.2 and 2.4).
fn with_small_items(
    gap: &Gap,
    (guess, room): (&Chosen, &Room),
    fine: f64,
    meter: &mut Meter,
) -> Result<Chosen, Halt> {
    let is_small = |amount: u64, room: u64| amount as f64 <= fine * room as f64;
    let small = |item: usize| {
        let light = gap.weights[item].iter().zip(&room.weights).all(|(&w, &r)| is_small(w, r));
        let offers = gap.spans[item].clone().filter(move |_| light && guess[item].is_none());
        offers.filter(|&at| is_small(gap.offers[at].size, room.sizes[gap.offers[at].bin]))
    };
    let items: Vec<_> = (0..guess.len()).filter(|&item| small(item).next().is_some()).collect();
    meter.spend(10 * gap.offers.len())?;
    // Amounts are rounded up to a unit of ε′/n of the room, and the room grows by n units.
    let unit = |room: u64| ((fine * room as f64 / items.len().max(1) as f64) as u64).max(1);
    let grown =
        |&room: &u64| room / unit(room) + if unit(room) > 1 { items.len() as u64 } else { 0 };
    let [sizes, weights] = [&room.sizes, &room.weights].map(|all| all.iter().map(grown).collect());
    let mut rounded = Gap::empty(sizes, weights);
    for &item in &items {
        let weights = gap.weights[item].iter().zip(&room.weights);
        let offers = small(item).map(|at| {
            let super::Offer { bin, size, value, .. } = gap.offers[at];
            (bin, size.div_ceil(unit(room.sizes[bin])), value, at)
        });
        rounded.push(weights.map(|(weight, &room)| weight.div_ceil(unit(room))).collect(), offers);
    }
    let assigned = solve_rounded(&rounded, fine, meter)?.into_iter().flatten();
    let mut offers: Vec<_> = assigned.map(|at| rounded.offers[at].label).collect();
    for (bin, &room) in room.sizes.iter().enumerate() {
        let size = |at: usize| if gap.offers[at].bin == bin { gap.offers[at].size } else { 0 };
        trim(gap, &mut offers, size, room);
    }
    for (weight, &room) in room.weights.iter().enumerate() {
        trim(gap, &mut offers, |at| gap.weights[gap.offers[at].item][weight], room);
    }
    let mut chosen = guess.clone();
    offers.into_iter().for_each(|at| chosen[gap.offers[at].item] = Some(at));
    Ok(chosen)
}

fn solve_rounded(rounded: &Gap, fine: f64, meter: &mut Meter) -> Result<Chosen, Halt> {
    if programme::states(rounded) <= STATES_MAX {
        match programme::solve(rounded, meter) {
            Err(Halt::TooLarge) => {}
            solved => return solved,
        }
    }
    let mut silent = |_: &crate::offline::Progress<Chosen>| {};
    let best = Incumbent::new(TOP + 1, &mut silent);
    Branching::new(rounded).search(&best, 0, fine, u64::MAX, meter)?;
    Ok(best.solution().unwrap_or_default())
}

/// Section 2.3: removes the least valuable run of neighbours that covers the excess. The paper
/// tries some of the runs, and this tries them all.
fn trim(gap: &Gap, offers: &mut Vec<usize>, amount: impl Fn(usize) -> u64, room: u64) {
    let line: Vec<_> = offers.iter().copied().filter(|&offer| amount(offer) > 0).collect();
    let amount = |at: usize| u128::from(amount(line[at]));
    let excess = (0..line.len()).map(amount).sum::<u128>().saturating_sub(room.into());
    let (mut start, mut covered, mut value, mut cheapest) = (0, 0, 0, (u128::MAX, 0..0));
    for end in (0..line.len()).filter(|_| excess > 0) {
        (covered, value) = (covered + amount(end), value + gap.offers[line[end]].value);
        while covered >= excess {
            if value < cheapest.0 {
                cheapest = (value, start..end + 1);
            }
            (covered, value) = (covered - amount(start), value - gap.offers[line[start]].value);
            start += 1;
        }
    }
    // Offers stay in the order of their items, so the run is sorted.
    offers.retain(|offer| line[cheapest.1.clone()].binary_search(offer).is_err());
}
