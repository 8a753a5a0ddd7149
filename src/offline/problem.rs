//! An instance laid out for the solvers: flat arrays, and only the limits that can bind.

use std::cmp::Reverse;

use super::SolveError;
use super::certificate::Supply;
use crate::model::{Demand, Instance, Pattern, RESOURCES_MAX, Solution};

/// Capacity is dimension 0, and the resources that matter follow.
pub(crate) const DIMENSIONS_MAX: usize = RESOURCES_MAX + 1;

/// The class of items that take no slot and bring no class demand.
pub(crate) const NO_CLASS: usize = 0;

/// Groups and bin types keep the instance's numbers. Classes are numbered from 1.
pub(crate) struct Problem<'a> {
    pub instance: &'a Instance,
    pub dimensions: usize,
    pub counts: Vec<u64>,
    pub class_of: Vec<usize>,
    /// The groups of each class, largest first.
    pub members: Vec<Vec<usize>>,
    /// An empty bin of each type.
    pub rooms: Vec<Room>,
    pub supplies: Vec<Supply>,
    /// The share of the largest bin that an item of each group takes, averaged over dimensions.
    pub bulk: Vec<f64>,
    /// The most that any bin type offers, limit by limit.
    pub largest: Room,
    demands: Vec<u64>,
    class_demands: Vec<u64>,
}

/// What is still free in a bin. The caller knows which classes the bin holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Room {
    pub free: [u64; DIMENSIONS_MAX],
    pub slots: usize,
}

impl<'a> Problem<'a> {
    pub(crate) fn new(instance: &'a Instance) -> Self {
        let (groups, types) = (instance.groups(), instance.bin_types());
        let limited =
            |&index: &usize| types.iter().any(|bin| bin.shape.resources[index] < u64::MAX);
        let resources: Vec<usize> = (0..RESOURCES_MAX).filter(limited).collect();
        let flatten = |demand: Demand| {
            let rest = resources.iter().map(move |&index| demand.resources[index]);
            std::iter::once(demand.size).chain(rest)
        };
        let rooms = types.iter().map(|bin| {
            let limits = Demand { size: bin.shape.capacity, resources: bin.shape.resources };
            let mut room = Room { free: [0; DIMENSIONS_MAX], slots: bin.shape.slots() as usize };
            room.free.iter_mut().zip(flatten(limits)).for_each(|(free, limit)| *free = limit);
            room
        });
        let rooms: Vec<Room> = rooms.collect();
        let largest = Room {
            free: std::array::from_fn(|at| rooms.iter().fold(0, |m, room| room.free[at].max(m))),
            slots: rooms.iter().fold(1, |most, room| room.slots.max(most)),
        };

        let classes = instance.classes();
        let slots_bind = rooms.iter().any(|room| room.slots < classes.len());
        let matters = |&class: &usize| slots_bind || classes[class].demand != Demand::ZERO;
        let class_of = groups.iter().map(|group| group.class.filter(matters).map_or(0, |c| c + 1));
        let class_demands = [Demand::ZERO].into_iter().chain(classes.iter().map(|c| c.demand));
        let mut problem = Self {
            instance,
            dimensions: resources.len() + 1,
            counts: groups.iter().map(|group| group.count).collect(),
            class_of: class_of.collect(),
            members: vec![Vec::new(); classes.len() + 1],
            rooms,
            supplies: types.iter().map(|bin| Supply { cost: bin.cost, limit: bin.limit }).collect(),
            bulk: Vec::new(),
            largest,
            demands: groups.iter().flat_map(|group| flatten(group.demand)).collect(),
            class_demands: class_demands.flat_map(flatten).collect(),
        };
        problem.bulk = problem.groups().map(|group| problem.share(problem.demand(group))).collect();
        for group in problem.groups() {
            problem.members[problem.class_of[group]].push(group);
        }
        let mut members = std::mem::take(&mut problem.members);
        for groups in &mut members {
            groups.sort_by_key(|&group| Reverse(problem.rank(group)));
        }
        Self { members, ..problem }
    }

