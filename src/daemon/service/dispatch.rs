//! The way of every call: the caller's rights, the daemon that has the pool, and the operation.

use std::sync::Arc;

use axum::body::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};

use super::methods::{Method, Scope, decode, encode, only};
use super::{Call, Responses, Service, lists};
use crate::client;
use crate::daemon::base::access::{Caller, Role};
use crate::daemon::base::{Error, quoted};
use crate::daemon::cluster::{Cluster, Peer};

/// Field 1 of a request. It is decoded as the operation will decode it, so the two cannot differ.
#[derive(prost::Message)]
struct Named {
    #[prost(string, tag = "1")]
    pool: String,
}

/// A call that its caller's role allows, and whose request has yet to be read.
pub(crate) struct Admitted {
    pub method: &'static Method,
    service: Arc<Service>,
    caller: Caller,
}

impl Service {
    /// Makes a unary call, on whichever daemon has the pool.
    pub async fn call<R: client::Call>(
        self: &Arc<Self>,
        caller: Caller,
        request: R,
    ) -> Result<R::Response, Error> {
        let admitted = self.admit(caller, client::calls::path::<R>())?;
        decode(first(admitted.run(encode(&request)).await?).await?)
    }

    /// The first step of a call by its path, such as `/packd.v1.Packer/Place`.
    pub fn admit(self: &Arc<Self>, caller: Caller, path: &str) -> Result<Admitted, Error> {
        let unknown = || Error::unimplemented(format!("there is no method {}", quoted(path)));
        let method = Method::find(path).ok_or_else(unknown)?;
        self.counting_denial(caller.grant.check_role(method.role))?;
        if method.scope == Scope::All {
            self.counting_denial(caller.grant.check_all_pools())?;
        }
        Ok(Admitted { method, service: Arc::clone(self), caller })
    }
}

impl Admitted {
    /// Answers an encoded request with encoded responses. A unary call that fails, fails here.
    pub async fn run(&self, request: Bytes) -> Result<Responses<Bytes>, Error> {
        let Self { method, service, caller } = self;
        if method.role == Role::Admin {
            lists::check(method.path, &request)?;
        }
        service.await_start().await?;
        if matches!(method.scope, Scope::Handler | Scope::All) {
            return self.run_here(request).await;
        }
        let Named { pool } = decode(request.clone())?;
        service.counting_denial(caller.grant.check_pool(&pool))?;
        let Some(cluster) = &service.cluster else { return self.run_here(request).await };
        let attempt = |peer| async {
            match peer {
                Some(peer) => self.forward(cluster, peer, request.clone()).await,
                None => self.run_here(request.clone()).await,
            }
        };
        if method.role == Role::Read {
            cluster.read(&pool, caller, cluster.deadline(), |at| attempt(at.into_peer())).await
        } else {
            cluster.change(&pool, caller, method.scope == Scope::New, attempt).await
        }
    }

    async fn run_here(&self, request: Bytes) -> Result<Responses<Bytes>, Error> {
        let call = Call { service: Arc::clone(&self.service), caller: self.caller.clone() };
        self.method.run(call, request).await
    }

    async fn forward(
        &self,
        cluster: &Cluster,
        peer: Arc<Peer>,
        request: Bytes,
    ) -> Result<Responses<Bytes>, Error> {
        let responses = peer.forward(&self.caller, self.method.path, request).await;
        if !responses.as_ref().is_err_and(Error::is_passing) {
            cluster.count_forwarded(1);
        }
        if !self.method.streams {
            return first(responses?).await.map(only);
        }
        // The peer's stream has no end, and would keep this daemon from shutting down.
        let draining = self.service.context().draining.clone();
        let responses =
            stream::try_unfold((responses?, draining), |(mut responses, draining)| async {
                let next = draining.run_until_cancelled(responses.try_next()).await;
                Ok(next
                    .ok_or_else(Error::shutting_down)??
                    .map(|next| (next, (responses, draining))))
            });
        Ok(responses.boxed())
    }
}

/// The response of a unary call. The stream is read to its end, so that a peer sees no reset.
pub(crate) async fn first(responses: Responses<Bytes>) -> Result<Bytes, Error> {
    let first = responses.try_fold(None, |first, next| async { Ok(first.or(Some(next))) }).await?;
    first.ok_or_else(|| Error::internal("the call ended without a response"))
}
