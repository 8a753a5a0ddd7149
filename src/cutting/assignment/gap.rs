//! Vector-Max-GAP as the solvers see it: always a maximum, and only offers that could be taken.

use std::ops::Range;

use super::Instance;
use crate::offline::incumbent::Incumbent;

/// The offer that each item takes.
pub(in crate::cutting) type Chosen = Vec<Option<usize>>;
/// It holds each value as its distance below [`TOP`](crate::cutting::job::TOP).
pub(in crate::cutting) type Best<'a> = Incumbent<'a, Chosen>;

#[derive(Clone, Copy)]
pub(in crate::cutting) struct Offer {
    pub item: usize,
    pub bin: usize,
    pub size: u64,
    pub value: u128,
    /// Whatever lets the caller know the offer again.
    pub label: usize,
}

#[derive(Clone)]
pub(in crate::cutting) struct Gap {
    pub room: Room,
    /// Item by item.
    pub offers: Vec<Offer>,
    pub(super) spans: Vec<Range<usize>>,
    pub(super) weights: Vec<Vec<u64>>,
    pub(super) premium: u128,
}

/// What is left of each capacity and of each limit on a weight.
#[derive(Clone)]
pub(in crate::cutting) struct Room {
    pub(super) sizes: Vec<u64>,
    pub(super) weights: Vec<u64>,
}

impl Room {
    pub(super) fn holds(&self, gap: &Gap, offer: &Offer) -> bool {
        offer.size <= self.sizes[offer.bin]
            && gap.weights[offer.item]
                .iter()
                .zip(&self.weights)
                .all(|(weight, room)| weight <= room)
    }

    pub(super) fn take(&mut self, gap: &Gap, offer: &Offer) {
        self.sizes[offer.bin] -= offer.size;
        self.weights.iter_mut().zip(&gap.weights[offer.item]).for_each(|(room, w)| *room -= w);
    }

    pub(super) fn give_back(&mut self, gap: &Gap, offer: &Offer) {
        self.sizes[offer.bin] += offer.size;
        self.weights.iter_mut().zip(&gap.weights[offer.item]).for_each(|(room, w)| *room += w);
    }
}

impl Gap {
    pub(in crate::cutting) fn empty(sizes: Vec<u64>, weights: Vec<u64>) -> Self {
        let (offers, spans) = (Vec::new(), Vec::new());
        Self { room: Room { sizes, weights }, offers, spans, weights: Vec::new(), premium: 0 }
    }

    pub(super) fn new(instance: &Instance) -> Self {
        let mut gap = Self::empty(instance.capacities.clone(), instance.weight_limits.clone());
        if instance.costs {
            let dearest = |item: &super::Item| item.choices.iter().map(|choice| choice.value).max();
            gap.premium =
                1 + instance.items.iter().filter_map(dearest).map(u128::from).sum::<u128>();
        }
        let premium = gap.premium;
        for item in &instance.items {
            let offers = item.choices.iter().enumerate().map(|(label, choice)| {
                (choice.bin, choice.size, premium.abs_diff(choice.value.into()), label)
            });
            gap.push(item.weights.clone(), offers);
        }
        gap
    }

    /// Adds an item, with a bin, a size, a value and a label for each offer.
    pub(in crate::cutting) fn push(
        &mut self,
        weights: Vec<u64>,
        offers: impl IntoIterator<Item = (usize, u64, u128, usize)>,
    ) {
        let (item, start) = (self.spans.len(), self.offers.len());
        self.weights.push(weights);
        for (bin, size, value, label) in offers {
            let offer = Offer { item, bin, size, value, label };
            if value > 0 && self.room.holds(self, &offer) {
                self.offers.push(offer);
            }
        }
        self.spans.push(start..self.offers.len());
    }

    pub(super) fn offers_of(&self, item: usize) -> &[Offer] {
        &self.offers[self.spans[item].clone()]
    }

    pub(super) fn value(&self, chosen: &[Option<usize>]) -> u128 {
        chosen.iter().flatten().map(|&offer| self.offers[offer].value).sum()
    }

    /// The value if every item took its best offer.
    pub(super) fn most_value(&self) -> u128 {
        let best = |item| self.offers_of(item).iter().map(|offer| offer.value).max();
        (0..self.spans.len()).filter_map(best).sum()
    }
}
