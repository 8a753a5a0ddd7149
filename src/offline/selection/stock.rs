//! The items of a knapsack problem, with a group for each class that an item may be held as.
//!
//! Such a group is a *form* of the item. Bins hold forms, while counts and prices are per item.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use crate::model::{Instance, Pattern};
use crate::offline::knapsack::{Contents, Effort, best_contents};
use crate::offline::problem::Problem;
use crate::offline::run::Run;
use crate::offline::stock::{with_rows, without_items};
use crate::offline::stop::Meter;
use crate::sorting::Arrange;

/// The classes that a group's items have in some bin type.
fn forms_of(instance: &Instance, group: usize) -> BTreeSet<Option<usize>> {
    let group = &instance.groups()[group];
    let own = (group.class.is_some() || group.alternatives.is_empty()).then_some(group.class);
    let others = group.alternatives.iter().chain(group.class_by_type.iter().map(|entry| &entry.1));
    others.map(|&class| Some(class)).chain(own).collect()
}

/// The instance whose groups are the forms.
pub(super) fn expand(instance: &Instance) -> Instance {
    let rows = instance.groups().iter().enumerate().flat_map(|(index, group)| {
        forms_of(instance, index).into_iter().map(|class| (class, group.demand, group.count))
    });
    with_rows(without_items(instance), rows)
}

pub(super) struct Stock<'a> {
    pub instance: &'a Instance,
    /// The problem of the forms.
    pub problem: Problem<'a>,
    pub forms: Vec<Range<usize>>,
    /// The group of each form.
    pub group_of: Vec<usize>,
    pub values: Vec<u64>,
    pub counts: Vec<u64>,
    /// How many bins of each type there are.
    pub limits: Vec<u64>,
}

impl<'a> Stock<'a> {
    pub(super) fn new(instance: &'a Instance, expanded: &'a Instance) -> Self {
        let (mut forms, mut group_of) = (Vec::new(), Vec::new());
        for group in 0..instance.groups().len() {
            let start = group_of.len();
            group_of.extend(forms_of(instance, group).iter().map(|_| group));
            forms.push(start..group_of.len());
        }
        Self {
            instance,
            problem: Problem::new(expanded),
            forms,
            group_of,
            values: instance.groups().iter().map(|group| group.worth()).collect(),
            counts: instance.groups().iter().map(|group| group.count).collect(),
            limits: instance.bin_types().iter().map(|bin| bin.limit.unwrap_or(1)).collect(),
        }
    }

    /// The bin types that have a bin, in the order given.
    pub(super) fn types(&self) -> Vec<usize> {
        (0..self.limits.len()).filter(|&bin_type| self.limits[bin_type] > 0).collect()
    }

    pub(super) fn has_choices(&self) -> bool {
        self.group_of.len() > self.forms.len()
    }

    fn class(&self, form: usize) -> Option<usize> {
        self.problem.instance.groups()[form].class
    }

    pub(super) fn allows(&self, form: usize, bin_type: usize) -> bool {
        let mut classes = self.instance.groups()[self.group_of[form]].classes_in(bin_type);
        match self.class(form) {
            Some(class) => classes.any(|accepted| accepted == class),
            None => classes.next().is_none(),
        }
    }

    pub(super) fn value(&self, items: &[(usize, u64)]) -> u64 {
        items.iter().map(|&(form, count)| self.values[self.group_of[form]] * count).sum()
    }

    pub(super) fn offer(&self, run: &Run, bins: &[Pattern]) {
        let bins = bins.iter().map(|bin| {
            let items = bin.items.iter().map(|&(form, count)| (self.group_of[form], count));
            let mut pattern = Pattern::new(bin.bin_type, bin.repeat, items.collect());
            if self.has_choices() {
                let copies = bin.items.iter().filter_map(|&(form, _)| self.class(form));
                pattern.copies = copies.collect::<BTreeSet<_>>().into_iter().collect();
            }
            pattern
        });
        run.offer(bins.collect());
    }

