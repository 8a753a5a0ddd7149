//! What any packing of the live items must hold, and the cheap lower bound that follows.

use super::supply::{DIMENSIONS, Supply, offer};
use super::{Checked, ItemRecord, require};
use crate::model::{BinType, Resources};
use crate::online::{ClassKey, Packing, grown};

pub(super) fn shift<T>(sum: &mut T, amount: T, add: bool)
where
    T: std::ops::AddAssign + std::ops::SubAssign,
{
    if add { *sum += amount } else { *sum -= amount }
}

/// Lower bounds on any packing of the live items.
pub struct Bounds {
    /// From the totals alone.
    pub cheap_bins: u64,
    pub bins: u64,
    pub cost: u128,
}

#[derive(Clone, Copy, Default)]
struct ClassTotal {
    load: u128,
    /// The fewest copies that can carry the load.
    copies: u64,
}

/// Each event changes it in constant time.
#[derive(Default)]
pub struct Totals {
    load: u128,
    /// In each dimension. Classes' demands make these sums as large as the fleet's capacity at
    /// most, so they fit.
    demand: [u128; DIMENSIONS],
    /// By class key.
    classes: Vec<ClassTotal>,
    supply: Supply,
    generation: u64,
}

impl Totals {
    /// The sum of the items' sizes.
    pub fn load(&self) -> u128 {
        self.load
    }

    pub fn supply(&self) -> &Supply {
        &self.supply
    }

    /// Changes with the bins on offer and with any class's demand, either of which voids a proof.
    pub fn generation(&self) -> u64 {
        self.generation
    }

    /// The fewest copies that can carry a class's load.
    pub fn copies_needed(&self, class: ClassKey) -> u64 {
        self.classes.get(class.0 as usize).map_or(0, |total| total.copies)
    }

    /// The best bounds from the totals and from a cost that a solver has proved.
    pub fn bounds(&self, proved_cost: u128) -> Bounds {
        let (cheap_bins, cheap_cost) = self.supply.cover(&self.demand);
        let cost = cheap_cost.max(proved_cost);
        let bins = cheap_bins.max(cost.div_ceil(self.supply.cost_max.into()));
        let narrow = |bins: u128| u64::try_from(bins).unwrap_or(u64::MAX);
        let cost = cost.max(self.supply.cost_of_cheapest(bins));
        Bounds { cheap_bins: narrow(cheap_bins), bins: narrow(bins), cost }
    }

    /// What the live items would cost in bins of this type alone, if bins could be cut up.
    pub fn cost_in(&self, kind: &BinType) -> f64 {
        let bins = |(dimension, &total)| total as f64 / offer(&kind.shape, dimension).max(1) as f64;
        kind.cost as f64 * self.demand.iter().enumerate().map(bins).fold(0.0, f64::max)
    }

    /// Says whether the largest shape changed.
    pub(super) fn set_supply(&mut self, kinds: Vec<BinType>, packing: &Packing) -> bool {
        let before = std::mem::replace(&mut self.supply, Supply::new(kinds));
        self.generation += u64::from(before.kinds != self.supply.kinds);
        let changed = before.largest != self.supply.largest;
        if changed {
            for class in 1..self.classes.len() as u32 {
                self.count_copies(ClassKey(class), packing, true);
            }
        }
        changed
    }

    /// Adds an item that `class` serves, or takes it out.
    #[inline]
    pub(super) fn count_item(
        &mut self,
        item: &ItemRecord,
        class: ClassKey,
        packing: &Packing,
        add: bool,
    ) {
        shift(&mut self.load, item.size.into(), add);
        self.count_demand(item.size, item.extras().resources.as_deref(), 1, add);
        let class = item.bound_class(class);
        if class != ClassKey::NONE {
            shift(&mut grown(&mut self.classes, class.0).load, item.size.into(), add);
            self.count_copies(class, packing, true);
        }
    }

