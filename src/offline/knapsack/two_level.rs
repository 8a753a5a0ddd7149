//! The two-level dynamic programme of Shachnai and Tamir (section 4), and its FPTAS.
//!
//! The outer level goes through the classes and keeps a row for each number of slots in use. The
//! inner level adds a class's items to the row before, which gives what the paper's convolution
//! with a table of the class gives, at less cost. A price on capacity bounds what a state can still
//! reach, and each pass drops the states that cannot reach its target.

use std::cmp::Reverse;
use std::ops::Range;

use super::frontier::{Frontier, Offer, State};
use crate::offline::guarantee::Fraction;
use crate::offline::stop::Meter;

/// Prices on capacity are in fixed point, with this many binary places.
const PLACES: u32 = 60;
const STATES_MAX: usize = 1 << 22;

/// The offers of one class.
#[derive(Clone)]
pub(in crate::offline) struct Block {
    pub offers: Range<usize>,
    /// What the class takes besides its offers.
    pub setup: u64,
    pub takes_slot: bool,
    /// Whether at most one of the offers may be taken.
    pub exclusive: bool,
}

/// Each offer must fit together with its block's setup, and the values must add up to less than
/// 2⁶², counting only the highest of an exclusive block.
#[derive(Clone)]
pub(in crate::offline) struct Knapsack {
    pub capacity: u64,
    pub slots: usize,
    pub offers: Vec<Offer>,
    pub blocks: Vec<Block>,
}

/// How hard to try.
#[derive(Clone, Copy)]
pub(in crate::offline) struct Effort {
    /// The share of the optimum that may be lost.
    pub epsilon: Fraction,
    /// After this many steps, the best so far will do.
    pub steps: u64,
}

impl Effort {
    pub(in crate::offline) const fn within(epsilon: Fraction) -> Self {
        Self { epsilon, steps: u64::MAX }
    }

    pub(in crate::offline) const fn of_steps(steps: u64) -> Self {
        Self { epsilon: Fraction::ZERO, steps }
    }
}

/// Offers that fit, and a value that no others exceed.
#[derive(Clone, Default)]
pub(in crate::offline) struct Choice {
    pub taken: Vec<usize>,
    pub value: u64,
    pub bound: u64,
}

/// The best choice when capacity is not limited but has a price.
struct Relaxed {
    price: i128,
    /// The blocks, each with its gain: those that take no slot, then the others by falling gain.
    gains: Vec<(i128, usize)>,
    taken: Vec<usize>,
    size: i128,
    value: u64,
    /// No choice that fits is worth more, in fixed point.
    bound: i128,
}

/// A pass ran out of steps, time or memory.
struct GaveUp;

impl Knapsack {
    /// The best choice that the effort finds. If it is cut short, the bound shows by how much.
    pub(in crate::offline) fn solve(&self, effort: Effort, meter: &mut Meter) -> Choice {
        let give_up_at = meter.spent().saturating_add(effort.steps);
        let (relaxed, mut best) = self.start(meter);
        let sizes = self.blocks.iter().map(|b| if b.exclusive { 1 } else { b.offers.len() as u64 });
        let unit = effort.epsilon.of(best.value) as u64 / sizes.sum::<u64>().max(1);
        if unit <= 1 || best.value == best.bound {
            return self.close_gap(&relaxed, best, give_up_at, meter);
        }
        let mut scaled = self.clone();
        scaled.offers.iter_mut().for_each(|offer| offer.value = offer.value.div_ceil(unit));
        let (relaxed, start) = scaled.start(meter);
        let Choice { taken, bound, .. } = scaled.close_gap(&relaxed, start, give_up_at, meter);
        best.bound = best.bound.min(bound.saturating_mul(unit));
        self.keep_better(&mut best, taken);
        best
    }

    fn keep_better(&self, best: &mut Choice, taken: Vec<usize>) {
        let value = taken.iter().map(|&offer| self.offers[offer].value).sum();
        if value > best.value {
            (best.taken, best.value) = (taken, value);
        }
    }

    fn gain(&self, offer: usize, price: i128) -> i128 {
        let Offer { size, value } = self.offers[offer];
        (i128::from(value) << PLACES) - price * i128::from(size)
    }

    fn relax(&self, price: i128) -> Relaxed {
        let wanted = |block: &Block| {
            let gain = |&offer: &usize| self.gain(offer, price);
            let only = block.exclusive.then(|| block.offers.clone().max_by_key(gain)).flatten();
            let offers = only.map_or(block.offers.clone(), |offer| offer..offer + 1);
            offers.map(|offer| (offer, self.gain(offer, price))).filter(|offer| offer.1 > 0)
        };
        let gains = self.blocks.iter().enumerate().map(|(number, block)| {
            let gain: i128 = wanted(block).map(|offer| offer.1).sum();
            ((gain - price * i128::from(block.setup)).max(0), number)
        });
        let mut gains: Vec<_> = gains.collect();
        gains.sort_unstable_by_key(|&(gain, at)| (self.blocks[at].takes_slot, Reverse(gain), at));
        let chosen =
            self.slots.saturating_add(self.blocks.iter().filter(|b| !b.takes_slot).count());
        let (mut taken, mut size, mut value) = (Vec::new(), 0, 0);
        let mut bound = price * i128::from(self.capacity);
        for &(gain, block) in gains.iter().take(chosen).filter(|block| block.0 > 0) {
            (bound, size) = (bound + gain, size + i128::from(self.blocks[block].setup));
            for (offer, _) in wanted(&self.blocks[block]) {
                taken.push(offer);
                size += i128::from(self.offers[offer].size);
                value += self.offers[offer].value;
            }
        }
        Relaxed { price, gains, taken, size, value, bound }
    }

