//! What a store offers if several daemons share it: who is alive, and who owns which pool.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use tokio::sync::watch;

use super::{Pending, Store};

/// A daemon is known by its lease, so it is a new member after losing one.
pub type MemberId = i64;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Member {
    pub name: String,
    /// Where the other members reach its gRPC port.
    pub address: String,
    pub version: String,
    /// The newest format that it takes on.
    #[serde(default = "first_format")]
    pub format_max: u32,
    /// The members that do not answer it.
    #[serde(default)]
    pub unreached: BTreeSet<MemberId>,
}

fn first_format() -> u32 {
    super::FORMAT_FIRST
}

/// The members and pools at one moment.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Roster {
    pub format: u32,
    pub members: BTreeMap<MemberId, Member>,
    /// Daemons that joined though they cannot read the format. A released one checks it only when
    /// it starts, so it does that if it was paused or cut off during the upgrade.
    pub outdated: BTreeMap<MemberId, Member>,
    /// Each pool and its owner, which need not be a member: an import holds pools too.
    pub pools: BTreeMap<String, Option<MemberId>>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Lease {
    /// 0 while the store is too full to grant one.
    pub id: MemberId,
    /// Why the lease may have run out. No answer depends on this: the fence sees to that.
    pub doubt: Option<String>,
}

/// Creating or opening a pool makes this daemon its owner, and opening fails while another is.
/// While the store takes no writes, opening only reads, and claims the pool at its first write.
/// Closing gives up every pool at once.
pub trait SharedStore: Store {
    fn lease(&self) -> watch::Receiver<Lease>;

    /// The roster as of some moment after this call.
    fn roster(&self) -> Pending<Roster>;

    /// Is marked as changed whenever the roster may have.
    fn roster_changes(&self) -> watch::Receiver<()>;

    /// Enters this daemon in the roster, for as long as its present lease lasts.
    fn join(&self, member: &Member) -> Pending<()>;

    /// Ends another member's lease.
    fn expel(&self, member: MemberId) -> Pending<()>;

    /// Gives up a pool, if this daemon owns it. Its journal is refused from then on.
    fn release(&self, pool: &str) -> Pending<()>;

    /// Starts to use the newest format, unless a member cannot read it.
    fn raise_format(&self) -> Pending<()>;

    /// Makes the store give back the room that deleted data takes, and take writes again. Gives
    /// its size in bytes before and after.
    fn reclaim(&self) -> Pending<(u64, u64)>;
}
