//! What the items and their copies need in all, and what a bin offers towards that.

use super::problem::{NO_CLASS, Problem, Room};

impl Problem<'_> {
    /// What the largest bin has left for the items of a class that it holds. It is at least 1.
    fn room_beside(&self, class: usize, dimension: usize) -> u128 {
        self.largest.free[dimension]
            .saturating_sub(self.class_demand(class)[dimension])
            .max(1)
            .into()
    }

    /// The fewest bins that hold a class with items.
    pub(crate) fn least_copies(&self, class: usize) -> u128 {
        let copies = |at| self.class_load(class, at).div_ceil(self.room_beside(class, at));
        (0..self.dimensions).map(copies).fold(1, Ord::max)
    }

    /// What every packing takes at least: in each dimension, then in class slots.
    pub(crate) fn needs(&self) -> Vec<u128> {
        let mut needs = vec![0u128; self.dimensions + 1];
        for class in (0..self.members.len()).filter(|&class| !self.members[class].is_empty()) {
            let copies = self.least_copies(class);
            for (at, &once) in self.class_demand(class).iter().enumerate() {
                let own =
                    self.class_load(class, at).saturating_add(copies.saturating_mul(once.into()));
                needs[at] = needs[at].saturating_add(own);
            }
            needs[self.dimensions] += if class == NO_CLASS { 0 } else { copies };
        }
        needs
    }

    /// By bin type: its limits in each dimension, then the most classes that its slots and the
    /// classes' demands let it hold.
    pub(crate) fn offers(&self) -> Vec<Vec<u64>> {
        let own = |room: &Room| [&room.free[..self.dimensions], &[room.slots as u64]].concat();
        let mut offers: Vec<_> = self.rooms.iter().map(own).collect();
        for dimension in 0..self.dimensions {
            let classes = NO_CLASS + 1..self.members.len();
            let mut sums: Vec<_> = classes.map(|c| self.class_demand(c)[dimension]).collect();
            sums.sort_unstable();
            (1..sums.len()).for_each(|at| sums[at] = sums[at].saturating_add(sums[at - 1]));
            for offer in &mut offers {
                let fitting = sums.partition_point(|&sum| sum <= offer[dimension]) as u64;
                offer[self.dimensions] = offer[self.dimensions].min(fitting);
            }
        }
        offers
    }

    /// What a copy of the class takes in each dimension, then in slots.
    pub(crate) fn copy_demand(&self, class: usize) -> impl Iterator<Item = u64> {
        self.class_demand(class).iter().copied().chain([u64::from(class != NO_CLASS)])
    }

    /// By group: the part of a copy that one item accounts for, as a fraction. The items of a class
    /// that share a bin never account for more than one copy.
    pub(crate) fn copy_parts(&self) -> Vec<(u128, u128)> {
        let mut parts = vec![(0, 1); self.counts.len()];
        for (class, members) in self.members.iter().enumerate().skip(NO_CLASS + 1) {
            let fullness = |&at: &usize| {
                self.class_load(class, at) as f64 / self.room_beside(class, at) as f64
            };
            let at = (0..self.dimensions)
                .max_by(|a, b| fullness(a).total_cmp(&fullness(b)))
                .unwrap_or(0);
            let whole = self.class_load(class, at).min(self.room_beside(class, at));
            let items = members.iter().map(|&group| u128::from(self.counts[group])).sum();
            for &group in members {
                parts[group] =
                    if whole > 0 { (self.demand(group)[at].into(), whole) } else { (1, items) };
            }
        }
        parts
    }
}
