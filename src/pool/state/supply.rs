//! The bins that a pool could use, summed up for the cheap lower bound.

use crate::model::{BinType, Resources, Shape};
use crate::pool::types::RESOURCES_MAX;
use crate::sorting::Arrange;

/// The load, the class slots, then each resource.
pub(super) const DIMENSIONS: usize = 2 + RESOURCES_MAX;

pub struct Supply {
    /// The bin types, then the named bins grouped by shape and cost.
    pub kinds: Vec<BinType>,
    /// The most of each limit that any bin offers.
    pub largest: Shape,
    pub cost_max: u64,
    /// For each dimension that every kind limits: the fewest bins, and the least cost, to cover it.
    covers: Vec<(usize, Cover, Cover)>,
    cheapest_bins: Cover,
}

impl Default for Supply {
    fn default() -> Self {
        Self::new(Vec::new())
    }
}

impl Supply {
    pub(super) fn new(mut kinds: Vec<BinType>) -> Self {
        kinds.retain(|kind| kind.limit != Some(0));
        let most = |of: &dyn Fn(&BinType) -> u64| kinds.iter().map(of).max().unwrap_or(u64::MAX);
        let slots = u32::try_from(most(&|kind| kind.shape.slots().into())).ok();
        let resources = std::array::from_fn(|index| most(&|kind| kind.shape.resources[index]));
        let largest =
            Shape::new(most(&|kind| kind.shape.capacity), slots.filter(|&slots| slots != u32::MAX))
                .with_resources(Resources(resources));
        let cover = |dimension, cost: fn(&BinType) -> u64| {
            Cover::new(&kinds, |kind| (offer(&kind.shape, dimension), cost(kind)))
        };
        let covers = (0..DIMENSIONS)
            .filter(|&dimension| dimension == 0 || offer(&largest, dimension) != u64::MAX)
            .map(|dimension| {
                (dimension, cover(dimension, |_| 1), cover(dimension, |kind| kind.cost))
            })
            .collect();
        let cheapest_bins = Cover::new(&kinds, |kind| (1, kind.cost));
        Self { largest, cost_max: most(&|kind| kind.cost), covers, cheapest_bins, kinds }
    }

    /// The fewest bins, and the least cost, that offer these totals if bins could be cut up.
    pub(super) fn cover(&self, totals: &[u128; DIMENSIONS]) -> (u128, u128) {
        self.covers.iter().fold((0, 0), |(bins, cost), (dimension, by_count, by_cost)| {
            let total = totals[*dimension];
            (bins.max(by_count.least_cost(total)), cost.max(by_cost.least_cost(total)))
        })
    }

    /// The least that this many bins cost.
    pub fn cost_of_cheapest(&self, bins: u128) -> u128 {
        self.cheapest_bins.least_cost(bins)
    }
}

pub(super) fn offer(shape: &Shape, dimension: usize) -> u64 {
    match dimension {
        0 => shape.capacity,
        1 => shape.class_slots.map_or(u64::MAX, u64::from),
        _ => shape.resources[dimension - 2],
    }
}

/// A fractional covering of one total, by kinds of bin in order of cost for each unit offered.
struct Cover(Vec<Tier>);

struct Tier {
    offer: u128,
    cost: u128,
    /// The sums over all bins of the cheaper tiers.
    offer_before: u128,
    cost_before: u128,
}

impl Cover {
    fn new(kinds: &[BinType], offer_and_cost: impl Fn(&BinType) -> (u64, u64)) -> Self {
        let mut kinds: Vec<_> = kinds
            .iter()
            .map(|kind| (offer_and_cost(kind), kind.limit))
            .map(|((offer, cost), limit)| (u128::from(offer), u128::from(cost), limit))
            .filter(|&(offer, ..)| offer > 0)
            .collect();
        kinds.arrange_by(|one, other| (one.1 * other.0).cmp(&(other.1 * one.0)));
        let (mut offer_before, mut cost_before) = (0_u128, 0_u128);
        let mut tiers = Vec::new();
        for (offer, cost, limit) in kinds {
            tiers.push(Tier { offer, cost, offer_before, cost_before });
            let Some(limit) = limit.map(u128::from) else { break };
            offer_before = offer_before.saturating_add(offer * limit);
            cost_before = cost_before.saturating_add(cost * limit);
        }
        Self(tiers)
    }

    fn least_cost(&self, total: u128) -> u128 {
        let started = self.0.partition_point(|tier| tier.offer_before < total);
        let Some(tier) = self.0[..started].last() else { return 0 };
        let rest = total - tier.offer_before;
        let part = (rest % tier.offer * tier.cost).div_ceil(tier.offer);
        let whole = (rest / tier.offer).saturating_mul(tier.cost);
        tier.cost_before.saturating_add(whole).saturating_add(part)
    }
}
