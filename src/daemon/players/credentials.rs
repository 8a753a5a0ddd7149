//! What the players' port reads from files: the keys of links, and its token for other daemons.

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;

use axum::http::{HeaderMap, HeaderValue, header};

use super::keys::Keys;
use crate::daemon::base::access::{Caller, File, Grant};
use crate::daemon::base::config::{Config, PlayersConfig, decode_text};

pub(super) struct Credentials {
    keys: Keys,
    is_secret: bool,
    /// It has every right in this daemon. Another daemon judges it by its token.
    pub caller: Caller,
}

impl Credentials {
    pub fn read(settings: &PlayersConfig) -> Result<Self, String> {
        let keys = settings.link_keys.as_deref().map(Keys::read).transpose()?;
        let token = settings.token_file.as_deref().map(read_token).transpose()?;
        let headers = HeaderMap::from_iter(token.map(|token| (header::AUTHORIZATION, token)));
        Ok(Self {
            is_secret: keys.is_some(),
            keys: keys.unwrap_or_else(Keys::public),
            caller: Caller::new(Arc::new(Grant::everything()), &headers),
        })
    }

    /// `None` if links need no signature.
    pub fn link_keys(&self) -> Option<&Keys> {
        self.is_secret.then_some(&self.keys)
    }

    pub fn session_keys(&self) -> &Keys {
        &self.keys
    }
}

fn read_token(path: &Path) -> Result<HeaderValue, String> {
    let file = File::read(path)?;
    let text = decode_text(&file.bytes).unwrap_or_default();
    let token = text.trim();
    let is_plain = !token.is_empty() && token.bytes().all(|byte| byte.is_ascii_graphic());
    let value = HeaderValue::try_from(format!("Bearer {token}")).ok().filter(|_| is_plain);
    let mut value = value.ok_or_else(|| {
        format!("{}: it must hold one token, as ASCII text with no blank", path.display())
    })?;
    value.set_sensitive(true);
    Ok(value)
}

/// Refuses a port that would be open to all by mistake, or could not reach the other daemons.
pub(super) fn check_enough(config: &Config, address: SocketAddr) -> Result<(), String> {
    let settings = &config.players;
    if config.cluster.is_on() && config.access.tokens.is_some() && settings.token_file.is_none() {
        return Err(
            "in a cluster with tokens, the players' port needs one for the other daemons: \
                    give --players-token-file, with a token that has the role write"
                .to_owned(),
        );
    }
    if settings.link_keys.is_some() || address.ip().to_canonical().is_loopback() {
        return Ok(());
    }
    if settings.unsigned {
        tracing::warn!(%address, "anyone who reaches the players' port may start sessions");
        return Ok(());
    }
    Err(format!(
        "refusing to serve players on {address}, beyond loopback, without signed links \
         (--link-keys); pass --players-unsigned to let anyone watch"
    ))
}
