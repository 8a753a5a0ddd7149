//! The one answer to "may this bin take this item", apart from whether it has the room.

use super::problem::NO_CLASS;
use super::working::WorkingLayout;

impl WorkingLayout<'_> {
    /// Whether items of the lot may be moved into the bin. With `ends_copy`, the copy that they
    /// come from goes with them, so it does not count towards the class's cap.
    pub fn may_take(&self, bin: u32, lot: u32, ends_copy: bool) -> bool {
        let has_copy = || self.find(bin, self.problem.lot(lot).class).is_some();
        self.bin(bin).open
            && (!self.problem.has_rules
                || self.rules_allow(self.bin(bin).site, lot, has_copy(), ends_copy))
    }

    /// The same for a bin at a site, which need not be open yet.
    pub fn rules_allow(&self, site: u32, lot: u32, has_copy: bool, ends_copy: bool) -> bool {
        let (problem, class) = (self.problem, self.problem.lot(lot).class);
        problem.allows(site, lot)
            && (problem.prefers(site, lot) || !self.keeps_preference(lot))
            && (has_copy
                || self.copies_of(class).len() - usize::from(ends_copy)
                    < problem.copies_allowed(class))
    }

    /// Whether the lot has the bin that it prefers, and may not lose it.
    pub fn keeps_preference(&self, lot: u32) -> bool {
        self.keeps_preferences && self.problem.prefers(self.problem.lot(lot).home, lot)
    }

    /// Whether the class is within its cap, or at least no further over it than at the start.
    pub fn keeps_cap(&self, class: u32) -> bool {
        self.copies_of(class).len() <= self.problem.copies_allowed(class)
    }

    pub fn keeps_caps(&self) -> bool {
        self.classes_over_cap().all(|(class, _)| self.keeps_cap(class))
    }

    /// The classes with more copies than their cap, each with that cap.
    pub fn classes_over_cap(&self) -> impl Iterator<Item = (u32, usize)> {
        let caps = (0..).zip(&self.problem.layout.copies_max);
        let caps = caps.filter_map(|(class, cap)| Some((class, (*cap)? as usize)));
        caps.filter(|&(class, cap)| class != NO_CLASS && self.copies_of(class).len() > cap)
    }

    /// How many items are in bins that their rule forbids.
    pub fn strays(&self) -> u64 {
        let pieces = (0..).zip(&self.bins).flat_map(|(index, bin)| {
            self.pieces(index).filter(|piece| !self.problem.allows(bin.site, piece.lot))
        });
        pieces.map(|piece| u64::from(piece.count)).sum()
    }
}
