//! Turns sizes, resources and class slots into one unit: the share of a mean bin.
//!
//! A bin has two kinds of space. Items fill its *room*: capacity, and the resources that mostly
//! items use. Copies fill its *shelf*: class slots, and the resources that mostly classes use.

use crate::model::{RESOURCES_MAX, Resources, Shape};
use crate::online::{Bin, ClassKey, Need, Packing};

/// Means follow about this many arrivals, or new classes.
const WINDOW: f32 = 2000.0;

/// Quicker than `as f64`, which is a library call for 128 bits.
pub(super) fn float(amount: u128) -> f64 {
    (amount >> 64) as u64 as f64 * (u64::MAX as f64) + amount as u64 as f64
}

/// The sums of the accepting bins' limits.
#[derive(Clone, Copy, Default)]
pub(super) struct Supply {
    pub bins: u64,
    capacity: u128,
    slots: u64,
}

impl Supply {
    pub fn is_all_of_capacity(&self, capacity: u64) -> bool {
        self.capacity == u128::from(self.bins) * u128::from(capacity)
    }
}

/// What is free in a bin.
#[derive(Clone, Copy)]
pub(super) struct Space {
    pub room: f32,
    pub shelf: f32,
}

/// The mean share that something takes of each resource.
#[derive(Default)]
struct Usage {
    seen: f32,
    resources: [f32; RESOURCES_MAX],
}

impl Usage {
    /// The weight of one more sample in a mean.
    fn count(&mut self) -> f32 {
        self.seen = (self.seen + 1.0).min(WINDOW);
        1.0 / self.seen
    }
}

pub(super) struct Scale {
    largest: Shape,
    open: Supply,
    /// One over each limit of a bin, for the resources up to the last that is limited.
    per_resource: Vec<f32>,
    per_size: f32,
    per_slot: f32,
    items: Usage,
    classes: Usage,
    mean_size: f32,
    mean_item: f32,
    /// The most that a mean item takes of any resource.
    mean_resource: f32,
    mean_class_demand: f32,
}

impl Scale {
    pub fn new(largest: Shape) -> Self {
        let limits = largest.resources.0;
        let limited = limits.iter().rposition(|&limit| limit != u64::MAX).map_or(0, |at| at + 1);
        Self {
            largest,
            open: Supply::default(),
            per_resource: limits[..limited].iter().map(|&all| 1.0 / all.max(1) as f32).collect(),
            per_size: 1.0 / largest.capacity.max(1) as f32,
            per_slot: 1.0 / largest.slots().max(1) as f32,
            items: Usage::default(),
            classes: Usage::default(),
            mean_size: 0.0,
            mean_item: 0.0,
            mean_resource: 0.0,
            mean_class_demand: 0.0,
        }
    }

    /// A bin has begun or ceased to accept items.
    pub fn count_bin(&mut self, bin: &Bin) {
        let (open, sign) = (&mut self.open, if bin.accepting { 1 } else { -1 });
        open.bins = open.bins.wrapping_add_signed(sign);
        open.capacity = open.capacity.wrapping_add_signed(i128::from(sign) * bin.capacity as i128);
        open.slots = open.slots.wrapping_add_signed(sign * i64::from(bin.slots));
        let (bins, capacity, slots) = match open.bins {
            0 => (1.0, self.largest.capacity.into(), self.largest.slots().into()),
            bins => (bins as f64, open.capacity, open.slots),
        };
        self.per_size = (bins / float(capacity.max(1))) as f32;
        self.per_slot = (bins / slots.max(1) as f64) as f32;
    }

    pub fn arrived(&mut self, packing: &Packing, need: Need) {
        let weight = self.items.count();
        self.mean_size += weight * (self.size(need.size) - self.mean_size);
        self.mean_item += weight * (self.item(need) - self.mean_item);
        if !self.per_resource.is_empty() {
            let resources = need.resources.unwrap_or(&Resources::ZERO);
            blend(&mut self.items.resources, &self.per_resource, resources, weight);
            self.mean_resource = self.items.resources.into_iter().fold(0.0, f32::max);
        }
        if need.class != ClassKey::NONE && packing.class(need.class).copies.is_empty() {
            let (weight, demand) = (self.classes.count(), packing.class_demand(need.class));
            let share = self.most(demand.size, Some(&demand.resources));
            self.mean_class_demand += weight * (share - self.mean_class_demand);
            blend(&mut self.classes.resources, &self.per_resource, &demand.resources, weight);
        }
    }

