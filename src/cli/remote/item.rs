//! `packd item`.

use anyhow::{Result, anyhow, bail, ensure};
use clap::{Args, Subcommand};

use super::import::File;
use super::output::{
    amounts, count, escape, facts, joined, placed, record, released, row, table, unless_zero, yes,
};
use super::rules::{Rules, show_rules};
use super::{Remote, amount, export, parts};
use crate::proto::*;

/// The most refusals of an import that are spelled out for people.
const REFUSALS_SHOWN: usize = 20;

#[derive(Subcommand)]
pub(in crate::cli) enum Action {
    /// List items and their bins
    List {
        /// Only those in this bin
        #[arg(long)]
        bin: Option<String>,
        /// Only those of this class
        #[arg(long)]
        class: Option<String>,
        /// Only those with a move in flight
        #[arg(long)]
        moving: bool,
        /// Only those in a bin that their rules forbid
        #[arg(long)]
        stranded: bool,
        /// Stop after this many
        #[arg(long, value_name = "N")]
        limit: Option<usize>,
    },
    /// Show an item and its bin
    Show(Id),
    /// Place an item. The same command again gives the same bin
    Place {
        #[command(flatten)]
        id: Id,
        #[command(flatten)]
        attributes: Attributes,
    },
    /// Say where an item would go, and what keeps it out of the other bins
    Explain(Attributes),
    /// Take an item out of its bin
    Release(Id),
    /// Change an item's size
    Resize {
        #[command(flatten)]
        id: Id,
        /// The new size
        #[arg(long, value_name = "N")]
        size: u64,
        /// Move the item if it no longer fits its bin
        #[arg(long)]
        allow_move: bool,
    },
    /// Start the time to live of items anew
    Renew(Ids),
    /// Keep plans from moving items
    Pin(Ids),
    /// Let plans move items again
    Unpin(Ids),
    /// Adopt items where they already are, from a table: id, class, size, bin
    Import(File),
    /// Write the items as a table that `import` and `packd solve` read
    Export,
}

#[derive(Args)]
pub(in crate::cli) struct Id {
    /// The item
    id: String,
}

#[derive(Args)]
pub(in crate::cli) struct Ids {
    /// The items
    #[arg(required = true, value_name = "ID")]
    ids: Vec<String>,
}

#[derive(Args)]
pub(in crate::cli) struct Attributes {
    /// What it takes of its bin's capacity
    #[arg(long, value_name = "N")]
    size: u64,
    /// Its class
    #[arg(long)]
    class: Option<String>,
    /// Another class that would serve as well
    #[arg(long = "alternative", value_name = "CLASS", requires = "class")]
    alternatives: Vec<String>,
    /// What it takes of one of the pool's resources
    #[arg(long = "resource", value_name = "NAME=AMOUNT", value_parser = amount)]
    resources: Vec<(String, u64)>,
    /// When a bin fails, items of higher value are placed again first
    #[arg(long, value_name = "N", default_value_t = 0)]
    value: u64,
    /// Release it unless it is renewed within this time
    #[arg(long, value_name = "SECONDS")]
    ttl_seconds: Option<u32>,
    /// Keep plans from moving it
    #[arg(long)]
    pinned: bool,
    /// How long it expects to stay, which helps the policy and binds nobody
    #[arg(long, value_name = "SECONDS")]
    expected_seconds: Option<u32>,
    #[command(flatten)]
    rules: Rules,
}

impl Attributes {
    fn spec(self, id: String) -> Option<ItemSpec> {
        let [require, prefer] = self.rules.messages();
        Some(ItemSpec {
            require,
            prefer,
            expected_seconds: self.expected_seconds.unwrap_or(0),
            resources: self.resources.into_iter().collect(),
            alternative_class_ids: self.alternatives,
            value: self.value,
            ttl_seconds: self.ttl_seconds.unwrap_or(0),
            pinned: self.pinned,
            ..ItemSpec::new(id, self.class.unwrap_or_default(), self.size)
        })
    }
}

pub(super) async fn run(action: Action, remote: &Remote) -> Result<()> {
    let pool = remote.pool();
    match action {
        Action::List { bin, class, moving, stranded, limit } => {
            let (bin, class_id) = (bin.unwrap_or_default(), class.unwrap_or_default());
            let filter =
                ListItemsRequest { pool, bin, class_id, moving, stranded, ..Default::default() };
            list(remote, filter, limit.unwrap_or(usize::MAX)).await
        }
        Action::Show(Id { id }) => {
            let text = |got: &GetItemResponse| {
                record(&COLUMNS, cells(&got.item.clone().unwrap_or_default()))
            };
            remote.ask(GetItemRequest { pool, id }, text).await.map(drop)
        }
        Action::Place { id: Id { id }, attributes } => {
            let response = remote.call(PlaceRequest { pool, item: attributes.spec(id) }).await?;
            match &response.outcome {
                Some(place_response::Outcome::Placed(to)) => remote.show(&response, |_| placed(to)),
                Some(place_response::Outcome::Refused(why)) => refuse(remote, &response, why),
                None => bail!("the daemon gave an answer that this packd does not know"),
            }
        }
        Action::Explain(attributes) => {
            let request = ExplainRequest { pool, item: attributes.spec(String::new()) };
            remote.ask(request, explanation).await.map(drop)
        }
        Action::Release(Id { id }) => {
            let text = |answer: &ReleaseResponse| match &answer.released {
                Some(from) if from.existed => format!("Released from {}.", released(from)),
                _ => "The pool has no such item.".to_owned(),
            };
            remote.ask(ReleaseRequest { pool, id }, text).await.map(drop)
        }
        Action::Resize { id: Id { id }, size, allow_move } => {
            resize(remote, Resize { id, size, allow_move }).await
        }
        Action::Renew(Ids { ids }) => {
            let asked = ids.len();
            let text = |answer: &RenewResponse| tally("Renewed", asked, &answer.missing_ids);
            require_none(&remote.ask(RenewRequest { pool, ids }, text).await?.missing_ids)
        }
        Action::Pin(Ids { ids }) => pin(remote, ids, true).await,
        Action::Unpin(Ids { ids }) => pin(remote, ids, false).await,
        Action::Import(file) => import(remote, &file).await,
        Action::Export => export::items(remote).await,
    }
}

