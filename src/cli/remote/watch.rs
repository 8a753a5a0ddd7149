//! `packd watch`.

use std::io::{BufWriter, Write};

use anyhow::Result;
use clap::Args;
use futures_util::FutureExt;

use super::output::{bin_with_notes, escape, placed, released, to_json, word};
use super::{Target, failure};
use crate::proto::event::Kind;
use crate::proto::{Event, Placed, Released};

#[derive(Args)]
pub(in crate::cli) struct Arguments {
    /// Start with the change after this revision [default: the present one]
    #[arg(long, value_name = "N")]
    after_revision: Option<u64>,
    /// Stop after this many changes
    #[arg(long, value_name = "N")]
    limit: Option<u64>,
    #[command(flatten)]
    target: Target,
}

pub(super) async fn run(arguments: Arguments) -> Result<()> {
    let remote = arguments.target.connect().await?;
    let watch = remote.client.watch(remote.pool(), arguments.after_revision);
    let mut watch = watch.await.map_err(failure)?;
    eprintln!("Watching pool {} after revision {}.", escape(&remote.pool), watch.revision());
    let mut output = BufWriter::new(std::io::stdout().lock());
    for _ in 0..arguments.limit.unwrap_or(u64::MAX) {
        let event = match watch.receive().now_or_never() {
            Some(event) => event,
            None => {
                output.flush()?;
                watch.receive().await
            }
        };
        let event = event.map_err(failure)?;
        writeln!(output, "{}", if remote.json { to_json(&event)? } else { line(event) })?;
    }
    Ok(output.flush()?)
}

fn line(event: Event) -> String {
    let what = event.kind.map_or("a change that this packd does not know".to_owned(), sentence);
    format!("{}  {}", event.revision, escape(&what))
}

fn sentence(kind: Kind) -> String {
    let to = |target: Option<Placed>| placed(&target.unwrap_or_default());
    let from = |source: Option<Released>| released(&source.unwrap_or_default());
    match kind {
        Kind::ItemPlaced(event) => {
            let item = event.item.unwrap_or_default();
            let class = if item.class_id.is_empty() { "no class" } else { &item.class_id };
            format!("placed {} ({class}, size {}) in {}", item.id, item.size, to(event.placed))
        }
        Kind::ItemReleased(event) => {
            let cause = word(event.cause().as_str_name());
            format!("released {} from {}: {cause}", event.id, from(event.released))
        }
        Kind::ItemResized(event) => {
            let bin = bin_with_notes(&event.bin, [], &event.drop_class_ids);
            format!("resized {} to {} in {bin}", event.id, event.size)
        }
        Kind::ItemMoved(event) => {
            let cause = word(event.cause().as_str_name());
            format!(
                "moved {} from {} to {}: {cause}",
                event.id,
                from(event.source),
                to(event.target)
            )
        }
        Kind::ItemPinned(event) => {
            format!("{} {}", if event.pinned { "pinned" } else { "unpinned" }, event.id)
        }
        Kind::MoveStarted(event) => {
            format!("started to move {} from {} to {}", event.id, event.from_bin, to(event.target))
        }
        Kind::MoveDropped(event) => {
            format!("dropped the move of {}: {}", event.id, word(event.cause().as_str_name()))
        }
        Kind::PlanStarted(plan) => {
            let kind = word(plan.kind().as_str_name());
            format!("started {kind} plan {} of {} moves", plan.id, plan.moves_total)
        }
        Kind::PlanEnded(event) => {
            let (state, id) = (word(event.state().as_str_name()), event.plan_id);
            format!(
                "{state} plan {id}: {} moves done, {} dropped",
                event.moves_done, event.moves_dropped
            )
        }
        Kind::BinPut(event) => format!("put bin {}", event.bin.unwrap_or_default().name),
        Kind::BinStateChanged(event) => {
            format!("bin {} is {}", event.bin, word(event.state().as_str_name()))
        }
        Kind::BinRemoved(event) => format!("removed bin {}", event.bin),
        Kind::ClassPut(class) => format!("put class {}", class.class_id),
        Kind::ClassRemoved(event) => format!("removed class {}", event.class_id),
        Kind::CopyPut(event) => {
            let hold = format!("hold: {}", word(event.hold().as_str_name()));
            let notes = [(true, hold.as_str()), (event.load_class, "load the class")];
            let bin = bin_with_notes(&event.bin, notes, &event.drop_class_ids);
            format!("put a copy of {} in {bin}", event.class_id)
        }
        Kind::CopyRemoved(event) => {
            format!("removed the copy of {} from {}", event.class_id, event.bin)
        }
        Kind::PoolUpdated(_) => "updated the pool's settings".to_owned(),
    }
}
