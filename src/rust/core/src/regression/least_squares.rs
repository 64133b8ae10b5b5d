use super::passes::{cross_products, row_tasks};
use super::Table;
use crate::linalg::symmetric;
use crate::rows::column::blocks;
use crate::{Error, Result, Runtime};
use faer::{Col, Mat, MatRef, Side};

/// The tolerance of R's `lm()`.
const ALIASED_BELOW: f64 = 1e-7;
/// Cross-products lose as many digits as the variance inflation has, so beyond this QR is used.
const LARGEST_INFLATION: f64 = 1e3;
/// With fewer rows, QR takes no time worth saving.
pub(super) const MANY_ROWS: usize = 4096;

/// The regression of a table's last column on the others.
pub struct LeastSquares {
    /// The columns that are not combinations of earlier ones.
    pub kept: Vec<usize>,
    pub coefficients: Vec<f64>,
    /// Weighted, where the table has weights.
    pub residual_squares: f64,
    pub(crate) r: Mat<f64>,
    pub(crate) r_inverse: Mat<f64>,
    /// The coefficients on the orthonormal columns.
    pub(crate) effects: Col<f64>,
    /// Takes a row of the table to its orthonormal columns and its residual.
    pub(crate) basis: Mat<f64>,
    /// The factor by which the change to that basis magnifies rounding.
    pub(crate) condition: f64,
}

impl LeastSquares {
    /// The columns may have origins only where the first is an intercept.
    pub fn fit(table: &Table, runtime: Runtime) -> Result<Self> {
        let response = table.columns.len() - 1;
        let (kept, r) = match cholesky_factor(table, runtime)? {
            Some(r) => ((0..response).collect(), r),
            None => without_aliased(&householder_factor(table, runtime)?, &table.origins)?,
        };
        Ok(Self::from_factor(kept, &r, &table.origins))
    }

    /// From the table's weighted cross-products, if they lose no digits that QR would keep.
    pub(super) fn from_products(products: &Mat<f64>, origins: &[f64]) -> Option<Self> {
        let r = accurate_factor(products, origins)?;
        Some(Self::from_factor(
            (0..origins.len() - 1).collect(),
            &r,
            origins,
        ))
    }

    /// `r` is the factor of the `kept` columns and the response.
    fn from_factor(kept: Vec<usize>, r: &Mat<f64>, table_origins: &[f64]) -> Self {
        let response = table_origins.len() - 1;
        let rank = kept.len();
        let mut solved = Mat::<f64>::identity(rank, rank + 1);
        solved.col_mut(rank).copy_from(r.get(..rank, rank));
        r.get(..rank, ..rank)
            .solve_upper_triangular_in_place(solved.as_mut());
        let mut basis = Mat::zeros(response + 1, rank + 1);
        for (i, &column) in kept.iter().enumerate() {
            basis.row_mut(column).copy_from(solved.row(i));
            basis[(column, rank)] = -solved[(i, rank)];
        }
        basis[(response, rank)] = 1.0;
        let condition = condition(r.get(..rank, ..rank), solved.subcols(0, rank));

        // Only the intercept feels the origins.
        let origins = Col::from_fn(rank, |i| table_origins[kept[i]]);
        let shift = origins.transpose() * &solved;
        (0..=rank).for_each(|j| solved[(0, j)] -= shift[j]);
        solved[(0, rank)] += table_origins[response];
        Self {
            coefficients: solved.col(rank).iter().copied().collect(),
            residual_squares: r[(rank, rank)].powi(2),
            r: from_zero(r.get(..rank, ..rank), |j| origins[j]),
            r_inverse: solved.subcols(0, rank).to_owned(),
            effects: r.get(..rank, rank).to_owned(),
            basis,
            kept,
            condition,
        }
    }

    pub fn rank(&self) -> usize {
        self.kept.len()
    }

