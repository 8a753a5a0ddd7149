//! The `adaptive` policy: it forecasts the load and how long items stay, and gives each item to the
//! place with the lowest score. docs/adaptive.md explains it.
//!
//! | Files | Their job |
//! |---|---|
//! | `clock`, `scale` | Time, and sizes as shares of a bin |
//! | `trend`, `cycle`, `forecast` | What the pool will hold |
//! | `habits`, `ends` | How long items, copies and bins will stay |
//! | `traffic`, `outlook` | All of those together |
//! | `score`, `weights`, `fitted` | The terms and their weights |
//! | `scoring`, `roster`, `shortlist` | Finding the lowest score without a scan |
//! | `variety`, `gaps`, `shadow` | Classical bin packing: large items that never leave |
//!
//! Floats only rank bins here; whether an item fits is decided exactly. They use nothing but
//! arithmetic and square roots, which give the same bits on every machine.

mod clock;
mod cycle;
mod ends;
mod fitted;
mod forecast;
mod gaps;
mod habits;
mod kinds;
mod outlook;
mod roster;
mod scale;
mod score;
mod scoring;
mod shadow;
mod shortlist;
mod traffic;
mod trend;
mod variety;
mod weights;

use self::gaps::Gaps;
pub use self::kinds::Mix;
use self::scoring::Scoring;
use self::traffic::Traffic;
use self::variety::Variety;
pub(super) use self::weights::Weighing;
pub use self::weights::WeightTable;
use super::index::Room;
use super::rule::{Change, Rule, Stay};
use super::{BinKey, ClassKey, CopyKey, Need, Packing, RuleSettings};

/// After a restart, this many arrivals are seen before the method may change.
const FIRST_LOOK_ARRIVALS: u64 = 100;

/// A way of placing items, with its indexes.
enum Method<R> {
    Scoring(Box<Scoring<R>>),
    Gaps(Box<Gaps<R>>),
}

pub(super) struct Adaptive<R> {
    settings: RuleSettings,
    traffic: Traffic,
    variety: Variety,
    method: Method<R>,
    /// A change of method builds indexes, so changes come no oftener than pays for that.
    arrivals_until_change: u64,
}

impl<R: Room> Adaptive<R> {
    pub fn new(packing: &Packing, settings: &RuleSettings) -> Self {
        Self {
            settings: *settings,
            traffic: Traffic::new(packing, settings.largest),
            variety: Variety::default(),
            method: Method::Scoring(Box::new(Scoring::new(settings))),
            arrivals_until_change: (packing.totals().items / 4).min(FIRST_LOOK_ARRIVALS),
        }
    }

    #[cold]
    fn change_method(&mut self, packing: &Packing) {
        self.method = match self.method {
            Method::Scoring(_) => Method::Gaps(Box::new(Gaps::new(packing, &self.settings))),
            Method::Gaps(_) => Method::Scoring(Box::new(Scoring::new(&self.settings))),
        };
        packing.accepting_bins().for_each(|(bin, _)| self.relist(packing, bin));
        self.arrivals_until_change = packing.totals().items / 4;
    }

    fn relist(&mut self, packing: &Packing, bin: BinKey) {
        match &mut self.method {
            Method::Scoring(scoring) => scoring.relist(packing, &self.traffic, bin),
            Method::Gaps(gaps) => gaps.relist(packing, bin),
        }
    }

    fn changed(&mut self, packing: &Packing, change: Change, is_addition: bool) {
        match &mut self.method {
            Method::Scoring(scoring) => {
                scoring.changed(packing, &self.traffic, change, is_addition)
            }
            Method::Gaps(gaps) => gaps.changed(packing, change, is_addition),
        }
    }
}

impl<R: Room> Rule for Adaptive<R> {
    fn advance(&mut self, packing: &Packing, now_seconds: f64) {
        self.traffic.advance(packing, now_seconds);
    }

    fn observe(&mut self, packing: &Packing, need: Need) {
        self.traffic.arrived(packing, need);
        self.variety.arrived(packing, &self.traffic, need);
        self.arrivals_until_change = self.arrivals_until_change.saturating_sub(1);
        let prices_gaps = matches!(self.method, Method::Gaps(_));
        if self.arrivals_until_change == 0
            && self.variety.calls_for_gaps(&self.traffic, prices_gaps) != prices_gaps
        {
            self.change_method(packing);
        }
        match &mut self.method {
            Method::Scoring(scoring) => scoring.arrived(packing, &mut self.traffic),
            Method::Gaps(gaps) => gaps.observe(need.size),
        }
    }

    fn choose(&mut self, packing: &Packing, need: Need) -> Option<BinKey> {
        match &mut self.method {
            Method::Scoring(scoring) => scoring.choose(packing, &self.traffic, need, true),
            Method::Gaps(gaps) => gaps.choose(packing, self.traffic.scale.open(), need),
        }
    }

    fn last_resort(&mut self, packing: &Packing, need: Need) -> Option<BinKey> {
        match &mut self.method {
            Method::Scoring(scoring) => scoring.choose(packing, &self.traffic, need, false),
            Method::Gaps(gaps) => gaps.best_fit.choose_with_room(packing, need, 0),
        }
    }

    fn bin_joined(&mut self, packing: &Packing, bin: BinKey) {
        self.traffic.scale.count_bin(packing.bin(bin));
        if packing.bin(bin).accepting && packing.bin(bin).items <= 1 {
            self.traffic.bin_opened(packing);
        }
        self.relist(packing, bin);
    }

    fn bin_left(&mut self, packing: &Packing, bin: BinKey) {
        self.bin_joined(packing, bin);
    }

    fn added(&mut self, packing: &Packing, change: Change) {
        self.changed(packing, change, true);
    }

    fn removed(&mut self, packing: &Packing, change: Change) {
        if change.whole_copy {
            self.traffic.copy_ended(packing, change);
        }
        self.changed(packing, change, false);
    }

    fn item_entered(&mut self, packing: &Packing, stay: Stay) {
        self.traffic.entered(packing, stay);
    }

    fn item_left(&mut self, packing: &Packing, stay: Stay, for_good: bool) {
        self.traffic.left(packing, stay, for_good);
    }

    fn class_named(&mut self, class: ClassKey, hash: u64) {
        self.variety.forget_class(class);
        self.traffic.habits.name(class, hash);
    }

    fn learned(&self) -> Option<Vec<u8>> {
        self.traffic.learned()
    }

    fn recall(&mut self, _: &Packing, learned: &[u8]) {
        self.traffic.recall(learned);
    }

    fn lingering(&self, packing: &Packing) -> Vec<f32> {
        let Traffic { ends, clock, outlook, .. } = &self.traffic;
        let weight = |bin| {
            let remaining = ends.of_bin(BinKey(bin), clock);
            2.0 * remaining / (remaining + outlook.mean_stay)
        };
        (0..packing.bin_keys()).take_while(|_| clock.is_running()).map(weight).collect()
    }

    fn prefetch(&self, copies: &[CopyKey], classes: &[ClassKey]) {
        classes.iter().for_each(|&class| self.traffic.habits.prefetch(class));
        copies.iter().for_each(|&copy| self.traffic.ends.prefetch(copy));
        if let Method::Scoring(scoring) = &self.method {
            copies.iter().for_each(|&copy| scoring.prefetch(copy));
        }
    }

    fn forecast_bins(&self) -> Option<f64> {
        Some(self.traffic.outlook.needed_soon.into())
    }

    fn weighing(&mut self) -> Option<&mut Weighing> {
        Some(&mut self.traffic.weighing)
    }
}
