//! Plans for random layouts, followed step by step by a checker that shares nothing with the search.

mod rules;

use std::collections::{BTreeMap, BTreeSet};

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::offline::Stop;

const SEEDS: u64 = 400;
const UNLIMITED: Budget = Budget { moves_max: u64::MAX, savings_max: 0, gain_min: 1, headroom: 0 };

fn stop() -> Stop {
    Stop::after_steps(3_000_000)
}

fn bin(capacity: u64, slots: Option<u32>, cost: u64) -> LayoutBin {
    LayoutBin::new(Shape::new(capacity, slots), cost)
}

/// Bins of one shape, each given as its items' classes and sizes.
fn layout(capacity: u64, slots: Option<u32>, contents: &[&[(u32, u64)]]) -> Layout {
    let items = (0..).zip(contents).flat_map(|(bin, items)| {
        items.iter().map(move |&(class, size)| LayoutItem::new(bin, class, size))
    });
    let bins = vec![bin(capacity, slots, 1); contents.len()];
    Layout { bins, items: items.collect(), class_demands: vec![None; 10], ..Layout::default() }
}

/// The free capacity of a bin, unless it is over a limit.
fn room(layout: &Layout, index: u32) -> Option<u128> {
    let bin = &layout.bins[index as usize];
    let items: Vec<_> = layout.items.iter().filter(|item| item.bin == index).collect();
    let classes = items.iter().map(|item| item.class).chain(bin.held_classes.iter().copied());
    let classes: BTreeSet<_> = classes.filter(|&class| class != 0).collect();
    let setups =
        classes.iter().filter_map(|&class| layout.class_demands[class as usize].as_deref());
    let (mut size, mut memory) = (0, 0);
    let own = items.iter().map(|item| (item.size, item.resources.as_ref().map_or(0, |all| all[1])));
    for demand in own.chain(setups.map(|setup| (setup.size, setup.resources[1]))) {
        (size, memory) = (size + u128::from(demand.0), memory + u128::from(demand.1));
    }
    let fits =
        classes.len() <= bin.shape.slots() as usize && memory <= bin.shape.resources[1].into();
    u128::from(bin.shape.capacity).checked_sub(size).filter(|_| fits)
}

fn in_use(layout: &Layout) -> BTreeSet<u32> {
    layout.items.iter().map(|item| item.bin).collect()
}

fn cost(layout: &Layout) -> u64 {
    in_use(layout).iter().map(|&bin| layout.bins[bin as usize].cost).sum()
}

/// Carries the plan out, asserting every promise, and returns the layout that results.
#[track_caller]
fn follow(layout: &Layout, plan: &Moves) -> Layout {
    let mut now = layout.clone();
    let mut opened = BTreeMap::new();
    for &index in &plan.new_bins {
        let kind = &layout.bin_types[index];
        *opened.entry(index).or_insert(0) += 1;
        assert!(kind.limit.is_none_or(|limit| opened[&index] <= limit), "too many of a type");
        let allows = layout.type_allows.get(index).cloned().unwrap_or_default();
        now.bins.push(LayoutBin { allows, ..LayoutBin::new(kind.shape, kind.cost) });
    }
    let (mut moved, mut emptied) = (BTreeSet::new(), BTreeSet::new());
    let mut directions = BTreeMap::new();
    for &(index, to) in &plan.moves {
        let item = &mut now.items[index as usize];
        assert!(item.movable && item.bin != to && moved.insert(index), "{index} cannot move");
        assert!(now.bins[to as usize].takes_items && !emptied.contains(&to), "{to} takes nothing");
        assert!(now.bins[to as usize].allows.contains(item.rule), "{index} may not enter {to}");
        let from = std::mem::replace(&mut item.bin, to);
        let kind = (item.class, item.size, item.resources.clone(), item.rule, item.preference);
        for (bin, enters) in [(from, false), (to, true)] {
            let known = *directions.entry((bin, kind.clone())).or_insert(enters);
            assert_eq!(known, enters, "items like {index} are relayed through {bin}");
        }
        assert!(room(&now, to).is_some(), "item {index} overfills bin {to}");
        emptied.extend(now.items.iter().all(|item| item.bin != from).then_some(from));
    }
    assert!((layout.bins.len()..now.bins.len()).all(|new| in_use(&now).contains(&(new as u32))));
    for class in 1..layout.copies_max.len() as u32 {
        let is_kept = copies(&now, class) <= copies(layout, class) || !is_over_cap(&now, class);
        assert!(is_kept, "class {class} has too many copies");
    }
    now
}

