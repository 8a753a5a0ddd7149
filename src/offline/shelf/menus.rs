//! G_ε (Xavier and Miyazawa 2006, section 3): each class has a menu of the least width for each
//! value, and the knapsack's programme takes at most one entry of each menu.

use std::cmp::Reverse;

use super::k_pack::{Counts, Kinds, Sum, parts};
use super::{Rack, Shelf};
use crate::offline::guarantee::Fraction;
use crate::offline::knapsack::{Block, Effort, Frontier, Knapsack, Offer};
use crate::offline::run::Run;
use crate::offline::stop::Meter;

/// How often the choice is made again after an entry has turned out wider than it was listed.
const CORRECTIONS_MAX: usize = 30;
/// After this many steps on one choice, the best so far will do.
const CHOICE_STEPS: u64 = 200_000_000;

/// The menus as a knapsack, with what each offer stands for.
struct Menus<T> {
    knapsack: Knapsack,
    entries: Vec<T>,
}

impl<T> Menus<T> {
    fn new(capacity: u64) -> Self {
        let knapsack = Knapsack { capacity, slots: 0, offers: Vec::new(), blocks: Vec::new() };
        Self { knapsack, entries: Vec::new() }
    }

    fn add(&mut self, menu: impl Iterator<Item = (Offer, T)>) {
        let start = self.entries.len();
        for (offer, entry) in menu {
            self.knapsack.offers.push(offer);
            self.entries.push(entry);
        }
        let offers = start..self.entries.len();
        self.knapsack.blocks.push(Block { offers, setup: 0, takes_slot: false, exclusive: true });
    }
}

/// The items of one class by size, each size's most valuable first, and what k-Pack makes of them.
struct Packed {
    by_size: Vec<Vec<usize>>,
    kinds: Kinds,
    sums: Vec<Sum>,
}

impl Packed {
    fn new(rack: &Rack, class: usize, meter: &mut Meter) -> Option<Self> {
        let mut groups = rack.classes[class].clone();
        groups.sort_by_key(|&group| {
            (rack.sizes[group], Reverse(rack.instance.groups()[group].worth()))
        });
        let by_size: Vec<Vec<usize>> =
            groups.chunk_by(|&a, &b| rack.sizes[a] == rack.sizes[b]).map(Vec::from).collect();
        let kinds = by_size.iter().map(|groups| {
            let (size, count) =
                (rack.sizes[groups[0]], groups.iter().map(|&g| rack.counts[g]).sum());
            (size, rack.capacity.checked_div(size).map_or(count, |most| most.min(count)))
        });
        let kinds = Kinds::new(kinds.collect())?;
        let sums = kinds.pack(rack, &(0..by_size.len()).collect::<Vec<_>>(), meter)?;
        Some(Self { by_size, kinds, sums })
    }

    /// The most valuable items with these counts, after those with the counts `skipped`.
    fn items(&self, rack: &Rack, skipped: Counts, counts: Counts) -> Shelf {
        let mut items = Vec::new();
        for (kind, groups) in self.by_size.iter().enumerate() {
            let (mut skip, mut wanted) =
                (self.kinds.count(skipped, kind), self.kinds.count(counts, kind));
            for &group in groups {
                if wanted == 0 {
                    break;
                }
                let count = rack.counts[group].saturating_sub(skip).min(wanted);
                items.extend((count > 0).then_some((group, count)));
                (skip, wanted) = (skip.saturating_sub(rack.counts[group]), wanted - count);
            }
        }
        items
    }
}

