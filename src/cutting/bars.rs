//! Cutting bars, boards or pipes to length: one-dimensional packing with a saw's kerf, trimmed
//! ends and free offcuts.
//!
//! The solvers know none of these. They are given an instance with the kerf added to every piece
//! and every bar, which has exactly the same packings, so their bounds hold as they are.

use std::borrow::Cow;
use std::collections::BTreeSet;

use super::{CutError, Violation};
use crate::model::{Instance, Pattern, Solution};
use crate::offline::certificate::gcd;
use crate::offline::{self, Options, Outcome, ProblemKind, Progress, SolveError, Stop};

/// What a workshop adds to an instance. The default adds nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rules {
    /// The length that a cut between two pieces takes away. The last piece may end with the bar.
    pub kerf: u64,
    /// The length that is lost at each end of a bar, its cut included.
    pub trim: u64,
    /// The bin types that cost nothing, whatever the instance says.
    pub free_types: BTreeSet<usize>,
}

impl Rules {
    /// What a solution's bars cost.
    pub fn cost(&self, instance: &Instance, solution: &Solution) -> u128 {
        let paid = solution.patterns.iter().filter(|bar| !self.free_types.contains(&bar.bin_type));
        let bars = paid.map(|bar| Pattern::new(bar.bin_type, bar.repeat, Vec::new()));
        Solution::new(bars.collect()).cost(instance)
    }

    /// Whether a bar loses any length.
    pub fn takes_length(&self) -> bool {
        self.kerf > 0 || self.trim > 0
    }

    /// What a bar loses to its two ends and to the cuts between its pieces.
    pub fn loss(&self, bar: &Pattern) -> u128 {
        let pieces: u128 = bar.items.iter().map(|item| u128::from(item.1)).sum();
        let cuts = pieces.saturating_sub(1).saturating_mul(self.kerf.into());
        cuts.saturating_add(2 * u128::from(self.trim))
    }
}

/// An instance under a workshop's rules.
///
/// ```
/// use packd::cutting::bars::{Bars, Rules};
/// use packd::model::{BinType, Demand, Instance, ItemGroup, Shape};
/// use packd::offline::{Options, Stop};
///
/// let mut builder = Instance::builder();
/// builder.bin_type(BinType::new("bar", Shape::new(3000, None)));
/// builder.items(ItemGroup::new(None, Demand::of_size(1000), 3));
/// let (instance, mut rules) = (builder.build()?, Rules::default());
/// rules.kerf = 4;
/// let outcome = Bars::new(&instance, &rules)?.solve(&Options::default(), &Stop::never(), |_| {})?;
/// assert_eq!(outcome.cost, 2);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Bars<'a> {
    instance: &'a Instance,
    rules: &'a Rules,
    /// What the solvers are given. Its groups and bin types are in the same places.
    padded: Cow<'a, Instance>,
    /// The solvers need costs above 0. So a free bar costs 1 there, and other costs are multiplied
    /// by this, which is more than all free bars together.
    cost_factor: u64,
}

impl<'a> Bars<'a> {
    /// Checks that the rules make sense for the instance.
    pub fn new(instance: &'a Instance, rules: &'a Rules) -> Result<Self, CutError> {
        let mut bars = Self { instance, rules, padded: Cow::Borrowed(instance), cost_factor: 1 };
        if *rules != Rules::default() {
            bars.pad().map_err(CutError::Invalid)?;
        }
        Ok(bars)
    }

    fn pad(&mut self) -> Result<(), String> {
        let (instance, &Rules { kerf, trim, ref free_types }) = (self.instance, self.rules);
        if instance.shelves().is_some() && self.rules.takes_length() {
            return Err("shelves take no kerf or trim; give them a divider".into());
        }
        let too_large = || "the lengths or costs are too large for a kerf or free bins".to_owned();
        let pieces: u64 = instance.groups().iter().map(|group| group.count).sum();
        for &at in free_types {
            let bar = instance.bin_types().get(at).ok_or("a free bin type does not exist")?;
            let most = bar.limit.unwrap_or(pieces).min(pieces);
            self.cost_factor = self.cost_factor.checked_add(most).ok_or_else(too_large)?;
        }
        let mut builder = Instance::builder();
        builder.resources(instance.resources().to_vec());
        if let Some(shelves) = instance.shelves() {
            builder.shelves(shelves);
        }
        for class in instance.classes() {
            builder.class_with_demand(&class.name, class.demand);
        }
        for (at, mut bar) in instance.bin_types().iter().cloned().enumerate() {
            let usable = bar.shape.capacity.saturating_sub(trim.saturating_mul(2));
            if usable == 0 {
                return Err(format!("the trim leaves nothing of bin type {:?}", bar.name));
            }
            bar.shape.capacity = usable.checked_add(kerf).ok_or_else(too_large)?;
            let paid = bar.cost.checked_mul(self.cost_factor);
            bar.cost = if free_types.contains(&at) { 1 } else { paid.ok_or_else(too_large)? };
            builder.bin_type(bar);
        }
        for mut group in instance.groups().iter().cloned() {
            group.demand.size = group.demand.size.checked_add(kerf).ok_or_else(too_large)?;
            builder.items(group);
        }
        self.padded = Cow::Owned(builder.finish());
        Ok(())
    }

