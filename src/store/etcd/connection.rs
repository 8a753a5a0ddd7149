//! Calls to etcd, through whichever endpoint works.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use etcd_client::{Client, ConnectOptions, Error, GetOptions, KeyValue, Txn, TxnResponse};
use tokio::sync::OnceCell;
use tokio::time::{Instant, sleep, timeout};
use tonic::Code;
use tonic::transport::{Certificate, Identity};

use crate::client::error::root_cause;
use crate::client::link::Credentials;
use crate::store::StoreError;

const RETRY_PAUSE: Duration = Duration::from_millis(50);
/// Longer than an election takes, with etcd's default timing.
const PATIENCE_MIN: Duration = Duration::from_secs(5);
const PAGE_BYTES: usize = 8 << 20;

/// How to reach etcd. The files are read anew for each connection.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    pub endpoints: Vec<String>,
    pub prefix: String,
    pub lease_time: Duration,
    pub ca_cert: Option<PathBuf>,
    /// A certificate and its key.
    pub identity: Option<(PathBuf, PathBuf)>,
    /// A name, and the file that holds its password.
    pub user: Option<(String, PathBuf)>,
}

impl Settings {
    fn options(&self, endpoint: &str) -> Result<ConnectOptions, Error> {
        let read = |path: &Path| {
            let unreadable = |error| Error::InvalidArgs(format!("{}: {error}", path.display()));
            std::fs::read_to_string(path).map_err(unreadable)
        };
        let mut options = ConnectOptions::new().with_require_leader(true);
        let mut credentials = Credentials::default();
        if let Some(path) = &self.ca_cert {
            credentials.authorities = Some(Certificate::from_pem(read(path)?));
        }
        if let Some((certificate, key)) = &self.identity {
            credentials.identity = Some(Identity::from_pem(read(certificate)?, read(key)?));
        }
        if endpoint.starts_with("https://") || self.ca_cert.is_some() || self.identity.is_some() {
            options = options.with_tls(credentials.tls());
        }
        if let Some((name, path)) = &self.user {
            options = options.with_user(name, read(path)?.trim_end_matches(['\r', '\n']));
        }
        Ok(options)
    }
}

/// One endpoint is used until it fails. The client's own balancing would go on sending a share of
/// the calls to a member that hangs.
#[derive(Default)]
struct Turn {
    number: usize,
    client: OnceCell<Client>,
}

pub(super) struct Etcd {
    pub settings: Settings,
    turn: Mutex<Arc<Turn>>,
}

impl Etcd {
    pub fn new(settings: Settings) -> Self {
        Self { settings, turn: Mutex::default() }
    }

    fn turn(&self) -> MutexGuard<'_, Arc<Turn>> {
        self.turn.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Repeats a call until etcd answers. So it must be one that is harmless twice, even if the
    /// first copy arrives long after the second.
    pub async fn call<T, F: Future<Output = Result<T, Error>>>(
        &self,
        call: impl Fn(Client) -> F,
    ) -> Result<T, StoreError> {
        self.call_until(Instant::now() + self.settings.lease_time.max(PATIENCE_MIN), call).await
    }

    pub async fn call_until<T, F: Future<Output = Result<T, Error>>>(
        &self,
        deadline: Instant,
        call: impl Fn(Client) -> F,
    ) -> Result<T, StoreError> {
        let mut attempt_time = (self.settings.lease_time / 4).min(Duration::from_secs(2));
        loop {
            let turn = Arc::clone(&self.turn());
            let endpoint = &self.settings.endpoints[turn.number % self.settings.endpoints.len()];
            let connect = || async {
                Client::connect([endpoint], Some(self.settings.options(endpoint)?)).await
            };
            let attempt = async { call(turn.client.get_or_try_init(connect).await?.clone()).await };
            let cause = match timeout(attempt_time, attempt).await {
                Ok(Ok(answer)) => return Ok(answer),
                Ok(Err(error)) => passing_cause(&error)?,
                Err(_) => {
                    attempt_time = attempt_time.mul_f32(1.5);
                    "no answer in time".to_owned()
                }
            };
            tracing::debug!(endpoint, cause, "a call to etcd failed");
            self.leave(&turn);
            if Instant::now() >= deadline {
                return Err(StoreError::Unavailable(format!("etcd at {endpoint}: {cause}")));
            }
            sleep(RETRY_PAUSE).await;
        }
    }

    fn leave(&self, failed: &Arc<Turn>) {
        let mut turn = self.turn();
        if Arc::ptr_eq(&turn, failed) {
            *turn = Arc::new(Turn { number: failed.number.wrapping_add(1), ..Turn::default() });
        }
    }

    pub async fn txn(&self, txn: Txn) -> Result<TxnResponse, StoreError> {
        self.call(|mut client| {
            let txn = txn.clone();
            async move { client.txn(txn).await }
        })
        .await
    }

    /// A linearizable read.
    pub async fn get(&self, key: &str) -> Result<Option<KeyValue>, StoreError> {
        Ok(self.range(key.as_bytes(), GetOptions::new()).await?.take_kvs().pop())
    }

    pub async fn range(
        &self,
        from: &[u8],
        options: GetOptions,
    ) -> Result<etcd_client::GetResponse, StoreError> {
        self.call(|client| {
            let mut keys = client.kv_client().max_decoding_message_size(usize::MAX);
            let options = options.clone();
            async move { keys.get(from, Some(options)).await }
        })
        .await
    }

    /// Everything under a prefix that ends in `/`, by the rest of its key. It is read in pages, at
    /// no fixed revision, since a compaction could take that away.
    pub async fn folder(&self, prefix: &str) -> Result<Vec<(String, Vec<u8>)>, StoreError> {
        let end = format!("{}0", prefix.trim_end_matches('/'));
        let (mut entries, mut from, mut limit) = (Vec::new(), prefix.as_bytes().to_vec(), 32);
        loop {
            let options = GetOptions::new().with_range(end.as_str()).with_limit(limit as i64);
            let (mut page, mut bytes) = (self.range(&from, options).await?, 1);
            for (key, value) in page.take_kvs().into_iter().map(KeyValue::into_key_value) {
                bytes += value.len();
                entries.push((String::from_utf8_lossy(&key[prefix.len()..]).into_owned(), value));
                from = key;
            }
            if !page.more() {
                return Ok(entries);
            }
            from.push(0);
            limit = (PAGE_BYTES / bytes.div_ceil(limit)).clamp(16, 8192);
        }
    }
}

/// What went wrong, if another attempt may do better; or else the error to end with.
fn passing_cause(error: &Error) -> Result<String, StoreError> {
    let lasting = |cause: &str| Err(StoreError::Unavailable(format!("etcd: {cause}")));
    let status = match error {
        Error::GRpcStatus(status) => status,
        Error::InvalidArgs(cause) => return lasting(cause),
        Error::TransportError(error) => return Ok(root_cause(error)),
        other => return Ok(other.to_string()),
    };
    let message = status.message();
    match status.code() {
        _ if std::error::Error::source(status).is_some() => Ok(root_cause(status)),
        _ if message.contains("database space exceeded") => Err(StoreError::Unavailable(
            "etcd is full: compact and defragment it, then disarm its alarm".to_owned(),
        )),
        // A new connection logs in again.
        _ if message.contains("auth store is old") => Ok(message.to_owned()),
        Code::InvalidArgument | Code::PermissionDenied | Code::NotFound => lasting(message),
        _ => Ok(message.to_owned()),
    }
}