    /// Finds the price that bounds best, by meeting the lines of a choice that is too large and of
    /// one that fits, and makes greedy choices from both.
    fn start(&self, meter: &mut Meter) -> (Relaxed, Choice) {
        let capacity = i128::from(self.capacity);
        let mut large = self.relax(0);
        if large.size <= capacity {
            let best =
                Choice { taken: large.taken.clone(), value: large.value, bound: large.value };
            let _ = meter.spend(10 * self.offers.len());
            return (large, best);
        }
        let price_max = (i128::from(large.value + 1) << PLACES) / capacity;
        let mut small = self.relax(price_max);
        while small.size <= capacity && meter.spend(200 + 8 * self.offers.len()).is_ok() {
            let rise = i128::from(large.value.saturating_sub(small.value)) << PLACES;
            let price = rise / (large.size - small.size);
            if price <= large.price || price >= small.price {
                break;
            }
            let middle = self.relax(price);
            let replaced = if middle.size > capacity { &mut large } else { &mut small };
            *replaced = middle;
        }
        let mut best = Choice::default();
        let single = (0..self.offers.len()).max_by_key(|&offer| self.offers[offer].value);
        self.keep_better(&mut best, single.into_iter().collect());
        self.keep_better(&mut best, self.greedy(&large));
        self.keep_better(&mut best, self.greedy(&small));
        let _ = meter.spend(60 * self.offers.len());
        let relaxed = if large.bound < small.bound { large } else { small };
        best.bound = (relaxed.bound >> PLACES) as u64;
        (relaxed, best)
    }

    /// Takes what fits, by falling density, of the blocks that a relaxed choice gives a slot.
    fn greedy(&self, relaxed: &Relaxed) -> Vec<usize> {
        let unlimited = self.blocks.iter().filter(|block| !block.takes_slot).count();
        let chosen = relaxed.gains.iter().take(self.slots.saturating_add(unlimited));
        let mut wanted = vec![false; self.offers.len()];
        relaxed.taken.iter().for_each(|&offer| wanted[offer] = true);
        let mut order = Vec::new();
        for &(_, block) in chosen {
            order.extend(self.blocks[block].offers.clone().map(|offer| {
                let Offer { size, value } = self.offers[offer];
                let density = (value as f64 / (size as f64 + 1e-9)).to_bits();
                (!wanted[offer], Reverse(density), offer, block)
            }));
        }
        order.sort_unstable();
        let (mut free, mut taken) = (self.capacity, Vec::new());
        // For each block in use, the place in `taken` of its last offer.
        let mut last: Vec<Option<usize>> = vec![None; self.blocks.len()];
        for (_, _, offer, block) in order {
            let Offer { size, value } = self.offers[offer];
            if let Some(at) = last[block].filter(|_| self.blocks[block].exclusive) {
                let held: Offer = self.offers[taken[at]];
                if value > held.value && size <= free + held.size {
                    (free, taken[at]) = (free + held.size - size, offer);
                }
                continue;
            }
            let size = size + if last[block].is_none() { self.blocks[block].setup } else { 0 };
            if size <= free {
                (free, last[block]) = (free - size, Some(taken.len()));
                taken.push(offer);
            }
        }
        taken
    }

    /// Lowers the target from the bound in growing steps, since a high target leaves few states.
    fn close_gap(
        &self,
        relaxed: &Relaxed,
        mut best: Choice,
        until: u64,
        meter: &mut Meter,
    ) -> Choice {
        let mut step = (best.bound - best.value) / 64;
        while best.value < best.bound {
            let target = best.bound.saturating_sub(step).max(best.value + 1);
            let mut pass = Pass::new(self, relaxed, target, until, meter);
            let Ok(taken) = pass.run() else { break };
            self.keep_better(&mut best, taken);
            (best.bound, step) = (best.value.max(target - 1), step.saturating_mul(3) + 1);
        }
        best
    }
}

/// One run of the programme, which finds the optimum if that reaches the target.
struct Pass<'a, 'b> {
    knapsack: &'a Knapsack,
    relaxed: &'a Relaxed,
    /// What a state and the gains still to come must add up to.
    needed: i128,
    frontier: Frontier,
    spare: Vec<State>,
    give_up_at: u64,
    meter: &'a mut Meter<'b>,
}

