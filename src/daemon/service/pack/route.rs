//! Where the requests of a `Pack` stream go. It is asked once for each group, not for each request.

use std::sync::Arc;

use crate::daemon::base::Error;
use crate::daemon::base::access::{Caller, Grant};
use crate::daemon::cluster::upstream::{Target, Targets};
use crate::daemon::service::Service;

pub(super) struct Route {
    pub service: Arc<Service>,
    grant: Arc<Grant>,
    in_cluster: Option<Targets>,
}

impl Route {
    pub fn new(service: Arc<Service>, caller: Caller) -> Self {
        let grant = Arc::clone(&caller.grant);
        let in_cluster = service.cluster.clone().map(|cluster| Targets::new(cluster, caller));
        Self { service, grant, in_cluster }
    }

    pub async fn find(&mut self, pool: &str) -> Result<Target, Error> {
        self.service.counting_denial(self.grant.check_pool(pool))?;
        match &mut self.in_cluster {
            Some(targets) => targets.find(pool).await,
            None => self.service.pool(pool).map(Target::Here),
        }
    }
}