fn copies(layout: &Layout, class: u32) -> usize {
    let busy = layout.items.iter().filter(|item| item.class == class).map(|item| item.bin);
    let held = (0..).zip(&layout.bins).filter(|(_, bin)| bin.held_classes.contains(&class));
    busy.chain(held.map(|(index, _)| index)).collect::<BTreeSet<_>>().len()
}

fn is_over_cap(layout: &Layout, class: u32) -> bool {
    let cap = layout.copies_max.get(class as usize).copied().flatten();
    cap.is_some_and(|cap| copies(layout, class) > cap as usize)
}

/// A valid layout. Each feature is on in some and off in others.
fn random_layout(random: &mut ChaCha8Rng) -> Layout {
    let [mixed, memory, setups, holds, pins, huge] = [(); 6].map(|()| random.random_bool(0.35));
    let unit = if huge { u64::MAX / 40 } else { 1 };
    let slots = random.random_bool(0.8).then(|| random.random_range(1..5));
    let amount = |memory_amount: u64| {
        let mut resources = Resources::ZERO;
        resources[1] = if memory { memory_amount } else { 0 };
        resources
    };
    let random_bin = |random: &mut ChaCha8Rng| {
        let mut bin = bin(20 * unit, slots, 1);
        if mixed {
            (bin.shape.capacity, bin.cost) =
                (random.random_range(8..40) * unit, random.random_range(1..9));
            bin.takes_items = random.random_bool(0.9);
        }
        bin.shape.resources[1] = if memory { 20 } else { u64::MAX };
        bin.held_classes
            .extend((holds && random.random_bool(0.3)).then(|| random.random_range(1..9)));
        bin.idle_classes.extend(holds.then(|| random.random_range(1..9)));
        bin
    };
    let mut layout = Layout { class_demands: vec![None], ..Layout::default() };
    layout.bins = (0..random.random_range(1..12)).map(|_| random_bin(random)).collect();
    for name in 0..random.random_range(0..3) {
        let LayoutBin { shape, cost, .. } = random_bin(random);
        let limit = random.random_bool(0.5).then(|| random.random_range(0..3));
        layout
            .bin_types
            .push(BinType::new(name.to_string(), shape).with_cost(cost).with_limit(limit));
    }
    layout.class_demands.extend((1..9).map(|class| {
        setups.then(|| Box::new(Demand { size: class % 3 * unit, resources: amount(class % 4) }))
    }));
    let size_max = random.random_range(1..12);
    for _ in 0..random.random_range(0..120) {
        let bin = random.random_range(0..layout.bins.len() as u32);
        layout.items.push(LayoutItem {
            bin,
            class: random.random_range(0..9),
            size: random.random_range(1..=size_max) * unit,
            resources: memory.then(|| amount(random.random_range(0..6)).into()),
            movable: !(pins && random.random_bool(0.1)),
            rule: NO_RULE,
            preference: NO_RULE,
        });
        if room(&layout, bin).is_none() {
            layout.items.pop();
        }
    }
    layout
}

