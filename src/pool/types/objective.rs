//! What a pool tries to keep low.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::PoolError;

/// What a pool tries to keep low.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Objective {
    /// The bins in use, or their cost: for servers that are rented while they are needed.
    #[default]
    Bins,
    /// Class loads and refusals: for a fleet that is paid for. It needs warm copies.
    Loads,
}

impl Objective {
    /// The name used in flags, config files and metrics.
    pub fn name(self) -> &'static str {
        match self {
            Self::Bins => "bins",
            Self::Loads => "loads",
        }
    }
}

impl fmt::Display for Objective {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.pad(self.name())
    }
}

impl FromStr for Objective {
    type Err = PoolError;

    fn from_str(name: &str) -> Result<Self, PoolError> {
        [Self::Bins, Self::Loads].into_iter().find(|known| known.name() == name).ok_or_else(|| {
            let name = &name[..name.floor_char_boundary(64)];
            PoolError::Invalid(format!(
                "unknown objective {name:?}; the objectives are bins, loads"
            ))
        })
    }
}
