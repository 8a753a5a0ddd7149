//! Column generation (Gilmore and Gomory, 1961), with prices smoothed as by Wentges (1997).

use std::collections::HashSet;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::oracle::wanted;
use super::simplex::{Simplex, TOLERANCE};
use super::{Column, Oracle, Request};
use crate::offline::Certificate;
use crate::offline::certificate::{Supply, round_up};
use crate::offline::stop::{Meter, Stopped};

/// The cost of leaving an item out, where the dearest bin costs 1.
const PENALTY: f64 = 100.0;
/// The share that the best prices so far have in the prices that the oracle gets.
const SMOOTHING: f64 = 0.7;

/// How far to take the programme.
#[derive(Clone, Copy)]
pub(crate) struct Goal {
    /// Stop once the bound is this high.
    pub cutoff: u128,
    /// Stop once the programme's value is this low.
    pub enough: u128,
    /// Go on even when the rounded bound can rise no further.
    pub thorough: bool,
    /// Pause once the meter shows this many steps.
    pub pause_at: u64,
}

struct Stored<L> {
    column: Column<L>,
    cost: f64,
    banned: bool,
}

/// The linear programme over the columns found so far: a row for each demand, then one for each
/// bin type with a limit.
pub(crate) struct Master<O: Oracle> {
    oracle: O,
    demands: Vec<u64>,
    supplies: Vec<Supply>,
    forbidden: Vec<Column<O::Layout>>,
    simplex: Simplex,
    limit_rows: Vec<Option<usize>>,
    columns: Vec<Stored<O::Layout>>,
    known: HashSet<(usize, Vec<(usize, u64)>), foldhash::fast::FixedState>,
    /// The cost that the simplex sees as 1.
    unit: f64,
    /// Costs are raised at random by up to this share, against stalling on ties.
    jitter: f64,
    rng: ChaCha8Rng,
    /// The best prices so far, and the part of their worth that limited bins absorb.
    centre: (Vec<f64>, f64),
    /// Whether the oracle had nothing to add at the current prices.
    priced_out: bool,
    bound: u128,
}

impl<O: Oracle> Master<O> {
    /// `guess` holds, for each row, a cost per item that is likely to give a good bound.
    pub(crate) fn new(
        oracle: O,
        demands: &[u64],
        supplies: &[Supply],
        guess: &[f64],
        seed: u64,
    ) -> Self {
        let mut rows = demands.len()..;
        let limit_rows = supplies.iter().map(|bin| bin.limit.and_then(|_| rows.next())).collect();
        let unit = supplies.iter().fold(1, |most, bin| bin.cost.max(most)) as f64;
        let bins: f64 = guess.iter().zip(demands).map(|(cost, &n)| cost * n as f64 / unit).sum();
        let mut master = Self {
            oracle,
            demands: Vec::new(),
            supplies: Vec::new(),
            forbidden: Vec::new(),
            simplex: Simplex::new(rows.start, PENALTY),
            limit_rows,
            columns: Vec::new(),
            known: HashSet::default(),
            unit,
            jitter: (1e-3 / bins).min(1e-7),
            rng: ChaCha8Rng::seed_from_u64(seed),
            centre: (guess.iter().map(|cost| cost / unit).collect(), 0.0),
            priced_out: false,
            bound: 0,
        };
        master.restrict(demands, supplies, &[]);
        master
    }

    pub(crate) fn demands(&self) -> &[u64] {
        &self.demands
    }

    pub(crate) fn supplies(&self) -> &[Supply] {
        &self.supplies
    }

    /// What is proved of the cost of the current demands.
    pub(crate) fn bound(&self) -> u128 {
        self.bound
    }

    /// The value of the programme, rounded up to a possible cost. It is not a proof.
    pub(crate) fn estimate(&self) -> u128 {
        let duals = self.simplex.duals();
        let limits = self.limit_rows.iter().zip(&self.supplies);
        let limits = limits.filter_map(|(&row, bin)| Some(duals[row?] * bin.limit? as f64));
        let value = self.worth(duals) - limits.sum::<f64>();
        let value = value * (1.0 - self.jitter - 1e-13) - 1e-6;
        round_up((value * self.unit).ceil() as u128, &self.supplies)
    }

