//! What a caller asks of the solver, and what comes back.

use std::fmt;
use std::str::FromStr;

use super::Certificate;
use crate::model::{Solution, Violation};

/// How to solve. The sections are those of Xavier's thesis (2006).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Algorithm {
    /// Heuristics, local search and branch and price, until the bound meets the solution.
    #[default]
    Auto,
    /// Moving Window (section 6.3), for items of one size.
    MovingWindow,
    /// Modified Moving Window, MW′ (section 6.3), for items of one size.
    ModifiedMovingWindow,
    /// First Fit Decreasing. Among items of one size, larger classes go first.
    FirstFitDecreasing,
    /// Best Fit Decreasing, in the same order.
    BestFitDecreasing,
    /// Moving Window on mixed sizes, with the cut items packed apart (Theorem 6.3.6).
    Parametric,
}

impl Algorithm {
    /// Every algorithm.
    pub const ALL: &[Self] = &[
        Self::Auto,
        Self::MovingWindow,
        Self::ModifiedMovingWindow,
        Self::FirstFitDecreasing,
        Self::BestFitDecreasing,
        Self::Parametric,
    ];

    /// The name on the command line and on the wire.
    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::MovingWindow => "mw",
            Self::ModifiedMovingWindow => "mw-prime",
            Self::FirstFitDecreasing => "ffd",
            Self::BestFitDecreasing => "bfd",
            Self::Parametric => "parametric",
        }
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.pad(self.name())
    }
}

/// A name that no [`Algorithm`] has.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "there is no algorithm {:?}; choose one of {}",
    .0,
    Algorithm::ALL.iter().map(|known| known.name()).collect::<Vec<_>>().join(", ")
)]
pub struct UnknownAlgorithm(String);

impl FromStr for Algorithm {
    type Err = UnknownAlgorithm;

    fn from_str(name: &str) -> Result<Self, UnknownAlgorithm> {
        let found = Self::ALL.iter().find(|known| known.name() == name);
        found.copied().ok_or_else(|| UnknownAlgorithm(name.to_owned()))
    }
}

/// The settings of a run. Start from `Options::default()` and set the fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// How to solve.
    pub algorithm: Algorithm,
    /// How many threads [`Algorithm::Auto`] uses, the caller's included. The default is 1.
    pub threads: usize,
    /// The seed of the random choices.
    pub seed: u64,
    /// A valid solution for [`Algorithm::Auto`] to improve on.
    pub start: Option<Solution>,
}

impl Default for Options {
    fn default() -> Self {
        Self { algorithm: Algorithm::Auto, threads: 1, seed: 0, start: None }
    }
}

/// The result of a run.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// The best solution found. It has passed [`Solution::check`].
    pub solution: Solution,
    /// Its cost.
    pub cost: u128,
    /// No solution costs less.
    pub bound: u128,
    /// Whether the bound meets the cost.
    pub optimal: bool,
    /// The prices of the best linear programme, if one ran. They may prove less than `bound`.
    pub certificate: Option<Certificate>,
}

/// The result of [`lower_bound`](super::lower_bound).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LowerBound {
    /// No solution costs less.
    pub bound: u128,
    /// The prices of the best linear programme, if one ran. They may prove less than `bound`.
    pub certificate: Option<Certificate>,
}

/// Why a run gave no result.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SolveError {
    /// An item is too large for every bin type.
    #[error("{message}")]
    ItemFitsNoBin {
        /// An index into the instance's groups.
        group: usize,
        /// A sentence that names the item and the limit.
        message: String,
    },
    /// It is proved that the bins do not suffice.
    #[error("the items do not fit in the bins that the limits allow")]
    Infeasible,
    /// The algorithm is not defined for this instance.
    #[error("algorithm {algorithm} needs {needs}")]
    Unsupported {
        /// The algorithm that was asked for.
        algorithm: Algorithm,
        /// What it needs, and what to use instead.
        needs: &'static str,
    },
    /// A heuristic ran out of bins, which proves nothing.
    #[error("algorithm {0} ran out of bins; auto may find a packing within the limits")]
    OutOfBins(Algorithm),
    /// The run ended before it had a solution.
    #[error("no packing was found before the run ended")]
    Stopped,
    /// The starting solution is not valid.
    #[error("the starting solution is not valid: {0}")]
    InvalidStart(Violation),
    /// The checker refused the solver's own result.
    #[error("the solver made an invalid packing, which is a bug in packd: {0}")]
    Internal(Violation),
}