impl Rack<'_> {
    pub(super) fn value(&self, items: &[(usize, u64)]) -> u64 {
        items.iter().map(|&(group, count)| self.instance.groups()[group].worth() * count).sum()
    }

    /// G_ε with exact menus from k-Pack. Returns `None` if a class has too many sizes, or at a stop.
    pub(super) fn by_k_pack(&self, run: &Run, meter: &mut Meter) -> Option<()> {
        let mut menus = Menus::new(self.capacity);
        for class in 0..self.classes.len() {
            let packed = Packed::new(self, class, meter)?;
            meter.spend(50 * packed.sums.len() * packed.by_size.len()).ok()?;
            let offer = |sum: &Sum| Offer {
                size: sum.width,
                value: self.value(&packed.items(self, 0, sum.counts)),
            };
            let mut menu: Vec<_> = packed.sums.iter().map(offer).zip(0..).collect();
            menu.sort_unstable_by_key(|(offer, _)| (offer.size, Reverse(offer.value)));
            menu.dedup_by(|next, kept| next.0.value <= kept.0.value);
            menus.add(menu.into_iter().map(|(offer, at)| {
                let shelves = parts(&packed.sums, at).scan(0, |skipped, shelf| {
                    Some(packed.items(self, std::mem::replace(skipped, *skipped + shelf), shelf))
                });
                (offer, shelves.collect::<Vec<Shelf>>())
            }));
        }
        let choice = menus.knapsack.solve(Effort::within(run.epsilon), meter);
        let shelves = choice.taken.iter().flat_map(|&entry| menus.entries[entry].clone());
        run.offer(vec![self.bin(1, shelves.collect())]);
        run.prove_value_at_most(choice.bound);
        Some(())
    }

    /// G_ε with menus of the least size for each scaled value, listed as if items could be cut to
    /// fill their shelves. That gives a bound. The entries that are chosen are then put on real
    /// shelves, and corrected if they need more.
    pub(super) fn by_lazy_menus(
        &self,
        run: &Run,
        accuracy: Fraction,
        meter: &mut Meter,
    ) -> Option<()> {
        let classes: Vec<Shelf> = (0..self.classes.len()).map(|class| self.pieces(class)).collect();
        let pieces: usize = classes.iter().map(Vec::len).sum();
        let unit = (accuracy.of(run.value()) as u64 / pieces.max(1) as u64).max(1);
        let (mut frontier, mut menus) = (Frontier::default(), Menus::new(self.capacity));
        for (class, pieces) in classes.iter().enumerate() {
            let offer = |piece| Offer {
                size: self.load(&[piece]) as u64,
                value: self.value(&[piece]).div_ceil(unit),
            };
            let offers: Vec<Offer> = pieces.iter().copied().map(offer).collect();
            let states = frontier.of(&offers, self.capacity, |steps| meter.spend(steps).is_ok())?;
            menus.add(states.into_iter().filter_map(|state| {
                let shelves = state.size.div_ceil(self.limits.size_max.max(1)).max(1);
                let size = state.size.checked_add(shelves.checked_mul(self.limits.divider)?)?;
                (size <= self.capacity)
                    .then_some((Offer { size, value: state.value }, (class, state)))
            }));
        }
        let effort = Effort::of_steps(CHOICE_STEPS);
        run.prove_value_at_most(menus.knapsack.solve(effort, meter).bound.saturating_mul(unit));
        for (offer, (_, state)) in menus.knapsack.offers.iter_mut().zip(&menus.entries) {
            offer.value *= u64::from(self.shelves_for(state.size.into()).is_some());
        }
        for _ in 0..CORRECTIONS_MAX {
            let (mut shelves, mut as_listed) = (Vec::new(), true);
            for entry in menus.knapsack.solve(effort, meter).taken {
                let ((class, state), offer) =
                    (&menus.entries[entry], &mut menus.knapsack.offers[entry]);
                let items: Shelf =
                    frontier.trace(state).map(|piece| classes[*class][piece]).collect();
                let arranged = self.arrange(&items, meter);
                let copies = arranged
                    .iter()
                    .flatten()
                    .flat_map(|shelf| (0..shelf.repeat).map(|_| shelf.items.clone()));
                let copies: Vec<Shelf> = copies.collect();
                let width: u128 = copies.iter().map(|shelf| u128::from(self.width(shelf))).sum();
                as_listed &= arranged.is_some() && width <= offer.size.into();
                match arranged.is_some() && width <= self.capacity.into() {
                    true => offer.size = width as u64,
                    false => offer.value = 0,
                }
                shelves.extend(copies);
            }
            run.offer(vec![self.bin(1, self.densest(shelves))]);
            if as_listed || run.is_close_enough() || meter.poll().is_err() {
                break;
            }
        }
        Some(())
    }

    /// A class's items in lots of 1, 2, 4, …, as many as one bin holds.
    fn pieces(&self, class: usize) -> Shelf {
        let mut pieces = Vec::new();
        for (group, count) in self.items_of(class, &self.counts) {
            let mut left =
                self.capacity.checked_div(self.sizes[group]).map_or(count, |n| n.min(count));
            let mut lot = 1;
            while left > 0 {
                pieces.push((group, lot.min(left)));
                (left, lot) = (left.saturating_sub(lot), lot.saturating_mul(2));
            }
        }
        pieces
    }

    /// Those of the shelves that fit one bin, taken by falling density.
    fn densest(&self, mut shelves: Vec<Shelf>) -> Vec<Shelf> {
        let density = |shelf: &Shelf| self.value(shelf) as f64 / (self.width(shelf) as f64 + 1e-9);
        shelves.sort_by_cached_key(|shelf| Reverse(density(shelf).to_bits()));
        let mut room = self.capacity;
        shelves
            .retain(|shelf| room.checked_sub(self.width(shelf)).map(|rest| room = rest).is_some());
        shelves
    }
}
