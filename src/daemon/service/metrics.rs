//! What `/metrics` shows.
//!
//! A pool's series are made afresh from its published statistics at each scrape. So placement pays
//! nothing for them, and those of a deleted pool are simply gone.

use metrics::Label;
use metrics_exporter_prometheus::PrometheusBuilder;

use super::Service;
use crate::daemon::base::metrics::{set_counter, set_gauge};
use crate::daemon::runtime::shadows::ShadowReport;
use crate::daemon::runtime::{Condition, Context, PoolHandle};
use crate::pool::{Counters, PoolConfig, RefusalReason, Stats};

type PoolGauge = (&'static str, &'static str, fn(&Stats) -> Option<f64>);

const POOL_GAUGES: &[PoolGauge] = &[
    ("packd_bins_in_use", "Bins that hold or expect an item.", |stats| {
        Some(stats.bins_in_use as f64)
    }),
    ("packd_lower_bound_bins", "The best proved lower bound on bins.", |stats| {
        Some(stats.lower_bound_bins as f64)
    }),
    (
        "packd_competitive_ratio",
        "Cost over its lower bound; never below the true ratio.",
        |stats| Some(stats.competitive_ratio()),
    ),
    ("packd_items", "Live items.", |stats| Some(stats.items as f64)),
    (
        "packd_cheap_bound_bins",
        "The lower bound from the load and the class slots alone.",
        |stats| Some(stats.cheap_bound_bins as f64),
    ),
    (
        "packd_best_known_bins",
        "The bins of the best packing that the last re-optimisation found.",
        |stats| Some(stats.best_known?.bins as f64),
    ),
    (
        "packd_competitive_ratio_floor",
        "What the true ratio was at least, at the last re-optimisation.",
        |stats| Some(stats.best_known?.ratio_floor),
    ),
    ("packd_cost", "The cost of the bins in use.", |stats| Some(stats.cost as f64)),
    ("packd_lower_bound_cost", "The best proved lower bound on cost.", |stats| {
        Some(stats.lower_bound_cost as f64)
    }),
    ("packd_bins", "Bins that exist, in use or not.", |stats| Some(stats.bins as f64)),
    ("packd_load", "The sum of the items' sizes.", |stats| Some(stats.load as f64)),
    ("packd_capacity_in_use", "The capacity of the bins in use.", |stats| {
        Some(stats.capacity_in_use as f64)
    }),
    ("packd_class_slots_used", "Class slots taken.", |stats| Some(stats.class_slots_used as f64)),
    ("packd_class_slots_in_use", "The class slots of the bins in use that limit them.", |stats| {
        Some(stats.class_slots_in_use as f64)
    }),
    ("packd_classes", "Classes that are catalogued or have a copy.", |stats| {
        Some(stats.classes as f64)
    }),
    ("packd_moves_in_flight", "Moves that await confirmation.", |stats| {
        Some(stats.moves_in_flight as f64)
    }),
    ("packd_forecast_bins", "The bins that the policy expects to be needed soon.", |stats| {
        stats.forecast_bins
    }),
    ("packd_short_classes", "Classes with fewer copies than their copies_min.", |stats| {
        Some(stats.short_classes as f64)
    }),
    ("packd_unspread_classes", "Classes whose required copies share a failure domain.", |stats| {
        Some(stats.unspread_classes as f64)
    }),
    ("packd_stranded_items", "Items in a bin that their rules forbid.", |stats| {
        Some(stats.stranded_items as f64)
    }),
    ("packd_draining_bins", "Bins that a drain has yet to move items out of.", |stats| {
        Some(stats.draining_bins as f64)
    }),
    ("packd_revision", "The pool's durable revision.", |stats| Some(stats.revision as f64)),
];

type PoolCounter = (&'static str, &'static str, fn(&Counters) -> u64);

const POOL_COUNTERS: &[PoolCounter] = &[
    ("packd_placements_total", "Items placed or imported, not counting replays.", |counts| {
        counts.placements
    }),
    ("packd_releases_total", "Items released on request.", |counts| counts.releases),
    ("packd_expirations_total", "Items whose time to live ran out.", |counts| counts.expirations),
    ("packd_items_lost_total", "Items that fitted nowhere when their bin failed.", |counts| {
        counts.losses
    }),
    ("packd_class_loads_total", "Times that a class had to be loaded into a bin.", |counts| {
        counts.class_loads
    }),
    ("packd_class_hits_total", "New items that found their class in their bin.", |counts| {
        counts.class_hits
    }),
    ("packd_class_misses_total", "New items whose class had to be loaded.", |counts| {
        counts.class_misses
    }),
    ("packd_moves_total", "Items that changed bins.", |counts| counts.moves),
    ("packd_moves_dropped_total", "Moves that went stale, failed or timed out.", |counts| {
        counts.moves_dropped
    }),
    ("packd_bins_freed_total", "Bins that the moves of plans emptied.", |counts| counts.bins_freed),
];

