//! The score of a place for an item: a weighted sum of named terms. The lowest wins.
//!
//! A class is *hot* if it is expected to fill a good part of a bin, and else *cold*; its heat says
//! how far, from 0 to 1. A cold class should keep to one copy. A hot one needs several anyway, so
//! it is the filler for the room that cold ones leave.
//!
//! The terms that depend on the bin alone are summed when the bin changes, for a cold class and for
//! a hot one. The indexes are sorted by those sums, and a decision adds the rest.

use super::habits::Expected;
use super::kinds::rising;
use super::outlook::Outlook;
use super::scale::{Space, float};
use super::traffic::Traffic;
use super::weights::Knob;
use super::weights::Term::*;
use crate::online::packing::ClassCopy;
use crate::online::{Bin, BinKey, CopyKey, Need, Packing};

/// A sum of terms for a cold class and for a hot one.
#[derive(Clone, Copy, Default)]
pub(super) struct ByHeat {
    pub cold: f32,
    pub hot: f32,
}

impl ByHeat {
    fn at(self, heat: f32) -> f32 {
        self.cold + heat * (self.hot - self.cold)
    }
}

/// A class cools as it gains copies, so that one with too many lets some die out.
pub(super) fn heat(forecast: f32, copies: usize, outlook: &Outlook) -> f32 {
    let cooling = outlook.weights.knob(Knob::CopyCooling) * copies.saturating_sub(1) as f32;
    rising(forecast, (outlook.weights.knob(Knob::HotFrom) + 0.01) * (1.0 + cooling))
}

/// How a bin stands among the others, as of its last review.
#[derive(Clone, Copy, Default)]
pub(super) struct Standing {
    /// See [`Outlook::surplus`].
    pub surplus: f32,
    /// The terms that follow from its place in the order.
    terms: f32,
    /// The terms of time for a typical item, which stand in for an item's own in the indexes.
    pub typical: f32,
}

impl Standing {
    /// For a bin that has `position` bins before it, and `remaining` seconds to go.
    pub fn new(traffic: &Traffic, position: f32, remaining: f32) -> Self {
        let outlook = &traffic.outlook;
        let surplus = outlook.surplus(position);
        let junior = position / (traffic.scale.open().bins as f32).max(position + 1.0);
        let terms = outlook.weights.sum([
            (Surplus, surplus),
            (Junior, junior),
            (JuniorInFall, junior * (1.0 - outlook.growth).max(0.0)),
        ]);
        Self { surplus, terms, typical: of_time(outlook, outlook.typical_stay, remaining, surplus) }
    }
}

/// The terms for keeping a bin in use for longer, or for using one that will long stay anyway.
fn of_time(outlook: &Outlook, stay: Expected, remaining: f32, surplus: f32) -> f32 {
    // The share of a long stay that comes after the bin's end, and the seconds that this is likely
    // to add. The further the mean stay is below a long one, the rarer it is to get that far.
    let overhang = (1.0 - remaining / stay.long).max(0.0);
    let added = stay.mean * overhang * (overhang + (1.0 - overhang) * stay.mean / stay.long);
    let outlast = added / (added + outlook.mean_stay);
    let outlived = (remaining - stay.long).max(0.0);
    outlook.weights.sum([
        (Outlast, outlast),
        (OutlastSurplus, outlast * surplus),
        (OverhangSurplus, overhang * surplus),
        (Outlived, outlived / (outlived + outlook.mean_stay)),
    ])
}

/// What a bin's copies add up to.
#[derive(Clone, Copy, Default)]
pub(super) struct Tenants {
    /// The load that cannot go to other bins, because its class has no other copy to speak of.
    pub settled: f32,
    pub heat: f32,
}

/// A bin's part of the score.
#[derive(Clone, Copy, Default)]
pub(super) struct BinTerms {
    /// For an item whose class is here, and for one that would bring it.
    pub beside: ByHeat,
    pub anew: ByHeat,
    /// Its room, less what its settled load and its free slots are likely to need.
    spare: f32,
    room: f32,
    pub shelf: f32,
}

