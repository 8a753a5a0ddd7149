//! The problems that the solver knows, and what each asks of an instance and of a solution.

use std::fmt;
use std::str::FromStr;

use super::guarantee::Fraction;
use super::problem::{NO_CLASS, Problem};
use super::{Algorithm, SolveError};
use crate::model::{Instance, Solution, Violation};

/// Values are scaled, and an item is counted once for each of its classes, within 64 bits.
pub(super) const TOTAL_VALUE_MAX: u64 = 1 << 56;
/// Shelves are listed one by one.
const SHELVES_PER_BIN_MAX: u128 = 10_000;

/// What to do with an instance.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ProblemKind {
    /// Pack every item at the least cost.
    #[default]
    BinPacking,
    /// Bin packing with one bin type, where only sizes matter.
    CuttingStock,
    /// Put the most value into one bin.
    Knapsack,
    /// Put the most value into the bins at hand. A bin type with no limit stands for one bin.
    MultiKnapsack,
    /// Pack every item into the fewest bins that are divided into shelves.
    ShelfPacking,
    /// Put the most value into one bin that is divided into shelves.
    ShelfKnapsack,
}

impl ProblemKind {
    /// Every problem.
    pub const ALL: &[Self] = &[
        Self::BinPacking,
        Self::CuttingStock,
        Self::Knapsack,
        Self::MultiKnapsack,
        Self::ShelfPacking,
        Self::ShelfKnapsack,
    ];

    /// The name on the command line and on the wire.
    pub fn name(self) -> &'static str {
        match self {
            Self::BinPacking => "bin-packing",
            Self::CuttingStock => "cutting-stock",
            Self::Knapsack => "knapsack",
            Self::MultiKnapsack => "multi-knapsack",
            Self::ShelfPacking => "shelf-packing",
            Self::ShelfKnapsack => "shelf-knapsack",
        }
    }

    /// The algorithms that solve it.
    pub fn algorithms(self) -> &'static [Algorithm] {
        use Algorithm::*;
        match self {
            Self::BinPacking => &[
                Auto,
                MovingWindow,
                ModifiedMovingWindow,
                FirstFitDecreasing,
                BestFitDecreasing,
                Parametric,
                Aptas,
                Dual,
                DualGrouping,
            ],
            Self::CuttingStock => &[
                Auto,
                NextFit,
                FirstFit,
                BestFit,
                Harmonic,
                NextFitDecreasing,
                FirstFitDecreasing,
                BestFitDecreasing,
                Afptas,
            ],
            Self::Knapsack => &[Auto, Exact, Fptas, SmallestFirst],
            Self::MultiKnapsack => &[Auto, MovingWindow, Sequential, Ptas],
            Self::ShelfPacking => &[
                Auto,
                ShelfFirstFit,
                ShelfBestFit,
                ShelfFirstFitDecreasing,
                ShelfBestFitDecreasing,
                Aptas,
                Dual,
            ],
            Self::ShelfKnapsack => &[Auto, Exact, Ptas, KPack],
        }
    }

    /// Whether it leaves items out and seeks the most value, in place of the least cost.
    pub fn seeks_value(self) -> bool {
        matches!(self, Self::Knapsack | Self::MultiKnapsack | Self::ShelfKnapsack)
    }

    /// Whether its bins are divided into shelves.
    pub fn has_shelves(self) -> bool {
        matches!(self, Self::ShelfPacking | Self::ShelfKnapsack)
    }

    /// Checks a solution, letting each capacity and the greatest shelf size be exceeded by so many
    /// millionths.
    pub fn check(
        self,
        instance: &Instance,
        solution: &Solution,
        overfill_millionths: u64,
    ) -> Result<(), Violation> {
        let enlarge = |limit| Fraction(overfill_millionths).added_to(limit);
        let larger = (overfill_millionths > 0).then(|| instance.enlarged(enlarge));
        let instance = larger.as_ref().unwrap_or(instance);
        if self.seeks_value() {
            solution.check_selection(instance)
        } else {
            solution.check(instance)
        }
    }

    /// Refuses an instance that has something which this problem would ignore.
    pub(crate) fn admits(self, instance: &Instance) -> Result<(), SolveError> {
        self.lack(instance)
            .map_or(Ok(()), |needs| Err(SolveError::WrongProblem { problem: self, needs }))
    }

    fn lack(self, instance: &Instance) -> Option<&'static str> {
        let (groups, types) = (instance.groups(), instance.bin_types());
        let one_bin = types.len() == 1 && types[0].limit.is_none_or(|limit| limit == 1);
        let only_sizes = || {
            let problem = Problem::new(instance);
            types.len() == 1
                && problem.has_only_sizes_and_slots()
                && problem.class_of.iter().all(|&class| class == NO_CLASS)
        };
        let valued = groups.iter().filter(|group| group.value.is_some()).count();
        let values = groups.iter().map(|group| u128::from(group.worth()) * u128::from(group.count));
        Some(match self {
            _ if self.has_shelves() && instance.shelves().is_none() => {
                "the greatest size of a shelf"
            }
            _ if !self.has_shelves() && instance.shelves().is_some() => {
                "bins without shelves; use shelf-packing or shelf-knapsack"
            }
            _ if !self.chooses_classes()
                && groups.iter().any(|group| group.has_other_classes()) =>
            {
                "one class for each item; only knapsack and multi-knapsack choose among classes"
            }
            Self::Knapsack if !one_bin => "one bin; use multi-knapsack",
            Self::ShelfKnapsack if !one_bin => "one bin",
            Self::CuttingStock if !only_sizes() => {
                "one bin type, and no class limit, class demands or resources; use bin-packing"
            }
            _ if self.has_shelves() && !only_sizes() => {
                "one bin type, and no class limit, class demands or resources"
            }
            _ if shelves_per_bin(instance) > SHELVES_PER_BIN_MAX => {
                "bins that hold at most 5000 full shelves"
            }
            _ if self.seeks_value() && (1..groups.len()).contains(&valued) => {
                "a value for every item, or for none"
            }
            _ if self.seeks_value() && values.sum::<u128>() > TOTAL_VALUE_MAX.into() => {
                "values that add up to at most 2^56, in units of their last decimal place"
            }
            _ => return None,
        })
    }

    /// Whether an item may be held as one of its alternative classes.
    pub(crate) fn chooses_classes(self) -> bool {
        matches!(self, Self::Knapsack | Self::MultiKnapsack)
    }
}

/// Two shelves of a class that would fit on one are merged, so on average each is half full.
fn shelves_per_bin(instance: &Instance) -> u128 {
    let Some(shelves) = instance.shelves() else { return 0 };
    let items = instance.groups().iter().map(|group| u128::from(group.count)).sum();
    let full = u128::from(shelves.size_max) + u128::from(shelves.divider);
    (2 * u128::from(instance.bin_types()[0].shape.capacity) / full).min(items)
}

impl fmt::Display for ProblemKind {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.pad(self.name())
    }
}

/// A name that no [`ProblemKind`] has.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "there is no problem {:?}; choose one of {}",
    .0,
    ProblemKind::ALL.iter().map(|known| known.name()).collect::<Vec<_>>().join(", ")
)]
pub struct UnknownProblem(String);

impl FromStr for ProblemKind {
    type Err = UnknownProblem;

    fn from_str(name: &str) -> Result<Self, UnknownProblem> {
        let found = Self::ALL.iter().find(|known| known.name() == name);
        found.copied().ok_or_else(|| UnknownProblem(name.to_owned()))
    }
}
