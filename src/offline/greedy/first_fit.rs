//! First Fit, one bin at a time.
//!
//! The first bin of First Fit holds whatever a scan of the list can add to it, and the other bins
//! are First Fit of the rest. The scan gives the same bin until a group runs short, so that bin is
//! repeated at once.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashSet};

use super::needs::Needs;
use crate::model::Pattern;
use crate::offline::problem::{NO_CLASS, Problem};
use crate::offline::stop::{Meter, Stopped};

/// Packs `counts` items of the groups in `order`. Among bin types it opens the one whose contents
/// cost least for their bulk. Returns `None` if it runs out of bins.
pub(in crate::offline) fn first_fit(
    problem: &Problem,
    order: &[usize],
    counts: &[u64],
    meter: &mut Meter,
) -> Result<Option<Vec<Pattern>>, Stopped> {
    let order: Vec<usize> = order.iter().copied().filter(|&group| counts[group] > 0).collect();
    let mut list = List::new(problem, &order, counts, meter)?;
    let mut limits = problem.limits();
    let mut patterns = Vec::new();
    let mut first = 0;
    while first < order.len() {
        let mut best: Option<(f64, usize, Vec<_>)> = None;
        for (bin_type, room) in problem.rooms.iter().enumerate() {
            if limits[bin_type] > 0 && room.most(problem, order[first], false) > 0 {
                let items = list.scan(bin_type, first, meter)?;
                let bulk = items.iter().map(|&(at, n)| problem.bulk[order[at]] * n as f64);
                let merit = bulk.sum::<f64>() / problem.supplies[bin_type].cost as f64;
                if best.as_ref().is_none_or(|best| merit > best.0) {
                    best = Some((merit, bin_type, items));
                }
            }
        }
        let Some((_, bin_type, items)) = best else { return Ok(None) };
        let repeats = items.iter().map(|&(at, count)| list.left[at] / count);
        let repeat = repeats.fold(limits[bin_type], u64::min);
        limits[bin_type] -= repeat;
        items.iter().for_each(|&(at, count)| list.remove(at, count * repeat));
        let items = items.into_iter().map(|(at, count)| (order[at], count));
        patterns.push(Pattern::new(bin_type, repeat, items.collect()));
        first += list.left[first..].iter().take_while(|&&left| left == 0).count();
    }
    Ok(Some(patterns))
}

/// The items that are left, by their position in the order.
struct List<'a> {
    problem: &'a Problem<'a>,
    order: &'a [usize],
    left: Vec<u64>,
    /// What each position needs of a bin that lacks its class.
    with_class: Needs,
    /// The positions sorted by class, the inverse of that, and where each class ends in it.
    by_class: Vec<usize>,
    place: Vec<usize>,
    class_end: Vec<usize>,
    /// What each entry of `by_class` needs of a bin that has its class.
    alone: Needs,
}

impl<'a> List<'a> {
    fn new(
        problem: &'a Problem,
        order: &'a [usize],
        counts: &[u64],
        meter: &mut Meter,
    ) -> Result<Self, Stopped> {
        let class = |at: usize| problem.class_of[order[at]];
        let mut by_class: Vec<usize> = (0..order.len()).collect();
        by_class.sort_by_cached_key(|&at| class(at));
        meter.spend(order.len() * 50)?;
        let (mut place, mut class_end) = (vec![0; order.len()], vec![0; problem.members.len()]);
        for (index, &at) in by_class.iter().enumerate() {
            (place[at], class_end[class(at)]) = (index, index + 1);
        }
        let need = |at: usize, dimension: usize| problem.demand(order[at])[dimension];
        let with_class = Needs::new(
            order.len(),
            problem.dimensions,
            |_| 0,
            |at, dimension| {
                need(at, dimension).saturating_add(problem.class_demand(class(at))[dimension])
            },
        );
        meter.spend(order.len() * 50)?;
        let section = |index: usize| class(by_class[index]);
        let alone =
            Needs::new(order.len(), problem.dimensions, section, |at, d| need(by_class[at], d));
        let left = order.iter().map(|&group| counts[group]).collect();
        Ok(Self { problem, order, left, with_class, by_class, place, class_end, alone })
    }

    /// The positions and counts that an empty bin takes, starting with `first`.
    fn scan(
        &self,
        bin_type: usize,
        first: usize,
        meter: &mut Meter,
    ) -> Result<Vec<(usize, u64)>, Stopped> {
        let problem = self.problem;
        let mut room = problem.rooms[bin_type];
        let mut items = Vec::new();
        let mut present: HashSet<usize, foldhash::fast::FixedState> = HashSet::default();
        // The next position that may fit: one for any class while slots last, and one for each
        // class that needs no slot. Each is checked again when its turn comes.
        let mut next = BinaryHeap::from([Reverse(first)]);
        if self.class_end[NO_CLASS] > 0 {
            let found = self.alone.first(0..self.class_end[NO_CLASS], &room.free, meter)?;
            next.extend(found.map(|index| Reverse(self.by_class[index])));
        }
        let (mut any_class, mut done) = (Some(first), 0);
        while let Some(Reverse(at)) = next.pop() {
            if std::mem::replace(&mut done, at + 1) > at {
                continue;
            }
            let (group, class) = (self.order[at], problem.class_of[self.order[at]]);
            let mut held = class == NO_CLASS || present.contains(&class);
            let count = room.most(problem, group, held).min(self.left[at]);
            if count > 0 {
                room.take(problem, group, count, held);
                items.push((at, count));
                present.insert(class);
                held = true;
            }
            if held {
                let rest = self.place[at] + 1..self.class_end[class];
                let found = self.alone.first(rest, &room.free, meter)?;
                next.extend(found.map(|index| Reverse(self.by_class[index])));
            }
            let has_classes = self.class_end[NO_CLASS] < self.order.len();
            if any_class == Some(at) && room.slots > 0 && has_classes {
                any_class = self.with_class.first(at + 1..self.order.len(), &room.free, meter)?;
                next.extend(any_class.map(Reverse));
            }
        }
        Ok(items)
    }

    fn remove(&mut self, at: usize, count: u64) {
        self.left[at] -= count;
        if self.left[at] == 0 {
            self.with_class.remove(at);
            self.alone.remove(self.place[at]);
        }
    }
}
