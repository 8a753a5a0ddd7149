//! Keeps the solver's lower bound valid while items come and go.
//!
//! The solver prices each kind of item so that no bin holds more than its cost. The prices of any
//! subset of the items it saw then still add up to a lower bound, so each kind counts
//! min(live count, count in the snapshot) times. Only the net change since the snapshot is needed.

use foldhash::HashMap;

use crate::model::Resources;

/// Items that are alike: the serial of their class, their size and their resources.
pub(super) type Kind = (u64, u64, Option<Box<Resources>>);

/// What the solver proved about the items of a snapshot.
pub(super) struct Certificate {
    /// Every kind in the snapshot.
    pub prices: HashMap<Kind, Priced>,
    /// The sum of the prices of the snapshot's items that are still matched by a live one.
    pub total: u128,
    pub offset: u128,
    pub scale: u128,
    /// A bound that may be stronger than the prices give, and holds only while no item is missing.
    pub whole_bound: u128,
    pub missing: u64,
}

pub(super) struct Priced {
    pub price: u128,
    /// The live count less the count in the snapshot.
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

#[derive(Default)]
pub(super) struct Tracker {
    current: Option<Certificate>,
    /// The net change of each kind since the snapshot that the solver is working on.
    since_snapshot: Option<HashMap<Kind, i64>>,
    /// Counts snapshots, so that the answer to an older one is not taken for the newest's.
    ticket: u64,
}

impl Tracker {
    pub fn is_active(&self) -> bool {
        self.current.is_some() || self.since_snapshot.is_some()
    }

    /// The lower bound on the cost of the live items.
    pub fn bound(&self) -> u128 {
        self.current.as_ref().map_or(0, |proof| {
            let priced = proof.total.saturating_sub(proof.offset).div_ceil(proof.scale);
            priced.max(if proof.missing == 0 { proof.whole_bound } else { 0 })
        })
    }

    pub fn count_item(&mut self, serial: u64, size: u64, resources: Option<&Resources>, add: bool) {
        let kind = (serial, size, resources.copied().map(Box::new));
        let change = if add { 1 } else { -1 };
        if let Some(current) = &mut self.current {
            current.count(&kind, change);
        }
        if let Some(changes) = &mut self.since_snapshot {
            let net = changes.remove(&kind).unwrap_or(0) + change;
            if net != 0 {
                changes.insert(kind, net);
            }
        }
    }

    /// A snapshot is being taken for the solver. Returns the ticket for its answer.
    pub fn begin(&mut self) -> u64 {
        self.since_snapshot = Some(HashMap::default());
        self.ticket += 1;
        self.ticket
    }

    /// Takes the solver's answer, and says whether it still applies.
    pub fn finish(&mut self, ticket: u64, proof: Option<Certificate>) -> bool {
        let Some(changes) = self.since_snapshot.take_if(|_| ticket == self.ticket) else {
            return false;
        };
        if let Some(mut proof) = proof {
            changes.iter().for_each(|(kind, &change)| proof.count(kind, change));
            self.current = Some(proof);
        }
        true
    }

    /// The bins on offer or a class's demand changed, so the prices prove nothing any more.
    pub fn invalidate(&mut self) {
        self.current = None;
        self.since_snapshot = None;
    }
}
