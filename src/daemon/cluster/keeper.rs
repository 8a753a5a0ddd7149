//! The task that takes and gives up pools until this daemon has its share.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::task::{Id, JoinSet};
use tokio::time::{Instant, sleep, sleep_until};

use super::Cluster;
use super::steps::{self, Me, Step};
use super::upgrade::Upgrade;
use crate::daemon::base::config::Config;
use crate::daemon::base::{DaemonError, Error, Kind};
use crate::daemon::runtime::{Declared, Registry};
use crate::sorting::Arrange;
use crate::store::{Lease, MemberId};

/// How many pools are taken or handed over at once.
const STEPS_MAX: usize = 16;
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(500);

/// Joins the cluster, and gives the task that keeps the daemon in it until it drains.
pub(crate) async fn start(
    cluster: Arc<Cluster>,
    config: &Config,
) -> Result<impl Future<Output = ()> + use<>, DaemonError> {
    let failed = |error: Error| DaemonError::Store(error.message().to_owned());
    expel_former_self(&cluster).await.map_err(failed)?;
    let stored = Vec::from_iter(cluster.roster().pools.keys().cloned());
    let declared = Declared::start(&cluster.registry, config, &stored).await?;
    let registry = Arc::clone(&cluster.registry);
    let worker = Arc::new(Worker { cluster, registry, declared });
    let joined = worker.take_step(Step::Join).await;
    joined.or_else(|error| if worker.cluster.is_full() { Ok(()) } else { Err(failed(error)) })?;
    Ok(async move {
        let keeper = Keeper { worker: worker.clone(), steps: JoinSet::new(), busy: HashMap::new() };
        let cluster = &worker.cluster;
        let work =
            async { tokio::join!(cluster.follow_roster(), cluster.probe_peers(), keeper.run()) };
        worker.registry.context().draining.run_until_cancelled(work).await;
    })
}

/// A member with this daemon's name and address has crashed, since this daemon now has its port.
/// Its pools need not wait for its lease. If that is wrong, the fence still keeps them safe.
async fn expel_former_self(cluster: &Cluster) -> Result<(), Error> {
    let own = &cluster.member;
    for (&id, member) in &cluster.fresh_roster().await?.members {
        if (&member.name, &member.address) == (&own.name, &own.address) {
            cluster.store.expel(id).await?;
        }
    }
    Ok(())
}

struct Keeper {
    worker: Arc<Worker>,
    steps: JoinSet<()>,
    busy: HashMap<Id, Step>,
}

impl Keeper {
    async fn run(mut self) {
        let cluster = Arc::clone(&self.worker.cluster);
        let (mut leases, mut rosters) = (cluster.lease.clone(), cluster.roster.subscribe());
        let mut shortage = cluster.store.shortage();
        let (mut known, mut upgrade) = (leases.borrow().clone(), Upgrade::default());
        loop {
            let now = Instant::now();
            let upgrade_at = upgrade.due(&cluster.roster(), cluster.lease_time, now);
            let lease = leases.borrow_and_update().clone();
            if known.doubt.is_none() && lease != known {
                self.lapse(&lease).await;
            }
            if lease.doubt.is_none() {
                if lease != known {
                    tracing::info!("the daemon has a lease in etcd again");
                }
                self.begin_steps(lease.id, upgrade_at.is_some_and(|due| due <= now));
            }
            known = lease;
            tokio::select! {
                Ok(()) = leases.changed() => {}
                Ok(()) = shortage.changed() => {}
                _ = rosters.changed() => {}
                () = sleep_until(upgrade_at.unwrap_or(now)), if upgrade_at > Some(now) => {}
                Some(ended) = self.steps.join_next_with_id() => {
                    self.busy.remove(&ended.map_or_else(|error| error.id(), |(id, ())| id));
                }
            }
        }
    }

