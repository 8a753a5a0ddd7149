//! A packing of an instance, as patterns with a repeat.

use super::{Instance, ItemGroup};

/// The contents of a bin, and how many bins are filled this way.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pattern {
    /// An index into [`Instance::bin_types`].
    pub bin_type: usize,
    /// How many such bins there are.
    pub repeat: u64,
    /// What one bin holds: an index into [`Instance::groups`], and a count.
    pub items: Vec<(usize, u64)>,
    /// The classes that the bin holds, where items have a choice of class. If it is empty, the bin
    /// holds each item's own class.
    pub copies: Vec<usize>,
    /// The same items shelf by shelf, where the instance has shelves.
    pub shelves: Vec<Vec<(usize, u64)>>,
}

impl Pattern {
    /// `repeat` bins of a type, each holding `items`.
    pub fn new(bin_type: usize, repeat: u64, items: Vec<(usize, u64)>) -> Self {
        Self { bin_type, repeat, items, copies: Vec::new(), shelves: Vec::new() }
    }

    /// `repeat` bins of a type, each holding these shelves.
    pub fn of_shelves(bin_type: usize, repeat: u64, shelves: Vec<Vec<(usize, u64)>>) -> Self {
        let mut counts = std::collections::BTreeMap::<usize, u64>::new();
        for &(group, count) in shelves.iter().flatten() {
            let total = counts.entry(group).or_default();
            *total = total.saturating_add(count);
        }
        Self { shelves, ..Self::new(bin_type, repeat, counts.into_iter().collect()) }
    }

    /// The class that this bin holds a group's items as.
    pub fn class_of(&self, group: &ItemGroup) -> Option<usize> {
        let mut classes = group.classes_in(self.bin_type);
        classes.clone().find(|class| self.copies.contains(class)).or(classes.next())
    }
}

/// A packing. Its size does not depend on the counts of the instance.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Solution {
    /// The bins.
    pub patterns: Vec<Pattern>,
}

impl Solution {
    /// A packing made of these patterns.
    pub fn new(patterns: Vec<Pattern>) -> Self {
        Self { patterns }
    }

    /// The number of bins.
    pub fn bins(&self) -> u128 {
        self.patterns.iter().map(|pattern| u128::from(pattern.repeat)).sum()
    }

    /// What the items in the bins are worth. A group that the instance lacks counts for nothing.
    pub fn value(&self, instance: &Instance) -> u128 {
        let values = self.patterns.iter().flat_map(|pattern| {
            pattern.items.iter().filter_map(|&(group, count)| {
                let value = u128::from(instance.groups().get(group)?.worth()) * u128::from(count);
                Some(value.saturating_mul(pattern.repeat.into()))
            })
        });
        values.fold(0, u128::saturating_add)
    }

    /// The cost of the bins. A bin type that the instance lacks counts for nothing.
    pub fn cost(&self, instance: &Instance) -> u128 {
        let costs = self.patterns.iter().filter_map(|pattern| {
            let bin_type = instance.bin_types().get(pattern.bin_type)?;
            Some(u128::from(pattern.repeat) * u128::from(bin_type.cost))
        });
        costs.fold(0, u128::saturating_add)
    }
}
