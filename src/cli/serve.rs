//! `packd serve`: runs the daemon until a signal ends it.

use std::io::IsTerminal;
use std::path::PathBuf;

use anyhow::Context;
use tracing_subscriber::EnvFilter;

use super::UsageError;
use crate::daemon::{Config, Daemon, LogConfig, LogFormat};
use crate::online::Policy;

/// A flag wins over its environment variable, and that over the config file.
#[derive(clap::Args)]
pub(super) struct Arguments {
    /// A TOML config file
    #[arg(long, value_name = "FILE", env = "PACKD_CONFIG")]
    config: Option<PathBuf>,
    /// The address for gRPC [default: 127.0.0.1:7070]
    #[arg(long, value_name = "HOST:PORT", env = "PACKD_LISTEN")]
    listen: Option<String>,
    /// The address for metrics and probes [default: 127.0.0.1:7071]
    #[arg(long, value_name = "HOST:PORT", env = "PACKD_HTTP")]
    http: Option<String>,
    /// Where to store the pools [default: packd in the user's data directory] [env: PACKD_DATA_DIR]
    #[arg(long, value_name = "DIR", conflicts_with = "memory")]
    data_dir: Option<PathBuf>,
    /// Store nothing: the pools end with the daemon [env: PACKD_MEMORY]
    #[arg(long)]
    memory: bool,
    /// The newest format to store in; 1 keeps the data readable for packd 0.1 [default: 2]
    #[arg(long, value_name = "N", env = "PACKD_STORE_FORMAT")]
    store_format: Option<u32>,
    /// Refuse new items once the pools take this much memory [default: a quarter of what there is]
    #[arg(long, value_name = "BYTES", env = "PACKD_MEMORY_BYTES_MAX")]
    memory_bytes_max: Option<u64>,
    /// The capacity of the bins of the pool "default" [default: 160]
    #[arg(long, value_name = "B", env = "PACKD_CAPACITY", value_parser = clap::value_parser!(u64).range(1..))]
    capacity: Option<u64>,
    /// The most distinct classes in a bin of the pool "default" [default: no limit]
    #[arg(long, value_name = "C", env = "PACKD_CLASSES", value_parser = clap::value_parser!(u32).range(1..))]
    classes: Option<u32>,
    /// The policy of the pool "default" [default: adaptive]
    #[arg(long, value_name = "P", env = "PACKD_POLICY")]
    policy: Option<Policy>,
    /// How many threads serve requests [default: one fewer than there are cores]
    #[arg(long, value_name = "N", env = "PACKD_THREADS", value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    /// The form of log lines [default: text]
    #[arg(long, value_name = "FORMAT", env = "PACKD_LOG_FORMAT", value_parser = ["text", "json"])]
    log_format: Option<String>,
    /// A level such as debug, or a filter such as warn,packd=info [default: info]
    #[arg(long, value_name = "LEVEL", env = "PACKD_LOG_LEVEL")]
    log_level: Option<String>,
    /// Join a cluster: store the pools in etcd, at these URLs [env: PACKD_ETCD]
    #[arg(long, value_name = "URL,...", value_delimiter = ',', conflicts_with_all = ["memory", "data_dir"])]
    etcd: Vec<String>,
    /// Where a cluster's other daemons reach this one [default: where it listens]
    #[arg(long, value_name = "HOST:PORT", env = "PACKD_ADVERTISE")]
    advertise: Option<String>,
    /// What this daemon is called in a cluster [default: its address]
    #[arg(long, value_name = "NAME", env = "PACKD_NAME")]
    name: Option<String>,
    /// How long a cluster's daemon may be silent before others take its pools [default: 10]
    #[arg(long, value_name = "SECONDS", env = "PACKD_LEASE_SECONDS")]
    lease_seconds: Option<u32>,
    #[command(flatten)]
    access: super::credentials::AccessFlags,
    #[command(flatten)]
    players: super::players::PlayersFlags,
}

