//! Moves the items of closed bins into open ones, greedily.

use std::cmp::Reverse;

use super::problem::NO_CLASS;
use super::search::Search;
use super::working::{Piece, WorkingLayout};
use crate::offline::stop::Stopped;

/// How many copies of a class, and how many vacant bins, are looked at for each piece.
pub(super) const SAMPLE: usize = 32;

/// A piece in a closed bin.
#[derive(Clone, Copy)]
pub(super) struct Evacuee {
    pub bin: u32,
    pub piece: Piece,
    /// The sizes of this piece and of those of its copy that come after it.
    load_to_come: i128,
}

/// The movable pieces of some bins: copy by copy, those with the largest items first.
pub(super) fn evacuees(working: &WorkingLayout, bins: &[u32]) -> Vec<Evacuee> {
    let problem = working.problem;
    let size = |piece: &Piece| problem.amounts(piece.lot)[0];
    let mut groups = Vec::new();
    for copy in
        bins.iter().flat_map(|&bin| &working.bin(bin).copies).map(|&copy| working.copy(copy))
    {
        let mut pieces = copy.pieces.to_vec();
        pieces.retain(|piece| problem.lot(piece.lot).movable);
        pieces.sort_by_key(size);
        let mut load = 0;
        let mut group: Vec<_> = (pieces.into_iter())
            .map(|piece| {
                let own = i128::from(size(&piece)) * i128::from(piece.count);
                load = if copy.class == NO_CLASS { own } else { load + own };
                Evacuee { bin: copy.bin, piece, load_to_come: load }
            })
            .collect();
        group.reverse();
        match copy.class {
            NO_CLASS => groups.extend(group.into_iter().map(|evacuee| vec![evacuee])),
            _ => groups.push(group),
        }
    }
    groups.sort_by_key(|group| Reverse(group.first().map(|at| (size(&at.piece), at.load_to_come))));
    groups.concat()
}

impl Evacuee {
    /// Moves as many items as fit the bins that it samples, and says whether none is left.
    pub fn place(
        &mut self,
        working: &mut WorkingLayout,
        search: &mut Search,
        sample: usize,
    ) -> Result<bool, Stopped> {
        while self.piece.count > 0 {
            let Some(to) = self.target(working, search, sample)? else { return Ok(false) };
            self.fill(working, to);
        }
        Ok(true)
    }

    /// Moves as many items as fit one bin, and says whether none is left.
    pub fn fill(&mut self, working: &mut WorkingLayout, to: u32) -> bool {
        let count = working.fitting(to, self.piece.lot).min(self.piece.count);
        if count > 0 {
            working.shift(Piece { count, ..self.piece }, self.bin, to);
            self.piece.count -= count;
            self.load_to_come -=
                i128::from(working.problem.amounts(self.piece.lot)[0]) * i128::from(count);
        }
        self.piece.count == 0
    }

    /// A copy of the class, since that takes no slot; else an idle copy, since that needs no load;
    /// else a free slot. Among those, the tightest bin that takes the whole copy, or the roomiest.
    fn target(
        &self,
        working: &WorkingLayout,
        search: &mut Search,
        sample: usize,
    ) -> Result<Option<u32>, Stopped> {
        let (lot, class) = (self.piece.lot, working.problem.lot(self.piece.lot).class);
        let copies = if class == NO_CLASS { &[] } else { working.copies_of(class) };
        let rank = |&bin: &u32| {
            let spare = working.room(bin) - self.load_to_come;
            let needs_load = class != NO_CLASS && !working.problem.stored.contains(&(bin, class));
            (spare < 0, needs_load, spare.abs())
        };
        let takes = |&bin: &u32| working.bin(bin).open && working.fitting(bin, lot) > 0;
        search.meter.spend(100 + 30 * copies.len().min(sample))?;
        let holders = search.sample(copies, sample).map(|copy| working.copy(copy).bin);
        if let Some(bin) = holders.filter(takes).min_by_key(rank) {
            return Ok(Some(bin));
        }
        let others =
            if class == NO_CLASS && sample > SAMPLE { &working.open } else { &working.vacant };
        search.meter.spend(30 * others.len().min(sample))?;
        Ok(search.sample(others, sample).filter(takes).min_by_key(rank))
    }

    /// Puts what is left into a bin that it overfills, and says whether any bin is of a shape to
    /// hold it.
    pub fn force(&self, working: &mut WorkingLayout, search: &mut Search) -> bool {
        let (lot, class) = (self.piece.lot, working.problem.lot(self.piece.lot).class);
        let suits = |&bin: &u32| {
            working.bin(bin).open && working.problem.could_hold(working.bin(bin).site, lot)
        };
        let holders =
            search.sample(working.copies_of(class), SAMPLE).map(|copy| working.copy(copy).bin);
        let others = search.sample(&working.open, usize::MAX).filter(suits).take(4);
        let to = holders.filter(suits).max_by_key(|&bin| working.room(bin));
        let to = to.or_else(|| others.max_by_key(|&bin| working.room(bin)));
        to.map(|to| working.shift(self.piece, self.bin, to)).is_some()
    }
}
