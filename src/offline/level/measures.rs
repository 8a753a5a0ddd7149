//! The problem as vectors of floats, with class slots as one more dimension.
//!
//! Floats are exact up to 2⁵³, and a packing is checked in whole numbers before it is offered.

use smallvec::SmallVec;

use crate::offline::bounds::Advice;
use crate::offline::problem::{NO_CLASS, Problem};

/// An amount in each dimension.
pub(super) type Amounts = SmallVec<[f64; 4]>;

pub(in crate::offline) struct Measures {
    /// The length of every vector.
    pub width: usize,
    /// One over a typical bin's limit, which makes the dimensions comparable.
    pub units: Amounts,
    /// What any packing takes in all.
    pub needs: Amounts,
    /// By bin type: how many bins are likely to be needed. It is empty if nothing is known.
    pub mix: Vec<f64>,
    /// By bin type and dimension: what a unit is worth there, in typical bins.
    rates: Vec<f64>,
    items: Vec<f64>,
    setups: Vec<f64>,
    limits: Vec<f64>,
}

impl Measures {
    pub fn new(problem: &Problem, advice: Option<&Advice>) -> Self {
        let width = problem.dimensions + 1;
        let push = |table: &mut Vec<f64>, amounts: &[u64], slots: usize| {
            table.extend(amounts.iter().map(|&amount| amount as f64).chain([slots as f64]));
        };
        let (mut items, mut setups) = (Vec::new(), Vec::new());
        problem.groups().for_each(|group| push(&mut items, problem.demand(group), 0));
        for class in 0..problem.members.len() {
            push(&mut setups, problem.class_demand(class), usize::from(class != NO_CLASS));
        }
        let mut limits: Vec<_> = problem.offers().concat().iter().map(|&n| n as f64).collect();
        let needs: Amounts = problem.needs().into_iter().map(|need| need as f64).collect();
        // No bin uses more than everything, so this makes "unlimited" an ordinary number.
        for (limit, need) in limits.iter_mut().zip(needs.iter().cycle()) {
            *limit = limit.min(*need);
        }
        let unit = |dimension: usize| {
            let mut all: Vec<f64> = limits.iter().copied().skip(dimension).step_by(width).collect();
            all.retain(|&limit| limit > 0.0);
            all.sort_by(f64::total_cmp);
            all.get(all.len().saturating_sub(1) / 2).map_or(1.0, |median| median.recip())
        };
        let costs: f64 = problem.supplies.iter().map(|supply| supply.cost as f64).sum();
        let in_bins = |rate: &f64| rate * problem.supplies.len() as f64 / costs;
        let rates =
            advice.map_or(vec![0.0; limits.len()], |own| own.rates.iter().map(in_bins).collect());
        let mix = advice.map_or(Vec::new(), |own| own.bins.clone());
        Self {
            width,
            units: (0..width).map(unit).collect(),
            needs,
            mix,
            rates,
            items,
            setups,
            limits,
        }
    }

    pub fn zero(&self) -> Amounts {
        Amounts::from_elem(0.0, self.width)
    }

    /// What one item of the group takes.
    pub fn item(&self, group: usize) -> &[f64] {
        &self.items[group * self.width..][..self.width]
    }

    /// What a copy of the class takes without its items, its slot included.
    pub fn setup(&self, class: usize) -> &[f64] {
        &self.setups[class * self.width..][..self.width]
    }

    pub fn limits(&self, bin_type: usize) -> &[f64] {
        &self.limits[bin_type * self.width..][..self.width]
    }

    pub fn rates(&self, bin_type: usize) -> &[f64] {
        &self.rates[bin_type * self.width..][..self.width]
    }

    /// The largest share of a typical bin that the amounts take in any dimension.
    pub fn share(&self, amounts: &[f64]) -> f64 {
        amounts.iter().zip(&self.units).map(|(amount, unit)| amount * unit).fold(0.0, f64::max)
    }
}

pub(super) fn add(sums: &mut [f64], amounts: &[f64], times: f64) {
    sums.iter_mut().zip(amounts).for_each(|(sum, amount)| *sum += amount * times);
}

pub(super) fn dot(one: &[f64], other: &[f64]) -> f64 {
    one.iter().zip(other).map(|(one, other)| one * other).sum()
}
