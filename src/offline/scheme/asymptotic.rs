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
use crate::sorting::Arrange;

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

/// Pours what is `left` of these groups, largest first, into the bins that admit them.
fn top_up(
    instance: &Instance,
    rounded: &Rounded,
    bins: &mut Vec<Pattern>,
    mut groups: Vec<usize>,
    left: &mut [u64],
    admits: impl Fn(&Pattern) -> bool,
) {
    groups.retain(|&group| left[group] > 0);
    if groups.is_empty() {
        return;
    }
    groups.arrange_by_key(|&group| std::cmp::Reverse(rounded.sizes[group]));
    let queue = groups.into_iter().map(|group| (group, std::mem::take(&mut left[group]))).collect();
    let mut dealer = Dealer::new(&rounded.sizes, [queue]);
    for bin in bins.extract_if(.., |bin| admits(bin)).collect::<Vec<_>>() {
        let free = instance.bin_types()[bin.bin_type].shape.capacity - rounded.load(&bin.items);
        for (repeat, more) in dealer.deal(bin.repeat, &[vec![(0, Want::AtMost(free))]]) {
            bins.push(Pattern::new(
                bin.bin_type,
                repeat,
                [bin.items.clone(), more.concat()].concat(),
            ));
        }
    }
    dealer.rest().for_each(|(group, count)| left[group] = count);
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

        let (mut big, mut small) = (left.clone(), Vec::new());
        for (group, &size) in rounded.sizes.iter().enumerate() {
            let is_small = u128::from(size) <= eta.of(capacity);
            small.extend(is_small.then_some(group));
            (big[group], left[group]) = if is_small { (0, left[group]) } else { (left[group], 0) };
        }
        packed.patterns.extend(first_fit(instance, 0, &big));
        top_up(instance, &rounded, &mut packed.patterns, small, &mut left, |_| true);
        packed.patterns.extend(first_fit(instance, 0, &left));
        packed.bound = packed.bound.max(bounds::cheap(&Problem::new(instance)));
        Ok(packed)
    }

    /// Bin types with classes (section 6.5). Small items that miss their places try the other bins
    /// that hold their class, and what is then left over goes into bins of the largest type.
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
        let (mut packed, mut left) = self.pack_rounded(&rounded, eta)?;
        for (class, mut groups) in classes(instance) {
            groups.retain(|&group| u128::from(rounded.sizes[group]) <= small);
            let holds = |item: &(usize, u64)| instance.groups()[item.0].class == class;
            let admits = |bin: &Pattern| class.is_none() || bin.items.iter().any(holds);
            top_up(instance, &rounded, &mut packed.patterns, groups, &mut left, admits);
        }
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
