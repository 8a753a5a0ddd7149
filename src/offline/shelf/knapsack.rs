//! The most value in one bin with shelves.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::builder::Builder;
use super::placing::OpenShelves;
use super::{Rack, Shelf};
use crate::offline::guarantee::Fraction;
use crate::offline::run::{Promise, Run};
use crate::offline::selection::Relaxation;
use crate::offline::stop::{Meter, Stopped};
use crate::offline::{Algorithm, Guarantee, kind};

const FIRST_TURN_STEPS: u64 = 1_000_000;
const LONGEST_TURN_STEPS: u64 = 200_000_000;
/// What k-Pack may take before the exact search turns to other means.
const K_PACK_STEPS: u64 = 300_000_000;

pub(in crate::offline) fn knapsack(run: &Run) -> Promise {
    let (rack, meter) = (Rack::new(run.instance), &mut run.meter());
    let items = rack
        .classes
        .iter()
        .flatten()
        .map(|&g| (rack.sizes[g], rack.value(&[(g, 1)]), rack.counts[g]));
    run.prove_value_at_most(Relaxation::new(items).most(rack.capacity.into()));
    match run.algorithm {
        Algorithm::KPack => {
            if rack.by_k_pack(run, meter).is_none() && meter.poll().is_ok() {
                return run.unsupported("fewer sizes in each class; use auto, exact or ptas");
            }
        }
        Algorithm::Ptas if rack.limits.size_min > 0 => {
            return run.unsupported("shelves with no least size; use k-pack, exact or auto");
        }
        _ => drop(search(&rack, run, meter)),
    }
    Ok((run.algorithm != Algorithm::Auto).then(|| Guarantee::below(run.epsilon).unproved()))
}

/// The PTAS, which with ε = 0 is exact: G_ε, and then the complete search over guesses for as long
/// as the bound leaves more than ε open. A local search feeds that with solutions to prune by.
fn search(rack: &Rack, run: &Run, meter: &mut Meter) -> Result<(), Stopped> {
    let mut rng = ChaCha8Rng::seed_from_u64(run.seed);
    let mut shelves = Vec::new();
    rebuild(rack, run, &mut shelves, &mut rng, meter)?;
    let exact = run.epsilon == Fraction::ZERO;
    let accuracies = if exact { vec![20_000, 2000, 0] } else { vec![run.epsilon.over(2).0] };
    for accuracy in accuracies {
        meter.poll()?;
        rack.by_lazy_menus(run, Fraction(accuracy), meter);
    }
    if exact {
        meter.poll()?;
        rack.by_k_pack(run, &mut Meter::new(&run.stop.part().with_steps(K_PACK_STEPS)));
    }
    let improve = |pause_at, meter: &mut Meter| {
        let best = run.incumbent.solution().unwrap_or_default().patterns.pop();
        shelves = best.map_or(Vec::new(), |bin| bin.shelves);
        while meter.spent() < pause_at {
            rebuild(rack, run, &mut shelves, &mut rng, meter)?;
        }
        Ok(())
    };
    search_guesses(rack, run, improve, meter)
}

/// The complete search, in turns with `improve`, which is told when to pause.
pub(super) fn search_guesses(
    rack: &Rack,
    run: &Run,
    mut improve: impl FnMut(u64, &mut Meter) -> Result<(), Stopped>,
    meter: &mut Meter,
) -> Result<(), Stopped> {
    let (mut places, mut turn) = (OpenShelves::new(rack, run), FIRST_TURN_STEPS);
    while !run.is_close_enough() {
        if let Some((places, guesses)) = &mut places {
            guesses.search(places, run, guesses.share_of(turn), meter)?;
        }
        improve(meter.spent() + turn, meter)?;
        turn = (turn + turn / 2).min(LONGEST_TURN_STEPS);
    }
    Ok(())
}

/// Takes out a few shelves and fills the room again, at values with noise. Keeps what is no worse.
fn rebuild(
    rack: &Rack,
    run: &Run,
    shelves: &mut Vec<Shelf>,
    rng: &mut ChaCha8Rng,
    meter: &mut Meter,
) -> Result<(), Stopped> {
    meter.spend(1000 + 30 * rack.sizes.len())?;
    if rack.sizes.len() > Builder::GROUPS_MAX {
        return Ok(());
    }
    let mut new = shelves.clone();
    for _ in 0..rng.random_range(1..=4).min(new.len()) {
        new.swap_remove(rng.random_range(0..new.len()));
    }
    let values = rack.instance.groups().iter().map(|group| group.worth());
    let total: u64 = values.clone().zip(&rack.counts).map(|(value, count)| value * count).sum();
    let (scale, noise) = ((kind::TOTAL_VALUE_MAX / total.max(1)) as f64, 0.1 * rng.random::<f64>());
    let prices =
        values.map(|value| (value as f64 * scale * (1.0 + noise * rng.random::<f64>())) as u64);
    let mut builder = Builder::new(rack, prices.collect(), rack.counts.clone(), false);
    new.iter().for_each(|shelf| builder.take(shelf, 1));
    let room = rack.capacity - new.iter().map(|shelf| rack.width(shelf)).sum::<u64>();
    new.extend(builder.fill(room, true, meter)?);
    let bin = rack.bin(1, new);
    if rack.value(&bin.items) >= rack.value(&shelves.concat()) {
        shelves.clone_from(&bin.shelves);
        run.offer(vec![bin]);
    }
    Ok(())
}
