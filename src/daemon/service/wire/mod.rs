//! Between the pool's types and the messages of the API, which never reach `runtime`.
//!
//! The pool knows resources by position and the wire by name. A pool's list of names only grows,
//! so its present config names the resources of its whole history.

pub(crate) mod config;
pub(crate) mod cutting;
pub(crate) mod events;
pub(crate) mod fleet;
pub(crate) mod items;
pub(crate) mod plans;
pub(crate) mod solver;

use std::collections::BTreeMap;

use crate::model::Resources;
use crate::pool::{Name, PoolConfig};

/// The amounts that differ from `unset`, by name.
fn named(config: &PoolConfig, resources: &Resources, unset: u64) -> BTreeMap<String, u64> {
    let all = config.resources.iter().zip(resources.amounts());
    all.filter(|&(_, &amount)| amount != unset)
        .map(|(name, &amount)| (name.clone(), amount))
        .collect()
}

pub(super) fn strings(names: &[Name]) -> Vec<String> {
    names.iter().map(String::from).collect()
}

fn or_empty(name: Option<&Name>) -> String {
    name.map(String::from).unwrap_or_default()
}

fn narrow(sum: u128) -> u64 {
    u64::try_from(sum).unwrap_or(u64::MAX)
}