impl BinTerms {
    pub fn new(traffic: &Traffic, bin: &Bin, standing: Standing, tenants: Tenants) -> Self {
        let Traffic { scale, outlook, .. } = traffic;
        let (weights, pressure) = (&outlook.weights, outlook.shelf_pressure);
        let Space { room, shelf } = scale.space(bin);
        let settled = tenants.settled.max(0.0);
        let spare = room
            - 0.5 * weights.knob(Knob::GrowthAside) * settled * (outlook.growth - 1.0)
            - weights.knob(Knob::SwingAside) * (settled * scale.mean_item()).sqrt()
            - 0.3 * weights.knob(Knob::ShelfAside) * shelf;
        let width = 0.2 * weights.knob(Knob::CrampWidth) + 0.01;
        let cramp = width / (width + (spare + 0.05).max(0.0));
        let any =
            standing.terms + weights.sum([(Room, room), (Lonely, 2.0 / (2.0 + bin.items as f32))]);
        let beside = ByHeat {
            cold: any + weights.sum([(ColdCramp, cramp)]),
            hot: any
                + weights.sum([
                    (HotCramp, cramp),
                    (HotSpare, spare),
                    (HotSurplus, standing.surplus),
                ]),
        };
        let mut terms = Self { beside, anew: beside, spare, room, shelf };
        if bin.has_free_slot() {
            let last = scale.mean_copy() / shelf.max(scale.mean_copy());
            let unfilled = (1.0 - tenants.heat).max(0.0);
            let any = weights.sum([(NewCopyInSurplus, standing.surplus)]);
            let cold = weights.sum([
                (ColdShelf, shelf),
                (ColdSparePerSlot, spare * last),
                (ColdLastSlot, last * last),
                (ColdStrands, last * last * unfilled * (spare - 0.1).max(0.0)),
            ]);
            let hot = weights.sum([
                (HotShelf, shelf - scale.mean_copy()),
                (HotNewSpare, spare),
                (HotBesideHot, 1.0 - unfilled),
            ]);
            terms.anew.cold += any + pressure * cold;
            terms.anew.hot += any + pressure * hot;
        }
        terms
    }
}

/// A copy's part of the score. Small copies are left to die out, unless they are held anyway.
pub(super) fn of_copy(traffic: &Traffic, copy: &ClassCopy, heat: f32) -> f32 {
    let load = traffic.scale.load(copy.load as f32, copy.items as f32);
    traffic.outlook.weights.sum([
        (HotCopyLoad, heat * load),
        (ColdCopyLoad, (1.0 - heat) * load),
        (Remnant, if copy.pinned { 0.0 } else { 1.0 / (1.0 + copy.items as f32) }),
    ])
}

/// An item that is to be placed, with its class's part of the score.
pub(super) struct Arrival<'a> {
    packing: &'a Packing,
    traffic: &'a Traffic,
    need: Need<'a>,
    pub heat: f32,
    pub stay: Expected,
    share: f32,
    /// The load that its class is heading for.
    forecast: f32,
    bulk: f32,
    pub is_sized: bool,
    copies: usize,
    /// The terms for a new copy, wherever it is.
    new_copy: f32,
}

impl<'a> Arrival<'a> {
    /// `scarcity` is 1 if the bins that are needed have no free slot, and near 0 if they have many.
    pub fn new(packing: &'a Packing, traffic: &'a Traffic, need: Need<'a>, scarcity: f32) -> Self {
        let Traffic { scale, outlook, .. } = traffic;
        let (share, bulk) = (scale.item(need), scale.bulk(packing, need.class).max(1e-3));
        let forecast = traffic.class_forecast(packing, need.class) + share;
        let copies = packing.class(need.class).copies.len();
        let heat = heat(forecast / bulk, copies, outlook);
        let further = f32::from(copies > 0);
        let new_copy = outlook.weights.sum([
            (NewCopy, 1.0),
            (NewCopyScarce, scarcity),
            (SecondCopy, further * (1.0 - heat) * outlook.shelf_pressure),
            (HotNewCopy, heat),
            (Bulk, further * (bulk - 1.0)),
        ]);
        let stay = traffic.expected(need.class, need.expected_seconds);
        let is_sized = packing.class(need.class).demand.is_some();
        Self {
            packing,
            traffic,
            need,
            is_sized,
            heat,
            stay,
            share,
            forecast,
            bulk,
            copies,
            new_copy,
        }
    }

