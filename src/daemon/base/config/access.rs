//! The `[access]` table of the config.

use std::path::{Path, PathBuf};

use serde::Deserialize;

/// Who may use a daemon. The files are read again whenever they change.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct AccessConfig {
    /// A PEM certificate chain. With `tls_key`, it puts both ports on TLS.
    pub tls_cert: Option<PathBuf>,
    /// The PEM private key of `tls_cert`.
    pub tls_key: Option<PathBuf>,
    /// PEM certificates of authorities. Callers must show a certificate that one of them signed.
    pub tls_client_ca: Option<PathBuf>,
    /// A TOML file of bearer tokens. Callers must show one, and have its rights.
    pub tokens: Option<PathBuf>,
    /// Serve `/metrics` to anyone.
    pub open_metrics: bool,
    /// Names, besides loopback's own, that `Host` may hold while HTTP is on loopback.
    pub http_hosts: Vec<String>,
    /// Serve no call of the API on the HTTP port.
    pub no_http_calls: bool,
    /// Listen beyond loopback even without TLS and authentication.
    pub insecure: bool,
}

impl AccessConfig {
    pub(crate) fn validate(&self) -> Result<(), String> {
        match (&self.tls_cert, &self.tls_key, &self.tls_client_ca) {
            (Some(_), Some(_), _) | (None, None, None) => Ok(()),
            _ => {
                Err("TLS needs both a certificate (--tls-cert) and its key (--tls-key)".to_owned())
            }
        }
    }

    pub(crate) fn start_paths_from(&mut self, folder: &Path) {
        let Self { tls_cert, tls_key, tls_client_ca, tokens, .. } = self;
        for path in [tls_cert, tls_key, tls_client_ca, tokens].into_iter().flatten() {
            *path = folder.join(&path);
        }
    }

    pub(crate) fn has_files(&self) -> bool {
        self.tls_cert.is_some() || self.tokens.is_some()
    }

    pub(crate) fn missing_protection(&self) -> Option<&'static str> {
        match (self.tls_cert.is_some(), self.tokens.is_some() || self.tls_client_ca.is_some()) {
            (true, true) => None,
            (true, false) => Some("authentication (--tokens or --tls-client-ca)"),
            (false, true) => Some("TLS (--tls-cert and --tls-key)"),
            (false, false) => Some("TLS (--tls-cert and --tls-key) and authentication (--tokens)"),
        }
    }
}
