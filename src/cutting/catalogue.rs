//! Every set of pieces that one sheet can yield, where there are few enough to list.
//!
//! Blocks are built from the bottom up, two at a time, as by Wang (1983). Unlike the dynamic
//! programme this keeps to the counts, so it proves small instances optimal.

use smallvec::SmallVec;

use super::job::{Job, Placed, Size, X, Y, fits, oriented};
use crate::offline::stop::{Meter, Stopped};
use crate::sorting::Arrange;

const BLOCKS_MAX: usize = 30_000;
/// What a catalogue is worth where counts are low, and the programme is a poor guide.
pub(super) const STEPS_MAX: u64 = 200_000_000;
const PIECES_PER_BLOCK_MAX: usize = 24;

type Items = SmallVec<[u16; 12]>;

pub(super) struct Block {
    /// In rising order, with repeats.
    items: Items,
    pub size: Size,
    /// The stages that it needs if the first parts it along each axis.
    stages: [usize; 2],
    /// The two blocks that it joins, and along which axis.
    parts: Option<(usize, usize, usize)>,
}

impl Block {
    pub(super) fn items(&self) -> impl Iterator<Item = usize> {
        self.items.iter().map(|&item| item.into())
    }

    fn beats(&self, other: &Self) -> bool {
        fits(self.size, other.size) && (0..2).all(|axis| self.stages[axis] <= other.stages[axis])
    }
}

pub(super) struct Catalogue {
    pub blocks: Vec<Block>,
}

impl Catalogue {
    /// `None` if there are too many to list in so many steps.
    pub(super) fn new(job: &Job, steps: u64, meter: &mut Meter) -> Result<Option<Self>, Stopped> {
        let give_up_at = meter.spent() + steps;
        let singles = job.all_shapes().filter(|shape| allowed(job, &[shape.0 as u16]));
        let singles = singles.map(|(item, size)| {
            let stages = [usize::from(job.stages != usize::MAX); 2];
            Block { items: [item as u16].into_iter().collect(), size, stages, parts: None }
        });
        let mut blocks: Vec<Block> = singles.collect();
        // The blocks of n pieces are those from `starts[n - 1]` up to `starts[n]`.
        let mut starts = vec![0, blocks.len()];
        for pieces in 2..=PIECES_PER_BLOCK_MAX {
            let mut found = foldhash::HashMap::<Items, SmallVec<[Block; 1]>>::default();
            for fewer in 1..=pieces / 2 {
                for first in starts[fewer - 1]..starts[fewer] {
                    let seconds = starts[pieces - fewer - 1].max(first)..starts[pieces - fewer];
                    let mut steps = 20 * seconds.len();
                    for (second, axis) in seconds.flat_map(|second| [(second, X), (second, Y)]) {
                        let Some(block) = join(job, &blocks, (first, second, axis), &mut steps)
                        else {
                            continue;
                        };
                        let rivals = found.entry(block.items.clone()).or_default();
                        if !rivals.iter().any(|rival| rival.beats(&block)) {
                            rivals.retain(|rival| !block.beats(rival));
                            rivals.push(block);
                        }
                    }
                    meter.spend(steps)?;
                    if blocks.len() + found.len() > BLOCKS_MAX || meter.spent() > give_up_at {
                        return Ok(None);
                    }
                }
            }
            // Taking a piece out of a block leaves a block, so there are no larger ones either.
            if found.is_empty() {
                return Ok(Some(Self { blocks }));
            }
            let mut found: Vec<_> = found.into_values().flatten().collect();
            found.arrange_by_key(|block| block.parts);
            blocks.extend(found);
            starts.push(blocks.len());
        }
        Ok(None)
    }

    pub(super) fn layout(&self, block: usize) -> Vec<Placed> {
        let (mut placed, mut open) = (Vec::new(), vec![(block, [0, 0])]);
        while let Some((block, at)) = open.pop() {
            let Block { items, size, parts, .. } = &self.blocks[block];
            match *parts {
                None => placed.push(Placed::new(items[0].into(), at, *size)),
                Some((first, second, axis)) => {
                    let beyond = at[axis] + self.blocks[first].size[axis];
                    open.extend([(first, at), (second, oriented(axis, beyond, at[1 - axis]))]);
                }
            }
        }
        placed
    }
}

fn join(
    job: &Job,
    blocks: &[Block],
    parts @ (first, second, axis): (usize, usize, usize),
    steps: &mut usize,
) -> Option<Block> {
    let (a, b) = (&blocks[first], &blocks[second]);
    let size = oriented(axis, a.size[axis] + b.size[axis], a.size[1 - axis].max(b.size[1 - axis]));
    let along = a.stages[axis].max(b.stages[axis]);
    let stages = oriented(axis, along, along + usize::from(job.stages != usize::MAX));
    if stages[Y] > job.stages || !job.sheets.iter().any(|&sheet| fits(size, sheet)) {
        return None;
    }
    *steps += 150;
    let mut items: Items = a.items.iter().chain(&b.items).copied().collect();
    items.arrange();
    allowed(job, &items).then_some(Block { items, size, stages, parts: Some(parts) })
}

/// Whether the counts and the limits on weights allow these items together.
fn allowed(job: &Job, items: &[u16]) -> bool {
    let mut runs = items.chunk_by(|a, b| a == b);
    let mut limits = job.instance.weight_limits.iter().enumerate();
    runs.all(|run| run.len() as u64 <= job.demands[usize::from(run[0])])
        && limits.all(|(weight, &limit)| {
            let weights = items.iter().map(|&item| u128::from(job.weights(item.into())[weight]));
            weights.sum::<u128>() <= limit.into()
        })
}
