//! An instance as the solvers see it.
//!
//! The kerf is added to every side of every piece and sheet. Pieces that touch in those terms
//! are one cut apart in truth, so no solver needs to know of it. Nor of the trim: a sheet is what
//! lies inside it.

use std::sync::Arc;

use smallvec::SmallVec;

use super::{CutError, Instance, Placement, Plan, Problem, Sheet};
use crate::offline::certificate::Supply;
use crate::offline::incumbent::Incumbent;
use crate::offline::stop::Stopped;
use crate::sorting::Arrange;

pub(super) const X: usize = 0;
pub(super) const Y: usize = 1;
/// The most pieces that a plan lists, repeats aside.
pub(super) const PLACED_MAX: usize = 2_000_000;

/// A width and a height, or a position, indexed by axis.
pub(super) type Size = [u64; 2];

pub(super) fn area(size: Size) -> u128 {
    u128::from(size[X]) * u128::from(size[Y])
}

pub(super) fn fits(size: Size, room: Size) -> bool {
    size[X] <= room[X] && size[Y] <= room[Y]
}

/// A pair with one amount along an axis and another across it.
pub(super) fn oriented<T>(axis: usize, along: T, across: T) -> [T; 2] {
    if axis == X { [along, across] } else { [across, along] }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Placed {
    pub item: usize,
    pub at: Size,
    pub size: Size,
    pub z: u64,
}

impl Placed {
    pub(super) fn new(item: usize, at: Size, size: Size) -> Self {
        Self { item, at, size, z: 0 }
    }

    pub(super) fn end(&self, axis: usize) -> u64 {
        self.at[axis] + self.size[axis]
    }
}

pub(super) type Layout = Arc<[Placed]>;

pub(super) fn extent(pieces: &[Placed], axis: usize) -> u64 {
    pieces.iter().map(|piece| piece.end(axis)).max().unwrap_or(0)
}

/// How many there are of each item, in rising order of item.
pub(super) fn tally(items: impl Iterator<Item = usize>) -> Vec<(usize, u64)> {
    let mut items: Vec<_> = items.collect();
    items.arrange();
    items.chunk_by(|a, b| a == b).map(|run| (run[0], run.len() as u64)).collect()
}

#[derive(Clone, Debug)]
pub(super) struct Pattern {
    pub sheet: usize,
    pub repeat: u64,
    pub pieces: Layout,
}

/// Takes sheets off a supply, if it has a limit.
pub(super) fn consume(supplies: &mut [Supply], pattern: &Pattern) {
    if let Some(limit) = &mut supplies[pattern.sheet].limit {
        *limit -= pattern.repeat;
    }
}

pub(super) type Best<'a> = Incumbent<'a, Vec<Pattern>>;

/// The incumbent minimises, so a value is told to it as its distance below this.
pub(super) const TOP: u128 = u128::MAX / 2;

/// Why a solver returned early.
#[derive(Debug)]
pub(super) enum Halt {
    Stopped,
    /// Tables would not fit in memory.
    TooLarge,
    Failed(CutError),
}

impl Halt {
    pub(super) const TOO_MANY_PIECES: Self = Self::Failed(CutError::TooManyPieces(PLACED_MAX));
}

impl From<Stopped> for Halt {
    fn from(_: Stopped) -> Self {
        Self::Stopped
    }
}

pub(super) struct Job<'a> {
    pub instance: &'a Instance,
    pub problem: Problem,
    /// `usize::MAX` is no limit.
    pub stages: usize,
    /// The sizes in which each item may be cut, flattest first.
    pub shapes: Vec<SmallVec<[Size; 2]>>,
    /// `u64::MAX` is no limit.
    pub demands: Vec<u64>,
    pub values: Vec<u64>,
    pub sheets: Vec<Size>,
    pub supplies: Vec<Supply>,
}

impl<'a> Job<'a> {
    pub(super) fn new(instance: &'a Instance) -> Self {
        let Instance { problem, kerf, pieces, .. } = instance;
        let sheets = instance.sheets.iter().map(|sheet| instance.usable(sheet));
        let sheets: Vec<Size> = sheets.map(|sides| [sides[X] + kerf, sides[Y] + kerf]).collect();
        let shapes = pieces.iter().map(|piece| {
            let size = [piece.width + kerf, piece.height + kerf];
            let turned =
                (instance.may_rotate(piece) && size[X] != size[Y]).then_some([size[Y], size[X]]);
            let mut shapes: SmallVec<_> = [size].into_iter().chain(turned).collect();
            shapes.retain(|shape| sheets.iter().any(|&sheet| fits(*shape, sheet)));
            shapes.retain(|_| piece.count != Some(0));
            shapes.arrange_by_key(|shape: &Size| shape[Y]);
            shapes
        });
        let supplies = instance.sheets.iter().map(|sheet| {
            let cost = if *problem == Problem::Variable { sheet.price() as u64 } else { 1 };
            // The bounds need a limit on what is free, and no plan has more sheets than pieces.
            let enough = || pieces.iter().filter_map(|piece| instance.count(piece)).sum();
            Supply { cost, limit: sheet.limit.or((cost == 0).then(enough)) }
        });
        Self {
            instance,
            problem: *problem,
            stages: instance.stages.map_or(usize::MAX, |stages| stages as usize),
            shapes: shapes.collect(),
            demands: pieces.iter().map(|piece| instance.count(piece).unwrap_or(u64::MAX)).collect(),
            values: pieces.iter().map(|piece| piece.worth() as u64).collect(),
            supplies: supplies.collect(),
            sheets,
        }
    }

