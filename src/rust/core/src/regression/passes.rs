//! The two passes over a table that need its rows in no order: cross-products, and sums by unit.

use super::Table;
use crate::linalg::{add_lower, mirror};
use crate::memory::zeroed;
use crate::rows::column::blocks;
use crate::{Result, Runtime};
use bytemuck::Pod;
use faer::linalg::matmul::matmul;
use faer::{Accum, Mat, MatRef, Par};
use std::ops::Range;

pub(super) const BLOCK_ROWS: usize = 512;
/// Below this many values, starting a thread costs more than it saves.
const WORTH_A_THREAD: usize = 1 << 16;
const LANES: usize = 8;

/// Consecutive rows for each task. The cuts do not depend on the number of threads.
pub(super) fn row_tasks(rows: usize, at_least: usize) -> Vec<Range<usize>> {
    let size = rows.div_ceil(8).clamp(1 << 12, 1 << 15).max(at_least);
    blocks(0..rows, size).collect()
}

/// The weighted cross-products of the table's columns, or of the table times `basis`.
pub(super) fn cross_products(
    table: &Table,
    basis: Option<MatRef<f64>>,
    runtime: Runtime,
) -> Result<Mat<f64>> {
    let width = basis.map_or(table.columns.len(), |basis| basis.ncols());
    let tasks = row_tasks(table.rows(), 0);
    let mut total = Mat::zeros(width, width);
    runtime.map_in_order(
        tasks.len(),
        |task, pulse| {
            let block_rows = BLOCK_ROWS.min(table.rows());
            let mut raw = Mat::zeros(block_rows, table.columns.len());
            let mut changed = Mat::zeros(basis.map_or(0, |_| block_rows), width);
            let mut sum = Mat::zeros(width, width);
            for rows in blocks(tasks[task].clone(), block_rows).take_while(|_| pulse(0.0)) {
                table.copy_rows(rows.clone(), &mut raw);
                let mut block = raw.subrows(0, rows.len());
                if let Some(basis) = basis {
                    let product = changed.subrows_mut(0, rows.len());
                    matmul(product, Accum::Replace, block, basis, 1.0, Par::Seq);
                    block = changed.subrows(0, rows.len());
                }
                add_lower(&mut sum, block.transpose());
            }
            sum
        },
        |sum| {
            total += sum;
            Ok(())
        },
    )?;
    Ok(mirror(total))
}

/// For each column, every unit's sum of weight × value.
pub(super) fn sum_by_unit(
    table: &Table,
    unit_of_row: &[u32],
    units: usize,
    runtime: Runtime,
) -> Result<Vec<Vec<f64>>> {
    let sums = match table.weights {
        None => sum_terms(table, None, unit_of_row, units, runtime, |value, _| [value]),
        weights => sum_terms(table, weights, unit_of_row, units, runtime, |value, w| {
            [value * w]
        }),
    };
    Ok(sums?.into_iter().map(Vec::into_flattened).collect())
}

/// For each column of a table without weights, every unit's sum, and then its sum of value × the last
/// column's value. One pass for both takes little longer than for either.
pub(super) fn sums_and_scores(
    table: &Table,
    unit_of_row: &[u32],
    units: usize,
    runtime: Runtime,
) -> Result<[Vec<Vec<f64>>; 2]> {
    let last = table.columns.last().copied();
    let pairs = sum_terms(table, last, unit_of_row, units, runtime, |value, last| {
        [value, value * last]
    })?;
    let part = |at: usize| {
        let column = |pairs: &Vec<[f64; 2]>| pairs.iter().map(|pair| pair[at]).collect();
        pairs.iter().map(column).collect()
    };
    Ok([0, 1].map(part))
}

/// For each column, every unit's sums of the `terms` of a value and its row's factor. A thread takes whole
/// columns, so the sums that it adds to stay in its cache, and nothing need be merged.
fn sum_terms<const N: usize>(
    table: &Table,
    factors: Option<&[f64]>,
    unit_of_row: &[u32],
    units: usize,
    mut runtime: Runtime,
    terms: impl Fn(f64, f64) -> [f64; N] + Sync,
) -> Result<Vec<Vec<[f64; N]>>>
where
    [f64; N]: Pod,
{
    if table.rows() * table.columns.len() < WORTH_A_THREAD {
        runtime.threads = 1;
    }
    let columns: Vec<_> = table.columns.iter().zip(&table.origins).collect();
    runtime.map(columns, |(column, &origin), pulse| {
        let mut sums = zeroed(units);
        for rows in blocks(0..column.len(), 1 << 18).take_while(|_| pulse(0.0)) {
            let (values, units) = (&column[rows.clone()], &unit_of_row[rows.clone()]);
            let factors = factors.map_or(values, |factors| &factors[rows]);
            scatter(values, factors, units, &mut sums, |value, factor| {
                terms(value - origin, factor)
            });
        }
        sums
    })
}

/// Adds each row's `terms` of two columns to its unit's sums. Sorted rows are added several at a
/// time, since each addition to one sum must await the last.
fn scatter<const N: usize>(
    left: &[f64],
    right: &[f64],
    units: &[u32],
    sums: &mut [[f64; N]],
    terms: impl Fn(f64, f64) -> [f64; N],
) {
    let groups = left.chunks_exact(LANES).zip(right.chunks_exact(LANES));
    for ((left, right), units) in groups.zip(units.chunks_exact(LANES)) {
        if units.iter().fold(0, |bits, unit| bits | (unit ^ units[0])) == 0 {
            let mut total = [0.0; N];
            for lane in 0..LANES {
                add_to(&mut total, terms(left[lane], right[lane]));
            }
            add_to(&mut sums[units[0] as usize], total);
        } else {
            for lane in 0..LANES {
                add_to(
                    &mut sums[units[lane] as usize],
                    terms(left[lane], right[lane]),
                );
            }
        }
    }
    for row in units.len() / LANES * LANES..units.len() {
        add_to(&mut sums[units[row] as usize], terms(left[row], right[row]));
    }
}

#[inline(always)]
fn add_to<const N: usize>(sums: &mut [f64; N], terms: [f64; N]) {
    for at in 0..N {
        sums[at] += terms[at];
    }
}

/// Columns of sums as a table, with a weight for each unit.
pub(super) fn as_table<'a>(
    columns: &'a [Vec<f64>],
    weights: Option<&'a [f64]>,
) -> Result<Table<'a>> {
    Table::new(columns.iter().map(Vec::as_slice).collect(), weights)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sums_and_products_match_plain_loops_in_any_row_order() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut column = || (0..9001).map(|_| rng.f64()).collect::<Vec<_>>();
        let (x, y, w) = (column(), column(), column());
        let table = Table::new(vec![&x, &y], Some(&w)).unwrap();
        let runtime = Runtime::with_threads(2);
        let products = cross_products(&table, None, runtime).unwrap();
        let term = |row: usize| w[row] * x[row] * y[row];
        assert!((products[(0, 1)] - (0..9001).map(term).sum::<f64>()).abs() < 1e-9);
        for unit in [|row: u32| row / 1000, |row: u32| row % 10] {
            let units: Vec<u32> = (0..9001).map(unit).collect();
            let sums = sum_by_unit(&table, &units, 10, runtime).unwrap();
            let third = (0..9001).filter(|&row| units[row] == 3);
            assert!((sums[0][3] - third.map(|row| w[row] * x[row]).sum::<f64>()).abs() < 1e-9);
        }
    }
}
