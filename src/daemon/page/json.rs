//! The page's data as JSON. It is private to the page: programs use gRPC.
//!
//! Sizes and costs are strings, since JavaScript's numbers are exact only up to 2^53.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::state::Snapshot;
use crate::daemon::runtime::shadows::ShadowReport;
use crate::daemon::runtime::{Condition, PoolHandle};
use crate::daemon::service::metrics::guarantee;
use crate::pool::{
    BinInfo, BinState, CopyInfo, Hold, ItemInfo, MoveState, Name, PlanKind, PlanState, Reader,
    RefusalReason, Run,
};

/// A larger map would pass what browsers allow a canvas.
const MAP_BINS_MAX: usize = 50_000;
const LABEL_KEYS_MAX: usize = 64;
const MATCHES_MAX: usize = 30;
const MOVES_MAX: usize = 12;

/// To four places, which keeps a large map small.
fn share(part: u128, whole: u128) -> f64 {
    (part as f64 / whole.max(1) as f64 * 1e4).ceil() / 1e4
}

pub(super) fn entry(pool: &PoolHandle) -> Value {
    let published = pool.published();
    let (up, ratio) =
        (published.condition == Condition::Serving, published.stats.competitive_ratio());
    json!({ "name": pool.name, "up": up, "ratio": ratio })
}

/// The same as [`entry`], for a pool on any daemon of a cluster.
pub(super) fn listed(pool: &crate::proto::Pool) -> Value {
    let ratio = pool.stats.as_ref().map_or(1.0, |stats| stats.competitive_ratio);
    json!({ "name": pool.name, "up": pool.stats.is_some(), "ratio": ratio })
}

pub(super) fn summary(pool: &PoolHandle, snapshot: &Snapshot, trend: Value) -> Value {
    let (stats, config) = {
        let published = pool.published();
        (published.stats.clone(), published.config.clone())
    };
    let counts = &stats.counters;
    let (slots_used, slots) = (stats.class_slots_used.into(), stats.class_slots_in_use.into());
    json!({
        "name": pool.name,
        "policy": config.policy.name(),
        "guarantee": guarantee(&config),
        "mode": config.reoptimize.mode,
        "revision": stats.revision,
        "ratio": stats.competitive_ratio(),
        "bins_in_use": stats.bins_in_use,
        "bound_bins": stats.lower_bound_bins,
        "cost": stats.cost.to_string(),
        "bound_cost": stats.lower_bound_cost.to_string(),
        "items": stats.items,
        "classes": stats.classes,
        "capacity_used": share(stats.load, stats.capacity_in_use),
        // Classes in bins without a limit count as used slots too.
        "slots_used": (slots > 0).then(|| share(slots_used, slots).min(1.0)),
        "objective": config.objective.name(),
        "class_loads": counts.class_loads,
        "refusals": counts.refusals(RefusalReason::NoRoom),
        "hits": counts.class_hits,
        "misses": counts.class_misses,
        "forecast": stats.forecast_bins,
        "troubles": [stats.short_classes, stats.unspread_classes, stats.stranded_items, stats.draining_bins],
        "shadows": pool.shadows.read().iter().map(shadow).collect::<Value>(),
        "trend": trend,
        "plan": snapshot.plan.as_ref().map(plan),
        "no_plan_reason": snapshot.no_plan_reason,
    })
}

fn shadow(report: &ShadowReport) -> Value {
    let ShadowReport { policy, own, real, is_following, restarts } = *report;
    let [own, real] = [own, real].map(|it| [it.bins_in_use, it.class_loads, it.refusals]);
    json!({ "policy": policy.name(), "own": own, "real": real, "following": is_following, "restarts": restarts })
}

/// The moves shown start at the first that is not yet settled.
fn plan(run: &Run) -> Value {
    let open = |state: &MoveState| matches!(state, MoveState::Pending | MoveState::InFlight);
    let first = run.moves.iter().position(open).unwrap_or(0);
    let moves = run.plan.moves.iter().zip(&run.moves).skip(first).take(MOVES_MAX);
    let moves = moves.map(|(planned, state)| {
        let state = match state {
            MoveState::Pending => "pending",
            MoveState::InFlight => "in flight",
            MoveState::Done => "made",
            MoveState::Dropped => "dropped",
        };
        json!({
            "id": planned.id,
            "class": planned.class,
            "size": planned.size.to_string(),
            "from": planned.from,
            "to": planned.to,
            "state": state,
        })
    });
    json!({
        "id": run.plan.id,
        "kind": if run.plan.kind == PlanKind::Drain { "drain" } else { "repack" },
        "state": match run.state {
            PlanState::Proposed => "proposed",
            PlanState::Running => "running",
            PlanState::Finished => "finished",
            PlanState::Cancelled => "cancelled",
        },
        "bins_freed": run.gain().bins_freed,
        "class_loads": run.plan.class_loads,
        "total": run.moves.len(),
        "done": run.done,
        "dropped": run.dropped,
        "moves": moves.collect::<Value>(),
    })
}

