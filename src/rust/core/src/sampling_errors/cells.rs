//! The one pass over the rows. A cell holds the rows that share a unit of the design's last stage
//! and their group in every breakdown, so there are never more cells than rows.

use crate::clusters::hierarchy::Members;
use crate::rows::column::{blocks, kept_if, Column};
use crate::rows::index::{code_rows, KeyColumn};
use crate::rows::lanes::sum_cases;
use crate::sampling::outcome::{is_case, Outcome, Table};
use crate::{memory, Result, Runtime};
use std::borrow::Cow;

const BLOCK_ROWS: usize = 1 << 12;
/// Runs that are shorter on average are quicker row by row.
const SHORTEST_RUN: usize = 12;

/// A table's rows, laid out once for all its outcomes.
pub struct Cells<'a> {
    /// Each row's row in the design; `None` where that is its own number.
    pub design_rows: Option<Cow<'a, [u32]>>,
    pub weights: Cow<'a, [f64]>,
    /// A row of weight zero is no case, and has the cell after the last.
    cell_of_row: Vec<u32>,
    /// Where a cell's rows mostly stand together, the row after each run of them.
    run_ends: Option<Vec<u32>>,
    /// Each cell's rows and their weight.
    sizes: Vec<[f64; 2]>,
    pub unit_of_cell: Vec<u32>,
    /// For each breakdown, the cells of each group. One further group has the cells of none.
    pub cells_of_group: Vec<Members>,
}

/// Sums over a cell's cases, where u = y − origin · x. They fill one cache line, since
/// shuffled rows visit the cells at random.
#[derive(Debug, Default, Clone, Copy)]
#[repr(align(64))]
pub struct Sums {
    /// One of a plain outcome's values, so that values far from zero keep their digits.
    pub origin: f64,
    pub cases: f64,
    /// Σ w
    pub weight: f64,
    /// Σ w u
    pub total: f64,
    /// Σ w x
    pub count: f64,
    /// Σ w u², Σ w u x and Σ w x²
    squares: f64,
    cross: f64,
    count_squares: f64,
}

impl Sums {
    fn plain(origin: f64, [cases, weight, total, squares]: [f64; 4]) -> Self {
        Self {
            origin,
            cases,
            weight,
            total,
            count: weight,
            squares,
            cross: total,
            count_squares: weight,
        }
    }

    /// Σ w (y − R x), where R = origin + `offset`.
    pub fn residual(&self, offset: f64) -> f64 {
        self.total - offset * self.count
    }

    /// Σ w (y − R x)²
    pub fn squared_residuals(&self, offset: f64) -> f64 {
        self.squares - offset * (2.0 * self.cross - offset * self.count_squares)
    }

    /// Σ (s − s̄)² of the scores s = w (y − R x), where all w are equal.
    pub fn centred_squared_scores(&self, offset: f64) -> f64 {
        // Where x is one, R moves all scores alike, and leaving it out keeps the digits.
        let offset = if self.count == self.weight && self.count_squares == self.weight {
            0.0
        } else {
            offset
        };
        let centred = self.squared_residuals(offset) - self.residual(offset).powi(2) / self.weight;
        self.weight / self.cases * centred.max(0.0)
    }
}

impl<'a> Cells<'a> {
    /// `weights` and `unit_of_row` are those of the design's rows, of which each element has the one
    /// in `row_of_element`.
    pub fn new(
        table: &Table,
        row_of_element: Option<&'a [u32]>,
        weights: &'a [f64],
        unit_of_row: &[u32],
        runtime: Runtime,
    ) -> Result<Self> {
        let design_rows = match &table.rows_of_element {
            None => row_of_element.map(Cow::Borrowed),
            Some(members) => {
                let row = |element| row_of_element.map_or(element, |rows| rows[element as usize]);
                Some(members.parent_of_child().into_iter().map(row).collect())
            }
        };
        let units = pick(unit_of_row, design_rows.as_deref());
        let codes = table.breakdowns.iter().filter_map(|by| by.codes);
        let keys: Vec<KeyColumn> = (codes.map(|codes| bytemuck::cast_slice(&codes[..units.len()])))
            .chain([&*units])
            .map(KeyColumn::Narrow)
            .collect();
        let (cells, mut cell_of_row) = code_rows(&keys, runtime)?;
        let weights = pick(weights, design_rows.as_deref());
        let mut sizes = vec![[0.0; 2]; cells.first_row.len() + 1];
        for (cell, &weight) in cell_of_row.iter_mut().zip(weights.iter()) {
            if weight == 0.0 {
                *cell = cells.first_row.len() as u32;
            }
            add_case(&mut sizes[*cell as usize], 1.0, weight);
        }
        let first_rows = || cells.first_row.iter().map(|&row| row as usize);
        let cells_of_group = table.breakdowns.iter().map(|by| {
            let group = |row| by.group(row).unwrap_or(by.groups) as u32;
            Members::new(&first_rows().map(group).collect::<Vec<_>>())
        });
        Ok(Self {
            cells_of_group: cells_of_group.collect(),
            unit_of_cell: first_rows().map(|row| units[row]).collect(),
            run_ends: long_runs(&cell_of_row),
            weights,
            sizes,
            design_rows,
            cell_of_row,
        })
    }

    /// The rows with weight in a cell.
    pub fn rows_in(&self, cell: usize) -> f64 {
        self.sizes[cell][0]
    }

    pub fn design_row(&self, row: usize) -> usize {
        (self.design_rows.as_ref()).map_or(row, |rows| rows[row] as usize)
    }

