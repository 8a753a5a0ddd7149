//! The level algorithms on demands against their piece-by-piece forms.

use super::*;

/// The lengths in each bin, when they come one at a time.
fn one_by_one<T: Copy>(
    list: &[T],
    length: fn(T) -> u64,
    capacity: u64,
    first_fit: bool,
) -> Vec<Vec<T>> {
    let mut bins = Vec::<Vec<T>>::new();
    for &entry in list {
        let from = if first_fit { 0 } else { bins.len().saturating_sub(1) };
        let load = |bin: &[T]| bin.iter().map(|&entry| length(entry)).sum::<u64>();
        match bins[from..].iter_mut().find(|bin| load(bin) + length(entry) <= capacity) {
            Some(bin) => bin.push(entry),
            None => bins.push(vec![entry]),
        }
    }
    bins
}

#[test]
fn levels_on_demands_match_levels_of_single_pieces() {
    use Algorithm::*;
    for seed in 0..100 {
        let mut instance = random(Problem::Stock, seed, 7, 20, 50);
        (instance.stages, instance.rotate, instance.kerf) = (Some(2), false, 0);
        let pieces =
            instance.pieces.iter().flat_map(|p| (0..p.count.unwrap()).map(|_| (p.width, p.height)));
        let mut pieces: Vec<_> = pieces.collect();
        pieces.sort_by_key(|piece| std::cmp::Reverse(piece.1));
        let SheetType { width, height, .. } = instance.sheets[0];
        let strip = Instance { problem: Problem::Strip, ..instance.clone() };
        let rules = [
            (false, NextFitDecreasingHeight, HybridNextFit),
            (true, FirstFitDecreasingHeight, HybridFirstFit),
        ];
        for (first_fit, on_strip, on_sheets) in rules {
            let levels = one_by_one(&pieces, |piece| piece.0, width, first_fit);
            let heights: Vec<_> = levels.iter().map(|level| level[0].1).collect();
            let sheets = one_by_one(&heights, |height| height, height, first_fit);
            assert_eq!(
                run(&strip, on_strip, 0).unwrap().objective,
                heights.iter().sum::<u64>().into()
            );
            assert_eq!(run(&instance, on_sheets, 0).unwrap().objective, sheets.len() as u128);
        }
    }
}

#[test]
fn a_harmonic_level_holds_one_class() {
    let pieces = vec![piece(60, 10, 4), piece(40, 10, 4), piece(35, 9, 4)];
    let instance = Instance::new(Problem::Stock, pieces, vec![SheetType::new(100, 10)]);
    assert_eq!(run(&instance, Algorithm::Harmonic, 0).unwrap().objective, 4 + 2 + 2);
    assert_eq!(run(&instance, Algorithm::HybridFirstFit, 0).unwrap().objective, 4 + 2);
}

#[test]
fn demands_of_billions_take_no_longer() {
    for problem in [Problem::Stock, Problem::Strip, Problem::Boxes] {
        let mut instance = random(problem, 3, 10, 1, 100);
        instance.pieces.iter_mut().for_each(|piece| piece.count = Some(50_000_000_000));
        let outcome = run(&instance, Algorithm::Auto, 0).unwrap();
        assert!(outcome.plan.sheets.len() < 100 && outcome.objective < 4 * outcome.bound);
    }
}

#[test]
fn boxes_that_tile_a_container_fill_it() {
    let boxes =
        [(5, 4, 3, 24), (10, 6, 6, 6)].map(|(w, h, depth, n)| Piece { depth, ..piece(w, h, n) });
    let container = SheetType { depth: 6, ..SheetType::new(10, 12) };
    let outcome =
        run(&Instance::new(Problem::Boxes, boxes.into(), vec![container]), Algorithm::Harmonic, 0)
            .unwrap();
    assert_eq!((outcome.objective, outcome.optimal), (2 + 3, true));
}

/// Rounding each of three sides to a harmonic class costs less than a factor of 1.7 each.
#[test]
fn harmonic_layers_stay_within_their_asymptotic_bound() {
    for seed in 0..12 {
        let mut instance = random(Problem::Boxes, seed, 6, 100_000, 90);
        instance.stages = None;
        let Outcome { objective, bound, .. } = run(&instance, Algorithm::Harmonic, 0).unwrap();
        assert!(objective as f64 <= 4.84 * bound as f64, "{objective} {bound}");
    }
}