pub(super) async fn list(remote: &Remote, filter: ListItemsRequest, limit: usize) -> Result<()> {
    let mut all = remote.list_until(filter, |all| all.items.len() >= limit.max(1)).await?;
    all.items.truncate(limit);
    all.next_page_token.clear();
    remote.show(&all, |all| table(&COLUMNS, all.items.iter().map(cells)))
}

/// A refusal fails the command. A program still gets the response.
fn refuse(remote: &Remote, response: &impl prost::Name, refused: &Refused) -> Result<()> {
    if remote.json {
        remote.show(response, |_| String::new())?;
    }
    Err(anyhow!("refused: {}", escape(&refused.message)))
}

async fn resize(remote: &Remote, resize: Resize) -> Result<()> {
    let response = remote.call(ResizeRequest { pool: remote.pool(), resize: Some(resize) }).await?;
    match &response.outcome {
        Some(resize_response::Outcome::Resized(resized)) => remote.show(&response, |_| {
            let to = placed(&resized.placed.clone().unwrap_or_default());
            match &resized.source {
                Some(from) => format!("Resized, and moved from {} to {to}.", released(from)),
                None => format!("Resized in {to}."),
            }
        }),
        Some(resize_response::Outcome::Refused(why)) => refuse(remote, &response, why),
        None => bail!("the daemon gave an answer that this packd does not know"),
    }
}

async fn pin(remote: &Remote, ids: Vec<String>, pinned: bool) -> Result<()> {
    let (verb, asked) = (if pinned { "Pinned" } else { "Unpinned" }, ids.len());
    let request = PinItemsRequest { pool: remote.pool(), ids, pinned };
    let answer = remote.ask(request, |answer| tally(verb, asked, &answer.missing_ids)).await?;
    require_none(&answer.missing_ids)
}

fn tally(verb: &str, asked: usize, missing_ids: &[String]) -> String {
    format!("{verb} {}.", count(asked.saturating_sub(missing_ids.len()), "item"))
}

fn require_none(missing_ids: &[String]) -> Result<()> {
    ensure!(missing_ids.is_empty(), "the pool does not have {}", escape(&joined(missing_ids)));
    Ok(())
}

async fn import(remote: &Remote, file: &File) -> Result<()> {
    let (lines, items): (Vec<_>, Vec<_>) = file.items(remote).await?.into_iter().unzip();
    let (mut all, mut sent) = (ImportItemsResponse::default(), 0);
    for items in parts(items) {
        let length = items.len() as u32;
        let mut answer = remote.call(ImportItemsRequest { pool: remote.pool(), items }).await?;
        answer.refusals.iter_mut().for_each(|refusal| refusal.index += sent);
        super::absorb(&mut all, &answer)?;
        sent += length;
    }
    for refusal in all.refusals.iter().take(REFUSALS_SHOWN) {
        let line = lines.get(refusal.index as usize).copied().unwrap_or(0);
        let why = refusal.refused.as_ref().map_or("", |refused| &refused.message);
        eprintln!("line {line}: {}", escape(why));
    }
    let adopted = lines.len().saturating_sub(all.refusals.len());
    remote.show(&all, |_| format!("Imported {}.", count(adopted, "item")))?;
    ensure!(all.refusals.is_empty(), "refused {}", count(all.refusals.len(), "item"));
    Ok(())
}

const COLUMNS: [&str; 13] = [
    "ID",
    "CLASS",
    ">SIZE",
    "BIN",
    "MOVING TO",
    "RESOURCES",
    "ACCEPTS",
    ">VALUE",
    ">TTL",
    "PINNED",
    ">EXPECTED",
    "REQUIRES",
    "PREFERS",
];

fn cells(item: &Item) -> Vec<String> {
    let spec = item.spec.clone().unwrap_or_default();
    let accepts = (!spec.alternative_class_ids.is_empty())
        .then(|| joined(std::iter::once(&spec.class_id).chain(&spec.alternative_class_ids)));
    row![
        spec.id,
        item.class_id,
        spec.size,
        item.bin,
        item.moving_to,
        amounts(&spec.resources),
        accepts.unwrap_or_default(),
        unless_zero(spec.value),
        unless_zero(spec.ttl_seconds),
        yes(spec.pinned),
        unless_zero(spec.expected_seconds),
        show_rules(&spec.require),
        show_rules(&spec.prefer),
    ]
}

fn explanation(answer: &ExplainResponse) -> String {
    let outcome = match &answer.outcome {
        Some(explain_response::Outcome::Placed(to)) => row!["would go to", placed(to)],
        Some(explain_response::Outcome::Refused(why)) => row!["would be refused", why.message],
        None => row!["", ""],
    };
    let ruled_out = answer.bins_ruled_out.iter();
    let ruled_out =
        ruled_out.map(|(limit, &bins)| row![format!("ruled out: {limit}"), count(bins, "bin")]);
    facts(
        [
            outcome,
            row!["gives up", show_rules(&answer.unmet_preferences)],
            row!["with room", count(answer.bins_with_room, "bin")],
        ]
        .into_iter()
        .chain(ruled_out),
    )
}
