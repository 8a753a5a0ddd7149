//! `packd class`.

use anyhow::Result;
use clap::{Args, Subcommand};

use super::import::File;
use super::output::{amounts, count, escape, facts, joined, row, table, unless_zero, word, yes};
use super::rules::{Rules, show_rules};
use super::{Remote, amount, export};
use crate::proto::{self, *};

#[derive(Subcommand)]
pub(in crate::cli) enum Action {
    /// List the classes that are catalogued or have a copy
    List,
    /// Show a class and its copies
    Show {
        /// The class
        class: String,
    },
    /// Add classes to the catalogue, or replace their entries
    Put {
        /// The classes
        #[arg(required = true, value_name = "CLASS")]
        classes: Vec<String>,
        /// What a copy takes of its bin's capacity
        #[arg(long, value_name = "N", default_value_t = 0)]
        size: u64,
        /// What a copy takes of one of the pool's resources
        #[arg(long = "resource", value_name = "NAME=AMOUNT", value_parser = amount)]
        resources: Vec<(String, u64)>,
        /// Keep at least this many copies, on distinct named bins
        #[arg(long, value_name = "N", default_value_t = 0)]
        copies_min: u32,
        /// Store it in at most this many bins [default: no limit]
        #[arg(long, value_name = "N")]
        copies_max: Option<u32>,
        #[command(flatten)]
        rules: Rules,
    },
    /// Put the classes of a table: class, and if wanted size, copies_min, copies_max, require,
    /// prefer and each resource
    Import(File),
    /// Write the catalogue as a table that `import` reads
    Export,
    /// Take classes out of the catalogue; their items and copies stay
    Remove {
        /// The classes
        #[arg(required = true, value_name = "CLASS")]
        classes: Vec<String>,
    },
    /// Declare that bins hold a class, and pin or unpin those copies
    PutCopy {
        #[command(flatten)]
        copies: Copies,
        /// Keep them even when their room is needed
        #[arg(long)]
        pinned: bool,
    },
    /// Forget copies that have no items
    RemoveCopy(Copies),
    /// Declare the copies of a table: class, bin, and if wanted pinned
    ImportCopies(File),
    /// Write the copies on named bins as a table that `import-copies` reads
    ExportCopies,
}

#[derive(Args)]
pub(in crate::cli) struct Copies {
    /// The class
    class: String,
    /// The bins
    #[arg(required = true, value_name = "BIN")]
    bins: Vec<String>,
}

impl Copies {
    fn specs(self, pinned: bool) -> Vec<CopySpec> {
        let spec = |bin| CopySpec { bin, class_id: self.class.clone(), pinned };
        self.bins.into_iter().map(spec).collect()
    }
}

pub(super) async fn run(action: Action, remote: &Remote) -> Result<()> {
    let pool = remote.pool();
    match action {
        Action::List => remote.show(&all(remote).await?, |all| list(&all.classes)),
        Action::Show { class } => {
            let text = |got: &GetClassResponse| describe(&got.entry.clone().unwrap_or_default());
            remote.ask(GetClassRequest { pool, class_id: class }, text).await.map(drop)
        }
        Action::Put { classes, size, resources, copies_min, copies_max, rules } => {
            let (resources, copies_max) =
                (resources.into_iter().collect(), copies_max.unwrap_or(0));
            let ([require, prefer], class_id) = (rules.messages(), String::new());
            let common =
                ClassSpec { class_id, size, resources, copies_min, copies_max, require, prefer };
            let spec = |class_id| ClassSpec { class_id, ..common.clone() };
            put(remote, classes.into_iter().map(spec).collect()).await
        }
        Action::Import(file) => put(remote, file.classes(remote).await?).await,
        Action::Export => export::classes(remote).await,
        Action::Remove { classes } => {
            let done = format!("Removed {}.", count(classes.len(), "class"));
            remote.tell(RemoveClassesRequest { pool, class_ids: classes }, done).await
        }
        Action::PutCopy { copies, pinned } => put_copies(remote, copies.specs(pinned)).await,
        Action::RemoveCopy(copies) => {
            let done = format!("Removed {}.", count(copies.bins.len(), "copy"));
            remote.tell(RemoveCopiesRequest { pool, copies: copies.specs(false) }, done).await
        }
        Action::ImportCopies(file) => put_copies(remote, file.copies()?).await,
        Action::ExportCopies => export::copies(remote).await,
    }
}

pub(super) async fn all(remote: &Remote) -> Result<ListClassesResponse> {
    let request = ListClassesRequest { pool: remote.pool(), ..Default::default() };
    Ok(ListClassesResponse { next_page_token: String::new(), ..remote.list(request).await? })
}

async fn put(remote: &Remote, classes: Vec<ClassSpec>) -> Result<()> {
    let done = format!("Put {}.", count(classes.len(), "class"));
    let request = |classes| PutClassesRequest { pool: remote.pool(), classes };
    remote.show(&remote.call_in_parts(classes, request).await?, |put| {
        match escape(&joined(&put.short_class_ids)) {
            short if short.is_empty() => done,
            short => {
                format!("{done} These have fewer copies than asked, for want of room: {short}")
            }
        }
    })
}

async fn put_copies(remote: &Remote, copies: Vec<CopySpec>) -> Result<()> {
    let done = format!("Put {}.", count(copies.len(), "copy"));
    let request = |copies| PutCopiesRequest { pool: remote.pool(), copies };
    remote.show(&remote.call_in_parts(copies, request).await?, |_| done)
}

fn list(classes: &[Class]) -> String {
    let rows = classes.iter().map(|class| {
        let spec = class.spec.clone().unwrap_or_default();
        let sum = |of: fn(&proto::Copy) -> u64| {
            class.copies.iter().map(|copy| u128::from(of(copy))).sum::<u128>()
        };
        row![
            spec.class_id,
            sum(|copy| copy.items),
            sum(|copy| copy.load),
            class.copies.len(),
            unless_zero(spec.copies_min),
            unless_zero(spec.size),
            amounts(&spec.resources),
            trouble(class),
        ]
    });
    table(
        &["CLASS", ">ITEMS", ">LOAD", ">COPIES", ">COPIES MIN", ">SIZE", "RESOURCES", "TROUBLE"],
        rows,
    )
}

fn trouble(class: &Class) -> String {
    let missing = (class.copies_missing > 0)
        .then(|| format!("lacks {}", count(u64::from(class.copies_missing), "copy")));
    joined(missing.into_iter().chain(class.unspread.then(|| "not spread".to_owned())))
}

fn describe(class: &Class) -> String {
    let spec = class.spec.clone().unwrap_or_default();
    let about = facts([
        row!["class", spec.class_id],
        row!["catalogued", yes(class.catalogued)],
        row!["size", unless_zero(spec.size)],
        row!["resources", amounts(&spec.resources)],
        row!["copies at least", unless_zero(spec.copies_min)],
        row!["copies at most", unless_zero(spec.copies_max)],
        row!["requires", show_rules(&spec.require)],
        row!["prefers", show_rules(&spec.prefer)],
        row!["trouble", trouble(class)],
    ]);
    format!("{about}\n\n{}", copies(&class.copies))
}

pub(super) fn copies(copies: &[proto::Copy]) -> String {
    let rows = copies.iter().map(|copy| {
        let hold = Some(copy.hold()).filter(|&hold| hold != Hold::None);
        let hold = hold.map_or(String::new(), |hold| word(hold.as_str_name()));
        row![copy.bin, copy.class_id, copy.items, copy.load, hold]
    });
    table(&["BIN", "CLASS", ">ITEMS", ">LOAD", "HOLD"], rows)
}
