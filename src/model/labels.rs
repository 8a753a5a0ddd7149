//! What an operator says of a bin, and conditions on that.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};

/// What an operator says of a bin, such as its rack or its region: a value for each key.
pub type Labels = BTreeMap<String, String>;

/// A condition on one label of a bin, written `key=a,b` or `key!=a,b`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LabelRule {
    /// The label's key.
    pub key: String,
    /// The label must have one of these values.
    pub values: Vec<String>,
    /// The label must have none of them instead. A bin without the label passes.
    pub negated: bool,
}

impl LabelRule {
    /// Whether a bin with these labels meets it.
    pub fn is_met_by(&self, labels: &Labels) -> bool {
        labels.get(&self.key).is_some_and(|value| self.values.contains(value)) != self.negated
    }

    /// Whether a bin with these labels meets every one of the rules.
    pub(crate) fn all_met<'a>(rules: impl IntoIterator<Item = &'a Self>, labels: &Labels) -> bool {
        rules.into_iter().all(|rule| rule.is_met_by(labels))
    }
}

impl fmt::Display for LabelRule {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let sign = if self.negated { "!=" } else { "=" };
        write!(formatter, "{}{sign}{}", self.key, self.values.join(","))
    }
}
