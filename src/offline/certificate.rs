//! A lower bound in a form that anyone can check, and that outlives changes to the items.

/// Whole-number prices of the items under which no bin is worth much more than it costs.
///
/// The contents of a bin are worth at most `scale` times its cost, except that bin types with a
/// limit may exceed this by `offset` in all. So for any items at all, with the same bin types,
///
/// ```text
/// cost ≥ ⌈(Σ price × min(count, count in the instance) − offset) / scale⌉
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Certificate {
    /// The price of one item of each group of the instance.
    pub prices: Vec<u64>,
    /// The worth that stands for a cost of 1. It is at least 1.
    pub scale: u64,
    /// The worth that the limited bin types hold beyond their cost.
    pub offset: u128,
}

/// What the bounds need to know of a bin type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Supply {
    pub cost: u64,
    pub limit: Option<u64>,
}

impl Certificate {
    /// The bound for items whose prices add up to `worth`.
    pub fn bound(&self, worth: u128) -> u128 {
        worth.saturating_sub(self.offset).div_ceil(self.scale.max(1).into())
    }

    /// The prices of so many items of each group, added up.
    pub fn worth(&self, counts: impl IntoIterator<Item = u64>) -> u128 {
        let terms = self.prices.iter().zip(counts);
        let terms = terms.map(|(&price, count)| u128::from(price) * u128::from(count));
        terms.fold(0, u128::saturating_add)
    }

    /// The best certificate with these prices, given that no bin of type `t` is worth more than
    /// `most[t]`. With one unlimited type, this is Farley's bound.
    pub(crate) fn new(prices: Vec<u64>, counts: &[u64], most: &[u64], bins: &[Supply]) -> Self {
        let mut certificate = Self { prices, scale: 1, offset: 0 };
        let worth = certificate.worth(counts.iter().copied());
        let types = || bins.iter().zip(most);
        // A free type must have a limit. All that it holds goes into the offset, at any scale.
        let rate =
            |(bin, most): (&Supply, &u64)| if bin.cost == 0 { 0 } else { most.div_ceil(bin.cost) };
        let least = types().filter(|(bin, _)| bin.limit.is_none()).map(rate).fold(1, u64::max);
        let offset = |scale: u64| {
            let excesses = types().map(|(bin, &most)| {
                let excess = most.saturating_sub(scale.saturating_mul(bin.cost));
                u128::from(excess) * u128::from(bin.limit.unwrap_or(0))
            });
            excesses.fold(0, u128::saturating_add)
        };
        // Between the types' rates the bound is monotone in the scale.
        let scales = types().map(rate).filter(|&scale| scale > least).chain([least]);
        let strength = |&scale: &u64| worth.saturating_sub(offset(scale)) as f64 / scale as f64;
        certificate.scale = scales.max_by(|a, b| strength(a).total_cmp(&strength(b))).unwrap_or(1);
        certificate.offset = offset(certificate.scale);
        certificate
    }
}

/// Raises a bound to the next multiple of what divides every cost.
pub(crate) fn round_up(bound: u128, bins: &[Supply]) -> u128 {
    let step = bins.iter().fold(0, |step, bin| gcd(step, bin.cost)).max(1);
    bound.checked_next_multiple_of(step.into()).unwrap_or(bound)
}

pub(crate) fn gcd(a: u64, b: u64) -> u64 {
    if b == 0 { a } else { gcd(b, a % b) }
}
