//! The flags by which a command proves itself to a daemon, and those by which a daemon checks.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::UsageError;
use crate::client::{Builder, Client, Error};
use crate::daemon::AccessConfig;

/// No flag takes the token itself, since other users of the machine can read a command line.
#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Credentials")]
pub(super) struct Credentials {
    /// A file that holds a bearer token; or put the token itself in PACKD_TOKEN
    #[arg(long, global = true, env = "PACKD_TOKEN_FILE", value_name = "FILE")]
    token_file: Option<PathBuf>,
    /// The authorities to trust for TLS, as PEM [default: the system's]
    #[arg(long, global = true, env = "PACKD_CA_CERT", value_name = "FILE")]
    ca_cert: Option<PathBuf>,
    /// A certificate for mutual TLS, as PEM
    #[arg(long, global = true, env = "PACKD_CLIENT_CERT", value_name = "FILE")]
    client_cert: Option<PathBuf>,
    /// The private key of --client-cert, as PEM
    #[arg(long, global = true, env = "PACKD_CLIENT_KEY", value_name = "FILE")]
    client_key: Option<PathBuf>,
}

fn read(path: &Path) -> Result<String> {
    let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    Ok(encoding_rs::UTF_8.decode(&bytes).0.trim().to_owned())
}

fn read_pem(path: &Path) -> Result<String> {
    let text = read(path)?;
    anyhow::ensure!(text.contains("-----BEGIN "), "{} is not in PEM form", path.display());
    Ok(text)
}

impl Credentials {
    /// Connects with these credentials, and with the settings that `adjust` makes.
    pub async fn connect(
        &self,
        server: &str,
        adjust: impl FnOnce(Builder) -> Builder,
    ) -> Result<Client> {
        adjust(self.builder(server)?).connect().await.map_err(|error| match error {
            Error::Address(_) => UsageError(error.to_string()).into(),
            Error::Unreachable { ref cause, .. } if cause.contains("certificate") => {
                anyhow::anyhow!("{error}; check the host name, and --ca-cert")
            }
            Error::Unreachable { .. } => {
                anyhow::anyhow!("{error}; start one with `packd serve`, or give --server")
            }
            _ => error.into(),
        })
    }

    fn builder(&self, server: &str) -> Result<Builder> {
        let mut builder = Client::builder(server);
        let variable = std::env::var("PACKD_TOKEN").ok().filter(|token| !token.is_empty());
        if let Some(token) = self.token_file.as_deref().map(read).transpose()?.or(variable) {
            builder = builder.token(token.trim());
        }
        if let Some(path) = &self.ca_cert {
            builder = builder.ca_certificate(read_pem(path)?);
        }
        match (&self.client_cert, &self.client_key) {
            (Some(chain), Some(key)) => Ok(builder.identity(read_pem(chain)?, read_pem(key)?)),
            (None, None) => Ok(builder),
            _ => Err(UsageError("--client-cert and --client-key go together".to_owned()).into()),
        }
    }
}

#[derive(clap::Args, Clone)]
#[command(next_help_heading = "Access")]
pub(super) struct AccessFlags {
    /// A PEM certificate chain, which puts both ports on TLS
    #[arg(long, value_name = "FILE", env = "PACKD_TLS_CERT")]
    tls_cert: Option<PathBuf>,
    /// The PEM private key of --tls-cert
    #[arg(long, value_name = "FILE", env = "PACKD_TLS_KEY")]
    tls_key: Option<PathBuf>,
    /// Require a client certificate that one of these PEM authorities signed
    #[arg(long, value_name = "FILE", env = "PACKD_TLS_CLIENT_CA")]
    tls_client_ca: Option<PathBuf>,
    /// Require a bearer token from this TOML file, which gives each its role and pools
    #[arg(long, value_name = "FILE", env = "PACKD_TOKENS")]
    tokens: Option<PathBuf>,
    /// Serve /metrics to anyone
    #[arg(long, env = "PACKD_OPEN_METRICS")]
    open_metrics: bool,
    /// Listen beyond loopback even without TLS and authentication
    #[arg(long, env = "PACKD_INSECURE")]
    insecure: bool,
}

impl AccessFlags {
    pub fn apply(self, access: &mut AccessConfig) {
        access.tls_cert = self.tls_cert.or(access.tls_cert.take());
        access.tls_key = self.tls_key.or(access.tls_key.take());
        access.tls_client_ca = self.tls_client_ca.or(access.tls_client_ca.take());
        access.tokens = self.tokens.or(access.tokens.take());
        access.open_metrics |= self.open_metrics;
        access.insecure |= self.insecure;
    }
}
