//! The numbers of the score: a weight for each term, and the knobs of the forecasts behind them.
//!
//! Each has a value for each of a few kinds of traffic, and the policy mixes these as the traffic is mixed.
//! The values are in `fitted.rs`, which `benches/policies` writes.

use super::fitted::FITTED;
use super::kinds::{KINDS, Mix};

/// The weights are mixed anew when the share of a kind of traffic has changed by this much.
const MIX_TOLERANCE: f32 = 0.01;

macro_rules! named {
    ($(#[$doc:meta])* $kind:ident { $($(#[$member_doc:meta])* $member:ident,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy)]
        pub(super) enum $kind { $($(#[$member_doc])* $member,)* }

        impl $kind {
            const NAMES: &[&str] = &[$(stringify!($member),)*];
        }
    };
}

named! {
    /// What counts for or against a place. `score.rs` says how each is measured.
    Term {
        Surplus,
        Junior,
        JuniorInFall,
        Room,
        Lonely,
        Snug,
        Imbalance,
        Outlast,
        OutlastSurplus,
        OverhangSurplus,
        Outlived,
        HotSurplus,
        HotSpare,
        HotCramp,
        ColdCramp,
        HotCopyLoad,
        ColdCopyLoad,
        CopyShare,
        Remnant,
        CopyOverhang,
        NewCopy,
        NewCopyScarce,
        NewCopyInSurplus,
        SecondCopy,
        HotNewCopy,
        Bulk,
        BulkShelf,
        BreaksGap,
        HotShelf,
        HotNewSpare,
        HotBesideHot,
        ColdShelf,
        ColdSparePerSlot,
        ColdLastSlot,
        ColdStrands,
        Overflow,
        WarmSpare,
        Opening,
        OpeningAhead,
        HotOpening,
        Content,
    }
}

named! {
    /// A setting of a forecast. None is negative.
    Knob {
        Horizon,
        LoadMargin,
        ShelfMargin,
        BinsMargin,
        SurplusRamp,
        RiseTrust,
        FallTrust,
        PaceTrust,
        ClassGrowth,
        HotFrom,
        CopyCooling,
        MobileFrom,
        GrowthAside,
        SwingAside,
        ShelfAside,
        CrampWidth,
        StayDoubt,
        MeanStayFading,
        LongStayFading,
        RemainingPerStay,
        RemainingPerAge,
        RemainingIfOverdue,
    }
}

/// The terms, then the knobs.
pub(super) const ROWS: usize = Term::NAMES.len() + Knob::NAMES.len();
pub(super) const COLUMNS: usize = KINDS.len();

/// Every weight for every kind of traffic. Not part of the stable interface.
#[derive(Clone, Debug, PartialEq)]
pub struct WeightTable(pub [[f32; COLUMNS]; ROWS]);

impl WeightTable {
    /// The table that the policy uses.
    pub const FITTED: Self = Self(FITTED);
    /// The kinds of traffic.
    pub const COLUMNS: [&str; COLUMNS] = KINDS;

    /// The name of each row, and whether it may be negative.
    pub fn rows() -> impl Iterator<Item = (&'static str, bool)> {
        let terms = Term::NAMES.iter().map(|&name| (name, true));
        terms.chain(Knob::NAMES.iter().map(|&name| (name, false)))
    }
}

/// A table, and the weights that it gives for the present traffic.
pub(crate) struct Weighing {
    table: WeightTable,
    mix: Mix,
    mixed: Weights,
}

impl Default for Weighing {
    fn default() -> Self {
        Self { table: WeightTable::FITTED, mix: Mix::default(), mixed: Weights([0.0; ROWS]) }
    }
}

impl Weighing {
    pub fn set_table(&mut self, table: &WeightTable) {
        (self.table, self.mix) = (table.clone(), Mix::default());
    }

    pub fn mix(&self) -> Mix {
        self.mix
    }

    pub(super) fn weights_for(&mut self, mix: Mix) -> Weights {
        if mix.iter().zip(self.mix).any(|(new, old)| (new - old).abs() > MIX_TOLERANCE) {
            let mixed = |row: [f32; COLUMNS]| row.iter().zip(mix).map(|(a, b)| a * b).sum();
            (self.mix, self.mixed) = (mix, Weights(self.table.0.map(mixed)));
        }
        self.mixed
    }
}

/// The weights for the present traffic.
#[derive(Clone, Copy)]
pub(super) struct Weights([f32; ROWS]);

impl Weights {
    /// These knobs with no weight on any term, so that the tie goes to the first bin that fits.
    pub fn first_fit(mut self) -> Self {
        self.0[..Term::NAMES.len()].fill(0.0);
        self
    }

    /// The weighted sum of some terms.
    #[inline]
    pub fn sum<const COUNT: usize>(&self, terms: [(Term, f32); COUNT]) -> f32 {
        terms.iter().map(|&(term, value)| self.0[term as usize] * value).sum()
    }

    #[inline]
    pub fn knob(&self, knob: Knob) -> f32 {
        self.0[Term::NAMES.len() + knob as usize]
    }
}
