//! Puts given items of one class on few shelves, none of them short.

use std::cmp::Reverse;

use super::Rack;
use crate::model::Pattern;
use crate::offline::Algorithm;
use crate::offline::stop::Meter;
use crate::sorting::Arrange;

/// Evening out works item by item, and looks at pairs of them.
const ITEMS_MAX: u64 = 2000;

impl Rack<'_> {
    /// First Fit Decreasing, or fewer or fuller shelves by evening them out. `None` proves nothing.
    pub(super) fn arrange(
        &self,
        items: &[(usize, u64)],
        meter: &mut Meter,
    ) -> Option<Vec<Pattern>> {
        let fewest = self.shelves_for(self.load(items))?;
        let greedy = self.shelve(items, Algorithm::FirstFitDecreasing);
        let _ = meter.spend(2000 + 500 * items.len());
        let used: u128 = greedy.iter().map(|shelf| u128::from(shelf.repeat)).sum();
        let valid = !greedy.iter().any(|shelf| self.is_short(&shelf.items));
        if items.iter().map(|item| item.1).sum::<u64>() <= ITEMS_MAX {
            let end = if valid { used } else { used + 4 };
            let counts = (fewest..end).filter(|&count| count < fewest + 2 || count + 2 > used);
            if let Some(even) =
                counts.into_iter().find_map(|n| self.even_out(items, n as usize, meter))
            {
                return Some(even);
            }
        }
        valid.then_some(greedy)
    }

    /// Gives each item, largest first, to the emptiest shelf. Then moves and swaps items while that
    /// brings the shelves closer to their limits.
    fn even_out(
        &self,
        items: &[(usize, u64)],
        count: usize,
        meter: &mut Meter,
    ) -> Option<Vec<Pattern>> {
        let copies = |&(group, count): &(usize, u64)| (0..count).map(move |_| group);
        let mut order: Vec<usize> = items.iter().flat_map(copies).collect();
        order.arrange_by_key(|&group| Reverse(self.sizes[group]));
        let (mut shelves, mut loads) = (vec![Vec::new(); count], vec![0_i128; count]);
        let size = |group: Option<&usize>| group.map_or(0, |&group| i128::from(self.sizes[group]));
        for group in order {
            let emptiest = (0..count).min_by_key(|&at| loads[at])?;
            loads[emptiest] += size(Some(&group));
            shelves[emptiest].push(group);
        }
        let (least, most) = (i128::from(self.limits.size_min), i128::from(self.limits.size_max));
        let fault = |load: i128| (least - load).max(load - most).max(0);
        while let Some(worst) =
            (0..count).max_by_key(|&at| fault(loads[at])).filter(|&at| fault(loads[at]) > 0)
        {
            let mut best = (0, 0, 0, 0);
            for other in (0..count).filter(|&other| other != worst) {
                meter.spend(4 * (shelves[worst].len() + 1) * (shelves[other].len() + 1)).ok()?;
                // One past the last item stands for giving nothing.
                for given in 0..=shelves[worst].len() {
                    for taken in 0..=shelves[other].len() {
                        let shift =
                            size(shelves[worst].get(given)) - size(shelves[other].get(taken));
                        let after = fault(loads[worst] - shift) + fault(loads[other] + shift);
                        best = best.max((
                            fault(loads[worst]) + fault(loads[other]) - after,
                            other,
                            given,
                            taken,
                        ));
                    }
                }
            }
            let (1.., other, given, taken) = best else { return None };
            let mut lift = |from: usize, at: usize| {
                (at < shelves[from].len()).then(|| shelves[from].swap_remove(at))
            };
            let (given, taken) = (lift(worst, given), lift(other, taken));
            let shift = size(given.as_ref()) - size(taken.as_ref());
            (loads[worst], loads[other]) = (loads[worst] - shift, loads[other] + shift);
            shelves[worst].extend(taken);
            shelves[other].extend(given);
        }
        let shelves = shelves.into_iter().filter(|shelf| !shelf.is_empty());
        Some(
            shelves
                .map(|shelf| Pattern::new(0, 1, shelf.into_iter().map(|g| (g, 1)).collect()))
                .collect(),
        )
    }
}
