//! A revised simplex method for `min c·x` subject to `A x ≥ b` and `x ≥ 0`, with `c ≥ 0`.
//!
//! It keeps its basis while columns come and go and while `b` and `c` change, which is what column
//! generation and diving do thousands of times. Its results only guide the search: no proof
//! depends on them. Both phases use Devex weights and Harris's ratio test.

use super::basis::{Entry, Inverse};
use crate::offline::stop::{Meter, Stopped};

/// How far a value or a reduced cost may be below zero.
pub(super) const TOLERANCE: f64 = 1e-9;
const PIVOT_MIN: f64 = 1e-7;
const PIVOTS_PER_REFRESH: usize = 200;

#[derive(Clone)]
struct Variable {
    entries: std::ops::Range<usize>,
    cost: f64,
    reduced_cost: f64,
    weight: f64,
    basic: bool,
}

/// Variables are numbered with each row's surplus first, then each row's artificial variable, and
/// then the caller's columns. Methods take the caller's numbers.
pub(super) struct Simplex {
    rows: usize,
    right_side: Vec<f64>,
    entries: Vec<Entry>,
    variables: Vec<Variable>,
    basis: Vec<usize>,
    inverse: Inverse,
    values: Vec<f64>,
    duals: Vec<f64>,
    /// The entering column in terms of the basis.
    direction: Vec<f64>,
    /// The leaving place's row of the inverse, and its product with each variable's column.
    pivot_row: Vec<f64>,
    products: Vec<f64>,
}

impl Simplex {
    /// Any row can be met by an artificial variable, at `penalty` a unit.
    pub(super) fn new(rows: usize, penalty: f64) -> Self {
        let mut simplex = Self {
            rows,
            right_side: vec![0.0; rows],
            entries: Vec::new(),
            variables: Vec::new(),
            basis: (0..rows).collect(),
            inverse: Inverse::of_surpluses(rows),
            values: vec![0.0; rows],
            duals: vec![0.0; rows],
            direction: vec![0.0; rows],
            pivot_row: vec![0.0; rows],
            products: Vec::new(),
        };
        for (cost, sign) in [(0.0, -1.0), (penalty, 1.0)] {
            (0..rows).for_each(|row| simplex.add(cost, [(row as u32, sign)]));
        }
        simplex.variables[..rows].iter_mut().for_each(|surplus| surplus.basic = true);
        simplex
    }

    pub(super) fn add(&mut self, cost: f64, column: impl IntoIterator<Item = Entry>) {
        let start = self.entries.len();
        self.entries.extend(column);
        let entries = start..self.entries.len();
        let reduced_cost = cost - dot(&self.entries[start..], &self.duals);
        self.variables.push(Variable { entries, cost, reduced_cost, weight: 1.0, basic: false });
    }

    /// Drops the columns that are not marked. Basic ones must be marked.
    pub(super) fn retain(&mut self, keep: &[bool]) {
        let (mut entries, mut variables, mut numbers) = (Vec::new(), Vec::new(), Vec::new());
        let marks = std::iter::repeat_n(&true, 2 * self.rows).chain(keep);
        for (variable, &keep) in self.variables.iter().zip(marks) {
            numbers.push(variables.len());
            if keep {
                let start = entries.len();
                entries.extend_from_slice(&self.entries[variable.entries.clone()]);
                variables.push(Variable { entries: start..entries.len(), ..*variable });
            }
        }
        self.basis.iter_mut().for_each(|variable| *variable = numbers[*variable]);
        (self.entries, self.variables) = (entries, variables);
    }

    pub(super) fn set_right_side(&mut self, row: usize, value: f64) {
        self.right_side[row] = value;
    }

    pub(super) fn set_cost(&mut self, column: usize, cost: f64) {
        let variable = &mut self.variables[2 * self.rows + column];
        // A basic variable keeps the old prices in force until feasibility is restored.
        variable.reduced_cost += if variable.basic { 0.0 } else { cost - variable.cost };
        variable.cost = cost;
    }

    /// `None` for a basic column.
    pub(super) fn reduced_cost(&self, column: usize) -> Option<f64> {
        let variable = &self.variables[2 * self.rows + column];
        (!variable.basic).then_some(variable.reduced_cost)
    }

    pub(super) fn duals(&self) -> &[f64] {
        &self.duals
    }

    /// The caller's basic columns, with their values.
    pub(super) fn solution(&self) -> impl Iterator<Item = (usize, f64)> {
        let basic = self.basis.iter().zip(&self.values);
        basic.filter_map(|(variable, &value)| Some((variable.checked_sub(2 * self.rows)?, value)))
    }

