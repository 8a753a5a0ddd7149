//! How full etcd is, and making it give room back.

use std::sync::Arc;
use std::time::Duration;

use etcd_client::{AlarmAction, AlarmOptions, AlarmType, Client, CompactionOptions, Error};
use tokio::time::{Instant, sleep, timeout};

use super::connection::{Etcd, FULL};
use crate::store::{Shortage, StoreError};

const TENDING_INTERVAL: Duration = Duration::from_millis(500);
/// Defragmenting rewrites a member's whole database.
const RECLAIM_TIME_MAX: Duration = Duration::from_secs(600);
const NEARLY_FULL: &str = "etcd is nearly full: two thirds of its quota are in use";

/// Follows how full etcd is. If its quota is known, the last third is kept for releases, and for
/// the snapshots that make them count.
pub(super) async fn tend(etcd: Arc<Etcd>, probe_key: String) {
    let probe_key = probe_key.as_str();
    let probe = |mut client: Client| async move { client.put(probe_key, "", None).await };
    let status = |mut client: Client| async move { client.status().await };
    loop {
        // Some versions tell their status to root alone. A refused write then has to say it all.
        let status = etcd.call_until(Instant::now(), status).await.ok();
        if status.iter().flat_map(|status| status.errors()).any(|error| error.contains("NOSPACE")) {
            Shortage::report(&etcd.shortage, Some(FULL), false);
        } else if !etcd.is_full() || etcd.call_until(Instant::now(), probe).await.is_ok() {
            let is_short = status.is_some_and(|status| {
                // etcd tells its quota from version 3.6 on.
                let quota_bytes =
                    etcd.settings.quota_bytes.unwrap_or(status.db_size_quota() as u64);
                quota_bytes > 0 && status.raft_used_db_size() as u64 > quota_bytes / 3 * 2
            });
            Shortage::report(&etcd.shortage, is_short.then_some(NEARLY_FULL), true);
        }
        sleep(TENDING_INTERVAL).await;
    }
}

/// Compacts, defragments one member after another, and disarms the alarms for lack of room. Gives
/// the size of the largest member's database before and after.
pub(super) async fn reclaim(etcd: &Etcd) -> Result<(u64, u64), StoreError> {
    let (mut before, mut after) = (0, 0);
    for endpoint in &etcd.settings.endpoints {
        let work = async {
            let (mut client, _) = etcd.settings.connect(endpoint).await?;
            let status = client.status().await?;
            let revision = status.header().map_or(0, |header| header.revision());
            match client.compact(revision, Some(CompactionOptions::new().with_physical())).await {
                Err(Error::GRpcStatus(status)) if status.message().contains("compacted") => {}
                compacted => _ = compacted?,
            }
            client.defragment().await?;
            Ok::<_, Error>((status.db_size(), client.status().await?.db_size()))
        };
        let failed = |cause: &str| StoreError::Unavailable(format!("etcd at {endpoint}: {cause}"));
        let sizes =
            timeout(RECLAIM_TIME_MAX, work).await.map_err(|_| failed("no answer in time"))?;
        let sizes = sizes.map_err(|error| match error {
            Error::GRpcStatus(status) => failed(status.message()),
            other => failed(&other.to_string()),
        })?;
        (before, after) = (before.max(sizes.0 as u64), after.max(sizes.1 as u64));
    }
    etcd.call(|mut client| async move {
        let raised = client.alarm(AlarmAction::Get, AlarmType::None, None).await?;
        for alarm in raised.alarms().iter().filter(|alarm| alarm.alarm() == AlarmType::Nospace) {
            let mut member = AlarmOptions::new();
            member.with_member(alarm.member_id());
            client.alarm(AlarmAction::Deactivate, AlarmType::Nospace, Some(member)).await?;
        }
        Ok((before, after))
    })
    .await
}
