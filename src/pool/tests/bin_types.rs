//! Which type of bin is opened.

use super::*;
use crate::model::BinType;

/// What 2,000 items of size 1 cost, when each class has this many.
fn cost(policy: Policy, items_per_class: u64) -> u64 {
    let narrow = BinType::new("narrow", Shape::new(100, Some(2))).with_cost(10);
    let wide = BinType::new("wide", Shape::new(100, Some(10))).with_cost(12);
    let config = PoolConfig { policy, bin_types: vec![narrow, wide], ..PoolConfig::default() };
    let mut pool = Pool::new(config).unwrap();
    let opened = (0..2000).map(|id| {
        let item = Item::new(id.to_string(), (id / items_per_class).to_string(), 1);
        match pool.place(item).unwrap().bin_type.as_deref() {
            Some("narrow") => 10,
            Some(_) => 12,
            None => 0,
        }
    });
    opened.sum()
}

#[test]
fn adaptive_opens_the_type_that_is_cheapest_in_the_limit_that_binds() {
    // Slots bind: 200 classes need 100 narrow bins, or 20 wide ones.
    assert_eq!(cost(Policy::FirstFit, 10), 1000);
    assert!(cost(Policy::Adaptive, 10) < 350, "{}", cost(Policy::Adaptive, 10));
    // Capacity binds: 20 bins of either type will do.
    assert!(cost(Policy::Adaptive, 100) < 240, "{}", cost(Policy::Adaptive, 100));
}
