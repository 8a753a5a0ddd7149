//! One sheet as a tree of cuts, into whose offcuts pieces can be put.

use crate::cutting::job::{Placed, Size, X, Y, area, oriented};

/// A rectangle that the cuts of stage `depth` set free. Its children follow it in the list.
#[derive(Clone, Copy)]
struct Cell {
    depth: usize,
    size: Size,
    /// The length that its children leave, along their axis.
    free: u64,
    item: Option<usize>,
}

/// The axis along which the children of a cell lie.
fn axis(depth: usize) -> usize {
    if depth.is_multiple_of(2) { Y } else { X }
}

/// A place for a piece, with how much it would spoil the offcuts.
#[derive(Clone, Copy)]
pub(super) struct Spot {
    cell: usize,
    /// Whether the piece's strip runs the other way, over the whole offcut.
    crosswise: bool,
    pub harm: f64,
}

#[derive(Clone, Copy)]
pub(super) struct Rules {
    pub stages: usize,
    /// The most between two cuts of the first stage.
    pub band: u64,
}

impl Rules {
    fn longest(self, depth: usize, free: u64) -> u64 {
        if depth == 0 { free.min(self.band) } else { free }
    }
}

#[derive(Clone)]
pub(super) struct Board {
    pub sheet: usize,
    cells: Vec<Cell>,
}

/// One large offcut is worth more than two small ones of the same area.
fn worth(size: Size) -> f64 {
    (size[X] as f64 * size[Y] as f64).powi(2)
}

impl Board {
    /// Finds the cuts that part the pieces, and pushes the pieces together.
    pub(super) fn new(sheet: usize, size: Size, pieces: &mut [Placed], rules: Rules) -> Self {
        let mut cells = Vec::with_capacity(3 * pieces.len() + 4);
        parse(pieces, 0, rules.stages, &mut cells);
        cells[0].size = size;
        // The cell last seen at each depth.
        let mut path = Vec::<usize>::new();
        for at in 0..cells.len() {
            let depth = cells[at].depth;
            path.truncate(depth);
            if let Some(&parent) = path.last() {
                cells[parent].free -= cells[at].size[axis(depth - 1)];
                if cells[at].item.is_none() {
                    cells[at].size[axis(depth)] = cells[parent].size[axis(depth)];
                }
            }
            cells[at].free = cells[at].item.map_or(cells[at].size[axis(depth)], |_| 0);
            path.push(at);
        }
        Self { sheet, cells }
    }

    pub(super) fn size(&self) -> Size {
        self.cells[0].size
    }

    pub(super) fn len(&self) -> usize {
        self.cells.len()
    }

    pub(super) fn used_area(&self) -> u128 {
        self.cells.iter().filter(|cell| cell.item.is_some()).map(|cell| area(cell.size)).sum()
    }

    pub(super) fn offcut_worth(&self) -> f64 {
        self.cells.iter().map(|cell| worth([cell.free, cell.size[1 - axis(cell.depth)]])).sum()
    }

    /// The pieces, except those under one cell, whose items go to `removed`.
    pub(super) fn pieces(&self, without: Option<usize>, removed: &mut Vec<usize>) -> Vec<Placed> {
        let (mut placed, mut cursors) = (Vec::new(), Vec::<Size>::new());
        let mut removing_below = None;
        for (index, cell) in self.cells.iter().enumerate() {
            cursors.truncate(cell.depth);
            let at = cursors.last().copied().unwrap_or([0, 0]);
            if let Some(cursor) = cursors.last_mut() {
                cursor[axis(cell.depth - 1)] += cell.size[axis(cell.depth - 1)];
            }
            cursors.push(at);
            removing_below = removing_below.filter(|&depth| cell.depth > depth);
            removing_below = removing_below.or((without == Some(index)).then_some(cell.depth));
            match (cell.item, removing_below) {
                (Some(item), None) => placed.push(Placed::new(item, at, cell.size)),
                (Some(item), Some(_)) => removed.push(item),
                (None, _) => {}
            }
        }
        placed
    }

    pub(super) fn spots(&self, size: Size, rules: Rules, mut found: impl FnMut(Spot)) {
        for (index, cell) in self.cells.iter().enumerate() {
            let axis = axis(cell.depth);
            let (along, across, breadth) = (size[axis], size[1 - axis], cell.size[1 - axis]);
            if along > cell.free || across > breadth {
                continue;
            }
            let before = worth([cell.free, breadth]);
            let beside = if cell.depth + 2 <= rules.stages { breadth - across } else { 0 };
            let after = worth([cell.free - along, breadth]) + worth([along, beside]);
            found(Spot { cell: index, crosswise: false, harm: before - after });
            if cell.depth + 3 <= rules.stages {
                let length = rules.longest(cell.depth, cell.free);
                let after = worth([length - along, across])
                    + worth([length, breadth - across])
                    + worth([cell.free - length, breadth]);
                found(Spot { cell: index, crosswise: true, harm: before - after });
            }
        }
    }

    pub(super) fn put(&mut self, spot: Spot, item: usize, size: Size, rules: Rules) {
        let Cell { depth, size: room, free, .. } = self.cells[spot.cell];
        let axis = axis(depth);
        let (along, across, breadth) = (size[axis], size[1 - axis], room[1 - axis]);
        let length = if spot.crosswise { rules.longest(depth, free) } else { along };
        let part = |depth, breadth, free| Cell {
            depth,
            size: oriented(axis, length, breadth),
            free,
            item: None,
        };
        let parts =
            [part(depth + 1, breadth, breadth - across), part(depth + 2, across, length - along)];
        let cuts = if spot.crosswise { 2 } else { usize::from(depth + 2 <= rules.stages) };
        let piece = Cell { depth: depth + cuts + 1, size, free: 0, item: Some(item) };
        self.cells[spot.cell].free -= length;
        let after = spot.cell + 1;
        self.cells.splice(after..after, parts.into_iter().take(cuts).chain([piece]));
    }
}

/// Appends the cell of these pieces and all below it, each with the least size that holds its own.
fn parse(pieces: &mut [Placed], depth: usize, stages: usize, cells: &mut Vec<Cell>) -> Size {
    let (own, axis) = (cells.len(), axis(depth));
    if let ([Placed { item, size, .. }], 1..) = (&*pieces, depth) {
        // If a stage is left, the offcut beside the piece can be used.
        cells.extend((depth < stages).then_some(Cell { depth, size: *size, free: 0, item: None }));
        cells.push(Cell {
            depth: (depth + 1).min(stages),
            size: *size,
            free: 0,
            item: Some(*item),
        });
        return *size;
    }
    cells.push(Cell { depth, size: [0, 0], free: 0, item: None });
    pieces.sort_unstable_by_key(|piece| piece.at[axis]);
    let (mut start, mut reach, mut size) = (0, 0, [0, 0]);
    for index in 0..pieces.len() {
        reach = pieces[index].end(axis).max(reach);
        if pieces.get(index + 1).is_none_or(|next| next.at[axis] >= reach) {
            let child = parse(&mut pieces[start..=index], depth + 1, stages, cells);
            size = oriented(axis, size[axis] + child[axis], size[1 - axis].max(child[1 - axis]));
            start = index + 1;
        }
    }
    cells[own].size = size;
    size
}
