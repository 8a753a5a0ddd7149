//! The flags for labels and for rules about them.

use clap::Args;

use super::output::joined;
use crate::model::Labels;
use crate::pool::LabelRule;
use crate::proto;

#[derive(Args)]
pub(in crate::cli) struct Rules {
    /// Use only bins with this label: KEY=VALUE, KEY=ONE,OTHER or KEY!=VALUE
    #[arg(long, value_name = "KEY=VALUE")]
    require: Vec<LabelRule>,
    /// Use bins with this label while one has room; written as --require is
    #[arg(long, value_name = "KEY=VALUE")]
    prefer: Vec<LabelRule>,
}

impl Rules {
    /// The requirements and the preferences.
    pub(super) fn messages(&self) -> [Vec<proto::LabelRule>; 2] {
        [&self.require, &self.prefer].map(|rules| proto::LabelRule::all(rules))
    }
}

pub(super) fn label(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) = text.split_once('=').ok_or("a label is written KEY=VALUE")?;
    Ok((key.trim().to_owned(), value.trim().to_owned()))
}

pub(super) fn show_labels(labels: &Labels) -> String {
    joined(labels.iter().map(|(key, value)| format!("{key}={value}")))
}

pub(super) fn show_rules(rules: &[proto::LabelRule]) -> String {
    let texts = rules.iter().map(|rule| LabelRule::from(rule.clone()).to_string());
    texts.collect::<Vec<_>>().join("; ")
}
