//! A list of needs that finds the first one that fits a room.

use std::ops::Range;

use crate::offline::stop::{Meter, Stopped};

/// A shorter list is searched in its own order, however many dimensions it has.
const SCATTERED_MIN: usize = if cfg!(test) { 8 } else { 2048 };

/// A tree that holds the least need in each dimension under each node.
///
/// With one dimension the leaves are in the list's order. With several that would not do: the least
/// needs under a node come from different entries, so nearly every node seems to fit. The leaves
/// are then *scattered* as those of a k-d tree, and a node also knows the span of its positions.
pub(super) struct Needs {
    leaves: usize,
    /// The dimensions; if scattered, two more: the position and its complement.
    width: usize,
    least: Vec<u64>,
    live: Vec<bool>,
    /// By position. Empty unless scattered.
    leaf_of: Vec<usize>,
}

impl Needs {
    /// Each search will stay within one `section`, which is a stretch of the list.
    pub(super) fn new(
        length: usize,
        dimensions: usize,
        section: impl Fn(usize) -> usize,
        need: impl Fn(usize, usize) -> u64,
    ) -> Self {
        let (leaves, scattered) =
            (length.next_power_of_two(), dimensions > 1 && length >= SCATTERED_MIN);
        let mut positions: Vec<usize> = (0..length).collect();
        let mut leaf_of = Vec::new();
        if scattered {
            scatter(&mut positions, leaves, &section, &|at, depth| need(at, depth % dimensions));
            leaf_of.resize(length, 0);
            positions.iter().enumerate().for_each(|(leaf, &at)| leaf_of[at] = leaf);
        }
        let width = dimensions + if scattered { 2 } else { 0 };
        let (least, live) = (vec![u64::MAX; 2 * leaves * width], vec![false; 2 * leaves]);
        let mut tree = Self { leaves, width, least, live, leaf_of };
        for (node, at) in (leaves..).zip(positions) {
            tree.live[node] = true;
            let needs = (0..dimensions).map(|dimension| need(at, dimension));
            let row = &mut tree.least[node * width..][..width];
            row.iter_mut().zip(needs.chain([at as u64, !(at as u64)])).for_each(|(a, b)| *a = b);
        }
        (1..leaves).rev().for_each(|node| _ = tree.refresh(node));
        tree
    }

    /// Says whether the node changed.
    fn refresh(&mut self, node: usize) -> bool {
        let live = self.live[2 * node] || self.live[2 * node + 1];
        let mut changed = std::mem::replace(&mut self.live[node], live) != live;
        for dimension in 0..self.width {
            let child = 2 * node * self.width + dimension;
            let least = self.least[child].min(self.least[child + self.width]);
            let own = &mut self.least[node * self.width + dimension];
            changed |= std::mem::replace(own, least) != least;
        }
        changed
    }

    pub(super) fn remove(&mut self, at: usize) {
        let mut node = self.leaves + self.leaf_of.get(at).unwrap_or(&at);
        self.live[node] = false;
        self.least[node * self.width..][..self.width].fill(u64::MAX);
        while node > 1 && self.refresh(node / 2) {
            node /= 2;
        }
    }

    /// The first position in the range that needs no more than `free`.
    pub(super) fn first(
        &self,
        range: Range<usize>,
        free: &[u64],
        meter: &mut Meter,
    ) -> Result<Option<usize>, Stopped> {
        if self.leaf_of.is_empty() {
            return self.first_in_order(range, free, meter);
        }
        let mut open = range.clone();
        self.narrow(1, &mut open, &free[..self.width - 2], meter)?;
        Ok(Some(open.end).filter(|&found| found < range.end))
    }

    fn may_fit(&self, node: usize, free: &[u64]) -> bool {
        let least = &self.least[node * self.width..][..self.width];
        self.live[node] && least.iter().zip(free).all(|(need, free)| need <= free)
    }

    fn first_in_order(
        &self,
        range: Range<usize>,
        free: &[u64],
        meter: &mut Meter,
    ) -> Result<Option<usize>, Stopped> {
        let (mut node, mut height) = (self.leaves + range.start, 0);
        while (node << height) - self.leaves < range.end {
            meter.spend(10)?;
            if !self.may_fit(node, free) {
                let climb = (node + 1).trailing_zeros().min(node.ilog2());
                (node, height) = ((node + 1) >> climb, height + climb);
            } else if height == 0 {
                return Ok(Some(node - self.leaves));
            } else {
                (node, height) = (2 * node, height - 1);
            }
        }
        Ok(None)
    }

    /// The first and the last position under a node of a scattered tree.
    fn span(&self, node: usize) -> (u64, u64) {
        let end = (node + 1) * self.width;
        (self.least[end - 2], !self.least[end - 1])
    }

    /// Ends the range at the first position under the node that is in the range and fits.
    fn narrow(
        &self,
        node: usize,
        range: &mut Range<usize>,
        free: &[u64],
        meter: &mut Meter,
    ) -> Result<(), Stopped> {
        meter.spend(10)?;
        let (first, last) = self.span(node);
        if first >= range.end as u64 || last < range.start as u64 || !self.may_fit(node, free) {
            return Ok(());
        }
        if node >= self.leaves {
            range.end = first as usize;
            return Ok(());
        }
        let earlier = 2 * node + usize::from(self.span(2 * node + 1).0 < self.span(2 * node).0);
        self.narrow(earlier, range, free, meter)?;
        self.narrow(earlier ^ 1, range, free, meter)
    }
}

/// Orders the positions under a node of `leaves` leaves: first by section, and then by `key` for
/// each depth in turn.
fn scatter(
    positions: &mut [usize],
    leaves: usize,
    section: &impl Fn(usize) -> usize,
    key: &impl Fn(usize, usize) -> u64,
) {
    let &mut [first, .., last] = positions else { return };
    let half = positions.len().min(leaves / 2);
    if half < positions.len() && section(first) == section(last) {
        positions.select_nth_unstable_by_key(half, |&at| key(at, leaves.ilog2() as usize));
    }
    let (left, right) = positions.split_at_mut(half);
    scatter(left, leaves / 2, section, key);
    scatter(right, leaves / 2, section, key);
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::offline::Stop;

    #[test]
    fn searches_agree_with_a_scan() {
        let (mut random, stop) = (ChaCha8Rng::seed_from_u64(1), Stop::never());
        for round in 0..300 {
            let (length, dimensions) = (random.random_range(1..90), 1 + round % 3);
            let mut row = || [(); 3].map(|()| random.random_range(0..20_u64));
            let mut list: Vec<_> = (0..length).map(|_| Some(row())).collect();
            let need = |at: usize, dimension: usize| list[at].unwrap()[dimension];
            let mut needs = Needs::new(length, dimensions, |at| at / (1 + round), need);
            for _ in 0..2 * length {
                let free = [(); 3].map(|()| random.random_range(0..20));
                let start = random.random_range(0..=length);
                let range = start..random.random_range(start..=length);
                let fits = |row: [u64; 3]| (0..dimensions).all(|at| row[at] <= free[at]);
                let expected = range.clone().find(|&at| list[at].is_some_and(fits));
                assert_eq!(needs.first(range, &free, &mut Meter::new(&stop)), Ok(expected));
                let gone = random.random_range(0..length);
                list[gone] = None;
                needs.remove(gone);
            }
        }
    }
}
