//! The recurrence of the thesis's Algorithm 8.2 as it stands: scalar code on one thread, on its
//! points P₁ and Q₁. It finds only the value, and its inner loop runs along a row of memory.

use packd::cutting::Instance;

/// The points, and the index of the last one within each length.
fn points(sides: &[usize], limit: usize) -> (Vec<usize>, Vec<usize>) {
    let mut is_sum = vec![false; limit + 1];
    is_sum[0] = true;
    for &side in sides {
        (side..=limit).for_each(|length| is_sum[length] |= is_sum[length - side]);
    }
    let least = sides.iter().min().unwrap();
    let points: Vec<_> = (0..=limit - least).filter(|&at| is_sum[at]).chain([limit]).collect();
    let below = (0..=limit).map(|length| points.partition_point(|&at| at <= length) - 1).collect();
    (points, below)
}

pub fn best_value(instance: &Instance, stages: u32) -> u128 {
    let sheet = [instance.sheets[0].width, instance.sheets[0].height].map(|side| side as usize);
    let mut pieces = Vec::new();
    for piece in &instance.pieces {
        let (size, value) = ([piece.width as usize, piece.height as usize], piece.value.unwrap());
        pieces.push((size, value as u32));
        pieces.extend(instance.rotate.then_some(([size[1], size[0]], value as u32)));
    }
    pieces.retain(|(size, _)| size[0] <= sheet[0] && size[1] <= sheet[1]);
    let axes = [0, 1].map(|axis| {
        points(&pieces.iter().map(|piece| piece.0[axis]).collect::<Vec<_>>(), sheet[axis])
    });
    // `table[across][along]`, where "along" is the axis that the next stage divides.
    let mut axis = stages as usize % 2;
    let single = |along: usize, across: usize| {
        let fitting =
            pieces.iter().filter(|(size, _)| size[axis] <= along && size[1 - axis] <= across);
        fitting.map(|piece| piece.1).max().unwrap_or(0)
    };
    let row = |&across: &usize| axes[axis].0.iter().map(|&along| single(along, across)).collect();
    let mut table: Vec<Vec<u32>> = axes[1 - axis].0.iter().map(row).collect();
    for _ in 0..stages {
        let (points, below) = &axes[axis];
        let mut next = vec![vec![0; table.len()]; points.len()];
        for (across, before) in table.iter().enumerate() {
            let mut row = before.clone();
            for (at, &length) in points.iter().enumerate() {
                let strips = points.iter().zip(before).take(below[length / 2] + 1).skip(1);
                let cuts = strips.map(|(strip, value)| value + row[below[length - strip]]);
                row[at] = cuts.fold(row[at], u32::max);
                next[at][across] = row[at];
            }
        }
        (table, axis) = (next, 1 - axis);
    }
    (*table.last().unwrap().last().unwrap()).into()
}
