//! The dynamic programme SDP (Xavier's thesis, section 8.2, after Beasley): the most value from a
//! sheet in k stages, with any number of each piece.
//!
//! It finds the same values as the printed form. It stores no choices, since a pattern is read
//! back from the values, and it works on raster points.

mod points;
mod stage;

use points::Points;
pub(super) use stage::Value;
use stage::{LANES, Source, Table};

use super::Problem;
use super::job::{Halt, Job, PLACED_MAX, Placed, Size, X, Y, fits};
use crate::offline::stop::Meter;

/// The cuts that are worth trying on one sheet. It serves any values of the pieces.
pub(super) struct Grid {
    points: [Points; 2],
    shapes: Vec<(usize, Size)>,
    stages: usize,
    /// Whether every height is wanted, as of a strip, whose first stage is then left out.
    sections: bool,
    bytes_max: usize,
    threads: usize,
}

/// The filled tables. With no limit on stages, only the last is kept.
pub(super) struct Programme<'a, V> {
    grid: &'a Grid,
    pieces: Vec<(usize, Size, V)>,
    tables: Vec<Table<V>>,
}

/// A rectangle still to be cut, with so many tables to draw on.
#[derive(Clone, Copy)]
struct Region {
    stage: usize,
    at: Size,
    cell: [usize; 2],
}

impl Grid {
    pub(super) fn new(
        job: &Job,
        sheet: usize,
        bytes_max: usize,
        threads: usize,
        meter: &mut Meter,
    ) -> Result<Self, Halt> {
        let (size, sections) = (job.sheets[sheet], job.problem == Problem::Strip);
        let shapes: Vec<_> = job.all_shapes().filter(|shape| fits(shape.1, size)).collect();
        let sides = |axis: usize| shapes.iter().map(|shape| shape.1[axis]).collect::<Vec<_>>();
        // In two stages, a section is as tall as its tallest piece.
        let tallest = sides(Y).into_iter().max().filter(|_| sections && job.stages == 2);
        let points = [
            Points::new(sides(X), size[X], true, meter)?,
            Points::new(sides(Y), tallest.unwrap_or(size[Y]), !sections, meter)?,
        ];
        let stages = job.stages - usize::from(sections && job.stages != usize::MAX);
        let grid = Self { points, shapes, stages, sections, bytes_max, threads };
        grid.reserve::<u32>(grid.tables_at_first())?;
        Ok(grid)
    }

    /// The heights that a section can have, from 0.
    pub(super) fn heights(&self) -> &[u64] {
        &self.points[Y].lengths
    }

    /// How many whole tables are sure to be needed at once.
    fn tables_at_first(&self) -> usize {
        match self.stages {
            usize::MAX => 2,
            stages => (stages - usize::from(!self.sections)).min(4),
        }
    }

    fn reserve<V>(&self, tables: usize) -> Result<(), Halt> {
        let cells = self.points.iter().map(|points| points.len().next_multiple_of(LANES) as u64);
        let bytes = cells.product::<u64>() * (size_of::<V>() * tables) as u64;
        if bytes > self.bytes_max as u64 { Err(Halt::TooLarge) } else { Ok(()) }
    }

    /// No sheet may be worth more than `V` holds.
    pub(super) fn solve<V: Value>(
        &self,
        value: impl Fn(usize) -> V,
        meter: &mut Meter,
    ) -> Result<Programme<'_, V>, Halt> {
        self.reserve::<V>(self.tables_at_first())?;
        let pieces = self.shapes.iter().map(|&(item, size)| (item, size, value(item)));
        let pieces: Vec<_> = pieces.filter(|piece| piece.2 > V::default()).collect();
        let outermost = if self.sections { X } else { Y };
        let mut tables: Vec<Table<V>> = Vec::new();
        for stage in 1..=self.stages {
            let axis = (outermost + (self.stages - stage) % 2) % 2;
            let whole_only = stage == self.stages && !self.sections;
            self.reserve::<V>(tables.len() + usize::from(!whole_only))?;
            let source = tables.last().map_or(Source::Pieces(&pieces), Source::Table);
            let table = Table::new(source, &self.points, axis, whole_only, self.threads, meter)?;
            if stage > 1 && !table.improved {
                break;
            }
            if self.stages == usize::MAX {
                tables.clear();
            }
            tables.push(table);
        }
        Ok(Programme { grid: self, pieces, tables })
    }
}

