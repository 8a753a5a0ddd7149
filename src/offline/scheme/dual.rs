//! The schemes that cost at most the optimum, in bins that are up to 1 + ε times as large.
//!
//! A bin can grow in three ways, each by a share η of ε: from rounding the big items down, from the
//! last small item in each place, and from the slack that the search takes if it cannot soon prove
//! a packing of the rounded items optimal.

use super::deal::{Dealer, Want};
use super::rounding::{Big, Rounded, classes};
use super::{EAGER_STEPS, Packed, Scheme, has_narrow_shelves, shelves_per_bin};
use crate::model::{Demand, Instance, Pattern};
use crate::offline::SolveError;
use crate::offline::guarantee::Fraction;
use crate::offline::shelf::{Rack, stacked};
use crate::offline::stock::{with_rows, without_items};

fn smallest_capacity(instance: &Instance) -> u64 {
    instance.bin_types().iter().map(|bin| bin.shape.capacity).min().unwrap_or(0)
}

impl Scheme<'_> {
    /// Rounds by η, and finds a packing that costs no more than a bound on the rounded items.
    fn pack_overfull(
        &self,
        instance: &Instance,
        eta: Fraction,
        small: u128,
    ) -> Result<Packed, SolveError> {
        let rounded = Rounded::new(instance, Big::Geometric(eta), small, true);
        let roomier = rounded.instance.enlarged(|limit| eta.added_to(limit));
        let mut best = self.search(&rounded.instance, EAGER_STEPS, |_, _| false)?;
        let (mut bound, mut steps) = (best.bound, EAGER_STEPS);
        for instance in [&roomier, &rounded.instance].into_iter().cycle() {
            if best.cost <= bound || self.stop.is_reached() {
                break;
            }
            let found = self.search(instance, steps, |cost, _| cost <= bound)?;
            (bound, steps) = (bound.max(found.bound), steps.saturating_mul(2));
            best = if found.cost < best.cost { found } else { best };
        }
        let (patterns, _) = rounded.restore(&best.solution.patterns, Want::AtLeast);
        Ok(Packed { patterns, bound, reached: best.cost <= bound })
    }

    /// Bins with classes (section 5.3).
    pub(super) fn dual(&self, instance: &Instance) -> Result<Packed, SolveError> {
        let eta = self.epsilon.over(4);
        let slots = instance.bin_types().iter().fold(0, |most, bin| bin.shape.slots().max(most));
        let loads = classes(instance).len().clamp(1, slots as usize + 1) as u128;
        self.pack_overfull(instance, eta, eta.of(smallest_capacity(instance)) / loads)
    }

    /// Shachnai and Tamir, section 2: the small items of each class are tied into bundles of δ to
    /// 2δ, which fit the optimal bins once those are 2δ larger. Then no item is small.
    pub(super) fn dual_by_grouping(&self, instance: &Instance) -> Result<Packed, SolveError> {
        let (delta, groups) = (self.epsilon.over(4), instance.groups());
        let least = delta.of(smallest_capacity(instance)) as u64;
        let sizes: Vec<u64> = groups.iter().map(|group| group.demand.size).collect();
        let (mut bundles, mut rows, mut tied) = (Vec::new(), Vec::new(), false);
        for (class, members) in classes(instance) {
            let items = members.into_iter().map(|group| (group, groups[group].count));
            let (small, big): (Vec<_>, Vec<_>) = items.partition(|item| sizes[item.0] < least);
            tied |= !small.is_empty();
            let big =
                big.into_iter().map(|(group, count)| Pattern::new(0, count, vec![(group, 1)]));
            for bundle in big.chain(Dealer::bundles(&sizes, small, Want::AtLeast(least))) {
                let size = bundle.items.iter().map(|&(group, count)| sizes[group] * count).sum();
                rows.push((class, Demand::of_size(size), bundle.repeat));
                bundles.push(bundle.items);
            }
        }
        let growth = if tied { 2 * least } else { 0 };
        let grouped = with_rows(without_items(instance), rows).enlarged(|limit| limit + growth);
        let mut packed = self.pack_overfull(&grouped, delta.over(2), 0)?;
        for bin in &mut packed.patterns {
            let untied = |&(at, times): &(usize, u64)| {
                bundles[at].iter().map(move |item| (item.0, item.1 * times))
            };
            bin.items = bin.items.iter().flat_map(untied).collect();
        }
        Ok(packed)
    }

    /// Shelves (section 5.2). Narrow ones are made for each class alone, and each bin takes them
    /// until it is at least full.
    pub(super) fn shelf_dual(&self, rack: &Rack) -> Result<Packed, SolveError> {
        let eta = self.epsilon.over(4);
        if !has_narrow_shelves(rack, eta) {
            let small =
                eta.of(rack.limits.size_max).min(eta.of(rack.capacity) / shelves_per_bin(rack));
            return self.pack_overfull(rack.instance, eta, small);
        }
        let shelves = Self::shelve_each_class(rack, |class| self.dual(class))?;
        let widths: Vec<u64> =
            shelves.patterns.iter().map(|shelf| rack.width(&shelf.items)).collect();
        let list = shelves.patterns.iter().map(|shelf| shelf.repeat).enumerate().collect();
        let bins = Dealer::bundles(&widths, list, Want::AtLeast(rack.capacity));
        let patterns = stacked(bins, &shelves.patterns);
        Ok(Packed { patterns, bound: rack.bound_for(shelves.bound), ..shelves })
    }
}
