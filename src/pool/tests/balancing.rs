//! The policies `hash` and `least-loaded`, and the objective `loads` beside them.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::online::{mix, stable_hash};

fn warm_fleet(bins: usize, shape: Shape, policy: Policy, objective: Objective) -> Pool {
    let names: Vec<_> = (0..bins).map(|number| format!("disk-{number}")).collect();
    fleet(&Vec::from_iter(names.iter().map(String::as_str)), shape, |config| {
        (config.policy, config.objective, config.keep_copies_warm) = (policy, objective, true);
    })
}

/// Keeps about `live` items in the pool, of classes whose popularity falls steeply.
fn play(
    pool: &mut Pool,
    live: usize,
    classes: f64,
    steps: usize,
    mut place: impl FnMut(&mut Pool, Item),
) {
    let (mut random, mut ids) = (ChaCha8Rng::seed_from_u64(5), Vec::new());
    for id in (0..steps).map(|step| step.to_string()) {
        let class = format!("title-{}", classes.powf(random.random()) as u32);
        place(pool, Item::new(id.as_str(), class, random.random_range(1..4)));
        ids.push(id);
        if ids.len() > live {
            pool.release(&ids.swap_remove(random.random_range(0..live)));
        }
    }
    pool.check_invariants().unwrap();
}

#[test]
fn the_balancing_policies_choose_as_their_definitions_say() {
    for policy in [Policy::Hash, Policy::LeastLoaded] {
        let mut pool = warm_fleet(12, Shape::new(20, Some(3)), policy, Objective::Loads);
        play(&mut pool, 100, 30.0, 1500, |pool, item| {
            let mut bins: Vec<_> = pool.read().bins(0, true).map(|(_, bin)| bin).collect();
            let limit = 1.25 * ((pool.stats().load as u64 + item.size()) as f64 / 240.0);
            bins.sort_by_key(|bin| match policy {
                Policy::Hash => {
                    let place = mix(stable_hash(item.class()) ^ stable_hash(&bin.name));
                    (bin.load as f64 / 20.0 >= limit, place)
                }
                _ => (false, bin.load),
            });
            let expected = bins.into_iter().find(|bin| {
                let is_busy = |copy: &CopyInfo| copy.class == item.class() && copy.items > 0;
                bin.load + item.size() <= 20
                    && (bin.slots_used < 3 || bin.copies.iter().any(is_busy))
            });
            assert_eq!(
                pool.place(item).ok().map(|placed| placed.bin),
                expected.map(|bin| bin.name)
            );
        });
        assert!(pool.stats().counters.class_loads > 100);
    }
}

#[test]
fn sampling_refuses_nothing_while_one_bin_of_many_has_room() {
    for policy in [Policy::Hash, Policy::LeastLoaded, Policy::Adaptive] {
        let mut pool = warm_fleet(1500, Shape::new(1, Some(1)), policy, Objective::Loads);
        let mut place = |id: usize| pool.place(Item::new(id.to_string(), (id % 3).to_string(), 1));
        assert!((0..1500).all(|id| place(id).is_ok()) && place(1500).is_err(), "{policy}");
    }
}

#[test]
fn the_objective_loads_copies_less_than_half_as_often_as_hashing() {
    let loads = |policy, factor| {
        let mut pool = warm_fleet(20, Shape::new(100, Some(8)), policy, Objective::Loads);
        pool.reconfigure(PoolConfig { hash_load_factor: factor, ..pool.config().clone() }).unwrap();
        play(&mut pool, 850, 100.0, 20_000, |pool, item| drop(pool.place(item)));
        (pool.stats().counters.class_loads, pool.stats().counters.refusals_total())
    };
    let (own, hashing) = (loads(Policy::Adaptive, 1.0), loads(Policy::Hash, 1000.0));
    assert!(2 * own.0 < hashing.0 && own.1 <= hashing.1, "{own:?} against {hashing:?}");
}

#[test]
fn the_objective_can_change_while_the_pool_runs() {
    let mut pool = warm_fleet(3, Shape::new(10, Some(4)), Policy::Adaptive, Objective::Bins);
    for (objective, class, bins) in
        [(Objective::Bins, "a", 1), (Objective::Loads, "b", 2), (Objective::Bins, "c", 2)]
    {
        pool.reconfigure(PoolConfig { objective, ..pool.config().clone() }).unwrap();
        pool = restarted(&pool);
        pool.place(Item::new(class, class, 1)).unwrap();
        assert_eq!(pool.stats().bins_in_use, bins);
    }
}
