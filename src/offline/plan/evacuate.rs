//! Moves items out of their bins into open ones, greedily.

use std::cmp::Reverse;

use super::problem::NO_CLASS;
use super::search::Search;
use super::working::{Piece, WorkingLayout};
use crate::offline::stop::Stopped;

/// How many copies of a class, and how many vacant bins, are looked at for each piece.
pub(super) const SAMPLE: usize = 32;

/// A piece that is to leave its bin.
#[derive(Clone, Copy)]
pub(super) struct Evacuee {
    pub bin: u32,
    pub piece: Piece,
    /// Whether only the bins that it prefers will do.
    pub insists: bool,
    /// Whether its whole copy is to go.
    ends_copy: bool,
    /// The sizes of this piece and of those of its copy that come after it.
    load_to_come: i128,
}

/// The movable pieces of the chosen lots in some bins: copy by copy, those with the largest items
/// first.
pub(super) fn evacuees(
    working: &WorkingLayout,
    bins: &[u32],
    is_chosen: impl Fn(u32) -> bool,
) -> Vec<Evacuee> {
    let problem = working.problem;
    let size = |piece: &Piece| problem.amounts(piece.lot)[0];
    let mut groups = Vec::new();
    for copy in
        bins.iter().flat_map(|&bin| &working.bin(bin).copies).map(|&copy| working.copy(copy))
    {
        let mut pieces = copy.pieces.to_vec();
        pieces.retain(|piece| problem.lot(piece.lot).movable && is_chosen(piece.lot));
        pieces.sort_by_key(size);
        let (mut load, ends_copy) = (0, !copy.held && pieces.len() == copy.pieces.len());
        let mut group: Vec<_> = (pieces.into_iter())
            .map(|piece| {
                let own = i128::from(size(&piece)) * i128::from(piece.count);
                load = if copy.class == NO_CLASS { own } else { load + own };
                Evacuee { bin: copy.bin, piece, insists: false, ends_copy, load_to_come: load }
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
    /// Leaves behind the items that the budget does not cover. A bin that would lose all its own
    /// items is closed or, if it has guests, keeps one: else it could be empty before they come.
    pub fn limit(&mut self, working: &mut WorkingLayout, moves_max: u64) {
        let left = moves_max.saturating_sub(working.moves);
        self.piece.count = left.min(self.piece.count.into()) as u32;
        let bin = working.bin(self.bin);
        if self.piece.count == bin.natives() {
            match bin.guests {
                0 => working.set_open(self.bin, false),
                _ => self.piece.count = self.piece.count.saturating_sub(1),
            }
        }
    }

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

    /// Moves as many items as one bin takes, and says whether none is left.
    pub fn fill(&mut self, working: &mut WorkingLayout, to: u32) -> bool {
        let count = working.fitting(to, self.piece.lot).min(self.piece.count);
        if count > 0 && self.may_enter(working, to) {
            working.shift(Piece { count, ..self.piece }, self.bin, to);
            self.piece.count -= count;
            self.load_to_come -=
                i128::from(working.problem.amounts(self.piece.lot)[0]) * i128::from(count);
        }
        self.piece.count == 0
    }

    fn may_enter(&self, working: &WorkingLayout, bin: u32) -> bool {
        working.may_take(bin, self.piece.lot, self.ends_copy)
            && (!self.insists || working.problem.prefers(working.bin(bin).site, self.piece.lot))
    }

    /// Whether a bin that is opened at this site could take one of the items.
    pub fn could_start(&self, working: &WorkingLayout, site: u32) -> bool {
        let (problem, lot) = (working.problem, self.piece.lot);
        let has_copy = problem.is_bin(site) && working.find(site, problem.lot(lot).class).is_some();
        problem.could_hold(site, lot)
            && working.rules_allow(site, lot, has_copy, self.ends_copy)
            && (!self.insists || problem.prefers(site, lot))
    }

    /// A copy of the class, since that takes no slot; else an idle copy, since that needs no load;
    /// else a free slot. Among those, the tightest bin that takes the whole copy, or the roomiest.
    fn target(
        &self,
        working: &WorkingLayout,
        search: &mut Search,
        sample: usize,
    ) -> Result<Option<u32>, Stopped> {
        let (problem, lot) = (working.problem, self.piece.lot);
        let class = problem.lot(lot).class;
        let rank = |&bin: &u32| {
            let spare = working.room(bin) - self.load_to_come;
            let needs_load = class != NO_CLASS && !problem.stored.contains(&(bin, class));
            (!problem.prefers(working.bin(bin).site, lot), spare < 0, needs_load, spare.abs())
        };
        // Bins that the rules exclude do not count towards the sample.
        let best_of = |bins: &mut dyn Iterator<Item = u32>, search: &mut Search| {
            let mut seen = 0;
            let allowed = bins.inspect(|_| seen += 1).filter(|&bin| self.may_enter(working, bin));
            let best =
                allowed.take(sample).filter(|&bin| working.fitting(bin, lot) > 0).min_by_key(rank);
            search.meter.spend(50 + 5 * seen + 25 * seen.min(sample)).map(|()| best)
        };
        let copies = if class == NO_CLASS { &[] } else { working.copies_of(class) };
        let mut holders = search.round_from_anywhere(copies).map(|copy| working.copy(copy).bin);
        if let Some(bin) = best_of(&mut holders, search)? {
            return Ok(Some(bin));
        }
        let others =
            if class == NO_CLASS && sample > SAMPLE { &working.open } else { &working.vacant };
        best_of(&mut search.round_from_anywhere(others), search)
    }

    /// Puts what is left into a bin that it overfills, and says whether any bin may hold it and is
    /// of a shape to.
    pub fn force(&self, working: &mut WorkingLayout, search: &mut Search) -> bool {
        let (problem, lot) = (working.problem, self.piece.lot);
        let site = |bin: u32| working.bin(bin).site;
        let suits = |&bin: &u32| self.may_enter(working, bin) && problem.could_hold(site(bin), lot);
        let rank = |&bin: &u32| (problem.prefers(site(bin), lot), working.room(bin));
        let copies = search.round_from_anywhere(working.copies_of(problem.lot(lot).class));
        let holders = copies.map(|copy| working.copy(copy).bin).filter(suits).take(SAMPLE);
        let others = search.round_from_anywhere(&working.open).filter(suits).take(4);
        let to = holders.max_by_key(rank).or_else(|| others.max_by_key(rank));
        to.map(|to| working.shift(self.piece, self.bin, to)).is_some()
    }
}
