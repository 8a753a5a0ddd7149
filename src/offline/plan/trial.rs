//! One trial of the annealer: a parcel goes to another bin, perhaps for another parcel in return.
//!
//! A trial is priced without touching the board, since most are turned down.

use smallvec::SmallVec;

use super::board::{Board, Piece};
use super::ground::NO_CLASS;
use super::search::Search;

/// What it costs to load a class into a bin, in moves.
const LOAD_COST: f64 = 0.5;

/// What a trial must pay for, in moves.
pub(super) struct Prices {
    /// The fine for each class too many in a bin.
    pub slot_fine: f64,
    /// The fine for each mean item too many in a bin.
    pub load_fine: f64,
    /// A trial that costs this much is accepted about one time in three.
    pub temperature: f64,
}

/// What leaves a bin in one trial.
#[derive(Clone, Copy)]
struct Parcel {
    copy: u32,
    /// `None` for the whole copy.
    part: Option<Piece>,
}

/// What a trial would do to one of its two bins.
struct Change {
    bin: u32,
    slots: i64,
    amounts: SmallVec<[i128; 4]>,
}

impl Change {
    fn add(&mut self, amounts: &[u64], times: i64) {
        for (sum, &amount) in self.amounts.iter_mut().zip(amounts) {
            *sum += i128::from(amount) * i128::from(times);
        }
    }
}

pub(super) struct Trials<'a, 'b, 'c> {
    pub board: &'a mut Board<'b>,
    pub search: &'a mut Search<'c>,
    pub prices: Prices,
    /// For each dimension, one over the mean item's amount.
    per_item: Vec<f64>,
}

impl<'a, 'b, 'c> Trials<'a, 'b, 'c> {
    pub fn new(board: &'a mut Board<'b>, search: &'a mut Search<'c>, prices: Prices) -> Self {
        let items = board.ground.items.len() as f64;
        let per_item =
            board.ground.totals.iter().map(|&total| items / total.max(1) as f64).collect();
        Self { board, search, prices, per_item }
    }

    fn no_change(&self, bin: u32) -> Change {
        Change { bin, slots: 0, amounts: SmallVec::from_elem(0, self.per_item.len()) }
    }

    /// Tries to send a parcel from the bin, perhaps for another in return. Returns how many pieces
    /// it looked at.
    pub fn make(&mut self, from: u32) -> Option<usize> {
        let (sent, to) = self.propose(from)?;
        let (source, target) = (&mut self.no_change(from), &mut self.no_change(to));
        let before = self.fine(source) + self.fine(target);
        let mut cost = self.send(sent, source, target, true)?;
        let mut returned = None;
        if self.fine(target) > 0.0 && self.search.percent(70) {
            let parcel = self.propose_return(target, from, sent)?;
            // Where both parcels are of one class, both copies stay.
            let class = |parcel: Parcel| self.board.copy(parcel.copy).class;
            if class(parcel) == class(sent) {
                (*source, *target) = (self.no_change(from), self.no_change(to));
                cost = self.send(sent, source, target, false)?;
            }
            cost += self.send(parcel, target, source, class(parcel) != class(sent))?;
            returned = Some(parcel);
        }
        let rise = cost + self.fine(source) + self.fine(target) - before;
        let looked_at =
            self.pieces(&sent).len() + returned.map_or(0, |parcel| self.pieces(&parcel).len());
        // Most trials are hopeless, and need no logarithm to show it.
        let rise = rise / self.prices.temperature;
        if rise <= 0.0 || (rise < 12.0 && rise < -self.search.fraction().ln()) {
            self.apply(sent, returned, from, to);
        }
        Some(looked_at)
    }

    fn propose(&mut self, from: u32) -> Option<(Parcel, u32)> {
        let (copy, piece) = self.pick_piece(from)?;
        let (board, search) = (&*self.board, &mut *self.search);
        let lot = board.ground.lot(piece.lot);
        let siblings = board.copies_of(lot.class);
        let to = match search.below(100) {
            ..20 if lot.home != from => lot.home,
            ..60 if siblings.len() > 1 => {
                let mut draw = || board.copy(siblings[search.below(siblings.len())]).bin;
                std::cmp::max_by_key(draw(), draw(), |&bin| (bin != from, board.room(bin)))
            }
            ..80 if !board.vacant.is_empty() => search.pick(&board.vacant)?,
            _ => {
                let (one, other) = (search.pick(&board.open)?, search.pick(&board.open)?);
                if board.room(from) < 0 {
                    std::cmp::max_by_key(one, other, |&bin| board.room(bin))
                } else {
                    one
                }
            }
        };
        if to == from || !board.bin(to).open {
            return None;
        }

        if lot.class != NO_CLASS && search.percent(if board.lacks_slots(from) { 85 } else { 45 }) {
            return Some((Parcel { copy, part: None }, to));
        }
        let size = board.ground.amounts(piece.lot)[0].max(1);
        let count = match search.below(4) {
            0 => piece.count.into(),
            1 => amount(board.room(to)) / size,
            2 => amount(-board.room(from)).div_ceil(size),
            _ => amount(board.room(to).min(-board.room(from))) / size,
        };
        Some((part(copy, piece, count), to))
    }

