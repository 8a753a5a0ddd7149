//! The `Pools` and `Cluster` services.

use std::collections::BTreeSet;

use futures_util::{StreamExt, stream};

use super::Call;
use super::dispatch::first;
use super::methods::{decode, encode};
use super::wire::config;
use crate::client::calls::path;
use crate::daemon::base::{Error, Kind};
use crate::daemon::cluster::Owner;
use crate::daemon::runtime::{PoolHandle, to_the_end};
use crate::proto::*;

const READS_AT_ONCE: usize = 64;

fn describe(pool: &PoolHandle) -> Pool {
    let published = pool.published();
    Pool {
        name: pool.name.clone(),
        config: Some(config::write(&published.config)),
        stats: Some(config::stats(&published.stats)),
        shadows: pool.shadows.read().iter().map(config::shadow).collect(),
    }
}

fn required(config: Option<PoolConfig>) -> Result<PoolConfig, Error> {
    config.ok_or_else(|| Error::invalid_argument("the request has no config"))
}

pub(super) async fn create_pool(
    call: Call,
    request: CreatePoolRequest,
) -> Result<CreatePoolResponse, Error> {
    let CreatePoolRequest { name, config } = request;
    let config = config::read(required(config)?, Vec::new())?;
    call.service.context().growth.check()?;
    let in_cluster = call.service.cluster.as_ref().map_or(0, |cluster| cluster.pool_count());
    let pool =
        to_the_end(async move { call.service.registry.add(&name, config, in_cluster).await })
            .await?;
    Ok(CreatePoolResponse { pool: Some(describe(&pool)) })
}

pub(super) async fn get_pool(
    call: Call,
    request: GetPoolRequest,
) -> Result<GetPoolResponse, Error> {
    let pool = call.service.pool(&request.name)?;
    Ok(GetPoolResponse { pool: Some(describe(&pool)) })
}

pub(super) async fn update_pool(
    call: Call,
    request: UpdatePoolRequest,
) -> Result<UpdatePoolResponse, Error> {
    let UpdatePoolRequest { name, config } = request;
    let (pool, config) = (call.service.pool(&name)?, required(config)?);
    pool.call(|pool| pool.reconfigure(config::read(config, pool.config().resources.clone())?))
        .await??;
    tracing::info!(pool = pool.name, "updated");
    Ok(UpdatePoolResponse { pool: Some(describe(&pool)) })
}

pub(super) async fn delete_pool(
    call: Call,
    request: DeletePoolRequest,
) -> Result<DeletePoolResponse, Error> {
    let pool = call.service.pool(&request.name)?;
    to_the_end(async move { call.service.registry.delete(&pool, request.force).await }).await?;
    Ok(DeletePoolResponse {})
}

/// The pools that the caller may see, on whichever daemon they are.
pub(super) async fn names(Call { service, caller }: &Call) -> Result<BTreeSet<String>, Error> {
    let all = match &service.cluster {
        Some(cluster) => cluster.pool_names().await?,
        None => service.registry.all().iter().map(|pool| pool.name.clone()).collect(),
    };
    Ok(all.into_iter().filter(|pool| caller.grant.covers(pool)).collect())
}

/// Each pool is as its owner has it. One whose owner does not answer has only its name.
pub(super) async fn list_pools(
    call: Call,
    _: ListPoolsRequest,
) -> Result<ListPoolsResponse, Error> {
    let (names, Call { service, caller }) = (names(&call).await?, &call);
    let Some(cluster) = &service.cluster else {
        let pools = names.iter().filter_map(|name| service.registry.find(name));
        return Ok(ListPoolsResponse { pools: pools.map(|pool| describe(&pool)).collect() });
    };
    // One deadline for all, so that many pools without an owner take no longer than one.
    let deadline = cluster.deadline();
    let pools = stream::iter(names).map(|name| async move {
        let found = cluster.read(&name, caller, deadline, |owner| async {
            let peer = match owner {
                Owner::Here(pool) => return Ok(Some(describe(&pool))),
                Owner::Peer(peer) => peer,
            };
            let request = encode(&GetPoolRequest { name: name.clone() });
            let responses = peer.forward(caller, path::<GetPoolRequest>(), request).await?;
            Ok(decode::<GetPoolResponse>(first(responses).await?)?.pool)
        });
        match found.await {
            Ok(pool) => pool,
            Err(error) if error.kind() == Kind::NotFound => None,
            Err(_) => Some(Pool { name, ..Pool::default() }),
        }
    });
    let pools = pools.buffered(READS_AT_ONCE).filter_map(std::future::ready).collect().await;
    Ok(ListPoolsResponse { pools })
}

pub(super) async fn get_cluster(
    call: Call,
    _: GetClusterRequest,
) -> Result<GetClusterResponse, Error> {
    let alone = || Error::failed_precondition("this daemon is not part of a cluster");
    call.service.cluster.as_ref().ok_or_else(alone)?.describe().await
}
