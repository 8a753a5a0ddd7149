//! What every layer needs: the config, credentials and ports, pool names, and the one error type.

pub(crate) mod access;
pub(crate) mod config;
mod error;
pub(crate) mod metrics;

pub use error::DaemonError;
pub(crate) use error::{Error, Kind};

pub(crate) use crate::formats::quoted;
pub(crate) use crate::store::check_pool_name;

/// The pool that an empty name stands for.
pub const DEFAULT_POOL: &str = "default";

pub(crate) fn or_default(name: &str) -> &str {
    if name.is_empty() { DEFAULT_POOL } else { name }
}
