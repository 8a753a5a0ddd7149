//! `packd bin`.

use anyhow::{Result, ensure};
use clap::{Args, Subcommand};

use super::import::File;
use super::output::{count, escape, joined, record, row, table, word};
use super::rules::{label, show_labels};
use super::{Remote, amount, class, export, plan};
use crate::proto::*;

#[derive(Subcommand)]
pub(in crate::cli) enum Action {
    /// List the bins, with how full they are
    List {
        /// Name the classes in each
        #[arg(long)]
        copies: bool,
    },
    /// Show a bin and its copies
    Show {
        /// The bin
        name: String,
    },
    /// Add named bins, or replace their shape, cost, url and labels
    Put {
        #[command(flatten)]
        bins: Names,
        /// The most that the sizes in a bin may add up to
        #[arg(long, value_name = "B")]
        capacity: u64,
        /// The most distinct classes in a bin [default: no limit]
        #[arg(long, value_name = "C")]
        classes: Option<u32>,
        /// The limit on one of the pool's resources
        #[arg(long = "resource", value_name = "NAME=LIMIT", value_parser = amount)]
        resources: Vec<(String, u64)>,
        /// What a bin costs while in use
        #[arg(long, value_name = "N", default_value_t = 1)]
        cost: u64,
        /// Where players and proxies reach it, such as http://10.0.0.7:8080
        #[arg(long, value_name = "URL")]
        url: Option<String>,
        /// A label, such as rack=r1
        #[arg(long = "label", value_name = "KEY=VALUE", value_parser = label)]
        labels: Vec<(String, String)>,
    },
    /// Put the bins of a table: name, capacity, and if wanted classes, cost, url, labels and each
    /// resource
    Import(File),
    /// Write the named bins as a table that `import` reads
    Export,
    /// Remove named bins that hold no items
    Remove(Names),
    /// Keep new items off bins
    Cordon(Chosen),
    /// Make cordoned or failed bins active again
    Uncordon(Chosen),
    /// Cordon bins and start a plan that moves their items away
    Drain {
        #[command(flatten)]
        bins: Chosen,
        /// Only say what would happen
        #[arg(long)]
        dry_run: bool,
        /// Go ahead even if some items would stay behind
        #[arg(long)]
        allow_partial: bool,
    },
    /// Mark bins as failed, and place their items again at once
    Fail {
        #[command(flatten)]
        bins: Chosen,
        /// Only say what would happen
        #[arg(long)]
        dry_run: bool,
    },
}

#[derive(Args)]
pub(in crate::cli) struct Chosen {
    /// The bins
    #[arg(required_unless_present = "labels", value_name = "BIN")]
    names: Vec<String>,
    /// The bins with this label: KEY=VALUE, KEY=ONE,OTHER or KEY!=VALUE. Several must all hold
    #[arg(long = "label", value_name = "KEY=VALUE")]
    labels: Vec<crate::pool::LabelRule>,
}

impl Chosen {
    /// The names and the selector.
    fn parts(self) -> (Vec<String>, Vec<String>) {
        (self.names, self.labels.iter().map(ToString::to_string).collect())
    }
}

#[derive(Args)]
pub(in crate::cli) struct Names {
    /// The bins
    #[arg(required = true, value_name = "BIN")]
    names: Vec<String>,
}

pub(super) async fn run(action: Action, remote: &Remote) -> Result<()> {
    let pool = remote.pool();
    match action {
        Action::List { copies } => {
            let all = all(remote, copies).await?;
            remote.show(&all, |all| list(&all.bins))
        }
        Action::Show { name } => {
            let text = |got: &GetBinResponse| describe(&got.bin.clone().unwrap_or_default());
            remote.ask(GetBinRequest { pool, name }, text).await.map(drop)
        }
        Action::Put { bins, capacity, classes, resources, cost, url, labels } => {
            let resources = resources.into_iter().collect();
            let shape = Some(Shape { capacity, class_slots: classes.unwrap_or(0), resources });
            let (url, labels) = (url.unwrap_or_default(), labels.into_iter().collect());
            let common = BinSpec { name: String::new(), shape, cost, url, labels };
            let specs = bins.names.into_iter().map(|name| BinSpec { name, ..common.clone() });
            put(remote, specs.collect()).await
        }
        Action::Import(file) => put(remote, file.bins(remote).await?).await,
        Action::Export => export::bins(remote).await,
        Action::Remove(Names { names }) => {
            let done = format!("Removed {}.", count(names.len(), "bin"));
            remote.tell(RemoveBinsRequest { pool, names }, done).await
        }
        Action::Cordon(bins) => cordon(remote, bins, false).await,
        Action::Uncordon(bins) => cordon(remote, bins, true).await,
        Action::Drain { bins, dry_run, allow_partial } => {
            let (names, selector) = bins.parts();
            let request = DrainBinsRequest { pool, names, dry_run, allow_partial, selector };
            let drained = remote.ask(request, |answer| drain(answer, dry_run)).await?;
            let stranded = count(drained.stranded, "item");
            let fix = "add room, or give --allow-partial";
            ensure!(drained.fits || allow_partial, "{stranded} would stay behind; {fix}");
            Ok(())
        }
        Action::Fail { bins, dry_run: false } => {
            let (names, selector) = bins.parts();
            let request = FailBinsRequest { pool, names, selector };
            remote.ask(request, |answer| failed(answer, false)).await.map(drop)
        }
        Action::Fail { bins, dry_run: true } => {
            let (names, selector) = bins.parts();
            let rehearsed = remote.call(RehearseFailureRequest { pool, names, selector }).await?;
            let outcome = rehearsed.outcome.unwrap_or_default();
            remote.show(&outcome, |answer| failed(answer, true))?;
            ensure!(outcome.lost == 0, "{} would be lost", count(outcome.lost, "item"));
            Ok(())
        }
    }
}

