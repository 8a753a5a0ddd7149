//! The daemon's settings, as a TOML file gives them.

mod access;
mod cluster;
mod fingerprint;
mod players;
mod pools;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde::Deserialize;

pub use access::AccessConfig;
pub use cluster::ClusterConfig;
pub use players::PlayersConfig;
pub(crate) use pools::DeclaredPool;
pub use pools::PoolOverrides;

use super::{DEFAULT_POOL, check_pool_name};
use crate::pool::PoolConfig;
use crate::store::{FORMAT, FORMAT_FIRST};

/// The settings of a daemon. `config/packd.toml` explains each.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Config {
    /// The address for gRPC, as `HOST:PORT`.
    pub listen: String,
    /// The address for HTTP, as `HOST:PORT`.
    pub http: String,
    /// Where the pools are stored; by default the user's data directory for packd.
    pub data_dir: Option<PathBuf>,
    /// Store nothing.
    pub memory: bool,
    /// The newest format to store in. With 1, the data stays readable for the first release, and
    /// pools refuse the features that came after it.
    pub store_format: u32,
    /// How long a shutdown waits for clients to take their answers.
    pub shutdown_seconds: f64,
    /// How the `packd` binary logs. A program that embeds the daemon sets up `tracing` itself.
    pub log: LogConfig,
    /// TLS and tokens.
    pub access: AccessConfig,
    /// Running several daemons as one service, with the pools in etcd.
    pub cluster: ClusterConfig,
    /// The port for video players.
    pub players: PlayersConfig,
    /// Limits on what clients may ask for.
    pub limits: Limits,
    /// Changes to the pool "default", on top of the file's or else the stored settings.
    #[serde(skip)]
    pub default_pool: PoolOverrides,
    /// For the demo: the calendar time at the start, and how much faster than real time it runs.
    #[serde(skip)]
    pub(crate) time_lapse: Option<(u64, f64)>,
    pools: BTreeMap<String, DeclaredPool>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            listen: "127.0.0.1:7070".to_owned(),
            http: "127.0.0.1:7071".to_owned(),
            data_dir: None,
            memory: false,
            store_format: FORMAT,
            shutdown_seconds: 10.0,
            log: LogConfig::default(),
            access: AccessConfig::default(),
            cluster: ClusterConfig::default(),
            players: PlayersConfig::default(),
            limits: Limits::default(),
            default_pool: PoolOverrides::default(),
            time_lapse: None,
            pools: BTreeMap::new(),
        }
    }
}

/// How to log.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct LogConfig {
    /// The form of each line.
    pub format: LogFormat,
    /// A level such as `debug`, or a `tracing` filter such as `warn,packd=info`.
    pub level: String,
}

impl Default for LogConfig {
    fn default() -> Self {
        Self { format: LogFormat::Text, level: "info".to_owned() }
    }
}

/// The form of a log line.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum LogFormat {
    /// For people.
    Text,
    /// One JSON object a line.
    Json,
}

/// Limits on what clients may ask for, and on what the daemon keeps.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Limits {
    /// The most pools.
    pub pools_max: usize,
    /// How much memory the contents of all pools may take before new items are refused. With 0,
    /// it is a quarter of the machine's memory, or of the cgroup's limit if that is less.
    pub memory_bytes_max: u64,
    /// The most `Pack`, `Watch` and `Solve` streams at once.
    pub streams_max: usize,
    /// The most connections, over both ports. At the limit, idle ones are closed to make room.
    pub connections_max: usize,
    /// How long a TLS handshake, and then the headers of a request, may take.
    pub handshake_seconds: f64,
    /// The largest gRPC request.
    pub message_bytes_max: usize,
    /// How much of each pool's history is kept in memory for watchers.
    pub watch_history_bytes: usize,
    /// A pool's journal may grow this large, or as large as its state, before a snapshot.
    pub journal_bytes_min: usize,
    /// The most searches of the `Solver` service at once, each on a thread; 0 turns it off.
    pub solves_max: usize,
    /// The longest time limit of such a search.
    pub solve_seconds_max: f64,
    /// The most items, alternative classes, classes and bin types that its request may list.
    pub solve_entries_max: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            pools_max: 4096,
            memory_bytes_max: 0,
            streams_max: 10_000,
            connections_max: 10_000,
            handshake_seconds: 10.0,
            message_bytes_max: 4 << 20,
            watch_history_bytes: 16 << 20,
            journal_bytes_min: 4 << 20,
            solves_max: 2,
            solve_seconds_max: 60.0,
            solve_entries_max: 100_000,
        }
    }
}

/// A config that cannot be read or is not valid. The text names the place and the cause.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(pub(crate) String);

/// The text of a settings file. This follows a byte-order mark, which Windows editors write, to
/// UTF-16 as well.
pub(crate) fn decode_text(bytes: &[u8]) -> Result<std::borrow::Cow<'_, str>, String> {
    let (text, _, malformed) = encoding_rs::UTF_8.decode(bytes);
    match text.find('\u{fffd}').filter(|_| malformed) {
        Some(offset) => {
            Err(format!("line {} is not UTF-8: save the file as UTF-8", line_at(&text, offset)))
        }
        None => Ok(text),
    }
}

