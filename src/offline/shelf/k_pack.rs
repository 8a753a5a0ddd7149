//! k-Pack (Xavier and Miyazawa 2006, section 4.2.1): for every count of each of a few sizes, the
//! fewest shelves that hold just those items.

use std::collections::HashSet;
use std::ops::Range;

use super::{Rack, Shelf};
use crate::model::Pattern;
use crate::offline::stop::Meter;
use crate::sorting::Arrange;

/// A count for each kind of item, in fields of bits. Adding two adds the counts.
pub(super) type Counts = u128;

const SUMS_MAX: usize = 1 << 20;
/// The exact packing looks at every pair of subsets of the items.
const SUBSETS_MAX: u64 = 1 << 13;

/// The kinds of item, each with a size and the most that there are.
pub(super) struct Kinds {
    kinds: Vec<(u64, u64)>,
    fields: Vec<Range<u32>>,
    /// Adding `bias` to counts sets a bit of `guards` just when one of them is too high.
    bias: Counts,
    guards: Counts,
}

/// Counts that some parts add up to, with the least width that they take.
#[derive(Clone, Copy, Default)]
pub(super) struct Sum {
    pub counts: Counts,
    pub width: u64,
    /// The same sum without its last part.
    before: usize,
}

impl Kinds {
    /// Returns `None` if there are too many.
    pub(super) fn new(kinds: Vec<(u64, u64)>) -> Option<Self> {
        let (mut fields, mut bias, mut guards, mut start) = (Vec::new(), 0, 0, 0);
        for &(_, most) in &kinds {
            let bits = u64::BITS - most.leading_zeros();
            guards |= Counts::checked_shl(1, start + bits)?;
            bias |= ((1 << bits) - 1 - Counts::from(most)) << start;
            fields.push(start..start + bits);
            start += bits + 1;
        }
        Some(Self { kinds, fields, bias, guards })
    }

    pub(super) fn count(&self, counts: Counts, kind: usize) -> u64 {
        let field = &self.fields[kind];
        ((counts >> field.start) & ((1 << field.len()) - 1)) as u64
    }

    /// Every set of these kinds that shelves hold within a bin, with its least width.
    pub(super) fn pack(&self, rack: &Rack, kinds: &[usize], meter: &mut Meter) -> Option<Vec<Sum>> {
        let mut shelves = vec![Sum::default()];
        for &kind in kinds {
            let (size, most) = self.kinds[kind];
            for at in 0..shelves.len() {
                let Sum { counts, width, .. } = shelves[at];
                let fitting =
                    (rack.limits.size_max - width).checked_div(size).unwrap_or(most).min(most);
                meter.spend(10).ok().filter(|()| fitting < (SUMS_MAX - shelves.len()) as u64)?;
                shelves.extend((1..=fitting).map(|count| Sum {
                    counts: counts + (Counts::from(count) << self.fields[kind].start),
                    width: width + count * size,
                    before: 0,
                }));
            }
        }
        shelves.retain(|shelf| shelf.counts > 0 && shelf.width >= rack.limits.size_min);
        shelves.iter_mut().for_each(|shelf| shelf.width += rack.limits.divider);
        self.sums(shelves, rack.capacity, meter)
    }

    /// All sums of parts within a capacity, in order of the fewest parts that make each.
    fn sums(&self, mut parts: Vec<Sum>, capacity: u64, meter: &mut Meter) -> Option<Vec<Sum>> {
        parts.arrange_by_key(|part| part.width);
        let mut sums = vec![Sum::default()];
        let mut known: HashSet<Counts, foldhash::fast::FixedState> = HashSet::default();
        let mut before = 0;
        while let Some(&sum) = sums.get(before) {
            let fitting =
                &parts[..parts.partition_point(|part| part.width <= capacity - sum.width)];
            meter.spend(20 + 8 * fitting.len()).ok().filter(|()| sums.len() < SUMS_MAX)?;
            for part in fitting {
                let counts = sum.counts + part.counts;
                if (counts + self.bias) & self.guards == 0 && known.insert(counts) {
                    sums.push(Sum { counts, width: sum.width + part.width, before });
                }
            }
            before += 1;
        }
        Some(sums)
    }
}

/// The parts of one of the sums.
pub(super) fn parts(sums: &[Sum], at: usize) -> impl Iterator<Item = Counts> {
    let chain =
        std::iter::successors(Some(at), |&at| Some(sums[at].before)).take_while(|&at| at > 0);
    chain.map(|at| sums[at].counts - sums[sums[at].before].counts)
}

impl Rack<'_> {
    /// The fewest bins for a few items, by k-Pack for the shelves of each class and once more for
    /// the bins. The outer `None` is for too many items or a stop; the inner, for no packing.
    pub(super) fn pack_exactly(&self, meter: &mut Meter) -> Option<Option<Vec<Pattern>>> {
        let subsets =
            self.counts.iter().try_fold(1_u64, |n, count| n.checked_mul(count.checked_add(1)?));
        subsets.filter(|&subsets| subsets <= SUBSETS_MAX)?;
        let kinds =
            Kinds::new(self.sizes.iter().copied().zip(self.counts.iter().copied()).collect())?;
        let classes = self.classes.iter().map(|groups| kinds.pack(self, groups, meter));
        let classes: Vec<Vec<Sum>> = classes.collect::<Option<_>>()?;
        let mut bins = vec![Sum::default()];
        for sums in &classes {
            let joined = bins.iter().flat_map(|bin| {
                let fitting = sums.iter().filter(|sum| sum.width <= self.capacity - bin.width);
                fitting.map(|sum| Sum {
                    counts: bin.counts + sum.counts,
                    width: bin.width + sum.width,
                    before: 0,
                })
            });
            bins = joined.collect();
        }
        let bins = bins.into_iter().skip(1).map(|bin| Sum { width: 0, ..bin });
        let packings = kinds.sums(bins.collect(), 0, meter)?;

        let items = |counts: Counts, groups: &[usize]| -> Shelf {
            groups.iter().map(|&group| (group, kinds.count(counts, group))).collect()
        };
        let is_whole = |sum: &Sum| {
            self.counts.iter().enumerate().all(|(g, &n)| kinds.count(sum.counts, g) == n)
        };
        let Some(whole) = packings.iter().position(is_whole) else { return Some(None) };
        let bins = parts(&packings, whole).map(|bin| {
            let shelves = classes.iter().zip(&self.classes).flat_map(|(sums, groups)| {
                let at =
                    sums.iter().position(|sum| items(sum.counts, groups) == items(bin, groups));
                parts(sums, at.unwrap_or(0)).map(|shelf| items(shelf, groups))
            });
            self.bin(1, shelves.collect())
        });
        Some(Some(bins.collect()))
    }
}
