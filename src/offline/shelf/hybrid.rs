//! SFF, SBF, SFFD and SBFD (Xavier 2006, section 4.2): one rule puts each class on shelves, and
//! then the shelves into bins.

use super::{Rack, renumbered, stacked};
use crate::model::{Instance, Pattern};
use crate::offline::problem::Problem;
use crate::offline::stop::Meter;
use crate::offline::{Algorithm, Guarantee, Stop, stock};

/// Runs a cutting-stock heuristic to its end. That takes little more than linear time.
fn by_rule(instance: &Instance, rule: Algorithm) -> Vec<Pattern> {
    let bins = stock::heuristic(&Problem::new(instance), rule, &mut Meter::new(&Stop::never()));
    bins.ok().flatten().unwrap_or_default()
}

impl Rack<'_> {
    /// Puts items of one class on shelves, which may be short. Each shelf is a pattern.
    pub(super) fn shelve(&self, items: &[(usize, u64)], rule: Algorithm) -> Vec<Pattern> {
        renumbered(by_rule(&self.shelving(items), rule), items)
    }

    /// The problem of putting these shelves into bins.
    pub(super) fn stacking(&self, shelves: &[Pattern]) -> Instance {
        let widths = shelves.iter().map(|shelf| (self.width(&shelf.items), shelf.repeat));
        stock::of_sizes(self.capacity, widths)
    }

    pub(in crate::offline) fn stack(&self, shelves: &[Pattern], rule: Algorithm) -> Vec<Pattern> {
        stacked(by_rule(&self.stacking(shelves), rule), shelves)
    }

    /// Packs `counts` items by a cutting-stock rule. Returns `None` if it leaves a shelf short.
    pub(in crate::offline) fn hybrid(
        &self,
        counts: &[u64],
        rule: Algorithm,
    ) -> Option<Vec<Pattern>> {
        let classes = (0..self.classes.len()).map(|class| self.items_of(class, counts));
        let shelves: Vec<Pattern> = classes.flat_map(|items| self.shelve(&items, rule)).collect();
        let short = shelves.iter().any(|shelf| self.is_short(&shelf.items));
        (!short).then(|| self.stack(&shelves, rule))
    }

    /// The rule of a hybrid, and what Theorem 4.2.2 says of it.
    pub(super) fn rule_of(&self, algorithm: Algorithm) -> (Algorithm, Guarantee) {
        let (rule, ratio, bins_per_class) = match algorithm {
            Algorithm::ShelfFirstFit => (Algorithm::FirstFit, (17, 5), 2),
            Algorithm::ShelfBestFit => (Algorithm::BestFit, (17, 5), 2),
            Algorithm::ShelfBestFitDecreasing => (Algorithm::BestFitDecreasing, (22, 9), 6),
            _ => (Algorithm::FirstFitDecreasing, (22, 9), 6),
        };
        let cost = u128::from(self.instance.bin_types()[0].cost);
        (rule, Guarantee::new(ratio, bins_per_class * self.classes.len() as u128 * cost))
    }
}
