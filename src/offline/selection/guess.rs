//! The guessing step that the schemes of Shachnai and Tamir (section 3.3) and of Xavier and
//! Miyazawa (Find) take from Chekuri and Khanna.
//!
//! Values are rounded down to powers of 1 + ε/2. Of the items with one class and one rounded value,
//! only the smallest need be taken, so a guess is a count for each such set. The papers list every
//! guess and then pack it. Here a depth-first search grows the guess and its bins together, and
//! drops a branch that cannot beat the best solution by more than ε/2. With ε = 0 it is exact.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use crate::offline::run::Run;
use crate::offline::stop::{Meter, Stopped};
use crate::sorting::Arrange;

/// The search keeps a frame for each item.
const ITEMS_MAX: u64 = 100_000;
/// With more items than this, it seldom ends, and gets a small share of the time.
const ITEMS_FEW: usize = 60;

/// The knapsack whose items may be cut.
pub(in crate::offline) struct Relaxation {
    /// By falling density: size, value, and the totals of both before these items.
    steps: Vec<(u64, u64, u128, u64)>,
}

impl Relaxation {
    /// Items are a size, a value and a count.
    pub(in crate::offline) fn new(items: impl Iterator<Item = (u64, u64, u64)>) -> Self {
        let mut items: Vec<_> = items.filter(|item| item.1 > 0).collect();
        let cross = |a: &(u64, u64, u64), b: &(u64, u64, u64)| u128::from(a.0) * u128::from(b.1);
        items.arrange_by(|a, b| cross(a, b).cmp(&cross(b, a)));
        let (mut steps, mut load, mut worth) = (Vec::new(), 0, 0);
        for (size, value, count) in items.into_iter().chain([(1, 0, 0)]) {
            steps.push((size, value, load, worth));
            (load, worth) = (load + u128::from(size) * u128::from(count), worth + value * count);
        }
        Self { steps }
    }

    fn cut(&self, capacity: u128) -> (u64, u64, u128, u64) {
        self.steps[self.steps.partition_point(|step| step.2 <= capacity) - 1]
    }

    /// No items that fit are worth more.
    pub(in crate::offline) fn most(&self, capacity: u128) -> u64 {
        let (size, value, load, worth) = self.cut(capacity);
        worth + crate::offline::guarantee::scaled(capacity - load, value, size) as u64
    }

    /// The value per size of the item that is cut.
    pub(super) fn rate(&self, capacity: u128) -> f64 {
        let (size, value, ..) = self.cut(capacity);
        value as f64 / size as f64
    }
}

/// Where the search puts items. Places are numbered, and a smaller item of the same kind must be
/// able to stand in for a larger one.
pub(in crate::offline) trait Places {
    /// Puts an item in the first place from `from` on that is worth trying, and returns it.
    fn put(&mut self, group: usize, from: usize) -> Option<usize>;
    /// Undoes the last `put`.
    fn take_back(&mut self, group: usize, place: usize);
    /// No more size than this can be added.
    fn free(&self) -> u128;
    /// Offers the present contents, if they are a solution.
    fn offer(&self, run: &Run);
}

struct Item {
    group: usize,
    size: u64,
    value: u64,
    rounded: u64,
    /// Where the next set starts.
    set_end: usize,
}

pub(in crate::offline) struct Guesses {
    items: Vec<Item>,
    /// The rounded value of the items from each one on.
    values_from: Vec<u64>,
    /// The highest density of the items from each one on, as a value and a size.
    densest_from: Vec<(u64, u64)>,
    /// The items taken, each with its place, and the next item and place to try.
    path: Vec<(usize, usize)>,
    next: (usize, usize),
    value: u64,
    rounded: u64,
}

