use tonic::{Code, Status};

/// Why a call gave no answer. A refused item is an answer, not an error.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The address is malformed.
    #[error("{0:?} is not an address: give HOST:PORT, http://HOST:PORT or https://HOST:PORT")]
    Address(String),
    /// The token or a certificate cannot be used.
    #[error("{0}")]
    Credentials(String),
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
            Self::Address(_) | Self::Credentials(_) => Code::InvalidArgument,
            Self::Unreachable { .. } => Code::Unavailable,
            Self::Status(status) => status.code(),
            Self::Closed => Code::Cancelled,
        }
    }

    pub(super) fn unreachable(address: &str, error: &(dyn std::error::Error + 'static)) -> Self {
        let mut cause = root_cause(error);
        // What HTTP/2 makes of a TLS alert, or of an answer in HTTP/1.
        if cause.contains("frame with invalid size") {
            cause += " (is it the gRPC port, and does it need https://?)";
        }
        Self::Unreachable { address: address.to_owned(), cause }
    }

    /// A status has a source only if this side made it, from a fault of the connection.
    pub(super) fn from_status(address: &str, status: Status) -> Self {
        match std::error::Error::source(&status) {
            Some(cause) => Self::unreachable(address, cause),
            None => Self::Status(status),
        }
    }
}

/// The outer layers of an error say only "transport error".
pub(crate) fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    std::iter::successors(Some(error), |error| error.source()).last().unwrap_or(error).to_string()
}
