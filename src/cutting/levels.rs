//! Level algorithms on demands (Xavier's thesis, section 7.4).
//!
//! Each gives the packing of its piece-by-piece form, in time that depends on the number of kinds
//! of piece and not on their counts. First Fit fills its first bin by one pass over the list, so
//! bins are built one at a time, and each is repeated for as long as the counts allow.

use std::cmp::Reverse;

use super::Problem;
use super::job::{Halt, Job, PLACED_MAX, Pattern, Placed, Size, X, Y, area, fits};
use crate::model::{BinType, Demand, Instance, ItemGroup, Shape};
use crate::offline::certificate::Supply;
use crate::offline::{Options, Stop};
use crate::sorting::Arrange;

/// Pieces narrower than the sheet over this number make up the last harmonic class.
const HARMONIC_CLASSES: u64 = 20;
/// The work that the one-dimensional solver gets for stacking harmonic levels.
const STACKING_STEPS: u64 = 100_000_000;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Rule {
    NextFit,
    FirstFit,
    Harmonic,
}

impl Rule {
    /// How many equal bins take `count` each of `left`. Next Fit keeps the last one open for
    /// whatever follows, so that one is built on its own.
    fn repeats(self, left: u64, count: u64) -> u64 {
        if self == Self::FirstFit { left / count } else { ((left - 1) / count).max(1) }
    }
}

/// Equal bins: how many, and what each holds, as an index and a count.
pub(super) type Bins = Vec<(u64, Vec<(usize, u64)>)>;

struct Level {
    repeat: u64,
    height: u64,
    /// An item, its size and its count.
    runs: Vec<(usize, Size, u64)>,
}

/// Packs every piece into sheets, or into the sections of a strip. Sheets are taken in the order
/// of cost per area, as far as they last and the pieces fit. `None` if they run out.
pub(super) fn pack(
    job: &Job,
    rule: Rule,
    demands: &[u64],
    supplies: &[Supply],
) -> Result<Option<Vec<Pattern>>, Halt> {
    let rate = |sheet: usize| supplies[sheet].cost as f64 / area(job.sheets[sheet]) as f64;
    let mut order: Vec<_> = (0..job.sheets.len()).collect();
    order.arrange_by(|&a, &b| rate(a).total_cmp(&rate(b)));
    let (mut left, mut patterns, mut listed) = (demands.to_vec(), Vec::new(), 0);
    for sheet in order {
        let size = job.sheets[sheet];
        let levels = build_levels(job, rule, size, &left);
        let heights: Vec<_> = levels.iter().map(|level| (level.height, level.repeat)).collect();
        let bins = match job.problem {
            Problem::Strip => heights.iter().zip(0..).map(|(l, at)| (l.1, vec![(at, 1)])).collect(),
            _ => stack(rule, &heights, size[Y]),
        };
        let mut available = supplies[sheet].limit.unwrap_or(u64::MAX);
        for (repeat, contents) in bins {
            let repeat = repeat.min(available);
            if repeat > 0 {
                available -= repeat;
                let pieces = lay_out(&levels, &contents, &mut listed)?;
                pieces.iter().for_each(|piece| left[piece.item] -= repeat);
                patterns.push(Pattern { sheet, repeat, pieces: pieces.into() });
            }
        }
    }
    Ok(left.iter().all(|&left| left == 0).then_some(patterns))
}

/// Levels in order of decreasing height. A piece that may rotate is sorted lying flat, and stands
/// up in a level that is tall enough.
fn build_levels(job: &Job, rule: Rule, sheet: Size, demands: &[u64]) -> Vec<Level> {
    let flat = |item: usize| job.shapes[item].iter().copied().find(|&size| fits(size, sheet));
    let wanted = job.items().filter(|&item| demands[item] > 0);
    let mut list: Vec<_> =
        wanted.filter_map(|item| Some((item, flat(item)?, demands[item]))).collect();
    let class = |size: Size| match rule {
        Rule::Harmonic => (sheet[X] / size[X]).min(HARMONIC_CLASSES),
        _ => 0,
    };
    list.arrange_by_key(|&(_, size, _)| (class(size), Reverse(size[Y])));
    let mut levels = Vec::new();
    while let Some(&(_, first, _)) = list.first() {
        let (mut room, mut taken) = ([sheet[X], first[Y]], Vec::new());
        for (at, &(item, flat, left)) in list.iter().enumerate() {
            let standing = job.shapes[item].iter().rev().find(|&&size| fits(size, room));
            let size = standing.copied().filter(|_| rule != Rule::Harmonic).unwrap_or(flat);
            let able = class(flat) == class(first) && fits(size, room);
            let count = if able { left.min(room[X] / size[X]) } else { 0 };
            if count > 0 {
                let count = if job.stages == 1 { 1 } else { count };
                room[X] -= count * size[X];
                taken.push((at, size, count));
            }
            if job.stages == 1 || room[X] == 0 || (count < left && rule != Rule::FirstFit) {
                break;
            }
        }
        let repeat =
            taken.iter().map(|&(at, _, count)| rule.repeats(list[at].2, count)).min().unwrap_or(0);
        taken.iter().for_each(|&(at, _, count)| list[at].2 -= repeat * count);
        let runs = taken.iter().map(|&(at, size, count)| (list[at].0, size, count)).collect();
        levels.push(Level { repeat, height: first[Y], runs });
        list.retain(|entry| entry.2 > 0);
    }
    levels
}