    pub fn open(&self) -> &Supply {
        &self.open
    }

    pub fn size(&self, size: u64) -> f32 {
        size as f32 * self.per_size
    }

    fn most(&self, size: u64, resources: Option<&Resources>) -> f32 {
        let amounts = resources.iter().flat_map(|resources| resources.0);
        let shares = amounts.zip(&self.per_resource).map(|(amount, per)| amount as f32 * per);
        shares.fold(self.size(size), f32::max)
    }

    /// What an item takes of the limit that it takes most of.
    pub fn item(&self, need: Need) -> f32 {
        self.most(need.size, need.resources)
    }

    pub fn mean_item(&self) -> f32 {
        self.mean_item
    }

    /// Whether capacity is what items take most of.
    pub fn size_binds(&self) -> bool {
        self.mean_item <= self.mean_size * 1.01
    }

    /// The room that some items fill.
    pub fn load(&self, sizes: f32, items: f32) -> f32 {
        (sizes * self.per_size).max(items * self.mean_resource)
    }

    pub fn mean_class_demand(&self) -> f32 {
        self.mean_class_demand
    }

    pub fn slot(&self) -> f32 {
        self.per_slot
    }

    /// The shelf that a copy of a mean class fills.
    pub fn mean_copy(&self) -> f32 {
        self.per_slot.max(self.mean_class_demand)
    }

    /// How many mean copies a copy of this class is as large as.
    pub fn bulk(&self, packing: &Packing, class: ClassKey) -> f32 {
        let demand = packing.class(class).demand.as_deref();
        let share = demand.map_or(0.0, |demand| self.most(demand.size, Some(&demand.resources)));
        share.max(self.per_slot) / self.mean_copy()
    }

    pub fn space(&self, bin: &Bin) -> Space {
        let free_slots = bin.slots.saturating_sub(bin.slots_used) as f32;
        let mut space =
            Space { room: self.size(bin.room()), shelf: (free_slots * self.mean_copy()).min(1.0) };
        for (index, free) in self.free_resources(bin) {
            let (by_item, by_class) = (self.items.resources[index], self.classes.resources[index]);
            if by_class * self.mean_item > by_item * self.mean_copy() {
                space.shelf = space.shelf.min(free * self.mean_copy() / by_class);
            } else if by_item > 0.0 {
                space.room = space.room.min(free * self.mean_item / by_item);
            }
        }
        space
    }

    fn free_resources(&self, bin: &Bin) -> impl Iterator<Item = (usize, f32)> {
        bin.resources.iter().flat_map(|own| {
            let free = |index: usize| own.limit[index].saturating_sub(own.used[index]) as f32;
            self.per_resource.iter().enumerate().map(move |(index, per)| (index, free(index) * per))
        })
    }

    /// From -1 to 1: positive if the item mostly takes what the bin has least of.
    pub fn imbalance(&self, bin: &Bin, need: Need) -> f32 {
        let Some(resources) = need.resources else { return 0.0 };
        let others = self.free_resources(bin).filter(|&(at, _)| self.items.resources[at] > 0.0);
        let parts = others.map(|(at, free)| (resources[at] as f32 * self.per_resource[at], free));
        let (mut count, mut asked, mut free, mut matched) = (0.0, 0.0, 0.0, 0.0);
        for (part, left) in parts.chain([(self.size(need.size), self.size(bin.room()))]) {
            let left = left.min(1.0);
            (count, asked, free) = (count + 1.0, asked + part, free + left);
            matched += part * left;
        }
        if asked > 0.0 { free / count - matched / asked } else { 0.0 }
    }
}

fn blend(means: &mut [f32], per_resource: &[f32], resources: &Resources, weight: f32) {
    for ((mean, per), amount) in means.iter_mut().zip(per_resource).zip(resources.0) {
        *mean += weight * (amount as f32 * per - *mean);
    }
}
