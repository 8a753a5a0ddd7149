//! A shadow against a real pool of its policy.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;

fn follow(shadow: &mut Shadow, pool: &mut Pool) {
    let batch = pool.take_events();
    let events = batch.as_ref().map(|batch| (batch.first_revision, &batch.bytes[..]));
    shadow.follow(0, events, &pool.take_refused()).unwrap();
}

#[test]
fn a_shadow_does_what_a_pool_of_its_policy_would() {
    let names = ["a", "b", "c", "d", "e", "f", "g", "h"];
    let [mut pool, mut twin] = [Policy::FirstFit, Policy::Hash].map(|policy| {
        fleet(&names, Shape::new(40, Some(6)), |it| {
            (it.policy, it.keep_copies_warm) = (policy, true)
        })
    });
    let mut shadow = Shadow::new(pool.view(), Policy::Hash, 0, 0).unwrap();
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for step in 0..2000_u32 {
        let item = Item::new(step.to_string(), random.random_range(0..20).to_string(), 2);
        for pool in [&mut pool, &mut twin] {
            pool.release(&step.wrapping_sub(30).to_string());
            pool.place(item.clone()).unwrap();
            match step {
                500 => drop(pool.fail_bins(&["a"]).unwrap()),
                900 => pool.put_bins([("i", Shape::new(40, Some(6)), 1)]).unwrap(),
                _ => {}
            }
        }
        if step % 7 == 0 {
            follow(&mut shadow, &mut pool);
        }
    }
    follow(&mut shadow, &mut pool);
    let figures = |stats: Stats| (stats.items, stats.bins_in_use, stats.counters.class_loads);
    assert_eq!(figures(shadow.stats()), figures(twin.stats()));
    assert_ne!(figures(shadow.stats()), figures(pool.stats()));
}

#[test]
fn a_shadow_is_asked_about_the_items_that_the_pool_refuses() {
    for (policy, refusals) in [(Policy::LeastLoaded, 1), (Policy::FirstFit, 0)] {
        let mut pool =
            fleet(&["a", "b"], Shape::new(4, None), |it| it.policy = Policy::LeastLoaded);
        pool.keep_refused(true);
        let mut shadow = Shadow::new(pool.view(), policy, 0, 0).unwrap();
        let placed =
            [("1", 2), ("2", 2), ("3", 3)].map(|(id, size)| pool.place(Item::new(id, "", size)));
        pool.release("1");
        follow(&mut shadow, &mut pool);
        assert!(placed[2].is_err());
        assert_eq!((shadow.stats().counters.refusals_total(), shadow.stats().items), (refusals, 1));
    }
}
