//! The gRPC services. Field 1 of every request that is about a pool is that pool's name.

mod backup;
mod cluster;
mod codec;
mod compact;
mod fence;
mod fleet;
mod pack;
mod packer;
mod planner;
mod pools;
mod route;
mod services;
mod solver;
mod watch;

use std::sync::Arc;
use std::time::Duration;

use axum::middleware::from_fn_with_state;
use tokio::net::TcpListener;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;
use tonic::server::NamedService;
use tonic::service::Routes;
use tonic::{Response, Status};
use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;

pub(super) use cluster::list_pools;
pub(super) use fence::Fences;

use self::services::cluster_server::ClusterServer;
use self::services::fleet_server::FleetServer;
use self::services::packer_server::PackerServer;
use self::services::planner_server::PlannerServer;
use self::services::pools_server::PoolsServer;
use self::services::solver_server::SolverServer;
use super::access::grpc::gate;
use super::access::{Port, Protocol};
use super::cluster::forward;
use super::registry::Registry;
use crate::pool::Pool;
use crate::proto::FILE_DESCRIPTOR_SET;

/// The most entries in the list of one request.
const ENTRIES_MAX: usize = 10_000;
const HEALTH_INTERVAL: Duration = Duration::from_millis(250);

type Reply<T> = Result<Response<T>, Status>;

#[derive(Clone)]
struct Service(Arc<Registry>);

impl Service {
    /// Runs a command on a pool, and replies once it is durable.
    async fn on_pool<T: Send + 'static>(
        &self,
        pool: &str,
        command: impl FnOnce(&mut Pool) -> Result<T, Status> + Send + 'static,
    ) -> Reply<T> {
        let began = Instant::now();
        let result = self.0.get(pool)?.call(command).await?;
        self.0.context().metrics.call_seconds.record(began.elapsed());
        result.map(Response::new)
    }

    /// A place among the open streams, for as long as the permit is kept.
    fn admit_stream(&self) -> Result<OwnedSemaphorePermit, Status> {
        let context = self.0.context();
        Arc::clone(&context.streams).try_acquire_owned().map_err(|_| {
            let most = context.limits.streams_max;
            Status::resource_exhausted(format!("the daemon is at its limit of {most} streams"))
        })
    }
}

pub(super) fn check_entries<T>(entries: &[T]) -> Result<(), Status> {
    match entries.len() {
        0..=ENTRIES_MAX => Ok(()),
        count => Err(Status::invalid_argument(format!(
            "the request lists {count} entries; the limit is {ENTRIES_MAX}"
        ))),
    }
}

/// Serves until the daemon drains and the last connection has closed.
pub(super) async fn serve(listener: TcpListener, registry: Arc<Registry>) {
    let (reporter, health) = tonic_health::server::health_reporter();
    report(&reporter, &registry).await;
    let routes = match routes(&registry) {
        Ok(routes) => routes.add_service(health),
        Err(error) => return tracing::error!(%error, "gRPC reflection cannot be built"),
    };
    let context = registry.context();
    let routes = routes.prepare().into_axum_router();
    let routes = match context.cluster {
        Some(_) => routes.layer(from_fn_with_state(Arc::clone(&registry), forward::layer)),
        None => routes,
    };
    let routes = routes.layer(from_fn_with_state(Arc::clone(context), gate));
    let routes = routes.merge(super::page::routes_for_peers(&registry));
    let (access, closing) = (Arc::clone(&context.access), CancellationToken::new());
    let port = Port { access, protocol: Protocol::Grpc, routes, closing: closing.clone() };
    tokio::join!(port.serve(listener), async {
        report_health(&reporter, &registry, context.draining.cancelled()).await;
        closing.cancel();
    });
}

fn routes(registry: &Arc<Registry>) -> Result<Routes, tonic_reflection::server::Error> {
    let (service, most) =
        (Service(Arc::clone(registry)), registry.context().limits.message_bytes_max);
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(FILE_DESCRIPTOR_SET)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    Ok(Routes::new(PackerServer::new(service.clone()).max_decoding_message_size(most))
        .add_service(PoolsServer::new(service.clone()).max_decoding_message_size(most))
        .add_service(ClusterServer::new(service.clone()).max_decoding_message_size(most))
        .add_service(SolverServer::new(service.clone()).max_decoding_message_size(most))
        .add_service(FleetServer::new(service.clone()).max_decoding_message_size(most))
        .add_service(PlannerServer::new(service).max_decoding_message_size(most))
        .add_service(reflection().build_v1()?)
        .add_service(reflection().build_v1alpha()?))
}

/// Keeps the health service in step with `/readyz` until `end`, and once more then.
async fn report_health(
    reporter: &HealthReporter,
    registry: &Registry,
    end: impl Future<Output = ()>,
) {
    let follow = async {
        let mut ready = false;
        loop {
            if registry.readiness().is_ok() != ready {
                ready = report(reporter, registry).await;
            }
            let _ = tokio::time::timeout(HEALTH_INTERVAL, registry.on_start.notified()).await;
        }
    };
    tokio::select! {
        () = follow => {}
        () = end => {}
    }
    report(reporter, registry).await;
}

async fn report(reporter: &HealthReporter, registry: &Registry) -> bool {
    let ready = registry.readiness().is_ok();
    let status = if ready { ServingStatus::Serving } else { ServingStatus::NotServing };
    let names = [
        "",
        PackerServer::<Service>::NAME,
        PoolsServer::<Service>::NAME,
        ClusterServer::<Service>::NAME,
        FleetServer::<Service>::NAME,
        PlannerServer::<Service>::NAME,
        SolverServer::<Service>::NAME,
    ];
    for name in names {
        reporter.set_service_status(name, status).await;
    }
    ready
}
