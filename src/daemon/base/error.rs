//! Why a call failed, and why a daemon did not start.

use super::config::ConfigError;
use super::{or_default, quoted};
use crate::pool::PoolError;
use crate::store::StoreError;

/// Why a call failed. Each adapter turns it into its own protocol's form.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{message}")]
pub(crate) struct Error {
    kind: Kind,
    message: String,
}

/// What a caller can do about an error. Those without a comment mean what gRPC's codes do.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Kind {
    Aborted,
    AlreadyExists,
    Cancelled,
    DataLoss,
    DeadlineExceeded,
    FailedPrecondition,
    Internal,
    InvalidArgument,
    NotFound,
    OutOfRange,
    PermissionDenied,
    ResourceExhausted,
    Unauthenticated,
    Unavailable,
    Unimplemented,
    /// This daemon does not have the pool, and has done nothing.
    NotHere,
    /// The pool's owner could not be reached, or has left. The call may have taken effect.
    Unreached,
}

macro_rules! constructors {
    ($($name:ident: $kind:ident,)*) => {$(
        pub fn $name(message: impl Into<String>) -> Self {
            Self::new(Kind::$kind, message)
        }
    )*};
}

impl Error {
    pub fn new(kind: Kind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }

    constructors! {
        aborted: Aborted,
        already_exists: AlreadyExists,
        cancelled: Cancelled,
        data_loss: DataLoss,
        deadline_exceeded: DeadlineExceeded,
        failed_precondition: FailedPrecondition,
        internal: Internal,
        invalid_argument: InvalidArgument,
        not_found: NotFound,
        out_of_range: OutOfRange,
        permission_denied: PermissionDenied,
        resource_exhausted: ResourceExhausted,
        unauthenticated: Unauthenticated,
        unavailable: Unavailable,
        unimplemented: Unimplemented,
    }

    pub fn shutting_down() -> Self {
        Self::unavailable("the daemon is shutting down")
    }

    /// Says that there is no item, bin, class or plan of this name.
    pub fn missing(what: &str, name: &str) -> Self {
        Self::not_found(format!("there is no {what} {}", quoted(name)))
    }

    pub fn unknown_pool(name: &str) -> Self {
        Self::missing("pool", name)
    }

    pub fn not_here(pool: &str) -> Self {
        let pool = quoted(or_default(pool));
        Self::new(Kind::NotHere, format!("pool {pool} is changing owners; try again"))
    }

    pub fn kind(&self) -> Kind {
        self.kind
    }

    pub fn message(&self) -> &str {
        &self.message
    }

    /// Whether it says only that the pool's owner is changing.
    pub fn is_passing(&self) -> bool {
        matches!(self.kind, Kind::NotHere | Kind::Unreached)
    }
}

impl From<tokio::task::JoinError> for Error {
    fn from(error: tokio::task::JoinError) -> Self {
        Self::internal(error.to_string())
    }
}

impl From<PoolError> for Error {
    fn from(error: PoolError) -> Self {
        match error {
            PoolError::Invalid(message) => Self::invalid_argument(message),
            PoolError::NotFound(message) => Self::not_found(message),
            PoolError::Conflict(message) => Self::failed_precondition(message),
        }
    }
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        let message = error.to_string();
        match error {
            StoreError::NotFound(_) => Self::not_found(message),
            StoreError::AlreadyExists(_) => Self::already_exists(message),
            StoreError::Damaged(_) | StoreError::NewerFormat { .. } => Self::data_loss(message),
            StoreError::Superseded(pool) => Self::not_here(&pool),
            StoreError::OutOfOrder(_) => Self::internal(message),
            _ => Self::unavailable(message),
        }
    }
}

/// Why a daemon did not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DaemonError {
    /// The config is not valid.
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// An address could not be listened on.
    #[error("cannot listen on {address}")]
    #[non_exhaustive]
    Listen {
        /// The address as it was given.
        address: String,
        /// What the system said.
        source: std::io::Error,
    },
    /// The store could not be opened.
    #[error("{0}")]
    Store(String),
    /// A pool could not be recovered or created.
    #[error("pool {pool:?}: {message}")]
    #[non_exhaustive]
    Pool {
        /// Its name.
        pool: String,
        /// What is wrong.
        message: String,
    },
}

impl DaemonError {
    pub(crate) fn in_pool(pool: &str, error: &Error) -> Self {
        Self::Pool { pool: pool.to_owned(), message: error.message().to_owned() }
    }
}
