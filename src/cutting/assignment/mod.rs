//! Vector-Max-GAP (Khan, Sharma and Sreenivas, section 2): give items to bins, for the most value.
//!
//! An item's size and value depend on the bin. Its weights do not, and their totals over all bins
//! have limits. The same solver takes the classical form, which assigns every item at least cost.

mod branch;
mod gap;
mod programme;
mod relaxation;
mod scheme;
#[cfg(test)]
mod tests;

pub(super) use branch::Branching;
pub(super) use gap::{Gap, Offer};

use super::job::{Halt, TOP};
use super::{CutError, Progress, Violation};
use crate::offline::Stop;
use crate::offline::incumbent::Incumbent;

const CHOICES_MAX: usize = 1 << 20;

/// A bin that an item may go to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Choice {
    /// An index into [`Instance::capacities`].
    pub bin: usize,
    /// What the item takes of that bin's capacity.
    pub size: u64,
    /// What the item is worth there, or what it costs if the instance has costs.
    pub value: u64,
}

impl Choice {
    /// An item's size and value in a bin.
    pub fn new(bin: usize, size: u64, value: u64) -> Self {
        Self { bin, size, value }
    }
}

/// Something to assign.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Item {
    /// Where it may go.
    pub choices: Vec<Choice>,
    /// What it takes of each of [`Instance::weight_limits`], wherever it goes.
    pub weights: Vec<u64>,
}

impl Item {
    /// An item with these choices and weights.
    pub fn new(choices: Vec<Choice>, weights: Vec<u64>) -> Self {
        Self { choices, weights }
    }
}

/// An assignment problem. Start from `Instance::default()` and set the fields.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Instance {
    /// The capacity of each bin.
    pub capacities: Vec<u64>,
    /// The limit on the total of each weight.
    pub weight_limits: Vec<u64>,
    /// The items.
    pub items: Vec<Item>,
    /// Whether values are costs. Then every item must be assigned, and less is better.
    pub costs: bool,
}

/// How to solve.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub enum Algorithm {
    /// Branch and bound on a Lagrangian relaxation.
    #[default]
    Auto,
    /// The exact dynamic programme over all loads (section 2.1), for small whole numbers.
    Programme,
    /// The approximation scheme (section 2.6), for at least 1 − ε times the best value.
    Scheme {
        /// The share of the best value that may be lost, above 0 and below 1.
        epsilon: f64,
    },
}

impl Algorithm {
    /// The names on the command line and on the wire.
    pub(crate) const NAMES: &str = "auto, exact, ptas";

    pub(crate) fn named(name: &str, epsilon: Option<f64>) -> Result<Self, CutError> {
        let refusal = match (name, epsilon) {
            ("auto", None) => return Ok(Self::Auto),
            ("exact", None) => return Ok(Self::Programme),
            ("ptas", _) => {
                let epsilon = epsilon.unwrap_or(crate::offline::Options::default().epsilon);
                return Ok(Self::Scheme { epsilon });
            }
            ("auto" | "exact", Some(_)) => "epsilon is for the algorithm ptas".to_owned(),
            _ => format!(
                "assignment has no algorithm {}; choose one of {}",
                crate::formats::quoted(name),
                Self::NAMES
            ),
        };
        Err(CutError::Unsupported(refusal))
    }
}

/// The result of a run.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// For each item, an index into its choices. It has passed [`Instance::check`].
    pub choices: Vec<Option<usize>>,
    /// Its value, or its cost.
    pub objective: u128,
    /// No assignment is better.
    pub bound: u128,
    /// Whether the bound meets the objective.
    pub optimal: bool,
}

