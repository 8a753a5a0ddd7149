//! The `Pools` service.

use tonic::{Request, Response, Status};

use super::services::pools_server::Pools;
use super::{Reply, Service, backup};
use crate::daemon::access::Grant;
use crate::daemon::handle::PoolHandle;
use crate::daemon::registry::or_default;
use crate::daemon::status;
use crate::daemon::wire::config;
use crate::proto::*;

pub(super) fn describe(pool: &PoolHandle) -> Pool {
    let published = pool.published();
    Pool {
        name: pool.name.clone(),
        config: Some(config::write(&published.config)),
        stats: Some(config::stats(&published.stats)),
    }
}

fn required(config: Option<PoolConfig>) -> Result<PoolConfig, Status> {
    config.ok_or_else(|| Status::invalid_argument("the request has no config"))
}

#[tonic::async_trait]
impl Pools for Service {
    async fn create_pool(&self, request: Request<CreatePoolRequest>) -> Reply<CreatePoolResponse> {
        let CreatePoolRequest { name, config } = request.into_inner();
        let pool =
            self.0.clone().create(name, config::read(required(config)?, Vec::new())?).await?;
        Ok(Response::new(CreatePoolResponse { pool: Some(describe(&pool)) }))
    }

    async fn get_pool(&self, request: Request<GetPoolRequest>) -> Reply<GetPoolResponse> {
        let pool = self.0.get(&request.get_ref().name)?;
        Ok(Response::new(GetPoolResponse { pool: Some(describe(&pool)) }))
    }

    async fn update_pool(&self, request: Request<UpdatePoolRequest>) -> Reply<UpdatePoolResponse> {
        let UpdatePoolRequest { name, config } = request.into_inner();
        let (pool, config) = (self.0.get(&name)?, required(config)?);
        pool.call(|pool| pool.reconfigure(config::read(config, pool.config().resources.clone())?))
            .await??;
        tracing::info!(pool = pool.name, "updated");
        Ok(Response::new(UpdatePoolResponse { pool: Some(describe(&pool)) }))
    }

    async fn list_pools(&self, request: Request<ListPoolsRequest>) -> Reply<ListPoolsResponse> {
        self.0.check_started()?;
        let (grant, all) = (Grant::of(request.extensions())?, self.0.all());
        if let Some(cluster) = &self.0.context().cluster {
            let caller = request.metadata().as_ref();
            let pools = super::cluster::list_pools(cluster, &self.0, &grant, caller).await?;
            return Ok(Response::new(ListPoolsResponse { pools }));
        }
        let pools = all.iter().filter(|pool| grant.covers(&pool.name)).map(|pool| describe(pool));
        Ok(Response::new(ListPoolsResponse { pools: pools.collect() }))
    }

    async fn delete_pool(&self, request: Request<DeletePoolRequest>) -> Reply<DeletePoolResponse> {
        let DeletePoolRequest { name, force } = request.into_inner();
        self.0.clone().delete(name, force).await?;
        Ok(Response::new(DeletePoolResponse {}))
    }

    type BackupStream = backup::Responses;

    async fn backup(&self, request: Request<BackupRequest>) -> Reply<Self::BackupStream> {
        self.0.check_started()?;
        let grant = Grant::of(request.extensions())?;
        let all = self.0.names(&grant).await?;
        let named = |name: &String| {
            let name = or_default(name);
            grant.check_pool(name)?;
            all.get(name).cloned().ok_or_else(|| status::unknown_pool(name))
        };
        let pools = match &request.get_ref().pools[..] {
            [] => all,
            names => names.iter().map(named).collect::<Result<_, _>>()?,
        };
        tracing::info!(pools = pools.len(), "taking a backup");
        let caller = request.metadata().clone().into_headers();
        let backup = backup::Backup { registry: self.0.clone(), caller, pools };
        Ok(Response::new(backup.start(self.admit_stream()?)))
    }
}
