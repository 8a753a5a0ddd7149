//! The `[players]` table of the config.

use std::net::IpAddr;
use std::path::{Path, PathBuf};

use ipnet::IpNet;
use serde::Deserialize;

/// The port that video players use. `docs/players.md` explains it.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct PlayersConfig {
    /// Its address, as `HOST:PORT`. With none, there is no such port.
    pub listen: Option<String>,
    /// A file of secret keys, one a line. Every link must then be signed with one of them.
    pub link_keys: Option<PathBuf>,
    /// Listen beyond loopback even without `link_keys`, so that anyone may watch.
    pub unsigned: bool,
    /// A PEM certificate chain for this port; by default `access.tls_cert`.
    pub tls_cert: Option<PathBuf>,
    /// The PEM private key of `tls_cert`.
    pub tls_key: Option<PathBuf>,
    /// Keep this port off TLS although the others are on it.
    pub plain_http: bool,
    /// A file with the token that this daemon shows to a pool's owner, in a cluster with tokens.
    pub token_file: Option<PathBuf>,
    /// The PEM authorities of the bins' certificates; by default the system's.
    pub bin_ca: Option<PathBuf>,
    /// How many sessions may start in a second. Ten seconds' worth may start at once.
    pub starts_per_second: f64,
    /// The same, for one IPv4 address or one IPv6 network of 64 bits.
    pub starts_per_second_per_address: f64,
    /// Addresses, or networks such as `10.0.0.0/8`, whose `X-Forwarded-For` is believed.
    pub trusted_proxies: Vec<String>,
    /// How long after its start a session from a signed link can be used.
    pub session_seconds_max: u32,
    /// The most connections to this port. They do not count against `limits.connections_max`.
    pub connections_max: usize,
    /// The largest playlist.
    pub playlist_bytes_max: usize,
    /// How long a bin's answer is used again.
    pub cache_seconds: f64,
    /// How much memory those answers may take.
    pub cache_bytes: usize,
    /// How long a bin has for its answer.
    pub fetch_seconds: f64,
}

impl Default for PlayersConfig {
    fn default() -> Self {
        Self {
            listen: None,
            link_keys: None,
            unsigned: false,
            tls_cert: None,
            tls_key: None,
            plain_http: false,
            token_file: None,
            bin_ca: None,
            starts_per_second: 2000.0,
            starts_per_second_per_address: 20.0,
            trusted_proxies: Vec::new(),
            session_seconds_max: 86_400,
            connections_max: 100_000,
            playlist_bytes_max: 4 << 20,
            cache_seconds: 1.0,
            cache_bytes: 64 << 20,
            fetch_seconds: 5.0,
        }
    }
}

impl PlayersConfig {
    pub(crate) fn validate(&self) -> Result<(), String> {
        if self.tls_cert.is_some() != self.tls_key.is_some() {
            return Err("--players-tls-cert and --players-tls-key go together".to_owned());
        }
        if self.plain_http && self.tls_cert.is_some() {
            return Err("--players-plain-http and --players-tls-cert exclude each other".to_owned());
        }
        if self.unsigned && self.link_keys.is_some() {
            return Err("--players-unsigned and --link-keys exclude each other".to_owned());
        }
        for (name, value, least, most) in [
            ("starts_per_second", self.starts_per_second, 0.001, 1e9),
            ("starts_per_second_per_address", self.starts_per_second_per_address, 0.001, 1e9),
            ("session_seconds_max", self.session_seconds_max.into(), 1.0, u32::MAX.into()),
            ("connections_max", self.connections_max as f64, 1.0, 1e8),
            ("playlist_bytes_max", self.playlist_bytes_max as f64, 1.0, 1e9),
            ("cache_seconds", self.cache_seconds, 0.0, 86_400.0),
            ("fetch_seconds", self.fetch_seconds, 0.01, 3600.0),
        ] {
            if !(least..=most).contains(&value) {
                return Err(format!(
                    "players.{name} is {value}; it must be from {least} to {most}"
                ));
            }
        }
        self.trusted_networks().map(drop)
    }

    pub(crate) fn trusted_networks(&self) -> Result<Vec<IpNet>, String> {
        let read = |text: &String| {
            text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)).map_err(|_| {
                format!("players.trusted_proxies holds {text:?}; give an IP address or a network")
            })
        };
        self.trusted_proxies.iter().map(read).collect()
    }

    pub(crate) fn start_paths_from(&mut self, folder: &Path) {
        let Self { link_keys, tls_cert, tls_key, token_file, bin_ca, .. } = self;
        for path in [link_keys, tls_cert, tls_key, token_file, bin_ca].into_iter().flatten() {
            *path = folder.join(&path);
        }
    }
}
