//! The two ways in which a pool says no.

use super::{ID_BYTES_MAX, NAME_BYTES_MAX, Name};

/// Why a request about one item was turned down.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum RefusalReason {
    /// A field is missing, too long or out of range.
    Invalid,
    /// The item fits no bin of the pool, even an empty one.
    TooLarge,
    /// The id belongs to an item with other attributes.
    Conflict,
    /// No bin has room now, and none can be opened.
    NoRoom,
    /// The pool holds as many items as it may.
    PoolFull,
    /// The item, or the bin named for it, does not exist.
    NotFound,
    /// The item has a move in flight.
    Moving,
}

impl RefusalReason {
    /// Every reason.
    pub const ALL: &[Self] = &[
        Self::Invalid,
        Self::TooLarge,
        Self::Conflict,
        Self::NoRoom,
        Self::PoolFull,
        Self::NotFound,
        Self::Moving,
    ];

    /// The name used in metrics and logs.
    pub fn name(self) -> &'static str {
        match self {
            Self::Invalid => "invalid",
            Self::TooLarge => "too_large",
            Self::Conflict => "conflict",
            Self::NoRoom => "no_room",
            Self::PoolFull => "pool_full",
            Self::NotFound => "not_found",
            Self::Moving => "moving",
        }
    }
}

/// A request about one item that was turned down. Nothing changed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
#[non_exhaustive]
pub struct Refusal {
    /// The cause, for programs.
    pub reason: RefusalReason,
    /// A sentence that names the value and the limit.
    pub message: String,
    /// The limit that ruled out the most bins: `capacity`, `class_slots` or a resource's name.
    pub limit: Option<Name>,
}

impl Refusal {
    pub(crate) fn new(reason: RefusalReason, message: impl Into<String>) -> Self {
        Self { reason, message: message.into(), limit: None }
    }

    pub(crate) fn invalid(message: String) -> Self {
        Self::new(RefusalReason::Invalid, message)
    }
}

/// Why a change to a pool's settings, bins, classes or plans was turned down.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PoolError {
    /// The request is wrong in itself.
    #[error("{0}")]
    Invalid(String),
    /// It names something that does not exist.
    #[error("{0}")]
    NotFound(String),
    /// It does not agree with what the pool holds now.
    #[error("{0}")]
    Conflict(String),
}

/// Checks that a name has from 1 to `bytes_max` bytes. A name that is too long is not repeated.
pub(in crate::pool) fn check_name(what: &str, name: &str, bytes_max: usize) -> Result<(), String> {
    match name.len() {
        0 => Err(format!("the {what} is empty")),
        bytes if bytes > bytes_max => {
            Err(format!("the {what} is {bytes} bytes long; the limit is {bytes_max}"))
        }
        _ => Ok(()),
    }
}

/// [`check_name`] for the name of a bin.
pub(in crate::pool) fn check_bin_name(name: &str) -> Result<(), PoolError> {
    check_name("bin name", name, NAME_BYTES_MAX).map_err(PoolError::Invalid)
}

/// [`check_name`] for the name of a class.
pub(in crate::pool) fn check_class_name(name: &str) -> Result<(), PoolError> {
    check_name("class", name, ID_BYTES_MAX).map_err(PoolError::Invalid)
}