/// Packs lengths, each with a count, in order of decreasing length. The harmonic algorithms need
/// this done nearly optimally, so they call the one-dimensional solver.
pub(super) fn stack(rule: Rule, lengths: &[(u64, u64)], capacity: u64) -> Bins {
    if let Some(bins) = (rule == Rule::Harmonic).then(|| stack_well(lengths, capacity)).flatten() {
        return bins;
    }
    let mut list: Vec<_> =
        lengths.iter().zip(0..).map(|(&(length, n), at)| (at, length, n)).collect();
    list.arrange_by_key(|entry| Reverse(entry.1));
    let mut bins = Vec::new();
    while !list.is_empty() {
        let (mut room, mut taken) = (capacity, Vec::new());
        for (at, &(_, length, left)) in list.iter().enumerate() {
            let count = if length <= room { left.min(room / length) } else { 0 };
            room -= count * length;
            taken.extend((count > 0).then_some((at, count)));
            if count < left && rule == Rule::NextFit {
                break;
            }
        }
        let repeat =
            taken.iter().map(|&(at, count)| rule.repeats(list[at].2, count)).min().unwrap_or(0);
        taken.iter().for_each(|&(at, count)| list[at].2 -= repeat * count);
        bins.push((repeat, taken.iter().map(|&(at, count)| (list[at].0, count)).collect()));
        list.retain(|entry| entry.2 > 0);
    }
    bins
}

fn stack_well(lengths: &[(u64, u64)], capacity: u64) -> Option<Bins> {
    let mut builder = Instance::builder();
    builder.bin_type(BinType::new("sheet", Shape::new(capacity, None)));
    for (at, &(length, count)) in lengths.iter().enumerate() {
        // A class of its own keeps each level apart from others of the same length.
        let class = builder.class(&at.to_string());
        builder.items(ItemGroup::new(Some(class), Demand::of_size(length), count));
    }
    let (instance, stop) = (builder.build().ok()?, Stop::after_steps(STACKING_STEPS));
    let outcome = crate::offline::solve(&instance, &Options::default(), &stop, |_| {}).ok()?;
    Some(outcome.solution.patterns.into_iter().map(|bin| (bin.repeat, bin.items)).collect())
}

fn lay_out(
    levels: &[Level],
    contents: &[(usize, u64)],
    listed: &mut usize,
) -> Result<Vec<Placed>, Halt> {
    let (mut placed, mut y) = (Vec::new(), 0);
    for level in contents.iter().flat_map(|&(at, count)| (0..count).map(move |_| &levels[at])) {
        let mut x = 0;
        for &(item, size, _) in level.runs.iter().flat_map(|run| (0..run.2).map(move |_| run)) {
            list_one(listed)?;
            placed.push(Placed::new(item, [x, y], size));
            x += size[X];
        }
        y += level.height;
    }
    Ok(placed)
}

/// Counts a piece towards the most that a plan lists.
pub(super) fn list_one(listed: &mut usize) -> Result<(), Halt> {
    *listed += 1;
    if *listed > PLACED_MAX { Err(Halt::TOO_MANY_PIECES) } else { Ok(()) }
}

/// Fills one rectangle with levels, taking items in the order given and counting them off `left`.
/// Each level is as tall as the first piece that still fits. With [`Rule::NextFit`] and an order
/// of decreasing height, this is NFDH.
pub(super) fn fill(
    job: &Job,
    rule: Rule,
    order: &[(usize, Size)],
    room: Size,
    left: &mut [u64],
) -> Result<Vec<Placed>, Halt> {
    let (mut placed, mut listed, mut y) = (Vec::new(), 0, 0);
    let mut order = order;
    loop {
        let leads = |&(item, size): &_| left[item] > 0 && fits(size, [room[X], room[Y] - y]);
        let Some(first) = order.iter().position(leads) else { return Ok(placed) };
        order = &order[first..];
        let (mut x, height) = (0, order[0].1[Y]);
        for &(item, size) in order {
            while left[item] > 0 && fits(size, [room[X] - x, height]) && (x == 0 || job.stages > 1)
            {
                list_one(&mut listed)?;
                placed.push(Placed::new(item, [x, y], size));
                (left[item], x) = (left[item] - 1, x + size[X]);
            }
            if x == room[X] || (rule == Rule::NextFit && left[item] > 0) {
                break;
            }
        }
        y += height;
    }
}
