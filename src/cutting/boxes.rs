//! Level algorithms for boxes with demands (Xavier's thesis, Corollary 7.4.3): boxes go into
//! layers in order of decreasing depth, and the layers into containers.

use std::cmp::Reverse;

use super::bounds::shift_to_fit;
use super::job::tally;
use super::job::{Halt, Job, Pattern, Placed, Size, X, Y, area};
use super::levels::{Rule, fill, list_one, stack};
use crate::sorting::Arrange;

/// A class is how many boxes fit along a side, kept to so many leading bits.
const CLASS_BITS: u32 = 5;

struct Layer {
    repeat: u64,
    pieces: Vec<Placed>,
}

fn depth(job: &Job, item: usize) -> u64 {
    job.instance.pieces[item].depth + job.instance.kerf
}

fn container_depth(job: &Job) -> u64 {
    job.instance.usable(&job.instance.sheets[0])[2] + job.instance.kerf
}

/// With [`Rule::Harmonic`], a layer is a grid of boxes of one harmonic class of width and of
/// height. With [`Rule::FirstFit`], it is rows of whatever fits.
pub(super) fn pack(job: &Job, rule: Rule) -> Result<Vec<Pattern>, Halt> {
    let layers = build_layers(job, rule)?;
    let thickness = |layer: &Layer| layer.pieces.iter().map(|p| depth(job, p.item)).max();
    let depths = layers.iter().map(|layer| (thickness(layer).unwrap_or(0), layer.repeat));
    let depths: Vec<_> = depths.collect();
    let (mut patterns, mut listed) = (Vec::new(), 0);
    for (repeat, contents) in stack(rule, &depths, container_depth(job)) {
        let (mut pieces, mut z) = (Vec::new(), 0);
        for layer in contents.iter().flat_map(|&(layer, count)| (0..count).map(move |_| layer)) {
            for &piece in &layers[layer].pieces {
                list_one(&mut listed)?;
                pieces.push(Placed { z, ..piece });
            }
            z += depths[layer].0;
        }
        patterns.push(Pattern { sheet: 0, repeat, pieces: pieces.into() });
    }
    Ok(patterns)
}

fn build_layers(job: &Job, rule: Rule) -> Result<Vec<Layer>, Halt> {
    let face = job.sheets[0];
    let grid = |size: Size| {
        let fitting = [if job.stages == 1 { 1 } else { face[X] / size[X] }, face[Y] / size[Y]];
        fitting
            .map(|n| n >> shift_to_fit(n.into(), CLASS_BITS) << shift_to_fit(n.into(), CLASS_BITS))
    };
    let class = |size: Size| if rule == Rule::Harmonic { grid(size) } else { [0, 0] };
    let densest =
        |item: usize| job.shapes[item].iter().copied().max_by_key(|&size| area(grid(size)));
    let mut list: Vec<_> = job.items().filter_map(|item| Some((item, densest(item)?))).collect();
    list.arrange_by_key(|&(item, size)| (class(size), Reverse((depth(job, item), size[Y]))));

    let (mut left, mut layers, mut listed) = (job.demands.clone(), Vec::new(), 0);
    while let Some(&(_, first)) = list.first() {
        let mut pieces = Vec::new();
        if rule == Rule::Harmonic {
            let [columns, rows] = grid(first);
            let cells = (0..rows).flat_map(|row| (0..columns).map(move |column| (column, row)));
            let members = list.iter().take_while(|entry| class(entry.1) == class(first));
            let boxes = members.flat_map(|&entry| (0..left[entry.0]).map(move |_| entry));
            for ((column, row), (item, size)) in cells.zip(boxes) {
                list_one(&mut listed)?;
                let at = [column * (face[X] / columns), row * (face[Y] / rows)];
                pieces.push(Placed::new(item, at, size));
            }
        } else {
            pieces = fill(job, rule, &list, face, &mut left.clone())?;
            pieces.iter().try_for_each(|_| list_one(&mut listed))?;
        }
        let counts = tally(pieces.iter().map(|piece| piece.item));
        let repeat = counts.iter().map(|&(item, count)| left[item] / count).min().unwrap_or(0);
        counts.iter().for_each(|&(item, count)| left[item] -= repeat * count);
        list.retain(|entry| left[entry.0] > 0);
        layers.push(Layer { repeat, pieces });
    }
    Ok(layers)
}

/// The volume; and the boxes so wide and tall that they can only lie one behind another.
pub(super) fn least_containers(job: &Job) -> u128 {
    let (face, length) = (job.sheets[0], u128::from(container_depth(job)));
    let depth = |item| u128::from(depth(job, item));
    let total = |each: &dyn Fn(usize) -> u128| {
        job.items().map(|item| each(item) * u128::from(job.demands[item])).sum::<u128>()
    };
    let shift = shift_to_fit(area(face) * length, 80);
    let volume = total(&|item| (job.area(item) * depth(item)) >> shift);
    let is_large = |item: usize| {
        job.shapes[item].iter().all(|size| 2 * size[X] > face[X] && 2 * size[Y] > face[Y])
    };
    let in_line = total(&|item| if is_large(item) { depth(item) } else { 0 });
    let alone = total(&|item| u128::from(is_large(item) && 2 * depth(item) > length));
    volume.div_ceil((area(face) * length) >> shift).max(in_line.div_ceil(length)).max(alone)
}