async fn cordon(remote: &Remote, bins: Chosen, uncordon: bool) -> Result<()> {
    let (names, selector) = bins.parts();
    // An older daemon does not count them.
    let named = if selector.is_empty() { names.len() as u64 } else { 0 };
    let text = |answer: &CordonBinsResponse| match count(answer.bins.max(named), "bin") {
        bins if uncordon => format!("Made {bins} active."),
        bins => format!("Cordoned {bins}."),
    };
    let request = CordonBinsRequest { pool: remote.pool(), names, uncordon, selector };
    remote.ask(request, text).await.map(drop)
}

pub(super) async fn all(remote: &Remote, with_copies: bool) -> Result<ListBinsResponse> {
    let request = ListBinsRequest { pool: remote.pool(), with_copies, ..Default::default() };
    Ok(ListBinsResponse { next_page_token: String::new(), ..remote.list(request).await? })
}

async fn put(remote: &Remote, bins: Vec<BinSpec>) -> Result<()> {
    let done = format!("Put {}.", count(bins.len(), "bin"));
    let request = |bins| PutBinsRequest { pool: remote.pool(), bins };
    remote.show(&remote.call_in_parts(bins, request).await?, |_| done)
}

const COLUMNS: [&str; 10] =
    ["BIN", "TYPE", "STATE", ">ITEMS", ">LOAD", ">CLASSES", "RESOURCES", ">COST", "LABELS", "URL"];

fn cells(bin: &Bin) -> Vec<String> {
    let spec = bin.spec.clone().unwrap_or_default();
    let shape = spec.shape.unwrap_or_default();
    let of = |used: u64, limit: Option<u64>, idle: u64| {
        let used = limit.map_or(used.to_string(), |limit| format!("{used}/{limit}"));
        if idle == 0 { used } else { format!("{used} (+{idle} idle)") }
    };
    let flags = [(bin.closed, "closed"), (bin.emptying, "emptying"), (bin.draining, "draining")];
    let flags = flags.into_iter().filter(|(is_set, _)| *is_set).map(|(_, flag)| flag.to_owned());
    let names =
        shape.resources.keys().chain(bin.resources_used.keys()).chain(bin.idle_resources.keys());
    let resources = names.collect::<std::collections::BTreeSet<_>>().into_iter().map(|name| {
        let [used, idle] =
            [&bin.resources_used, &bin.idle_resources].map(|all| *all.get(name).unwrap_or(&0));
        format!("{name}={}", of(used, shape.resources.get(name).copied(), idle))
    });
    row![
        spec.name,
        bin.bin_type,
        joined(std::iter::once(word(bin.state().as_str_name())).chain(flags)),
        bin.items,
        of(bin.load, Some(shape.capacity), bin.idle_load),
        of(
            bin.class_slots_used.into(),
            Some(shape.class_slots.into()).filter(|&slots| slots > 0),
            bin.idle_copies.into()
        ),
        joined(resources),
        spec.cost,
        show_labels(&spec.labels),
        spec.url,
    ]
}

fn list(bins: &[Bin]) -> String {
    let rows = bins.iter().map(|bin| {
        [cells(bin), row![joined(bin.copies.iter().map(|copy| &copy.class_id))]].concat()
    });
    table(&[&COLUMNS[..], &["COPIES"]].concat(), rows)
}

fn describe(bin: &Bin) -> String {
    format!("{}\n\n{}", record(&COLUMNS, cells(bin)), class::copies(&bin.copies))
}

fn drain(answer: &DrainBinsResponse, dry_run: bool) -> String {
    let mut parts = Vec::from_iter(answer.plan.as_ref().map(plan::describe));
    if !answer.stranded_ids.is_empty() {
        parts.push(table(&["STRANDED"], answer.stranded_ids.iter().map(|id| row![id])));
    }
    parts.extend(short(&answer.short_class_ids));
    let is_started = answer.plan.as_ref().is_some_and(|plan| plan.state() != PlanState::Proposed);
    parts.push(match (dry_run, answer.fits) {
        (true, true) => "Everything fits. Nothing was changed.".to_owned(),
        (true, false) => "Not everything fits. Nothing was changed.".to_owned(),
        (false, _) if is_started => "The bins are cordoned, and the plan was started.".to_owned(),
        (false, true) => "The bins are cordoned, and hold nothing.".to_owned(),
        (false, false) => {
            "The bins are cordoned, but nothing was moved. The drain goes on once there is room."
                .to_owned()
        }
    });
    parts.join("\n\n")
}

fn short(classes: &[String]) -> Option<String> {
    (!classes.is_empty()).then(|| format!("Short of required copies: {}", escape(&joined(classes))))
}

fn failed(answer: &FailBinsResponse, dry_run: bool) -> String {
    let mut parts = Vec::new();
    if !answer.moves.is_empty() && !dry_run {
        parts.push(plan::moves(&answer.moves));
    }
    if !answer.lost_ids.is_empty() {
        parts.push(format!("Lost: {}", escape(&joined(&answer.lost_ids))));
    }
    let (moved, lost) = (count(answer.moved, "item"), answer.lost);
    parts.extend(short(&answer.short_class_ids));
    parts.push(match dry_run {
        true => {
            format!("It would place {moved} again; {lost} would fit nowhere. Nothing was changed.")
        }
        false => format!("Placed {moved} again; {lost} fitted nowhere."),
    });
    parts.join("\n\n")
}
