//! The one table from errors to gRPC codes.

use tonic::Status;

pub(super) use crate::formats::quoted;
use crate::pool::PoolError;
use crate::store::StoreError;

impl From<PoolError> for Status {
    fn from(error: PoolError) -> Self {
        match error {
            PoolError::Invalid(message) => Self::invalid_argument(message),
            PoolError::NotFound(message) => Self::not_found(message),
            PoolError::Conflict(message) => Self::failed_precondition(message),
        }
    }
}

impl From<StoreError> for Status {
    fn from(error: StoreError) -> Self {
        let message = error.to_string();
        match error {
            StoreError::NotFound(_) => Self::not_found(message),
            StoreError::AlreadyExists(_) => Self::already_exists(message),
            StoreError::Damaged(_) | StoreError::NewerFormat { .. } => Self::data_loss(message),
            StoreError::Superseded(pool) => super::cluster::not_here(&pool),
            StoreError::OutOfOrder(_) => Self::internal(message),
            _ => Self::unavailable(message),
        }
    }
}

pub(super) fn shutting_down() -> Status {
    Status::unavailable("the daemon is shutting down")
}

pub(super) fn unknown_pool(name: &str) -> Status {
    Status::not_found(format!("there is no pool {}", quoted(name)))
}