#[test]
fn every_repack_is_safe_and_keeps_to_its_budget() {
    let mut plans = 0;
    for seed in 0..SEEDS {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let before = random_layout(&mut random);
        let budget = Budget {
            moves_max: if random.random_bool(0.5) { u64::MAX } else { random.random_range(0..20) },
            savings_max: seed % 3 * 5,
            gain_min: random.random_range(0..3),
            headroom: if random.random_bool(0.7) { 0 } else { random.random_range(0..30) },
        };
        let stop = if seed % 4 == 0 { Stop::after_steps(seed * 500) } else { stop() };
        let Ok(plan) = repack(&before, &budget, &stop) else { continue };
        let after = follow(&before, &plan);
        assert!((1..=budget.moves_max).contains(&(plan.moves.len() as u64)), "seed {seed}");
        assert!(cost(&after) + budget.gain_min <= cost(&before), "seed {seed}");
        let room: u128 = in_use(&after).iter().filter_map(|&bin| room(&after, bin)).sum();
        assert!(cost(&after) == cost(&before) || room >= budget.headroom, "seed {seed}");
        plans += 1;
    }
    assert!(plans > SEEDS / 3, "{plans}");
}

#[test]
fn every_drain_is_safe_and_strands_nothing_that_fits() {
    for seed in 0..SEEDS {
        let mut before = random_layout(&mut ChaCha8Rng::seed_from_u64(seed));
        let drained: Vec<u32> = (0..before.bins.len() as u32).step_by(3).collect();
        drained.iter().for_each(|&bin| before.bins[bin as usize].takes_items = false);
        let mut after = follow(&before, &drain(&before, &drained, &stop()));
        for index in 0..after.items.len() {
            let LayoutItem { bin: from, movable, .. } = after.items[index];
            for to in (0..after.bins.len() as u32).filter(|_| movable && drained.contains(&from)) {
                after.items[index].bin = to;
                let fits = after.bins[to as usize].takes_items && room(&after, to).is_some();
                assert!(!fits, "seed {seed}: item {index} fits bin {to}");
            }
            after.items[index].bin = from;
        }
    }
}

/// Whether some sequence of safe moves, none of an item that has moved, empties a bin.
fn can_free_a_bin(
    layout: &mut Layout,
    moved: &mut Vec<usize>,
    seen: &mut BTreeSet<Vec<u32>>,
) -> bool {
    if in_use(layout).len() < layout.bins.len() {
        return true;
    }
    seen.insert(layout.items.iter().map(|item| item.bin).collect())
        && (0..layout.items.len() * layout.bins.len()).any(|choice| {
            let (index, to) = (choice / layout.bins.len(), (choice % layout.bins.len()) as u32);
            if moved.contains(&index) || layout.items[index].bin == to {
                return false;
            }
            let from = std::mem::replace(&mut layout.items[index].bin, to);
            moved.push(index);
            let found = room(layout, to).is_some() && can_free_a_bin(layout, moved, seen);
            moved.pop();
            layout.items[index].bin = from;
            found
        })
}

#[test]
fn a_bin_is_freed_almost_whenever_brute_force_can() {
    let (mut possible, mut found) = (0, 0);
    for seed in 0..300 {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut item = || (random.random_range(1..5), random.random_range(1..7));
        let contents = [(); 4].map(|()| [item(), item()]);
        let mut layout = layout(12, Some(2), &contents.each_ref().map(|items| &items[..]));
        let plan = repack(&layout, &UNLIMITED, &stop()).map(|plan| follow(&layout, &plan));
        let can = can_free_a_bin(&mut layout, &mut Vec::new(), &mut BTreeSet::new());
        (possible, found) = (possible + u32::from(can), found + u32::from(plan.is_ok()));
    }
    assert!(possible > 100 && found * 100 >= possible * 97, "{found} of {possible}");
}

