//! `packd cluster status`.

use anyhow::Result;

use super::output::{count, escape, joined, row, table};
use super::{Remote, Target};
use crate::proto::{GetClusterRequest, GetClusterResponse};

#[derive(clap::Args)]
pub(in crate::cli) struct Arguments {
    #[command(flatten)]
    target: Target,
}

pub(in crate::cli) async fn status(arguments: Arguments) -> Result<()> {
    let remote: Remote = arguments.target.connect().await?;
    remote.ask(GetClusterRequest {}, describe).await.map(drop)
}

fn describe(cluster: &GetClusterResponse) -> String {
    let GetClusterResponse { members, unowned_pools, answered_by, lease_seconds, store_format } =
        cluster;
    let rows = members.iter().map(|member| {
        row![member.name, member.address, member.version, member.pools.len(), joined(&member.pools)]
    });
    let pools =
        unowned_pools.len() + members.iter().map(|member| member.pools.len()).sum::<usize>();
    let mut text = format!(
        "{}\n\n{} on {}, as {} sees it. Its lease is {lease_seconds} s.",
        table(&["DAEMON", "ADDRESS", "VERSION", ">OWNS", "POOLS"], rows),
        count(pools, "pool"),
        count(members.len(), "daemon"),
        escape(answered_by),
    );
    if !unowned_pools.is_empty() {
        text += &format!("\nWithout an owner: {}", escape(&joined(unowned_pools)));
    }
    for member in members {
        let name = escape(&member.name);
        if !member.unreached_members.is_empty() {
            text +=
                &format!("\n{name} cannot reach {}.", escape(&joined(&member.unreached_members)));
        }
        if members.iter().any(|other| other.store_format_max > member.store_format_max) {
            text += &format!("\n{name} keeps the cluster at store format {store_format}.");
        }
    }
    text
}
