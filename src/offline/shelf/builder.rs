//! The knapsack of one bin with shelves, for prices that change often.
//!
//! A table for each class holds its best shelf of each size. A second one holds the best row of
//! such shelves for each room, as if they never shared an item. That bounds a bin's worth, and
//! guides the choice of real shelves, one after another.

use super::{Rack, Shelf};
use crate::offline::problem::merge_items;
use crate::offline::stop::{Meter, Stopped};

/// Sizes are rounded down so that a class's table is at most this wide.
const WIDTH_MAX: u64 = 1024;
const ROOMS_MAX: u64 = 2048;
/// The row is planned for the last few shelves. Before those, the densest shelf is taken.
const SHELVES_PLANNED: u64 = 5;
/// How many smaller shelves are tried when rounding has made one too large.
const RETRIES: usize = 24;

#[derive(Clone, Default)]
struct Table {
    /// Items taken together, with their rounded size.
    pieces: Vec<(usize, u64, usize)>,
    /// The best worth of each rounded size; negative if no items add up to it.
    worth: Vec<i64>,
    taken: Vec<bool>,
    load: u128,
    fresh: bool,
}

/// A shelf of the tables: the least that it takes of a bin, its worth, its class and its cell.
#[derive(Clone, Copy)]
struct Candidate {
    width: u64,
    worth: u64,
    class: usize,
    cell: usize,
}

pub(super) struct Builder<'a> {
    rack: &'a Rack<'a>,
    unit: u64,
    prices: Vec<u64>,
    pub left: Vec<u64>,
    /// Whether a shelf must leave of its class what further shelves could hold.
    packs_all: bool,
    tables: Vec<Table>,
}

impl<'a> Builder<'a> {
    /// The tables take a kilobyte for each group.
    pub(super) const GROUPS_MAX: usize = 20_000;

    /// Shelves are valid at any prices. The bound needs those of a bin to add up to less than 2⁶².
    pub(super) fn new(
        rack: &'a Rack<'a>,
        prices: Vec<u64>,
        left: Vec<u64>,
        packs_all: bool,
    ) -> Self {
        let unit = rack.limits.size_max.div_ceil(WIDTH_MAX).max(1);
        let tables = vec![Table::default(); rack.classes.len()];
        Self { rack, unit, prices, left, packs_all, tables }
    }

    pub(super) fn take(&mut self, items: &[(usize, u64)], times: u64) {
        for &(group, count) in items {
            self.left[group] -= count * times;
            self.tables[self.rack.class_of[group]].fresh = false;
        }
    }

    fn refresh(&mut self, class: usize, meter: &mut Meter) -> Result<(), Stopped> {
        let (rack, table) = (self.rack, &mut self.tables[class]);
        let cells = (rack.limits.size_max / self.unit) as usize + 1;
        let items = rack.items_of(class, &self.left);
        table.load = rack.load(&items);
        table.pieces.clear();
        // A worthless item matters only as it lifts a shelf to the least size.
        for (group, left) in
            items.into_iter().filter(|item| self.prices[item.0] > 0 || rack.limits.size_min > 0)
        {
            let mut left =
                rack.limits.size_max.checked_div(rack.sizes[group]).map_or(left, |n| n.min(left));
            let mut count = 1;
            while left > 0 {
                count = left.min(count);
                table.pieces.push((group, count, (count * rack.sizes[group] / self.unit) as usize));
                (left, count) = (left - count, count.saturating_mul(2));
            }
        }
        table.worth.clear();
        table.worth.resize(cells, i64::MIN);
        table.worth[0] = 0;
        table.taken.clear();
        table.taken.resize(cells * table.pieces.len(), false);
        let mut before = table.worth.clone();
        for (&(group, count, weight), taken) in
            table.pieces.iter().zip(table.taken.chunks_mut(cells))
        {
            let worth = self.prices[group].saturating_mul(count).min(1 << 62) as i64;
            before.copy_from_slice(&table.worth);
            for ((cell, taken), from) in
                table.worth[weight..].iter_mut().zip(&mut taken[weight..]).zip(&before)
            {
                let with = from.wrapping_add(worth);
                (*taken, *cell) = (with > *cell, with.max(*cell));
            }
        }
        table.fresh = true;
        meter.spend(200 + cells * (table.pieces.len() + 2))
    }

    /// The shelves that no narrower one beats, by rising width. With `exact`, rounding excludes none.
    fn candidates(&mut self, exact: bool, meter: &mut Meter) -> Result<Vec<Candidate>, Stopped> {
        let (rack, unit) = (self.rack, self.unit);
        let first = if exact && unit > 1 { 0 } else { (rack.limits.size_min / unit) as usize };
        let mut best = vec![(0, 0); (rack.limits.size_max / unit) as usize + 1];
        for class in 0..self.tables.len() {
            if !self.tables[class].fresh {
                self.refresh(class, meter)?;
            }
            let Table { worth, load, pieces, .. } = &self.tables[class];
            let watched = self.packs_all
                && rack.limits.size_min > 0
                && *load < 16 * u128::from(rack.limits.size_max);
            for cell in (first..worth.len()).filter(|_| !pieces.is_empty()) {
                let leaves_enough = || {
                    let rest = load.saturating_sub(cell as u128 * u128::from(unit));
                    rest <= u128::from(unit - 1) * pieces.len() as u128
                        || rack.shelves_for(rest).is_some()
                };
                if worth[cell] > best[cell].0 && (!watched || leaves_enough()) {
                    best[cell] = (worth[cell], class);
                }
            }
            meter.spend(if pieces.is_empty() { 10 } else { best.len() })?;
        }
        let mut candidates: Vec<Candidate> = Vec::new();
        for (cell, (worth, class)) in best.into_iter().enumerate() {
            if worth as u64 > candidates.last().map_or(0, |last| last.worth) {
                let width = cell as u64 * unit + rack.limits.divider;
                candidates.push(Candidate { width, worth: worth as u64, class, cell });
            }
        }
        Ok(candidates)
    }

