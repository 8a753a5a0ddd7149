//! The inverse of a simplex basis, kept as a dense matrix.

/// An entry smaller than this is rounding noise. Dropping it keeps the updates sparse.
const NOISE: f64 = 1e-12;

/// A row of the programme and a coefficient.
pub(super) type Entry = (u32, f64);

pub(super) struct Inverse {
    rows: usize,
    /// One stretch for each row of the programme, with one entry for each place in the basis.
    cells: Vec<f64>,
    nonzero: Vec<usize>,
}

impl Inverse {
    /// The inverse of the basis of surplus columns, which is minus the identity.
    pub(super) fn of_surpluses(rows: usize) -> Self {
        let mut cells = vec![0.0; rows * rows];
        cells.iter_mut().step_by(rows + 1).for_each(|cell| *cell = -1.0);
        Self { rows, cells, nonzero: Vec::new() }
    }

    /// Writes the combination of basic columns that equals this column.
    pub(super) fn express(&self, column: impl IntoIterator<Item = Entry>, result: &mut [f64]) {
        result.fill(0.0);
        for (row, factor) in column {
            let stretch = &self.cells[row as usize * self.rows..][..self.rows];
            result.iter_mut().zip(stretch).for_each(|(sum, cell)| *sum += factor * cell);
        }
    }

    /// Writes the row of the inverse that belongs to one place in the basis.
    pub(super) fn row(&self, place: usize, result: &mut [f64]) {
        for (value, stretch) in result.iter_mut().zip(self.cells.chunks_exact(self.rows)) {
            *value = if stretch[place].abs() > NOISE { stretch[place] } else { 0.0 };
        }
    }

    /// Writes the prices under which each basic column is worth its cost.
    pub(super) fn duals(&self, costs: &[f64], result: &mut [f64]) {
        for (dual, stretch) in result.iter_mut().zip(self.cells.chunks_exact(self.rows)) {
            // Separate sums let the compiler use vector instructions.
            let ((cells, last_cells), (costs, last_costs)) =
                (stretch.as_chunks::<8>(), costs.as_chunks::<8>());
            let mut sums = [0.0; 8];
            for (cells, costs) in cells.iter().zip(costs) {
                (0..8).for_each(|lane| sums[lane] += cells[lane] * costs[lane]);
            }
            let rest = last_cells.iter().zip(last_costs).map(|(cell, cost)| cell * cost);
            *dual = rest.chain(sums).sum();
        }
    }

    /// Puts a column, given by [`express`](Self::express), in a place whose [`row`](Self::row) is
    /// given too. Returns the steps that it took.
    pub(super) fn replace(&mut self, place: usize, direction: &[f64], row: &[f64]) -> usize {
        self.nonzero.clear();
        self.nonzero.extend((0..self.rows).filter(|&at| direction[at].abs() > NOISE));
        let sparse = self.nonzero.len() * 4 < self.rows;
        let mut steps = 3 * self.rows;
        for (stretch, &entry) in self.cells.chunks_exact_mut(self.rows).zip(row) {
            if entry == 0.0 {
                continue;
            }
            let factor = entry / direction[place];
            if sparse {
                self.nonzero.iter().for_each(|&at| stretch[at] -= factor * direction[at]);
            } else {
                stretch.iter_mut().zip(direction).for_each(|(cell, step)| *cell -= factor * step);
            }
            stretch[place] = factor;
            steps += self.nonzero.len().min(self.rows / 4);
        }
        steps
    }
}
