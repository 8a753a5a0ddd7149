//! Deals queues of items into places, in time that does not depend on the counts.

use std::collections::{BTreeMap, VecDeque};

use crate::model::Pattern;

/// What a place takes from the head of a queue.
#[derive(Clone, Copy)]
pub(super) enum Want {
    Items(u64),
    /// Items while they stay within this size.
    AtMost(u64),
    /// Items until they reach this size.
    AtLeast(u64),
}

type Items = Vec<(usize, u64)>;

pub(super) struct Dealer<'a> {
    sizes: &'a [u64],
    queues: Vec<VecDeque<(usize, u64)>>,
}

impl<'a> Dealer<'a> {
    pub(super) fn new(sizes: &'a [u64], queues: impl IntoIterator<Item = Items>) -> Self {
        Self { sizes, queues: queues.into_iter().map(VecDeque::from).collect() }
    }

    /// Cuts a list into runs that each take what is wanted, but for the last.
    pub(super) fn bundles(sizes: &'a [u64], items: Items, want: Want) -> Vec<Pattern> {
        let bins = Self::new(sizes, [items]).deal(u64::MAX, &[vec![(0, want)]]).into_iter();
        let bundles = bins.map(|(repeat, parts)| Pattern::new(0, repeat, parts.concat()));
        bundles.filter(|bundle| !bundle.items.is_empty()).collect()
    }

    /// The items that are not dealt.
    pub(super) fn rest(self) -> impl Iterator<Item = (usize, u64)> {
        self.queues.into_iter().flatten()
    }

    /// Fills `repeat` bins, whose parts each want something of some queues. A bin is repeated for
    /// as long as the same groups stay at the heads.
    pub(super) fn deal(
        &mut self,
        mut repeat: u64,
        parts: &[Vec<(usize, Want)>],
    ) -> Vec<(u64, Vec<Items>)> {
        let mut bins = Vec::new();
        while repeat > 0 {
            let (mut used, mut bin) = (BTreeMap::<(usize, usize), u64>::new(), Vec::new());
            for wants in parts {
                let mut part = Vec::new();
                for &(queue, want) in wants {
                    for (group, count) in self.take(queue, want) {
                        *used.entry((queue, group)).or_default() += count;
                        part.push((group, count));
                    }
                }
                bin.push(part);
            }
            let lasts = used.iter().map(|(&(queue, group), count)| {
                self.queues[queue]
                    .front()
                    .filter(|head| head.0 == group)
                    .map_or(0, |head| head.1 / count)
            });
            let more = lasts.fold(repeat - 1, u64::min);
            for ((queue, _), count) in used {
                self.take(queue, Want::Items(count * more));
            }
            bins.push((more + 1, bin));
            repeat -= more + 1;
        }
        bins
    }

    fn take(&mut self, queue: usize, mut want: Want) -> Items {
        let (queue, mut items) = (&mut self.queues[queue], Vec::new());
        while let Some((group, left)) = queue.front_mut() {
            let size = self.sizes[*group];
            let count = match want {
                Want::Items(count) => count,
                Want::AtMost(_) | Want::AtLeast(_) if size == 0 => *left,
                Want::AtMost(room) => room / size,
                Want::AtLeast(room) => room.div_ceil(size),
            };
            let count = count.min(*left);
            if count == 0 {
                break;
            }
            match &mut want {
                Want::Items(wanted) => *wanted -= count,
                Want::AtMost(room) | Want::AtLeast(room) => {
                    *room = room.saturating_sub(count * size)
                }
            }
            items.push((*group, count));
            *left -= count;
            queue.pop_front_if(|head| head.1 == 0);
        }
        items
    }
}
