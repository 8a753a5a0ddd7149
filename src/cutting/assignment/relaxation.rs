//! The Lagrangian bound. An item may go to many bins and weights have no limits, but both are
//! charged for; what remains is one knapsack for each bin.
//!
//! Floats only steer the charges. The bound itself is in whole numbers, rounded up.

use super::gap::{Gap, Room};

/// The largest value is scaled to about two to this power.
const VALUE_BITS: u32 = 40;
/// A weight is charged by its share of the limit, in so many bits.
const SHARE_BITS: u32 = 24;
const KNAPSACK_NODES_MAX: usize = 2000;

pub(super) struct Relaxation<'a> {
    gap: &'a Gap,
    /// Values are multiplied by two to the first power, and divided by two to the second.
    shifts: (u32, u32),
    profits: Vec<i64>,
    shares: Vec<Vec<i64>>,
    /// For each item, and then for the whole of each limit on a weight.
    pub charges: Vec<i64>,
    /// The offers that the knapsacks took, and the slope of the bound in each charge.
    pub taken: Vec<usize>,
    pub slopes: Vec<f64>,
    candidates: Vec<Vec<Candidate>>,
}

#[derive(Clone, Copy)]
struct Candidate {
    offer: usize,
    profit: i64,
    size: u64,
}

fn share(weight: u64, limit: u64) -> i64 {
    ((u128::from(weight.min(limit)) << SHARE_BITS) / u128::from(limit.max(1))) as i64
}

fn charge_for(charge: i64, share: i64) -> i64 {
    ((i128::from(charge) * i128::from(share)) >> SHARE_BITS) as i64
}

impl<'a> Relaxation<'a> {
    pub(super) fn new(gap: &'a Gap) -> Self {
        let largest = gap.offers.iter().map(|offer| offer.value).max().unwrap_or(0);
        let bits = u128::BITS - largest.leading_zeros();
        let shifts = (VALUE_BITS.saturating_sub(bits), bits.saturating_sub(VALUE_BITS));
        let profit = |value: u128| (value << shifts.0).div_ceil(1 << shifts.1) as i64;
        let profits: Vec<_> = gap.offers.iter().map(|offer| profit(offer.value)).collect();
        let shares = gap.weights.iter().map(|weights| {
            weights.iter().zip(&gap.room.weights).map(|(&w, &limit)| share(w, limit)).collect()
        });
        // At its second best profit, an item is wanted by one bin alone.
        let second_best = gap.spans.iter().map(|span| {
            let mut profits = profits[span.clone()].to_vec();
            profits.sort_unstable();
            profits.iter().rev().nth(1).copied().unwrap_or(0)
        });
        let charges: Vec<_> = second_best.chain(gap.room.weights.iter().map(|_| 0)).collect();
        Self {
            gap,
            shifts,
            profits,
            shares: shares.collect(),
            taken: Vec::new(),
            slopes: vec![0.0; charges.len()],
            charges,
            candidates: vec![Vec::new(); gap.room.sizes.len()],
        }
    }

    /// An offer's profit less the charge for its weights.
    pub(super) fn net_profit(&self, offer: usize) -> i64 {
        let shares = self.shares[self.gap.offers[offer].item].iter();
        let charges = shares.zip(&self.charges[self.gap.spans.len()..]);
        let charges = charges.map(|(&share, &charge)| charge_for(charge, share));
        self.profits[offer].saturating_sub(charges.fold(0, i64::saturating_add))
    }

