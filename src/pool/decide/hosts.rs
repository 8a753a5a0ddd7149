//! An index of the named bins that could take a required copy, those with the fewest copies first.

use foldhash::HashMap;

use super::eligibility::{Claim, closure};
use crate::forest::{Entry, Forest, Query, Rank, Summary, Tree, grown};
use crate::model::Resources;
use crate::online::{BinKey, LaneSet, Need};
use crate::pool::state::{Checked, State, require};

/// A set of failure domains. The first ones that are seen have a bit each; the rest share the last.
#[derive(Clone, Copy, PartialEq)]
struct Domains(u128);

const SHARED_BIT: u32 = if cfg!(test) { 3 } else { u128::BITS - 1 };

/// The most that any of some bins has free, and the lanes and domains that any of them is in.
#[derive(Clone, Copy, PartialEq)]
struct Offer {
    size: u64,
    resources: Resources,
    lanes: LaneSet,
    domains: Domains,
}

impl Summary for Offer {
    const EMPTY: Self =
        Self { size: 0, resources: Resources::ZERO, lanes: LaneSet::NONE, domains: Domains(0) };

    fn merge(self, other: &Self) -> Self {
        let most = |index| self.resources[index].max(other.resources[index]);
        Self {
            size: self.size.max(other.size),
            resources: Resources(std::array::from_fn(most)),
            lanes: self.lanes.union(other.lanes),
            domains: Domains(self.domains.0 | other.domains.0),
        }
    }

    fn may_cover(&self, asked: &Self) -> bool {
        let mut resources = self.resources.amounts().iter().zip(asked.resources.amounts());
        self.domains.0 & asked.domains.0 != 0
            && self.lanes.includes(asked.lanes)
            && self.size >= asked.size
            && resources.all(|(free, wanted)| free >= wanted)
    }
}

/// A cache, which is built when it is first searched. Whoever changes a bin must touch it.
#[derive(Default)]
pub struct Hosts {
    is_built: bool,
    forest: Forest<Offer>,
    tree: Tree,
    stale: Vec<BinKey>,
    is_stale: Vec<bool>,
    /// The bit of each value of the label that copies are spread by. Bit 0 is for no value.
    bits: HashMap<String, u32>,
    /// How many bins the searches have looked at.
    pub visits: u64,
}

/// The order in which bins get required copies.
pub fn rank(state: &State, bin: BinKey) -> Rank {
    let stored = state.packing().bin(bin).slots_used as usize + state.copies().idle(bin).len();
    Rank { score: stored as u64, order: state.bins()[bin].added }
}

impl Hosts {
    #[inline]
    pub fn touch(&mut self, bin: BinKey) {
        if self.is_built && !std::mem::replace(grown(&mut self.is_stale, bin.0), true) {
            self.stale.push(bin);
        }
    }

    /// The first bin that `accept` takes. It passes over most that lack a free class slot or the
    /// room for the copy, break its rules or are in a domain to avoid.
    pub fn first<'a>(
        &mut self,
        state: &State,
        need: Need,
        avoided: impl Iterator<Item = Option<&'a str>>,
        accept: impl Fn(BinKey) -> bool,
    ) -> Option<BinKey> {
        self.refresh(state);
        let own_bits = avoided.map(|domain| self.bit(domain)).filter(|&bit| bit != SHARED_BIT);
        let demand = state.packing().class_demand(need.class);
        let asked = Offer {
            size: demand.size,
            resources: demand.resources,
            lanes: LaneSet::of(need.lane()),
            domains: Domains(!own_bits.fold(0, |set, bit| set | 1 << bit)),
        };
        let found = self.forest.first(self.tree, &Query::any_score(asked), |id| {
            self.visits += 1;
            accept(BinKey(id))
        });
        found.map(|(_, id)| BinKey(id))
    }

    fn refresh(&mut self, state: &State) {
        if !std::mem::replace(&mut self.is_built, true) {
            state.bins().iter().for_each(|(bin, _)| self.touch(bin));
        }
        while let Some(bin) = self.stale.pop() {
            self.is_stale[bin.0 as usize] = false;
            let bit = self.bits.len() as u32 + 1;
            if let Some(domain) = state.bins().get(bin).and_then(|_| state.read().domain(bin))
                && bit < SHARED_BIT
                && !self.bits.contains_key(domain)
            {
                self.bits.insert(domain.to_owned(), bit);
            }
            let entry = self.entry(state, bin);
            self.forest.set(&mut self.tree, bin.0, entry);
        }
    }

    fn bit(&self, domain: Option<&str>) -> u32 {
        domain.map_or(0, |value| self.bits.get(value).copied().unwrap_or(SHARED_BIT))
    }

    fn entry(&self, state: &State, key: BinKey) -> Option<Entry<Offer>> {
        let (record, bin) = (state.bins().get(key)?, state.packing().bin(key));
        let is_open = record.bin_type.is_none() && closure(record, Claim::Arrival).is_none();
        (is_open && bin.has_free_slot()).then(|| Entry {
            rank: rank(state, key),
            room: Offer {
                size: bin.room(),
                resources: bin.shape().resources.saturating_sub(&bin.resources_used()),
                lanes: bin.lanes,
                domains: Domains(1 << self.bit(state.read().domain(key))),
            },
        })
    }

    pub fn check(&self, state: &State) -> Checked {
        let is_stale = |bin: BinKey| self.is_stale.get(bin.0 as usize) == Some(&true);
        let is_right = |bin| is_stale(bin) || self.forest.get(bin.0) == self.entry(state, bin);
        let mut bins = (0..self.is_stale.len() as u32).map(BinKey);
        let holds = bins.all(is_right) && state.bins().iter().all(|(bin, _)| is_right(bin));
        require(!self.is_built || holds, "the index of hosts has missed a change")
    }
}
