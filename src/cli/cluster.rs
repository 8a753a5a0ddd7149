//! `packd cluster`: looking at a cluster, bringing pools into one, and looking after its etcd.

use std::io::Write;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail, ensure};
use indicatif::HumanBytes;

use super::data::Downgrade;
use super::text::{count, escape, joined};
use super::{UsageError, remote};
use crate::backup;
use crate::backup::file::SavedPool;
use crate::daemon::Config;
use crate::store::{FORMAT, FORMAT_FIRST, SharedStore, Store};

#[derive(clap::Subcommand)]
pub(super) enum Action {
    /// Show the daemons, and which owns which pool
    Status(remote::cluster::Arguments),
    /// Copy pools into etcd from a backup, or from a data directory that no daemon is using
    Import(Import),
    /// Compact and defragment all of etcd, and make it take writes again after it was full
    Reclaim(Etcd),
    /// Rewrite the pools of a stopped cluster, so that packd 0.1 can read them
    Downgrade {
        #[command(flatten)]
        etcd: Etcd,
        #[command(flatten)]
        downgrade: Downgrade,
    },
}

#[derive(clap::Args)]
pub(super) struct Etcd {
    /// The daemons' config file, for how to reach etcd
    #[arg(long, value_name = "FILE", env = "PACKD_CONFIG")]
    config: Option<PathBuf>,
    /// The URLs of etcd, in place of the config's
    #[arg(long, value_name = "URL,...", value_delimiter = ',', env = "PACKD_ETCD")]
    etcd: Vec<String>,
}

#[derive(clap::Args)]
pub(super) struct Import {
    /// The directory or the backup, which is left as it is; - for stdin
    source: PathBuf,
    #[command(flatten)]
    etcd: Etcd,
    /// Copy only this pool; may be repeated [default: every pool]
    #[arg(long = "pool", value_name = "NAME")]
    pools: Vec<String>,
}

pub(super) fn run(action: Action) -> Result<()> {
    tokio::runtime::Runtime::new()?.block_on(async {
        match action {
            Action::Status(arguments) => remote::cluster::status(arguments).await,
            Action::Import(arguments) => import(arguments).await,
            Action::Reclaim(etcd) => reclaim(etcd).await,
            Action::Downgrade { etcd, downgrade } => lower_format(etcd, downgrade).await,
        }
    })
}

impl Etcd {
    fn config(self) -> Result<Config> {
        let mut config =
            self.config.as_deref().map(Config::from_file).transpose()?.unwrap_or_default();
        if !self.etcd.is_empty() {
            config.cluster.etcd = self.etcd;
        }
        ensure!(
            config.cluster.is_on(),
            UsageError("give --etcd, or a --config with cluster.etcd".to_owned())
        );
        Ok(config)
    }
}

async fn connect(config: &Config, format_max: u32) -> Result<Arc<dyn SharedStore>> {
    config.cluster.connect(format_max).await.map_err(|cause| anyhow!(cause))
}

async fn lower_format(etcd: Etcd, downgrade: Downgrade) -> Result<()> {
    let store = connect(&etcd.config()?, FORMAT).await?;
    let members = store.roster().await?.members;
    if store.format() > FORMAT_FIRST && !members.is_empty() {
        let _ = store.close().await;
        let names = escape(&joined(members.values().map(|member| &member.name)));
        bail!(
            "stop every daemon first; these are running, or their leases have not ended: {names}"
        );
    }
    downgrade.run(&*store).await
}

async fn reclaim(etcd: Etcd) -> Result<()> {
    let store = connect(&etcd.config()?, FORMAT).await?;
    let sizes = store.reclaim().await;
    let _ = store.close().await;
    let (before, after) = sizes.context("cannot reclaim room in etcd")?;
    let (before, after) = (HumanBytes(before), HumanBytes(after));
    Ok(writeln!(std::io::stdout(), "etcd's database went from {before} to {after}.")?)
}

async fn import(Import { source, etcd, pools: wanted }: Import) -> Result<()> {
    let config = etcd.config()?;
    let pools = if source.is_dir() {
        backup::save_directory(&source)?
    } else {
        super::data::read(&source)?
    };
    let (pools, listed) = super::data::choose(pools, &wanted)?;
    let number = count(pools.len(), "pool");

    let store = connect(&config, config.store_format).await?;
    let copied = copy(&*store, pools).await;
    // This command owns the pools until now, so that no daemon changes them before they are checked.
    let closed = store.close().await;
    copied.context("cannot import into etcd")?;
    closed.context("the pools are imported, but are free only once this command's lease ends")?;
    Ok(writeln!(
        std::io::stdout(),
        "{listed}\n\nImported {number} into etcd, and read everything back."
    )?)
}

async fn copy(store: &dyn Store, pools: Vec<(SavedPool, u64)>) -> Result<()> {
    let fit =
        |(pool, revision)| backup::older::fit(pool, store.format()).map(|pool| (pool, revision));
    let pools = pools.into_iter().map(fit).collect::<Result<Vec<_>, _>>()?;
    let checksum =
        |chunks: &[Vec<u8>]| chunks.iter().map(|chunk| crc32fast::hash(chunk)).collect::<Vec<_>>();
    let expected: Vec<_> =
        pools.iter().map(|(pool, _)| (pool.name.clone(), checksum(&pool.chunks))).collect();
    backup::restore(store, pools).await?;
    for (name, expected) in expected {
        let stored = store.open(&name).await?.snapshot.chunks;
        ensure!(
            checksum(&stored) == expected,
            "pool {name:?} does not read back as it was written"
        );
    }
    Ok(())
}
