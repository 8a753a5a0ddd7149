//! What an algorithm promises, and whether a result bears it out.

use super::Outcome;

const MILLION: u64 = 1_000_000;

/// A share in millionths, so that no float decides a guarantee.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Fraction(pub u64);

impl Fraction {
    pub(crate) const ZERO: Self = Self(0);

    pub(crate) fn nearest(share: f64) -> Self {
        Self((share * MILLION as f64).round() as u64)
    }

    /// The share by which `amount` exceeds `limit`, rounded up.
    pub(super) fn excess(amount: u128, limit: u64) -> Self {
        let excess = amount.saturating_sub(limit.into()).saturating_mul(MILLION.into());
        Self(excess.div_ceil(limit.into()).try_into().unwrap_or(u64::MAX))
    }

    pub(super) fn over(self, parts: u64) -> Self {
        Self(self.0 / parts)
    }

    /// This share of an amount, rounded down.
    pub(super) fn of(self, amount: impl Into<u128>) -> u128 {
        scaled(amount.into(), self.0, MILLION)
    }

    pub(super) fn added_to(self, amount: u64) -> u64 {
        amount.saturating_add(self.of(amount).try_into().unwrap_or(u64::MAX))
    }

    /// Whether `value` is at least 1 − this share of `bound`.
    pub(super) fn covers_gap(self, value: u64, bound: u64) -> bool {
        u128::from(bound.saturating_sub(value)) <= self.of(bound)
    }

    /// The highest bound whose gap to `value` this share covers.
    pub(super) fn reach(self, value: u64) -> u64 {
        scaled(value.into(), MILLION, MILLION - self.0) as u64
    }
}

/// `amount` × `above` / `below`, rounded down.
pub(super) fn scaled(amount: u128, above: u64, below: u64) -> u128 {
    let (above, below) = (u128::from(above), u128::from(below));
    (amount / below).saturating_mul(above).saturating_add(amount % below * above / below)
}

/// How close to the optimum an algorithm must come: a cost of at most `ratio` × optimum +
/// `additive`, or a value of at least `ratio` × optimum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Guarantee {
    /// The factor, as a numerator and a denominator.
    pub ratio: (u64, u64),
    /// The constant, in units of cost.
    pub additive: u128,
    /// The optimum is that of the true bins, while the solution may exceed their limits by so
    /// many millionths.
    pub overfill_millionths: u64,
    /// Whether the guarantee holds for this result. False if the run ended before the algorithm
    /// did, and the bound does not make up for it.
    pub reached: bool,
    /// Whether the result and its bound alone prove it, with no appeal to a theorem.
    pub certified: bool,
}

impl Guarantee {
    pub(super) const OPTIMAL: Self = Self::new((1, 1), 0);

    /// A guarantee that holds by a theorem, as the algorithm has run to its end.
    pub(super) const fn new(ratio: (u64, u64), additive: u128) -> Self {
        Self { ratio, additive, overfill_millionths: 0, reached: true, certified: false }
    }

    pub(super) fn above(epsilon: Fraction, additive: u128) -> Self {
        Self::new((MILLION + epsilon.0, MILLION), additive)
    }

    pub(super) fn below(epsilon: Fraction) -> Self {
        Self::new((MILLION - epsilon.0, MILLION), 0)
    }

    /// A value of at least the optimum over 2 + ε.
    pub(super) fn half(epsilon: Fraction) -> Self {
        Self::new((MILLION, 2 * MILLION + epsilon.0), 0)
    }

    /// Leaves it to the bound to say whether the guarantee is reached.
    pub(super) fn unproved(self) -> Self {
        Self { reached: false, ..self }
    }

    /// The factor, for display.
    pub fn factor(&self) -> f64 {
        self.ratio.0 as f64 / self.ratio.1 as f64
    }

    /// Whether an outcome would keep the guarantee if the optimum were this.
    pub fn holds(&self, outcome: &Outcome, optimum: u128) -> bool {
        let (above, below) = self.ratio;
        match outcome.value {
            Some(value) => scaled(value, below, above) >= optimum,
            None => outcome.cost <= scaled(optimum, above, below).saturating_add(self.additive),
        }
    }

    pub(super) fn judged(self, outcome: &Outcome) -> Self {
        let certified = self.holds(outcome, outcome.bound);
        Self { certified, reached: self.reached || certified, ..self }
    }
}