    /// As [`offline::solve`]. With free bars, an algorithm's guarantee on the cost is not claimed.
    pub fn solve(
        &self,
        options: &Options,
        stop: &Stop,
        mut listener: impl FnMut(&Progress) + Send,
    ) -> Result<Outcome, SolveError> {
        if self.rules.free_types.is_empty() {
            return self.solve_padded(options, stop, listener);
        }
        let (seeks_value, stop) = (options.problem.seeks_value(), stop.part());
        let true_bound = |bound| if seeks_value { bound } else { self.least_cost(bound) };
        let mut outcome = self.solve_padded(options, &stop, |progress| {
            let cost = progress.cost.map(|cost| cost / u128::from(self.cost_factor));
            let bound = true_bound(progress.bound);
            listener(&Progress { cost, bound, ..*progress });
            // All that the solver could still save is a free bar.
            if cost == Some(bound) && !options.algorithm.takes_epsilon() {
                stop.cancel();
            }
        })?;
        outcome.cost = self.rules.cost(self.instance, &outcome.solution);
        outcome.bound = true_bound(outcome.bound);
        if !seeks_value {
            let overfills = outcome.overfill_millionths.is_some_and(|share| share > 0);
            outcome.optimal = outcome.cost == outcome.bound && !overfills;
            outcome.guarantee = None;
        }
        Ok(outcome)
    }

    fn solve_padded(
        &self,
        options: &Options,
        stop: &Stop,
        listener: impl FnMut(&Progress) + Send,
    ) -> Result<Outcome, SolveError> {
        let result = offline::solve(&self.padded, options, stop, listener);
        match result {
            _ if matches!(self.padded, Cow::Borrowed(_)) => result,
            Ok(outcome) => Ok(Outcome { certificate: None, ..outcome }),
            Err(SolveError::ItemFitsNoBin { group, message }) if self.rules.takes_length() => {
                let message = format!("{message}, with the trim taken off and the kerf added");
                Err(SolveError::ItemFitsNoBin { group, message })
            }
            Err(error) => Err(error),
        }
    }

    /// A bound on the solvers' cost as one on the true cost, which is a sum of paid bars.
    fn least_cost(&self, bound: u128) -> u128 {
        let types = self.instance.bin_types().iter().enumerate();
        let paid = types.filter(|(at, _)| !self.rules.free_types.contains(at));
        let step = paid.fold(0, |step, (_, bar)| gcd(step, bar.cost)).max(1);
        (bound / u128::from(self.cost_factor)).next_multiple_of(step.into())
    }

    /// As [`ProblemKind::check`], and each bar must also have room for its cuts and its trim.
    pub fn check(
        &self,
        problem: ProblemKind,
        solution: &Solution,
        overfill_millionths: u64,
    ) -> Result<(), Violation> {
        let check = |instance| {
            let checked = problem.check(instance, solution, overfill_millionths);
            checked.map_err(|violation| Violation(violation.to_string()))
        };
        // A dual scheme may exceed the limits that it was given, which are the padded ones.
        if overfill_millionths > 0 {
            return check(&self.padded);
        }
        check(self.instance)?;
        if !self.rules.takes_length() {
            return Ok(());
        }
        for (bar, number) in solution.patterns.iter().zip(1_u64..) {
            let needed = self.rules.loss(bar).saturating_add(self.load(bar));
            let length = self.instance.bin_types()[bar.bin_type].shape.capacity;
            if needed > length.into() {
                return Err(Violation(format!(
                    "bin entry {number} needs {needed} with the kerf and the trim; the limit is {length}"
                )));
            }
        }
        Ok(())
    }

    /// What a valid bar's pieces and their classes take of it.
    fn load(&self, bar: &Pattern) -> u128 {
        let (mut pieces, mut classes) = (0, BTreeSet::new());
        for &(group, count) in &bar.items {
            let group = &self.instance.groups()[group];
            pieces += u128::from(group.demand.size) * u128::from(count);
            classes.extend(bar.class_of(group));
        }
        let own = |&class: &usize| u128::from(self.instance.classes()[class].demand.size);
        pieces + classes.iter().map(own).sum::<u128>()
    }
}
