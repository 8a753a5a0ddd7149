//! Where the items would end up. A working layout may overfill bins, and says nothing about order.

use foldhash::HashMap;
use smallvec::SmallVec;

use super::problem::{NO_CLASS, PlanProblem};
use crate::offline::bin_set::BinSet;

/// Some of a lot's items, all in one bin.
#[derive(Clone, Copy, Debug)]
pub(super) struct Piece {
    pub lot: u32,
    pub count: u32,
}

/// A class in a bin. Items with no class form one too, which takes no slot.
#[derive(Clone, Default)]
pub(super) struct ClassCopy {
    pub bin: u32,
    pub class: u32,
    pub items: u32,
    /// It keeps its slot when its items leave.
    pub held: bool,
    /// The class would have to be loaded.
    pub fresh: bool,
    pub pieces: SmallVec<[Piece; 3]>,
    position_in_bin: u32,
    position_in_class: u32,
}

#[derive(Clone, Default)]
pub(super) struct Bin {
    pub site: u32,
    /// Whether items may be moved in.
    pub open: bool,
    pub slots_used: u32,
    pub items: u32,
    /// Items whose home is elsewhere.
    pub guests: u32,
    pub copies: SmallVec<[u32; 12]>,
}

impl Bin {
    /// Items whose home it is.
    pub fn natives(&self) -> u32 {
        self.items - self.guests
    }
}

#[derive(Clone)]
pub(super) struct WorkingLayout<'a> {
    pub problem: &'a PlanProblem<'a>,
    /// The layout's bins, then new ones.
    pub bins: Vec<Bin>,
    /// Whether an item in a bin that it prefers may go only to others that it prefers.
    pub keeps_preferences: bool,
    /// Items away from home.
    pub moves: u64,
    /// Pieces away from home.
    pub pieces_away: usize,
    pub open: BinSet,
    /// Open bins with a free slot and free capacity.
    pub vacant: BinSet,
    pub overfull: BinSet,
    /// Bins with guests.
    pub hosts: BinSet,
    used: Vec<u128>,
    copies: Vec<ClassCopy>,
    unused_copies: Vec<u32>,
    copy_index: HashMap<(u32, u32), u32>,
    copies_by_class: Vec<SmallVec<[u32; 4]>>,
}

impl<'a> WorkingLayout<'a> {
    /// The layout as it is. Empty bins start closed, since using one has a cost.
    pub fn new(problem: &'a PlanProblem<'a>) -> Self {
        let layout = problem.layout;
        let mut working = Self {
            problem,
            bins: (0..layout.bins.len() as u32)
                .map(|site| Bin { site, ..Bin::default() })
                .collect(),
            keeps_preferences: false,
            moves: 0,
            pieces_away: 0,
            open: BinSet::default(),
            vacant: BinSet::default(),
            overfull: BinSet::default(),
            hosts: BinSet::default(),
            used: vec![0; layout.bins.len() * problem.dimensions],
            copies: Vec::new(),
            unused_copies: Vec::new(),
            copy_index: HashMap::with_capacity_and_hasher(problem.stored.len(), Default::default()),
            copies_by_class: vec![SmallVec::new(); layout.class_demands.len()],
        };
        for (index, lot) in (0..).zip(&problem.lots) {
            working.put(lot.home, Piece { lot: index, count: lot.count });
        }
        for (index, bin) in (0..).zip(&layout.bins) {
            for &class in &bin.held_classes {
                let copy = working.find_or_add(index, class);
                working.copies[copy as usize].held = true;
            }
            working.set_open(index, bin.takes_items && working.bin(index).items > 0);
        }
        working
    }

    /// About how many steps a clone takes.
    pub fn weight(&self) -> usize {
        60 * (self.copies.len() + self.bins.len())
    }

    pub fn bin(&self, bin: u32) -> &Bin {
        &self.bins[bin as usize]
    }

    pub fn copy(&self, copy: u32) -> &ClassCopy {
        &self.copies[copy as usize]
    }

    pub fn find(&self, bin: u32, class: u32) -> Option<u32> {
        self.copy_index.get(&(bin, class)).copied()
    }

    pub fn copies_of(&self, class: u32) -> &[u32] {
        &self.copies_by_class[class as usize]
    }

    pub fn pieces(&self, bin: u32) -> impl Iterator<Item = Piece> {
        self.bin(bin).copies.iter().flat_map(|&copy| self.copy(copy).pieces.iter().copied())
    }

