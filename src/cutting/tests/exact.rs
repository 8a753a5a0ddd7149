//! The solvers against brute force.

use std::collections::HashMap;

use super::*;

/// Tries every cut at every whole position, on sets of single pieces.
struct Saw<'a> {
    instance: &'a Instance,
    pieces: Vec<&'a Piece>,
    known: HashMap<(usize, [u64; 2], u32, usize), bool>,
}

fn holds(instance: &Instance, piece: &Piece, [width, height]: [u64; 2]) -> bool {
    (piece.width <= width && piece.height <= height)
        || (piece.rotate.unwrap_or(instance.rotate)
            && piece.height <= width
            && piece.width <= height)
}

fn subsets(set: usize) -> impl Iterator<Item = usize> {
    (1..=set).filter(move |subset| subset & !set == 0)
}

impl<'a> Saw<'a> {
    fn new(instance: &'a Instance) -> Self {
        let pieces = instance.pieces.iter().flat_map(|p| (0..p.count.unwrap()).map(move |_| p));
        Self { instance, pieces: pieces.collect(), known: HashMap::new() }
    }

    fn members(&self, set: usize) -> impl Iterator<Item = &'a Piece> {
        (0..self.pieces.len()).filter(move |at| set >> at & 1 == 1).map(|at| self.pieces[at])
    }

    fn yields(&mut self, set: usize, size: [u64; 2]) -> bool {
        self.parts(set, size, self.instance.stages.unwrap_or(7), 1)
    }

    fn parts(&mut self, set: usize, size: [u64; 2], stages: u32, axis: usize) -> bool {
        let each_fits = self.members(set).all(|piece| holds(self.instance, piece, size));
        let area: u64 = self.members(set).map(|piece| piece.width * piece.height).sum();
        if !each_fits || set.count_ones() < 2 || stages == 0 || area > size[0] * size[1] {
            return each_fits && set.count_ones() < 2;
        }
        if let Some(&known) = self.known.get(&(set, size, stages, axis)) {
            return known;
        }
        let able = (1..=size[axis]).any(|length| {
            let (mut strip, mut rest) = (size, size);
            (strip[axis], rest[axis]) =
                (length, size[axis].saturating_sub(length + self.instance.kerf));
            subsets(set).any(|first| {
                self.parts(first, strip, stages - 1, 1 - axis)
                    && self.parts(set ^ first, rest, stages, axis)
            })
        });
        self.known.insert((set, size, stages, axis), able);
        able
    }

    fn optimum(&mut self) -> u128 {
        let Instance { problem, sheets, kerf, weight_limits, .. } = self.instance;
        let inside = |it: &SheetType| [it.width, it.height].map(|side| side - 2 * it.trim);
        let (all, first) = ((1 << self.pieces.len()) - 1, inside(&sheets[0]));
        if problem.maximises() {
            let values = subsets(all).filter_map(|set| {
                let weight = |at: usize| self.members(set).map(|p| p.weights[at]).sum::<u64>();
                let light = weight_limits.iter().enumerate().all(|(at, &most)| weight(at) <= most);
                (light && self.yields(set, first))
                    .then(|| self.members(set).map(Piece::worth).sum())
            });
            return values.max().unwrap_or(0);
        }
        let offers: Vec<([u64; 2], u64, Option<u64>)> = match problem {
            Problem::Stock => vec![(first, 1, None)],
            Problem::Strip => {
                (1..=sheets[0].height).map(|it| ([first[0], it], it + kerf, None)).collect()
            }
            _ => sheets.iter().map(|it| (inside(it), it.cost.unwrap(), it.limit)).collect(),
        };
        // The least cost of each set of pieces, as one sheet after another becomes available.
        let mut costs: Vec<Option<u64>> = (0..=all).map(|set| (set == 0).then_some(0)).collect();
        for (size, cost, limit) in offers {
            let parts: Vec<_> = subsets(all).filter(|&part| self.yields(part, size)).collect();
            for _ in 0..limit.unwrap_or(self.pieces.len() as u64) {
                for set in (1..=all).rev() {
                    let inside = parts.iter().filter(|&&part| part & !set == 0);
                    let ways = inside.filter_map(|part| Some(costs[set ^ part]? + cost));
                    costs[set] = ways.chain(costs[set]).min();
                }
            }
        }
        (costs[all].unwrap() - if *problem == Problem::Strip { *kerf } else { 0 }).into()
    }
}

#[test]
fn auto_finds_the_optimum_and_no_algorithm_passes_it() {
    for &problem in Problem::ALL.iter().filter(|&&problem| problem != Problem::Boxes) {
        for seed in 0..if problem == Problem::Variable { 60 } else { 35 } {
            let instance = random(problem, seed, 3, 2, 9);
            let instance = if seed < 15 { instance } else { in_workshop(instance, seed) };
            let optimum = Saw::new(&instance).optimum();
            for &algorithm in Algorithm::ALL.iter().filter(|it| it.solves(problem)) {
                let steps = if algorithm == Algorithm::Auto { 200_000_000 } else { 300_000 };
                let outcome = match run(&instance, algorithm, steps) {
                    Err(CutError::Unsupported(_)) if algorithm == Algorithm::StagedProgramme => {
                        continue;
                    }
                    outcome => outcome.unwrap(),
                };
                let Outcome { objective, bound, optimal, .. } = outcome;
                let context = format!("{algorithm:?} {objective} {bound} {optimum} {instance:?}");
                assert!(
                    (objective.min(bound)..=objective.max(bound)).contains(&optimum),
                    "{context}"
                );
                if algorithm == Algorithm::Auto {
                    assert!(
                        objective == optimum && (optimal || problem == Problem::Weighted),
                        "{context}"
                    );
                }
            }
        }
    }
}

