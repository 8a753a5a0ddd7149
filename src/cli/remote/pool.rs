//! `packd pool`.

use anyhow::Result;
use clap::Subcommand;

use super::Remote;
use super::output::{amounts, facts, joined, row, table, unless_zero, word, yes};
use super::rules::show_labels;
use super::settings::Settings;
use crate::proto::*;

#[derive(Subcommand)]
pub(in crate::cli) enum Action {
    /// List the pools
    List,
    /// Show a pool's settings and statistics
    Show {
        /// The pool [default: --pool]
        name: Option<String>,
    },
    /// Show the bins in use, the lower bound and the ratio
    Stats {
        /// The pool [default: --pool]
        name: Option<String>,
    },
    /// Create a pool
    Create {
        /// Letters, digits, '-', '_' and '.'
        name: String,
        #[command(flatten)]
        settings: Settings,
    },
    /// Change the given settings of a pool, and keep the others
    Update {
        /// The pool [default: --pool]
        name: Option<String>,
        #[command(flatten)]
        settings: Settings,
    },
    /// Delete a pool with its stored data
    Delete {
        /// The pool
        name: String,
        /// Even if it holds items
        #[arg(long)]
        force: bool,
    },
}

pub(super) async fn run(action: Action, remote: Remote) -> Result<()> {
    let named = |name: Option<String>| name.unwrap_or_else(|| remote.pool());
    match action {
        Action::List => remote.ask(ListPoolsRequest {}, |all| list(&all.pools)).await.map(drop),
        Action::Show { name } => {
            let text = |got: &GetPoolResponse| {
                let stats = got.pool.as_ref().and_then(|pool| pool.stats.as_ref());
                let shadows = got.pool.as_ref().and_then(shadows);
                let parts = [describe(&got.pool), statistics(stats)].into_iter().chain(shadows);
                parts.collect::<Vec<_>>().join("\n\n")
            };
            remote.ask(GetPoolRequest { name: named(name) }, text).await.map(drop)
        }
        Action::Stats { name } => {
            let request = GetStatsRequest { pool: named(name) };
            remote.ask(request, |got| statistics(got.stats.as_ref())).await.map(drop)
        }
        Action::Create { name, settings } => {
            let mut config = PoolConfig::default();
            settings.apply(&mut config)?;
            let request = CreatePoolRequest { name, config: Some(config) };
            remote.ask(request, |created| describe(&created.pool)).await.map(drop)
        }
        Action::Update { name, settings } => {
            let name = named(name);
            let mut config = config_of(&remote, &name).await?;
            settings.apply(&mut config)?;
            let request = UpdatePoolRequest { name, config: Some(config) };
            remote.ask(request, |updated| describe(&updated.pool)).await.map(drop)
        }
        Action::Delete { name, force } => {
            let done = format!("Deleted pool {name}.");
            remote.tell(DeletePoolRequest { name, force }, done).await
        }
    }
}

pub(super) async fn config_of(remote: &Remote, name: &str) -> Result<PoolConfig> {
    let pool = remote.call(GetPoolRequest { name: name.to_owned() }).await?.pool;
    Ok(pool.and_then(|pool| pool.config).unwrap_or_default())
}

fn list(pools: &[Pool]) -> String {
    let rows = pools.iter().map(|pool| {
        let (config, stats) =
            (pool.config.clone().unwrap_or_default(), pool.stats.unwrap_or_default());
        row![
            pool.name,
            config.policy,
            word(config.reoptimize.unwrap_or_default().mode().as_str_name()),
            stats.items,
            stats.bins_in_use,
            stats.lower_bound_bins,
            format!("{:.3}", stats.competitive_ratio),
        ]
    });
    table(&["POOL", "POLICY", "REOPTIMIZE", ">ITEMS", ">BINS IN USE", ">BOUND", ">RATIO"], rows)
}