    pub(crate) fn groups(&self) -> std::ops::Range<usize> {
        0..self.counts.len()
    }

    pub(crate) fn demand(&self, group: usize) -> &[u64] {
        &self.demands[group * self.dimensions..][..self.dimensions]
    }

    pub(crate) fn class_demand(&self, class: usize) -> &[u64] {
        &self.class_demands[class * self.dimensions..][..self.dimensions]
    }

    pub(crate) fn size(&self, group: usize) -> u64 {
        self.demands[group * self.dimensions]
    }

    /// The share of the largest bin that a demand takes, averaged over dimensions.
    pub(crate) fn share(&self, demand: &[u64]) -> f64 {
        let shares = demand.iter().zip(&self.largest.free);
        let shares = shares.map(|(&amount, &limit)| amount as f64 / limit.max(1) as f64);
        shares.sum::<f64>() / self.dimensions as f64
    }

    /// Orders items by bulk, and exactly by size where there are no resources.
    pub(crate) fn rank(&self, group: usize) -> (u64, u64) {
        (self.bulk[group].to_bits(), self.size(group))
    }

    /// What the items of a class take in all, in one dimension.
    pub(crate) fn class_load(&self, class: usize, dimension: usize) -> u128 {
        let loads = self.members[class].iter().map(|&group| {
            u128::from(self.demand(group)[dimension]) * u128::from(self.counts[group])
        });
        loads.sum()
    }

    /// Whether there are neither resources nor class demands.
    pub(crate) fn has_only_sizes_and_slots(&self) -> bool {
        self.dimensions == 1 && self.class_demands.iter().all(|&d| d == 0)
    }

    /// Whether Moving Window, which looks through a class each time it cuts it, will be quick.
    pub(crate) fn has_small_classes(&self) -> bool {
        let squares = self.members.iter().map(|members| members.len().saturating_pow(2));
        squares.fold(0, usize::saturating_add) <= 1_000_000 + 100 * self.counts.len()
    }

    /// Whether the average item is so small that cutting items would change little.
    pub(crate) fn has_small_items(&self) -> bool {
        let counts = || self.counts.iter().map(|&count| count as f64);
        let bulk: f64 = counts().zip(&self.bulk).map(|(count, bulk)| count * bulk).sum();
        15.0 * bulk < counts().sum()
    }

    /// What a bulk of 1 costs in the bin type where it is cheapest.
    pub(crate) fn cost_per_bulk(&self) -> f64 {
        let types = self.rooms.iter().zip(&self.supplies);
        let rates = types.map(|(room, bin)| bin.cost as f64 / self.share(&room.free));
        rates.fold(f64::MAX, f64::min)
    }

    /// How many bins of each type may be opened.
    pub(crate) fn limits(&self) -> Vec<u64> {
        self.supplies.iter().map(|supply| supply.limit.unwrap_or(u64::MAX)).collect()
    }

    /// A cost above that of any solution without empty bins.
    pub(crate) fn ceiling(&self) -> u128 {
        let items: u64 = self.counts.iter().sum();
        let costs = self.supplies.iter().zip(self.limits());
        let costs = costs.map(|(bin, limit)| u128::from(bin.cost) * u128::from(limit.min(items)));
        costs.fold(1, u128::saturating_add)
    }

