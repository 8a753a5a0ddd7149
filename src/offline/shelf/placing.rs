//! The shelves of one bin, as the places of the search over guesses.

use super::{Rack, Shelf};
use crate::offline::run::Run;
use crate::offline::selection::{Guesses, Places};

/// A place is an open shelf, or the one after the last.
pub(super) struct OpenShelves<'a> {
    rack: &'a Rack<'a>,
    /// The class and the load of each shelf.
    loads: Vec<(usize, u64)>,
    shelves: Vec<Shelf>,
    room: u64,
}

impl<'a> OpenShelves<'a> {
    /// Returns `None` if there are too many items to search one by one.
    pub(super) fn new(rack: &'a Rack<'a>, run: &Run) -> Option<(Self, Guesses)> {
        let kinds = rack.sizes.iter().zip(&rack.counts).zip(&rack.class_of).map(
            |((&size, &count), &class)| {
                // A smaller item in place of a larger one could leave a shelf short.
                let kind = (class, (rack.limits.size_min > 0).then_some(size));
                let fitting = rack.capacity.checked_div(size).map_or(count, |most| most.min(count));
                (kind, if class == usize::MAX { 0 } else { fitting })
            },
        );
        let places = Self { rack, loads: Vec::new(), shelves: Vec::new(), room: rack.capacity };
        Some((places, Guesses::new(run, kinds.collect())?))
    }
}

impl Places for OpenShelves<'_> {
    fn put(&mut self, group: usize, from: usize) -> Option<usize> {
        let (size, class, limits) =
            (self.rack.sizes[group], self.rack.class_of[group], self.rack.limits);
        let takes = |&at: &usize| match self.loads.get(at) {
            Some(shelf) => {
                let fits = shelf.0 == class && size <= self.room.min(limits.size_max - shelf.1);
                fits && !self.loads[..at].contains(shelf)
            }
            None => size + limits.divider <= self.room,
        };
        let at = (from..=self.loads.len()).find(takes)?;
        if at == self.loads.len() {
            self.loads.push((class, 0));
            self.shelves.push(Vec::new());
            self.room -= limits.divider;
        }
        self.shelves[at].push((group, 1));
        self.loads[at].1 += size;
        self.room -= size;
        Some(at)
    }

    fn take_back(&mut self, group: usize, at: usize) {
        self.shelves[at].pop();
        self.loads[at].1 -= self.rack.sizes[group];
        self.room += self.rack.sizes[group];
        if self.shelves.pop_if(|last| last.is_empty()).is_some() {
            self.loads.pop();
            self.room += self.rack.limits.divider;
        }
    }

    /// What exceeds the space on the open shelves needs new ones, each with its divider.
    fn free(&self) -> u128 {
        let [most, divider] = [self.rack.limits.size_max, self.rack.limits.divider].map(u128::from);
        let space: u128 = self.loads.iter().map(|shelf| most - u128::from(shelf.1)).sum();
        let beyond = u128::from(self.room).saturating_sub(space);
        u128::from(self.room) - beyond * divider / (most + divider).max(1)
    }

    fn offer(&self, run: &Run) {
        if self.loads.iter().all(|shelf| shelf.1 >= self.rack.limits.size_min) {
            run.offer(vec![self.rack.bin(1, self.shelves.clone())]);
        }
    }
}