impl Instance {
    /// Verifies an assignment, given as in [`Outcome::choices`], and returns its value or cost.
    pub fn check(&self, choices: &[Option<usize>]) -> Result<u128, Violation> {
        self.validate().map_err(Violation)?;
        if choices.len() != self.items.len() {
            return Err(Violation("it does not have one entry for each item".into()));
        }
        let mut loads = vec![0_u128; self.capacities.len()];
        let (mut weights, mut total) = (vec![0_u128; self.weight_limits.len()], 0);
        for ((item, &chosen), number) in self.items.iter().zip(choices).zip(1..) {
            match chosen.map(|chosen| item.choices.get(chosen)) {
                None if !self.costs => {}
                None | Some(None) => return Err(Violation(format!("item {number} has no bin"))),
                Some(Some(choice)) => {
                    loads[choice.bin] += u128::from(choice.size);
                    weights.iter_mut().zip(&item.weights).for_each(|(t, &w)| *t += u128::from(w));
                    total += u128::from(choice.value);
                }
            }
        }
        let sums = [("bin", loads, &self.capacities), ("weight", weights, &self.weight_limits)];
        for (what, sums, limits) in sums {
            if let Some(at) = sums.iter().zip(limits).position(|(&sum, &limit)| sum > limit.into())
            {
                return Err(Violation(format!("{what} {} is over its limit", at + 1)));
            }
        }
        Ok(total)
    }

    fn validate(&self) -> Result<(), String> {
        for (item, number) in self.items.iter().zip(1..) {
            if item.weights.len() != self.weight_limits.len() {
                return Err(format!("item {number} does not have one weight for each limit"));
            }
            if item.choices.iter().any(|choice| choice.bin >= self.capacities.len()) {
                return Err(format!("item {number} names a bin that does not exist"));
            }
        }
        match self.items.iter().map(|item| item.choices.len()).sum::<usize>() {
            pairs if pairs > CHOICES_MAX => {
                Err(format!("{pairs} pairs of item and bin are more than the limit, {CHOICES_MAX}"))
            }
            _ => Ok(()),
        }
    }
}

/// Assigns until the result is proved, or `stop` says so. The listener hears of each improvement.
pub fn assign(
    instance: &Instance,
    algorithm: Algorithm,
    stop: &Stop,
    mut listener: impl FnMut(Progress) + Send,
) -> Result<Outcome, CutError> {
    instance.validate().map_err(CutError::Invalid)?;
    let gap = Gap::new(instance);
    // With costs, each item earns a premium that outweighs all of them, less its own cost.
    let premiums = gap.premium * instance.items.len() as u128;
    let least = premiums.saturating_sub(gap.premium.saturating_sub(1));
    let objective = |loss: u128| match instance.costs {
        true => premiums.saturating_sub(TOP - loss),
        false => TOP - loss,
    };
    let mut relay = |progress: &crate::offline::Progress<_>| {
        if let Some(loss) = progress.cost.filter(|loss| TOP - loss >= least) {
            listener(Progress { objective: objective(loss), bound: objective(progress.bound) });
        }
    };
    let best = Incumbent::new(TOP + 1, &mut relay);
    best.prove(TOP - gap.most_value());
    best.offer(TOP, vec![None; instance.items.len()]);
    let meter = &mut best.meter(stop);
    let ended = match algorithm {
        Algorithm::Auto => {
            Branching::new(&gap).search(&best, least, 0.0, u64::MAX, meter).map_err(Halt::from)
        }
        Algorithm::Programme => programme::solve(&gap, meter).map(|chosen| {
            best.prove(TOP - gap.value(&chosen));
            best.offer(TOP - gap.value(&chosen), chosen);
        }),
        Algorithm::Scheme { epsilon } if instance.costs || !(epsilon > 0.0 && epsilon < 1.0) => {
            let needs = "the scheme needs values, not costs, and an epsilon between 0 and 1";
            return Err(CutError::Unsupported(needs.into()));
        }
        Algorithm::Scheme { epsilon } => scheme::solve(&gap, epsilon, &best, meter),
    };
    if let Err(Halt::TooLarge) = ended {
        return Err(CutError::TooLarge { instead: "auto" });
    }
    let best = best.into_best();
    let Some((loss, chosen)) = best.solution.filter(|(loss, _)| TOP - loss >= least) else {
        return Err(if TOP - best.bound < least {
            CutError::Infeasible
        } else {
            CutError::NotFound
        });
    };
    let choices: Vec<_> = chosen.iter().map(|at| at.map(|at| gap.offers[at].label)).collect();
    let (found, bound) =
        (instance.check(&choices).map_err(CutError::Internal)?, objective(best.bound));
    if found != objective(loss) || best.bound > loss {
        return Err(CutError::Internal(Violation("its value or its bound is wrong".into())));
    }
    Ok(Outcome { choices, objective: found, bound, optimal: found == bound })
}
