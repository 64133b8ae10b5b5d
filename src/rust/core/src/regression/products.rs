//! Means and cross-products of several columns, handed over one PSU at a time so that no
//! matrix need be kept per PSU.

use super::Table;
use crate::clusters::hierarchy::{Hierarchy, Members};
use crate::error::ensure;
use crate::linalg::{add_outer, scale_columns};
use crate::rows::column::blocks;
use crate::runtime::Pulse;
use crate::{Error, Result, Runtime};
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};
use std::ops::Range;

const BLOCK_ROWS: usize = 512;
/// Tasks are cut at about this many multiplications.
const TASK_WORK: usize = 1 << 24;

/// A table's rows, cell by cell.
pub struct Clustered<'a> {
    pub table: Table<'a>,
    pub hierarchy: &'a Hierarchy,
    rows_of_cell: Members,
}

/// One PSU's summary. Rows of weight zero, and cells that have no others, are left out.
#[derive(Clone)]
pub struct Products {
    pub psu: usize,
    /// Rows in each cell.
    pub counts: Vec<f64>,
    /// A column per cell.
    pub means: Mat<f64>,
    /// Cross-products of the deviations from the cell means.
    pub within: Mat<f64>,
}

impl Products {
    pub fn count(&self) -> f64 {
        self.counts.iter().sum()
    }

    /// A column per cell.
    pub fn sums(&self) -> Mat<f64> {
        scale_columns(self.means.as_ref(), |cell| self.counts[cell])
    }

    /// The raw cross-products.
    pub fn gram(&self) -> Mat<f64> {
        let mut gram = self.within.clone();
        let scaled = scale_columns(self.means.as_ref(), |cell| self.counts[cell].sqrt());
        add_outer(&mut gram, scaled.as_ref(), 1.0);
        gram
    }
}

/// The rows of some PSUs, copied out in cluster order. Copying a whole column at a time keeps
/// the random reads within few pages.
struct Gathered {
    values: Mat<f64>,
    /// For each PSU, the rows of each of its cells.
    cells: Vec<Vec<Range<usize>>>,
}

impl<'a> Clustered<'a> {
    pub fn new(table: Table<'a>, cell_of_row: &[u32], hierarchy: &'a Hierarchy) -> Result<Self> {
        let rows_of_cell = Members::new(cell_of_row);
        let fits = cell_of_row.len() == table.rows()
            && rows_of_cell.parent_count() == hierarchy.cells.child_count();
        ensure(fits, "a cell per row")?;
        Ok(Self {
            table,
            hierarchy,
            rows_of_cell,
        })
    }

    /// Summarises the table times `basis` in each PSU. Every task begins with `start()` and
    /// passes its PSUs to `visit`; `finish` receives the tasks' results in PSU order.
    pub fn fold_psus<T: Send>(
        &self,
        basis: MatRef<f64>,
        runtime: Runtime,
        start: impl Fn() -> T + Sync,
        visit: impl Fn(&mut T, Products) -> Result<()> + Sync,
        mut finish: impl FnMut(T),
    ) -> Result<()> {
        let tasks = self.tasks();
        runtime.map_in_order(
            tasks.len(),
            |task, pulse| {
                let mut gathered = self.gather(tasks[task].clone());
                let mut transformed = Mat::zeros(BLOCK_ROWS, basis.ncols());
                let mut result = start();
                for (psu, cells) in tasks[task].clone().zip(&gathered.cells) {
                    let values = &mut gathered.values;
                    let products = summarise(psu, cells, values, basis, &mut transformed, pulse)?;
                    visit(&mut result, products)?;
                }
                Ok(result)
            },
            |result| result.map(&mut finish),
        )
    }

    fn tasks(&self) -> Vec<Range<usize>> {
        let psus = &self.hierarchy.cells;
        let task_rows =
            (TASK_WORK / self.table.columns.len().pow(2)).clamp(8 * BLOCK_ROWS, 256 * BLOCK_ROWS);
        let (mut tasks, mut first, mut rows) = (Vec::new(), 0, 0);
        for psu in 0..psus.parent_count() {
            rows += psus
                .of(psu)
                .map(|cell| self.rows_of_cell.of(cell).len())
                .sum::<usize>();
            if rows >= task_rows || psu + 1 == psus.parent_count() {
                tasks.push(first..psu + 1);
                (first, rows) = (psu + 1, 0);
            }
        }
        tasks
    }