    /// Stops every pool, so that their clients and watchers look for the new owners.
    async fn lapse(&mut self, lease: &Lease) {
        let Worker { cluster, registry, .. } = &*self.worker;
        tracing::warn!(cause = lease.doubt, "the lease in etcd has lapsed; stopping the pools");
        cluster.counts.lapses.fetch_add(1, Relaxed);
        self.steps.shutdown().await;
        self.busy.clear();
        for pool in registry.all() {
            registry.detach(&pool.name);
            pool.stop.cancel();
        }
        cluster.faults().clear();
        cluster.roster.send_modify(|_| ());
    }

    fn begin_steps(&mut self, me: MemberId, may_raise_format: bool) {
        let Worker { cluster, registry, .. } = &*self.worker;
        let roster = cluster.roster();
        let is_mine = |owner: &Option<MemberId>| owner.map_or(cluster.is_full(), |id| id == me);
        cluster.faults().retain(|pool, _| roster.pools.get(pool).is_some_and(is_mine));
        let running = registry.all().iter().map(|pool| pool.name.clone()).collect();
        let me = Me { id: me, member: cluster.entry(), running, may_raise_format };
        let next = if cluster.is_full() { steps::next_while_full } else { steps::next };
        let mut steps = next(&roster, &me);
        // Pools that cannot be read must not keep the others waiting.
        steps.arrange_by_key(|step| cluster.faults().contains_key(step.subject()));
        for step in steps {
            let is_free = self.busy.values().all(|busy| busy.subject() != step.subject());
            if is_free && self.busy.len() < STEPS_MAX {
                let task = self.steps.spawn(Arc::clone(&self.worker).run(step.clone()));
                self.busy.insert(task.id(), step);
            }
        }
    }
}

struct Worker {
    cluster: Arc<Cluster>,
    registry: Arc<Registry>,
    declared: Declared,
}

impl Worker {
    async fn run(self: Arc<Self>, step: Step) {
        if let Err(error) = self.take_step(step.clone()).await {
            tracing::debug!(?step, cause = error.message(), "a step failed");
            let _ = self.cluster.fresh_roster().await;
            sleep(PAUSE_AFTER_FAILURE).await;
        }
    }

    /// It ends with a read of the roster, so that the next step is chosen in the light of this one.
    async fn take_step(&self, step: Step) -> Result<(), Error> {
        let Self { cluster, registry, .. } = self;
        match step {
            Step::Join => cluster.store.join(&cluster.entry()).await?,
            Step::RaiseFormat => cluster.store.raise_format().await?,
            Step::Expel(id) => {
                let daemon = cluster.roster().outdated.get(&id).map(|member| member.name.clone());
                tracing::error!(daemon, "a daemon cannot read the cluster's format: upgrade it");
                cluster.store.expel(id).await?;
            }
            Step::Take(pool) => self.take(&pool).await?,
            Step::HandOver(name) => {
                if let Some(pool) = registry.detach(&name) {
                    pool.finish().await;
                }
                cluster.store.release(&name).await?;
                cluster.counts.handovers.fetch_add(1, Relaxed);
                tracing::info!(pool = name, "handed over");
            }
            Step::Abandon(name) => {
                let me = cluster.lease.borrow().id;
                if cluster.fresh_roster().await?.pools.get(&name) != Some(&Some(me))
                    && let Some(pool) = registry.detach(&name)
                {
                    pool.stop.cancel();
                    tracing::warn!(pool = name, "lost the ownership");
                }
            }
        }
        cluster.fresh_roster().await.map(drop)
    }

    async fn take(&self, name: &str) -> Result<(), Error> {
        let cluster = &self.cluster;
        let prepare = |pool| async move { self.declared.apply(&pool).await };
        let taken = self.registry.recover(name, prepare).await;
        match &taken {
            Ok(()) => {
                cluster.faults().remove(name);
                cluster.counts.takeovers.fetch_add(1, Relaxed);
            }
            // It was deleted, or another daemon was quicker.
            Err(error) if error.kind() == Kind::NotFound || error.is_passing() => {}
            Err(error) => {
                if cluster.faults().insert(name.to_owned(), error.clone()).is_none() {
                    tracing::error!(
                        pool = name,
                        cause = error.message(),
                        "the pool cannot be read"
                    );
                }
            }
        }
        cluster.roster.send_modify(|_| ());
        taken
    }
}
