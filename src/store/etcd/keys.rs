//! Where things are in etcd. `docs/cluster.md` has the same as a table.

use std::ops::Range;

use etcd_client::{DeleteOptions, TxnOp};

pub(super) const MEMBERS: &str = "members/";
pub(super) const OWNERS: &str = "owners/";
pub(super) const POOLS: &str = "pools/";

#[derive(Clone)]
pub(super) struct Keys(String);

impl Keys {
    pub fn new(prefix: &str) -> Self {
        Self(format!("{}/", prefix.trim_end_matches('/')))
    }

    pub fn format(&self) -> String {
        format!("{}format", self.0)
    }

    /// Is written to learn whether a full etcd takes writes again.
    pub fn probe(&self) -> String {
        format!("{}probe", self.0)
    }

    /// All that every daemon follows. No append or snapshot touches it.
    pub fn roster(&self) -> String {
        format!("{}roster/", self.0)
    }

    pub fn member(&self, id: i64) -> String {
        format!("{}{MEMBERS}{id:016x}", self.roster())
    }

    pub fn pool(&self, name: &str) -> PoolKeys {
        let data = format!("{}data/{}/", self.0, name.replace('%', "%25").replace('/', "%2F"));
        PoolKeys {
            name: name.to_owned(),
            marker: format!("{}{POOLS}{name}", self.roster()),
            owner: format!("{}{OWNERS}{name}", self.roster()),
            head: format!("{data}head"),
            tip: format!("{data}tip"),
            declared: format!("{data}declared"),
            log: format!("{data}log/"),
            spill: format!("{data}spill/"),
            snapshot: format!("{data}snapshot/"),
            data,
        }
    }
}

pub(super) struct PoolKeys {
    pub name: String,
    /// Exists if the pool does.
    pub marker: String,
    /// Attached to the owner's lease. Its revision in etcd is the journal's epoch.
    pub owner: String,
    /// Names the snapshot.
    pub head: String,
    /// The pool's last stored revision. It sorts after the other keys of `data`.
    pub tip: String,
    pub declared: String,
    pub log: String,
    pub spill: String,
    pub snapshot: String,
    /// The prefix of all but the marker and the owner.
    pub data: String,
}

/// The first key, and the one after the last.
pub(super) type KeyRange = (String, String);

impl PoolKeys {
    /// All that a new pool must not inherit.
    pub fn contents(&self) -> [KeyRange; 2] {
        [(self.data.clone(), self.head.clone()), (self.log.clone(), self.tip.clone())]
    }

    /// The records that end within these revisions, with their spills.
    pub fn records(&self, revisions: Range<u64>) -> Vec<KeyRange> {
        let key = |folder: &String, revision| format!("{folder}{}", ordered(revision));
        let range = |folder| (key(folder, revisions.start), key(folder, revisions.end));
        vec![range(&self.log), range(&self.spill)]
    }
}

/// The first key after those of a folder.
pub(super) fn end_of(folder: &str) -> String {
    format!("{}0", folder.trim_end_matches('/'))
}

/// Numbers are written so that keys sort by them.
pub(super) fn ordered(number: u64) -> String {
    format!("{number:020}")
}

/// A leading part of a record that is too large for one request.
pub(super) fn spill_name(last_revision: u64, epoch: u64, part: u64) -> String {
    format!("{}/{epoch}/{part}", ordered(last_revision))
}

pub(super) fn delete_range(from: impl Into<Vec<u8>>, to: impl Into<Vec<u8>>) -> TxnOp {
    TxnOp::delete(from, Some(DeleteOptions::new().with_range(to)))
}