#[test]
fn room_is_made_where_no_bin_can_be_emptied_directly() {
    let before = layout(10, None, &[&[(0, 5), (0, 2)], &[(0, 6), (0, 2)], &[(0, 5)]]);
    let plan = repack(&before, &UNLIMITED, &stop()).unwrap();
    assert_eq!((cost(&follow(&before, &plan)), plan.moves.len()), (2, 2));

    let mut before = before;
    before.bins[2].takes_items = false;
    assert_eq!(drain(&before, &[2], &stop()).moves, [(1, 1), (4, 0)]);
}

#[test]
fn bins_are_exchanged_for_cheaper_ones() {
    let kind = |capacity, cost| BinType::new("new", Shape::new(capacity, None)).with_cost(cost);
    let mut before = layout(10, None, &[&[(1, 3), (1, 3)], &[(2, 3), (2, 3)]]);
    before.bins.iter_mut().for_each(|bin| bin.cost = 10);
    for (kind, expected) in
        [(kind(12, 15), 15), (kind(6, 7), 14), (kind(3, 4), 16), (kind(10, 10), 20)]
    {
        before.bin_types = vec![kind];
        let plan = repack(&before, &UNLIMITED, &stop()).unwrap_or_default();
        assert_eq!(cost(&follow(&before, &plan)), expected);
    }
}

#[test]
fn small_copies_are_merged_only_if_no_gain_is_asked_for() {
    let before = layout(
        10,
        Some(2),
        &[&[(1, 5), (2, 1), (2, 1)], &[(1, 1), (3, 3), (3, 2), (3, 1), (3, 1), (3, 1)]],
    );
    assert_eq!(repack(&before, &UNLIMITED, &stop()), Err(NoPlan::AtBound));
    let any_gain = Budget { gain_min: 0, ..UNLIMITED };
    let plan = repack(&before, &any_gain, &stop()).unwrap();
    assert_eq!(plan.moves, [(3, 0)]);
    assert!(repack(&follow(&before, &plan), &any_gain, &stop()).is_err());

    // Moves that are being saved up go to slots only once the savings are nearly full.
    let saving = |moves_max| Budget { moves_max, savings_max: 100, ..any_gain };
    assert_eq!(repack(&before, &saving(90), &stop()), Err(NoPlan::AtBound));
    assert_eq!(repack(&before, &saving(100), &stop()), Ok(plan));
}

#[test]
fn no_plan_comes_with_its_reason() {
    let loose = layout(10, None, &[&[(0, 2), (0, 2)], &[(0, 2), (0, 2)]]);
    let reason = |layout: &Layout, budget| repack(layout, &budget, &stop()).unwrap_err();
    assert_eq!(reason(&loose, Budget { moves_max: 1, ..UNLIMITED }), NoPlan::OverBudget(1));
    assert_eq!(reason(&loose, Budget { headroom: 3, ..UNLIMITED }), NoPlan::Headroom);
    let too_small = NoPlan::GainTooSmall { found: 1, wanted: 2 };
    assert_eq!(reason(&loose, Budget { gain_min: 2, ..UNLIMITED }), too_small);
    let mut pinned = loose;
    pinned.items.iter_mut().step_by(2).for_each(|item| item.movable = false);
    assert_eq!(reason(&pinned, UNLIMITED), NoPlan::Immovable);
    let awkward = layout(10, None, &[&[(0, 6)], &[(0, 6)], &[(0, 6)]]);
    assert_eq!(repack(&awkward, &UNLIMITED, &Stop::never()), Err(NoPlan::NotFound));
    assert_eq!(repack(&awkward, &UNLIMITED, &Stop::after_steps(0)), Err(NoPlan::OutOfTime));
}