    /// The best contents of one bin that the effort finds.
    ///
    /// Where items have a choice of class, it solves as if each form had items of its own, and
    /// branches on a class whose items that counts twice: either the bin holds the class, and then
    /// they can all be held as it, or it does not.
    pub(super) fn fill(
        &self,
        bin_type: usize,
        prices: &[u64],
        left: &[u64],
        effort: Effort,
        meter: &mut Meter,
    ) -> Contents {
        if !self.has_choices() {
            return best_contents(&self.problem, bin_type, prices, left, effort, meter);
        }
        let give_up_at = meter.spent().saturating_add(effort.steps);
        let prices: Vec<u64> = self.group_of.iter().map(|&group| prices[group]).collect();
        let demand = |form| if self.allows(form, bin_type) { left[self.group_of[form]] } else { 0 };
        let mut open = vec![(self.problem.groups().map(demand).collect::<Vec<_>>(), u64::MAX)];
        let (mut best, mut dived) = (Contents::default(), false);
        while let Some((mut demands, bound)) = open.pop() {
            let stopped = meter.poll().is_err();
            let tired = dived && (meter.spent() > give_up_at || stopped);
            if tired || effort.epsilon.covers_gap(best.value, bound) {
                best.bound = best.bound.max(bound);
                continue;
            }
            let found = best_contents(&self.problem, bin_type, &prices, &demands, effort, meter);
            let bound = bound.min(found.bound);
            let Some(class) = self.contested(&found.items, &prices, left).filter(|_| !stopped)
            else {
                let items = self.without_doubles(found.items, left);
                let value = items.iter().map(|&(form, count)| prices[form] * count).sum();
                (dived, best.bound) = (true, best.bound.max(bound));
                if value > best.value {
                    (best.items, best.value) = (items, value);
                }
                continue;
            };
            let mut without = demands.clone();
            for form in self.problem.groups().filter(|&form| self.class(form) == class) {
                if std::mem::take(&mut without[form]) > 0 {
                    let others = self.forms[self.group_of[form]].clone().filter(|&at| at != form);
                    others.for_each(|other| demands[other] = 0);
                }
            }
            open.extend([(without, bound), (demands, bound)]);
        }
        best
    }

    /// The most valuable class among those that hold an item which is counted too often.
    fn contested(
        &self,
        items: &[(usize, u64)],
        prices: &[u64],
        left: &[u64],
    ) -> Option<Option<usize>> {
        let mut values = BTreeMap::<Option<usize>, u64>::new();
        for &(form, count) in items {
            *values.entry(self.class(form)).or_default() += prices[form] * count;
        }
        let groups = items.chunk_by(|a, b| self.group_of[a.0] == self.group_of[b.0]);
        let doubled = groups.filter(|forms| {
            let taken: u128 = forms.iter().map(|form| u128::from(form.1)).sum();
            taken > left[self.group_of[forms[0].0]].into()
        });
        doubled.flatten().map(|&(form, _)| self.class(form)).max_by_key(|class| values[class])
    }

    fn without_doubles(&self, mut items: Vec<(usize, u64)>, left: &[u64]) -> Vec<(usize, u64)> {
        let mut left = left.to_vec();
        items.retain_mut(|(form, count)| {
            *count = left[self.group_of[*form]].min(*count);
            left[self.group_of[*form]] -= *count;
            *count > 0
        });
        items
    }

    /// Fills the bins of these types one after another. A bin is repeated while its items last,
    /// since fewer items allow no better one. Also says whether each bin is within the effort's ε.
    pub(super) fn in_sequence(
        &self,
        prices: &[u64],
        types: &[usize],
        effort: Effort,
        meter: &mut Meter,
    ) -> (Vec<Pattern>, bool) {
        let (mut left, mut bins, mut accurate) = (self.counts.clone(), Vec::new(), true);
        for &bin_type in types {
            let mut bins_left = self.limits[bin_type];
            while bins_left > 0 {
                let Contents { items, value, bound } =
                    self.fill(bin_type, prices, &left, effort, meter);
                accurate &= effort.epsilon.covers_gap(value, bound);
                let groups = items.chunk_by(|a, b| self.group_of[a.0] == self.group_of[b.0]);
                let lasts = groups.map(|forms| {
                    left[self.group_of[forms[0].0]] / forms.iter().map(|form| form.1).sum::<u64>()
                });
                let repeat = lasts.fold(bins_left, u64::min);
                items.iter().for_each(|&(form, count)| left[self.group_of[form]] -= count * repeat);
                bins.push(Pattern::new(bin_type, repeat, items));
                bins_left -= repeat;
                if meter.poll().is_err() {
                    return (bins, false);
                }
            }
        }
        (bins, accurate)
    }

    /// Appendix B's rule for one bin: the smallest item that it still has a slot for, and so on.
    pub(super) fn smallest_first(&self) -> Vec<(usize, u64)> {
        let problem = &self.problem;
        let mut order: Vec<usize> = problem.groups().filter(|&form| self.allows(form, 0)).collect();
        order.arrange_by_key(|&form| problem.size(form));
        let (mut room, mut left) = (problem.rooms[0], self.counts.clone());
        let (mut present, mut items) = (vec![false; problem.members.len()], Vec::new());
        for form in order {
            let (present, left) =
                (&mut present[problem.class_of[form]], &mut left[self.group_of[form]]);
            let count = room.most(problem, form, *present).min(*left);
            if count > 0 {
                room.take(problem, form, count, std::mem::replace(present, true));
                *left -= count;
                items.push((form, count));
            }
        }
        items
    }
}
