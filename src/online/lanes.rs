//! Which bins an item's rules let it into.
//!
//! A requirement is a list of rules that must all hold. Any can be tested against a bin's labels.
//! Those in frequent use also get one of 64 *lanes*: each bin has a bit for each lane that it meets,
//! and the indexes skip whole subtrees by them. Lanes are a cache, and change no decision.

use std::fmt::Debug;
use std::hash::BuildHasher;
use std::panic::RefUnwindSafe;
use std::sync::Arc;

use foldhash::fast::FixedState;

use super::{BinKey, ClassKey, grown};
use crate::model::{LabelRule, Labels};

pub(super) const LANES: usize = if cfg!(test) { 8 } else { 64 };

/// A smaller pool tests the labels of all its bins about as fast as it searches an index.
const BINS_MIN: usize = if cfg!(test) { 3 } else { 64 };

/// Giving a lane to another requirement takes time for each bin, so it waits until there has been
/// one search without a lane for every so many bins.
const BINS_PER_MISS: usize = 8;
const MISSES_MIN: usize = 4 * LANES;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Lane(pub(super) u8);

/// A set of lanes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct LaneSet(u64);

impl LaneSet {
    pub const NONE: Self = Self(0);

    pub fn of(lane: Option<Lane>) -> Self {
        Self(lane.map_or(0, |lane| 1 << lane.0))
    }

    pub fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub fn includes(self, other: Self) -> bool {
        other.0 & !self.0 == 0
    }

    pub(super) fn has(self, lane: Lane) -> bool {
        self.0 >> lane.0 & 1 == 1
    }

    pub(super) fn with(self, lane: Lane, present: bool) -> Self {
        Self(self.0 & !(1 << lane.0) | u64::from(present) << lane.0)
    }

    pub(super) fn iter(self) -> impl Iterator<Item = Lane> {
        let rests = std::iter::successors(Some(self.0), |rest| Some(rest & rest.wrapping_sub(1)));
        rests.take_while(|&rest| rest != 0).map(|rest| Lane(rest.trailing_zeros() as u8))
    }
}

/// Whatever holds a bin's labels, so that the packing can share it with the pool.
pub(crate) trait Labelled: Debug + Send + Sync + RefUnwindSafe {
    fn labels(&self) -> &Labels;
}

/// What keeps an item out of bins that have room for it. [`Packing::filter`](super::Packing::filter)
/// makes one, which serves until the lanes change.
#[derive(Debug)]
pub(crate) struct Filter<'a> {
    pub rules: &'a [&'a LabelRule],
    pub(super) lane: Option<Lane>,
    /// The item's class, if it has all the copies that it may, so that only their bins will do.
    pub capped: Option<ClassKey>,
}

/// The labels of the bins, and the requirement in each lane.
#[derive(Clone, Debug, Default)]
pub(super) struct Lanes {
    /// By bin. It ends where it has to.
    labels: Vec<Option<Arc<dyn Labelled>>>,
    hashes: Vec<u64>,
    requirements: Vec<Arc<[LabelRule]>>,
}

fn hash(rules: &[&LabelRule]) -> u64 {
    FixedState::default().hash_one(rules)
}

impl Lanes {
    pub fn is_empty(&self) -> bool {
        self.requirements.is_empty()
    }

    pub fn labels(&self, bin: BinKey) -> &Labels {
        static NONE: Labels = Labels::new();
        self.labels.get(bin.0 as usize).and_then(Option::as_deref).map_or(&NONE, Labelled::labels)
    }

    pub fn set_labels(&mut self, bin: BinKey, labels: Option<Arc<dyn Labelled>>) {
        if labels.is_some() || (bin.0 as usize) < self.labels.len() {
            *grown(&mut self.labels, bin.0) = labels;
        }
    }

    pub fn find(&self, rules: &[&LabelRule]) -> Option<Lane> {
        let wanted = (!self.is_empty()).then(|| hash(rules))?;
        let lane = self.hashes.iter().position(|&hash| hash == wanted)?;
        self.requirements[lane].iter().eq(rules.iter().copied()).then_some(Lane(lane as u8))
    }

    pub fn assign(&mut self, Grant { lane, rules }: Grant) {
        *grown(&mut self.hashes, lane.0.into()) = hash(&Vec::from_iter(&*rules));
        *grown(&mut self.requirements, lane.0.into()) = rules;
    }

    pub fn meets(&self, bin: BinKey, lane: Lane) -> bool {
        LabelRule::all_met(&*self.requirements[usize::from(lane.0)], self.labels(bin))
    }

    pub fn met_by(&self, bin: BinKey) -> LaneSet {
        let lanes = (0..self.requirements.len() as u8).map(Lane);
        lanes.fold(LaneSet::NONE, |met, lane| met.with(lane, self.meets(bin, lane)))
    }
}

/// A requirement that has earned a lane.
pub(crate) struct Grant {
    pub(super) lane: Lane,
    rules: Arc<[LabelRule]>,
}

/// Watches the searches, and decides which requirements get lanes.
#[derive(Default)]
pub(super) struct LaneUse {
    /// Both since a lane last could have changed hands.
    used: LaneSet,
    misses: usize,
    pub grant: Option<Grant>,
}

impl LaneUse {
    pub fn note(&mut self, lanes: &Lanes, bins: usize, filter: &Filter) {
        self.used = self.used.union(LaneSet::of(filter.lane));
        if filter.lane.is_some() || filter.rules.is_empty() || bins < BINS_MIN {
            return;
        }
        self.misses += 1;
        if self.grant.is_none()
            && let Some(lane) = self.vacancy(lanes, bins)
        {
            let rules = filter.rules.iter().copied().cloned().collect();
            (self.grant, self.used) = (Some(Grant { lane, rules }), self.used.with(lane, true));
        }
    }

    fn vacancy(&mut self, lanes: &Lanes, bins: usize) -> Option<Lane> {
        if lanes.requirements.len() < LANES {
            return Some(Lane(lanes.requirements.len() as u8));
        }
        if self.misses < MISSES_MIN.max(bins / BINS_PER_MISS) {
            return None;
        }
        self.misses = 0;
        let used = std::mem::take(&mut self.used);
        (0..LANES as u8).map(Lane).find(|&lane| !used.has(lane))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lane_passes_from_a_requirement_that_fell_out_of_use_to_one_that_is_in_use() {
        let (mut lanes, mut usage) = (Lanes::default(), LaneUse::default());
        let mut search = |zone: usize| {
            let rule: LabelRule = format!("zone={zone}").parse().unwrap();
            let lane = lanes.find(&[&rule]);
            usage.note(&lanes, 100, &Filter { rules: &[&rule], lane, capped: None });
            usage.grant.take().into_iter().for_each(|grant| lanes.assign(grant));
            lane.is_some()
        };
        let mut with_lanes = |zones: std::ops::Range<usize>, rounds| {
            let round = |_| zones.clone().filter(|&zone| search(zone)).collect::<Vec<_>>();
            (0..rounds).map(round).reduce(|_, last| last).unwrap()
        };
        assert_eq!(with_lanes(0..LANES + 1, 200), Vec::from_iter(0..LANES));
        assert_eq!(with_lanes(1..LANES + 1, 200), Vec::from_iter(1..LANES + 1));
    }
}
