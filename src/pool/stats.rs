//! The sums that are kept in O(1) for each event, and the statistics made from them.

use super::items::ItemRecord;
use super::supply::DIMENSIONS;
use super::{Pool, RefusalReason};
use crate::model::Resources;
use crate::online::{Bin, ClassKey};

/// How good a pool's packing is.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Stats {
    /// How many changes the pool has seen.
    pub revision: u64,
    /// Live items.
    pub items: u64,
    /// The sum of their sizes.
    pub load: u128,
    /// Bins that exist, in use or not.
    pub bins: u64,
    /// Bins that hold or expect an item.
    pub bins_in_use: u64,
    /// Their cost.
    pub cost: u128,
    /// Their capacity.
    pub capacity_in_use: u128,
    /// The class slots of those that limit them.
    pub class_slots_in_use: u64,
    /// Class slots taken, not counting idle copies that would give way.
    pub class_slots_used: u64,
    /// Classes that are catalogued or have a copy.
    pub classes: u64,
    /// Moves that await confirmation.
    pub moves_in_flight: u64,
    /// The lower bound on bins from the totals alone.
    pub cheap_bound_bins: u64,
    /// The best proved lower bound on bins.
    pub lower_bound_bins: u64,
    /// The best proved lower bound on cost.
    pub lower_bound_cost: u128,
    /// What the last re-optimisation found.
    pub best_known: Option<BestKnown>,
    /// What has happened since the pool was made or recovered.
    pub counters: Counters,
}

impl Stats {
    /// The cost over its lower bound, which is never below the true ratio to the optimum.
    pub fn competitive_ratio(&self) -> f64 {
        ratio(self.cost, self.lower_bound_cost)
    }
}

pub(super) fn ratio(cost: u128, against: u128) -> f64 {
    if against == 0 { 1.0 } else { cost as f64 / against as f64 }
}

/// The best packing known for the items that a pool had at one revision.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct BestKnown {
    /// That revision.
    pub revision: u64,
    /// The packing's bins.
    pub bins: u64,
    /// The packing's cost.
    pub cost: u128,
    /// The pool's cost then, over `cost`: the true ratio was at least this.
    pub ratio_floor: f64,
}

/// Counts of what a pool has done.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Counters {
    /// Items placed or imported, not counting replays.
    pub placements: u64,
    /// Items released on request.
    pub releases: u64,
    /// Items whose time to live ran out.
    pub expirations: u64,
    /// Items that fitted nowhere when their bin failed.
    pub losses: u64,
    /// Times that a class had to be loaded into a bin, moves included.
    pub class_loads: u64,
    /// Items that changed bins.
    pub moves: u64,
    /// Moves that went stale, failed or timed out.
    pub moves_dropped: u64,
    /// Bins that the moves of plans emptied.
    pub bins_freed: u64,
    /// Runs of re-optimisation that gave a plan.
    pub runs_with_plan: u64,
    /// Runs of re-optimisation that gave none.
    pub runs_without_plan: u64,
    refusals: [u64; RefusalReason::ALL.len()],
}

impl Counters {
    /// Requests refused for one reason.
    pub fn refusals(&self, reason: RefusalReason) -> u64 {
        self.refusals[reason as usize]
    }

    /// Requests refused for any reason.
    pub fn refusals_total(&self) -> u64 {
        self.refusals.iter().sum()
    }

    pub(super) fn count_refusal(&mut self, reason: RefusalReason) {
        self.refusals[reason as usize] += 1;
    }
}

#[derive(Default)]
pub(super) struct Tally {
    pub load: u128,
    pub slots_used: u64,
    bins_in_use: u64,
    pub cost: u128,
    capacity_in_use: u128,
    slots_in_use: u64,
    /// What any packing must hold, in each dimension. Classes' demands make these sums as large as
    /// the fleet's capacity at most, so they fit.
    totals: [u128; DIMENSIONS],
    /// By class key.
    classes: Vec<ClassTally>,
}

#[derive(Clone, Copy, Default)]
struct ClassTally {
    load: u128,
    /// The fewest copies that can carry the load.
    copies: u64,
}

fn shift<T>(sum: &mut T, amount: T, add: bool)
where
    T: std::ops::AddAssign + std::ops::SubAssign,
{
    if add { *sum += amount } else { *sum -= amount }
}

impl Tally {
    /// The fewest copies that can carry a class's load.
    pub fn class_copies(&self, class: ClassKey) -> u64 {
        self.classes.get(class.0 as usize).map_or(0, |tally| tally.copies)
    }

