//! Rules, preferences and caps on copies.

use super::*;

/// Gives rules to a random layout. With `is_broken`, some items and classes start against them.
fn with_rules(random: &mut ChaCha8Rng, is_broken: bool) -> Layout {
    const RULES: [u32; 4] = [NO_RULE, 1, 2, 200];
    let mut layout = random_layout(random);
    let mut set = || RULES.into_iter().filter(|_| random.random_bool(0.6)).collect::<RuleSet>();
    layout.bins.iter_mut().for_each(|bin| bin.allows = set());
    layout.type_allows = layout.bin_types.iter().map(|_| set()).collect();
    for item in &mut layout.items {
        [item.rule, item.preference] =
            [(); 2].map(|()| RULES[random.random_range(0..8_usize).saturating_sub(4)]);
        if !is_broken && !layout.bins[item.bin as usize].allows.contains(item.rule) {
            item.rule = NO_RULE;
        }
    }
    let cap = |class| {
        let spare = random.random_range(0..2) - i32::from(is_broken);
        random.random_bool(0.5).then_some((copies(&layout, class) as i32 + spare).max(1) as u32)
    };
    layout.copies_max = (0..9).map(cap).collect();
    layout
}

fn meets(layout: &Layout, rule: impl Fn(&LayoutItem) -> u32) -> Vec<bool> {
    layout
        .items
        .iter()
        .map(|item| layout.bins[item.bin as usize].allows.contains(rule(item)))
        .collect()
}

/// Items in forbidden bins, and copies of classes that are over their cap.
fn faults(layout: &Layout) -> usize {
    let over =
        (1..9).filter(|&class| is_over_cap(layout, class)).map(|class| copies(layout, class));
    meets(layout, |item| item.rule).iter().filter(|met| !**met).count() + over.sum::<usize>()
}

/// Bins of 10, each with the one rule that it meets, and its items' sizes and rules.
fn labelled(contents: &[(u32, &[(u64, u32)])]) -> Layout {
    let mut layout = layout(10, None, &vec![&[][..]; contents.len()]);
    for (bin, &(label, items)) in (0..).zip(contents) {
        layout.bins[bin as usize].allows = [label].into_iter().collect();
        let item = |&(size, rule)| LayoutItem { rule, ..LayoutItem::new(bin, 0, size) };
        layout.items.extend(items.iter().map(item));
    }
    layout
}

#[test]
fn a_repack_saves_cost_within_the_rules_and_breaks_no_preference() {
    let mut plans = 0;
    for seed in 0..SEEDS / 2 {
        let before = with_rules(&mut ChaCha8Rng::seed_from_u64(seed), false);
        let budget = Budget { gain_min: seed % 2, ..UNLIMITED };
        let Ok(plan) = repack(&before, &budget, &stop()) else { continue };
        let after = follow(&before, &plan);
        assert!(cost(&after) + budget.gain_min <= cost(&before), "seed {seed}");
        let [was, is] = [&before, &after].map(|layout| meets(layout, |item| item.preference));
        assert!(was.iter().zip(is).all(|(&was, is)| is || !was), "seed {seed}");
        plans += 1;
    }
    assert!(plans > SEEDS / 8, "{plans}");
}

#[test]
fn mending_and_draining_are_safe() {
    let mut mended = 0;
    for seed in 0..SEEDS {
        let mut before = with_rules(&mut ChaCha8Rng::seed_from_u64(seed), true);
        let moves_max = if seed % 2 == 0 { u64::MAX } else { seed % 7 };
        let stop = || Stop::after_steps(if seed % 5 == 0 { seed * 200 } else { 500_000 });
        let no_saving = Budget { moves_max, savings_max: 0, gain_min: u64::MAX, headroom: 0 };
        if let Ok(plan) = repack(&before, &no_saving, &stop()) {
            assert!(plan.moves.len() as u64 <= moves_max, "seed {seed}");
            assert!(faults(&follow(&before, &plan)) < faults(&before), "seed {seed}");
            mended += 1;
        }
        before.bins[0].takes_items = false;
        follow(&before, &drain(&before, &[0], &stop()));
    }
    assert!(mended > SEEDS / 2, "{mended}");
}

#[test]
fn an_item_leaves_a_forbidden_bin_whatever_that_costs() {
    let mut before = labelled(&[(1, &[(3, 1), (3, 2)])]);
    let budget = Budget { gain_min: 100, ..UNLIMITED };
    assert_eq!(repack(&before, &budget, &stop()), Err(NoPlan::AtBound));
    before.bin_types = vec![BinType::new("any", Shape::new(10, None)); 2];
    before.type_allows = [1, 2].map(|rule| [rule].into_iter().collect()).into();
    let expected = Moves { moves: vec![(1, 1)], new_bins: vec![1] };
    assert_eq!(repack(&before, &budget, &stop()), Ok(expected));

    let crowded = labelled(&[(1, &[(3, 1), (3, 2)]), (2, &[(6, 2), (4, NO_RULE)])]);
    assert_eq!(repack(&crowded, &budget, &stop()).unwrap().moves, [(3, 0), (1, 1)]);
}

#[test]
fn bins_whose_labels_were_swapped_are_mended_in_two_plans() {
    let mut layout = labelled(&[(1, &[(3, 2)]), (2, &[(3, 1)])]);
    for _ in 0..2 {
        layout = follow(&layout, &repack(&layout, &UNLIMITED, &stop()).unwrap());
    }
    assert_eq!(faults(&layout), 0);
}

#[test]
fn bins_that_a_rule_needs_do_not_hold_up_the_others() {
    let lone: Vec<_> = (1..=20).map(|rule| [(1, rule)]).collect();
    let mut contents: Vec<(u32, &[_])> =
        (1..).zip(&lone).map(|(rule, own)| (rule, &own[..])).collect();
    contents.extend([(21, &[(2, 21), (2, 21)][..]); 2]);
    let before = labelled(&contents);
    assert_eq!(cost(&follow(&before, &repack(&before, &UNLIMITED, &stop()).unwrap())), 21);
}

#[test]
fn a_drain_gives_up_a_preference_only_for_want_of_room() {
    let mut before = labelled(&[(1, &[(4, 0), (4, 0)]), (2, &[(1, 0)]), (1, &[(5, 0)])]);
    before.items[..2].iter_mut().for_each(|item| item.preference = 1);
    before.bins[0].takes_items = false;
    let after = follow(&before, &drain(&before, &[0], &stop()));
    assert_eq!(
        after.items[..2].iter().map(|item| item.bin).collect::<BTreeSet<_>>(),
        [1, 2].into()
    );
}

#[test]
fn a_class_at_its_cap_moves_whole_or_not_at_all() {
    let mut before = layout(10, None, &[&[(1, 3), (1, 3)], &[(2, 6)], &[(3, 6)]]);
    before.copies_max = vec![None, Some(1)];
    before.bins[0].takes_items = false;
    assert_eq!(drain(&before, &[0], &stop()), Moves::default());
    before.items[3].size = 4;
    assert_eq!(copies(&follow(&before, &drain(&before, &[0], &stop())), 1), 1);
    assert!(!in_use(&follow(&before, &drain(&before, &[0], &stop()))).contains(&0));
}

#[test]
fn a_class_over_its_cap_is_merged() {
    let mut before = layout(10, None, &[&[(1, 1), (2, 7)], &[(1, 1), (1, 1), (3, 6)]]);
    before.copies_max = vec![None, Some(1)];
    assert_eq!(repack(&before, &UNLIMITED, &stop()).unwrap().moves, [(0, 1)]);
}
