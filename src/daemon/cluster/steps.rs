//! What a daemon should do next, given the roster.

use std::collections::BTreeSet;

use super::spread;
use crate::store::{Member, MemberId, Roster};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Step {
    /// Enters the roster, or brings the entry up to date.
    Join,
    RaiseFormat,
    /// Ends the lease of a daemon that cannot read the cluster's format.
    Expel(MemberId),
    Take(String),
    HandOver(String),
    /// Stops a pool that is no longer this daemon's.
    Abandon(String),
}

impl Step {
    /// No two steps with the same subject run at once.
    pub fn subject(&self) -> &str {
        match self {
            Self::Join | Self::RaiseFormat | Self::Expel(_) => "",
            Self::Take(pool) | Self::HandOver(pool) | Self::Abandon(pool) => pool,
        }
    }
}

/// The daemon that takes the steps.
pub(super) struct Me {
    pub id: MemberId,
    pub member: Member,
    pub running: BTreeSet<String>,
    pub may_raise_format: bool,
}

pub(super) fn next(roster: &Roster, me: &Me) -> Vec<Step> {
    let Some(listed) = roster.members.get(&me.id) else { return vec![Step::Join] };
    let mut steps = Vec::from_iter((*listed != me.member).then_some(Step::Join));
    steps.extend(me.may_raise_format.then_some(Step::RaiseFormat));
    steps.extend(roster.outdated.keys().map(|&id| Step::Expel(id)));
    let assigned = spread::assign(roster);
    steps.extend(roster.pools.iter().filter_map(|(pool, &owner)| {
        let is_wanted = assigned.get(pool.as_str()) == Some(&me.id);
        let step = match (owner == Some(me.id), me.running.contains(pool)) {
            (false, true) => Step::Abandon,
            (true, _) if !is_wanted => Step::HandOver,
            (true, false) => Step::Take,
            (false, false) if is_wanted && owner.is_none() => Step::Take,
            _ => return None,
        };
        Some(step(pool.clone()))
    }));
    steps.extend(deleted(roster, me));
    steps
}

/// While etcd takes no writes, nobody can claim a pool, and nobody can change one. So every daemon
/// reads all those that have no owner.
pub(super) fn next_while_full(roster: &Roster, me: &Me) -> Vec<Step> {
    let steps = roster.pools.iter().filter_map(|(pool, owner)| {
        match (owner.is_none_or(|owner| owner == me.id), me.running.contains(pool)) {
            (true, false) => Some(Step::Take(pool.clone())),
            (false, true) => Some(Step::Abandon(pool.clone())),
            _ => None,
        }
    });
    steps.chain(deleted(roster, me)).collect()
}

fn deleted(roster: &Roster, me: &Me) -> impl Iterator<Item = Step> {
    me.running.iter().filter(|pool| !roster.pools.contains_key(*pool)).cloned().map(Step::Abandon)
}