#[test]
fn a_part_that_saves_little_gets_no_moves_from_one_that_saves_much() {
    let full = [(0, 10); 10];
    let mut before = layout(100, None, &[&full, &[(0, 10)], &[(0, 10)]]);
    before.bins.iter_mut().for_each(|bin| bin.cost = 1000);
    before.bin_types = vec![BinType::new("cheaper", Shape::new(100, None)).with_cost(999)];
    for gain_min in [0, 1, 50] {
        let plan = repack(&before, &Budget { gain_min, ..UNLIMITED }, &stop()).unwrap();
        assert_eq!((cost(&follow(&before, &plan)), plan.moves.len()), (2000, 1));
    }

    // The same for a crowded bin that costs next to nothing.
    let mut before = layout(100, None, &[&[(0, 1); 10], &[(0, 30)], &[(0, 30)]]);
    before.bins[0].shape.capacity = 10;
    before.bins[1..].iter_mut().for_each(|bin| bin.cost = 1000);
    assert_eq!(repack(&before, &UNLIMITED, &stop()).unwrap().moves.len(), 1);
}

#[test]
fn a_part_is_called_off_without_harm_to_the_others() {
    let mut before = layout(10, None, &[&[(0, 2)], &[(0, 3)], &[(0, 4), (0, 1)], &[(0, 5)]]);
    before.bins[2].shape.capacity = 5;
    let problem = problem::PlanProblem::new(&before);
    let start = working::WorkingLayout::new(&problem);
    let mut trial = start.clone();
    for (lot, from, to) in [(0, 0, 1), (2, 2, 3)] {
        trial.shift(working::Piece { lot, count: 1 }, from, to);
    }
    worth::drop_idle_parts(&mut trial, &start);
    assert_eq!(schedule::schedule(&mut trial, &start).ok().unwrap().moves, [(0, 1)]);
}

#[test]
fn like_items_are_not_relayed() {
    let (x, y, z) = (1, 2, 3);
    let contents: [&[_]; 4] =
        [&[(y, 5), (y, 2)], &[(z, 3), (x, 2)], &[(z, 2), (x, 5)], &[(z, 5), (z, 2), (y, 2)]];
    let before = layout(10, Some(2), &contents);
    let plan = repack(&before, &UNLIMITED, &stop()).unwrap();
    assert_eq!((cost(&follow(&before, &plan)), plan.moves.len()), (3, 3));
}

#[test]
fn a_small_budget_goes_to_the_bin_with_the_most_weight() {
    for heavy in 0..3 {
        let mut before = layout(10, None, &[&[(0, 2), (0, 1)][..]; 3]);
        before.bins[heavy as usize].weight = 3.0;
        let plan = repack(&before, &Budget { moves_max: 2, ..UNLIMITED }, &stop()).unwrap();
        assert!(!in_use(&follow(&before, &plan)).contains(&heavy));
    }
}

#[test]
fn titles_with_sizes_are_repacked_from_first_fit_to_near_the_bound() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let mut before = Layout { class_demands: vec![None], ..Layout::default() };
    let gigabytes: Vec<u64> = (0..=150).map(|_| random.random_range(2..22)).collect();
    for &size in &gigabytes[1..] {
        let mut demand = Demand::ZERO;
        demand.resources[1] = size;
        before.class_demands.push(Some(demand.into()));
    }
    let mut disks = vec![(0, BTreeSet::new()); 40];
    for _ in 0..2000 {
        let class = 151_f64.powf(random.random()) as u32;
        let stored = |classes: &BTreeSet<u32>| -> u64 {
            classes.union(&[class].into()).map(|&class| gigabytes[class as usize]).sum()
        };
        let bin = disks.iter().position(|disk| disk.0 < 100 && stored(&disk.1) <= 110).unwrap();
        disks[bin].0 += 1;
        disks[bin].1.insert(class);
        before.items.push(LayoutItem::new(bin as u32, class, 1));
    }
    before.bins = vec![bin(100, None, 1); disks.len()];
    before.bins.iter_mut().for_each(|bin| bin.shape.resources[1] = 110);
    let plan = repack(&before, &UNLIMITED, &Stop::after_steps(50_000_000)).unwrap();
    let costs = [cost(&before), cost(&follow(&before, &plan))];
    assert!(costs[0] > 25 && costs[1] <= 21, "{costs:?}");
}
