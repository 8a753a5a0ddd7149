//! The bin counts of the thesis's proofs, and its ratios against the optimum.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::bins_used;
use crate::model::Shape;
use crate::online::{Policy, Simulator};
use crate::workload::{Event, WorstCase};

fn bins_on(policy: Policy, case: &WorstCase) -> u64 {
    bins_used(policy, case.shape(), case.events())
}

#[test]
fn bounded_space_policies_have_no_constant_ratio() {
    // The simulator keeps four bins open.
    let open = 4;
    for (slots, scale) in [(1, 3), (2, 1), (2, 8), (5, 3)] {
        let case = WorstCase::bounded_space(slots, scale, open as u32).unwrap();
        let (slots, rounds) = (u64::from(slots), u64::from(slots * scale));
        assert_eq!(case.optimum(), rounds * open / slots);
        let proved = (rounds * rounds * open / slots) - (rounds - 1) * open;
        for &policy in Policy::ALL.iter().filter(|policy| policy.is_bounded_space()) {
            assert!(bins_on(policy, &case) >= proved, "{policy} on {case:?}");
        }
        assert_eq!(bins_on(Policy::NextFit, &case), rounds * case.optimum());
        assert_eq!(bins_on(Policy::FirstFit, &case), case.optimum());
    }
}

#[test]
fn first_fit_and_classify_approach_eight_thirds() {
    for (slots, scale) in [(1, 1), (2, 1), (3, 4), (8, 2), (30, 1)] {
        let case = WorstCase::first_fit(slots, scale).unwrap();
        let (slots, n) = (u64::from(slots), u64::from(slots * scale));
        assert_eq!(case.optimum(), 6 * n);
        for policy in [Policy::FirstFit, Policy::Classify] {
            assert_eq!(bins_on(policy, &case), 6 * n * (slots - 1) / slots + 10 * n, "{policy}");
        }
    }
}

/// The fewest bins, by trying every split into subsets.
fn optimum(shape: &Shape, items: &[(u32, u64)]) -> u64 {
    let is_a_bin = |set: usize| {
        let members =
            || items.iter().enumerate().filter(|(at, _)| set >> at & 1 == 1).map(|(_, item)| item);
        let classes = members().fold(0u32, |classes, (class, _)| classes | 1 << class);
        classes.count_ones() <= shape.slots()
            && members().map(|item| item.1).sum::<u64>() <= shape.capacity
    };
    let bins: Vec<bool> = (0..1 << items.len()).map(is_a_bin).collect();
    let mut fewest = vec![0; bins.len()];
    for set in 1..bins.len() {
        let parts = std::iter::successors(Some(set), |part| {
            Some((part - 1) & set).filter(|&next| next > 0)
        });
        fewest[set] =
            1 + parts.filter(|&part| bins[part]).map(|part| fewest[set ^ part]).min().unwrap();
    }
    fewest[bins.len() - 1]
}

#[test]
fn the_published_ratios_hold_against_brute_force() {
    let mut random = ChaCha8Rng::seed_from_u64(6);
    let mut suboptimal = 0;
    for _ in 0..400 {
        let shape = Shape::new(60, Some(random.random_range(1..4)));
        let (classes, size_max) = (random.random_range(1..7), random.random_range(5..=60));
        let items: Vec<_> = (0..random.random_range(1..10))
            .map(|_| (random.random_range(0..classes), random.random_range(1..=size_max)))
            .collect();
        let events =
            || (0..).zip(&items).map(|(id, &(class, size))| Event::Place { id, class, size });
        let optimum = optimum(&shape, &items);
        for &policy in Policy::ALL {
            let bins = bins_used(policy, shape, events());
            assert!(bins >= optimum, "{policy} on {items:?}");
            // The additive terms of Theorems 6.4.4 and 6.4.8.
            let slack = if policy == Policy::Classify { 2.0 } else { 1.0 };
            if let Some(ratio) = policy.guarantee() {
                assert!(bins as f64 <= ratio * optimum as f64 + slack, "{policy} on {items:?}");
                suboptimal += u32::from(bins > optimum);
            }
        }
    }
    assert!(suboptimal > 50, "the inputs are too easy");
}

#[test]
fn classify_compares_its_thresholds_exactly() {
    let bins = |capacity, sizes: &[u64]| {
        let mut pool = Simulator::new(Policy::Classify, Shape::new(capacity, None), None);
        sizes.iter().for_each(|&size| assert!(pool.place(0, size, None).is_some()));
        pool.bins_in_use()
    };
    for capacity in [600, 601, 602, 603, u64::MAX - 1, u64::MAX] {
        let (third, half) = (capacity / 3, capacity / 2);
        assert_eq!(bins(capacity, &[third, 1]), 1);
        assert_eq!(bins(capacity, &[third + 1, 1]), 2);
        assert_eq!(bins(capacity, &[third + 1, half]), 1);
        assert_eq!(bins(capacity, &[third + 1, half + 1]), 2);
    }
}
