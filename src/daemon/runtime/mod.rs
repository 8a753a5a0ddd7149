//! The pools that run in this process: an owner for each, the handles that reach the owners, and
//! the registry of them all. It knows no protocol, no caller and no other daemon.

mod compute;
mod handle;
mod history;
mod owner;
mod registry;
pub(crate) mod reoptimizer;
mod views;

use std::sync::Arc;

use tokio_util::sync::CancellationToken;

pub(crate) use compute::{Priority, compute};
pub(crate) use handle::{Answer, Condition, PoolHandle};
pub(crate) use history::OutOfRange;
pub(crate) use registry::{Registry, to_the_end};

use crate::daemon::base::config::Limits;
use crate::daemon::base::metrics::Metrics;
use crate::store::Store;

/// What the pools of one daemon share.
pub(crate) struct Context {
    pub limits: Limits,
    pub store: Arc<dyn Store>,
    pub metrics: Metrics,
    pub workers: reoptimizer::Workers,
    /// Cancelled when the daemon begins to shut down.
    pub draining: CancellationToken,
}

impl Context {
    pub fn new(limits: Limits, store: Arc<dyn Store>) -> Self {
        Self {
            limits,
            store,
            metrics: Metrics::new(),
            workers: reoptimizer::Workers::default(),
            draining: CancellationToken::new(),
        }
    }
}
