//! How good a pool's packing is, and what the pool has done.

use super::{Event, RefusalReason, ReleaseCause};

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
    /// Classes with fewer copies than their `copies_min`.
    pub short_classes: u64,
    /// Classes whose required copies share a failure domain.
    pub unspread_classes: u64,
    /// Items in a bin that their rules forbid, since labels or rules changed.
    pub stranded_items: u64,
    /// Bins that a drain has yet to move items out of.
    pub draining_bins: u64,
    /// The lower bound on bins from the totals alone.
    pub cheap_bound_bins: u64,
    /// The best proved lower bound on bins.
    pub lower_bound_bins: u64,
    /// The best proved lower bound on cost.
    pub lower_bound_cost: u128,
    /// The bins that the policy expects to be needed soon, if it forecasts.
    pub forecast_bins: Option<f64>,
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

pub(in crate::pool) fn ratio(cost: u128, against: u128) -> f64 {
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
    /// New items that found their class in their bin.
    pub class_hits: u64,
    /// New items whose class had to be loaded.
    pub class_misses: u64,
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

    pub(in crate::pool) fn count_refusal(&mut self, reason: RefusalReason) {
        self.refusals[reason as usize] += 1;
    }

    #[inline]
    pub(in crate::pool) fn count_event(&mut self, event: &Event) {
        match event {
            Event::Placed { item, arrival, .. } => {
                self.placements += 1;
                self.class_hits += u64::from(!arrival.load_class && !item.class.is_empty());
                self.class_misses += u64::from(arrival.load_class);
                self.class_loads += u64::from(arrival.load_class);
            }
            Event::Released { cause: ReleaseCause::Requested, .. } => self.releases += 1,
            Event::Released { cause: ReleaseCause::Expired, .. } => self.expirations += 1,
            Event::Released { cause: ReleaseCause::BinFailed, .. } => self.losses += 1,
            Event::Moved { arrival, .. } => {
                self.moves += 1;
                self.class_loads += u64::from(arrival.load_class);
            }
            Event::MoveStarted { arrival, .. } => self.class_loads += u64::from(arrival.load_class),
            Event::MoveDropped { .. } => self.moves_dropped += 1,
            Event::CopyPut { load_class, .. } => self.class_loads += u64::from(*load_class),
            _ => {}
        }
    }
}
