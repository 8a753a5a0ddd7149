//! The rules that a bin meets. The planner knows a rule only by its number.

use smallvec::SmallVec;

/// The number of the rule that every bin meets.
pub(crate) const NO_RULE: u32 = 0;

/// A set of rules, collected from their numbers.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct RuleSet(SmallVec<[u64; 2]>);

impl RuleSet {
    pub fn contains(&self, rule: u32) -> bool {
        rule == NO_RULE
            || self.0.get(rule as usize / 64).is_some_and(|word| word >> (rule % 64) & 1 == 1)
    }

    pub(super) fn includes(&self, other: &Self) -> bool {
        let own = self.0.iter().chain(std::iter::repeat(&0));
        other.0.iter().zip(own).all(|(others, own)| others & !own == 0)
    }
}

impl FromIterator<u32> for RuleSet {
    fn from_iter<I: IntoIterator<Item = u32>>(rules: I) -> Self {
        let mut words = SmallVec::new();
        for rule in rules.into_iter().filter(|&rule| rule != NO_RULE) {
            words.resize(words.len().max(rule as usize / 64 + 1), 0);
            words[rule as usize / 64] |= 1 << (rule % 64);
        }
        Self(words)
    }
}
