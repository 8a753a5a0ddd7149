//! Changing the settings of a running pool.

use std::sync::Arc;

use super::{catalogue, fleet};
use crate::pool::state::{Change, State, limits};
use crate::pool::types::format::Features;
use crate::pool::types::{Hold, PoolConfig, PoolError};

/// The new settings, after whatever copies must go first.
pub fn reconfigure(state: &State, config: PoolConfig) -> Result<Vec<Change>, PoolError> {
    config.validate()?;
    config.check_format(state.format()).map_err(PoolError::Invalid)?;
    if config == **state.config() {
        return Ok(Vec::new());
    }
    limits::check_config_fits(state, &config)?;
    let mut changes: Vec<_> = if config.keep_copies_warm {
        let bins = limits::bins_with_types(state, &config).into_iter();
        bins.flat_map(|(bin, kind)| fleet::shed_idle_copies(state, bin, &kind.shape)).collect()
    } else {
        let_copies_go_cold(state)
    };
    changes.push(Change::Configure(Arc::new(config)));
    Ok(changes)
}

fn let_copies_go_cold(state: &State) -> Vec<Change> {
    let (mut changes, copies) = (Vec::new(), state.copies());
    for (bin, _) in state.bins().iter() {
        changes.extend(
            copies.held(bin).map(|class| catalogue::set_hold(state, bin, class, Hold::None)),
        );
        let unused = copies.held(bin).filter(|&class| !copies.is_busy(bin, class));
        let idle = copies.idle(bin).iter().copied().chain(unused);
        changes.extend(idle.map(|class| Change::RemoveCopy { bin, class }));
    }
    changes
}