    /// (X'X)⁻¹
    pub fn unscaled_covariance(&self) -> Mat<f64> {
        symmetric((&self.r_inverse * self.r_inverse.transpose()).as_ref())
    }

    /// The covariance of the coefficients, from that of the effects.
    pub(crate) fn to_coefficients(&self, covariance: MatRef<f64>) -> Mat<f64> {
        symmetric((&self.r_inverse * covariance * self.r_inverse.transpose()).as_ref())
    }

    /// In the orthonormal basis, a share of a sum of squares below this is rounding.
    pub(crate) fn rounding(&self) -> f64 {
        f64::max(1e-10, 1e-14 * self.condition)
    }

    /// Moves the coefficients and residuals by a change in the effects.
    pub fn shift(&mut self, effects: &Col<f64>) {
        let rank = self.rank();
        let change = &self.r_inverse * effects;
        (0..rank).for_each(|i| self.coefficients[i] += change[i]);
        let residual = self.basis.col(rank) - self.basis.subcols(0, rank) * effects;
        self.basis.col_mut(rank).copy_from(residual);
    }

    pub fn write_residuals(&self, table: &Table, out: &mut [f64], runtime: Runtime) -> Result<()> {
        const TASK_ROWS: usize = 1 << 15;
        let tasks: Vec<_> = out.chunks_mut(TASK_ROWS).enumerate().collect();
        runtime.map(tasks, |(task, residuals), _| {
            for (block, residuals) in residuals.chunks_mut(2048).enumerate() {
                let first = task * TASK_ROWS + block * 2048;
                residuals.fill(0.0);
                for (j, column) in table.columns.iter().enumerate().rev() {
                    let (origin, factor) = (table.origins[j], self.basis[(j, self.rank())]);
                    for (residual, value) in residuals.iter_mut().zip(&column[first..]) {
                        *residual += (value - origin) * factor;
                    }
                }
            }
        })?;
        Ok(())
    }
}

/// R for the columns as given, from R for the columns less their origins.
fn from_zero(r: MatRef<f64>, origin: impl Fn(usize) -> f64) -> Mat<f64> {
    let mut moved = r.to_owned();
    (1..r.ncols()).for_each(|j| moved[(0, j)] += r[(0, 0)] * origin(j));
    moved
}

/// The root of the largest variance inflation factor.
fn condition(r: MatRef<f64>, inverse: MatRef<f64>) -> f64 {
    let inflation = |j| r.col(j).norm_l2() * inverse.row(j).norm_l2();
    (0..r.ncols()).map(inflation).fold(1.0, f64::max)
}

/// R from the cross-products, which is several times faster than QR, if that is as accurate.
fn cholesky_factor(table: &Table, runtime: Runtime) -> Result<Option<Mat<f64>>> {
    let width = table.columns.len();
    if table.rows() < MANY_ROWS || width < 2 {
        return Ok(None);
    }
    Ok(accurate_factor(
        &cross_products(table, None, runtime)?,
        &table.origins,
    ))
}

fn accurate_factor(products: &Mat<f64>, origins: &[f64]) -> Option<Mat<f64>> {
    let width = origins.len();
    let in_range = (0..width).all(|j| (1e-200..1e200).contains(&products[(j, j)]));
    let (true, Ok(factor)) = (in_range, products.llt(Side::Lower)) else {
        return None;
    };
    let r = factor.L().transpose().to_owned();
    let mut inverse = Mat::<f64>::identity(width, width);
    r.solve_upper_triangular_in_place(inverse.as_mut());
    let given = from_zero(r.as_ref(), |j| origins[j]);
    let none_aliased = (0..width - 1).all(|j| r[(j, j)] > ALIASED_BELOW * given.col(j).norm_l2());
    let accurate = condition(r.as_ref(), inverse.as_ref()).powi(2) < LARGEST_INFLATION;
    (none_aliased && accurate).then_some(r)
}

fn upper_factor(matrix: MatRef<f64>) -> Mat<f64> {
    matrix.qr().thin_R().to_owned()
}