    /// The columns in use, each with how often.
    pub(crate) fn solution(&self) -> impl Iterator<Item = (&Column<O::Layout>, f64)> {
        let used = self.simplex.solution().map(|(at, times)| (&self.columns[at], times));
        used.filter(|(s, times)| !s.banned && *times > 1e-4).map(|(s, times)| (&s.column, times))
    }

    /// Adds a column unless it is known, and says whether it did.
    pub(crate) fn add(&mut self, column: Column<O::Layout>) -> bool {
        if !self.known.insert((column.supply, column.items.clone())) {
            return false;
        }
        let cost = self.supplies[column.supply].cost as f64 / self.unit;
        let cost = cost * (1.0 + self.jitter * self.rng.random::<f64>());
        let items = column.items.iter().map(|&(row, count)| (row as u32, count as f64));
        let limit = self.limit_rows[column.supply].map(|row| (row as u32, -1.0));
        self.simplex.add(cost, items.chain(limit));
        self.columns.push(Stored { column, cost, banned: false });
        self.update_ban(self.columns.len() - 1);
        true
    }

    /// Moves to another node of a search. The same bin types must have limits as before.
    pub(crate) fn restrict(
        &mut self,
        demands: &[u64],
        supplies: &[Supply],
        forbidden: &[Column<O::Layout>],
    ) {
        if demands.iter().zip(&self.demands).any(|(new, old)| new > old) {
            // Prices that suited fewer items may be far too high now.
            (self.centre.1, self.priced_out) = (f64::INFINITY, false);
        }
        (self.demands, self.supplies) = (demands.to_vec(), supplies.to_vec());
        (self.forbidden, self.bound) = (forbidden.to_vec(), 0);
        let limits = supplies.iter().filter_map(|bin| Some(-(bin.limit? as f64)));
        for (row, value) in demands.iter().map(|&n| n as f64).chain(limits).enumerate() {
            // A fixed, uneven easing of each row keeps the primal phase from stalling.
            let easing = 1e-6 * (1.0 + (row as f64 * 0.618_033_988_75).fract());
            self.simplex.set_right_side(row, value - easing);
        }
        for at in 0..self.columns.len() {
            if self.update_ban(at) && self.simplex.reduced_cost(at).is_none() {
                self.add(self.columns[at].column.trimmed(demands));
            }
        }
    }

    /// Prices a column out of use if it is forbidden, or holds more of a row than is still wanted.
    /// Returns whether it was banned just now.
    fn update_ban(&mut self, at: usize) -> bool {
        let Stored { column, cost, banned } = &mut self.columns[at];
        let demands = &self.demands;
        let mut rivals = self.forbidden.iter().filter(|other| other.supply == column.supply);
        let excess = |&(row, count): &(usize, u64)| (1..count).contains(&demands[row]);
        let ban = (O::KEEPS_TO_DEMANDS && column.items.iter().any(excess))
            || rivals.any(|other| other.covers(wanted(&column.items, demands)));
        if ban == std::mem::replace(banned, ban) {
            return false;
        }
        let items: f64 = column.items.iter().map(|item| item.1 as f64).sum();
        self.simplex.set_cost(at, if ban { PENALTY * (items + 1.0) } else { *cost });
        ban
    }

    /// Generates columns until the goal is met, and returns `false` if it paused instead. Each
    /// better certificate for the current demands goes to `proved`, with its bound.
    pub(crate) fn solve(
        &mut self,
        goal: Goal,
        meter: &mut Meter,
        mut proved: impl FnMut(u128, Certificate),
    ) -> Result<bool, Stopped> {
        let mut smoothing = 0.0;
        loop {
            self.priced_out &= self.simplex.solve(meter)? == 0;
            let estimate = self.estimate();
            let settled = self.bound >= estimate && !goal.thorough;
            if settled || estimate <= goal.enough || (self.priced_out && estimate < goal.cutoff) {
                return Ok(true);
            }
            self.forget_columns();
            let (added, certificate) = self.generate(smoothing, meter)?;
            let worth = certificate.worth(self.demands.iter().copied());
            let bound = round_up(self.oracle.bound(&certificate, &self.demands), &self.supplies);
            let improved = self.recentre(&certificate, worth);
            if bound > self.bound || (improved && bound == self.bound) {
                self.bound = bound;
                proved(bound, certificate);
            }
            self.priced_out = !added && smoothing == 0.0;
            if self.priced_out || self.bound >= goal.cutoff {
                return Ok(true);
            }
            if added && meter.spent() >= goal.pause_at {
                return Ok(false);
            }
            smoothing = if added { SMOOTHING } else { (smoothing - 0.4).max(0.0) };
        }
    }