    /// The terms that take both the item and the bin, whether or not its class is there.
    fn in_bin(&self, bin: BinKey, terms: &BinTerms, standing: Standing) -> f32 {
        let Traffic { scale, outlook, ends, clock, .. } = self.traffic;
        let left = (terms.room - self.share).max(0.0);
        let fit = outlook.weights.sum([
            (Snug, left / (left + scale.mean_item() + 1e-6)),
            (Imbalance, scale.imbalance(self.packing.bin(bin), self.need)),
        ]);
        fit + of_time(outlook, self.stay, ends.of_bin(bin, clock), standing.surplus)
    }

    /// The score of a bin for an item that has no class.
    pub fn alone(&self, bin: BinKey, terms: &BinTerms, standing: Standing) -> f32 {
        terms.beside.cold + self.in_bin(bin, terms, standing)
    }

    /// The score of a copy of the item's class.
    pub fn beside(&self, key: CopyKey, terms: &BinTerms, standing: Standing) -> f32 {
        let Traffic { outlook, ends, clock, .. } = self.traffic;
        let copy = self.packing.copy(key);
        let mut own = of_copy(self.traffic, copy, self.heat);
        if self.copies > 1 && !copy.pinned {
            let remaining = ends.of_copy(key, clock, &outlook.weights);
            let share =
                copy.load as f32 / (float(self.packing.class(copy.class).load) as f32 + 1.0);
            own += outlook.weights.sum([
                (CopyOverhang, (1.0 - remaining / self.stay.long).max(0.0)),
                (CopyShare, share - 1.0 / self.copies as f32),
            ]);
        }
        own + terms.beside.at(self.heat) + self.in_bin(copy.bin, terms, standing)
    }

    /// The score of a new copy in a bin.
    pub fn anew(&self, bin: BinKey, terms: &BinTerms, standing: Standing) -> f32 {
        let (outlook, coming) = (&self.traffic.outlook, (1.0 - self.heat) * self.forecast.min(0.5));
        let slots = terms.shelf / self.traffic.scale.mean_copy();
        // The share of a gap that is of use, since large classes need large gaps.
        let usable = |slots: f32| slots * slots * slots / (slots * slots + 3.0);
        let spoiled =
            if self.is_sized { usable(slots) - usable(slots - self.bulk) - self.bulk } else { 0.0 };
        let fit = outlook.weights.sum([
            (Overflow, (1.0 - self.heat) * (0.5 * self.forecast.min(0.8) - terms.spare).max(0.0)),
            (WarmSpare, 4.0 * coming * terms.spare),
            (BulkShelf, (self.bulk - 1.0) * terms.shelf),
            (BreaksGap, spoiled),
        ]);
        let own = self.new_copy + terms.anew.at(self.heat) + outlook.shelf_pressure * fit;
        own + self.in_bin(bin, terms, standing)
    }

    /// A copy that scores below this is taken without a look at other bins.
    pub fn content(&self) -> f32 {
        self.new_copy + self.traffic.outlook.weights.sum([(Content, 1.0)])
    }

    /// The score of a new bin, if one will soon be needed anyway.
    pub fn opening(&self) -> Option<f32> {
        let Traffic { scale, outlook, .. } = self.traffic;
        let ahead = (scale.open().bins as f32 + 1.0) / outlook.needed[0].max(1.0) - 1.0;
        let terms =
            [(Opening, 1.0), (OpeningAhead, 4.0 * ahead.max(-0.5)), (HotOpening, self.heat)];
        (ahead < 0.15 && outlook.is_informed).then(|| self.new_copy + outlook.weights.sum(terms))
    }
}