#[test]
fn containers_alone_find_the_optimum_of_small_instances() {
    for seed in 0..10 {
        let instance = random(Problem::Weighted, seed, 5, 1, 9);
        let outcome = run(&instance, Algorithm::Containers, 20_000_000).unwrap();
        assert_eq!(outcome.objective, Saw::new(&instance).optimum(), "{instance:?}");
    }
}

/// Beasley's recurrence at every whole length.
fn unbounded_optimum(instance: &Instance) -> u128 {
    let (sheet, kerf) = (&instance.sheets[0], instance.kerf as usize);
    let single = |width, height| {
        let fitting = instance.pieces.iter().filter(|p| holds(instance, p, [width, height]));
        fitting.map(Piece::worth).max().unwrap_or(0)
    };
    let column = |width| (0..=sheet.height).map(|height| single(width, height)).collect();
    let mut best: Vec<Vec<u128>> = (0..=sheet.width).map(column).collect();
    for stage in (1..=instance.stages.unwrap_or(12)).rev() {
        let before = best.clone();
        for x in 0..best.len() {
            for y in 0..best[0].len() {
                for cut in 1..if stage % 2 == 1 { y } else { x } {
                    best[x][y] = best[x][y].max(match stage % 2 {
                        1 => before[x][cut] + best[x][(y - cut).saturating_sub(kerf)],
                        _ => before[cut][y] + best[(x - cut).saturating_sub(kerf)][y],
                    });
                }
            }
        }
    }
    best[sheet.width as usize][sheet.height as usize]
}

#[test]
fn the_programme_agrees_with_the_recurrence_at_every_length() {
    for seed in 0..60 {
        let mut instance = random(Problem::Knapsack, seed, 8, 1, 20 + seed);
        for piece in &mut instance.pieces {
            (piece.count, piece.width, piece.height) =
                (None, piece.width / 2 + 1, piece.height / 2 + 1);
            // Every third instance needs the wider tables.
            piece.value = Some((piece.width * piece.height + piece.depth) << (seed % 3 / 2 * 33));
        }
        let outcome = run(&instance, Algorithm::StagedProgramme, u64::MAX).unwrap();
        assert_eq!((outcome.objective, outcome.optimal), (unbounded_optimum(&instance), true));
    }
}

#[test]
fn threads_do_not_change_the_programme() {
    let pieces = (0..9).map(|at| Piece::new(17 + 7 * at, 71 - 5 * at)).collect();
    let mut instance = Instance::new(Problem::Knapsack, pieces, vec![SheetType::new(601, 587)]);
    instance.stages = Some(3);
    let on = |threads| {
        cut(&instance, &Options { threads, ..Options::default() }, &Stop::never(), |_| {})
    };
    assert_eq!(on(1).unwrap(), on(3).unwrap());
}

/// These are too large for the catalogue, so they are priced by the programme.
#[test]
fn column_generation_comes_close_to_its_bound_at_high_demand() {
    for problem in [Problem::Stock, Problem::Variable, Problem::Strip] {
        for seed in 1..5 {
            let mut instance = random(problem, seed, 10, 5000, 60);
            if problem == Problem::Variable && seed > 2 {
                let offcut = SheetType::new(35, 30);
                instance.sheets.push(SheetType { cost: Some(0), limit: Some(500), ..offcut });
            }
            let levels = if problem == Problem::Strip {
                Algorithm::FirstFitDecreasingHeight
            } else {
                Algorithm::HybridFirstFit
            };
            let levels = run(&instance, levels, 0).unwrap();
            for algorithm in [Algorithm::ColumnGeneration, Algorithm::PerturbedColumnGeneration] {
                let Outcome { objective, bound, .. } = run(&instance, algorithm, u64::MAX).unwrap();
                assert!(
                    bound <= levels.objective && objective * 1000 <= bound * 1003,
                    "{objective} {bound}"
                );
            }
        }
    }
}

#[test]
fn larger_instances_give_valid_plans_whenever_they_are_stopped() {
    for &problem in Problem::ALL {
        for seed in 0..5 {
            let instance = in_workshop(random(problem, seed, 14, 4, 200), seed);
            let [early, late] =
                [0, 15_000_000].map(|steps| run(&instance, Algorithm::Auto, steps).unwrap());
            assert_eq!(late.plan.check(&instance), Ok(late.objective));
            match problem.maximises() {
                true => assert!(early.objective <= late.objective && late.bound <= early.bound),
                false => assert!(early.objective >= late.objective && late.bound >= early.bound),
            }
        }
    }
}