fn state(bin: &BinInfo) -> &'static str {
    match bin.state {
        BinState::Active => "active",
        BinState::Cordoned => "cordoned",
        BinState::Failed => "failed",
    }
}

/// A row for each bin: its name, the shares of its capacity and slots in use, its state, and its
/// value of the label `key`.
pub(super) fn map(pool: Reader, key: &str) -> Value {
    let mut keys = BTreeSet::new();
    let mut all = pool.bins(0, false).map(|(_, bin)| bin);
    let rows = all.by_ref().take(MAP_BINS_MAX).map(|bin| {
        let load = share(bin.load.into(), bin.shape.capacity.into());
        let slots = bin.shape.class_slots.map(|slots| share(bin.slots_used.into(), slots.into()));
        let is_new = |key: &&String| keys.len() < LABEL_KEYS_MAX && !keys.contains(*key);
        keys.extend(Vec::from_iter(bin.tags.labels.keys().filter(is_new).cloned()));
        json!([bin.name, load, slots, state(&bin), bin.tags.labels.get(key)])
    });
    let rows: Vec<_> = rows.collect();
    json!({ "revision": pool.revision(), "total": rows.len() + all.count(), "bins": rows, "keys": keys })
}

fn copies(copies: &[CopyInfo]) -> Value {
    let copy = |copy: &CopyInfo| {
        let hold = match copy.hold {
            Hold::None => None,
            Hold::Pinned => Some("pinned"),
            Hold::Required => Some("required"),
        };
        let CopyInfo { bin, class, items, load, .. } = copy;
        json!({ "bin": bin, "class": class, "items": items, "load": load.to_string(), "hold": hold })
    };
    copies.iter().map(copy).collect()
}

pub(super) fn bin(pool: Reader, name: &str) -> Value {
    let Some(bin) = pool.bin_named(name) else { return Value::Null };
    let resources = pool.config().resources.iter().enumerate().map(|(index, name)| {
        let limit = Some(bin.shape.resources[index]).filter(|&limit| limit != u64::MAX);
        json!([name, bin.resources_used[index].to_string(), limit.map(|limit| limit.to_string())])
    });
    json!({
        "state": state(&bin),
        "bin_type": bin.bin_type,
        "labels": bin.tags.labels,
        "draining": bin.draining,
        "cost": bin.cost.to_string(),
        "items": bin.items,
        "load": bin.load.to_string(),
        "capacity": bin.shape.capacity.to_string(),
        "slots_used": bin.slots_used,
        "slots": bin.shape.class_slots,
        "resources": resources.collect::<Value>(),
        "copies": copies(&bin.copies),
    })
}

pub(super) fn class(pool: Reader, name: &str) -> Value {
    pool.class_named(name).map_or(Value::Null, |class| json!({ "copies": copies(&class.copies), "missing": class.copies_missing, "unspread": class.unspread }))
}

pub(super) fn search(pool: Reader, text: &str, item: Option<ItemInfo>) -> Value {
    let item = item.map(|ItemInfo { item, bin, class, moving_to, .. }| {
        json!({ "bin": bin, "class": class, "size": item.size().to_string(), "moving_to": moving_to })
    });
    let text = text.to_lowercase();
    let (classes, bins) = (matches(pool.class_names(), &text), matches(pool.bin_names(), &text));
    json!({ "item": item, "classes": classes, "bins": bins })
}

/// The shortest names come first, so an exact match is always shown.
fn matches<'a>(names: impl Iterator<Item = &'a Name>, lower_case: &str) -> Value {
    let mut names: Vec<_> = names.filter(|name| name.to_lowercase().contains(lower_case)).collect();
    names.sort_unstable_by_key(|&name| (name.len(), name));
    json!({ "total": names.len(), "names": names[..names.len().min(MATCHES_MAX)] })
}
