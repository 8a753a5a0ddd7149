//! What `adaptive` is for, on small streams. benches/policies has the full sizes.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::bins_used;
use crate::model::Shape;
use crate::online::{Policy, Simulator, Ticket};
use crate::workload::{Event, WorstCase, Zipf};

/// A pool after a workload, and how many items it refused.
fn after(mut pool: Simulator, workload: &Zipf) -> (Simulator, usize) {
    let mut items = Vec::new();
    for event in workload.events().unwrap() {
        match event {
            Event::Place { class, .. } => items.push(pool.place(class + 1, 1, None)),
            Event::Release { id } => {
                items[id as usize].into_iter().for_each(|ticket| pool.release(ticket, 1, None));
            }
        }
    }
    (pool, items.iter().filter(|ticket| ticket.is_none()).count())
}

/// About 32 bins' worth of load, and as many of class slots.
fn viewers() -> (Shape, Zipf) {
    let workload =
        Zipf { titles: 250, live_items: Some(5000), arrivals: Some(25_000), ..Zipf::default() };
    (Shape::new(160, Some(8)), workload)
}

#[test]
fn viewers_need_fewer_bins_and_class_loads_than_under_first_fit() {
    let (shape, workload) = viewers();
    let [adaptive, first_fit] = [Policy::Adaptive, Policy::FirstFit]
        .map(|policy| after(Simulator::new(policy, shape, None), &workload).0);
    assert!(adaptive.bins_in_use() <= 39, "{}", adaptive.bins_in_use());
    assert!(first_fit.bins_in_use() >= 45, "{}", first_fit.bins_in_use());
    assert!(adaptive.class_loads() < first_fit.class_loads());
}

#[test]
fn a_fleet_too_small_for_first_fit_refuses_no_one() {
    let (shape, workload) = viewers();
    let [adaptive, first_fit] = [Policy::Adaptive, Policy::FirstFit]
        .map(|policy| after(Simulator::new(policy, shape, Some(40)), &workload).1);
    assert_eq!(adaptive, 0);
    assert!(first_fit > 250, "{first_fit}");
}

#[test]
fn bins_are_given_back_when_the_load_falls() {
    let mut random = ChaCha8Rng::seed_from_u64(2);
    let mut pool = Simulator::new(Policy::Adaptive, Shape::new(120, Some(10)), None);
    let mut live: Vec<Ticket> = Vec::new();
    for (target, bins) in [(4800, 40..46), (1200, 10..15)] {
        for _ in 0..15_000 {
            while live.len() >= target || (!live.is_empty() && random.random_bool(0.2)) {
                pool.release(live.swap_remove(random.random_range(0..live.len())), 1, None);
            }
            live.push(pool.place(random.random_range(1..30), 1, None).unwrap());
        }
        assert!(bins.contains(&pool.bins_in_use()), "{} for {target}", pool.bins_in_use());
    }
}

fn arrivals(sizes: &[u64]) -> impl Iterator<Item = Event> {
    (0..).zip(sizes).map(|(id, &size)| Event::Place { id, class: 0, size })
}

#[test]
fn sizes_are_learned_and_a_misleading_order_costs_little() {
    let mut random = ChaCha8Rng::seed_from_u64(3);
    for unit in [1, 1_000_003] {
        let shape = Shape::new(150 * unit, None);
        let mut sizes: Vec<_> =
            (0..3000).map(|_| random.random_range(20 * unit..=100 * unit)).collect();
        let bins = |policy, sizes: &[u64]| bins_used(policy, shape, arrivals(sizes)) as f64;
        assert!(bins(Policy::Adaptive, &sizes) < 0.985 * bins(Policy::BestFit, &sizes));
        sizes.sort_unstable();
        for _ in 0..2 {
            assert!(bins(Policy::Adaptive, &sizes) <= 1.01 * bins(Policy::FirstFit, &sizes));
            sizes.reverse();
        }
    }
}

#[test]
fn the_worst_cases_stay_within_three_times_the_optimum() {
    for (slots, scale) in [(1, 1), (1, 40), (2, 1), (2, 9), (3, 4), (8, 2), (30, 1)] {
        for case in [WorstCase::first_fit(slots, scale), WorstCase::bounded_space(slots, scale, 4)]
        {
            let case = case.unwrap();
            let bins = bins_used(Policy::Adaptive, case.shape(), case.events());
            assert!(bins <= 3 * case.optimum() + 2, "{bins} on {case:?}");
        }
    }
}
