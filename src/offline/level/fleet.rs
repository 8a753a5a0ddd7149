//! Chooses which bins are open, by what they offer in all against what the items need.

use rand::RngExt;
use smallvec::SmallVec;

use super::Random;
use super::batch::Batch;
use super::bins::Bins;
use super::measures::{Amounts, add, dot};
use crate::offline::stop::{Meter, Stopped};

/// How quickly a dimension ceases to count as it has more to spare than the scarcest.
const SHARPNESS: f64 = 30.0;
/// How many exchanges are drawn for each one that is made, where there are several bin types.
const EXCHANGES_DRAWN: usize = 60;
/// Advice to use fewer bins of a type than this is left to the totals.
const ADVISED_MIN: f64 = 3.0;

/// By dimension: how many times over the needs are met.
fn covers<'a>(offered: &'a [f64], needs: &'a [f64]) -> impl Iterator<Item = f64> + 'a {
    let cover = |(offered, &need): (&f64, &f64)| if need > 0.0 { offered / need } else { f64::MAX };
    offered.iter().zip(needs).map(cover)
}

/// By dimension: 1 for the one with the least to spare, and towards 0 for those with plenty.
pub(super) fn scarcities(offered: &[f64], needs: &[f64]) -> Amounts {
    let least = covers(offered, needs).fold(f64::MAX, f64::min);
    covers(offered, needs).map(|cover| (SHARPNESS * (least - cover)).exp()).collect()
}

/// A smooth form of the least cover.
fn comfort(offered: &[f64], needs: &[f64]) -> f64 {
    let least = covers(offered, needs).fold(f64::MAX, f64::min);
    least - scarcities(offered, needs).iter().sum::<f64>().ln() / SHARPNESS
}

/// The needs that a fleet must cover: those of each dimension, then bins of the advised types.
struct Needs {
    amounts: Amounts,
    advised: Vec<usize>,
}

impl Needs {
    fn new(bins: &Bins, mut amounts: Amounts, takes_advice: bool) -> Self {
        let mix = if takes_advice { &bins.measures.mix[..] } else { &[] };
        let advised: Vec<_> =
            (0..mix.len()).filter(|&at| mix[at] >= ADVISED_MIN && bins.spare(at) > 0).collect();
        amounts.extend(advised.iter().map(|&at| mix[at] - 0.5));
        Self { amounts, advised }
    }

    fn offered(&self, bins: &Bins) -> Amounts {
        let counts = self.advised.iter().map(|&at| bins.count(at) as f64);
        bins.offered().iter().copied().chain(counts).collect()
    }

    fn offer(&self, bins: &Bins, bin_type: usize) -> Amounts {
        let counts = self.advised.iter().map(|&at| f64::from(at == bin_type));
        bins.measures.limits(bin_type).iter().copied().chain(counts).collect()
    }

    /// What a unit of each need is worth now.
    fn prices(&self, bins: &Bins) -> Amounts {
        let scarcities = scarcities(&self.offered(bins), &self.amounts);
        scarcities
            .iter()
            .zip(&self.amounts)
            .map(|(scarcity, need)| scarcity / need.max(1.0))
            .collect()
    }
}

/// Opens bins until they offer `cover` times the needs, or there are `bins_max`. Each is of the type
/// that gives the most of what is scarce for its cost.
pub(super) fn grow(
    bins: &mut Bins,
    cover: f64,
    bins_max: usize,
    meter: &mut Meter,
) -> Result<(), Stopped> {
    let supplies = &bins.problem.supplies;
    let mut needs = Needs::new(bins, bins.measures.needs.clone(), true);
    // A type whose limit is near cannot give the margin too.
    for (need, &at) in needs.amounts[bins.measures.width..].iter_mut().zip(&needs.advised) {
        *need = need.min(bins.spare(at) as f64 / cover - 0.01);
    }
    while bins.end() < bins_max
        && covers(&needs.offered(bins), &needs.amounts).any(|own| own < cover)
    {
        meter.spend(200 + 50 * supplies.len())?;
        let prices = needs.prices(bins);
        let merit = |&at: &usize| dot(&prices, &needs.offer(bins, at)) / supplies[at].cost as f64;
        let types = (0..supplies.len()).filter(|&at| bins.spare(at) > 0);
        let Some(best) = types.max_by(|a, b| merit(a).total_cmp(&merit(b))) else { break };
        bins.open_bin(best);
    }
    Ok(())
}