impl Guesses {
    /// Groups are a kind, and how many of its items could be packed. Returns `None` if there are
    /// too many items.
    pub(in crate::offline) fn new<K: Ord>(run: &Run, groups: Vec<(K, u64)>) -> Option<Self> {
        if groups.iter().map(|group| group.1).sum::<u64>() > ITEMS_MAX {
            return None;
        }
        let all = run.instance.groups();
        let mut order: Vec<_> = groups.into_iter().zip(0..).collect();
        order.arrange_by_key(|&(_, group): &(_, usize)| all[group].worth());
        let (mut sets, mut level) = (BTreeMap::<_, Vec<Item>>::new(), 0);
        for ((kind, count), group) in order.into_iter().filter(|group| group.0.1 > 0) {
            let (size, value) = (all[group].demand.size, all[group].worth());
            level = if value > run.epsilon.over(2).added_to(level) { value } else { level };
            let items = (0..count).map(|_| Item { group, size, value, rounded: level, set_end: 0 });
            sets.entry((level, kind)).or_default().extend(items);
        }
        let mut sets: Vec<Vec<Item>> = sets.into_values().collect();
        sets.iter_mut().for_each(|set| set.arrange_by_key(|item| item.size));
        sets.arrange_by_key(|set| {
            Reverse((set[0].rounded as f64 / (set[0].size as f64 + 1e-9)).to_bits())
        });
        let mut items = Vec::new();
        for set in sets {
            let set_end = items.len() + set.len();
            items.extend(set.into_iter().map(|item| Item { set_end, ..item }));
        }
        let (mut values_from, mut densest_from) =
            (vec![0; items.len() + 1], vec![(0, 1); items.len() + 1]);
        for (at, item) in items.iter().enumerate().rev() {
            values_from[at] = values_from[at + 1] + item.rounded;
            let (value, size) = densest_from[at + 1];
            let denser = u128::from(item.rounded) * u128::from(size)
                > u128::from(value) * u128::from(item.size);
            densest_from[at] = if denser { (item.rounded, item.size) } else { (value, size) };
        }
        Some(Self {
            items,
            values_from,
            densest_from,
            path: Vec::new(),
            next: (0, 0),
            value: 0,
            rounded: 0,
        })
    }

    pub(in crate::offline) fn share_of(&self, steps: u64) -> u64 {
        if self.items.len() <= ITEMS_FEW { 3 * steps } else { steps / 10 }
    }

    /// The most rounded value that the items from `first` on can add in this room.
    fn most(&self, first: usize, mut free: u128) -> u64 {
        let (mut taken, mut most) = (0, self.values_from[first]);
        // Crediting each item with the highest density from there on puts them in order of density.
        // Then each prefix that fits gives a bound: its credit, and the rest of the room at that rate.
        for (at, item) in self.items.iter().enumerate().skip(first).take(ITEMS_FEW) {
            let (value, size) = self.densest_from[at];
            if size > 0 {
                let rest = crate::offline::guarantee::scaled(free, value, size);
                most = most.min(rest.saturating_add(taken.into()).min(most.into()) as u64);
            }
            let Some(rest) = free.checked_sub(item.size.into()) else { break };
            let credit = (u128::from(item.size) * u128::from(value)).div_ceil(size.max(1).into());
            let credit = if size == 0 { item.rounded.into() } else { credit };
            if (size == 0 && item.size > 0) || credit > most.into() {
                break;
            }
            (taken, free) = (taken + credit as u64, rest);
        }
        most
    }

    /// Goes on for so many steps. At the end of the search, it proves the bound that follows.
    pub(in crate::offline) fn search(
        &mut self,
        places: &mut impl Places,
        run: &Run,
        steps: u64,
        meter: &mut Meter,
    ) -> Result<(), Stopped> {
        let (pause_at, mut best) = (meter.spent() + steps, run.value());
        while meter.spent() < pause_at {
            meter.spend(200)?;
            let (at, from) = self.next;
            let most = self.rounded + self.most(at, places.free());
            if at < self.items.len() && !run.epsilon.over(2).covers_gap(best, most) {
                let item = &self.items[at];
                let Some(place) = places.put(item.group, from) else {
                    self.next = (item.set_end, 0);
                    continue;
                };
                self.path.push((at, place));
                (self.value, self.rounded) = (self.value + item.value, self.rounded + item.rounded);
                self.next = (at + 1, 0);
                if self.value > best {
                    places.offer(run);
                    best = run.value();
                    meter.spend(100 * self.path.len())?;
                }
            } else if let Some((at, place)) = self.path.pop() {
                let item = &self.items[at];
                places.take_back(item.group, place);
                (self.value, self.rounded) = (self.value - item.value, self.rounded - item.rounded);
                self.next = (at, place + 1);
            } else {
                run.prove_value_at_most(run.epsilon.reach(best));
                break;
            }
        }
        Ok(())
    }
}
