//! The records of format 2: those of format 1, and supplements to them.
//!
//! A supplement is the byte [`MARKER`] and a [`Supplement`]. It stands before the record that it
//! adds to, and is left out when it has nothing to say. Once the format is released, nothing in
//! this folder's stored types may change.

mod read;
mod settings;
mod write;

use serde::{Deserialize, Serialize};

pub use read::Supplements;
pub use write::Supplementer;

use crate::pool::types::{LabelRule, LabelRules};

/// No record of format 1 begins with this.
const MARKER: u8 = 0x7f;

#[derive(Serialize, Deserialize)]
pub enum Supplement<'a> {
    /// When the items from here on arrived, to the end of the batch or the snapshot.
    Arrived {
        at_ms: u64,
    },
    Item {
        expected_seconds: u32,
        rules: Rules<'a>,
    },
    Bin {
        url: Option<&'a str>,
        labels: Vec<(&'a str, &'a str)>,
    },
    Class {
        copies_max: u32,
        rules: Rules<'a>,
    },
    /// JSON, as the settings of format 1 are.
    Settings(&'a str),
    /// Each class and bin of a plan's copies.
    PlannedCopies(Vec<(&'a str, &'a str)>),
    /// What a snapshot's plan has gained.
    Gained {
        bins_freed: i64,
        cost_saved: i128,
        class_loads: u64,
    },
    /// The runs of numbers that no bin has had in its name.
    NameGaps(Vec<(u64, u64)>),
    /// A policy's own bytes. They add to no record, and recovery can do without them.
    Learned(&'a [u8]),
    /// A cordoned bin is being drained.
    Draining {
        partial: bool,
    },
}

/// The required rules and the preferred ones: each a key, values, and whether it is negated.
#[derive(Serialize, Deserialize)]
pub struct Rules<'a>(#[serde(borrow)] [Vec<(&'a str, Vec<&'a str>, bool)>; 2]);

impl<'a> From<&'a LabelRules> for Rules<'a> {
    fn from(rules: &'a LabelRules) -> Self {
        let stored = |rule: &'a LabelRule| {
            (rule.key.as_str(), rule.values.iter().map(String::as_str).collect(), rule.negated)
        };
        Self([&rules.require, &rules.prefer].map(|list| list.iter().map(stored).collect()))
    }
}

impl From<Rules<'_>> for LabelRules {
    fn from(Rules(lists): Rules) -> Self {
        let public = |(key, values, negated): (&str, Vec<&str>, bool)| LabelRule {
            key: key.to_owned(),
            values: values.into_iter().map(str::to_owned).collect(),
            negated,
        };
        let [require, prefer] = lists.map(|list| list.into_iter().map(public).collect());
        Self { require, prefer }
    }
}