pub(crate) fn line_at(text: &str, offset: usize) -> usize {
    1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count()
}

impl Config {
    /// Reads a TOML file. Relative paths are taken from the file's folder.
    pub fn from_file(path: &Path) -> Result<Self, ConfigError> {
        let in_file =
            |cause: &dyn std::fmt::Display| ConfigError(format!("{}: {cause}", path.display()));
        let bytes = std::fs::read(path).map_err(|error| in_file(&error))?;
        let text = decode_text(&bytes).map_err(|cause| in_file(&cause))?;
        let mut config = Self::from_toml(&text).map_err(|error| in_file(&error))?;
        let folder = path.parent().unwrap_or(Path::new(""));
        config.data_dir = config.data_dir.map(|directory| folder.join(directory));
        config.access.start_paths_from(folder);
        config.cluster.start_paths_from(folder);
        config.players.start_paths_from(folder);
        Ok(config)
    }

    /// Reads TOML text. An unknown key is an error that names its line.
    pub fn from_toml(text: &str) -> Result<Self, ConfigError> {
        let config: Self = toml::from_str(text)
            .map_err(|error| ConfigError(error.to_string().trim_end().to_owned()))?;
        config.validate()?;
        Ok(config)
    }

    /// Declares a pool. A start creates it, or gives it these settings if they have changed since
    /// they were last applied.
    pub fn declare_pool(&mut self, name: impl Into<String>, config: PoolConfig) {
        self.pools.insert(name.into(), DeclaredPool::from(config));
    }

    pub(crate) fn validate(&self) -> Result<(), ConfigError> {
        if self.memory && self.data_dir.is_some() {
            return Err(ConfigError("memory and data_dir exclude each other".to_owned()));
        }
        if self.cluster.is_on() && (self.memory || self.data_dir.is_some()) {
            return Err(ConfigError("cluster.etcd excludes memory and data_dir".to_owned()));
        }
        if !(FORMAT_FIRST..=FORMAT).contains(&self.store_format) {
            let format = self.store_format;
            return Err(ConfigError(format!(
                "store_format is {format}; it must be from {FORMAT_FIRST} to {FORMAT}"
            )));
        }
        self.cluster.validate().map_err(ConfigError)?;
        self.players.validate().map_err(ConfigError)?;
        if !(0.0..=3600.0).contains(&self.shutdown_seconds) {
            let seconds = self.shutdown_seconds;
            return Err(ConfigError(format!(
                "shutdown_seconds is {seconds}; it must be from 0 to 3600"
            )));
        }
        let limits = &self.limits;
        if !(0.01..=3600.0).contains(&limits.handshake_seconds) {
            let seconds = limits.handshake_seconds;
            return Err(ConfigError(format!(
                "limits.handshake_seconds is {seconds}; it must be from 0.01 to 3600"
            )));
        }
        if !(0.01..=86_400.0).contains(&limits.solve_seconds_max) {
            let seconds = limits.solve_seconds_max;
            return Err(ConfigError(format!(
                "limits.solve_seconds_max is {seconds}; it must be from 0.01 to 86400"
            )));
        }
        for (name, value, least) in [
            ("solves_max", limits.solves_max, 0),
            ("solve_entries_max", limits.solve_entries_max, 1),
            ("pools_max", limits.pools_max, 1),
            ("streams_max", limits.streams_max, 1),
            ("connections_max", limits.connections_max, 1),
            ("message_bytes_max", limits.message_bytes_max, 1024),
        ] {
            if !(least..=1 << 28).contains(&value) {
                return Err(ConfigError(format!(
                    "limits.{name} is {value}; it must be from {least} to {}",
                    1 << 28
                )));
            }
        }
        self.pools.keys().try_for_each(|name| check_pool_name(name).map_err(ConfigError))
    }

    /// The directory that the pools are stored in, unless `memory` is set.
    pub fn data_directory(&self) -> Result<PathBuf, ConfigError> {
        let own =
            || Some(directories::ProjectDirs::from("", "", "packd")?.data_local_dir().to_owned());
        self.data_dir.clone().or_else(own).ok_or_else(|| {
            ConfigError("this user has no home directory: give a data directory".to_owned())
        })
    }

    /// The pools to create or update at the start. The pool "default" is made unless the config
    /// declares only others, and keeps its stored settings unless the config says otherwise.
    pub(crate) fn declared_pools(
        &self,
        stored_default: Option<&PoolConfig>,
    ) -> Result<BTreeMap<String, DeclaredPool>, ConfigError> {
        let mut pools = self.pools.clone();
        if !self.default_pool.is_empty() || (pools.is_empty() && stored_default.is_none()) {
            let base = || stored_default.cloned().unwrap_or_else(pools::built_in_default).into();
            let default = pools.entry(DEFAULT_POOL.to_owned()).or_insert_with(base);
            self.default_pool.apply(&mut default.config).map_err(ConfigError)?;
        }
        Ok(pools)
    }
}
