//! A fit's rows, one PSU at a time, for the variances that need each PSU's own cross-products.

use super::passes::BLOCK_ROWS;
use super::Table;
use super::{Fitted, Units};
use crate::clusters::hierarchy::Members;
use crate::linalg::{add_lower, add_product, narrow_root, outer};
use crate::rows::column::blocks;
use crate::{Result, Runtime};
use faer::{Mat, MatMut, MatRef};
use std::ops::Range;

/// A PSU with more rows is replaced by fewer that have the same cross-products.
const FEW_ROWS: usize = 16;
/// Rows are gathered about this many values at a time, a column after another, which keeps the random
/// reads within few pages.
const GATHERED_VALUES: usize = 1 << 18;
/// A task's PSUs are handed over in batches of about this many rows, which stay in the cache.
const BATCH_ROWS: usize = 1 << 11;

/// A term of a row's image: a function of its weight, times the row, times a basis.
pub(super) type Term = (fn(f64) -> f64, Mat<f64>);

pub(super) struct PsuRows<'a> {
    table: Table<'a>,
    weights: Option<&'a [f64]>,
    rows_of_psu: Members,
    terms: Vec<Term>,
    /// Must a large PSU be handed over row by row?
    keeps_rows: bool,
}

/// The images of some consecutive rows of a task, a column each.
struct Window {
    rows: Range<usize>,
    /// The table's values in the rows `gathered`, which take in `rows`.
    raw: Mat<f64>,
    gathered: Range<usize>,
    images: Mat<f64>,
}

impl<'a> PsuRows<'a> {
    /// The orthonormal columns and the residual, times the root of the weight.
    pub fn weighted(fitted: &Fitted<'a>, units: &Units, runtime: Runtime) -> Result<Self> {
        Self::new(
            fitted,
            units,
            vec![(f64::sqrt, fitted.basis.clone())],
            runtime,
        )
    }

    pub fn new(
        fitted: &Fitted<'a>,
        units: &Units,
        terms: Vec<Term>,
        runtime: Runtime,
    ) -> Result<Self> {
        let mut table = fitted.table.clone();
        Ok(Self {
            weights: table.weights.take(),
            table,
            rows_of_psu: Members::sort(&units.psu_of_row(), runtime)?,
            terms,
            keeps_rows: false,
        })
    }

    /// As `weighted`, with every row by itself, and followed by its value in `column`.
    pub fn with_column(
        fitted: &Fitted<'a>,
        units: &Units,
        column: &'a [f64],
        runtime: Runtime,
    ) -> Result<Self> {
        let size = fitted.basis.nrows();
        let (mut basis, mut last) = (
            Mat::zeros(size + 1, size + 1),
            Mat::zeros(size + 1, size + 1),
        );
        basis.get_mut(..size, ..size).copy_from(&fitted.basis);
        last[(size, size)] = 1.0;
        let terms: Vec<Term> = vec![(f64::sqrt, basis), (|_| 1.0, last)];
        let mut rows = Self::new(fitted, units, terms, runtime)?;
        rows.table.columns.push(column);
        rows.table.origins.push(0.0);
        rows.keeps_rows = true;
        Ok(rows)
    }

    /// Passes each PSU to `visit` as a few columns whose outer product is that of its rows' images.
    /// Every batch begins with `start()` and ends with `end`, whose results `finish` gets in order.
    pub fn fold<T, U: Send>(
        &self,
        runtime: Runtime,
        start: impl Fn() -> T + Sync,
        visit: impl Fn(&mut T, usize, MatRef<f64>) -> Result<()> + Sync,
        end: impl Fn(T) -> U + Sync,
        mut finish: impl FnMut(U),
    ) -> Result<()> {
        let task_rows =
            (GATHERED_VALUES / self.table.columns.len()).clamp(BLOCK_ROWS, 8 * BATCH_ROWS);
        let tasks = self.rows_of_psu.tasks(task_rows.max(2 * BATCH_ROWS));
        let width = self.terms[0].1.ncols();
        runtime.map_in_order(
            tasks.len(),
            |task, pulse| {
                let (rows, spans) = self.list_rows(tasks[task].clone());
                let mut window = Window {
                    rows: 0..0,
                    raw: Mat::zeros(
                        (task_rows + BLOCK_ROWS).min(rows.len()),
                        self.table.columns.len(),
                    ),
                    gathered: 0..0,
                    images: Mat::zeros(width, 0),
                };
                let (mut result, mut batch_start, mut results) = (start(), 0, Vec::new());
                for (psu, span) in tasks[task].clone().zip(spans) {
                    // A pulse reads the clock, which would cost a tiny PSU a good part of its time.
                    if (width > FEW_ROWS || psu % 64 == 0) && !pulse(0.0) {
                        break;
                    }
                    if span.start >= batch_start + BATCH_ROWS {
                        results.push(end(std::mem::replace(&mut result, start())));
                        batch_start = span.start;
                    }
                    let root;
                    let columns = if span.len() <= FEW_ROWS.min(width) {
                        self.images(&mut window, &rows, span)
                    } else if self.keeps_rows {
                        let mut all = Mat::zeros(width, span.len());
                        for block in blocks(span.clone(), BLOCK_ROWS) {
                            all.subcols_mut(block.start - span.start, block.len())
                                .copy_from(self.images(&mut window, &rows, block));
                        }
                        root = all;
                        root.as_ref()
                    } else {
                        let mut products = Mat::zeros(width, width);
                        for block in blocks(span, BLOCK_ROWS).take_while(|_| pulse(0.0)) {
                            add_lower(&mut products, self.images(&mut window, &rows, block));
                        }
                        root = narrow_root(products.as_ref());
                        root.as_ref()
                    };
                    visit(&mut result, psu, columns)?;
                }
                results.push(end(result));
                Ok(results)
            },
            |results| results.map(|results| results.into_iter().for_each(&mut finish)),
        )
    }

