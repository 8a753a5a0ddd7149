//! What a caller asks of the cutting solvers, and what comes back.

use super::{Plan, Problem, Violation};

/// How to solve. The sections are those of Xavier's thesis (2006).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Algorithm {
    /// Whatever suits the problem, until the bound meets the plan.
    #[default]
    Auto,
    /// Local search by ruin and recreate. It needs no tables, so sizes may be as fine as you like.
    Search,
    /// The exact dynamic programme SDP (section 8.2).
    StagedProgramme,
    /// Column generation, rounded down, with levels for the residue: CG, CGV or CGS (8.3 to 8.5).
    ColumnGeneration,
    /// The same with the residue perturbed: CGᵖ, CGVᵖ or CGSᵖ.
    PerturbedColumnGeneration,
    /// Next Fit Decreasing Height.
    NextFitDecreasingHeight,
    /// First Fit Decreasing Height.
    FirstFitDecreasingHeight,
    /// Hybrid Next Fit (section 7.4).
    HybridNextFit,
    /// Hybrid First Fit (section 7.4).
    HybridFirstFit,
    /// Caprara's levels of pieces of one harmonic class of width; for boxes, layers of one class.
    Harmonic,
    /// Layouts of containers, filled by Vector-Max-GAP (Khan, Sharma and Sreenivas, section 3).
    Containers,
}

impl Algorithm {
    /// Every algorithm.
    pub const ALL: &[Self] = &[
        Self::Auto,
        Self::Search,
        Self::StagedProgramme,
        Self::ColumnGeneration,
        Self::PerturbedColumnGeneration,
        Self::NextFitDecreasingHeight,
        Self::FirstFitDecreasingHeight,
        Self::HybridNextFit,
        Self::HybridFirstFit,
        Self::Harmonic,
        Self::Containers,
    ];

    /// The name on the command line and on the wire.
    pub fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Search => "search",
            Self::StagedProgramme => "sdp",
            Self::ColumnGeneration => "cg",
            Self::PerturbedColumnGeneration => "cg-perturbed",
            Self::NextFitDecreasingHeight => "nfdh",
            Self::FirstFitDecreasingHeight => "ffdh",
            Self::HybridNextFit => "hnf",
            Self::HybridFirstFit => "hff",
            Self::Harmonic => "harmonic",
            Self::Containers => "containers",
        }
    }

    /// Whether it is defined for a problem.
    pub fn solves(self, problem: Problem) -> bool {
        use Problem::{Boxes, Knapsack, Stock, Strip, Variable, Weighted};
        match self {
            Self::Auto => true,
            Self::Search => problem != Boxes,
            Self::StagedProgramme => problem == Knapsack,
            Self::ColumnGeneration | Self::PerturbedColumnGeneration => {
                matches!(problem, Stock | Variable | Strip)
            }
            Self::NextFitDecreasingHeight | Self::FirstFitDecreasingHeight => problem == Strip,
            Self::HybridNextFit | Self::HybridFirstFit => matches!(problem, Stock | Variable),
            Self::Harmonic => matches!(problem, Stock | Variable | Boxes),
            Self::Containers => problem == Weighted,
        }
    }
}

/// The settings of a run. Start from `Options::default()` and set the fields.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// How to solve.
    pub algorithm: Algorithm,
    /// How many threads fill the dynamic programme's tables. The default is 1.
    pub threads: usize,
    /// The seed of the random choices.
    pub seed: u64,
}

impl Default for Options {
    fn default() -> Self {
        Self { algorithm: Algorithm::Auto, threads: 1, seed: 0 }
    }
}

/// The state of a run, just after its solution or its bound improved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// The cost or value of the best solution.
    pub objective: u128,
    /// No solution is better.
    pub bound: u128,
}

/// The result of a run.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// The best plan found. It has passed [`Plan::check`].
    pub plan: Plan,
    /// Its value if the problem [maximises](Problem::maximises), or else its cost.
    pub objective: u128,
    /// No plan is better. For [`Problem::Weighted`] and [`Problem::Boxes`] no packing is better
    /// either, even one that cannot be cut with a guillotine.
    pub bound: u128,
    /// Whether the bound meets the objective.
    pub optimal: bool,
}

/// Why a run gave no result.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CutError {
    /// The instance breaks a rule.
    #[error("{0}")]
    Invalid(String),
    /// A piece breaks a rule, such as that it must fit some sheet.
    #[error("{message}")]
    InvalidPiece {
        /// An index into the instance's pieces.
        item: usize,
        /// A sentence that names the piece and the rule.
        message: String,
    },
    /// The algorithm is not defined for this instance. The text names those that are.
    #[error("{0}")]
    Unsupported(String),
    /// The exact programme would need too much memory.
    #[error("the instance is too large for the exact programme; use the algorithm {instead}")]
    TooLarge {
        /// The name of an algorithm that needs no tables.
        instead: &'static str,
    },
    /// The plan would be too long to write down.
    #[error("the plan would list more than {0} pieces; cut from a smaller sheet, and repeat it")]
    TooManyPieces(usize),
    /// It is proved that there is no solution.
    #[error("the items do not fit within the limits")]
    Infeasible,
    /// There may be a solution, but none was found.
    #[error("no solution within the limits was found before the run ended")]
    NotFound,
    /// The checker refused the solver's own result.
    #[error("the solver made an invalid solution, which is a bug in packd: {0}")]
    Internal(Violation),
}