impl<V: Value> Programme<'_, V> {
    /// The whole width, up to the point of this height.
    fn region(&self, height: u64) -> Region {
        let [widths, heights] = &self.grid.points;
        Region {
            stage: self.tables.len(),
            at: [0, 0],
            cell: [widths.len() - 1, heights.floor(height)],
        }
    }

    /// The most value within this height, which must be the sheet's unless it is a strip.
    pub(super) fn value(&self, height: u64) -> u64 {
        self.worth(self.region(height)).into()
    }

    fn worth(&self, region: Region) -> V {
        self.tables[region.stage - 1].get(region.cell)
    }

    fn size(&self, region: Region) -> Size {
        [X, Y].map(|axis| self.grid.points[axis].lengths[region.cell[axis]])
    }

    /// A pattern of that value, less what `left` does not allow. A piece that has run out gives
    /// its place to the most valuable one that fits there.
    pub(super) fn pattern(&self, height: u64, left: &mut [u64]) -> Result<Vec<Placed>, Halt> {
        let (mut placed, mut regions) = (Vec::new(), vec![self.region(height)]);
        let mut gaps = Vec::new();
        while let Some(region) = regions.pop() {
            let Some((item, size)) = self.open(region, &mut regions) else { continue };
            match left[item].checked_sub(1) {
                Some(rest) => {
                    left[item] = rest;
                    placed.push(Placed::new(item, region.at, size));
                }
                None => gaps.push((region.at, size)),
            }
            if placed.len() + gaps.len() > PLACED_MAX {
                return Err(Halt::TOO_MANY_PIECES);
            }
        }
        for (at, room) in gaps {
            let able = self.pieces.iter().filter(|piece| left[piece.0] > 0 && fits(piece.1, room));
            if let Some(&(item, size, _)) = able.max_by_key(|piece| piece.2) {
                left[item] -= 1;
                placed.push(Placed::new(item, at, size));
            }
        }
        Ok(placed)
    }

    /// Finds how a region gets its value: by a piece in its corner, by further regions, or both.
    fn open(&self, region: Region, regions: &mut Vec<Region>) -> Option<(usize, Size)> {
        let (worth, room) = (self.worth(region), self.size(region));
        if worth == V::default() {
            return None;
        }
        let axis = self.tables[region.stage - 1].axis;
        let mut pieces = self.pieces.iter().filter(|piece| fits(piece.1, room));
        if self.grid.stages == usize::MAX {
            let piece = pieces.find(|piece| piece.2 == worth);
            if piece.is_none() {
                regions.extend([Y, X].iter().find_map(|&axis| self.split(region, axis, 1))?);
            }
            return piece.map(|piece| (piece.0, piece.1));
        }
        if region.stage == 1 {
            let rest = |size: Size| self.beyond(region, axis, size[axis]);
            let piece = pieces.find(|piece| piece.2 + self.worth(rest(piece.1)) == worth)?;
            regions.push(rest(piece.1));
            return Some((piece.0, piece.1));
        }
        regions.extend(self.split(region, axis, region.stage - 1)?);
        None
    }

    /// The narrowest strip, cut by `stage` tables, that makes up the region's value with the rest.
    fn split(&self, region: Region, axis: usize, stage: usize) -> Option<[Region; 2]> {
        let (worth, lengths) = (self.worth(region), &self.grid.points[axis].lengths);
        let last = region.cell[axis] - usize::from(stage == region.stage);
        (1..=last).find_map(|index| {
            let mut strip = Region { stage, ..region };
            strip.cell[axis] = index;
            let (value, rest) = (self.worth(strip), self.beyond(region, axis, lengths[index]));
            (value > V::default() && value + self.worth(rest) == worth).then_some([rest, strip])
        })
    }

    /// What is left of a region after a strip of this length.
    fn beyond(&self, mut region: Region, axis: usize, length: u64) -> Region {
        let points = &self.grid.points[axis];
        region.cell[axis] = points.floor(points.lengths[region.cell[axis]] - length);
        region.at[axis] += length;
        region
    }
}