    /// The best worth of a row of candidates in each room up to this one, and the unit of rooms.
    /// Widths are rounded down, but not to nothing.
    fn rows(
        candidates: &[Candidate],
        room: u64,
        meter: &mut Meter,
    ) -> Result<(Vec<u64>, u64), Stopped> {
        let unit = room.div_ceil(ROOMS_MAX).max(1);
        let mut rows = vec![0_u64; (room / unit) as usize + 1];
        for candidate in candidates {
            let width = (candidate.width / unit).max(1) as usize;
            if rows.get(width).is_some_and(|&known| known < candidate.worth) {
                for room in width..rows.len() {
                    rows[room] = rows[room].max(rows[room - width].saturating_add(candidate.worth));
                }
                meter.spend(rows.len())?;
            }
        }
        Ok((rows, unit))
    }

    /// No bin is worth more.
    pub(super) fn bound(&mut self, meter: &mut Meter) -> Result<u64, Stopped> {
        let (capacity, candidates) = (self.rack.capacity, self.candidates(true, meter)?);
        let by_density = candidates.iter().map(|shelf| {
            (u128::from(shelf.worth) * u128::from(capacity)).checked_div(shelf.width.into())
        });
        let by_density = by_density.map(|worth| worth.unwrap_or(u128::MAX)).max().unwrap_or(0);
        let (rows, unit) = Self::rows(&candidates, capacity, meter)?;
        let sound = candidates.first().is_none_or(|narrowest| narrowest.width >= unit);
        let by_rows = if sound { rows[rows.len() - 1] } else { u64::MAX };
        Ok(by_density.min(by_rows.into()) as u64)
    }

    /// Shelves for this much room. If `consuming`, their items are taken from those that are left.
    /// Otherwise two shelves may hold the same item.
    pub(super) fn fill(
        &mut self,
        mut room: u64,
        consuming: bool,
        meter: &mut Meter,
    ) -> Result<Vec<Shelf>, Stopped> {
        let limits = self.rack.limits;
        let planned = (limits.size_max + limits.divider).saturating_mul(SHELVES_PLANNED);
        let (mut shelves, mut plan) = (Vec::new(), None);
        // Without consuming, shelves of no width could go on for ever.
        while room >= limits.divider && (consuming || shelves.len() < Self::GROUPS_MAX) {
            let mut candidates = self.candidates(false, meter)?;
            candidates.retain(|shelf| shelf.width <= room);
            if room <= planned && plan.is_none() {
                plan = Some(Self::rows(&candidates, room, meter)?);
            }
            // A slight favour to wide shelves breaks the ties that dividers of no size leave.
            let merit = |shelf: &Candidate| match &plan {
                Some((rows, unit)) => {
                    shelf.worth as f64 * 1.0001
                        + rows[((room - shelf.width) / unit) as usize] as f64
                }
                None => {
                    shelf.worth as f64 / (shelf.width as f64 + 1e-4 * limits.size_max as f64 + 1e-9)
                }
            };
            let mut ranked: Vec<_> = candidates
                .iter()
                .map(|shelf| (merit(shelf).to_bits(), shelf.cell, shelf.class))
                .collect();
            ranked.sort_unstable();
            let most = limits.size_max.min(room - limits.divider);
            let mut tried = ranked.iter().rev().take(RETRIES);
            let Some(shelf) = tried.find_map(|&(_, cell, class)| self.shelf(class, cell, most))
            else {
                break;
            };
            room -= self.rack.width(&shelf);
            if consuming {
                self.take(&shelf, 1);
            }
            let endless = !consuming && self.rack.width(&shelf) == 0;
            shelves.push(shelf);
            if endless {
                break;
            }
        }
        Ok(shelves)
    }

    /// A valid shelf of at most this true size, from a cell or one just below it.
    fn shelf(&self, class: usize, cell: usize, most: u64) -> Option<Shelf> {
        let (rack, table) = (self.rack, &self.tables[class]);
        let contents = |mut cell: usize| {
            let rows = table.pieces.iter().zip(table.taken.chunks(table.worth.len())).rev();
            let taken = rows.filter(|(piece, taken)| {
                taken[cell] && {
                    cell -= piece.2;
                    true
                }
            });
            taken.map(|(piece, _)| (piece.0, piece.1)).collect::<Shelf>()
        };
        let lower = (0..=cell).rev().take(RETRIES).filter(|&cell| table.worth[cell] > 0);
        let fitting = lower.map(contents).find(|shelf| rack.load(shelf) <= most.into());
        let mut shelf = fitting.unwrap_or_else(|| contents(cell));
        while rack.load(&shelf) > most.into() {
            shelf.pop();
        }
        merge_items(&mut shelf);
        (!shelf.is_empty() && !rack.is_short(&shelf)).then_some(shelf)
    }
}
