//! Label rules, between the pool's types and the messages.

use crate::pool::{LabelRule, LabelRules};
use crate::proto;

impl From<LabelRule> for proto::LabelRule {
    fn from(LabelRule { key, values, negated }: LabelRule) -> Self {
        Self { key, values, negated }
    }
}

impl From<proto::LabelRule> for LabelRule {
    fn from(proto::LabelRule { key, values, negated }: proto::LabelRule) -> Self {
        Self { key, values, negated }
    }
}

impl proto::LabelRule {
    /// The messages for a list of rules.
    pub fn all(rules: &[LabelRule]) -> Vec<Self> {
        rules.iter().cloned().map(Self::from).collect()
    }
}

impl LabelRules {
    /// The rules in the `require` and `prefer` of a message.
    pub fn from_messages(require: &[proto::LabelRule], prefer: &[proto::LabelRule]) -> Self {
        let read = |rules: &[proto::LabelRule]| rules.iter().cloned().map(Into::into).collect();
        Self::new(read(require), read(prefer))
    }
}