/// The Prometheus text format.
pub(crate) fn render(service: &Service) -> String {
    let (registry, context) = (&service.registry, service.context());
    let recorder = PrometheusBuilder::new().build_recorder();
    metrics::with_local_recorder(&recorder, || {
        let streams = context.limits.streams_max - service.streams.available_permits();
        set_gauge("packd_streams", "Open Pack and Watch streams.", Vec::new(), streams as f64);
        let connections = service.access.connections.count() as f64;
        set_gauge("packd_connections", "Open connections, on both ports.", Vec::new(), connections);
        let failed = u8::from(service.access.reload_failed()).into();
        let help = "Whether a token or certificate file is bad, so that an older one is in force.";
        set_gauge("packd_access_reload_failed", help, Vec::new(), failed);
        let version = vec![Label::new("version", env!("CARGO_PKG_VERSION"))];
        set_gauge("packd_build_info", "Always 1; the label is the version.", version, 1.0);
        record_growth(context);
        service.cluster.iter().for_each(|cluster| cluster.record_metrics());
        registry.all().iter().for_each(|pool| record_pool(pool));
    });
    recorder.handle().render() + &context.metrics.render()
}

fn record_growth(context: &Context) {
    let growth = &context.growth;
    let help = "About how much memory the contents of all pools take.";
    set_gauge("packd_pools_memory_bytes", help, Vec::new(), growth.bytes() as f64);
    let help = "The limit on that, past which new items are refused.";
    set_gauge("packd_pools_memory_limit_bytes", help, Vec::new(), growth.bytes_max() as f64);
    let help = "Whether the store is out of room, so that new items are refused.";
    set_gauge("packd_store_full", help, Vec::new(), u8::from(growth.shortage().is_some()).into());
    let help = "The format that the store is written in.";
    set_gauge("packd_store_format", help, Vec::new(), context.store.format().into());
}

fn record_shadow(report: &ShadowReport, labels: &[Label]) {
    let gauge = |name, help, value: u64| set_gauge(name, help, labels.to_vec(), value as f64);
    let counter = |name, help, value| set_counter(name, help, labels.to_vec(), value);
    let ShadowReport { own, is_following, restarts, .. } = *report;
    gauge("packd_shadow_up", "Whether the shadow follows its pool.", is_following.into());
    if is_following {
        gauge("packd_shadow_bins_in_use", "The bins that the shadow would use.", own.bins_in_use);
    }
    counter("packd_shadow_class_loads_total", "The loads that it would make.", own.class_loads);
    counter("packd_shadow_refusals_total", "The items that it has no room for.", own.refusals);
    counter("packd_shadow_restarts_total", "Times it fell behind and started over.", restarts);
}

fn record_pool(pool: &PoolHandle) {
    let (stats, config, serving) = {
        let published = pool.published();
        (
            published.stats.clone(),
            published.config.clone(),
            published.condition == Condition::Serving,
        )
    };
    let own = || vec![Label::new("pool", pool.name.clone())];
    let with =
        |key: &'static str, value: &'static str| [own(), vec![Label::new(key, value)]].concat();
    for &(name, help, value) in POOL_GAUGES {
        value(&stats).into_iter().for_each(|value| set_gauge(name, help, own(), value));
    }
    for &(name, help, value) in POOL_COUNTERS {
        set_counter(name, help, own(), value(&stats.counters));
    }
    for &reason in RefusalReason::ALL {
        let count = stats.counters.refusals(reason);
        set_counter(
            "packd_refusals_total",
            "Requests refused.",
            with("reason", reason.name()),
            count,
        );
    }
    let runs =
        [("plan", stats.counters.runs_with_plan), ("no_plan", stats.counters.runs_without_plan)];
    for (outcome, count) in runs {
        set_counter(
            "packd_reoptimize_runs_total",
            "Runs of re-optimisation.",
            with("outcome", outcome),
            count,
        );
    }
    set_gauge("packd_pool_up", "Whether the pool takes commands.", own(), u8::from(serving).into());
    set_gauge(
        "packd_pool_info",
        "Always 1; the label is the policy.",
        with("policy", config.policy.name()),
        1.0,
    );
    let help = "Always 1; the label is what the pool tries to keep low.";
    set_gauge("packd_objective_info", help, with("objective", config.objective.name()), 1.0);
    for report in pool.shadows.read() {
        record_shadow(&report, &with("policy", report.policy.name()));
    }
    if let Some(ratio) = guarantee(&config) {
        let help =
            "The policy's published ratio. It holds for arrivals only, not once items leave.";
        set_gauge("packd_policy_guarantee_ratio", help, own(), ratio);
    }
}

/// The proofs are for one shape of bin, opened at will, with no extra resources.
pub(crate) fn guarantee(config: &PoolConfig) -> Option<f64> {
    let plain = matches!(&config.bin_types[..], [only] if only.limit.is_none())
        && config.resources.is_empty();
    config.policy.guarantee().filter(|_| plain)
}