/// R by a blocked QR decomposition: each block of rows is stacked on the factor so far.
fn householder_factor(table: &Table, runtime: Runtime) -> Result<Mat<f64>> {
    let width = table.columns.len();
    let block_rows = (4 * width).max(1024).min(table.rows());
    let tasks = row_tasks(table.rows(), 2 * block_rows);
    let mut whole = Mat::zeros(width, width);
    runtime.map_in_order(
        tasks.len(),
        |task, pulse| {
            let mut factor = Mat::zeros(width, width);
            let mut stack = Mat::zeros(block_rows + width, width);
            for rows in blocks(tasks[task].clone(), block_rows).take_while(|_| pulse(0.0)) {
                table.copy_rows(rows.clone(), &mut stack);
                stack.subrows_mut(rows.len(), width).copy_from(&factor);
                factor = upper_factor(stack.subrows(0, rows.len() + width));
            }
            factor
        },
        |factor| {
            whole = upper_factor(faer::concat![[&whole], [&factor]].as_ref());
            Ok(())
        },
    )?;
    Ok(whole)
}

/// The predictors that are kept, and R of those and the response.
fn without_aliased(whole: &Mat<f64>, origins: &[f64]) -> Result<(Vec<usize>, Mat<f64>)> {
    let given = from_zero(whole.as_ref(), |j| origins[j]);
    if !given.squared_norm_l2().is_finite() {
        return Err(Error::NotFinite);
    }
    let response = whole.ncols() - 1;
    let kept = independent_columns(given.subcols(0, response));
    if kept.is_empty() {
        return Err(Error::NoPredictors);
    }
    let source = |j: usize| kept.get(j).copied().unwrap_or(response);
    let columns = Mat::from_fn(whole.nrows(), kept.len() + 1, |i, j| whole[(i, source(j))]);
    Ok((kept, upper_factor(columns.as_ref())))
}

/// Keeps a column unless those before it leave almost nothing of it, as `lm()` does.
fn independent_columns(matrix: MatRef<f64>) -> Vec<usize> {
    let mut directions = Mat::<f64>::zeros(matrix.nrows(), matrix.ncols());
    let mut kept = Vec::new();
    for (j, column) in matrix.col_iter().enumerate() {
        let earlier = directions.subcols(0, kept.len());
        let mut rest = column.to_owned();
        // The second projection removes what rounding left of the first.
        for _ in 0..2 {
            rest = &rest - earlier * (earlier.transpose() * &rest);
        }
        let length = rest.norm_l2();
        if length > ALIASED_BELOW * column.norm_l2() {
            directions.col_mut(kept.len()).copy_from(rest / length);
            kept.push(j);
        }
    }
    kept
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_exact_fit_is_found_past_aliased_and_locally_empty_columns() {
        let column = |f: fn(f64) -> f64| (0..300_000).map(|i| f(f64::from(i))).collect::<Vec<_>>();
        let one = column(|_| 1.0);
        let late = column(|i| f64::from(i >= 200_000.0));
        let early = column(|i| f64::from(i < 200_000.0));
        let year = column(|i| 2000.0 + i % 20.0);
        let square = column(|i| (2000.0 + i % 20.0).powi(2));
        let y: Vec<f64> = (0..one.len())
            .map(|i| 5.0 + late[i] - year[i] + square[i] / 4.0)
            .collect();
        let table = Table::new(vec![&one, &late, &early, &year, &square, &y], None).unwrap();
        let fit = LeastSquares::fit(&table, Runtime::with_threads(2)).unwrap();
        assert_eq!(fit.kept, [0, 1, 3, 4]);
        for (got, expected) in fit.coefficients.iter().zip([5.0, 1.0, -1.0, 0.25]) {
            assert!(
                (got / expected - 1.0).abs() < 1e-4,
                "{got} is not {expected}"
            );
        }
    }
}
