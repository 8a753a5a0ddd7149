//! The pools that run in this process: an owner for each, the handles that reach the owners, and
//! the registry of them all. It knows no protocol, no caller and no other daemon.

mod clock;
mod compute;
mod declared;
mod growth;
mod handle;
mod history;
mod loaded;
mod owner;
mod registry;
pub(crate) mod reoptimizer;
pub(crate) mod shadows;
mod views;

use std::sync::Arc;

use tokio_util::sync::CancellationToken;

pub(crate) use compute::{Priority, compute};
pub(crate) use declared::Declared;
pub(crate) use handle::{Answer, Condition, Length, PoolHandle};
pub(crate) use history::OutOfRange;
pub(crate) use registry::{Registry, to_the_end};

use crate::daemon::base::config::{Config, Limits};
use crate::daemon::base::metrics::Metrics;
use crate::store::Store;

/// What the pools of one daemon share.
pub(crate) struct Context {
    pub limits: Limits,
    pub store: Arc<dyn Store>,
    pub growth: growth::Growth,
    pub calendar: clock::Calendar,
    pub metrics: Metrics,
    pub workers: reoptimizer::Workers,
    /// Cancelled when the daemon begins to shut down.
    pub draining: CancellationToken,
}

impl Context {
    pub fn new(config: &Config, store: Arc<dyn Store>) -> Self {
        Self {
            limits: config.limits.clone(),
            growth: growth::Growth::new(config.limits.memory_bytes_max, store.shortage()),
            calendar: clock::Calendar::new(config.time_lapse),
            store,
            metrics: Metrics::new(),
            workers: reoptimizer::Workers::default(),
            draining: CancellationToken::new(),
        }
    }
}
