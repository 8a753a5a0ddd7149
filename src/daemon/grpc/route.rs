//! Where the requests of a `Pack` stream go. It is asked once for each group, not for each request.

use std::sync::Arc;

use tonic::Status;

use crate::daemon::access::Grant;
use crate::daemon::handle::PoolHandle;
use crate::daemon::registry::Registry;

pub(super) struct Route {
    pub registry: Arc<Registry>,
    grant: Arc<Grant>,
}

impl Route {
    pub fn new(registry: Arc<Registry>, grant: Arc<Grant>) -> Self {
        Self { registry, grant }
    }

    pub fn find(&mut self, pool: &str) -> Result<Arc<PoolHandle>, Status> {
        let metrics = &self.registry.context().metrics;
        self.grant.check_pool(pool).inspect_err(|status| metrics.count_denial(status))?;
        self.registry.get(pool)
    }
}
