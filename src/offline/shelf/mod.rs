//! Bins that are divided into shelves of one class each (Xavier 2006, chapter 4; Xavier and
//! Miyazawa, 2003 and 2006).

mod arrange;
mod builder;
mod hybrid;
mod k_pack;
mod knapsack;
mod menus;
mod packing;
mod placing;
mod pricing;
#[cfg(test)]
pub(super) mod tests;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};

pub(super) use knapsack::knapsack;
pub(super) use packing::pack;

use super::problem::merge_items;
use super::{SolveError, stock};
use crate::model::{Instance, Pattern, Shelves};

/// Groups, each with a count.
pub(super) type Shelf = Vec<(usize, u64)>;

/// An instance with shelves, laid out for the solvers. Items with no class form one class.
pub(super) struct Rack<'a> {
    pub instance: &'a Instance,
    pub capacity: u64,
    /// Its greatest size is cut down to what an empty bin allows.
    pub limits: Shelves,
    pub sizes: Vec<u64>,
    pub counts: Vec<u64>,
    /// The groups of each class that fit on a shelf, in the order given.
    pub classes: Vec<Vec<usize>>,
    class_of: Vec<usize>,
}

impl<'a> Rack<'a> {
    pub(super) fn new(instance: &'a Instance) -> Self {
        let (groups, capacity) = (instance.groups(), instance.bin_types()[0].shape.capacity);
        let mut limits = instance.shelves().unwrap_or(Shelves::new(0..=capacity, 0));
        limits.size_max = limits.size_max.min(capacity.saturating_sub(limits.divider));
        let has_shelf = limits.divider <= capacity && limits.size_min <= limits.size_max;
        let mut classes = BTreeMap::<_, Vec<usize>>::new();
        for (index, group) in groups.iter().enumerate() {
            if has_shelf && group.demand.size <= limits.size_max {
                classes.entry(group.class).or_default().push(index);
            }
        }
        let classes: Vec<Vec<usize>> = classes.into_values().collect();
        let mut class_of = vec![usize::MAX; groups.len()];
        for (class, members) in classes.iter().enumerate() {
            members.iter().for_each(|&group| class_of[group] = class);
        }
        let sizes = groups.iter().map(|group| group.demand.size).collect();
        let counts = groups.iter().map(|group| group.count).collect();
        Self { instance, capacity, limits, sizes, counts, classes, class_of }
    }

    /// Names the first item that no shelf holds.
    pub(super) fn require_fit(&self) -> Result<(), SolveError> {
        let Some(group) = self.class_of.iter().position(|&class| class == usize::MAX) else {
            return Ok(());
        };
        let ids = &self.instance.groups()[group].ids;
        let id = ids.first().map_or("an item".into(), |(id, _)| format!("item {id:?}"));
        let (size, most) = (self.sizes[group], self.limits.size_max);
        let cause = match size > most {
            true => format!("a shelf, beside its divider, holds at most {most}"),
            false => "the least shelf and its divider exceed the capacity".to_owned(),
        };
        Err(SolveError::ItemFitsNoBin {
            group,
            message: format!("{id} of size {size} fits no shelf: {cause}"),
        })
    }

    pub(super) fn load(&self, items: &[(usize, u64)]) -> u128 {
        items.iter().map(|&(group, count)| u128::from(self.sizes[group]) * u128::from(count)).sum()
    }

    /// What a shelf that fits takes of its bin.
    pub(super) fn width(&self, shelf: &Shelf) -> u64 {
        self.load(shelf) as u64 + self.limits.divider
    }

    fn is_short(&self, shelf: &Shelf) -> bool {
        self.load(shelf) < self.limits.size_min.into()
    }

    /// The fewest shelves that hold this load if items could be cut; `None` if no number does.
    fn shelves_for(&self, load: u128) -> Option<u128> {
        let shelves = load.div_ceil(self.limits.size_max.max(1).into()).max(1);
        (shelves.saturating_mul(self.limits.size_min.into()) <= load).then_some(shelves)
    }

    /// The items of a class, of which there are `counts`.
    pub(super) fn items_of(&self, class: usize, counts: &[u64]) -> Shelf {
        let items = self.classes[class].iter().map(|&group| (group, counts[group]));
        items.filter(|item| item.1 > 0).collect()
    }

    /// The problem of putting these items on shelves. Its group number n is entry n.
    pub(super) fn shelving(&self, items: &[(usize, u64)]) -> Instance {
        let sizes = items.iter().map(|&(group, count)| (self.sizes[group], count));
        stock::of_sizes(self.limits.size_max, sizes)
    }

    /// A bin of these shelves, in which no two shelves of a class would fit on one.
    fn bin(&self, repeat: u64, shelves: Vec<Shelf>) -> Pattern {
        let shelves = shelves.into_iter().filter(|shelf| !shelf.is_empty());
        let keyed =
            shelves.map(|shelf| Reverse((self.class_of[shelf[0].0], self.load(&shelf), shelf)));
        let (mut rest, mut merged) = (keyed.collect::<BinaryHeap<_>>(), Vec::new());
        while let Some(Reverse((class, load, mut shelf))) = rest.pop() {
            let joins = |next: &Reverse<(usize, u128, Shelf)>| {
                next.0.0 == class && load + next.0.1 <= self.limits.size_max.into()
            };
            if let Some(Reverse((_, more, items))) =
                rest.peek().is_some_and(joins).then(|| rest.pop()).flatten()
            {
                shelf.extend(items);
                rest.push(Reverse((class, load + more, shelf)));
            } else {
                merge_items(&mut shelf);
                merged.push(shelf);
            }
        }
        Pattern::of_shelves(0, repeat, merged)
    }
}

/// Patterns over the entries of a list, as patterns over the entries' groups.
pub(super) fn renumbered(mut patterns: Vec<Pattern>, entries: &[(usize, u64)]) -> Vec<Pattern> {
    let items = patterns.iter_mut().flat_map(|pattern| &mut pattern.items);
    items.for_each(|item| item.0 = entries[item.0].0);
    patterns
}

/// Patterns over a list of shelves, as bins with those shelves.
pub(super) fn stacked(bins: Vec<Pattern>, shelves: &[Pattern]) -> Vec<Pattern> {
    let bins = bins.into_iter().map(|bin| {
        let copies =
            |&(at, count): &(usize, u64)| (0..count).map(move |_| shelves[at].items.clone());
        Pattern::of_shelves(0, bin.repeat, bin.items.iter().flat_map(copies).collect())
    });
    bins.collect()
}
