//! A packing of an instance, as patterns with a repeat.

use super::Instance;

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
}

impl Pattern {
    /// `repeat` bins of a type, each holding `items`.
    pub fn new(bin_type: usize, repeat: u64, items: Vec<(usize, u64)>) -> Self {
        Self { bin_type, repeat, items }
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

    /// The cost of the bins. A bin type that the instance lacks counts for nothing.
    pub fn cost(&self, instance: &Instance) -> u128 {
        let costs = self.patterns.iter().filter_map(|pattern| {
            let bin_type = instance.bin_types().get(pattern.bin_type)?;
            Some(u128::from(pattern.repeat) * u128::from(bin_type.cost))
        });
        costs.fold(0, u128::saturating_add)
    }
}
