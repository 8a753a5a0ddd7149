//! The table of calls: who may make each, and the operation that answers it. A call that is not
//! listed here is served to nobody. `Pack`, which streams both ways, is in [`super::pack`].

use std::collections::HashMap;
use std::sync::LazyLock;

use axum::body::Bytes;
use futures_util::future::BoxFuture;
use futures_util::{StreamExt, TryStreamExt, stream};
use prost::Message;

use super::{
    Call, Responses, backup, fleet, outages, packer, planner, pools, router, solver, watch,
};
use crate::client;
use crate::daemon::base::Error;
use crate::daemon::base::access::Role;

fn table() -> Vec<Method> {
    use {Role::*, Scope::*};
    vec![
        unary(Write, Named, packer::place),
        unary(Write, Named, packer::release),
        unary(Write, Named, packer::resize),
        unary(Write, Named, packer::renew),
        unary(Write, Named, packer::pin_items),
        unary(Read, Named, packer::explain),
        unary(Read, Named, packer::get_item),
        unary(Read, Named, packer::list_items),
        unary(Read, Named, packer::get_bin),
        unary(Read, Named, packer::list_bins),
        unary(Read, Named, packer::get_stats),
        streaming("/packd.v1.Packer/Watch", Read, Named, watch::watch),
        unary(Write, Named, router::route),
        unary(Read, Handler, pools::list_pools),
        unary(Read, Named, pools::get_pool),
        unary(Admin, New, pools::create_pool),
        unary(Admin, Named, pools::update_pool),
        unary(Admin, Named, pools::delete_pool),
        streaming("/packd.v1.Pools/Backup", Admin, Handler, backup::backup),
        unary(Read, All, pools::get_cluster),
        unary(Read, Named, fleet::get_class),
        unary(Read, Named, fleet::list_classes),
        unary(Admin, Named, fleet::put_bins),
        unary(Admin, Named, fleet::remove_bins),
        unary(Admin, Named, outages::cordon_bins),
        unary(Admin, Named, outages::drain_bins),
        unary(Admin, Named, outages::fail_bins),
        unary(Admin, Named, outages::rehearse_failure),
        unary(Admin, Named, fleet::put_classes),
        unary(Admin, Named, fleet::remove_classes),
        unary(Admin, Named, fleet::put_copies),
        unary(Admin, Named, fleet::remove_copies),
        unary(Admin, Named, fleet::import_items),
        unary(Read, Named, planner::get_plan),
        unary(Write, Named, planner::confirm_move),
        unary(Write, Named, planner::fail_move),
        unary(Admin, Named, planner::reoptimize),
        unary(Admin, Named, planner::apply_plan),
        unary(Admin, Named, planner::cancel_plan),
        streaming("/packd.v1.Solver/Solve", Write, Handler, solver::solve),
        streaming("/packd.v1.Solver/Cut", Write, Handler, solver::cut),
        streaming("/packd.v1.Solver/Assign", Write, Handler, solver::assign),
    ]
}

/// The pools that a call touches.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Scope {
    /// The one that field 1 of the request names. The call runs where that pool does.
    Named,
    /// The one that field 1 names, which the call creates.
    New,
    /// None, or else the operation checks each against the caller's grant.
    Handler,
    /// All of them, so a token that is limited to some will not do.
    All,
}

type Outcome = BoxFuture<'static, Result<Responses<Bytes>, Error>>;

/// A call, with its messages as protobuf's bytes, so that all calls have one type.
pub(crate) struct Method {
    pub path: &'static str,
    pub role: Role,
    pub scope: Scope,
    /// Whether it has any number of responses, or else exactly one.
    pub streams: bool,
    run: Box<dyn Fn(Call, Bytes) -> Outcome + Send + Sync>,
}

impl Method {
    pub fn find(path: &str) -> Option<&'static Self> {
        static BY_PATH: LazyLock<HashMap<&str, Method>> =
            LazyLock::new(|| table().into_iter().map(|method| (method.path, method)).collect());
        BY_PATH.get(path)
    }

    pub(super) fn run(&self, call: Call, request: Bytes) -> Outcome {
        (self.run)(call, request)
    }
}

fn unary<R, F>(role: Role, scope: Scope, operation: fn(Call, R) -> F) -> Method
where
    R: client::Call + Default,
    F: Future<Output = Result<R::Response, Error>> + Send + 'static,
{
    let run = move |call, request| -> Outcome {
        Box::pin(async move { Ok(only(encode(&operation(call, decode(request)?).await?))) })
    };
    Method { path: client::calls::path::<R>(), role, scope, streams: false, run: Box::new(run) }
}

fn streaming<R, T, F>(
    path: &'static str,
    role: Role,
    scope: Scope,
    operation: fn(Call, R) -> F,
) -> Method
where
    R: Message + Default + 'static,
    T: Message + 'static,
    F: Future<Output = Result<Responses<T>, Error>> + Send + 'static,
{
    let run = move |call, request| -> Outcome {
        Box::pin(async move {
            Ok(operation(call, decode(request)?)
                .await?
                .map_ok(|response| encode(&response))
                .boxed())
        })
    };
    Method { path, role, scope, streams: true, run: Box::new(run) }
}

pub(super) fn only(response: Bytes) -> Responses<Bytes> {
    stream::iter([Ok(response)]).boxed()
}

pub(super) fn encode(message: &impl Message) -> Bytes {
    message.encode_to_vec().into()
}

pub(super) fn decode<M: Message + Default>(bytes: Bytes) -> Result<M, Error> {
    M::decode(bytes).map_err(|error| Error::invalid_argument(error.to_string()))
}
