//! Changing the settings of a running pool.

use std::sync::Arc;

use super::event::Event;
use super::{Hold, Pool, PoolConfig, PoolError};
use crate::model::BinType;
use crate::online::BinKey;

impl Pool {
    /// Replaces the settings and moves nothing. A bin type's new shape applies to its open bins.
    pub fn reconfigure(&mut self, config: PoolConfig) -> Result<(), PoolError> {
        config.validate()?;
        if config == *self.state.config {
            return Ok(());
        }
        self.check_config_fits(&config)?;
        if !config.keep_copies_warm {
            self.let_copies_go_cold();
        }
        for (bin, kind) in self.bins_with_types(&config) {
            self.shed_idle_copies(bin, &kind.shape);
        }
        self.commit(Event::Configured(Box::new(config)))?;
        self.refresh_supply();
        Ok(())
    }

    fn bins_with_types<'a>(&self, config: &'a PoolConfig) -> Vec<(BinKey, &'a BinType)> {
        let with_type = self.state.bins.iter().filter_map(|(key, record)| {
            let name = record.bin_type.as_ref()?;
            Some((BinKey(key), config.bin_types.iter().find(|kind| *name == *kind.name)?))
        });
        with_type.collect()
    }

    pub(super) fn check_config_fits(&self, config: &PoolConfig) -> Result<(), PoolError> {
        let old = &self.state.config;
        let conflict = |message| Err(PoolError::Conflict(message));
        if !config.resources.starts_with(&old.resources) {
            let names = &old.resources;
            return conflict(format!(
                "the resources must still begin with {names:?}, in that order"
            ));
        }
        for kind in &old.bin_types {
            let opened = self.bin_index.opened.get(kind.name.as_str()).copied().unwrap_or(0);
            let new = config.bin_types.iter().find(|new| new.name == kind.name);
            let limit = new.map_or(0, |new| new.limit.unwrap_or(u64::MAX));
            if opened > limit {
                let name = &kind.name;
                return conflict(format!(
                    "{opened} bins of type {name:?} are in use, and the new settings allow {limit}"
                ));
            }
        }
        let required = self.state.classes.iter().find(|(_, class)| class.copies_min() > 0);
        if let Some((_, class)) = required.filter(|_| !config.keep_copies_warm) {
            let name = &class.name;
            return conflict(format!(
                "class {name:?} has copies_min, which needs keep_copies_warm"
            ));
        }
        let types = config.bin_types.iter().map(|kind| kind.shape.capacity);
        let named = self.bin_index.named.keys().map(|(shape, _)| shape.capacity);
        config.check_capacities(types.chain(named)).map_err(PoolError::Conflict)?;
        let mut bins = self.bins_with_types(config).into_iter();
        bins.try_for_each(|(bin, kind)| self.check_contents_fit(bin, &kind.shape))
    }

    fn let_copies_go_cold(&mut self) {
        let bins: Vec<_> = self.state.bins.iter().map(|(key, _)| BinKey(key)).collect();
        for bin in bins {
            for class in self.held_classes(bin) {
                self.put_copy_now(bin, class, Hold::None, false);
            }
            for class in self.state.bins[bin.0].idle.clone() {
                self.remove_copy_now(bin, class);
            }
        }
    }

    pub(super) fn set_config(&mut self, config: PoolConfig) {
        let old = std::mem::replace(&mut self.state.config, Arc::new(config));
        let config = Arc::clone(&self.state.config);
        for (bin, kind) in self.bins_with_types(&config) {
            if (self.placer.packing().bin(bin).shape(), self.state.bins[bin.0].cost)
                != (kind.shape, kind.cost)
            {
                self.reshape_bin(bin, &kind.shape, kind.cost);
            }
        }
        let bounded = config.policy.is_bounded_space();
        let new_rule =
            old.policy != config.policy || (bounded && old.open_bins_max != config.open_bins_max);
        if new_rule || old.bin_types != config.bin_types {
            self.placer.stop_rule();
        }
        if new_rule {
            self.hand_bins_to_new_policy();
        }
        self.reoptimizer.settings_changed();
    }

    /// A policy that keeps bins for certain items cannot know what the old bins were kept for, so
    /// it finds them closed. Any other policy may use them all.
    fn hand_bins_to_new_policy(&mut self) {
        let closed = self.state.config.policy_reserves_bins();
        let bins: Vec<_> = self.state.bins.iter().map(|(key, _)| BinKey(key)).collect();
        for bin in bins {
            self.placer.set_accepting(bin, false);
            self.placer.set_order(bin, self.placer.packing().bin(bin).order, 0);
            self.state.bins[bin.0].closed = closed;
            self.relist_bin(bin);
        }
    }
}
