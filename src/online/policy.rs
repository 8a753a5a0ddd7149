//! The policies by name.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

/// A rule that places each item at once, seeing no future.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Policy {
    /// FF*: the earliest opened bin that the item fits.
    FirstFit,
    /// BF*: the bin that the item leaves the least room in; the earliest opened at a tie.
    BestFit,
    /// A_C: first fit, with items over 1/2, over 1/3 and up to 1/3 of a bin kept apart.
    Classify,
    /// One open bin, closed when an item does not fit it.
    NextFit,
    /// First fit among a limited number of open bins; the earliest opened is closed.
    BoundedFirstFit,
    /// Best fit among a limited number of open bins; the fullest is closed.
    BoundedBestFit,
    /// Next fit within each harmonic size interval, one interval for each open bin allowed.
    Harmonic,
    /// Learns how popular the classes are and which sizes come, and places for what it expects.
    #[default]
    Adaptive,
    /// Consistent hashing with bounded loads: the first bin, in its class's order, that is not
    /// loaded too far above the mean.
    Hash,
    /// The bin with the least share of its capacity in use.
    LeastLoaded,
}

impl Policy {
    /// Every policy.
    pub const ALL: &[Self] = &[
        Self::Adaptive,
        Self::FirstFit,
        Self::BestFit,
        Self::Classify,
        Self::NextFit,
        Self::BoundedFirstFit,
        Self::BoundedBestFit,
        Self::Harmonic,
        Self::Hash,
        Self::LeastLoaded,
    ];

    /// The name used in flags, config files and metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::FirstFit => "first-fit",
            Self::BestFit => "best-fit",
            Self::Classify => "classify",
            Self::NextFit => "next-fit",
            Self::BoundedFirstFit => "bounded-first-fit",
            Self::BoundedBestFit => "bounded-best-fit",
            Self::Harmonic => "harmonic",
            Self::Adaptive => "adaptive",
            Self::Hash => "hash",
            Self::LeastLoaded => "least-loaded",
        }
    }

    /// The published asymptotic competitive ratio. It holds for arrivals only, on bins of one
    /// shape with no extra resources or class demands.
    pub fn guarantee(self) -> Option<f64> {
        match self {
            Self::FirstFit => Some(3.0),
            Self::Classify => Some(2.75),
            _ => None,
        }
    }

    /// Whether it closes bins to keep the number of open ones limited.
    pub fn is_bounded_space(self) -> bool {
        matches!(
            self,
            Self::NextFit | Self::BoundedFirstFit | Self::BoundedBestFit | Self::Harmonic
        )
    }

    /// Whether it spreads items over all named bins, empty ones too, and ignores warm copies.
    pub(crate) fn balances(self) -> bool {
        matches!(self, Self::Hash | Self::LeastLoaded)
    }

    /// Whether it is a kind of best fit.
    pub(super) fn prefers_fullest(self) -> bool {
        matches!(self, Self::BestFit | Self::BoundedBestFit)
    }

    /// Whether it sorts items by their share of a bin, which needs all bins to have one capacity.
    pub(crate) fn groups_by_size(self) -> bool {
        matches!(self, Self::Classify | Self::Harmonic)
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.pad(self.name())
    }
}

/// A name that is not a [`Policy`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown policy {:?}; the policies are {}", .0, policy_names())]
pub struct UnknownPolicy(String);

fn policy_names() -> String {
    Policy::ALL.iter().map(|policy| policy.name()).collect::<Vec<_>>().join(", ")
}

impl FromStr for Policy {
    type Err = UnknownPolicy;

    fn from_str(name: &str) -> Result<Self, UnknownPolicy> {
        let found = Self::ALL.iter().find(|policy| policy.name() == name);
        found.copied().ok_or_else(|| UnknownPolicy(name.to_owned()))
    }
}
