//! Counting arguments that rule out a round before any search: what the bins offer in all, and
//! the bins that could be taken into use.

use std::collections::BTreeMap;

use super::NO_RULE;
use super::problem::{NO_CLASS, PlanProblem};
use super::working::WorkingLayout;
use crate::sorting::Arrange;

/// What the bins offer beyond what any packing needs.
#[derive(Clone)]
pub(super) struct Surplus {
    /// In each dimension, then in class slots.
    overall: Vec<i128>,
    /// The capacity of the bins that meet a rule, beyond the load of the items that it binds.
    by_rule: Vec<(u32, i128)>,
}

impl Surplus {
    /// The surplus of no bins at all: what any packing needs, negated.
    pub fn of_no_bins(working: &WorkingLayout) -> Self {
        let problem = working.problem;
        let mut loads = vec![None; problem.layout.class_demands.len()];
        let mut by_rule = BTreeMap::<u32, i128>::new();
        for (index, lot) in (0..).zip(&problem.lots) {
            let load = u128::from(problem.amounts(index)[0]) * u128::from(lot.count);
            if lot.class != NO_CLASS {
                *loads[lot.class as usize].get_or_insert(0) += load;
            }
            let rule = problem.allows(lot.home, index).then_some(lot.rule);
            let kept = working.keeps_preference(index) && lot.preference != lot.rule;
            let rules = rule.into_iter().chain(kept.then_some(lot.preference));
            for rule in rules.filter(|&rule| rule != NO_RULE) {
                *by_rule.entry(rule).or_default() -= load as i128;
            }
        }
        let capacities = (0..problem.sites.len() as u32).map(|site| problem.limits(site)[0]);
        let largest = capacities.max().unwrap_or(1);
        let totals = problem.totals.iter().map(|&total| -(total as i128));
        let mut surplus =
            Self { overall: totals.chain([0]).collect(), by_rule: Vec::from_iter(by_rule) };
        for (class, load) in (0..).zip(loads) {
            let Some(load) = load else { continue };
            let room = largest.saturating_sub(problem.class_amounts(class)[0]).max(1);
            let copies = load.div_ceil(room.into()).max(1) as i128;
            surplus.add(problem.class_amounts(class).iter().map(|&a| a.into()), 1, -copies);
        }
        surplus
    }

    /// Adds what a bin offers, or with `times` -1 takes it away. A bin that takes no items offers
    /// only what it holds.
    pub fn count_bin(&mut self, working: &WorkingLayout, bin: u32, times: i128) {
        match working.bin(bin) {
            own if own.open => self.count_site(working.problem, own.site, times),
            own if own.items > 0 => {
                self.add(working.used(bin).iter().copied(), own.slots_used, times);
                self.add_by_rule(working.problem, own.site, working.used(bin)[0] as i128 * times);
            }
            _ => {}
        }
    }

    pub fn count_site(&mut self, problem: &PlanProblem, site: u32, times: i128) {
        let limits = problem.limits(site).iter().map(|&limit| limit.into());
        self.add(limits, problem.sites[site as usize].slots, times);
        self.add_by_rule(problem, site, i128::from(problem.limits(site)[0]) * times);
    }

    fn add(&mut self, amounts: impl Iterator<Item = u128>, slots: u32, times: i128) {
        for (sum, amount) in self.overall.iter_mut().zip(amounts.chain([slots.into()])) {
            *sum += amount as i128 * times;
        }
    }

    fn add_by_rule(&mut self, problem: &PlanProblem, site: u32, capacity: i128) {
        let allows = &problem.sites[site as usize].allows;
        let met = self.by_rule.iter_mut().filter(|(rule, _)| allows.contains(*rule));
        met.for_each(|(_, sum)| *sum += capacity);
    }

    /// Whether nothing is short, with `headroom` of the capacity set aside.
    pub fn suffices(&self, headroom: u128) -> bool {
        let mut all = self.overall.iter().chain(self.by_rule.iter().map(|(_, sum)| sum));
        all.all(|&amount| amount >= 0) && self.overall[0] as u128 >= headroom
    }
}

/// Bins of one shape, cost and set of rules that are not in use: spare ones, or those of a type.
pub(super) struct Reserve {
    pub site: u32,
    /// How many there are.
    pub count: u64,
    spares: Vec<u32>,
}

impl Reserve {
    /// Every reserve, the cheapest for its capacity first. At a tie, spare bins come first.
    pub fn all(working: &WorkingLayout) -> Vec<Self> {
        let (problem, layout) = (working.problem, working.problem.layout);
        let mut spares = BTreeMap::<_, Vec<u32>>::new();
        for (index, bin) in (0..).zip(&layout.bins) {
            if bin.takes_items && !working.bin(index).open && !problem.is_home(index) {
                spares.entry((&bin.shape, bin.cost, &bin.allows)).or_default().push(index);
            }
        }
        let spares = spares.into_values();
        let mut all: Vec<_> = spares
            .map(|spares| Self { site: spares[0], count: spares.len() as u64, spares })
            .collect();
        let new_bins = &working.bins[layout.bins.len()..];
        for (site, kind) in (layout.bins.len() as u32..).zip(&layout.bin_types) {
            let opened = new_bins.iter().filter(|bin| bin.site == site && bin.open).count() as u64;
            let count = kind.limit.map_or(u64::MAX, |limit| limit.saturating_sub(opened));
            all.push(Self { site, count, spares: Vec::new() });
        }
        all.retain(|reserve| reserve.count > 0);
        let price =
            |reserve: &Self| reserve.cost(problem) as f64 / problem.limits(reserve.site)[0] as f64;
        all.arrange_by(|one, other| price(one).total_cmp(&price(other)));
        all
    }

    pub fn cost(&self, problem: &PlanProblem) -> u64 {
        problem.sites[self.site as usize].cost
    }

    /// Opens the bin with this number, which must be below `count`.
    pub fn open(&self, working: &mut WorkingLayout, number: usize) -> u32 {
        let Some(&bin) = self.spares.get(number) else {
            return working.add_bin(self.site as usize - working.problem.layout.bins.len());
        };
        working.set_open(bin, true);
        bin
    }
}
