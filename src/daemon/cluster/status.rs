//! What the cluster shows of itself: `GetCluster` and its metrics.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::Cluster;
use crate::daemon::base::Error;
use crate::daemon::base::metrics::{set_counter, set_gauge};
use crate::proto::{ClusterMember, GetClusterResponse};
use crate::sorting::Arrange;

#[derive(Default)]
pub(super) struct Counts {
    pub takeovers: AtomicU64,
    pub handovers: AtomicU64,
    pub lapses: AtomicU64,
    forwarded: AtomicU64,
}

impl Cluster {
    pub fn count_forwarded(&self, requests: usize) {
        self.counts.forwarded.fetch_add(requests as u64, Relaxed);
    }

    pub async fn describe(&self) -> Result<GetClusterResponse, Error> {
        self.check_lease()?;
        let roster = self.fresh_roster().await?;
        let pools_where = |wanted: &dyn Fn(Option<i64>) -> bool| {
            let pools = roster.pools.iter().filter(|(_, owner)| wanted(**owner));
            pools.map(|(pool, _)| pool.clone()).collect()
        };
        let members = roster.members.iter().map(|(&id, member)| ClusterMember {
            name: member.name.clone(),
            address: member.address.clone(),
            version: member.version.clone(),
            pools: pools_where(&|owner| owner == Some(id)),
            store_format_max: member.format_max,
            unreached_members: Vec::from_iter(
                member.unreached.iter().filter_map(|id| Some(roster.members.get(id)?.name.clone())),
            ),
        });
        let mut members: Vec<_> = members.collect();
        members.arrange_by(|one, other| one.name.cmp(&other.name));
        Ok(GetClusterResponse {
            members,
            unowned_pools: pools_where(&|owner| {
                !owner.is_some_and(|id| roster.members.contains_key(&id))
            }),
            answered_by: self.member.name.clone(),
            lease_seconds: self.lease_time.as_secs() as u32,
            store_format: roster.format,
        })
    }

    pub async fn pool_names(&self) -> Result<Vec<String>, Error> {
        self.check_lease()?;
        Ok(self.fresh_roster().await?.pools.keys().cloned().collect())
    }

    pub fn pool_count(&self) -> usize {
        self.roster().pools.len()
    }

    pub fn record_metrics(&self) {
        let (roster, counts, faults) = (self.roster(), &self.counts, self.faults().len());
        let unowned = roster.pools.values().filter(|owner| owner.is_none()).count();
        let has_lease = usize::from(self.check_lease().is_ok());
        for (name, help, value) in [
            ("packd_cluster_lease_held", "Whether this daemon's lease in etcd is sure.", has_lease),
            ("packd_cluster_members", "Daemons in the cluster.", roster.members.len()),
            (
                "packd_cluster_members_unreached",
                "Daemons that do not answer this one.",
                self.peers.unreached().len(),
            ),
            ("packd_cluster_pools", "Pools in the cluster.", roster.pools.len()),
            ("packd_cluster_pools_unowned", "Pools that have no owner.", unowned),
            (
                "packd_cluster_pools_owned",
                "Pools that this daemon runs.",
                self.registry.all().len(),
            ),
            (
                "packd_cluster_pools_unreadable",
                "Pools that this daemon owns and cannot read.",
                faults,
            ),
        ] {
            set_gauge(name, help, Vec::new(), value as f64);
        }
        for (name, help, count) in [
            ("packd_cluster_takeovers_total", "Pools that this daemon took.", &counts.takeovers),
            (
                "packd_cluster_handovers_total",
                "Pools that it gave up to even the spread.",
                &counts.handovers,
            ),
            ("packd_cluster_lease_lapses_total", "Times that its lease lapsed.", &counts.lapses),
            (
                "packd_cluster_forwarded_total",
                "Requests that it passed to an owner.",
                &counts.forwarded,
            ),
        ] {
            set_counter(name, help, Vec::new(), count.load(Relaxed));
        }
    }
}