    fn gather(&self, psus: Range<usize>) -> Gathered {
        let counts = |&row: &usize| self.table.has_weight(row);
        let mut rows = Vec::new();
        let mut list_cell = |cell| {
            let start = rows.len();
            rows.extend(self.rows_of_cell.of(cell).filter(counts));
            (rows.len() > start).then_some(start..rows.len())
        };
        let cells = psus
            .map(|psu| {
                self.hierarchy
                    .cells
                    .of(psu)
                    .filter_map(&mut list_cell)
                    .collect()
            })
            .collect();
        let mut values = Mat::zeros(rows.len(), self.table.columns.len());
        self.table.gather(rows.iter().copied(), &mut values);
        Gathered { values, cells }
    }
}

/// Each cell's first row is subtracted before anything is multiplied. A column that is
/// constant within cells thus has no within part at all, not even from rounding.
fn summarise(
    psu: usize,
    cells: &[Range<usize>],
    values: &mut Mat<f64>,
    basis: MatRef<f64>,
    transformed: &mut Mat<f64>,
    pulse: Pulse,
) -> Result<Products> {
    let firsts = Mat::from_fn(values.ncols(), cells.len(), |j, cell| {
        values[(cells[cell].start, j)]
    });
    let deviations = Mat::from_fn(values.ncols(), cells.len(), |j, cell| {
        subtract_and_sum(
            &mut values.col_as_slice_mut(j)[cells[cell].clone()],
            firsts[(j, cell)],
        )
    });
    let mut within = Mat::zeros(basis.ncols(), basis.ncols());
    let rows = cells
        .first()
        .zip(cells.last())
        .map_or(0..0, |(first, last)| first.start..last.end);
    for block in blocks(rows, BLOCK_ROWS) {
        if !pulse(0.0) {
            return Err(Error::Interrupted);
        }
        let (raw, product) = (
            values.subrows(block.start, block.len()),
            transformed.subrows_mut(0, block.len()),
        );
        matmul(product, Accum::Replace, raw, basis, 1.0, Par::Seq);
        add_outer(
            &mut within,
            transformed.subrows(0, block.len()).transpose(),
            1.0,
        );
    }
    let counts: Vec<f64> = cells.iter().map(|cell| cell.len() as f64).collect();
    let deviations = basis.transpose() * deviations;
    let scaled = scale_columns(deviations.as_ref(), |cell| counts[cell].sqrt().recip());
    add_outer(&mut within, scaled.as_ref(), -1.0);
    let means = basis.transpose() * firsts
        + scale_columns(deviations.as_ref(), |cell| counts[cell].recip());
    Ok(Products {
        psu,
        counts,
        means,
        within,
    })
}

fn subtract_and_sum(values: &mut [f64], origin: f64) -> f64 {
    values.iter_mut().for_each(|value| *value -= origin);
    faer::ColRef::from_slice(values).sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn products_match_the_rows_of_each_psu() {
        let mut rng = fastrand::Rng::with_seed(3);
        let cell_of_row: Vec<u32> = (0..4000).map(|_| rng.u32(..5)).collect();
        let psu_of_cell = [0, 1, 0, 1, 1];
        let mut column = || (0..4000).map(|_| rng.f64()).collect::<Vec<_>>();
        let (x, y) = (column(), column());
        let weights: Vec<f64> = column().iter().map(|w| (3.0 * w).floor()).collect();
        let hierarchy = Hierarchy::new(&psu_of_cell, &[0, 0], &[0]).unwrap();
        let table = Table::new(vec![&x, &y], Some(&weights)).unwrap();
        let clustered = Clustered::new(table, &cell_of_row, &hierarchy).unwrap();
        let basis = faer::mat![[1.0, -2.0], [0.0, 1.0]];
        let mut psus = 0;
        let check = |seen: &mut usize, products: Products| {
            let is_inside =
                |&row: &usize| psu_of_cell[cell_of_row[row] as usize] as usize == products.psu;
            let rows = (0..4000)
                .filter(is_inside)
                .filter(|&row| weights[row] > 0.0);
            let cross: f64 = rows
                .clone()
                .map(|i| weights[i] * x[i] * (y[i] - 2.0 * x[i]))
                .sum();
            assert_eq!(products.count(), rows.count() as f64);
            assert!((products.gram()[(0, 1)] - cross).abs() < 1e-9);
            *seen += 1;
            Ok(())
        };
        let runtime = Runtime::with_threads(2);
        (clustered.fold_psus(basis.as_ref(), runtime, || 0, check, |seen| psus += seen)).unwrap();
        assert_eq!(psus, 2);
    }
}
