//! The series of the daemon as a whole, which are updated as things happen.

use std::sync::Arc;
use std::time::Duration;

use metrics::{
    Counter, Gauge, Histogram, Label, counter, describe_counter, describe_gauge,
    describe_histogram, gauge, histogram,
};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusRecorder};

use super::{Error, Kind};

const SECONDS_BUCKETS: [f64; 18] = [
    0.00005, 0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0,
    2.5, 5.0, 10.0, 30.0,
];

/// The series that belong to the daemon as a whole.
pub(crate) struct Metrics {
    recorder: Arc<PrometheusRecorder>,
    pub stream_seconds: Histogram,
    pub call_seconds: Histogram,
    pub sync_seconds: Histogram,
    pub snapshot_seconds: Histogram,
    pub reoptimize_seconds: Histogram,
    pub pool_failures: Counter,
    pub unknown_pool_refusals: Counter,
    unauthenticated: Counter,
    forbidden: Counter,
}

impl Metrics {
    pub fn new() -> Self {
        let builder = PrometheusBuilder::new().set_buckets(&SECONDS_BUCKETS);
        let recorder = Arc::new(builder.expect("the buckets are not empty").build_recorder());
        metrics::with_local_recorder(&*recorder, || {
            let timing = |name: &'static str,
                          help: &'static str,
                          labels: &[(&'static str, &'static str)]| {
                describe_histogram!(name, help);
                histogram!(name, labels.iter().map(Label::from).collect::<Vec<_>>())
            };
            let request = |kind| {
                let help =
                    "From reading a call, or a group of stream messages, to its durable answer.";
                timing("packd_request_duration_seconds", help, &[("kind", kind)])
            };
            let count = |name: &'static str, help: &'static str| {
                describe_counter!(name, help);
                counter!(name)
            };
            let denials = |reason: &'static str| {
                describe_counter!("packd_access_denials_total", "Requests that were not let in.");
                counter!("packd_access_denials_total", "reason" => reason)
            };
            Self {
                recorder: Arc::clone(&recorder),
                unauthenticated: denials("unauthenticated"),
                forbidden: denials("permission_denied"),
                stream_seconds: request("stream"),
                call_seconds: request("unary"),
                sync_seconds: timing(
                    "packd_sync_duration_seconds",
                    "From deciding a batch to its being durable.",
                    &[],
                ),
                snapshot_seconds: timing(
                    "packd_snapshot_duration_seconds",
                    "Writing a snapshot.",
                    &[],
                ),
                reoptimize_seconds: timing(
                    "packd_reoptimize_duration_seconds",
                    "A run of re-optimisation.",
                    &[],
                ),
                pool_failures: count(
                    "packd_pool_failures_total",
                    "Times that a pool stopped taking commands.",
                ),
                unknown_pool_refusals: count(
                    "packd_unknown_pool_refusals_total",
                    "Stream messages for a pool that does not exist.",
                ),
            }
        })
    }

    pub fn count_denial(&self, error: &Error) {
        let is_known = error.kind() == Kind::PermissionDenied;
        if is_known { &self.forbidden } else { &self.unauthenticated }.increment(1);
    }

    /// Counts a call on the HTTP port by its method, and by the code that it began with.
    pub fn count_http_call(&self, method: &'static str, code: &'static str) {
        metrics::with_local_recorder(&*self.recorder, || {
            describe_counter!("packd_http_calls_total", "Calls of the API on the HTTP port.");
            counter!("packd_http_calls_total", "method" => method, "code" => code).increment(1);
        });
    }

    /// A series of an adapter, which keeps it and counts.
    pub fn counter(
        &self,
        name: &'static str,
        help: &'static str,
        (key, value): (&'static str, &'static str),
    ) -> Counter {
        metrics::with_local_recorder(&*self.recorder, || {
            describe_counter!(name, help);
            counter!(name, vec![Label::new(key, value)])
        })
    }

    pub fn gauge(&self, name: &'static str, help: &'static str) -> Gauge {
        metrics::with_local_recorder(&*self.recorder, || {
            describe_gauge!(name, help);
            gauge!(name)
        })
    }

    pub fn render(&self) -> String {
        self.recorder.handle().render()
    }

    /// Histograms keep their samples until they are sorted into buckets, scraped or not.
    pub async fn keep_up(&self) {
        loop {
            tokio::time::sleep(Duration::from_secs(1)).await;
            self.recorder.handle().run_upkeep();
        }
    }
}

pub(crate) fn set_gauge(name: &'static str, help: &'static str, labels: Vec<Label>, value: f64) {
    describe_gauge!(name, help);
    gauge!(name, labels).set(value);
}

pub(crate) fn set_counter(name: &'static str, help: &'static str, labels: Vec<Label>, value: u64) {
    describe_counter!(name, help);
    counter!(name, labels).absolute(value);
}