    /// Calls `visit` with each case's row, weight, y and x. A row of weight zero is no case.
    #[inline]
    pub fn each_case(&self, outcome: &Outcome, mut visit: impl FnMut(usize, f64, f64, f64)) {
        let (mut totals, mut counts) = (Vec::new(), Vec::new());
        let ones = [1.0; BLOCK_ROWS];
        for rows in blocks(0..self.cell_of_row.len(), BLOCK_ROWS) {
            let y = outcome.total.read(rows.clone(), &mut totals);
            let x = match &outcome.count {
                Some(count) => count.read(rows.clone(), &mut counts),
                None => &ones,
            };
            let values = self.weights[rows.clone()].iter().zip(y.iter().zip(x));
            for (row, (&weight, (&y, &x))) in rows.zip(values) {
                if weight != 0.0 && is_case(y, x) {
                    visit(row, weight, y, x);
                }
            }
        }
    }

    pub fn sums(&self, outcome: &Outcome) -> Vec<Sums> {
        match (outcome.count, &self.run_ends) {
            (None, Some(ends)) => self.plain_sums_by_run(outcome.total, ends),
            (None, None) => self.plain_sums(outcome.total),
            _ => self.ratio_sums(outcome),
        }
    }

    fn ratio_sums(&self, outcome: &Outcome) -> Vec<Sums> {
        let mut cells = vec![Sums::default(); self.unit_of_cell.len()];
        self.each_case(outcome, |row, weight, y, x| {
            let cell = &mut cells[self.cell_of_row[row] as usize];
            cell.cases += 1.0;
            cell.weight += weight;
            cell.total += weight * y;
            cell.count += weight * x;
            cell.squares += weight * y * y;
            cell.cross += weight * y * x;
            cell.count_squares += weight * x * x;
        });
        cells
    }

    /// Where x is one, three figures per cell are enough, and far more cells fit in the cache.
    fn plain_sums(&self, column: Column) -> Vec<Sums> {
        let mut cells = vec![[f64::NAN, 0.0, 0.0]; self.sizes.len()];
        let mut has_gaps = false;
        self.each_row(column, &mut cells, |[origin, total, squares], weight, y| {
            if origin.is_nan() {
                *origin = y;
            }
            let u = kept_if(!y.is_nan(), y - *origin);
            has_gaps |= y.is_nan();
            *total += weight * u;
            *squares += weight * u * u;
        });
        let mut sizes = Cow::Borrowed(&self.sizes);
        if has_gaps {
            let mut present = vec![[0.0; 2]; cells.len()];
            self.each_row(column, &mut present, |cell, weight, y| {
                add_case(cell, kept_if(!y.is_nan(), 1.0), weight)
            });
            sizes = Cow::Owned(present);
        }
        let sums = |(&[origin, total, squares], &[cases, weight]): (&[f64; 3], &[f64; 2])| {
            Sums::plain(origin, [cases, weight, total, squares])
        };
        cells.iter().zip(sizes.iter()).map(sums).collect()
    }

    fn plain_sums_by_run(&self, column: Column, ends: &[u32]) -> Vec<Sums> {
        let mut cells = vec![Sums::plain(f64::NAN, [0.0; 4]); self.sizes.len()];
        let (mut buffer, mut start) = (Vec::new(), 0);
        for &end in ends {
            let cell = &mut cells[self.cell_of_row[start] as usize];
            for rows in blocks(start..end as usize, BLOCK_ROWS) {
                let values = column.read(rows.clone(), &mut buffer);
                let mut origins = [cell.origin].into_iter().chain(values.iter().copied());
                let origin = origins.find(|y| !y.is_nan()).unwrap_or(f64::NAN);
                let block = sum_cases(values, Some(&self.weights[rows]), origin, |case| {
                    let total = case.weight * case.gap;
                    [case.count, case.weight, total, total * case.gap]
                });
                let before = [cell.cases, cell.weight, cell.total, cell.squares];
                *cell = Sums::plain(origin, std::array::from_fn(|at| before[at] + block[at]));
            }
            start = end as usize;
        }
        cells
    }

    /// Calls `visit` with each row's cell, weight and value.
    #[inline(always)]
    fn each_row<T>(
        &self,
        column: Column,
        cells: &mut [T],
        mut visit: impl FnMut(&mut T, f64, f64),
    ) {
        let mut buffer = Vec::new();
        for rows in blocks(0..self.cell_of_row.len(), BLOCK_ROWS) {
            let values = column.read(rows.clone(), &mut buffer);
            let places = &self.cell_of_row[rows.start..];
            let cases = places.iter().zip(&self.weights[rows]).zip(values);
            for (at, ((&cell, &weight), &value)) in cases.enumerate() {
                memory::fetch_ahead(cells, places, at);
                visit(&mut cells[cell as usize], weight, value);
            }
        }
    }
}

fn long_runs(cell_of_row: &[u32]) -> Option<Vec<u32>> {
    let most = cell_of_row.len() / SHORTEST_RUN;
    let ends = cell_of_row.chunk_by(|a, b| a == b).scan(0, |end, run| {
        *end += run.len() as u32;
        Some(*end)
    });
    Some(ends.take(most + 1).collect::<Vec<_>>()).filter(|ends| ends.len() <= most)
}

#[inline(always)]
fn add_case([cases, weights]: &mut [f64; 2], case: f64, weight: f64) {
    *cases += case;
    *weights += case * weight;
}

fn pick<'a, T: Copy>(values: &'a [T], rows: Option<&[u32]>) -> Cow<'a, [T]> {
    rows.map_or(Cow::Borrowed(values), |rows| {
        rows.iter().map(|&row| values[row as usize]).collect()
    })
}
