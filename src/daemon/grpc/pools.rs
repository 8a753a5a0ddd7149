//! The `Pools` service.

use tonic::{Request, Response, Status};

use super::{Reply, Service, backup};
use crate::daemon::access::Grant;
use crate::daemon::handle::PoolHandle;
use crate::daemon::wire::config;
use crate::proto::pools_server::Pools;
use crate::proto::*;

fn describe(pool: &PoolHandle) -> Pool {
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
        let named = |name: &String| grant.check_pool(name).and_then(|()| self.0.get(name));
        let mut pools: Vec<_> = match &request.get_ref().pools[..] {
            [] => self.0.all().into_iter().filter(|pool| grant.covers(&pool.name)).collect(),
            names => names.iter().map(named).collect::<Result<_, _>>()?,
        };
        pools.sort_by(|one, other| one.name.cmp(&other.name));
        pools.dedup_by(|one, other| one.name == other.name);
        tracing::info!(pools = pools.len(), "taking a backup");
        Ok(Response::new(backup::start(pools, self.admit_stream()?)))
    }
}
