//! The schemes that cost at most (1 + ε) times the optimum, plus a constant.
//!
//! The papers prove 1 + O(ε), with a factor that grows with the classes. Here the length of a run
//! and the limit of "small" are set so that each source of loss is at most a share η of the
//! optimum: the first runs, the small items that miss their places, and the gap of the search.

use super::deal::{Dealer, Want};
use super::rounding::{Big, Rounded, classes};
use super::{EAGER_STEPS, Packed, Scheme, has_narrow_shelves, shelves_per_bin};
use crate::model::{Instance, Pattern};
use crate::offline::guarantee::{Fraction, scaled};
use crate::offline::problem::Problem;
use crate::offline::shelf::Rack;
use crate::offline::stop::Meter;
use crate::offline::{Algorithm, SolveError, Stop, bounds, greedy};

/// First Fit Decreasing into new bins of one type.
fn first_fit(instance: &Instance, bin_type: usize, counts: &[u64]) -> Vec<Pattern> {
    let mut problem = Problem::new(instance);
    for (at, supply) in problem.supplies.iter_mut().enumerate() {
        supply.limit = (at != bin_type).then_some(0);
    }
    let (order, stop) = (greedy::decreasing(&problem), Stop::never());
    greedy::first_fit(&problem, &order, counts, &mut Meter::new(&stop))
        .ok()
        .flatten()
        .unwrap_or_default()
}

impl Scheme<'_> {
    /// Packs the rounded items within 1 + η of their bound, plus one bin, and deals the true ones.
    fn pack_rounded(
        &self,
        rounded: &Rounded,
        eta: Fraction,
    ) -> Result<(Packed, Vec<u64>), SolveError> {
        let types = rounded.instance.bin_types();
        let dearest = u128::from(types.iter().fold(1, |most, bin| bin.cost.max(most)));
        let within =
            |spare: u128| move |cost: u128, bound: u128| cost - bound <= eta.of(bound) + spare;
        let mut found = self.search(&rounded.instance, EAGER_STEPS, within(0))?;
        if !within(dearest)(found.cost, found.bound) && !self.stop.is_reached() {
            let again = self.search(&rounded.instance, u64::MAX, within(dearest))?;
            let bound = found.bound.max(again.bound);
            found = if again.cost < found.cost { again } else { found };
            found.bound = bound;
        }
        let (patterns, left) = rounded.restore(&found.solution.patterns, Want::AtMost);
        let reached = within(dearest)(found.cost, found.bound);
        Ok((Packed { patterns, bound: found.bound, reached }, left))
    }

    /// Cutting stock (Theorem 7.3.3, after Fernandez de la Vega and Lueker). If the small items
    /// need a bin of their own, every other bin is full to within ε/2.
    pub(super) fn afptas(&self, instance: &Instance) -> Result<Packed, SolveError> {
        let (eta, capacity) = (self.epsilon.over(2), instance.bin_types()[0].shape.capacity);
        let length = |load: u128| eta.of(load) / u128::from(capacity);
        let rounded = Rounded::new(instance, Big::Linear(&length), eta.of(capacity), false);
        let (mut packed, mut left) = self.pack_rounded(&rounded, eta)?;

        let mut order: Vec<usize> = (0..left.len()).collect();
        order.retain(|&group| u128::from(rounded.sizes[group]) <= eta.of(capacity));
        order.sort_by_key(|&group| std::cmp::Reverse(rounded.sizes[group]));
        let small: Vec<_> = order.into_iter().map(|g| (g, std::mem::take(&mut left[g]))).collect();
        let mut big = std::mem::take(&mut packed.patterns);
        big.extend(first_fit(instance, 0, &left));
        let mut dealer = Dealer::new(&rounded.sizes, [small]);
        for bin in big {
            let wants = [vec![(0, Want::AtMost(capacity - rounded.load(&bin.items)))]];
            packed.patterns.extend(dealer.deal(bin.repeat, &wants).into_iter().map(
                |(repeat, more)| {
                    Pattern::new(0, repeat, [bin.items.clone(), more.concat()].concat())
                },
            ));
        }
        left.fill(0);
        dealer.rest().for_each(|(group, count)| left[group] = count);
        packed.patterns.extend(first_fit(instance, 0, &left));
        packed.bound = packed.bound.max(bounds::cheap(&Problem::new(instance)));
        Ok(packed)
    }

    /// Bin types with classes (section 6.5). What is left over goes into bins of the largest type.
    pub(super) fn aptas(&self, instance: &Instance) -> Result<Packed, SolveError> {
        let (eta, types) = (self.epsilon.over(4), instance.bin_types());
        let rank = |&at: &usize| (types[at].shape.capacity, std::cmp::Reverse(types[at].cost));
        let largest = (0..types.len()).max_by_key(rank).unwrap_or(0);
        let (capacity, cost) = (types[largest].shape.capacity, types[largest].cost);
        let length = |load: u128| {
            let costs = types.iter().map(|bin| scaled(load, bin.cost, bin.shape.capacity));
            eta.of(costs.min().unwrap_or(0)) / u128::from(cost)
        };
        let cheapest = types.iter().fold(cost, |least, bin| bin.cost.min(least));
        let slots = types.iter().fold(0, |most, bin| bin.shape.slots().max(most)) as usize;
        // Items with no class take no slot, so they can be one more kind of load in a bin.
        let loads = classes(instance).len().clamp(1, slots + 1) as u128;
        let small = scaled(eta.of(capacity), cheapest, cost) / (2 * loads);
        let rounded = Rounded::new(instance, Big::Linear(&length), small, true);
        let (mut packed, left) = self.pack_rounded(&rounded, eta)?;
        packed.patterns.extend(first_fit(instance, largest, &left));
        Ok(packed)
    }

    /// Shelves (section 4.3): ASBP′ where shelves are narrow beside the bin, or else ASBP″.
    pub(super) fn shelf_aptas(&self, rack: &Rack) -> Result<Packed, SolveError> {
        let eta = self.epsilon.over(4);
        if has_narrow_shelves(rack, eta) {
            let scheme = Scheme { epsilon: eta, ..*self };
            let shelves = Self::shelve_each_class(rack, |class| scheme.afptas(class))?;
            let patterns = rack.stack(&shelves.patterns, Algorithm::FirstFit);
            return Ok(Packed { patterns, bound: rack.bound_for(shelves.bound), ..shelves });
        }
        let length = |load: u128| eta.of(load) / u128::from(rack.capacity);
        let small = eta.of(rack.limits.size_max) / (2 * shelves_per_bin(rack));
        let rounded = Rounded::new(rack.instance, Big::Linear(&length), small, true);
        let (mut packed, left) = self.pack_rounded(&rounded, eta)?;
        packed
            .patterns
            .extend(rack.hybrid(&left, Algorithm::FirstFitDecreasing).unwrap_or_default());
        Ok(packed)
    }
}
