//! gRPC's health service.

use std::time::Duration;

use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;

use crate::daemon::service::Service;

const INTERVAL: Duration = Duration::from_millis(250);
const SERVICES: [&str; 7] = ["Packer", "Router", "Pools", "Cluster", "Fleet", "Planner", "Solver"];

/// Keeps the health service in step with `/readyz` until the daemon drains, and once more then.
pub(super) async fn follow(reporter: &HealthReporter, service: &Service) {
    let follow = async {
        service.registry.started().await;
        let mut ready = false;
        loop {
            if service.readiness().is_ok() != ready {
                ready = report(reporter, service).await;
            }
            tokio::time::sleep(INTERVAL).await;
        }
    };
    service.context().draining.run_until_cancelled(follow).await;
    report(reporter, service).await;
}

pub(super) async fn report(reporter: &HealthReporter, service: &Service) -> bool {
    let ready = service.readiness().is_ok();
    let status = if ready { ServingStatus::Serving } else { ServingStatus::NotServing };
    for name in SERVICES {
        reporter.set_service_status(format!("packd.v1.{name}"), status).await;
    }
    reporter.set_service_status("", status).await;
    ready
}
