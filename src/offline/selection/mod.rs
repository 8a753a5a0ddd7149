//! The most value from the bins at hand (Shachnai and Tamir, 2001).

mod guess;
mod improve;
mod placing;
mod prices;
mod stock;
#[cfg(test)]
pub(super) mod tests;
mod window;

pub(super) use guess::{Guesses, Places, Relaxation};

use self::improve::Refiller;
use self::prices::Prices;
use self::stock::Stock;
use super::guarantee::Fraction;
use super::knapsack::Effort;
use super::run::{Promise, Run};
use super::stop::{Meter, Stopped};
use super::{Algorithm, Guarantee};
use crate::model::Pattern;

const FIRST_TURN_STEPS: u64 = 1_000_000;
const LONGEST_TURN_STEPS: u64 = 200_000_000;

pub(super) fn knapsack(run: &Run) -> Promise {
    let instance = stock::expand(run.instance);
    let (stock, meter) = (Stock::new(run.instance, &instance), &mut run.meter());
    let fill = |effort, meter: &mut Meter| {
        let contents = stock.fill(0, &stock.values, &stock.counts, effort, meter);
        run.prove_value_at_most(contents.bound);
        contents.items
    };
    let offer = |items| stock.offer(run, &[Pattern::new(0, 1, items)]);
    match run.algorithm {
        Algorithm::SmallestFirst => {
            fill(Effort::of_steps(0), meter);
            offer(stock.smallest_first());
            return Ok(None);
        }
        Algorithm::Auto => {
            // A coarser scale finishes where the exact programme has too many states.
            offer(fill(Effort::of_steps(50 * FIRST_TURN_STEPS), meter));
            for millionths in [10_000, 1000, 100, 10, 0] {
                if meter.poll().is_ok() {
                    offer(fill(Effort::within(Fraction(millionths)), meter));
                }
            }
            return Ok(None);
        }
        _ => offer(fill(Effort::within(run.epsilon), meter)),
    }
    Ok(Some(Guarantee::below(run.epsilon).unproved()))
}

pub(super) fn multi_knapsack(run: &Run) -> Promise {
    let instance = stock::expand(run.instance);
    let (stock, meter) = (Stock::new(run.instance, &instance), &mut run.meter());
    let mut prices = Prices::new(&stock, run);
    match run.algorithm {
        Algorithm::MovingWindow => {
            if !window::suits(&stock) {
                return run.unsupported(window::NEEDS);
            }
            stock.offer(run, &window::moving_window(&stock, meter));
            let finished = !run.stop.is_reached();
            let _ = prices.improve(run, meter);
            Ok(window::guarantee(&stock).map(|promise| Guarantee { reached: finished, ..promise }))
        }
        Algorithm::Sequential => {
            let effort = Effort::within(run.epsilon.over(2));
            let (bins, reached) = stock.in_sequence(&stock.values, &stock.types(), effort, meter);
            stock.offer(run, &bins);
            let _ = prices.improve(run, meter);
            Ok(Some(Guarantee { reached, ..Guarantee::half(run.epsilon) }))
        }
        algorithm => {
            let _ = search(&stock, &mut prices, run, meter);
            Ok((algorithm == Algorithm::Ptas).then(|| Guarantee::below(run.epsilon).unproved()))
        }
    }
}

/// `auto`, and with an ε the PTAS: the complete search over guesses takes turns with the methods
/// that let it prune, which are better solutions and a better bound.
fn search(stock: &Stock, prices: &mut Prices, run: &Run, meter: &mut Meter) -> Result<(), Stopped> {
    let mut refiller = Refiller::new(stock, run.seed);
    if window::suits(stock) {
        refiller.adopt(run, window::moving_window(stock, meter));
    }
    refiller.construct(run, prices, 0.0, meter);
    let mut places = placing::Bins::new(stock, run);
    let (mut turn, mut round) = (FIRST_TURN_STEPS, 0_u32);
    while !run.is_close_enough() {
        meter.poll()?;
        let pause_at = meter.spent() + turn;
        while meter.spent() < pause_at && !prices.is_settled() && !run.is_close_enough() {
            prices.improve(run, meter)?;
        }
        refiller.construct(run, prices, [0.9, 0.5, 1.0, 0.75][round as usize % 4], meter);
        refiller.improve(run, prices, meter.spent() + 2 * turn, meter)?;
        if let Some((places, guesses)) = &mut places {
            guesses.search(places, run, guesses.share_of(turn), meter)?;
        }
        (turn, round) = ((turn + turn / 2).min(LONGEST_TURN_STEPS), round.wrapping_add(1));
    }
    Ok(())
}
