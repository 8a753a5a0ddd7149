//! Who may connect, and with which rights. `docs/security.md` is the operator's view.

mod caller;
mod connections;
mod listen;
mod tls;
mod tokens;

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, PoisonError, RwLock};
use std::time::Duration;

use axum::http::HeaderMap;

pub(crate) use caller::Caller;
pub(crate) use connections::Connection;
pub(crate) use listen::{Port, Protocol};
pub(crate) use tls::{certificates, provider};
pub(crate) use tokens::{Grant, Role};

use super::Error;
use super::config::{AccessConfig, Limits};
use connections::Connections;
use tls::Tls;
use tokens::Tokens;

/// Files are polled, since a Kubernetes secret changes by the swap of a link and with no signal.
const RELOAD_INTERVAL: Duration = Duration::from_secs(1);

/// The credentials in force, and the connections of both ports.
pub(crate) struct Access {
    pub settings: AccessConfig,
    tls: RwLock<Option<Arc<Tls>>>,
    tokens: RwLock<Option<Arc<Tokens>>>,
    /// What every caller may do where there are no tokens.
    everything: Arc<Grant>,
    reload_failed: AtomicBool,
    pub connections: Connections,
}

/// A file's path and content. It has no `Debug`, since the content may be secret.
#[derive(Clone, PartialEq)]
pub(crate) struct File {
    path: PathBuf,
    pub bytes: Vec<u8>,
}

impl File {
    pub fn read(path: &Path) -> Result<Self, String> {
        let bytes = std::fs::read(path).map_err(|error| format!("{}: {error}", path.display()))?;
        Ok(Self { path: path.to_owned(), bytes })
    }

    fn fault(&self, cause: impl std::fmt::Display) -> String {
        format!("{}: {cause}", self.path.display())
    }
}

fn current<T>(slot: &RwLock<Option<Arc<T>>>) -> Option<Arc<T>> {
    slot.read().unwrap_or_else(PoisonError::into_inner).clone()
}

impl Access {
    pub fn new(settings: AccessConfig, limits: &Limits) -> Result<Self, String> {
        settings.validate()?;
        let access = Self {
            settings,
            tls: RwLock::default(),
            tokens: RwLock::default(),
            everything: Arc::new(Grant::everything()),
            reload_failed: AtomicBool::new(false),
            connections: Connections::new(limits),
        };
        access.reload()?;
        Ok(access)
    }

    /// Refuses to offer the network a port that is not both encrypted and authenticated.
    pub fn check_exposure(&self, address: SocketAddr) -> Result<(), String> {
        let Some(missing) = self.settings.missing_protection() else { return Ok(()) };
        if address.ip().to_canonical().is_loopback() {
            return Ok(());
        }
        if self.settings.insecure {
            tracing::warn!(%address, "listening beyond loopback without {missing}");
            return Ok(());
        }
        Err(format!(
            "refusing to listen on {address}, beyond loopback, without {missing}; \
             pass --insecure to do so anyway"
        ))
    }

    /// Why the HTTP port serves no calls, if it does not. It must not give the network what the
    /// gRPC port keeps to this machine.
    pub fn bar_to_http_calls(&self, grpc: SocketAddr, http: SocketAddr) -> Option<&'static str> {
        let is_local = |address: SocketAddr| address.ip().to_canonical().is_loopback();
        let trusts_all = self.settings.tokens.is_none() && self.settings.tls_client_ca.is_none();
        if self.settings.no_http_calls {
            return Some("calls over HTTP are turned off by access.no_http_calls");
        }
        (trusts_all && is_local(grpc) && !is_local(http)).then_some(
            "calls over HTTP need authentication while that port is open to the network and \
             gRPC's is not",
        )
    }

    /// Takes up the files that have changed. What a bad file should replace stays in force.
    fn reload(&self) -> Result<(), String> {
        self.reload_tls().and(self.reload_tokens())
    }

    fn reload_tls(&self) -> Result<(), String> {
        let Some(files) = tls::Files::read(&self.settings)? else { return Ok(()) };
        let old = self.tls();
        if old.as_ref().is_none_or(|old| old.files != files) {
            let new = Arc::new(Tls::new(files, old.as_deref())?);
            *self.tls.write().unwrap_or_else(PoisonError::into_inner) = Some(Arc::clone(&new));
            old.inspect(|old| old.give_way_to(&new));
            tracing::info!("loaded the TLS certificates");
        }
        Ok(())
    }

    fn reload_tokens(&self) -> Result<(), String> {
        let Some(path) = &self.settings.tokens else { return Ok(()) };
        let (file, old) = (File::read(path)?, current(&self.tokens));
        if old.as_ref().is_none_or(|old| !old.is_from(&file)) {
            let new = Arc::new(Tokens::new(&file, old.as_deref())?);
            *self.tokens.write().unwrap_or_else(PoisonError::into_inner) = Some(Arc::clone(&new));
            old.inspect(|old| old.give_way_to(&new));
            tracing::info!(count = new.count(), "loaded the tokens");
        }
        Ok(())
    }

    pub async fn follow_files(self: Arc<Self>) {
        let mut reported = None;
        while self.settings.has_files() {
            tokio::time::sleep(RELOAD_INTERVAL).await;
            let access = Arc::clone(&self);
            let reloaded = tokio::task::spawn_blocking(move || access.reload()).await;
            let fault = reloaded.unwrap_or_else(|error| Err(error.to_string())).err();
            if let Some(cause) = fault.as_ref().filter(|_| fault != reported) {
                tracing::error!(cause, "a file cannot be reloaded; its last good version stands");
            }
            self.reload_failed.store(fault.is_some(), Ordering::Relaxed);
            reported = fault;
        }
    }

    pub fn reload_failed(&self) -> bool {
        self.reload_failed.load(Ordering::Relaxed)
    }

    pub fn tls(&self) -> Option<Arc<Tls>> {
        current(&self.tls)
    }

    /// What the sender of a request may do.
    pub fn identify(
        &self,
        connection: &Connection,
        headers: &HeaderMap,
    ) -> Result<Arc<Grant>, Error> {
        if self.settings.tls_client_ca.is_some() && !connection.is_certified() {
            return Err(Error::unauthenticated("this daemon needs a client certificate"));
        }
        match current(&self.tokens) {
            Some(tokens) => tokens.identify(headers),
            None => Ok(Arc::clone(&self.everything)),
        }
    }
}
