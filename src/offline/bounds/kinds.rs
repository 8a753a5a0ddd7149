//! Rounds the large items and copies of a problem down to a given number of kinds.

use std::collections::BinaryHeap;

use foldhash::HashMap;

use crate::offline::problem::{NO_CLASS, Problem};
use crate::offline::stop::{Meter, Stopped};

/// A thing is large if no more than this many fit the largest bin.
const PER_BIN_MAX: u64 = 12;

/// What takes room in a bin.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Thing {
    /// An item of this group. The only item of a class includes its copy.
    Item(usize),
    /// A copy of this class, without its items.
    Copy(usize),
}

impl Thing {
    pub fn is_lone_item(problem: &Problem, class: usize) -> bool {
        class != NO_CLASS
            && matches!(problem.members[class][..], [only] if problem.counts[only] == 1)
    }

    /// What it takes in each dimension, then in slots.
    pub fn amounts(self, problem: &Problem) -> impl Iterator<Item = u64> {
        let (own, class) = match self {
            Self::Copy(class) => (problem.class_demand(NO_CLASS), class),
            Self::Item(group) => {
                let class =
                    Some(problem.class_of[group]).filter(|&c| Self::is_lone_item(problem, c));
                (problem.demand(group), class.unwrap_or(NO_CLASS))
            }
        };
        let sums = own.iter().zip(problem.class_demand(class)).map(|(own, once)| own + once);
        sums.chain([u64::from(class != NO_CLASS)])
    }
}

pub(super) struct Kinds {
    /// The amounts of each kind, and how many things it stands for.
    pub rows: Vec<(Vec<u64>, u64)>,
    /// Whether more kinds would round no less.
    pub is_exact: bool,
    row_of: HashMap<Thing, usize>,
}

/// A large thing, how many there are of it, and its amounts.
type Entry = (Thing, u64, Vec<u64>);

impl Kinds {
    /// Starts from one kind, and keeps splitting the one that rounds away the most.
    pub fn new(problem: &Problem, wanted: usize, meter: &mut Meter) -> Result<Self, Stopped> {
        let limits =
            [&problem.largest.free[..problem.dimensions], &[problem.largest.slots as u64]].concat();
        let mut entries = large_things(problem, &limits);
        meter.spend(100 * problem.counts.len())?;
        let mut kinds =
            Self { rows: Vec::new(), is_exact: entries.is_empty(), row_of: HashMap::default() };
        if wanted == 0 || entries.is_empty() {
            return Ok(kinds);
        }
        let part = |entries: &[Entry], start: usize, end: usize| {
            let (loss, dimension, mean) = rounding(&entries[start..end], &limits);
            (loss.to_bits(), start, end, dimension, mean)
        };
        let mut parts = BinaryHeap::from([part(&entries, 0, entries.len())]);
        while let Some(&(loss, start, end, dimension, mean)) = parts.peek() {
            kinds.is_exact = loss == 0;
            if kinds.is_exact || parts.len() == wanted {
                break;
            }
            parts.pop();
            meter.spend(20 * limits.len() * (end - start))?;
            entries[start..end].sort_by_key(|entry| entry.2[dimension] > mean);
            let middle = start + entries[start..end].partition_point(|e| e.2[dimension] <= mean);
            parts.extend([part(&entries, start, middle), part(&entries, middle, end)]);
        }
        for (row, (_, start, end, ..)) in parts.into_iter().enumerate() {
            let own = &entries[start..end];
            let least =
                |at: usize| own.iter().fold(u64::MAX, |least, entry| entry.2[at].min(least));
            let count = own.iter().fold(0, |count, entry| entry.1.saturating_add(count));
            kinds.rows.push(((0..limits.len()).map(least).collect(), count));
            kinds.row_of.extend(own.iter().map(|entry| (entry.0, row)));
        }
        Ok(kinds)
    }

    pub fn row_of(&self, thing: Thing) -> Option<usize> {
        self.row_of.get(&thing).copied()
    }
}

fn large_things(problem: &Problem, limits: &[u64]) -> Vec<Entry> {
    let items = problem.groups().map(|group| (Thing::Item(group), problem.counts[group]));
    let classes = (NO_CLASS + 1..problem.members.len()).filter(|&class| {
        !problem.members[class].is_empty() && !Thing::is_lone_item(problem, class)
    });
    let copies = classes.map(|class| (Thing::Copy(class), problem.least_copies(class) as u64));
    let is_large = |(thing, _): &(Thing, u64)| {
        let mut amounts = thing.amounts(problem).zip(&limits[..problem.dimensions]);
        amounts.any(|(amount, limit)| amount > limit / (PER_BIN_MAX + 1))
    };
    let large = items.chain(copies).filter(is_large);
    large.map(|(thing, count)| (thing, count, thing.amounts(problem).collect())).collect()
}

/// The dimension in which rounding down to one kind loses the most: that loss in bins, the
/// dimension, and an amount near the mean that has entries on both sides.
fn rounding(entries: &[Entry], limits: &[u64]) -> (f64, usize, u64) {
    let count: f64 = entries.iter().map(|entry| entry.1 as f64).sum();
    let in_dimension = |(at, &limit): (usize, &u64)| {
        let amounts = || entries.iter().map(|entry| entry.2[at]);
        let (least, most) = (amounts().min().unwrap_or(0), amounts().max().unwrap_or(0));
        let lost: f64 = entries.iter().map(|e| (e.2[at] - least) as f64 * e.1 as f64).sum();
        let mean = least + ((lost / count) as u64).min((most - least).saturating_sub(1));
        (lost / limit.max(1) as f64, at, mean)
    };
    let all = limits.iter().enumerate().map(in_dimension);
    all.max_by(|one, other| one.0.total_cmp(&other.0)).unwrap_or_default()
}