    /// Asks the oracle about each bin type. Returns whether that gave a column which lowers the
    /// programme's value, and the bound that the prices prove.
    fn generate(
        &mut self,
        smoothing: f64,
        meter: &mut Meter,
    ) -> Result<(bool, Certificate), Stopped> {
        let duals = self.simplex.duals().to_vec();
        let (prices, factor) = self.whole_prices(&duals, smoothing);
        let (mut added, mut most) = (false, vec![0; self.supplies.len()]);
        for (supply, most) in most.iter_mut().enumerate() {
            let Supply { cost, limit } = self.supplies[supply];
            if limit == Some(0) {
                continue;
            }
            let rent = self.limit_rows[supply].map_or(0.0, |row| duals[row].max(0.0));
            let cost = cost as f64 / self.unit * (1.0 + self.jitter) + rent + 2.0 * TOLERANCE;
            let request = Request {
                supply,
                prices: &prices,
                demands: &self.demands,
                threshold: (cost * factor) as u64,
                forbidden: &self.forbidden,
            };
            let mut columns = Vec::new();
            *most = self.oracle.price(&request, &mut columns, meter)?;
            for column in columns {
                let worth = column.items.iter().map(|&(row, count)| duals[row] * count as f64);
                added |= worth.sum::<f64>() > cost && self.add(column);
            }
        }
        Ok((added, Certificate::new(prices, &self.demands, &most, &self.supplies)))
    }

    /// The smoothed prices as whole numbers, and the factor that took them there.
    fn whole_prices(&self, duals: &[f64], smoothing: f64) -> (Vec<u64>, f64) {
        let cap = |row: usize| if O::KEEPS_TO_DEMANDS { self.demands[row] } else { u64::MAX };
        let most = |row: usize| self.oracle.most(row).min(cap(row)) as f64;
        let mixed = self.centre.0.iter().zip(duals).zip(&self.demands);
        let mixed = mixed.map(|((centre, dual), &demand)| {
            let price = smoothing * centre + (1.0 - smoothing) * dual;
            if demand > 0 && price > 0.0 { price.min(PENALTY) } else { 0.0 }
        });
        let ceiling: f64 = mixed.clone().enumerate().map(|(row, price)| price * most(row)).sum();
        let factor = (2f64.powi(62) / ceiling).min(2f64.powi(52));
        (mixed.map(|price| (price * factor) as u64).collect(), factor)
    }

    fn worth(&self, prices: &[f64]) -> f64 {
        prices.iter().zip(&self.demands).map(|(price, &demand)| price * demand as f64).sum()
    }

    /// Makes a certificate's prices the centre if they prove more, and says whether they do.
    fn recentre(&mut self, certificate: &Certificate, worth: u128) -> bool {
        let scale = certificate.scale as f64 * self.unit;
        let value = worth.saturating_sub(certificate.offset) as f64 / scale;
        let better = value > self.worth(&self.centre.0) - self.centre.1;
        if better {
            let prices = certificate.prices.iter().map(|&price| price as f64 / scale);
            self.centre = (prices.collect(), certificate.offset as f64 / scale);
        }
        better
    }

    /// Every pivot looks at every column, so the least promising ones go when there are many.
    fn forget_columns(&mut self) {
        let kept = 2 * self.demands.len() + 200;
        if self.columns.len() < 2 * kept + self.supplies.len() {
            return;
        }
        let costs = (0..self.columns.len()).map(|at| self.simplex.reduced_cost(at));
        let mut order: Vec<_> = costs.map(|cost| cost.unwrap_or(f64::MIN)).zip(0..).collect();
        order.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        let mut keep = vec![false; order.len()];
        order[..kept + self.supplies.len()].iter().for_each(|&(_, at)| keep[at] = true);
        self.simplex.retain(&keep);
        let mut marks = keep.into_iter();
        for stored in self.columns.extract_if(.., |_| marks.next() == Some(false)) {
            self.known.remove(&(stored.column.supply, stored.column.items));
        }
    }
}