    /// Call before a class's demand changes in the packing, and [`demand_changed`] after.
    ///
    /// [`demand_changed`]: Self::demand_changed
    pub(super) fn demand_will_change(&mut self, class: ClassKey, packing: &Packing) {
        self.count_copies(class, packing, false);
    }

    pub(super) fn demand_changed(&mut self, class: ClassKey, packing: &Packing) {
        self.count_copies(class, packing, true);
        self.generation += 1;
    }

    /// Brings a class's share up to date, or with `counted` false takes it out.
    fn count_copies(&mut self, class: ClassKey, packing: &Packing, counted: bool) {
        let Some(total) = self.classes.get_mut(class.0 as usize) else { return };
        let demand = packing.class(class).demand.as_deref();
        let setup = demand.map_or(0, |demand| demand.size);
        let room = self.supply.largest.capacity.saturating_sub(setup).max(1);
        let copies = match u64::try_from(total.load) {
            _ if !counted => 0,
            Ok(load) => load.div_ceil(room),
            // A class has no more copies than items, except for a moment while a big bin fails.
            Err(_) => total.load.div_ceil(room.into()).min(u32::MAX.into()) as u64,
        };
        let before = std::mem::replace(&mut total.copies, copies.min(u32::MAX.into()));
        let (change, add) = (total.copies.abs_diff(before), total.copies > before);
        if change != 0 {
            shift(&mut self.demand[1], change.into(), add);
            if let Some(demand) = demand {
                self.count_demand(demand.size, Some(&demand.resources), change, add);
            }
        }
    }

    fn count_demand(&mut self, size: u64, resources: Option<&Resources>, times: u64, add: bool) {
        shift(&mut self.demand[0], u128::from(size) * u128::from(times), add);
        let amounts = resources.map_or(&[][..], Resources::amounts);
        for (total, &amount) in self.demand[2..].iter_mut().zip(amounts) {
            shift(total, u128::from(amount) * u128::from(times), add);
        }
    }

    pub(super) fn bytes(&self) -> usize {
        self.classes.len() * size_of::<ClassTotal>()
            + self.supply.kinds.len() * 2 * size_of::<BinType>()
    }

    /// Counts the items, each with its class, from the start.
    pub(super) fn check<'a>(
        &self,
        items: impl Iterator<Item = (&'a ItemRecord, ClassKey)>,
        packing: &Packing,
    ) -> Checked {
        let mut again = Self::default();
        again.set_supply(self.supply.kinds.clone(), packing);
        items.for_each(|(item, class)| again.count_item(item, class, packing, true));
        require(
            (again.load, again.demand) == (self.load, self.demand),
            "the totals are not the items'",
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Shape;
    use crate::online::CopyKey;

    fn item(size: u64) -> ItemRecord {
        let (id, first_answer) = Default::default();
        ItemRecord { id, size, extras: None, copy: CopyKey(0), first_answer, arrived_ms: 0 }
    }

    fn supply(capacity: u64) -> Vec<BinType> {
        vec![BinType::new("disk", Shape::new(capacity, Some(1))).with_cost(5)]
    }

    #[test]
    fn the_bound_counts_the_copies_that_each_class_needs() {
        let (mut totals, packing) = (Totals::default(), Packing::default());
        totals.set_supply(supply(10), &packing);
        let items = [(item(6), ClassKey(1)), (item(6), ClassKey(1)), (item(1), ClassKey(2))];
        items.iter().for_each(|(item, class)| totals.count_item(item, *class, &packing, true));
        assert_eq!((totals.bounds(0).bins, totals.bounds(0).cost), (3, 15));
        assert_eq!((totals.bounds(16).cheap_bins, totals.bounds(16).cost), (3, 20));

        let generation = totals.generation();
        assert!(totals.set_supply(supply(12), &packing));
        assert!(totals.bounds(0).bins == 2 && totals.generation() != generation);
        let listed = || items.iter().map(|(item, class)| (item, *class));
        totals.check(listed(), &packing).unwrap();
        assert!(totals.check(listed().skip(1), &packing).is_err());
    }
}