    /// Optimises from the current basis, and returns the number of pivots. If rounding errors keep
    /// it from finishing, it gives up with the basis that it has.
    pub(super) fn solve(&mut self, meter: &mut Meter) -> Result<usize, Stopped> {
        let mut pivots = 0;
        let mut row_weights = vec![1.0; self.rows];
        self.variables.iter_mut().for_each(|variable| variable.weight = 1.0);
        for _ in 0..self.rows + 20 {
            let slack = self.refresh_values(meter)?;
            let limit = pivots + PIVOTS_PER_REFRESH;
            while pivots < limit && self.dual_pivot(slack, &mut row_weights, meter)? {
                pivots += 1;
            }
            self.refresh_duals(meter)?;
            while pivots < limit && self.primal_pivot(meter)? {
                pivots += 1;
            }
            if pivots < limit {
                break;
            }
        }
        Ok(pivots)
    }

    fn column(&self, variable: usize) -> &[Entry] {
        &self.entries[self.variables[variable].entries.clone()]
    }

    /// Recomputes the values, with a new inverse if the old one has drifted. Returns how far
    /// below zero a value may be from rounding alone.
    fn refresh_values(&mut self, meter: &mut Meter) -> Result<f64, Stopped> {
        let slack = self.right_side.iter().fold(10.0 * TOLERANCE, |s, b| s.max(b.abs() * 1e-12));
        for rebuilt in [false, true] {
            meter.spend(self.rows * self.rows / 4)?;
            self.inverse.express((0..).zip(self.right_side.iter().copied()), &mut self.values);
            let mut errors = self.right_side.clone();
            for (&variable, value) in self.basis.iter().zip(&self.values) {
                self.column(variable)
                    .iter()
                    .for_each(|&(row, a)| errors[row as usize] -= a * value);
            }
            if rebuilt || errors.iter().all(|error| error.abs() < 10.0 * slack) {
                break;
            }
            self.invert(meter)?;
        }
        Ok(slack)
    }

    fn refresh_duals(&mut self, meter: &mut Meter) -> Result<(), Stopped> {
        let costs: Vec<f64> = self.basis.iter().map(|&basic| self.variables[basic].cost).collect();
        self.inverse.duals(&costs, &mut self.duals);
        for variable in &mut self.variables {
            let worth = dot(&self.entries[variable.entries.clone()], &self.duals);
            variable.reduced_cost = if variable.basic { 0.0 } else { variable.cost - worth };
        }
        meter.spend(self.rows * self.rows / 4 + self.entries.len())
    }

    /// Builds the inverse afresh. A column that has become dependent leaves the basis.
    fn invert(&mut self, meter: &mut Meter) -> Result<(), Stopped> {
        let mut wanted = std::mem::replace(&mut self.basis, (0..self.rows).collect());
        wanted.retain(|&variable| variable >= self.rows);
        wanted.sort_by_key(|&variable| self.variables[variable].entries.len());
        self.inverse = Inverse::of_surpluses(self.rows);
        for variable in wanted {
            self.express(variable);
            let size = |place: usize| self.direction[place].abs();
            let free =
                (0..self.rows).filter(|&at| self.basis[at] == at && !self.variables[at].basic);
            let best = free.max_by(|&a, &b| size(a).total_cmp(&size(b)));
            let Some(place) = best.filter(|&place| size(place) > PIVOT_MIN) else { continue };
            self.inverse.row(place, &mut self.pivot_row);
            meter.spend(self.inverse.replace(place, &self.direction, &self.pivot_row))?;
            self.basis[place] = variable;
        }
        self.variables.iter_mut().for_each(|variable| variable.basic = false);
        self.basis.iter().for_each(|&variable| self.variables[variable].basic = true);
        Ok(())
    }

    fn express(&mut self, variable: usize) {
        let column = &self.entries[self.variables[variable].entries.clone()];
        self.inverse.express(column.iter().copied(), &mut self.direction);
    }

    fn compute_products(&mut self, place: usize) {
        self.inverse.row(place, &mut self.pivot_row);
        self.products.clear();
        self.products.extend(self.variables.iter().map(|variable| {
            let column = &self.entries[variable.entries.clone()];
            if variable.basic { 0.0 } else { dot(column, &self.pivot_row) }
        }));
    }

    /// Brings in a variable that lowers the cost, if there is one.
    fn primal_pivot(&mut self, meter: &mut Meter) -> Result<bool, Stopped> {
        let candidates = self.variables.iter().enumerate();
        let candidates = candidates.filter(|(_, variable)| variable.reduced_cost < -TOLERANCE);
        let gains = candidates.map(|(at, v)| (at, v.reduced_cost * v.reduced_cost / v.weight));
        let Some(entering) = highest(gains) else { return Ok(false) };
        self.express(entering);
        let blocking = self.values.iter().copied().zip(self.direction.iter().copied());
        let Some(place) = ratio_test(blocking) else { return Ok(false) };
        self.compute_products(place);
        self.values[place] = self.values[place].max(0.0);
        self.pivot(entering, place, meter)
    }

