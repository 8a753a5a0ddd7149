mod bars;
mod checker;
mod exact;
mod levels;
mod limits;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::offline::Stop;

fn piece(width: u64, height: u64, count: u64) -> Piece {
    Piece { count: Some(count), ..Piece::new(width, height) }
}

fn run(instance: &Instance, algorithm: Algorithm, steps: u64) -> Result<Outcome, CutError> {
    let options = Options { algorithm, ..Options::default() };
    cut(instance, &options, &Stop::after_steps(steps), |_| {})
}

/// Pieces of so many kinds, up to `count` of each, on sheets of up to about this side.
fn random(problem: Problem, seed: u64, kinds: usize, count: u64, side: u64) -> Instance {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let sheets = (0..if problem == Problem::Variable { 2 } else { 1 }).map(|_| {
        let [width, height, depth] = [(); 3].map(|()| rng.random_range(side * 2 / 3..=side));
        SheetType {
            width,
            height,
            depth,
            cost: Some(rng.random_range(3..9)),
            ..SheetType::default()
        }
    });
    let sheets: Vec<_> = sheets.collect();
    let weights = if problem == Problem::Weighted { 2 } else { 0 };
    let pieces = (0..kinds).map(|_| {
        let [width, height, depth] =
            [(); 3].map(|()| rng.random_range(side / 9 + 1..=side * 2 / 3));
        Piece {
            depth,
            value: Some(rng.random_range(0..=2 * width * height)),
            weights: (0..weights).map(|_| rng.random_range(0..10)).collect(),
            ..piece(width, height, rng.random_range(1..=count))
        }
    });
    let mut instance = Instance::new(problem, pieces.collect(), sheets);
    instance.weight_limits = vec![20; weights];
    instance.stages = [Some(1), Some(2), Some(3), Some(4), None][seed as usize % 5];
    (instance.rotate, instance.kerf) = (rng.random(), rng.random_range(0..2));
    instance
}

/// The same with a grain for some pieces, a trim, and for variable sheets some free offcuts.
fn in_workshop(mut instance: Instance, seed: u64) -> Instance {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    for piece in &mut instance.pieces {
        piece.rotate = [None, Some(true), Some(false)][rng.random_range(0..3)];
    }
    for sheet in &mut instance.sheets {
        sheet.trim = rng.random_range(0..3);
        for side in [&mut sheet.width, &mut sheet.height, &mut sheet.depth] {
            *side += 2 * sheet.trim;
        }
    }
    if instance.problem == Problem::Variable {
        let most = instance.sheets[0].width;
        let offcut = SheetType::new(rng.random_range(1..most), rng.random_range(1..most));
        let limit = [None, Some(1), Some(2), Some(2)][rng.random_range(0..4)];
        instance.sheets.push(SheetType { cost: Some(0), limit, ..offcut });
    }
    instance
}
