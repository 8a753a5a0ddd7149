use super::*;
use crate::online::{Chooser, ClassKey, Need, Policy};

const SHAPE: Shape = Shape::new(10, Some(2));
const ITEM: Need = Need { size: 4, ..Need::of_copy(ClassKey::NONE) };

fn under(policy: Policy) -> Bins {
    Bins::new(&PoolConfig { policy, ..PoolConfig::default() })
}

fn spares(bins: &Bins) -> Vec<BinKey> {
    let mut asked = Vec::new();
    bins.first_spare(ITEM, &[], |bin| {
        asked.push(bin);
        false
    });
    asked
}

#[test]
fn a_named_bin_is_spare_while_it_is_empty_and_active() {
    let (mut packing, mut chooser) = (Packing::default(), Chooser::default());
    let (placer, mut bins) =
        (&mut Placer::new(&mut packing, &mut chooser), under(Policy::FirstFit));
    let dear = bins.insert("dear".into(), None, &SHAPE, 7, placer);
    let cheap = bins.insert("cheap".into(), None, &SHAPE, 3, placer);
    assert_eq!(spares(&bins), [cheap, dear]);

    placer.add(cheap, ITEM);
    assert!(bins.check(placer.packing()).is_err());
    bins.update(cheap, placer, |_, _| {});
    bins.update(dear, placer, |record, _| record.state = BinState::Failed);
    assert_eq!(bins.in_use(), InUse { count: 1, cost: 3, capacity: 10, slots: 2 });
    assert_eq!((spares(&bins).len(), Vec::from_iter(bins.named_kinds())), (0, vec![(SHAPE, 3, 1)]));
    bins.check(placer.packing()).unwrap();
}

#[test]
fn a_bounded_space_policy_does_not_get_a_cordoned_bin_back() {
    for (policy, accepts) in [(Policy::FirstFit, true), (Policy::NextFit, false)] {
        let (mut packing, mut chooser) = (Packing::default(), Chooser::default());
        let (placer, mut bins) = (&mut Placer::new(&mut packing, &mut chooser), under(policy));
        let bin = bins.insert("disk".into(), None, &SHAPE, 1, placer);
        placer.add(bin, ITEM);
        bins.update(bin, placer, |record, _| record.state = BinState::Cordoned);
        bins.update(bin, placer, |record, _| record.state = BinState::Active);
        assert_eq!(placer.packing().bin(bin).accepting, accepts);
    }
}

#[test]
fn a_bin_named_with_a_high_number_does_not_make_names_repeat() {
    let (mut packing, mut chooser) = (Packing::default(), Chooser::default());
    let (placer, mut bins) =
        (&mut Placer::new(&mut packing, &mut chooser), under(Policy::FirstFit));
    for name in [u64::MAX / 2 + 1, u64::MAX / 2 - 1, u64::MAX].map(generated_name) {
        bins.insert(name, None, &SHAPE, 1, placer);
    }
    for _ in 0..3 {
        let name = generated_name(bins.next().names.next());
        assert_eq!(bins.find(&name), None);
        bins.insert(name, Some("default".into()), &SHAPE, 1, placer);
    }
    assert_eq!(bins.opened("default"), 3);
}
