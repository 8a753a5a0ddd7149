//! A pool's label rules as the planner knows them: each distinct list has a number.

use foldhash::HashMap;

use crate::model::{LabelRule, Labels};
use crate::offline::plan::{NO_RULE, RuleSet};

#[derive(Default)]
pub struct Numbering<'a> {
    /// By an item's own rules and its class's.
    numbers: HashMap<[&'a [LabelRule]; 2], u32>,
    met: HashMap<&'a Labels, RuleSet>,
}

impl<'a> Numbering<'a> {
    pub fn number(&mut self, own: &'a [LabelRule], of_class: &'a [LabelRule]) -> u32 {
        if own.is_empty() && of_class.is_empty() {
            return NO_RULE;
        }
        let next = NO_RULE + 1 + self.numbers.len() as u32;
        *self.numbers.entry([own, of_class]).or_insert(next)
    }

    /// The numbered lists that these labels meet. No more may be numbered after this.
    pub fn met_by(&mut self, labels: &'a Labels) -> RuleSet {
        if self.numbers.is_empty() {
            return RuleSet::default();
        }
        let is_met =
            |lists: &[&[LabelRule]; 2]| LabelRule::all_met(lists.iter().copied().flatten(), labels);
        let met =
            || self.numbers.iter().filter(|(lists, _)| is_met(lists)).map(|(_, &n)| n).collect();
        self.met.entry(labels).or_insert_with(met).clone()
    }
}