    /// Names the first item that no bin holds.
    pub(crate) fn require_fit(&self) -> Result<(), SolveError> {
        let fits = |group| self.rooms.iter().any(|room| room.most(self, group, false) > 0);
        let Some(index) = self.groups().find(|&group| !fits(group)) else { return Ok(()) };
        let group = &self.instance.groups()[index];
        let id = group.ids.first().map_or("an item".into(), |(id, _)| format!("item {id:?}"));
        let class = group.class.map(|class| &self.instance.classes()[class].name);
        let class = class.map_or(String::new(), |name| format!(" in class {name:?}"));
        let (size, capacity) = (group.demand.size, self.largest.free[0]);
        let setup = self.instance.class_demand(group).size;
        let cause = if size > capacity {
            format!("the largest capacity is {capacity}")
        } else if size.checked_add(setup).is_none_or(|size| size > capacity) {
            format!("its class takes {setup} more, and the largest capacity is {capacity}")
        } else {
            "every bin type that is large enough has too little of a resource".into()
        };
        let message = format!("{id} of size {size}{class} fits no bin: {cause}");
        Err(SolveError::ItemFitsNoBin { group: index, message })
    }
}

impl Room {
    /// How many items of a group fit, given whether the bin holds their class already.
    pub(crate) fn most(&self, problem: &Problem, group: usize, present: bool) -> u64 {
        let class = if present { NO_CLASS } else { problem.class_of[group] };
        if class != NO_CLASS && self.slots == 0 {
            return 0;
        }
        let mut most = u64::MAX;
        let demands = problem.demand(group).iter().zip(problem.class_demand(class));
        for (&free, (&each, &once)) in self.free.iter().zip(demands) {
            match free.checked_sub(once) {
                Some(free) if free >= each => {
                    most = most.min(free.checked_div(each).unwrap_or(most))
                }
                _ => return 0,
            }
        }
        most
    }

    /// Whether so many items of a group fit. They must fit in some empty bin.
    pub(crate) fn fits(&self, problem: &Problem, group: usize, count: u64, present: bool) -> bool {
        let class = if present { NO_CLASS } else { problem.class_of[group] };
        let demands = problem.demand(group).iter().zip(problem.class_demand(class));
        (class == NO_CLASS || self.slots > 0)
            && self
                .free
                .iter()
                .zip(demands)
                .all(|(&free, (each, once))| each * count + once <= free)
    }

    /// Undoes [`take`](Self::take) with the same arguments.
    pub(crate) fn give_back(&mut self, problem: &Problem, group: usize, count: u64, present: bool) {
        let class = if present { NO_CLASS } else { problem.class_of[group] };
        self.slots += usize::from(class != NO_CLASS);
        let demands = problem.demand(group).iter().zip(problem.class_demand(class));
        for (free, (each, once)) in self.free.iter_mut().zip(demands) {
            *free += each * count + once;
        }
    }

    /// Adds items that fit.
    pub(crate) fn take(&mut self, problem: &Problem, group: usize, count: u64, present: bool) {
        let class = if present { NO_CLASS } else { problem.class_of[group] };
        self.slots -= usize::from(class != NO_CLASS);
        let demands = problem.demand(group).iter().zip(problem.class_demand(class));
        for (free, (each, once)) in self.free.iter_mut().zip(demands) {
            *free -= each * count + once;
        }
    }
}

/// A solution in its shortest form: no empty bins, and equal bins as one pattern.
pub(crate) fn tidy(mut patterns: Vec<Pattern>) -> Solution {
    for pattern in &mut patterns {
        merge_items(&mut pattern.items);
    }
    patterns.retain(|pattern| pattern.repeat > 0 && !pattern.items.is_empty());
    // Bins with the same items are alike, whichever valid copies or shelves they have.
    patterns.sort_by(|a, b| (a.bin_type, &a.items).cmp(&(b.bin_type, &b.items)));
    patterns.dedup_by(|next, kept| {
        let same = (next.bin_type, &next.items) == (kept.bin_type, &kept.items);
        kept.repeat += if same { next.repeat } else { 0 };
        same
    });
    Solution::new(patterns)
}

/// Sorts items by group, with one entry for each group that has any.
pub(crate) fn merge_items(items: &mut Vec<(usize, u64)>) {
    items.retain(|&(_, count)| count > 0);
    items.sort_unstable();
    items.dedup_by(|next, kept| {
        let same = next.0 == kept.0;
        kept.1 += if same { next.1 } else { 0 };
        same
    });
}