    /// The open offers, all of which fit, add no more than the first number. The second is the
    /// same before rounding, and the third counts steps.
    pub(super) fn evaluate(&mut self, open: &[usize], room: &Room) -> (u128, f64, usize) {
        let (gap, items) = (self.gap, self.gap.spans.len());
        self.candidates.iter_mut().for_each(Vec::clear);
        self.slopes.fill(0.0);
        self.taken.clear();
        let (mut total, mut steps) = (0_i128, 10 * open.len() + self.slopes.len() + 100);
        for &offer in open {
            let super::Offer { item, bin, size, .. } = gap.offers[offer];
            if std::mem::replace(&mut self.slopes[item], 1.0) == 0.0 {
                total += i128::from(self.charges[item]);
            }
            let profit = self.net_profit(offer).saturating_sub(self.charges[item]);
            if profit > 0 {
                self.candidates[bin].push(Candidate { offer, profit, size });
            }
        }
        for (candidates, &capacity) in self.candidates.iter_mut().zip(&room.sizes) {
            total += knapsack(candidates, capacity, &mut self.taken, &mut steps);
        }
        for (at, (&left, &limit)) in room.weights.iter().zip(&gap.room.weights).enumerate() {
            let left = share(left, limit);
            total += i128::from(charge_for(self.charges[items + at], left));
            let used: i64 = self.taken.iter().map(|&o| self.shares[gap.offers[o].item][at]).sum();
            self.slopes[items + at] = (left - used) as f64 / f64::from(1 << SHARE_BITS);
        }
        self.taken.iter().for_each(|&offer| self.slopes[gap.offers[offer].item] -= 1.0);
        for (slope, &charge) in self.slopes.iter_mut().zip(&self.charges) {
            *slope = if charge == 0 { slope.min(0.0) } else { *slope };
        }
        let scaled = (total as u128) << self.shifts.1;
        (scaled >> self.shifts.0, scaled as f64 / (1_u64 << self.shifts.0) as f64, steps)
    }

    /// Moves the charges so as to lower the bound by about this much. `false` if they are optimal.
    pub(super) fn step(&mut self, fall: f64) -> bool {
        // A whole limit is worth many items, so its charge has to move that much faster.
        let (items, haste) = (self.gap.spans.len(), self.taken.len().max(1) as f64);
        let pace = |at: usize| if at < items { 1.0 } else { haste * haste };
        let norm: f64 = self.slopes.iter().enumerate().map(|(at, s)| pace(at) * s * s).sum();
        let length = fall * 2_f64.powi(self.shifts.0 as i32 - self.shifts.1 as i32) / norm;
        for (at, (charge, slope)) in self.charges.iter_mut().zip(&self.slopes).enumerate() {
            if *slope != 0.0 {
                *charge = ((*charge as f64 - length * pace(at) * slope) as i64).clamp(0, 1 << 61);
            }
        }
        norm > 0.0
    }
}

/// Adds a good choice to `taken`, and returns a profit that none exceeds: the best one's if a
/// short search settles it, or else Dantzig's bound.
fn knapsack(
    items: &mut [Candidate],
    capacity: u64,
    taken: &mut Vec<usize>,
    steps: &mut usize,
) -> i128 {
    let cross = |a: &Candidate, b: &Candidate| i128::from(a.profit) * i128::from(b.size);
    items.sort_unstable_by(|a, b| cross(b, a).cmp(&cross(a, b)));
    let dantzig = |from: usize, mut room: u64| {
        let mut profit = 0;
        for item in &items[from..] {
            if item.size > room {
                return profit + i128::from(item.profit) * i128::from(room) / i128::from(item.size);
            }
            (room, profit) = (room - item.size, profit + i128::from(item.profit));
        }
        profit
    };
    let (mut path, mut best) = (Vec::new(), (0, Vec::new()));
    let (mut next, mut room, mut profit, mut nodes) = (0, capacity, 0, 0);
    let settled = loop {
        if profit + dantzig(next, room) > best.0 {
            for (at, item) in items.iter().enumerate().skip(next) {
                if item.size <= room {
                    (room, profit) = (room - item.size, profit + i128::from(item.profit));
                    path.push(at);
                }
            }
            if profit > best.0 {
                best.0 = profit;
                best.1.clone_from(&path);
            }
        }
        nodes += 1 + items.len() - next;
        let Some(last) = path.pop() else { break true };
        if nodes > KNAPSACK_NODES_MAX {
            break false;
        }
        (next, room) = (last + 1, room + items[last].size);
        profit -= i128::from(items[last].profit);
    };
    *steps += 30 * items.len() + 8 * nodes;
    taken.extend(best.1.iter().map(|&at| items[at].offer));
    if settled { best.0 } else { dantzig(0, capacity) }
}
