//! Calls to etcd, through whichever endpoint works.

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use etcd_client::{Client, ConnectOptions, Error, GetOptions, KeyValue, Txn, TxnResponse};
use tokio::sync::{OnceCell, watch};
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;
use tonic::Code;
use tonic::transport::{Certificate, Identity};

use crate::client::error::root_cause;
use crate::client::link::Credentials;
use crate::store::{Shortage, StoreError};

const RETRY_PAUSE: Duration = Duration::from_millis(50);
/// Longer than an election takes, with etcd's default timing.
const PATIENCE_MIN: Duration = Duration::from_secs(5);
pub(super) const FULL: &str =
    "etcd is full: delete a pool if need be, then run `packd cluster reclaim`";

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
    pub quota_bytes: Option<u64>,
    /// The newest format to take on.
    pub format_max: u32,
}

impl Settings {
    /// Gives a client, and whether it goes without its user because etcd's auth is off.
    pub(super) async fn connect(&self, endpoint: &str) -> Result<(Client, bool), Error> {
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
        let mut client = Client::connect([endpoint], Some(options)).await?;
        let Some((name, path)) = &self.user else { return Ok((client, false)) };
        let password = read(path)?.trim_end_matches(['\r', '\n']).to_owned();
        match client.update_user(Some((name.clone(), password))).await {
            Err(Error::GRpcStatus(status)) if status.message().contains("is not enabled") => {
                Ok((client, true))
            }
            logged_in => logged_in.map(|()| (client, false)),
        }
    }
}

/// One endpoint is used until it fails. The client's own balancing would go on sending a share of
/// the calls to a member that hangs.
#[derive(Default)]
pub(super) struct Turn {
    number: usize,
    client: OnceCell<(Client, bool)>,
    /// Cancelled when the next turn begins.
    pub left: CancellationToken,
}

pub(super) struct Etcd {
    pub settings: Settings,
    pub shortage: watch::Sender<Option<Shortage>>,
    turn: Mutex<Arc<Turn>>,
}

impl Etcd {
    pub fn new(settings: Settings) -> Self {
        Self { settings, shortage: watch::Sender::default(), turn: Mutex::default() }
    }

    fn slot(&self) -> MutexGuard<'_, Arc<Turn>> {
        self.turn.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn turn(&self) -> Arc<Turn> {
        Arc::clone(&self.slot())
    }

    /// Whether etcd is known to refuse writes for lack of room.
    pub fn is_full(&self) -> bool {
        self.shortage.borrow().as_ref().is_some_and(|shortage| !shortage.takes_writes)
    }

    pub fn first_attempt_time(&self) -> Duration {
        (self.settings.lease_time / 4).min(Duration::from_secs(2))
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
        let mut attempt_time = self.first_attempt_time();
        loop {
            let turn = self.turn();
            let endpoint = &self.settings.endpoints[turn.number % self.settings.endpoints.len()];
            // Boxed, since the futures that hold several calls would otherwise overflow a stack.
            let attempt = Box::pin(async {
                let client = turn.client.get_or_try_init(|| self.settings.connect(endpoint));
                call(client.await?.0.clone()).await
            });
            let cause = match timeout(attempt_time, attempt).await {
                Ok(Ok(answer)) => return Ok(answer),
                Ok(Err(error)) => self.passing_cause(&turn, &error)?,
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

    pub fn leave(&self, failed: &Arc<Turn>) {
        let mut turn = self.slot();
        if Arc::ptr_eq(&turn, failed) {
            failed.left.cancel();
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

    /// What went wrong, if another attempt may do better; or else the error to end with.
    fn passing_cause(&self, turn: &Turn, error: &Error) -> Result<String, StoreError> {
        let lasting = |cause: &str| Err(StoreError::Unavailable(format!("etcd: {cause}")));
        let status = match error {
            Error::GRpcStatus(status) => status,
            Error::InvalidArgs(cause) => return lasting(cause),
            Error::TransportError(error) => return Ok(root_cause(error)),
            other => return Ok(other.to_string()),
        };
        let message = status.message();
        let skipped_login = turn.client.get().is_some_and(|&(_, skipped)| skipped);
        let needs_login = message.contains("user name is empty") || message.contains("denied");
        match status.code() {
            _ if std::error::Error::source(status).is_some() => Ok(root_cause(status)),
            _ if message.contains("database space exceeded") => {
                Shortage::report(&self.shortage, Some(FULL), false);
                Err(full())
            }
            // A new connection logs in again.
            _ if message.contains("auth store is old") || skipped_login && needs_login => {
                Ok(message.to_owned())
            }
            Code::InvalidArgument | Code::PermissionDenied | Code::NotFound => lasting(message),
            _ => Ok(message.to_owned()),
        }
    }
}

pub(super) fn full() -> StoreError {
    StoreError::Full(FULL.to_owned())
}
