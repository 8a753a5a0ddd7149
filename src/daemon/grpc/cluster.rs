//! The `Cluster` service, and the calls that gather from every daemon.

use axum::http::HeaderMap;
use futures_util::{StreamExt, stream};
use tonic::{Code, Request, Response, Status};

use super::{Reply, Service, pools};
use crate::daemon::access::Grant;
use crate::daemon::cluster::{Cluster, Owner};
use crate::daemon::registry::Registry;
use crate::proto::pools_client::PoolsClient;
use crate::proto::*;

const READS_AT_ONCE: usize = 64;

#[tonic::async_trait]
impl super::services::cluster_server::Cluster for Service {
    async fn get_cluster(&self, _: Request<GetClusterRequest>) -> Reply<GetClusterResponse> {
        let alone = || Status::failed_precondition("this daemon is not part of a cluster");
        self.0.context().cluster.as_ref().ok_or_else(alone)?.describe().await.map(Response::new)
    }
}

/// Every pool that the caller may see, each as its owner has it.
pub(in crate::daemon) async fn list_pools(
    cluster: &Cluster,
    registry: &Registry,
    grant: &Grant,
    caller: &HeaderMap,
) -> Result<Vec<Pool>, Status> {
    let (names, deadline) = (registry.names(grant).await?, cluster.deadline());
    let pools = stream::iter(names).map(|name| async move {
        let found = cluster.read(registry, (&name, false, deadline), |owner| async {
            let peer = match owner {
                Owner::Here(pool) => return Ok(Some(pools::describe(&pool))),
                Owner::Peer(peer) => peer,
            };
            let get =
                |channel, request| async { PoolsClient::new(channel).get_pool(request).await };
            Ok(peer.call(caller, GetPoolRequest { name: name.clone() }, get).await?.pool)
        });
        match found.await {
            Ok(pool) => pool,
            Err(status) if status.code() == Code::NotFound => None,
            Err(_) => Some(Pool { name, ..Pool::default() }),
        }
    });
    Ok(pools.buffered(READS_AT_ONCE).filter_map(std::future::ready).collect().await)
}