    /// Something for the overfilled target to give back: best a class that `from` has already.
    fn propose_return(&mut self, target: &Change, from: u32, sent: Parcel) -> Option<Parcel> {
        let (mut copy, mut piece) = self.pick_piece(target.bin)?;
        for _ in 0..self.search.below(4) {
            if self.board.find(from, self.board.copy(copy).class).is_none() {
                (copy, piece) = self.pick_piece(target.bin)?;
            }
        }
        let board = &*self.board;
        let class = board.copy(copy).class;
        let lacks_slots = i64::from(board.bin(target.bin).slots_used) + target.slots
            > board.slots(target.bin).into();
        let may_be_whole = class != NO_CLASS && class != board.copy(sent.copy).class;
        if may_be_whole && (lacks_slots || self.search.percent(30)) {
            return Some(Parcel { copy, part: None });
        }
        let excess = amount(target.amounts[0] - board.room(target.bin));
        Some(part(copy, piece, excess.div_ceil(board.ground.amounts(piece.lot)[0].max(1))))
    }

    /// A piece of the bin. A guest is likelier, since sending it on costs no further move.
    fn pick_piece(&mut self, bin: u32) -> Option<(u32, Piece)> {
        let (board, search) = (&*self.board, &mut *self.search);
        let mut draw = || {
            let copy = search.pick(&board.bin(bin).copies)?;
            Some((copy, search.pick(&board.copy(copy).pieces)?))
        };
        draw().filter(|(_, piece)| board.ground.lot(piece.lot).home != bin).or_else(draw)
    }

    fn pieces<'p>(&'p self, parcel: &'p Parcel) -> &'p [Piece] {
        match &parcel.part {
            Some(piece) => std::slice::from_ref(piece),
            None => &self.board.copy(parcel.copy).pieces,
        }
    }

    /// Adds a parcel's journey to the changes, and returns its cost; `None` if it cannot move.
    fn send(
        &self,
        parcel: Parcel,
        source: &mut Change,
        target: &mut Change,
        may_end_copy: bool,
    ) -> Option<f64> {
        let (ground, copy) = (self.board.ground, self.board.copy(parcel.copy));
        let (mut moves, mut items) = (0, 0);
        for piece in self.pieces(&parcel) {
            let (lot, count) = (ground.lot(piece.lot), i64::from(piece.count));
            if !lot.movable {
                return None;
            }
            moves +=
                count * (i64::from(lot.home == source.bin) - i64::from(lot.home == target.bin));
            items += piece.count;
            source.add(ground.amounts(piece.lot), -count);
            target.add(ground.amounts(piece.lot), count);
        }
        let mut cost = moves as f64;
        if copy.class == NO_CLASS {
            return Some(cost);
        }
        if may_end_copy && items == copy.items && !copy.held {
            source.slots -= 1;
            source.add(ground.class_amounts(copy.class), -1);
            cost -= if copy.fresh { LOAD_COST } else { 0.0 };
        }
        if self.board.find(target.bin, copy.class).is_none() {
            target.slots += 1;
            target.add(ground.class_amounts(copy.class), 1);
            cost += if ground.stored.contains(&(target.bin, copy.class)) { 0.0 } else { LOAD_COST };
        }
        Some(cost)
    }

    /// The bin's fine after the change. Any excess costs half an item more than it measures.
    fn fine(&self, change: &Change) -> f64 {
        let (board, bin) = (&*self.board, change.bin);
        let classes =
            i64::from(board.bin(bin).slots_used) + change.slots - i64::from(board.slots(bin));
        let mut fine = if classes > 0 { classes as f64 * self.prices.slot_fine } else { 0.0 };
        for (dimension, (&used, &limit)) in
            board.used(bin).iter().zip(board.limits(bin)).enumerate()
        {
            let excess = amount(used as i128 + change.amounts[dimension] - i128::from(limit));
            if excess > 0 {
                fine += self.prices.load_fine * (0.5 + excess as f64 * self.per_item[dimension]);
            }
        }
        fine
    }

    fn apply(&mut self, sent: Parcel, returned: Option<Parcel>, from: u32, to: u32) {
        let mut shifts = SmallVec::<[(Piece, u32, u32); 8]>::new();
        shifts.extend(self.pieces(&sent).iter().rev().map(|&piece| (piece, from, to)));
        if let Some(parcel) = &returned {
            shifts.extend(self.pieces(parcel).iter().rev().map(|&piece| (piece, to, from)));
        }
        let board = &*self.board;
        // A bin that lost all its own items could be empty, and retired, before its guests came.
        let keeps_an_item = |bin: u32| {
            let own = shifts.iter().filter(|shift| board.ground.lot(shift.0.lot).home == bin);
            let leaving: u32 = own.filter(|shift| shift.1 == bin).map(|shift| shift.0.count).sum();
            leaving == 0 || leaving < board.bin(bin).items - board.bin(bin).guests
        };
        let is_banned =
            |&(piece, _, to): &(Piece, u32, u32)| self.search.banned.contains(&(piece.lot, to));
        if keeps_an_item(from) && keeps_an_item(to) && !shifts.iter().any(is_banned) {
            shifts.into_iter().for_each(|(piece, from, to)| self.board.shift(piece, from, to));
        }
    }
}

/// A number clamped to the range of an amount.
fn amount(number: i128) -> u64 {
    number.clamp(0, u64::MAX.into()) as u64
}

fn part(copy: u32, piece: Piece, count: u64) -> Parcel {
    Parcel { copy, part: Some(Piece { count: count.clamp(1, piece.count.into()) as u32, ..piece }) }
}
