//! Guesses at how many sheets of each size a cheaper plan has.
//!
//! With high demands, a dive ends wherever its last few sheets happen to fall, and may be most of a
//! sheet above the bound. Under a quota that costs less than the best plan, the programme spreads
//! that slack over the whole plan, and any dive that ends at all is a gain.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::offline::certificate::Supply;

/// How many draws may miss before there is taken to be no quota left.
const DRAWS_MAX: usize = 200;
/// A count differs from the one that it is drawn around by up to two to this power.
const RADIUS_BITS: u32 = 5;

pub(super) struct Quotas {
    tried: foldhash::HashSet<Vec<u64>>,
    rng: ChaCha8Rng,
}

impl Quotas {
    pub(super) fn new(seed: u64) -> Self {
        Self { tried: Default::default(), rng: ChaCha8Rng::seed_from_u64(seed) }
    }

    /// Limits that are near one of the `centres`, have not been tried, and cost within the range.
    pub(super) fn next(
        &mut self,
        supplies: &[Supply],
        centres: [&[u64]; 2],
        costs: std::ops::Range<u128>,
    ) -> Option<Vec<Supply>> {
        let counts = (0..DRAWS_MAX).find_map(|draw| {
            let counts = self.draw(supplies, centres[draw % 2], &costs)?;
            self.tried.insert(counts.clone()).then_some(counts)
        });
        let Some(counts) = counts else {
            // Another dive may do better.
            self.tried.clear();
            return None;
        };
        let limited = |(supply, count): (&Supply, u64)| Supply { limit: Some(count), ..*supply };
        Some(supplies.iter().zip(counts).map(limited).collect())
    }

    /// All counts but one are drawn, and that one takes the money that is left.
    fn draw(
        &mut self,
        supplies: &[Supply],
        centre: &[u64],
        costs: &std::ops::Range<u128>,
    ) -> Option<Vec<u64>> {
        let radius = 1_i64 << self.rng.random_range(0..=RADIUS_BITS);
        let last = self.rng.random_range(0..supplies.len());
        let most = |at: usize| supplies[at].limit.unwrap_or(u64::MAX);
        let near = |(at, count): (usize, &u64)| {
            count.saturating_add_signed(self.rng.random_range(-radius..=radius)).min(most(at))
        };
        let mut counts: Vec<u64> = centre.iter().enumerate().map(near).collect();
        let cost = |counts: &[u64]| {
            let each =
                counts.iter().zip(supplies).map(|(&n, s)| u128::from(n) * u128::from(s.cost));
            each.fold(0, u128::saturating_add)
        };
        counts[last] = 0;
        let left = costs.end.checked_sub(cost(&counts))?.checked_sub(1)?;
        counts[last] = left.checked_div(supplies[last].cost.into())?.min(most(last).into()) as u64;
        costs.contains(&cost(&counts)).then_some(counts)
    }
}
