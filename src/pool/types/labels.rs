//! Rules about the labels of the bins that something may go to, and the limits on both.

use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::PoolError;
use super::error::check_name;
pub use crate::model::LabelRule;
use crate::model::Labels;

const LABELS_MAX: usize = 16;
const KEY_BYTES_MAX: usize = 128;
const VALUE_BYTES_MAX: usize = 128;
const RULES_MAX: usize = 8;
const VALUES_MAX: usize = 16;

impl LabelRule {
    pub(in crate::pool) fn check(&self) -> Result<(), String> {
        check_key(&self.key)?;
        match self.values.len() {
            1..=VALUES_MAX => {
                self.values.iter().try_for_each(|value| check_value(&self.key, value))
            }
            count => Err(format!(
                "the rule on label {:?} has {count} values; it must have from 1 to {VALUES_MAX}",
                self.key
            )),
        }
    }
}

impl FromStr for LabelRule {
    type Err = PoolError;

    fn from_str(text: &str) -> Result<Self, PoolError> {
        let form = "a rule is written KEY=VALUE, KEY=VALUE,VALUE or KEY!=VALUE";
        let (key, values) = text.split_once('=').ok_or(PoolError::Invalid(form.to_owned()))?;
        let rule = Self {
            key: key.strip_suffix('!').unwrap_or(key).trim().to_owned(),
            values: values.split(',').map(|value| value.trim().to_owned()).collect(),
            negated: key.ends_with('!'),
        };
        rule.check().map(|()| rule).map_err(PoolError::Invalid)
    }
}

/// Where an item or a class may go.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LabelRules {
    /// A bin must meet all of these.
    pub require: Vec<LabelRule>,
    /// Each is kept, in this order, as long as some bin is left. They never cause a refusal.
    pub prefer: Vec<LabelRule>,
}

impl LabelRules {
    pub(crate) const NONE: &Self = &Self { require: Vec::new(), prefer: Vec::new() };

    /// These requirements and preferences.
    pub fn new(require: Vec<LabelRule>, prefer: Vec<LabelRule>) -> Self {
        Self { require, prefer }
    }

    /// Whether every bin is as good as another.
    pub fn is_empty(&self) -> bool {
        self.require.is_empty() && self.prefer.is_empty()
    }

    pub(crate) fn heap_bytes(&self) -> usize {
        let of_rule = |rule: &LabelRule| {
            let values = rule.values.iter().map(|value| size_of::<String>() + value.len());
            size_of::<LabelRule>() + rule.key.len() + values.sum::<usize>()
        };
        self.require.iter().chain(&self.prefer).map(of_rule).sum()
    }

    pub(in crate::pool) fn check(&self) -> Result<(), String> {
        for (what, rules) in [("required", &self.require), ("preferred", &self.prefer)] {
            if rules.len() > RULES_MAX {
                return Err(format!("{} labels are {what}; the limit is {RULES_MAX}", rules.len()));
            }
            rules.iter().try_for_each(LabelRule::check)?;
        }
        Ok(())
    }
}

pub(in crate::pool) fn check_labels(labels: &Labels) -> Result<(), String> {
    if labels.len() > LABELS_MAX {
        return Err(format!("there are {} labels; the limit is {LABELS_MAX}", labels.len()));
    }
    labels.iter().try_for_each(|(key, value)| check_key(key).and_then(|()| check_value(key, value)))
}

pub(super) fn check_key(key: &str) -> Result<(), String> {
    check_name("key of a label", key, KEY_BYTES_MAX)?;
    match key.chars().find(|&letter| !letter.is_alphanumeric() && !"-_./".contains(letter)) {
        None => Ok(()),
        Some(letter) => Err(format!(
            "the label key {key:?} has {letter:?}; a key has letters, digits and - _ . /"
        )),
    }
}

/// Commas and semicolons part the values and the rules in flags, headers and tables.
fn check_value(key: &str, value: &str) -> Result<(), String> {
    check_name("value", value, VALUE_BYTES_MAX)
        .map_err(|fault| format!("label {key:?}: {fault}"))?;
    match value.chars().find(|&letter| letter.is_control() || ",;=".contains(letter)) {
        Some(letter) => Err(format!("label {key:?}: the value {value:?} may not have {letter:?}")),
        None if value.trim() != value => {
            Err(format!("label {key:?}: the value {value:?} begins or ends with a space"))
        }
        None => Ok(()),
    }
}

#[test]
fn rules_are_read_as_they_are_written_and_met_as_they_say() {
    let labels = Labels::from([("zone".to_owned(), "a".to_owned())]);
    for (text, is_met) in [
        ("zone=a,b", true),
        ("zone=b", false),
        ("zone!=a", false),
        ("gpu!=1", true),
        ("gpu=1", false),
    ] {
        let rule: LabelRule = text.parse().unwrap();
        assert_eq!((rule.to_string().as_str(), rule.is_met_by(&labels)), (text, is_met));
    }
    for text in ["zone", "=a", "zone=", "zone=a,", "zone==a", "z one=a", "zone=a\nb"] {
        assert!(text.parse::<LabelRule>().is_err(), "{text:?}");
    }
}