impl<'a, 'b> Pass<'a, 'b> {
    fn new(
        knapsack: &'a Knapsack,
        relaxed: &'a Relaxed,
        target: u64,
        give_up_at: u64,
        meter: &'a mut Meter<'b>,
    ) -> Self {
        let needed = (i128::from(target) << PLACES) - relaxed.price * i128::from(knapsack.capacity);
        let (frontier, spare) = Default::default();
        Self { knapsack, relaxed, needed, frontier, spare, give_up_at, meter }
    }

    fn run(&mut self) -> Result<Vec<usize>, GaveUp> {
        let (knapsack, gains) = (self.knapsack, &self.relaxed.gains);
        let unlimited = knapsack.blocks.iter().filter(|block| !block.takes_slot).count();
        let counted = knapsack.slots < gains.len() - unlimited;
        let mut before = vec![0];
        gains.iter().for_each(|&(gain, _)| before.push(before[before.len() - 1] + gain));
        let mut rows = vec![vec![State::EMPTY]];
        for (at, &(_, block)) in gains.iter().enumerate() {
            let block = &knapsack.blocks[block];
            let later = |used: usize| {
                let end = (at + 1).max(unlimited).saturating_add(knapsack.slots - used);
                before[end.min(gains.len())] - before[at + 1]
            };
            let slot = usize::from(counted && block.takes_slot);
            let offers = self.undecided_last(block);
            if slot == 1 && rows.len() <= knapsack.slots {
                rows.push(Vec::new());
            }
            for used in (0..rows.len()).rev() {
                let mut with = Vec::new();
                if used + slot < rows.len() && !rows[used].is_empty() {
                    with = self.add_block(&rows[used], block, &offers, later(used + slot))?;
                }
                self.merge(&mut rows[used], Some(&[]), None, later(used))?;
                if !with.is_empty() {
                    self.merge(&mut rows[used + slot], Some(&with), None, later(used + slot))?;
                }
            }
            if rows.iter().map(Vec::len).sum::<usize>() > STATES_MAX {
                return Err(GaveUp);
            }
        }
        let best = rows.iter().filter_map(|row| row.last()).max_by_key(|state| state.value);
        Ok(best.map_or(Vec::new(), |state| self.frontier.trace(state).collect()))
    }

    /// The offers that may be of use, with their gains. The rows stay short while the offers are
    /// clearly good or bad.
    fn undecided_last(&mut self, block: &Block) -> Vec<(usize, i128)> {
        let Relaxed { price, bound, .. } = *self.relaxed;
        let slack = bound - price * i128::from(self.knapsack.capacity) - self.needed;
        let offers = block.offers.clone().map(|offer| (offer, self.knapsack.gain(offer, price)));
        let mut offers: Vec<_> = offers.filter(|offer| offer.1 + slack >= 0).collect();
        offers.sort_unstable_by_key(|&(_, gain)| {
            Reverse(if block.exclusive { gain } else { gain.abs() })
        });
        let _ = self.meter.spend(20 * block.offers.len());
        offers
    }

    /// The states of a row once they hold a block's class, given the gain of the later blocks.
    fn add_block(
        &mut self,
        row: &[State],
        block: &Block,
        offers: &[(usize, i128)],
        later: i128,
    ) -> Result<Vec<State>, GaveUp> {
        let mut inside: i128 = offers.iter().map(|offer| offer.1.max(0)).sum();
        let room = self.knapsack.capacity - block.setup;
        let mut entered: Vec<State> = row.iter().copied().take_while(|s| s.size <= room).collect();
        entered.iter_mut().for_each(|state| state.size += block.setup);
        if block.exclusive {
            let mut states = Vec::new();
            for &(offer, _) in offers {
                self.merge(&mut states, Some(&entered), Some(offer), later)?;
            }
            return Ok(states);
        }
        self.merge(&mut entered, Some(&[]), None, later + inside)?;
        for &(offer, gain) in offers {
            if entered.is_empty() {
                break;
            }
            inside -= gain.max(0);
            self.merge(&mut entered, None, Some(offer), later + inside)?;
        }
        Ok(entered)
    }

    /// Adds to `states` those of `other`, or else its own, each with an offer if there is one.
    fn merge(
        &mut self,
        states: &mut Vec<State>,
        other: Option<&[State]>,
        offer: Option<usize>,
        to_come: i128,
    ) -> Result<(), GaveUp> {
        let (price, needed) = (self.relaxed.price, self.needed - to_come);
        let is_hopeful = |state: &State| {
            (i128::from(state.value) << PLACES) - price * i128::from(state.size) >= needed
        };
        let (other, capacity) = (other.unwrap_or(states), self.knapsack.capacity);
        let offer = offer.map(|number| (number, self.knapsack.offers[number]));
        let steps = 20 + 6 * (states.len() + other.len());
        self.frontier.merge(states, other, offer, capacity, is_hopeful, &mut self.spare);
        std::mem::swap(states, &mut self.spare);
        let stopped = self.meter.spend(steps).is_err() || self.meter.spent() > self.give_up_at;
        if stopped || self.frontier.is_full() { Err(GaveUp) } else { Ok(()) }
    }
}