impl Arguments {
    fn into_config(self) -> anyhow::Result<Config> {
        let mut config = match &self.config {
            Some(path) => Config::from_file(path)?,
            None => Config::default(),
        };
        // The storage settings are one choice, so a flag for any overrides all of their variables.
        let (memory, data_dir, etcd) = match (self.memory, self.data_dir, self.etcd) {
            (false, None, etcd) if etcd.is_empty() => storage_from_environment()?,
            flags => flags,
        };
        if memory || data_dir.is_some() || !etcd.is_empty() {
            (config.memory, config.data_dir, config.cluster.etcd) = (memory, data_dir, etcd);
        }
        config.store_format = self.store_format.unwrap_or(config.store_format);
        let limits = &mut config.limits;
        limits.memory_bytes_max = self.memory_bytes_max.unwrap_or(limits.memory_bytes_max);
        config.cluster.advertise = self.advertise.or(config.cluster.advertise);
        config.cluster.name = self.name.or(config.cluster.name);
        config.cluster.lease_seconds = self.lease_seconds.unwrap_or(config.cluster.lease_seconds);
        self.access.apply(&mut config.access);
        self.players.apply(&mut config.players);
        config.listen = self.listen.unwrap_or(config.listen);
        config.http = self.http.unwrap_or(config.http);
        config.default_pool.capacity = self.capacity;
        config.default_pool.classes = self.classes;
        config.default_pool.policy = self.policy;
        config.log.level = self.log_level.unwrap_or(config.log.level);
        if let Some(format) = self.log_format {
            config.log.format = if format == "json" { LogFormat::Json } else { LogFormat::Text };
        }
        Ok(config)
    }
}

fn storage_from_environment() -> Result<(bool, Option<PathBuf>, Vec<String>), UsageError> {
    let set = |name| std::env::var_os(name).filter(|value| !value.is_empty());
    let memory = match set("PACKD_MEMORY") {
        None => false,
        Some(value) if value == "true" || value == "1" => true,
        Some(value) if value == "false" || value == "0" => false,
        Some(value) => {
            return Err(UsageError(format!("PACKD_MEMORY is {value:?}; use true or false")));
        }
    };
    let urls =
        |list: std::ffi::OsString| list.to_string_lossy().split(',').map(str::to_owned).collect();
    Ok((
        memory,
        set("PACKD_DATA_DIR").map(PathBuf::from),
        set("PACKD_ETCD").map(urls).unwrap_or_default(),
    ))
}

pub(super) fn run(arguments: Arguments) -> anyhow::Result<()> {
    // One core is left for the store's thread and the searches. Without it, they or a local client
    // now and then stop a thread in the middle of a batch, and its streams wait a whole time slice.
    let usual = || std::thread::available_parallelism().map_or(1, |cores| (cores.get() - 1).max(1));
    let threads = arguments.threads.map_or_else(usual, usize::from);
    let config = arguments.into_config()?;
    start_logging(&config.log)?;
    let mut runtime = tokio::runtime::Builder::new_multi_thread();
    runtime.worker_threads(threads).enable_all().build()?.block_on(async {
        let mut signals = Signals::listen()?;
        // Those who send SIGHUP mean "reload", which the daemon does unasked.
        #[cfg(unix)]
        drop(tokio::signal::unix::signal(tokio::signal::unix::SignalKind::hangup())?);
        let daemon = tokio::select! {
            started = Daemon::start(config) => started?,
            () = signals.next() => return Ok(()),
        };
        signals.next().await;
        tracing::info!("draining; a second signal ends the daemon at once");
        tokio::select! {
            () = daemon.shutdown() => Ok(()),
            () = signals.next() => anyhow::bail!("ended by a second signal"),
        }
    })
}

fn start_logging(log: &LogConfig) -> anyhow::Result<()> {
    // A filter reads any lone word as the name of a module, which would silence a misspelt level.
    if !log.level.contains(['=', ',']) {
        let level = log.level.parse::<tracing::level_filters::LevelFilter>();
        level.with_context(|| format!("the log level is {:?}", log.level))?;
    }
    let filter = EnvFilter::try_new(&log.level)
        .with_context(|| format!("the log level is {:?}", log.level))?;
    let lines = tracing_subscriber::fmt().with_env_filter(filter).with_writer(std::io::stderr);
    let lines = lines.log_internal_errors(false);
    match log.format {
        LogFormat::Json => lines.json().flatten_event(true).init(),
        LogFormat::Text => {
            lines.with_target(false).with_ansi(std::io::stderr().is_terminal()).init()
        }
    }
    Ok(())
}

/// The requests to end: Ctrl-C, and SIGTERM where there is one.
pub(super) struct Signals {
    #[cfg(unix)]
    kinds: [tokio::signal::unix::Signal; 2],
}

impl Signals {
    #[cfg(unix)]
    pub fn listen() -> std::io::Result<Self> {
        use tokio::signal::unix::{SignalKind, signal};
        // A write past the limit on file size then fails as on a full disk, and ends nothing.
        drop(signal(SignalKind::from_raw(libc::SIGXFSZ))?);
        Ok(Self { kinds: [signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?] })
    }

    #[cfg(unix)]
    pub async fn next(&mut self) {
        let [interrupt, terminate] = &mut self.kinds;
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    }

    #[cfg(not(unix))]
    pub fn listen() -> std::io::Result<Self> {
        Ok(Self {})
    }

    #[cfg(not(unix))]
    pub async fn next(&mut self) {
        let _ = tokio::signal::ctrl_c().await;
    }
}
