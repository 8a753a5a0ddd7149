//! The `adaptive` policy: it watches the traffic and places by the method that suits it.
//!
//! Floats only rank bins here; whether an item fits is decided exactly. They use nothing but
//! arithmetic and square roots, which give the same bits on every machine. docs/adaptive.md
//! explains the policy.

mod gaps;
mod ledger;
mod reserve;
mod search;
mod shadow;
mod spread;
mod traffic;

use self::gaps::Gaps;
use self::search::AnyFit;
use self::spread::Spread;
use self::traffic::{Method, Traffic};
use super::index::Room;
use super::rule::{Change, Rule};
use super::{BinKey, ClassKey, Need, Packing, Policy, RuleSettings};

/// After a restart, this many arrivals are seen before a method is picked.
const FIRST_LOOK_ARRIVALS: u64 = 100;

/// A [`Method`] with its indexes.
enum Active<R> {
    Spread(Box<Spread<R>>),
    Gaps(Box<Gaps<R>>),
    AnyFit(Box<AnyFit<R>>),
}

impl<R: Room> Active<R> {
    fn new(method: Method, packing: &Packing, settings: &RuleSettings) -> Self {
        match method {
            Method::Spread => Self::Spread(Box::new(Spread::new(settings))),
            Method::Gaps => Self::Gaps(Box::new(Gaps::new(packing, settings))),
            Method::BestFit => Self::AnyFit(Box::new(AnyFit::new(Policy::BestFit, settings))),
            Method::FirstFit => Self::AnyFit(Box::new(AnyFit::new(Policy::FirstFit, settings))),
        }
    }

    /// A bin has begun or ceased to accept items.
    fn relist(&mut self, packing: &Packing, traffic: &Traffic, bin: BinKey) {
        match self {
            Self::Spread(spread) => spread.relist(packing, traffic, bin),
            Self::Gaps(gaps) => gaps.relist(packing, bin),
            Self::AnyFit(fit) => fit.relist(packing, bin),
        }
    }

    fn changed(&mut self, packing: &Packing, traffic: &Traffic, change: Change, is_addition: bool) {
        match self {
            Self::Spread(spread) => spread.changed(packing, traffic, change, is_addition),
            Self::Gaps(gaps) => gaps.changed(packing, change, is_addition),
            Self::AnyFit(fit) => fit.changed(packing, change, is_addition),
        }
    }
}

pub(super) struct Adaptive<R> {
    settings: RuleSettings,
    traffic: Traffic,
    method: Method,
    active: Active<R>,
    /// A change of method builds indexes, so changes come no oftener than pays for that.
    arrivals_until_change: u64,
}

impl<R: Room> Adaptive<R> {
    pub fn new(packing: &Packing, settings: &RuleSettings) -> Self {
        let method = Method::FirstFit;
        Self {
            settings: *settings,
            traffic: Traffic::new(packing, settings),
            method,
            active: Active::new(method, packing, settings),
            arrivals_until_change: (packing.totals().items / 4).min(FIRST_LOOK_ARRIVALS),
        }
    }

    #[cold]
    fn change_method(&mut self, packing: &Packing, method: Method) {
        self.method = method;
        self.active = Active::new(method, packing, &self.settings);
        for (bin, _) in packing.accepting_bins() {
            self.active.relist(packing, &self.traffic, bin);
        }
        self.arrivals_until_change = packing.totals().items / 4;
    }
}

impl<R: Room> Rule for Adaptive<R> {
    fn observe(&mut self, packing: &Packing, need: Need) {
        self.traffic.arrived(packing, need);
        self.arrivals_until_change = self.arrivals_until_change.saturating_sub(1);
        if self.arrivals_until_change == 0 {
            let method = self.traffic.method(packing, self.method);
            if method != self.method {
                self.change_method(packing, method);
            }
        }
        match &mut self.active {
            Active::Spread(spread) => spread.observe(packing, &self.traffic, need),
            Active::Gaps(gaps) => gaps.observe(need.size),
            Active::AnyFit(_) => {}
        }
    }

    fn choose(&mut self, packing: &Packing, need: Need) -> Option<BinKey> {
        match &mut self.active {
            Active::Spread(spread) => spread.choose(packing, &self.traffic, need),
            Active::Gaps(gaps) => gaps.choose(packing, &self.traffic, need),
            Active::AnyFit(fit) => fit.choose(packing, need, 0),
        }
    }

    fn last_resort(&mut self, packing: &Packing, need: Need) -> Option<BinKey> {
        match &mut self.active {
            Active::Spread(spread) => spread.any_fit.choose(packing, need, 0),
            Active::Gaps(gaps) => gaps.best_fit.choose(packing, need, 0),
            Active::AnyFit(_) => None,
        }
    }

    fn bin_joined(&mut self, packing: &Packing, bin: BinKey) {
        self.traffic.open.count(packing.bin(bin), true);
        self.active.relist(packing, &self.traffic, bin);
    }

    fn bin_left(&mut self, packing: &Packing, bin: BinKey) {
        self.traffic.open.count(packing.bin(bin), false);
        self.active.relist(packing, &self.traffic, bin);
    }

    fn added(&mut self, packing: &Packing, change: Change) {
        self.active.changed(packing, &self.traffic, change, true);
    }

    fn removed(&mut self, packing: &Packing, change: Change) {
        self.active.changed(packing, &self.traffic, change, false);
    }

    fn class_began(&mut self, class: ClassKey) {
        self.traffic.forget_class(class);
        if let Active::Spread(spread) = &mut self.active {
            spread.ledger.forget_class(class);
        }
    }
}
