//! Bounds that round the sizes in a way that keeps every bin feasible, then add them up.

use super::cheap::cover;
use crate::model::Solution;
use crate::offline::incumbent::Incumbent;
use crate::offline::problem::Problem;
use crate::offline::stop::{Meter, Stopped};

/// A size, and how many items have it.
type Sizes = [(u128, u128)];

/// Proves the best of these bounds, in each dimension of the largest bin.
pub(in crate::offline) fn dual_feasible(
    problem: &Problem,
    incumbent: &Incumbent<Solution>,
    meter: &mut Meter,
) -> Result<(), Stopped> {
    let prove = |bins| incumbent.prove(cover(problem, bins, |_| 1));
    for dimension in 0..problem.dimensions {
        meter.poll()?;
        let capacity = u128::from(problem.largest.free[dimension].max(1));
        let sizes = distinct_sizes(problem, dimension);
        prove(martello_toth(&sizes, capacity));
        for parts in 1..=20 {
            meter.spend(sizes.len() * 20)?;
            prove(fekete_schepers(&sizes, capacity, parts));
        }
        let small = sizes.partition_point(|&(size, _)| 2 * size <= capacity);
        for &(unit, _) in sizes[..small].iter().step_by(small / 100 + 1) {
            meter.spend(sizes.len() * 20)?;
            prove(carlier_clautiaux_moukrim(&sizes, capacity, unit));
        }
    }
    Ok(())
}

/// The sizes above zero, in rising order.
fn distinct_sizes(problem: &Problem, dimension: usize) -> Vec<(u128, u128)> {
    let sizes = problem.groups().map(|g| (problem.demand(g)[dimension], problem.counts[g]));
    let mut sizes: Vec<_> = sizes.filter(|&(size, _)| size > 0).collect();
    sizes.sort_unstable();
    let runs = sizes.chunk_by(|a, b| a.0 == b.0);
    runs.map(|run| (run[0].0.into(), run.iter().map(|item| u128::from(item.1)).sum())).collect()
}

/// The bound L2 of Martello and Toth (1990). Items over half a bin need one each. For each
/// threshold, the items from there to half a bin must go in the gaps that can take one of them.
fn martello_toth(sizes: &Sizes, capacity: u128) -> u128 {
    let (small, large) = sizes.split_at(sizes.partition_point(|&(size, _)| 2 * size <= capacity));
    let mut gaps = large.iter().map(|&(size, count)| (capacity - size, count)).peekable();
    let (mut load, mut room, mut overflow) = (0u128, 0u128, 0);
    for &(threshold, count) in small.iter().rev() {
        load += threshold * count;
        while let Some((gap, count)) = gaps.next_if(|&(gap, _)| gap >= threshold) {
            room += gap * count;
        }
        overflow = overflow.max(load.saturating_sub(room));
    }
    large.iter().map(|&(_, count)| count).sum::<u128>() + overflow.div_ceil(capacity)
}

/// The function u⁽ᵏ⁾ of Fekete and Schepers (2001), in units of 1 / (k (k + 1)) of a bin.
fn fekete_schepers(sizes: &Sizes, capacity: u128, k: u128) -> u128 {
    let rounded = sizes.iter().map(|&(size, count)| {
        let (whole, rest) = (size * (k + 1) / capacity, size * (k + 1) % capacity);
        count * whole * if rest == 0 { k } else { k + 1 }
    });
    rounded.sum::<u128>().div_ceil(k * (k + 1))
}

/// The function of Carlier, Clautiaux and Moukrim (2007) that counts whole units in an item.
fn carlier_clautiaux_moukrim(sizes: &Sizes, capacity: u128, unit: u128) -> u128 {
    let units = capacity / unit;
    let rounded = sizes.iter().map(|&(size, count)| {
        count.saturating_mul(match (2 * size).cmp(&capacity) {
            std::cmp::Ordering::Greater => 2 * (units - (capacity - size) / unit),
            std::cmp::Ordering::Equal => units,
            std::cmp::Ordering::Less => 2 * (size / unit),
        })
    });
    rounded.fold(0, u128::saturating_add).div_ceil(2 * units)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_bound_beats_the_total_size_somewhere() {
        // No 45 fits beside a 60: 3 + 2 bins, where the total size says 4.
        assert_eq!(martello_toth(&[(45, 3), (60, 3)], 100), 5);
        // Two 34s to a bin.
        assert_eq!(fekete_schepers(&[(34, 10)], 100, 2), 5);
        assert_eq!(carlier_clautiaux_moukrim(&[(34, 10)], 100, 34), 5);
    }
}
