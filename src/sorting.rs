//! Sorting for code that no request waits for.
//!
//! The standard sorts are compiled anew for each closure, at 10 kB apiece. These share one.

use std::cmp::Ordering;

/// Stable sorts that are quick to compile, and a few times slower than the standard ones.
pub(crate) trait Arrange<T> {
    fn arrange_by(&mut self, compare: impl FnMut(&T, &T) -> Ordering);

    fn arrange_by_key<K: Ord>(&mut self, mut key: impl FnMut(&T) -> K) {
        self.arrange_by(|one, other| key(one).cmp(&key(other)));
    }

    fn arrange(&mut self)
    where
        T: Ord,
    {
        self.arrange_by(T::cmp);
    }
}

impl<T> Arrange<T> for [T] {
    fn arrange_by(&mut self, mut compare: impl FnMut(&T, &T) -> Ordering) {
        let partners = swaps(self.len(), &mut |one, other| compare(&self[one], &self[other]));
        partners.into_iter().enumerate().for_each(|(at, partner)| self.swap(at, partner));
    }
}

/// For each position in turn, the one to swap it with.
#[inline(never)]
fn swaps(length: usize, compare: &mut dyn FnMut(usize, usize) -> Ordering) -> Vec<usize> {
    let mut order: Vec<usize> = (0..length).collect();
    order.sort_by(|&one, &other| compare(one, other));
    let (mut position, mut occupant): (Vec<_>, Vec<_>) = (0..length).map(|at| (at, at)).unzip();
    for (at, wanted) in order.iter_mut().enumerate() {
        *wanted = position[*wanted];
        position[occupant[at]] = *wanted;
        occupant[*wanted] = occupant[at];
    }
    order
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn it_agrees_with_the_standard_stable_sort() {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        for length in 0..100 {
            let mut ours: Vec<(u8, i32)> =
                (0..length).map(|at| (random.random_range(0..9), at)).collect();
            let mut theirs = ours.clone();
            ours.arrange_by_key(|entry| entry.0);
            theirs.sort_by_key(|entry| entry.0);
            assert_eq!(ours, theirs);
        }
    }
}