fn describe(pool: &Option<Pool>) -> String {
    let pool = pool.clone().unwrap_or_default();
    let config = pool.config.unwrap_or_default();
    let is_bounded = config.policy.parse().is_ok_and(crate::online::Policy::is_bounded_space);
    let again = config.reoptimize.unwrap_or_default();
    let per_arrival = again.moves_per_arrival.map(|moves| format!("{moves} per arrival"));
    let budgets = [
        Some(format!("{} per period", again.moves_per_period())),
        per_arrival,
        Some(format!("{} in flight per bin", again.moves_in_flight_per_bin())),
    ];
    let hashes = config.shadows.iter().chain([&config.policy]).any(|policy| policy == "hash");
    let players = || {
        format!(
            "size {}, released after {} s of silence",
            config.player_size, config.player_ttl_seconds
        )
    };
    let settings = facts([
        row!["pool", pool.name],
        row!["policy", config.policy],
        row!["open bins at most", unless_zero(if is_bounded { config.open_bins_max } else { 0 })],
        row!["hash load factor", joined(config.hash_load_factor.filter(|_| hashes))],
        row!["objective", word(config.objective().as_str_name())],
        row!["shadows", joined(&config.shadows)],
        row!["copies spread by", config.spread_copies_by],
        row!["players", joined((config.player_size > 0).then(players))],
        row!["resources", joined(&config.resources)],
        row!["copies stay warm", yes(config.keep_copies_warm)],
        row!["items at most", config.items_max],
        row!["re-optimisation", word(again.mode().as_str_name())],
        row![
            "  runs",
            format!("up to {} s, every {} s", again.cpu_seconds(), again.period_seconds())
        ],
        row!["  moves at most", joined(budgets.into_iter().flatten())],
        row!["  least gain", again.gain_min()],
        row!["  cooldown", format!("{} s", again.cooldown_seconds())],
        row!["  move time-out", format!("{} s", again.move_timeout_seconds())],
    ]);
    if config.bin_types.is_empty() {
        return format!("{settings}\n\nIt has only the named bins that `packd bin` gives it.");
    }
    let types = config.bin_types.into_iter().map(|kind| {
        let (shape, limit) = (kind.shape.unwrap_or_default(), kind.limit.map(|n| n.to_string()));
        let (slots, resources) = (unless_zero(shape.class_slots), amounts(&shape.resources));
        row![
            kind.name,
            shape.capacity,
            slots,
            resources,
            kind.cost,
            limit.unwrap_or_default(),
            show_labels(&kind.labels)
        ]
    });
    let header = ["BIN TYPE", ">CAPACITY", ">CLASSES", "RESOURCES", ">COST", ">LIMIT", "LABELS"];
    format!("{settings}\n\n{}", table(&header, types))
}

/// Each figure stands beside the pool's own over the same time.
fn shadows(pool: &Pool) -> Option<String> {
    let rows = pool.shadows.iter().map(|shadow| {
        let pair = |figure: fn(ShadowTally) -> u64| {
            let [own, real] = [shadow.tally, shadow.pool_tally].map(|it| it.map_or(0, figure));
            format!("{own} (pool {real})")
        };
        row![
            shadow.policy,
            pair(|tally| tally.bins_in_use),
            pair(|tally| tally.class_loads),
            pair(|tally| tally.refusals),
            if shadow.following { "following" } else { "starting" },
            unless_zero(shadow.restarts),
        ]
    });
    let header = ["SHADOW", ">BINS IN USE", ">CLASS LOADS", ">REFUSALS", "STATE", ">STARTED OVER"];
    (!pool.shadows.is_empty()).then(|| table(&header, rows))
}

fn statistics(stats: Option<&PoolStats>) -> String {
    let stats = stats.copied().unwrap_or_default();
    let share = |used: u64, all: u64| match all {
        0 => String::new(),
        _ => format!("{used} of {all} ({:.1}%)", 100.0 * used as f64 / all as f64),
    };
    let cost = (stats.cost != stats.bins_in_use)
        .then(|| format!("{} (lower bound {})", stats.cost, stats.lower_bound_cost));
    let best = stats.best_known.map(|best| {
        let BestKnown { revision, bins, ratio_floor, .. } = best;
        format!("{bins} bins at revision {revision}, when the ratio was at least {ratio_floor:.3}")
    });
    let PoolStats { placements, releases, refusals, class_loads, moves, .. } = stats;
    facts([
        row!["revision", stats.revision],
        row!["items", stats.items],
        row!["classes", stats.classes],
        row!["bins in use", format!("{} of {}", stats.bins_in_use, stats.bins)],
        row!["lower bound", stats.lower_bound_bins],
        row!["bins needed soon", joined(stats.forecast_bins.map(f64::ceil))],
        row!["cost", cost.unwrap_or_default()],
        row!["ratio", format!("{:.3}", stats.competitive_ratio)],
        row!["best known", best.unwrap_or_default()],
        row!["capacity used", share(stats.load, stats.capacity_in_use)],
        row!["class slots used", share(stats.class_slots_used, stats.class_slots_in_use)],
        row![
            "class in place",
            share(stats.class_hits, stats.class_hits.saturating_add(stats.class_misses))
        ],
        row!["moves in flight", unless_zero(stats.moves_in_flight)],
        row!["bins draining", unless_zero(stats.draining_bins)],
        row!["items stranded", unless_zero(stats.stranded_items)],
        row!["classes short", unless_zero(stats.short_classes)],
        row!["classes not spread", unless_zero(stats.unspread_classes)],
        row![
            "since the start",
            format!(
                "{placements} placed, {releases} released, {refusals} refused, {moves} moved, \
                 {class_loads} class loads"
            )
        ],
    ])
}
