//! `packd data`: backing up, restoring and checking what a daemon stores.

use std::fs::{self, File};
use std::io::{self, BufReader, IsTerminal, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use clap::Subcommand;
use indicatif::HumanBytes;

use super::UsageError;
use super::credentials::Credentials;
use super::text::{count, escape, joined, row, table};
use crate::backup::file::{self, SavedPool};
use crate::backup::older::{self, DowngradeError, Losses};
use crate::backup::{self, Finding};
use crate::client::Backup;
use crate::daemon::Config;
use crate::store::{EmbeddedStore, FORMAT_FIRST, Store};

#[derive(Subcommand)]
pub(super) enum Action {
    /// Save a running daemon's pools to a file
    Backup {
        /// The file, which is replaced only once the new one is whole; - for stdout
        file: PathBuf,
        /// Save only this pool; may be repeated [default: every pool]
        #[arg(long = "pool", value_name = "NAME")]
        pools: Vec<String>,
        /// The daemon's gRPC address
        #[arg(long, env = "PACKD_SERVER", value_name = "URL")]
        #[arg(default_value = "http://127.0.0.1:7070")]
        server: String,
        #[command(flatten)]
        credentials: Credentials,
    },
    /// Add a backup's pools to a data directory that no daemon is using
    Restore {
        /// The backup; - for stdin
        file: PathBuf,
        /// The directory, which is created if need be [default: that of `packd serve`]
        #[arg(long, value_name = "DIR", env = "PACKD_DATA_DIR")]
        data_dir: Option<PathBuf>,
        /// Restore only this pool; may be repeated [default: every pool]
        #[arg(long = "pool", value_name = "NAME")]
        pools: Vec<String>,
    },
    /// Verify a backup, or a data directory that no daemon is using, and change nothing
    Check {
        /// The directory or the backup; - for stdin [default: the directory of `packd serve`]
        #[arg(env = "PACKD_DATA_DIR")]
        path: Option<PathBuf>,
    },
    /// Rewrite a data directory that no daemon is using, so that packd 0.1 can read it
    Downgrade {
        /// The directory [default: that of `packd serve`]
        #[arg(value_name = "DIR", env = "PACKD_DATA_DIR")]
        path: Option<PathBuf>,
        #[command(flatten)]
        downgrade: Downgrade,
    },
}

#[derive(clap::Args)]
#[group(skip)]
pub(super) struct Downgrade {
    /// Drop the labels, URLs and settings that packd 0.1 does not know, if any are in use
    #[arg(long)]
    drop_features: bool,
}

impl Downgrade {
    /// Closes the store, whatever the outcome.
    pub(super) async fn run(self, store: &dyn Store) -> Result<()> {
        let lowered = match store.format() {
            FORMAT_FIRST => Ok(Losses::new()),
            _ => older::downgrade(store, self.drop_features).await,
        };
        let closed = store.close().await;
        let losses = lowered.map_err(|error| match error {
            DowngradeError::WouldLose { .. } => {
                anyhow!("{error}\nNothing was changed. Give --drop-features to go on without them.")
            }
            other => anyhow!(other).context("the downgrade is not finished"),
        })?;
        closed?;
        if !losses.is_empty() {
            writeln!(io::stdout(), "Dropped:\n{}", older::describe(&losses))?;
        }
        Ok(writeln!(io::stdout(), "The data is in store format {FORMAT_FIRST}.")?)
    }
}

pub(super) fn run(action: Action) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let or_usual =
        |path: Option<PathBuf>| path.map_or_else(|| Config::default().data_directory(), Ok);
    match action {
        Action::Backup { file, pools, server, credentials } => runtime.block_on(async {
            let client = credentials.connect(&server, |client| client).await?;
            save(client.backup(pools).await?, &file).await
        }),
        Action::Restore { file, data_dir, pools } => {
            runtime.block_on(restore(&file, &or_usual(data_dir)?, &pools))
        }
        Action::Check { path } => check(&or_usual(path)?),
        Action::Downgrade { path, downgrade } => {
            let path = or_usual(path)?;
            let store = EmbeddedStore::open(&path, EmbeddedStore::format_of(&path)?)?;
            runtime.block_on(downgrade.run(&store))
        }
    }
}

fn is_standard(path: &Path) -> bool {
    path.as_os_str() == "-"
}

async fn copy(mut backup: Backup, mut output: impl Write) -> Result<()> {
    while let Some(bytes) = backup.receive().await? {
        output.write_all(&bytes)?;
    }
    Ok(output.flush()?)
}

