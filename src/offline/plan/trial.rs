//! One trial of the annealer: a parcel goes to another bin, perhaps for another parcel in return.
//!
//! A trial is priced without touching the working layout, since most are turned down.

use smallvec::SmallVec;

use super::problem::NO_CLASS;
use super::search::Search;
use super::working::{Piece, WorkingLayout};

/// What it costs to load a class into a bin, in moves.
const LOAD_COST: f64 = 0.5;
/// What it costs to move an item to a bin that it does not prefer, beside the move.
const PREFERENCE_COST: i64 = 8;
/// How many bins are drawn in search of one that an item's rule allows.
const DRAWS_MAX: usize = 64;

/// What a trial must pay for, in moves.
pub(super) struct Prices {
    /// The fine for each class too many in a bin.
    pub slot_fine: f64,
    /// By dimension: the fine for each mean item too many in a bin.
    pub load_fines: Vec<f64>,
    /// By dimension: what a copy pays for each unit that its class takes.
    pub tolls: Vec<f64>,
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
    pub working: &'a mut WorkingLayout<'b>,
    pub search: &'a mut Search<'c>,
    pub prices: Prices,
}

impl Trials<'_, '_, '_> {
    fn no_change(&self, bin: u32) -> Change {
        Change { bin, slots: 0, amounts: SmallVec::from_elem(0, self.working.problem.dimensions) }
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
            let class = |parcel: Parcel| self.working.copy(parcel.copy).class;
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
        let (working, search) = (&*self.working, &mut *self.search);
        let lot = working.problem.lot(piece.lot);
        let siblings = working.copies_of(lot.class);
        let mut draw_target = || {
            Some(match search.below(100) {
                ..20 if lot.home != from => lot.home,
                ..60 if siblings.len() > 1 => {
                    let mut draw = || working.copy(siblings[search.below(siblings.len())]).bin;
                    std::cmp::max_by_key(draw(), draw(), |&bin| (bin != from, working.room(bin)))
                }
                ..80 if !working.vacant.is_empty() => search.pick(&working.vacant)?,
                _ => {
                    let (one, other) = (search.pick(&working.open)?, search.pick(&working.open)?);
                    if working.room(from) < 0 {
                        std::cmp::max_by_key(one, other, |&bin| working.room(bin))
                    } else {
                        one
                    }
                }
            })
        };
        let draws = if working.problem.has_rules { DRAWS_MAX } else { 1 };
        let may_take = |&to: &u32| to != from && working.may_take(to, piece.lot, true);
        let to = (0..draws).filter_map(|_| draw_target()).find(may_take)?;

        if lot.class != NO_CLASS && search.percent(if working.lacks_slots(from) { 85 } else { 45 })
        {
            return Some((Parcel { copy, part: None }, to));
        }
        let size = working.problem.amounts(piece.lot)[0].max(1);
        let count = match search.below(4) {
            0 => piece.count.into(),
            1 => amount(working.room(to)) / size,
            2 => amount(-working.room(from)).div_ceil(size),
            _ => amount(working.room(to).min(-working.room(from))) / size,
        };
        Some((part(copy, piece, count), to))
    }

    /// Something for the overfilled target to give back: best a class that `from` has already.
    fn propose_return(&mut self, target: &Change, from: u32, sent: Parcel) -> Option<Parcel> {
        let (mut copy, mut piece) = self.pick_piece(target.bin)?;
        for _ in 0..self.search.below(4) {
            if self.working.find(from, self.working.copy(copy).class).is_none() {
                (copy, piece) = self.pick_piece(target.bin)?;
            }
        }
        let working = &*self.working;
        let class = working.copy(copy).class;
        let lacks_slots = i64::from(working.bin(target.bin).slots_used) + target.slots
            > working.slots(target.bin).into();
        let may_be_whole = class != NO_CLASS && class != working.copy(sent.copy).class;
        if may_be_whole && (lacks_slots || self.search.percent(30)) {
            return Some(Parcel { copy, part: None });
        }
        let excess = amount(target.amounts[0] - working.room(target.bin));
        Some(part(copy, piece, excess.div_ceil(working.problem.amounts(piece.lot)[0].max(1))))
    }

    /// A piece of the bin. A guest is likelier, since sending it on costs no further move.
    fn pick_piece(&mut self, bin: u32) -> Option<(u32, Piece)> {
        let (working, search) = (&*self.working, &mut *self.search);
        let mut draw = || {
            let copy = search.pick(&working.bin(bin).copies)?;
            Some((copy, search.pick(&working.copy(copy).pieces)?))
        };
        draw().filter(|(_, piece)| working.problem.lot(piece.lot).home != bin).or_else(draw)
    }

    fn pieces<'p>(&'p self, parcel: &'p Parcel) -> &'p [Piece] {
        match &parcel.part {
            Some(piece) => std::slice::from_ref(piece),
            None => &self.working.copy(parcel.copy).pieces,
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
        let (problem, copy) = (self.working.problem, self.working.copy(parcel.copy));
        let items: u32 = self.pieces(&parcel).iter().map(|piece| piece.count).sum();
        let ends_copy = may_end_copy && items == copy.items && !copy.held;
        let mut moves = 0;
        for piece in self.pieces(&parcel) {
            let (lot, count) = (problem.lot(piece.lot), i64::from(piece.count));
            if !lot.movable || !self.working.may_take(target.bin, piece.lot, ends_copy) {
                return None;
            }
            moves +=
                count * (self.price(piece.lot, target.bin) - self.price(piece.lot, source.bin));
            source.add(problem.amounts(piece.lot), -count);
            target.add(problem.amounts(piece.lot), count);
        }
        let mut cost = moves as f64;
        if copy.class == NO_CLASS {
            return Some(cost);
        }
        let toll = || -> f64 {
            let amounts = problem.class_amounts(copy.class).iter();
            amounts.zip(&self.prices.tolls).map(|(&amount, toll)| amount as f64 * toll).sum()
        };
        if ends_copy {
            source.slots -= 1;
            source.add(problem.class_amounts(copy.class), -1);
            cost -= toll() + if copy.fresh { LOAD_COST } else { 0.0 };
        }
        if self.working.find(target.bin, copy.class).is_none() {
            target.slots += 1;
            target.add(problem.class_amounts(copy.class), 1);
            let is_stored = problem.stored.contains(&(target.bin, copy.class));
            cost += toll() + if is_stored { 0.0 } else { LOAD_COST };
        }
        Some(cost)
    }

    /// What it costs to have an item of the lot end up in the bin, in moves.
    fn price(&self, lot: u32, bin: u32) -> i64 {
        let problem = self.working.problem;
        match problem.lot(lot).home == bin {
            true => 0,
            false if !problem.has_rules || problem.prefers(self.working.bin(bin).site, lot) => 1,
            false => 1 + PREFERENCE_COST,
        }
    }

    /// The bin's fine after the change. Any excess costs half an item more than it measures.
    fn fine(&self, change: &Change) -> f64 {
        let (working, bin) = (&*self.working, change.bin);
        let classes =
            i64::from(working.bin(bin).slots_used) + change.slots - i64::from(working.slots(bin));
        let mut fine = if classes > 0 { classes as f64 * self.prices.slot_fine } else { 0.0 };
        for (dimension, (&used, &limit)) in
            working.used(bin).iter().zip(working.limits(bin)).enumerate()
        {
            let excess = amount(used as i128 + change.amounts[dimension] - i128::from(limit));
            if excess > 0 {
                let items = excess as f64 * working.problem.per_item[dimension];
                fine += self.prices.load_fines[dimension] * (0.5 + items);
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
        let working = &*self.working;
        // A bin that lost all its own items could be empty, and retired, before its guests came.
        let keeps_an_item = |bin: u32| {
            let own = shifts.iter().filter(|shift| working.problem.lot(shift.0.lot).home == bin);
            let leaving: u32 = own.filter(|shift| shift.1 == bin).map(|shift| shift.0.count).sum();
            leaving == 0 || leaving < working.bin(bin).natives()
        };
        let is_banned =
            |&(piece, _, to): &(Piece, u32, u32)| self.search.banned.contains(&(piece.lot, to));
        if keeps_an_item(from) && keeps_an_item(to) && !shifts.iter().any(is_banned) {
            shifts.into_iter().for_each(|(piece, from, to)| self.working.shift(piece, from, to));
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
