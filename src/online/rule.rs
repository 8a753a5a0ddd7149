//! What a policy must answer, and what it is told.

use super::adaptive::Weighing;
use super::index::Rank;
use super::{Bin, BinKey, ClassKey, CopyKey, Need, Packing, Policy};
use crate::model::Shape;

/// Everything that a rule is built from, besides the packing.
#[derive(Clone, Copy, Debug)]
pub(crate) struct RuleSettings {
    pub policy: Policy,
    /// The limit of the bounded-space policies.
    pub open_bins_max: u32,
    /// How far above the mean load `hash` fills a bin.
    pub hash_load_factor: f64,
    /// The largest capacity, class slots and resources of any bin that the pool may use.
    pub largest: Shape,
    /// Build the plain scanning version, which tests compare the indexes with.
    #[cfg(test)]
    pub scanning: bool,
}

impl RuleSettings {
    /// Group k holds the items of which k fit a bin and k + 1 do not; the last, all smaller ones.
    pub(super) fn group_of_size(&self, size: u64) -> u32 {
        let last = match self.policy {
            Policy::Classify => 3,
            Policy::Harmonic => self.open_bins_max,
            _ => return 0,
        };
        (self.largest.capacity / size.max(1)).min(last.into()) as u32
    }

    /// A bin may have been opened under another policy, whose groups mean nothing to this one.
    pub(super) fn group_of_bin(&self, bin: &Bin) -> u32 {
        if self.policy.groups_by_size() { bin.group } else { 0 }
    }

    /// A bin's place in the order in which a policy of the fit family tries them.
    pub(super) fn rank(&self, key: BinKey, bin: &Bin) -> Rank {
        match self.policy {
            // It ranks empty bins too, which have no place in the order of opening.
            Policy::LeastLoaded => Rank { score: bin.load_share().to_bits(), order: key.0.into() },
            policy if policy.prefers_fullest() => Rank { score: bin.room(), order: bin.order },
            _ => Rank { score: self.group_of_bin(bin).into(), order: bin.order },
        }
    }

    pub(super) fn open_bins_per_group(&self) -> Option<u32> {
        match self.policy {
            Policy::NextFit | Policy::Harmonic => Some(1),
            Policy::BoundedFirstFit | Policy::BoundedBestFit => Some(self.open_bins_max),
            _ => None,
        }
    }
}

/// How a policy wants a new bin opened. The journal keeps it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Opening {
    /// Becomes [`Bin::group`](super::Bin::group).
    pub group: u32,
    /// An accepting bin that takes no new item from now on.
    pub close: Option<BinKey>,
}

/// An item or a pin came to a copy or left it. The packing already shows the result.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Change {
    pub bin: BinKey,
    pub class: ClassKey,
    /// After a removal that ended the copy, this key no longer names it.
    pub copy: CopyKey,
    /// Whether the copy began with this addition, or ended with this removal.
    pub whole_copy: bool,
}

/// An item in a bin, as it enters or leaves.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stay {
    pub bin: BinKey,
    pub class: ClassKey,
    /// The time since it came to the pool.
    pub age_seconds: f64,
    /// How long it said that it would stay; 0 if it did not say.
    pub expected_seconds: u32,
}

/// A policy with its indexes. All its state is a cache. After a restart it is built anew, and is
/// told in this order: the time, what it had learned, the classes' names, each accepting bin in the
/// order of opening, and each item.
pub(crate) trait Rule: Send {
    /// The time is now this, in seconds since the Unix epoch or a trace's start. It never goes back.
    fn advance(&mut self, _packing: &Packing, _now_seconds: f64) {}

    /// An item arrived and is about to be placed. Dry runs and moves do not call this.
    fn observe(&mut self, _packing: &Packing, _need: Need) {}

    /// An accepting bin that the item [fits](Packing::fits), or `None` to have one opened. It may tidy indexes, but
    /// must not change later decisions: the caller may not act on the answer.
    fn choose(&mut self, packing: &Packing, need: Need) -> Option<BinKey>;

    /// A bin for an item that `choose` wanted a new bin for, when none can be opened.
    fn last_resort(&mut self, _packing: &Packing, _need: Need) -> Option<BinKey> {
        None
    }

    /// How to open a bin for this item.
    fn opening(&self, _packing: &Packing, _need: Need) -> Opening {
        Opening::default()
    }

    /// The bin has begun to accept items. It may hold some, and its order may be an old one.
    fn bin_joined(&mut self, packing: &Packing, bin: BinKey);

    /// The bin has stopped accepting items. Its contents and shape are as last reported.
    fn bin_left(&mut self, packing: &Packing, bin: BinKey);

    /// Called for every bin, accepting or not.
    fn added(&mut self, packing: &Packing, change: Change);

    /// Called for every bin, accepting or not.
    fn removed(&mut self, packing: &Packing, change: Change);

    /// The key now stands for a new class, which has no copies.
    fn class_began(&mut self, _class: ClassKey) {}

    /// The key stands for the class whose name has this hash, which outlasts the key.
    fn class_named(&mut self, _class: ClassKey, _hash: u64) {}

    /// An item came to a bin, new or by a move. The packing already shows it.
    fn item_entered(&mut self, _packing: &Packing, _stay: Stay) {}

    /// An item left its bin: `for_good` if it was released or expired, and did not move or get
    /// lost. The packing already shows it.
    fn item_left(&mut self, _packing: &Packing, _stay: Stay, _for_good: bool) {}

    /// What is worth knowing after a restart, in a bounded number of bytes.
    fn learned(&self) -> Option<Vec<u8>> {
        None
    }

    /// Takes what a rule had learned. It may be another policy's or another release's, or be
    /// damaged, and is then ignored.
    fn recall(&mut self, _packing: &Packing, _learned: &[u8]) {}

    /// By bin: what emptying it now would save, against 1 for a usual bin. One that is about to
    /// empty by itself is worth few moves. Empty if the policy cannot tell.
    fn lingering(&self, _packing: &Packing) -> Vec<f32> {
        Vec::new()
    }

    /// Brings what it keeps about these into the processor's cache.
    fn prefetch(&self, _copies: &[CopyKey], _classes: &[ClassKey]) {}

    /// How many bins it expects to be needed soon.
    fn forecast_bins(&self) -> Option<f64> {
        None
    }

    /// Its weights, for the program that fits them.
    fn weighing(&mut self) -> Option<&mut Weighing> {
        None
    }
}
