//! Between the pool's types and the gRPC messages. Wire types go no further into the daemon.
//!
//! The pool knows resources by position and the wire by name. A pool's list of names only grows,
//! so its present config names the resources of its whole history.

pub(super) mod config;
pub(super) mod cutting;
pub(super) mod events;
pub(super) mod fleet;
pub(super) mod items;
pub(super) mod plans;
pub(super) mod solver;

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
