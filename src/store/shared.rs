//! What a store offers if several daemons share it: who is alive, and who owns which pool.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use tokio::sync::watch;

use super::{Pending, Store};

/// A daemon is known by its lease, so it is a new member after losing one.
pub type MemberId = i64;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Member {
    pub name: String,
    /// Where the other members reach its gRPC port.
    pub address: String,
    pub version: String,
}

/// The members and pools at one moment.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Roster {
    pub members: BTreeMap<MemberId, Member>,
    /// Each pool and its owner, which need not be a member: an import holds pools too.
    pub pools: BTreeMap<String, Option<MemberId>>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Lease {
    pub id: MemberId,
    /// Why the lease may have run out. No answer depends on this: the fence sees to that.
    pub doubt: Option<String>,
}

/// Which declaration of a pool was applied last.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Declaration {
    pub fingerprint: String,
    /// Changes whenever one is recorded.
    pub version: i64,
}

/// Creating or opening a pool makes this daemon its owner, and opening fails while another is.
/// Closing gives up every pool at once.
pub trait SharedStore: Store {
    fn lease(&self) -> watch::Receiver<Lease>;

    /// The roster as of some moment after this call.
    fn roster(&self) -> Pending<Roster>;

    /// Starts to watch, and gives a future that ends when the roster may have changed.
    fn watch_roster(&self) -> Pending<Pending<()>>;

    /// Enters this daemon in the roster, for as long as its present lease lasts.
    fn join(&self, member: &Member) -> Pending<()>;

    /// Ends another member's lease.
    fn expel(&self, member: MemberId) -> Pending<()>;

    /// Gives up a pool, if this daemon owns it. Its journal is refused from then on.
    fn release(&self, pool: &str) -> Pending<()>;

    fn declaration(&self, pool: &str) -> Pending<Declaration>;

    fn declare(&self, pool: &str, fingerprint: &str) -> Pending<()>;
}
