//! `packd link`, and the flags of `packd serve` for the players' port.

use std::io::Write;
use std::path::PathBuf;
use std::time::{SystemTime, UNIX_EPOCH};

use super::UsageError;
use crate::daemon::{DEFAULT_POOL, Keys, Link, PlayersConfig};
use crate::pool::LabelRule;

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The title, which is the class of the viewer's item
    title: String,
    /// The file that the player opens, within the title's folder
    #[arg(default_value = "index.m3u8")]
    file: String,
    /// The pool
    #[arg(long, value_name = "NAME", env = "PACKD_POOL", default_value = DEFAULT_POOL)]
    pool: String,
    /// The daemon's file of keys; the first signs
    #[arg(long, value_name = "FILE", env = "PACKD_LINK_KEYS")]
    link_keys: PathBuf,
    /// Where viewers reach the players' port
    #[arg(long, value_name = "URL", env = "PACKD_PLAYERS_URL", value_parser = base_url)]
    #[arg(default_value = "http://127.0.0.1:7072")]
    url: String,
    /// How long the link can start a session; one that has started goes on
    #[arg(long, value_name = "S", default_value_t = 3600)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    valid_seconds: u32,
    /// Use only bins with this label; also KEY=A,B for one of several, and KEY!=VALUE
    #[arg(long, value_name = "KEY=VALUE")]
    require: Vec<LabelRule>,
    /// Use such bins while they have room
    #[arg(long, value_name = "KEY=VALUE")]
    prefer: Vec<LabelRule>,
}

fn base_url(text: &str) -> Result<String, &'static str> {
    let url = text.trim_end_matches('/');
    let host = url.strip_prefix("http://").or(url.strip_prefix("https://"));
    let is_bare = host.is_some_and(|host| !host.contains(['/', '?', '#', ' ']));
    is_bare.then(|| url.to_owned()).ok_or("write http:// or https://, a host, and no path")
}

pub(super) fn run(arguments: Arguments) -> anyhow::Result<()> {
    let Arguments { title, file, pool, link_keys, url, valid_seconds, require, prefer } =
        &arguments;
    let keys = Keys::read(link_keys).map_err(anyhow::Error::msg)?;
    let expires =
        SystemTime::now().duration_since(UNIX_EPOCH)?.as_secs() + u64::from(*valid_seconds);
    let link = Link { pool, title, file, expires, require, prefer };
    Ok(writeln!(std::io::stdout(), "{url}{}", link.sign(&keys).map_err(UsageError)?)?)
}

#[derive(clap::Args)]
#[command(next_help_heading = "Players")]
pub(super) struct PlayersFlags {
    /// Open a port for video players, such as 127.0.0.1:7072
    #[arg(long, value_name = "HOST:PORT", env = "PACKD_PLAYERS")]
    players: Option<String>,
    /// Take only links that are signed with a key from this file; `packd link` makes them
    #[arg(long, value_name = "FILE", env = "PACKD_LINK_KEYS")]
    link_keys: Option<PathBuf>,
    /// Serve players beyond loopback even without signed links
    #[arg(long, env = "PACKD_PLAYERS_UNSIGNED")]
    players_unsigned: bool,
    /// A PEM certificate chain for the players' port [default: --tls-cert]
    #[arg(long, value_name = "FILE", env = "PACKD_PLAYERS_TLS_CERT")]
    players_tls_cert: Option<PathBuf>,
    /// The PEM private key of --players-tls-cert
    #[arg(long, value_name = "FILE", env = "PACKD_PLAYERS_TLS_KEY")]
    players_tls_key: Option<PathBuf>,
    /// Keep the players' port off TLS although the others are on it
    #[arg(long, env = "PACKD_PLAYERS_PLAIN_HTTP")]
    players_plain_http: bool,
    /// In a cluster with tokens: a file with a write token, to show to the other daemons
    #[arg(long, value_name = "FILE", env = "PACKD_PLAYERS_TOKEN_FILE")]
    players_token_file: Option<PathBuf>,
    /// How many sessions may start in a second [default: 2000]
    #[arg(long, value_name = "N", env = "PACKD_PLAYERS_STARTS_PER_SECOND")]
    players_starts_per_second: Option<f64>,
    /// The same, for one viewer's address [default: 20]
    #[arg(long, value_name = "N", env = "PACKD_PLAYERS_STARTS_PER_SECOND_PER_ADDRESS")]
    players_starts_per_second_per_address: Option<f64>,
}

impl PlayersFlags {
    pub fn apply(self, players: &mut PlayersConfig) {
        players.listen = self.players.or(players.listen.take());
        players.link_keys = self.link_keys.or(players.link_keys.take());
        players.unsigned |= self.players_unsigned;
        players.tls_cert = self.players_tls_cert.or(players.tls_cert.take());
        players.tls_key = self.players_tls_key.or(players.tls_key.take());
        players.plain_http |= self.players_plain_http;
        players.token_file = self.players_token_file.or(players.token_file.take());
        let PlayersConfig { starts_per_second: all, starts_per_second_per_address: one, .. } =
            players;
        *all = self.players_starts_per_second.unwrap_or(*all);
        *one = self.players_starts_per_second_per_address.unwrap_or(*one);
    }
}
