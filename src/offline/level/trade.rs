//! The move of the search: the best trade of items between two bins.
//!
//! What is over a limit pays a fine. Each bin has its own rate of fine in each dimension, which
//! rises while the bin stays over that limit. So excess is pushed on from bin to bin until it meets
//! free room. Each copy also pays a toll for what it takes of scarce dimensions.

use rand::RngExt;

use super::Random;
use super::batch::{Batch, Stretch};
use super::bins::Bins;
use super::fleet::scarcities;
use super::measures::{Amounts, add, dot};
use crate::offline::problem::NO_CLASS;

/// The most copies of one bin that a trade considers, and the most single items of each.
const COPIES_MAX: usize = 12;
const SINGLES_MAX: usize = 8;
/// The factor on a rate after a trade that failed to mend its bin, and the highest rate.
const RISE: f64 = 1.05;
const RATE_MAX: f64 = 1e4;
/// The share of its rise that a rate keeps when a trade finds its bin within the limit.
const DECAY: f64 = 0.98;
/// The toll for the scarcest dimension, where the lowest fine is 1.
const TOLL: f64 = 0.5;

/// Items that one bin could send to the other.
#[derive(Clone, Copy)]
struct Parcel {
    copy: usize,
    class: usize,
    stretch: Stretch,
    ends_copy: bool,
    toll: f64,
}

/// One bin of a trade.
#[derive(Default)]
struct Side {
    parcels: Vec<Parcel>,
    /// By parcel: what this bin would be rid of, then what the other would have to take.
    amounts: Vec<f64>,
    /// By class: the number of the last trade in which this side had it.
    had_class: Vec<u64>,
}

pub(super) struct Trader {
    /// By bin and dimension.
    rates: Vec<f64>,
    tolls: Amounts,
    sides: [Side; 2],
    trades: u64,
}

impl Trader {
    pub fn new(bins: &Bins) -> Self {
        let side = || Side { had_class: vec![0; bins.problem.members.len()], ..Side::default() };
        let mut tolls = scarcities(bins.offered(), &bins.used());
        tolls.iter_mut().zip(&bins.measures.units).for_each(|(toll, unit)| *toll *= TOLL * unit);
        let rates = vec![1.0; bins.end() * bins.measures.width];
        Self { rates, tolls, sides: [side(), side()], trades: 0 }
    }

    /// Makes the best trade between two bins, if any gains. Two bins within their limits stay so.
    /// Returns the steps that it took.
    pub fn trade(&mut self, bins: &mut Bins, pair: [u32; 2], random: &mut Random) -> usize {
        self.trades += 1;
        for (side, bin) in self.sides.iter_mut().zip(pair) {
            bins.copies(bin).iter().for_each(|copy| side.had_class[copy.class] = self.trades);
        }
        self.list_parcels(bins, pair, 0, random);
        self.list_parcels(bins, pair, 1, random);
        let (best, compared) = self.best_trade(bins, pair);
        if let Some((sent, returned)) = best {
            let back = returned.map(|parcel| bins.take(pair[1], parcel.copy, parcel.stretch));
            let forth = bins.take(pair[0], sent.copy, sent.stretch);
            bins.put(pair[1], forth);
            back.into_iter().for_each(|batch| bins.put(pair[0], batch));
        }
        self.adjust_rates(bins, pair, best.is_none());
        let listed: usize = self.sides.iter().map(|side| side.parcels.len()).sum();
        let copies = bins.copies(pair[0]).len() + bins.copies(pair[1]).len();
        300 + 4 * copies + (10 * listed + 2 * compared) * bins.measures.width
    }

    fn adjust_rates(&mut self, bins: &Bins, pair: [u32; 2], has_failed: bool) {
        for bin in pair {
            let rates = &mut self.rates[bin as usize * bins.measures.width..];
            for (rate, &free) in rates.iter_mut().zip(bins.free(bin)) {
                if free >= 0.0 {
                    *rate = 1.0 + (*rate - 1.0) * DECAY;
                } else if has_failed {
                    *rate = RATE_MAX.min(*rate * RISE);
                }
            }
        }
    }

