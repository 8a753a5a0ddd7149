use tonic::{Code, Status};

/// Why a call gave no answer. A refused item is an answer, not an error.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The address is malformed.
    #[error("{0:?} is not an address: give HOST:PORT or http://HOST:PORT")]
    Address(String),
    /// The daemon could not be reached in time. What was unanswered may have taken effect.
    #[error("cannot reach packd at {address}: {cause}")]
    #[non_exhaustive]
    Unreachable {
        /// The address as it was given.
        address: String,
        /// What went wrong at the last attempt.
        cause: String,
    },
    /// The daemon turned the call down.
    #[error("{}", if .0.message().is_empty() { .0.code().description() } else { .0.message() })]
    Status(Status),
    /// The receiving half of the `Pack` stream was dropped.
    #[error("the stream is closed")]
    Closed,
}

impl Error {
    /// The gRPC code that fits the error.
    pub fn code(&self) -> Code {
        match self {
            Self::Address(_) => Code::InvalidArgument,
            Self::Unreachable { .. } => Code::Unavailable,
            Self::Status(status) => status.code(),
            Self::Closed => Code::Cancelled,
        }
    }

    pub(super) fn unreachable(address: &str, error: &(dyn std::error::Error + 'static)) -> Self {
        // The outer layers say only "transport error".
        let root = std::iter::successors(Some(error), |error| error.source()).last();
        Self::Unreachable { address: address.to_owned(), cause: root.unwrap_or(error).to_string() }
    }

    /// A status has a source only if this side made it, from a fault of the connection.
    pub(super) fn from_status(address: &str, status: Status) -> Self {
        match std::error::Error::source(&status) {
            Some(cause) => Self::unreachable(address, cause),
            None => Self::Status(status),
        }
    }
}
