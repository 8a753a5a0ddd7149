//! What a caller asks of the solver, and what comes back.

use std::fmt;
use std::str::FromStr;

use super::{Certificate, Guarantee, ProblemKind};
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
    /// Next Fit, in the order given (chapter 7).
    NextFit,
    /// First Fit, in the order given.
    FirstFit,
    /// Best Fit, in the order given.
    BestFit,
    /// Harmonic with 12 size types.
    Harmonic,
    /// Next Fit Decreasing.
    NextFitDecreasing,
    /// The asymptotic scheme for cutting stock (Theorem 7.3.3).
    Afptas,
    /// The asymptotic scheme for bin types with classes (section 6.5), or for shelves (4.3).
    Aptas,
    /// At most the optimal number of slightly larger bins (chapter 5).
    Dual,
    /// The same by grouping the small items (Shachnai and Tamir, section 2).
    DualGrouping,
    /// The two-level dynamic programme of a knapsack, or the complete search of one with shelves.
    Exact,
    /// The two-level dynamic programme on scaled values (Shachnai and Tamir, section 4.2).
    Fptas,
    /// The greedy rule that Shachnai and Tamir show to be poor (appendix B).
    SmallestFirst,
    /// The knapsack FPTAS, bin after bin (Shachnai and Tamir, Theorem 4.4).
    Sequential,
    /// The scheme for several knapsacks (Shachnai and Tamir, section 3), or G_ε for shelves with
    /// no least size (Xavier and Miyazawa).
    Ptas,
    /// G_ε with k-Pack, for shelves whose classes have few sizes (Xavier and Miyazawa).
    KPack,
    /// First Fit of items into shelves, then of shelves into bins (section 4.2).
    ShelfFirstFit,
    /// The same with Best Fit.
    ShelfBestFit,
    /// The same with First Fit Decreasing.
    ShelfFirstFitDecreasing,
    /// The same with Best Fit Decreasing.
    ShelfBestFitDecreasing,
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
        Self::NextFit,
        Self::FirstFit,
        Self::BestFit,
        Self::Harmonic,
        Self::NextFitDecreasing,
        Self::Afptas,
        Self::Aptas,
        Self::Dual,
        Self::DualGrouping,
        Self::Exact,
        Self::Fptas,
        Self::SmallestFirst,
        Self::Sequential,
        Self::Ptas,
        Self::KPack,
        Self::ShelfFirstFit,
        Self::ShelfBestFit,
        Self::ShelfFirstFitDecreasing,
        Self::ShelfBestFitDecreasing,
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
            Self::NextFit => "nf",
            Self::FirstFit => "ff",
            Self::BestFit => "bf",
            Self::Harmonic => "harmonic",
            Self::NextFitDecreasing => "nfd",
            Self::Afptas => "afptas",
            Self::Aptas => "aptas",
            Self::Dual => "dual",
            Self::DualGrouping => "dual-grouping",
            Self::Exact => "exact",
            Self::Fptas => "fptas",
            Self::SmallestFirst => "smallest-first",
            Self::Sequential => "sequential",
            Self::Ptas => "ptas",
            Self::KPack => "k-pack",
            Self::ShelfFirstFit => "sff",
            Self::ShelfBestFit => "sbf",
            Self::ShelfFirstFitDecreasing => "sffd",
            Self::ShelfBestFitDecreasing => "sbfd",
        }
    }

    /// Whether [`Options::epsilon`] sets its accuracy.
    pub fn takes_epsilon(self) -> bool {
        use Algorithm::*;
        matches!(self, Afptas | Aptas | Dual | DualGrouping | Fptas | Sequential | Ptas | KPack)
    }

    /// Whether it may overfill bins and shelves by a share of [`Options::epsilon`].
    pub fn overfills(self) -> bool {
        matches!(self, Self::Dual | Self::DualGrouping)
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
    /// What to solve.
    pub problem: ProblemKind,
    /// How to solve: one of [`ProblemKind::algorithms`].
    pub algorithm: Algorithm,
    /// The accuracy of an approximation scheme, from 0.001 to 0.5. The default is 0.1.
    pub epsilon: f64,
    /// How many threads [`Algorithm::Auto`] packs bins without shelves on, the caller's included.
    /// The default is 1.
    pub threads: usize,
    /// The seed of the random choices.
    pub seed: u64,
    /// A valid solution for [`Algorithm::Auto`] to improve on, in bin packing or cutting stock.
    pub start: Option<Solution>,
}

impl Default for Options {
    fn default() -> Self {
        let (problem, algorithm) = Default::default();
        Self { problem, algorithm, epsilon: 0.1, threads: 1, seed: 0, start: None }
    }
}

/// The result of a run.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// The best solution found. It has passed [`ProblemKind::check`].
    pub solution: Solution,
    /// Its cost.
    pub cost: u128,
    /// What it is worth, in a problem that leaves items out.
    pub value: Option<u128>,
    /// No solution costs less, or, if there is a `value`, is worth more. Only a solution that
    /// overfills can cost less.
    pub bound: u128,
    /// Whether the solution keeps every limit and meets the bound.
    pub optimal: bool,
    /// What the algorithm promises for this instance, if anything.
    pub guarantee: Option<Guarantee>,
    /// From a dual scheme: the most by which a bin or a shelf exceeds its limit, in millionths of
    /// that limit, rounded up.
    pub overfill_millionths: Option<u64>,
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
    /// The problem has no such algorithm.
    #[error(
        "problem {problem} has no algorithm {algorithm}; choose one of {}",
        problem.algorithms().iter().map(|known| known.name()).collect::<Vec<_>>().join(", ")
    )]
    WrongAlgorithm {
        /// The problem that was asked for.
        problem: ProblemKind,
        /// The algorithm that was asked for.
        algorithm: Algorithm,
    },
    /// The instance is not one of this problem.
    #[error("problem {problem} needs {needs}")]
    WrongProblem {
        /// The problem that was asked for.
        problem: ProblemKind,
        /// What it needs.
        needs: &'static str,
    },
    /// [`Options::epsilon`] is out of range.
    #[error("epsilon must be from 0.001 to 0.5")]
    InvalidEpsilon,
    /// A heuristic left a shelf below the least size, which proves nothing.
    #[error("algorithm {0} left a shelf below the least size; auto may find a packing")]
    ShortShelf(Algorithm),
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
