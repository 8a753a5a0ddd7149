//! The bins of a fleet, as the places of the search over guesses.

use std::collections::BTreeMap;

use super::guess::{Guesses, Places};
use super::stock::Stock;
use crate::model::Pattern;
use crate::offline::problem::Room;
use crate::offline::run::Run;

const BINS_MAX: u128 = 1000;

struct Bin {
    room: Room,
    /// How many items of each class it holds.
    classes: BTreeMap<usize, usize>,
    contents: Pattern,
}

/// A place is a bin together with a form of the item.
pub(super) struct Bins<'a> {
    stock: &'a Stock<'a>,
    bins: Vec<Bin>,
    free: u128,
}

impl<'a> Bins<'a> {
    /// Returns `None` if there are too many bins or items to search one by one.
    pub(super) fn new(stock: &'a Stock<'a>, run: &Run) -> Option<(Self, Guesses)> {
        let problem = &stock.problem;
        let items: u64 = stock.counts.iter().sum();
        let limits = || stock.limits.iter().map(|&limit| limit.min(items)).enumerate();
        if limits().map(|limit| u128::from(limit.1)).sum::<u128>() > BINS_MAX {
            return None;
        }
        let bins = limits().flat_map(|(bin_type, limit)| (0..limit).map(move |_| bin_type));
        let bins = bins.map(|bin_type| Bin {
            room: problem.rooms[bin_type],
            classes: BTreeMap::new(),
            contents: Pattern::new(bin_type, 1, Vec::new()),
        });
        let bins: Vec<Bin> = bins.collect();
        let free: u128 = bins.iter().map(|bin| u128::from(bin.room.free[0])).sum();
        let kinds = stock.instance.groups().iter().map(|group| {
            let kind =
                (group.class, &group.alternatives, &group.class_by_type, group.demand.resources);
            let fitting = free / u128::from(group.demand.size.max(1));
            let count = if group.demand.size == 0 {
                group.count
            } else {
                fitting.min(group.count.into()) as u64
            };
            (kind, count)
        });
        Some((Self { stock, bins, free }, Guesses::new(run, kinds.collect())?))
    }

    fn bin_and_form(&self, group: usize, place: usize) -> (usize, usize) {
        let forms = &self.stock.forms[group];
        (place / forms.len(), forms.start + place % forms.len())
    }
}

impl Places for Bins<'_> {
    fn put(&mut self, group: usize, from: usize) -> Option<usize> {
        let (stock, problem) = (self.stock, &self.stock.problem);
        let place = (from..self.bins.len() * stock.forms[group].len()).find(|&place| {
            let (at, form) = self.bin_and_form(group, place);
            let Bin { room, classes, contents } = &self.bins[at];
            // Of two bins that are alike, the first will do.
            let twin = self.bins[..at].last().is_some_and(|before| {
                before.contents.bin_type == contents.bin_type
                    && before.room == *room
                    && before.classes.keys().eq(classes.keys())
            });
            let present = classes.contains_key(&problem.class_of[form]);
            !twin && stock.allows(form, contents.bin_type) && room.most(problem, form, present) > 0
        })?;
        let (at, form) = self.bin_and_form(group, place);
        let bin = &mut self.bins[at];
        let held = bin.classes.entry(problem.class_of[form]).or_default();
        self.free -= u128::from(bin.room.free[0]);
        bin.room.take(problem, form, 1, *held > 0);
        self.free += u128::from(bin.room.free[0]);
        *held += 1;
        bin.contents.items.push((form, 1));
        Some(place)
    }

    fn take_back(&mut self, group: usize, place: usize) {
        let ((at, form), problem) = (self.bin_and_form(group, place), &self.stock.problem);
        let (bin, class) = (&mut self.bins[at], problem.class_of[form]);
        let others = bin.classes.remove(&class).map_or(0, |held| held - 1);
        bin.classes.extend((others > 0).then_some((class, others)));
        self.free -= u128::from(bin.room.free[0]);
        bin.room.give_back(problem, form, 1, others > 0);
        self.free += u128::from(bin.room.free[0]);
        bin.contents.items.pop();
    }

    fn free(&self) -> u128 {
        self.free
    }

    fn offer(&self, run: &Run) {
        self.stock
            .offer(run, &self.bins.iter().map(|bin| bin.contents.clone()).collect::<Vec<_>>());
    }
}
