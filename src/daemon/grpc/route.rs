//! Where the requests of a `Pack` stream go. It is asked once for each group, not for each request.

use std::sync::Arc;

use tonic::Status;
use tonic::metadata::MetadataMap;

use crate::daemon::access::Grant;
use crate::daemon::cluster::upstream::{Target, Targets};
use crate::daemon::registry::Registry;

pub(super) struct Route {
    pub registry: Arc<Registry>,
    grant: Arc<Grant>,
    in_cluster: Option<Targets>,
}

impl Route {
    pub fn new(registry: Arc<Registry>, grant: Arc<Grant>, caller: &MetadataMap) -> Self {
        let cluster = registry.context().cluster.clone();
        let in_cluster =
            cluster.map(|cluster| Targets::new(cluster, caller.clone().into_headers()));
        Self { registry, grant, in_cluster }
    }

    pub async fn find(&mut self, pool: &str) -> Result<Target, Status> {
        let metrics = &self.registry.context().metrics;
        self.grant.check_pool(pool).inspect_err(|status| metrics.count_denial(status))?;
        match &mut self.in_cluster {
            Some(targets) => targets.find(&self.registry, pool).await,
            None => self.registry.get(pool).map(Target::Here),
        }
    }
}