    /// Takes out a variable whose value is negative, if there is one. A negative reduced cost
    /// counts as zero here, and is left to the primal phase.
    fn dual_pivot(
        &mut self,
        slack: f64,
        weights: &mut [f64],
        meter: &mut Meter,
    ) -> Result<bool, Stopped> {
        let negative = self.values.iter().enumerate().filter(|&(_, &value)| value < -slack);
        let Some(place) = highest(negative.map(|(at, value)| (at, value * value / weights[at])))
        else {
            return Ok(false);
        };
        self.compute_products(place);
        let blocking = self.variables.iter().zip(&self.products);
        let Some(entering) = ratio_test(blocking.map(|(v, product)| (v.reduced_cost, -product)))
        else {
            return Ok(false);
        };
        self.express(entering);
        let reference = weights[place] / self.direction[place].powi(2);
        for (weight, step) in weights.iter_mut().zip(&self.direction) {
            *weight = weight.max(step * step * reference);
        }
        weights[place] = reference.max(1.0);
        let variable = &mut self.variables[entering];
        variable.reduced_cost = variable.reduced_cost.max(0.0);
        self.pivot(entering, place, meter)
    }

    fn pivot(&mut self, entering: usize, place: usize, meter: &mut Meter) -> Result<bool, Stopped> {
        let pivot = self.direction[place];
        let step = self.values[place] / pivot;
        self.values.iter_mut().zip(&self.direction).for_each(|(value, d)| *value -= step * d);
        self.values[place] = step;

        let shift = self.variables[entering].reduced_cost / pivot;
        let reference = (self.variables[entering].weight / (pivot * pivot)).min(1e12);
        self.duals.iter_mut().zip(&self.pivot_row).for_each(|(dual, r)| *dual += shift * r);
        for (variable, product) in self.variables.iter_mut().zip(&self.products) {
            variable.reduced_cost -= shift * product;
            variable.weight = variable.weight.max(product * product * reference);
        }
        let leaving = &mut self.variables[std::mem::replace(&mut self.basis[place], entering)];
        (leaving.basic, leaving.reduced_cost, leaving.weight) = (false, -shift, reference.max(1.0));
        (self.variables[entering].basic, self.variables[entering].reduced_cost) = (true, 0.0);

        let steps = self.inverse.replace(place, &self.direction, &self.pivot_row);
        meter.spend(steps + self.entries.len() + 4 * self.variables.len())?;
        Ok(true)
    }
}

fn dot(column: &[Entry], dense: &[f64]) -> f64 {
    column.iter().map(|&(row, value)| value * dense[row as usize]).sum()
}

/// The index with the highest score above zero.
fn highest(scores: impl Iterator<Item = (usize, f64)>) -> Option<usize> {
    let keep = |best: (_, f64), (at, score)| if score > best.1 { (Some(at), score) } else { best };
    scores.fold((None, 0.0), keep).0
}

/// Given levels and the rates at which they fall, finds the fastest of those that reach zero at
/// nearly the same time as the first. A fast one makes a stable pivot.
fn ratio_test(falling: impl Iterator<Item = (f64, f64)> + Clone) -> Option<usize> {
    let falling = falling.enumerate().filter(|(_, (_, rate))| *rate > PIVOT_MIN);
    let times = falling.clone().map(|(_, (level, rate))| (level.max(0.0) + TOLERANCE) / rate);
    let limit = times.fold(f64::INFINITY, f64::min);
    let early = falling.filter(|(_, (level, rate))| *level <= limit * rate);
    highest(early.map(|(at, (_, rate))| (at, rate)))
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::offline::Stop;

    /// Feasible values and feasible prices of equal worth prove each other optimal.
    #[test]
    fn every_change_is_followed_to_an_optimum() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let (rows, stop) = (12, Stop::never());
        let mut meter = Meter::new(&stop);
        let mut simplex = Simplex::new(rows, 50.0);
        for round in 0..300 {
            let column = (0..rows as u32).map(|row| (row, rng.random_range(-5..4)));
            let column = column.filter(|entry| entry.1 > 0).map(|(row, n)| (row, n.into()));
            simplex.add(3.0, column.collect::<Vec<Entry>>());
            simplex.set_cost(rng.random_range(0..=round), rng.random_range(1..5).into());
            simplex.set_right_side(round % rows, rng.random_range(0..9).into());
            if round % 7 == 0 {
                simplex.invert(&mut meter).unwrap();
            }
            simplex.solve(&mut meter).unwrap();

            let mut gap: f64 =
                simplex.duals.iter().zip(&simplex.right_side).map(|(y, b)| y * b).sum();
            let mut missing = simplex.right_side.clone();
            for (&variable, &value) in simplex.basis.iter().zip(&simplex.values) {
                assert!(value > -1e-6);
                gap -= simplex.variables[variable].cost * value;
                simplex.column(variable).iter().for_each(|e| missing[e.0 as usize] -= e.1 * value);
            }
            assert!(gap.abs() < 1e-6 && missing.iter().all(|rest| rest.abs() < 1e-6));
            for (at, variable) in simplex.variables.iter().enumerate() {
                assert!(dot(simplex.column(at), &simplex.duals) < variable.cost + 1e-6);
            }
        }
    }
}