    pub fn count_bin(&mut self, bin: &Bin, cost: u64, add: bool) {
        shift(&mut self.bins_in_use, 1, add);
        shift(&mut self.cost, cost.into(), add);
        shift(&mut self.capacity_in_use, bin.capacity.into(), add);
        if bin.slots != u32::MAX {
            shift(&mut self.slots_in_use, bin.slots.into(), add);
        }
    }

    fn count_demand(&mut self, size: u64, resources: Option<&Resources>, times: u64, add: bool) {
        shift(&mut self.totals[0], u128::from(size) * u128::from(times), add);
        let amounts = resources.map_or(&[][..], Resources::amounts);
        for (total, &amount) in self.totals[2..].iter_mut().zip(amounts) {
            shift(total, u128::from(amount) * u128::from(times), add);
        }
    }
}

impl Pool {
    /// Adds an item to the sums behind the lower bounds, or takes it out. It must be in its copy.
    pub(super) fn count_item(&mut self, record: &ItemRecord, add: bool) {
        let class = record.bound_class(self.placer.packing().copy(record.copy).class);
        let resources = record.extras().resources.as_deref();
        shift(&mut self.tally.load, record.size.into(), add);
        self.tally.count_demand(record.size, resources, 1, add);
        if self.certificate.is_active() {
            let serial = self.state.classes[class.0].serial;
            self.certificate.count_item(serial, record.size, resources, add);
        }
        if class != ClassKey::NONE {
            let classes = &mut self.tally.classes;
            if classes.len() <= class.0 as usize {
                classes.resize(class.0 as usize + 1, ClassTally::default());
            }
            shift(&mut classes[class.0 as usize].load, record.size.into(), add);
            self.count_copies(class, true);
        }
    }

    /// Brings a class's share of the totals up to date, or with `counted` false takes it out.
    pub(super) fn count_copies(&mut self, class: ClassKey, counted: bool) {
        let Some(tally) = self.tally.classes.get_mut(class.0 as usize) else { return };
        let demand = self.placer.packing().class(class).demand.as_deref();
        let setup = demand.map_or(0, |demand| demand.size);
        let room = self.supply.largest.capacity.saturating_sub(setup).max(1);
        let copies = match u64::try_from(tally.load) {
            _ if !counted => 0,
            Ok(load) => load.div_ceil(room),
            // A class has no more copies than items, except for a moment while a big bin fails.
            Err(_) => tally.load.div_ceil(room.into()).min(u32::MAX.into()) as u64,
        };
        let before = std::mem::replace(&mut tally.copies, copies.min(u32::MAX.into()));
        let (change, add) = (tally.copies.abs_diff(before), tally.copies > before);
        if change != 0 {
            shift(&mut self.tally.totals[1], change.into(), add);
            if let Some(demand) = demand {
                self.tally.count_demand(demand.size, Some(&demand.resources), change, add);
            }
        }
    }

    pub(super) fn recount_classes(&mut self) {
        for class in 1..self.tally.classes.len() as u32 {
            self.count_copies(ClassKey(class), true);
        }
    }

    /// The bins in use, the bounds and the counters. This takes constant time.
    pub fn stats(&self) -> Stats {
        let tally = &self.tally;
        let (cheap_bins, cheap_cost) = self.supply.cover(&tally.totals);
        let proved_cost = cheap_cost.max(self.certificate.bound());
        let bound_bins = cheap_bins.max(proved_cost.div_ceil(self.supply.cost_max.into()));
        let narrow = |bins: u128| u64::try_from(bins).unwrap_or(u64::MAX);
        Stats {
            revision: self.state.revision,
            items: self.state.items.len() as u64,
            load: tally.load,
            bins: self.state.bins.len() as u64,
            bins_in_use: tally.bins_in_use,
            cost: tally.cost,
            capacity_in_use: tally.capacity_in_use,
            class_slots_in_use: tally.slots_in_use,
            class_slots_used: tally.slots_used,
            classes: self.state.classes.len() as u64 - 1,
            moves_in_flight: self.state.flights.len() as u64,
            cheap_bound_bins: narrow(cheap_bins),
            lower_bound_bins: narrow(bound_bins),
            lower_bound_cost: proved_cost.max(self.supply.cost_of_cheapest(bound_bins)),
            best_known: self.reoptimizer.best_known,
            counters: self.counters.clone(),
        }
    }
}
