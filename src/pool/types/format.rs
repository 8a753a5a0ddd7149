//! The versions of a pool's stored form, and what each can hold.

use super::item::Extras;
use super::{BinTags, CatalogueEntry, Objective, PoolConfig};
use crate::online::Policy;

/// A version of the bytes of a pool's events and snapshots. Each reads those before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Format {
    /// What release 0.1.0 reads.
    V1,
    /// Adds times, labels, addresses, objectives and what a policy has learned.
    #[default]
    V2,
}

impl Format {
    /// The newest format that a store or a backup with this number may hold.
    pub fn numbered(number: u32) -> Self {
        if number < 2 { Self::V1 } else { Self::V2 }
    }
}

/// Something that may use features that the first format cannot hold.
pub(in crate::pool) trait Features {
    /// The name of each such feature, and whether it is in use.
    fn new_features(&self) -> impl IntoIterator<Item = (&'static str, bool)>;

    /// Those in use that a format cannot hold.
    fn beyond(&self, format: Format) -> impl Iterator<Item = &'static str> {
        let features = self.new_features().into_iter();
        features.filter_map(move |(name, used)| (used && format == Format::V1).then_some(name))
    }

    fn check_format(&self, format: Format) -> Result<(), String> {
        self.beyond(format).next().map_or(Ok(()), |feature| Err(needs_format_2(feature)))
    }
}

pub(in crate::pool) fn needs_format_2(feature: &str) -> String {
    format!("store format 1 cannot hold {feature}: finish the upgrade first")
}

impl Features for Extras {
    fn new_features(&self) -> impl IntoIterator<Item = (&'static str, bool)> {
        [("label rules", self.rules.is_some()), ("expected_seconds", self.expected_seconds != 0)]
    }
}

impl Features for BinTags {
    fn new_features(&self) -> impl IntoIterator<Item = (&'static str, bool)> {
        [("a bin's url", self.url.is_some()), ("labels", !self.labels.is_empty())]
    }
}

impl Features for CatalogueEntry {
    fn new_features(&self) -> impl IntoIterator<Item = (&'static str, bool)> {
        [("label rules", !self.rules.is_empty()), ("copies_max", self.copies_max != 0)]
    }
}

impl Features for PoolConfig {
    fn new_features(&self) -> impl IntoIterator<Item = (&'static str, bool)> {
        let usual = Self::default();
        [
            ("the policy hash", self.policy == Policy::Hash),
            ("the policy least-loaded", self.policy == Policy::LeastLoaded),
            ("the objective loads", self.objective != Objective::Bins),
            ("hash_load_factor", self.hash_load_factor != usual.hash_load_factor),
            ("shadows", !self.shadows.is_empty()),
            ("player_size", self.player_size.is_some()),
            ("player_ttl_seconds", self.player_ttl_seconds != usual.player_ttl_seconds),
            ("spread_copies_by", self.spread_copies_by.is_some()),
            ("labels", self.bin_types.iter().any(|kind| !kind.labels.is_empty())),
        ]
    }
}
