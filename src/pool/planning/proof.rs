//! Keeps the solver's lower bound valid while items come and go.
//!
//! The solver prices each kind of item so that no bin holds more than its cost. The prices of any
//! subset of the items it saw then still add up to a lower bound, so each kind counts
//! min(live count, count in the view) times. Only the net change since the view is needed.

use foldhash::HashMap;

use super::Assessment;
use crate::model::Resources;
use crate::pool::state::{ItemKey, State};
use crate::pool::types::BestKnown;

/// Items that are alike: the serial of their class, their size and their resources.
pub(super) type Kind = (u64, u64, Option<Box<Resources>>);

/// What the solver proved about the items of a view.
pub(super) struct Certificate {
    /// Every kind in the view.
    pub prices: HashMap<Kind, Priced>,
    /// The sum of the prices of the view's items that are still matched by a live one.
    pub total: u128,
    pub offset: u128,
    pub scale: u128,
    /// A bound that may be stronger than the prices give, and holds only while no item is missing.
    pub whole_bound: u128,
    pub missing: u64,
}

pub(super) struct Priced {
    pub price: u128,
    /// The live count less the count in the view.
    pub surplus: i64,
}

impl Certificate {
    fn count(&mut self, kind: &Kind, change: i64) {
        let Some(priced) = self.prices.get_mut(kind) else { return };
        let missing_before = priced.surplus.min(0).unsigned_abs();
        priced.surplus += change;
        let missing = priced.surplus.min(0).unsigned_abs();
        self.missing = self.missing + missing - missing_before;
        self.total += priced.price * u128::from(missing_before);
        self.total -= priced.price * u128::from(missing);
    }
}

/// What the solver has found out about the pool.
#[derive(Default)]
pub struct Proof {
    current: Option<Certificate>,
    /// The net change of each kind since the view that the solver is working on.
    since_view: Option<HashMap<Kind, i64>>,
    /// Counts views, so that the answer to an older one is not taken for the newest's.
    ticket: u64,
    /// The [generation](crate::pool::state::Totals::generation) that both of those belong to.
    generation: u64,
    best_known: Option<BestKnown>,
}

impl Proof {
    /// The lower bound on the cost of the live items.
    pub fn bound(&self, state: &State) -> u128 {
        let current = self.current.as_ref().filter(|_| self.holds(state));
        current.map_or(0, |proof| {
            let priced = proof.total.saturating_sub(proof.offset).div_ceil(proof.scale);
            priced.max(if proof.missing == 0 { proof.whole_bound } else { 0 })
        })
    }

    pub fn best_known(&self) -> Option<BestKnown> {
        self.best_known
    }

    fn holds(&self, state: &State) -> bool {
        self.generation == state.totals().generation()
    }

    /// Counts an item if it exists: with -1 before a change to it, and with 1 after.
    #[inline]
    pub fn count(&mut self, state: &State, item: Option<ItemKey>, change: i64) {
        if (self.current.is_some() || self.since_view.is_some())
            && let Some((key, record)) = item.and_then(|key| Some((key, state.items().get(key)?)))
        {
            let class = &state.classes()[record.bound_class(state.locate(key).1)];
            self.count_kind((class.serial, record.size, record.extras().resources.clone()), change);
        }
    }

    fn count_kind(&mut self, kind: Kind, change: i64) {
        if let Some(current) = &mut self.current {
            current.count(&kind, change);
        }
        if let Some(changes) = &mut self.since_view {
            let net = changes.remove(&kind).unwrap_or(0) + change;
            if net != 0 {
                changes.insert(kind, net);
            }
        }
    }

    /// A view has just been taken for the solver. Returns the ticket for its answer.
    pub fn begin(&mut self, state: &State) -> u64 {
        if !self.holds(state) {
            (self.current, self.generation) = (None, state.totals().generation());
        }
        self.since_view = Some(HashMap::default());
        self.ticket += 1;
        self.ticket
    }

    /// Takes the solver's answer, if it still applies.
    pub fn finish(&mut self, state: &State, ticket: u64, assessment: Option<Assessment>) {
        let changes = self.since_view.take_if(|_| ticket == self.ticket);
        if let Some((changes, mut found)) = changes.zip(assessment).filter(|_| self.holds(state)) {
            changes.iter().for_each(|(kind, &change)| found.certificate.count(kind, change));
            (self.current, self.best_known) = (Some(found.certificate), Some(found.best_known));
        }
    }
}