async fn save(backup: Backup, path: &Path) -> Result<()> {
    if is_standard(path) {
        if io::stdout().is_terminal() {
            bail!(UsageError("a backup is not text: send it to a file or a pipe".to_owned()));
        }
        return copy(backup, io::stdout()).await;
    }
    if fs::metadata(path).is_ok_and(|existing| !existing.is_file()) {
        bail!(UsageError(format!("{} is not a plain file: name one, or give -", path.display())));
    }
    let draft = path.with_added_extension(format!("{}.partial", std::process::id()));
    let saved =
        save_through(backup, &draft, path).await.inspect_err(|_| drop(fs::remove_file(draft)));
    let (pools, bytes) = saved.with_context(|| format!("cannot save {}", path.display()))?;
    let (pools, bytes) = (count(pools, "pool"), HumanBytes(bytes));
    Ok(writeln!(io::stdout(), "Saved {pools} in {} ({bytes}).", path.display())?)
}

/// Gives the number of pools and of bytes.
async fn save_through(backup: Backup, draft: &Path, path: &Path) -> Result<(usize, u64)> {
    let mut options = File::options();
    // Ids can be personal data.
    #[cfg(unix)]
    std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
    let file = options.write(true).create_new(true).open(draft)?;
    copy(backup, &file).await?;
    file.sync_all()?;
    let pools = read(draft)?.len();
    fs::rename(draft, path)?;
    if cfg!(unix) {
        std::path::absolute(path)?
            .parent()
            .map_or(Ok(()), |folder| File::open(folder)?.sync_all())?;
    }
    Ok((pools, file.metadata()?.len()))
}

pub(super) fn read(path: &Path) -> Result<Vec<SavedPool>> {
    if is_standard(path) {
        return file::read(io::stdin().lock()).context("standard input");
    }
    let pools =
        File::open(path).map_err(Into::into).and_then(|file| file::read(BufReader::new(file)));
    pools.with_context(|| path.display().to_string())
}

async fn restore(file: &Path, directory: &Path, wanted: &[String]) -> Result<()> {
    let (pools, listed) = choose(read(file)?, wanted)?;
    let format = pools.iter().map(|(pool, _)| pool.format).fold(FORMAT_FIRST, u32::max);
    let (store, number) =
        (EmbeddedStore::open_at_least(directory, format)?, count(pools.len(), "pool"));
    let restored = backup::restore(&store, pools).await;
    restored.with_context(|| format!("cannot restore into {}", directory.display()))?;
    store.close().await?;
    Ok(writeln!(io::stdout(), "{listed}\n\nRestored {number} into {}.", directory.display())?)
}

/// Checks the wanted pools, or else all, and gives them with their new revisions and as a table.
pub(super) fn choose(
    mut pools: Vec<SavedPool>,
    wanted: &[String],
) -> Result<(Vec<(SavedPool, u64)>, String)> {
    if let Some(name) = wanted.iter().find(|&name| pools.iter().all(|pool| pool.name != *name)) {
        let names = escape(&joined(pools.iter().map(|pool| &pool.name)));
        bail!("the backup has no pool {name:?}; it has {names}");
    }
    pools.retain(|pool| wanted.is_empty() || wanted.contains(&pool.name));
    let findings: Vec<_> = pools.iter().map(backup::check_saved).collect();
    all_sound(&findings).context("nothing was restored")?;
    Ok((pools.into_iter().map(backup::renumber).collect::<Result<_, _>>()?, list(&findings)))
}

fn check(path: &Path) -> Result<()> {
    let findings = if path.is_dir() && !is_standard(path) {
        backup::check_directory(path)?
    } else {
        read(path)?.iter().map(backup::check_saved).collect()
    };
    writeln!(io::stdout(), "{}", list(&findings))?;
    all_sound(&findings)?;
    Ok(writeln!(io::stdout(), "\nChecked {}, and found no damage.", count(findings.len(), "pool"))?)
}

/// The pools that are sound.
fn list(findings: &[Finding]) -> String {
    let rows = findings.iter().filter_map(|(name, stats)| {
        let stats = stats.as_ref().ok()?;
        Some(row![name, stats.revision, stats.items, stats.bins, stats.classes])
    });
    table(&["POOL", ">REVISION", ">ITEMS", ">BINS", ">CLASSES"], rows)
}

fn all_sound(findings: &[Finding]) -> Result<()> {
    let faults = findings.iter().filter_map(|(name, outcome)| {
        Some(escape(&format!("pool {name:?}: {}", outcome.as_ref().err()?)))
    });
    match faults.collect::<Vec<_>>().join("\n") {
        faults if faults.is_empty() => Ok(()),
        faults => bail!(faults),
    }
}