    /// Lists whole copies and parts of copies. Parts of a class that the other bin lacks would make
    /// a new copy, so few of those are tried.
    fn list_parcels(&mut self, bins: &Bins, pair: [u32; 2], own: usize, random: &mut Random) {
        let (measures, copies) = (bins.measures, bins.copies(pair[own]));
        let [side, other] = self.sides.get_disjoint_mut([own, 1 - own]).expect("there are two");
        side.parcels.clear();
        side.amounts.clear();
        let first = random.random_range(0..copies.len().max(1));
        for index in (first..copies.len()).chain(0..first).take(COPIES_MAX) {
            let copy = &copies[index];
            let is_shared = copy.class == NO_CLASS || other.had_class[copy.class] == self.trades;
            let setup = measures.setup(copy.class);
            let toll = dot(&self.tolls, setup);
            let mut list = |stretch: Stretch, load: &[f64]| {
                let ends_copy = stretch.count == copy.count;
                let (ended, begun) = (f64::from(ends_copy), f64::from(!is_shared));
                for setups in [ended, begun] {
                    side.amounts.extend(load.iter().zip(setup).map(|(a, b)| a + b * setups));
                }
                let toll = toll * (begun - ended);
                side.parcels.push(Parcel {
                    copy: index,
                    class: copy.class,
                    stretch,
                    ends_copy,
                    toll,
                });
            };
            list(Stretch { piece: 0, count: copy.count }, &copy.load);
            if copy.count > 1 && (is_shared || random.random_range(0..copies.len()) < 2) {
                let singles = if is_shared { (2 * SINGLES_MAX / copies.len()).max(2) } else { 1 };
                list_parts(bins, copy, pair[1 - own], singles, random, list);
            }
        }
    }

    /// The parcel to send and the one to return, and how many pairs it compared.
    fn best_trade(&self, bins: &Bins, pair: [u32; 2]) -> (Option<(Parcel, Option<Parcel>)>, usize) {
        let width = bins.measures.width;
        let frees = pair.map(|bin| bins.free(bin));
        let is_mending = frees.iter().any(|free| free.iter().any(|&free| free < 0.0));
        let rates = pair.map(|bin| -> Amounts {
            let rates = self.rates[bin as usize * width..].iter().zip(&bins.measures.units);
            rates.map(|(rate, unit)| if is_mending { rate * unit } else { 1e6 }).collect()
        });
        let rates = [&rates[0][..], &rates[1][..]];
        let fine = |free: &[f64], rates: &[f64]| -> f64 {
            free.iter().zip(rates).map(|(free, rate)| (-free).max(0.0) * rate).sum()
        };
        let mut least = fine(frees[0], rates[0]) + fine(frees[1], rates[1]) - 1e-9;
        let (mut best, mut compared) = (None, 0);
        let [senders, returners] = self
            .sides
            .each_ref()
            .map(|side| side.parcels.iter().zip(side.amounts.chunks_exact(2 * width)));
        let toll_min = returners.clone().map(|(parcel, _)| parcel.toll).fold(0.0, f64::min);
        let (mut source, mut target) = (bins.measures.zero(), bins.measures.zero());
        let (source, target) = (&mut source[..], &mut target[..]);
        for (&sent, amounts) in senders {
            source.copy_from_slice(frees[0]);
            target.copy_from_slice(frees[1]);
            add(source, &amounts[..width], 1.0);
            add(target, &amounts[width..], -1.0);
            let unavoidable = sent.toll + fine(source, rates[0]);
            if unavoidable + toll_min >= least {
                continue;
            }
            let alone = unavoidable + fine(target, rates[1]);
            if alone < least {
                (least, best) = (alone, Some((sent, None)));
            }
            compared += returners.len();
            for (&returned, amounts) in returners.clone() {
                let (leaving, entering) = amounts.split_at(width);
                let mut cost = sent.toll + returned.toll;
                for at in 0..width {
                    cost += (entering[at] - source[at]).max(0.0) * rates[0][at]
                        + (-leaving[at] - target[at]).max(0.0) * rates[1][at];
                }
                // A copy that gets items of its class in return does not end after all.
                let is_mispriced = || {
                    let ends_copy = sent.ends_copy || returned.ends_copy;
                    sent.class == returned.class && sent.class != NO_CLASS && ends_copy
                };
                if cost < least && !is_mispriced() {
                    (least, best) = (cost, Some((sent, Some(returned))));
                }
            }
        }
        (best, compared)
    }
}

/// Lists single items of a copy, as many as the target has room for, and shares at random.
fn list_parts(
    bins: &Bins,
    copy: &Batch,
    target: u32,
    singles: usize,
    random: &mut Random,
    mut list: impl FnMut(Stretch, &[f64]),
) {
    let (measures, pieces) = (bins.measures, copy.pieces.len());
    let first = random.random_range(0..pieces);
    for piece in (first..pieces).chain(0..first).take(singles.min(SINGLES_MAX)) {
        list(Stretch { piece, count: 1 }, measures.item(copy.pieces[piece].0));
    }
    for turn in 0..(singles / 2 + 1).min(4) {
        let share = random.random::<f64>().powi(turn as i32);
        let mut room: Amounts = match turn {
            0 => bins.free(target).into(),
            _ => copy.load.iter().map(|load| (load * share).ceil()).collect(),
        };
        let mut load = room.clone();
        let stretch = copy.stretch_within(measures, random.random_range(0..pieces), &mut room);
        add(&mut load, &room, -1.0);
        if (2..copy.count).contains(&stretch.count) {
            list(stretch, &load);
        }
    }
}
