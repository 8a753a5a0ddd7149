//! The rounding step of every scheme, and its inverse.

use std::cmp::Reverse;

use super::deal::{Dealer, Want};
use crate::model::{Demand, Instance, Pattern};
use crate::offline::certificate::gcd;
use crate::offline::guarantee::Fraction;
use crate::offline::problem::Problem;
use crate::offline::shelf::Rack;
use crate::offline::stock::{with_rows, without_items};
use crate::sorting::Arrange;

type Items = Vec<(usize, u64)>;

/// The groups that must be rounded apart from the others: by class, where classes matter.
pub(super) fn classes(instance: &Instance) -> Vec<(Option<usize>, Vec<usize>)> {
    let class = |groups: &[usize]| instance.groups()[groups[0]].class;
    if instance.shelves().is_some() {
        return Rack::new(instance)
            .classes
            .into_iter()
            .map(|groups| (class(&groups), groups))
            .collect();
    }
    let members = Problem::new(instance).members.into_iter().enumerate();
    let members = members.filter(|(_, groups)| !groups.is_empty());
    members.map(|(number, groups)| (number.checked_sub(1), groups)).collect()
}

/// How the big items of a class are rounded.
#[derive(Clone, Copy)]
pub(super) enum Big<'a> {
    /// Linear rounding (Fernandez de la Vega and Lueker), in runs of a length that this gives for
    /// the class's big load. Each run takes the places of the run before it, rounded down, and the
    /// first is left over.
    Linear(&'a dyn Fn(u128) -> u128),
    /// Down to sizes that are this share apart.
    Geometric(Fraction),
}

/// A group of the rounded instance, and the true items that take its places.
struct Row {
    class: Option<usize>,
    size: u64,
    count: u64,
    items: Items,
    /// Whether it is the small load, in grains.
    is_load: bool,
}

pub(super) struct Rounded {
    /// No packing of the true items costs less than the best of this.
    pub instance: Instance,
    pub sizes: Vec<u64>,
    rows: Vec<Row>,
    /// The items that have no row.
    left_over: Items,
}

impl Rounded {
    /// Items up to `small` become a load, or with `keeps_small` false are left over.
    pub(super) fn new(instance: &Instance, big: Big, small: u128, keeps_small: bool) -> Self {
        let sizes: Vec<u64> = instance.groups().iter().map(|group| group.demand.size).collect();
        let mut rounded =
            Self { instance: Instance::default(), sizes, rows: Vec::new(), left_over: Vec::new() };
        for (class, mut groups) in classes(instance) {
            groups.arrange_by_key(|&group| Reverse(rounded.sizes[group]));
            let mut items: Items =
                groups.into_iter().map(|g| (g, instance.groups()[g].count)).collect();
            let weightless =
                items.split_off(items.partition_point(|item| rounded.sizes[item.0] > 0));
            let little = items
                .split_off(items.partition_point(|item| u128::from(rounded.sizes[item.0]) > small));
            match big {
                Big::Linear(length) => {
                    rounded.add_linearly(class, length(rounded.load(&items).into()), items)
                }
                Big::Geometric(share) => rounded.add_geometrically(class, share, items),
            }
            if keeps_small {
                rounded.add_load(class, little);
                rounded.add_row(class, 0, weightless);
            } else {
                rounded.left_over.extend(little.into_iter().chain(weightless));
            }
        }
        let rows = rounded.rows.iter().map(|row| (row.class, Demand::of_size(row.size), row.count));
        Self { instance: with_rows(without_items(instance), rows), ..rounded }
    }

    pub(super) fn load(&self, items: &[(usize, u64)]) -> u64 {
        items.iter().map(|&(group, count)| self.sizes[group] * count).sum()
    }

    fn add_row(&mut self, class: Option<usize>, size: u64, items: Items) {
        let count = items.iter().map(|item| item.1).sum();
        self.rows.extend((count > 0).then_some(Row { class, size, count, items, is_load: false }));
    }

    fn add_load(&mut self, class: Option<usize>, items: Items) {
        let size = items.iter().fold(0, |grain, item| gcd(grain, self.sizes[item.0]));
        if let Some(count) = self.load(&items).checked_div(size) {
            self.rows.push(Row { class, size, count, items, is_load: true });
        }
    }

    fn add_geometrically(&mut self, class: Option<usize>, share: Fraction, mut items: Items) {
        while let Some(size) = items.last().map(|smallest| self.sizes[smallest.0]) {
            let larger = items.partition_point(|item| self.sizes[item.0] > share.added_to(size));
            self.add_row(class, size, items.split_off(larger));
        }
    }

    fn add_linearly(&mut self, class: Option<usize>, length: u128, items: Items) {
        let count: u64 = items.iter().map(|item| item.1).sum();
        // Rounding is of no use where it would leave as many sizes as there are.
        if length.saturating_mul(items.len() as u128) <= count.into() {
            return self.add_geometrically(class, Fraction::ZERO, items);
        }
        let mut size_before = None;
        for run in Dealer::bundles(&self.sizes, items, Want::Items(length.min(count.into()) as u64))
        {
            for _ in 0..run.repeat {
                let smallest = run.items.last().map(|item| self.sizes[item.0]);
                match std::mem::replace(&mut size_before, smallest) {
                    Some(size) => self.add_row(class, size, run.items.clone()),
                    None => self.left_over.extend(&run.items),
                }
            }
        }
    }

    /// Deals the true items into a packing of the rounded instance, and counts those left over.
    /// `small` says how a place for so much small load is filled.
    pub(super) fn restore(
        &self,
        patterns: &[Pattern],
        small: fn(u64) -> Want,
    ) -> (Vec<Pattern>, Vec<u64>) {
        let mut dealer = Dealer::new(&self.sizes, self.rows.iter().map(|row| row.items.clone()));
        let want = |&(at, count): &(usize, u64)| {
            let row = &self.rows[at];
            (at, if row.is_load { small(row.size * count) } else { Want::Items(count) })
        };
        let mut bins = Vec::new();
        for Pattern { bin_type, repeat, items, shelves, .. } in patterns {
            let parts = if shelves.is_empty() { std::slice::from_ref(items) } else { shelves };
            let wants: Vec<Vec<_>> =
                parts.iter().map(|part| part.iter().map(want).collect()).collect();
            for (repeat, mut parts) in dealer.deal(*repeat, &wants) {
                parts.retain(|part| !part.is_empty());
                bins.push(match shelves.is_empty() {
                    true => Pattern::new(*bin_type, repeat, parts.concat()),
                    false => Pattern::of_shelves(*bin_type, repeat, parts),
                });
            }
        }
        let mut left = vec![0; self.sizes.len()];
        dealer.rest().chain(self.left_over.iter().copied()).for_each(|(g, count)| left[g] += count);
        (bins, left)
    }
}
