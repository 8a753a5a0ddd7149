//! Policies and their indexes: which bin takes this item.
//!
//! A `Packing` holds the sums that policies decide on, a `Rule` is one policy with its indexes,
//! a `Chooser` holds the running rule, and a `Placer` changes a packing and keeps its chooser
//! informed. Item ids and names stay in the pool.
//!
//! `fit` is the classical policies and `scanning` their twin in tests; `hashing` is consistent hashing;
//! `adaptive` is the default policy; `index` has the trees that they search.

mod adaptive;
mod chooser;
mod fit;
mod hash;
mod hashing;
mod index;
mod lanes;
mod packing;
mod placer;
mod policy;
mod rule;
#[cfg(test)]
mod scanning;
mod simulator;
#[cfg(test)]
mod tests;

pub(crate) use crate::forest::grown;
#[doc(hidden)]
pub use adaptive::{Mix, WeightTable};
pub(crate) use chooser::Chooser;
pub(crate) use hash::{mix, stable_hash};
pub(crate) use lanes::{Labelled, LaneSet};
pub(crate) use packing::{Bin, BinKey, ClassKey, CopyKey, Limit, Need, Packing};
pub(crate) use placer::Placer;
pub use policy::{Policy, UnknownPolicy};
pub(crate) use rule::{Opening, RuleSettings, Stay};
#[doc(hidden)]
pub use simulator::{Simulator, Ticket};