    /// The pieces that are away from home, each with its bin.
    pub fn transfers(&self) -> Vec<(Piece, u32)> {
        let pieces =
            self.hosts.iter().flat_map(|&bin| self.pieces(bin).map(move |piece| (piece, bin)));
        pieces.filter(|&(piece, to)| self.problem.lot(piece.lot).home != to).collect()
    }

    pub fn used(&self, bin: u32) -> &[u128] {
        &self.used[bin as usize * self.problem.dimensions..][..self.problem.dimensions]
    }

    pub fn limits(&self, bin: u32) -> &'a [u64] {
        self.problem.limits(self.bin(bin).site)
    }

    pub fn slots(&self, bin: u32) -> u32 {
        self.problem.sites[self.bin(bin).site as usize].slots
    }

    pub fn cost(&self, bin: u32) -> u64 {
        self.problem.sites[self.bin(bin).site as usize].cost
    }

    /// The cost of the bins that have items.
    pub fn total_cost(&self) -> u128 {
        let in_use = (0..self.bins.len() as u32).filter(|&bin| self.bin(bin).items > 0);
        in_use.map(|bin| u128::from(self.cost(bin))).sum()
    }

    /// The share of a dimension that is used in the open bins.
    pub fn fullness(&self, dimension: usize) -> f64 {
        let used: f64 = self.open.iter().map(|&bin| self.used(bin)[dimension] as f64).sum();
        let offered: f64 = self.open.iter().map(|&bin| self.limits(bin)[dimension] as f64).sum();
        used / offered.max(1.0)
    }

    /// Free capacity; negative if there is too much in the bin.
    pub fn room(&self, bin: u32) -> i128 {
        i128::from(self.limits(bin)[0]) - self.used(bin)[0] as i128
    }

    pub fn has_free_slot(&self, bin: u32) -> bool {
        self.bin(bin).slots_used < self.slots(bin)
    }

    pub fn lacks_slots(&self, bin: u32) -> bool {
        self.bin(bin).slots_used > self.slots(bin)
    }

    /// Whether the bin is over its capacity or its limit on a resource.
    pub fn lacks_room(&self, bin: u32) -> bool {
        self.used(bin).iter().zip(self.limits(bin)).any(|(&used, &limit)| used > limit.into())
    }

    /// How many items of the lot the bin can take within all its limits.
    pub fn fitting(&self, bin: u32, lot: u32) -> u32 {
        let class = self.problem.lot(lot).class;
        let enters = class != NO_CLASS && self.find(bin, class).is_none();
        if enters && !self.has_free_slot(bin) {
            return 0;
        }
        let needs = self.problem.amounts(lot).iter().zip(self.problem.class_amounts(class));
        let space = self.limits(bin).iter().zip(self.used(bin));
        let counts = needs.zip(space).map(|((&item, &class), (&limit, &used))| {
            let taken = used + if enters { class.into() } else { 0 };
            let left = u128::from(limit).checked_sub(taken);
            left.map_or(0, |left| (left as u64).checked_div(item).unwrap_or(u64::MAX))
        });
        counts.fold(u32::MAX.into(), u64::min) as u32
    }

    /// Adds an open bin of a type.
    pub fn add_bin(&mut self, bin_type: usize) -> u32 {
        let bin = self.bins.len() as u32;
        let site = (self.problem.layout.bins.len() + bin_type) as u32;
        self.bins.push(Bin { site, ..Bin::default() });
        self.used.resize(self.bins.len() * self.problem.dimensions, 0);
        self.set_open(bin, true);
        bin
    }

    pub fn set_open(&mut self, bin: u32, open: bool) {
        self.bins[bin as usize].open = open;
        self.open.set(bin, open);
        self.relist(bin);
    }

    pub fn close_empty_bins(&mut self) {
        for bin in 0..self.bins.len() as u32 {
            self.set_open(bin, self.bin(bin).open && self.bin(bin).items > 0);
        }
    }

    /// Moves items of one lot. The search for their piece starts at the end of the copy's list.
    pub fn shift(&mut self, piece: Piece, from: u32, to: u32) {
        self.take(from, piece);
        self.put(to, piece);
        self.relist(from);
        self.relist(to);
    }

    pub fn send_home(&mut self, piece: Piece, from: u32) {
        self.shift(piece, from, self.problem.lot(piece.lot).home);
    }

    /// Brings back all the items of a class that have left a bin.
    pub fn recall(&mut self, home: u32, class: u32) {
        let copies = self.copies_of(class).iter().map(|&copy| self.copy(copy));
        let pieces = copies.flat_map(|copy| copy.pieces.iter().map(|&piece| (piece, copy.bin)));
        let gone =
            pieces.filter(|&(piece, bin)| bin != home && self.problem.lot(piece.lot).home == home);
        gone.collect::<Vec<_>>().into_iter().for_each(|(piece, bin)| self.send_home(piece, bin));
    }

    fn put(&mut self, bin: u32, piece: Piece) {
        let lot = self.problem.lot(piece.lot);
        let copy = self.find_or_add(bin, lot.class);
        let copy = &mut self.copies[copy as usize];
        copy.items += piece.count;
        let is_part = piece.count < lot.count;
        match is_part.then(|| copy.pieces.iter_mut().find(|own| own.lot == piece.lot)).flatten() {
            Some(own) => own.count += piece.count,
            None => {
                copy.pieces.push(piece);
                self.pieces_away += usize::from(lot.home != bin);
            }
        }
        let guests = if lot.home == bin { 0 } else { piece.count };
        self.bins[bin as usize].items += piece.count;
        self.bins[bin as usize].guests += guests;
        self.moves += u64::from(guests);
        self.charge(bin, self.problem.amounts(piece.lot), piece.count.into());
    }

    fn take(&mut self, bin: u32, piece: Piece) {
        let lot = self.problem.lot(piece.lot);
        let index = self.find(bin, lot.class).expect("the bin has the piece's class");
        let copy = &mut self.copies[index as usize];
        let position = copy.pieces.iter().rposition(|own| own.lot == piece.lot);
        let position = position.expect("the copy has the piece's lot");
        copy.items -= piece.count;
        copy.pieces[position].count -= piece.count;
        if copy.pieces[position].count == 0 {
            copy.pieces.swap_remove(position);
            self.pieces_away -= usize::from(lot.home != bin);
        }
        if copy.items == 0 && !copy.held {
            self.remove_copy(index);
        }
        let guests = if lot.home == bin { 0 } else { piece.count };
        self.bins[bin as usize].items -= piece.count;
        self.bins[bin as usize].guests -= guests;
        self.moves -= u64::from(guests);
        self.charge(bin, self.problem.amounts(piece.lot), -i128::from(piece.count));
    }

    fn find_or_add(&mut self, bin: u32, class: u32) -> u32 {
        if let Some(copy) = self.find(bin, class) {
            return copy;
        }
        let index = self.unused_copies.pop().unwrap_or_else(|| {
            self.copies.push(ClassCopy::default());
            self.copies.len() as u32 - 1
        });
        let (host, siblings) =
            (&mut self.bins[bin as usize], &mut self.copies_by_class[class as usize]);
        self.copies[index as usize] = ClassCopy {
            bin,
            class,
            fresh: class != NO_CLASS && !self.problem.stored.contains(&(bin, class)),
            position_in_bin: host.copies.len() as u32,
            position_in_class: siblings.len() as u32,
            ..ClassCopy::default()
        };
        host.copies.push(index);
        host.slots_used += u32::from(class != NO_CLASS);
        siblings.push(index);
        self.copy_index.insert((bin, class), index);
        self.charge(bin, self.problem.class_amounts(class), 1);
        index
    }

    fn remove_copy(&mut self, index: u32) {
        let ClassCopy { bin, class, position_in_bin, position_in_class, .. } = *self.copy(index);
        let host = &mut self.bins[bin as usize];
        host.slots_used -= u32::from(class != NO_CLASS);
        host.copies.swap_remove(position_in_bin as usize);
        if let Some(&moved) = host.copies.get(position_in_bin as usize) {
            self.copies[moved as usize].position_in_bin = position_in_bin;
        }
        let siblings = &mut self.copies_by_class[class as usize];
        siblings.swap_remove(position_in_class as usize);
        if let Some(&moved) = siblings.get(position_in_class as usize) {
            self.copies[moved as usize].position_in_class = position_in_class;
        }
        self.copy_index.remove(&(bin, class));
        self.unused_copies.push(index);
        self.charge(bin, self.problem.class_amounts(class), -1);
    }

    fn charge(&mut self, bin: u32, amounts: &[u64], times: i128) {
        for (used, &amount) in self.used[bin as usize * amounts.len()..].iter_mut().zip(amounts) {
            *used = used.wrapping_add_signed(i128::from(amount) * times);
        }
    }

    fn relist(&mut self, bin: u32) {
        let Bin { open, guests, .. } = *self.bin(bin);
        self.overfull.set(bin, self.lacks_room(bin) || self.lacks_slots(bin));
        self.vacant.set(bin, open && self.has_free_slot(bin) && self.room(bin) > 0);
        self.hosts.set(bin, guests > 0);
    }
}