    /// Σ d d' over PSUs, for the columns d that `term` derives from each.
    pub fn sum_of_outer_products(
        &self,
        size: usize,
        runtime: Runtime,
        term: impl Fn(usize, MatRef<f64>) -> Result<Mat<f64>> + Sync,
    ) -> Result<Mat<f64>> {
        let mut total = Mat::zeros(size, size);
        let visit = |all: &mut Vec<f64>, psu, columns: MatRef<f64>| {
            term(psu, columns).map(|term| append(all, term.as_ref()))
        };
        let end = |all: Vec<f64>| outer(as_columns(&all, size));
        self.fold(runtime, Vec::new, visit, end, |sum| total += sum)?;
        Ok(total)
    }

    /// The rows with weight of some PSUs, and where each PSU's are among them.
    fn list_rows(&self, psus: Range<usize>) -> (Vec<usize>, Vec<Range<usize>>) {
        let has_weight = |&row: &usize| self.weights.is_none_or(|weights| weights[row] > 0.0);
        let mut rows = Vec::new();
        let list = |psu| {
            let start = rows.len();
            rows.extend(self.rows_of_psu.of(psu).filter(has_weight));
            start..rows.len()
        };
        let spans = psus.map(list).collect();
        (rows, spans)
    }

    fn images<'w>(
        &self,
        window: &'w mut Window,
        rows: &[usize],
        span: Range<usize>,
    ) -> MatRef<'w, f64> {
        if span.end > window.rows.end {
            window.rows = span.start..rows.len().min(span.start + BLOCK_ROWS);
            if window.rows.end > window.gathered.end {
                window.gathered = span.start..rows.len().min(span.start + window.raw.nrows());
                let gathered = rows[window.gathered.clone()].iter().copied();
                self.table.gather(gathered, &mut window.raw);
            }
            let rows = &rows[window.rows.clone()];
            let raw = window
                .raw
                .subrows(span.start - window.gathered.start, rows.len());
            window.images = Mat::zeros(window.images.nrows(), rows.len());
            for (function, basis) in &self.terms {
                let scaled = self.weights.map(|weights| {
                    let factors: Vec<_> = rows.iter().map(|&row| function(weights[row])).collect();
                    Mat::from_fn(raw.nrows(), raw.ncols(), |i, j| raw[(i, j)] * factors[i])
                });
                let raw = scaled.as_ref().map_or(raw, Mat::as_ref);
                add_product(&mut window.images, basis.transpose(), raw.transpose(), 1.0);
            }
        }
        let first = span.start - window.rows.start;
        window.images.subcols(first, span.len())
    }
}

/// Adds columns to the end of a matrix that is kept column by column in a vector.
pub(super) fn append(values: &mut Vec<f64>, columns: MatRef<f64>) {
    for column in columns.col_iter() {
        match column.try_as_col_major() {
            Some(column) => values.extend_from_slice(column.as_slice()),
            None => values.extend(column.iter()),
        }
    }
}

/// Such a vector as a matrix.
pub(super) fn as_columns(values: &[f64], height: usize) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(values, height, values.len() / height)
}

/// Adds space for `count` more columns at the end of such a vector.
pub(super) fn more_columns(values: &mut Vec<f64>, height: usize, count: usize) -> MatMut<'_, f64> {
    let start = values.len();
    values.resize(start + height * count, 0.0);
    MatMut::from_column_major_slice_mut(&mut values[start..], height, count)
}