/// Bins to close, as places in a list of candidates, and types to open for them.
#[derive(Default)]
struct Exchange {
    closed: SmallVec<[usize; 3]>,
    opened: SmallVec<[usize; 3]>,
}

/// Closes bins, perhaps in exchange for cheaper ones, until they cost at most `cost_max`. Returns
/// what the closed bins held, or `None` if it found no such fleet.
pub(super) fn shrink(
    bins: &mut Bins,
    cost_max: u128,
    random: &mut Random,
    meter: &mut Meter,
) -> Result<Option<Vec<Batch>>, Stopped> {
    let used = bins.used();
    let needs = used.iter().zip(&bins.measures.needs).map(|(a, b)| a.max(*b)).collect();
    let needs = Needs::new(bins, needs, random.random_bool(0.5));
    let mut candidates = emptiest_last(bins, &needs);
    meter.spend(100 * candidates.len())?;
    let draws = if bins.problem.supplies.len() > 1 { EXCHANGES_DRAWN } else { 0 };
    let mut batches = Vec::new();
    while bins.cost() > cost_max && !candidates.is_empty() {
        meter.spend(200 * (1 + draws))?;
        let plain = Exchange { closed: [candidates.len() - 1][..].into(), ..Exchange::default() };
        let drawn = (0..draws).map(|_| draw_exchange(bins, candidates.len(), random));
        let rated = drawn.chain([plain]).filter_map(|exchange| {
            Some((loss(bins, &candidates, &exchange, &needs, bins.cost() - cost_max)?, exchange))
        });
        let Some((_, best)) = rated.min_by(|a, b| a.0.total_cmp(&b.0)) else { break };
        for &place in best.closed.iter().rev() {
            batches.extend(bins.close_bin(candidates.remove(place)));
        }
        best.opened.iter().for_each(|&bin_type| _ = bins.open_bin(bin_type));
    }
    Ok((bins.cost() <= cost_max && !bins.open().is_empty()).then_some(batches))
}

fn emptiest_last(bins: &Bins, needs: &Needs) -> Vec<u32> {
    let prices = needs.prices(bins);
    let mut all = bins.open().to_vec();
    all.sort_by_cached_key(|&bin| {
        let filled = dot(&prices, bins.limits(bin)) - dot(&prices, bins.free(bin));
        let cost = bins.problem.supplies[bins.bin_type(bin)].cost as f64;
        std::cmp::Reverse((filled.max(0.0) / cost).to_bits())
    });
    all
}

/// Emptier bins are likelier to be closed.
fn draw_exchange(bins: &Bins, candidates: usize, random: &mut Random) -> Exchange {
    let mut exchange = Exchange::default();
    for _ in 0..random.random_range(1..=3) {
        let from_end = random.random::<f64>().powi(3) * candidates as f64;
        exchange.closed.push((candidates - 1).saturating_sub(from_end as usize));
    }
    exchange.closed.sort_unstable();
    exchange.closed.dedup();
    for _ in 0..random.random_range(0..=3) {
        let bin_type = random.random_range(0..bins.problem.supplies.len());
        let drawn = exchange.opened.iter().filter(|&&other| other == bin_type).count() as u64;
        exchange.opened.extend((drawn < bins.spare(bin_type)).then_some(bin_type));
    }
    exchange
}

/// The comfort that an exchange gives up for each unit of the `wanted` saving. `None` if it saves
/// nothing.
fn loss(
    bins: &Bins,
    candidates: &[u32],
    exchange: &Exchange,
    needs: &Needs,
    wanted: u128,
) -> Option<f64> {
    let closed = exchange.closed.iter().map(|&place| (bins.bin_type(candidates[place]), -1));
    let (mut offered, mut saved) = (needs.offered(bins), 0);
    let before = comfort(&offered, &needs.amounts);
    for (bin_type, times) in closed.chain(exchange.opened.iter().map(|&bin_type| (bin_type, 1))) {
        add(&mut offered, &needs.offer(bins, bin_type), times.into());
        saved -= i128::from(times) * i128::from(bins.problem.supplies[bin_type].cost);
    }
    let lost = before - comfort(&offered, &needs.amounts);
    (saved > 0).then(|| lost / wanted.min(saved as u128) as f64)
}
