//! The cluster's format, which rises once every member can read the newer one.

use std::sync::atomic::Ordering::SeqCst;

use etcd_client::CompareOp::{Equal, Less};
use etcd_client::{Compare, Txn};

use super::Inner;
use super::fence::put;
use super::keys::{MEMBERS, delete_range, end_of};
use crate::store::{FORMAT, FORMAT_FIRST, StoreError, format};

impl Inner {
    /// The stored format, which an empty etcd takes from this daemon.
    pub(super) async fn stored_format(&self) -> Result<u32, StoreError> {
        let key = self.keys.format();
        loop {
            let Some(stored) = self.etcd.get(&key).await? else {
                let own = put(&*key, self.etcd.settings.format_max.to_string());
                let txn = Txn::new().when([Compare::version(&*key, Equal, 0)]).and_then([own]);
                self.etcd.txn(txn).await?;
                continue;
            };
            let found = stored.value_str().ok().and_then(|text| text.parse().ok());
            let damaged = || format!("in etcd, {key} does not hold a format of packd's");
            let found = found.filter(|&found| found >= FORMAT_FIRST);
            return found.ok_or_else(|| StoreError::Damaged(damaged()));
        }
    }

    /// Fails if this daemon cannot take the stored format on.
    pub(super) async fn refresh_format(&self) -> Result<u32, StoreError> {
        let found = format::admit(self.stored_format().await?, self.etcd.settings.format_max)?;
        // Reads can overtake each other, and the format is lowered only while no daemon runs.
        self.format.fetch_max(found, SeqCst);
        Ok(found)
    }

    pub(super) async fn raise_format(&self) -> Result<(), StoreError> {
        let (roster, revision) = self.read_roster().await?;
        let all_can = roster.members.values().all(|member| member.format_max >= FORMAT);
        if roster.format < FORMAT && all_can {
            let none_joined =
                Compare::mod_revision(self.members(), Less, revision + 1).with_prefix();
            let unchanged = Compare::value(self.keys.format(), Equal, roster.format.to_string());
            // The second key wakes the others, who watch the roster.
            let writes = [self.keys.format(), self.keys.roster() + "format"];
            let writes = writes.map(|key| put(key, FORMAT.to_string()));
            let txn = Txn::new().when([none_joined, unchanged]).and_then(writes);
            if self.etcd.txn(txn).await?.succeeded() {
                tracing::info!(from = roster.format, to = FORMAT, "changed the store format");
            }
        }
        Ok(())
    }

    /// The records before each snapshot go too: they are kept for watchers, and may be of a kind
    /// that the first format lacks.
    pub(super) async fn lower_format(&self) -> Result<(), StoreError> {
        let refused = || StoreError::Unavailable("a daemon has started meanwhile".to_owned());
        let nobody = || Compare::version(self.members(), Equal, 0).with_prefix();
        for pool in self.read_roster().await?.0.pools.keys() {
            let keys = self.keys.pool(pool);
            let ours = Compare::lease(&*keys.owner, Equal, self.lease_id());
            let old =
                [&keys.log, &keys.spill].map(|folder| delete_range(&**folder, end_of(folder)));
            let txn = Txn::new().when([nobody(), ours]).and_then(old);
            self.etcd.txn(txn).await?.succeeded().then_some(()).ok_or_else(refused)?;
        }
        let lowered = put(self.keys.format(), FORMAT_FIRST.to_string());
        let txn = Txn::new().when([nobody()]).and_then([lowered]);
        self.etcd.txn(txn).await?.succeeded().then_some(()).ok_or_else(refused)
    }

    fn members(&self) -> String {
        self.keys.roster() + MEMBERS
    }
}