    /// The items of which any are wanted.
    pub(super) fn items(&self) -> impl Iterator<Item = usize> + Clone {
        (0..self.demands.len()).filter(|&item| self.demands[item] > 0)
    }

    /// Every item in every turn.
    pub(super) fn all_shapes(&self) -> impl Iterator<Item = (usize, Size)> + Clone {
        self.items().flat_map(|item| self.shapes[item].iter().map(move |&size| (item, size)))
    }

    pub(super) fn area(&self, item: usize) -> u128 {
        self.shapes[item].first().map_or(0, |&size| area(size))
    }

    /// No sheet holds more of this item, whatever its count.
    pub(super) fn most(&self, item: usize) -> u64 {
        let on = |sheet: Size| match self.shapes[item][..] {
            [size] => area([sheet[X] / size[X], sheet[Y] / size[Y]]),
            _ => area(sheet).checked_div(self.area(item)).unwrap_or(0),
        };
        self.sheets.iter().map(|&sheet| on(sheet)).max().unwrap_or(0).try_into().unwrap_or(u64::MAX)
    }

    pub(super) fn weights(&self, item: usize) -> &[u64] {
        &self.instance.pieces[item].weights
    }

    pub(super) fn value(&self, pieces: &[Placed]) -> u128 {
        pieces.iter().map(|piece| u128::from(self.values[piece.item])).sum()
    }

    /// What one sheet of a pattern costs.
    pub(super) fn price(&self, pattern: &Pattern) -> u64 {
        match self.problem {
            Problem::Strip => extent(&pattern.pieces, Y),
            _ => self.supplies[pattern.sheet].cost,
        }
    }

    /// The area that a sheet yields for its cost.
    pub(super) fn fullness(&self, pattern: &Pattern) -> f64 {
        let used: u128 = pattern.pieces.iter().map(|piece| area(piece.size)).sum();
        used as f64 / self.price(pattern) as f64
    }

    pub(super) fn cost(&self, patterns: &[Pattern]) -> u128 {
        patterns.iter().map(|each| u128::from(self.price(each)) * u128::from(each.repeat)).sum()
    }

    /// Offers patterns that meet every demand.
    pub(super) fn offer(&self, best: &Best, patterns: Vec<Pattern>) {
        best.offer(self.cost(&patterns), patterns);
    }

    /// Offers the one sheet of a knapsack.
    pub(super) fn offer_sheet(&self, best: &Best, pieces: Vec<Placed>) {
        let loss = TOP - self.value(&pieces);
        best.offer(loss, vec![Pattern { sheet: 0, repeat: 1, pieces: pieces.into() }]);
    }

    /// One of the incumbent's costs or bounds, in the caller's terms.
    pub(super) fn objective(&self, cost: u128) -> u128 {
        match self.problem {
            Problem::Knapsack | Problem::Weighted => TOP - cost,
            Problem::Strip => cost.saturating_sub(self.instance.kerf.into()),
            _ => cost,
        }
    }

    /// Takes the kerf away again, puts the trim back, and joins sheets that yield the same pieces.
    pub(super) fn plan(&self, patterns: &[Pattern]) -> Plan {
        let kerf = self.instance.kerf;
        let mut sheets = Vec::<Sheet>::new();
        let mut known = foldhash::HashMap::default();
        for pattern in patterns {
            let kind = &self.instance.sheets[pattern.sheet];
            let (width, mut height, margins) =
                (kind.width, kind.height, self.instance.margins(kind));
            if self.problem == Problem::Strip {
                height = extent(&pattern.pieces, Y) - kerf;
            }
            let yields = tally(pattern.pieces.iter().map(|piece| piece.item));
            let at = *known.entry((pattern.sheet, height, yields)).or_insert(sheets.len());
            if at == sheets.len() {
                let pieces = pattern.pieces.iter().map(|&Placed { item, at: [x, y], size, z }| {
                    let [x, y, z] = [x + margins[0], y + margins[1], z + margins[2]];
                    Placement { item, x, y, z, width: size[X] - kerf, height: size[Y] - kerf }
                });
                let mut pieces: Vec<_> = pieces.collect();
                pieces.arrange_by_key(|piece| (piece.z, piece.y, piece.x));
                sheets.push(Sheet { sheet_type: pattern.sheet, repeat: 0, width, height, pieces });
            }
            sheets[at].repeat += pattern.repeat;
        }
        sheets.arrange_by_key(|sheet| std::cmp::Reverse(sheet.repeat));
        Plan { sheets }
    }
}
