//! Items of one class that are kept or moved together.

use smallvec::SmallVec;

use super::measures::{Amounts, Measures, add};

/// A class's items in one bin, or on their way to one. Items without a class count as a class.
#[derive(Clone)]
pub(super) struct Batch {
    pub class: usize,
    pub count: u64,
    /// What the items take, without the class's own demand.
    pub load: Amounts,
    /// Groups, each with a count above zero.
    pub pieces: SmallVec<[(usize, u64); 3]>,
}

/// So many items of a batch, going backwards and round from one of its pieces.
#[derive(Clone, Copy)]
pub(super) struct Stretch {
    pub piece: usize,
    pub count: u64,
}

impl Batch {
    pub fn new(
        measures: &Measures,
        class: usize,
        pieces: impl IntoIterator<Item = (usize, u64)>,
    ) -> Self {
        let pieces: SmallVec<_> = pieces.into_iter().collect();
        let mut load = measures.zero();
        pieces.iter().for_each(|&(group, n)| add(&mut load, measures.item(group), n as f64));
        Self { class, count: pieces.iter().map(|piece| piece.1).sum(), load, pieces }
    }

    /// The pieces in the order of a stretch that starts at `piece`.
    pub fn pieces_from(&self, piece: usize) -> impl Iterator<Item = (usize, u64)> {
        let (before, after) = self.pieces.split_at(piece + 1);
        before.iter().rev().chain(after.iter().rev()).copied()
    }

    /// The longest stretch from `piece` that fits the room, which it uses up. It has at least one
    /// item.
    pub fn stretch_within(&self, measures: &Measures, piece: usize, room: &mut [f64]) -> Stretch {
        let mut stretch = Stretch { piece, count: 0 };
        for (group, count) in self.pieces_from(piece) {
            let needs = room.iter().zip(measures.item(group)).filter(|(_, each)| **each > 0.0);
            let most = needs.map(|(free, each)| free / each).fold(f64::INFINITY, f64::min);
            let taken = (most as u64).clamp(u64::from(stretch.count == 0), count);
            add(room, measures.item(group), -(taken as f64));
            stretch.count += taken;
            if taken < count {
                break;
            }
        }
        stretch
    }

    pub fn split_off(&mut self, measures: &Measures, stretch: Stretch) -> Self {
        let (mut left, mut at, mut taken) =
            (stretch.count, stretch.piece, SmallVec::<[_; 8]>::new());
        while left > 0 {
            let (group, count) = &mut self.pieces[at];
            let part = left.min(*count);
            taken.push((*group, part));
            (*count, left) = (*count - part, left - part);
            if *count == 0 {
                self.pieces.remove(at);
            }
            at = at.checked_sub(1).unwrap_or(self.pieces.len().saturating_sub(1));
        }
        let part = Self::new(measures, self.class, taken);
        self.count -= part.count;
        add(&mut self.load, &part.load, -1.0);
        part
    }

    pub fn absorb(&mut self, other: &Self) {
        self.count += other.count;
        add(&mut self.load, &other.load, 1.0);
        for &(group, count) in &other.pieces {
            match self.pieces.iter_mut().find(|own| own.0 == group) {
                Some(own) => own.1 += count,
                None => self.pieces.push((group, count)),
            }
        }
    }
}
