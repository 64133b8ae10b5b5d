//! The few matrix operations that the methods share.

use crate::{Error, Result};
use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::linalg::solvers::Solve;
use faer::{Accum, Mat, MatRef, Par, Side};

/// Adds `scale · left · right` to `sum`.
pub(crate) fn add_product(sum: &mut Mat<f64>, left: MatRef<f64>, right: MatRef<f64>, scale: f64) {
    matmul(sum.as_mut(), Accum::Add, left, right, scale, Par::Seq);
}

/// Adds `scale · columns · columns'` to `sum`.
pub(crate) fn add_outer(sum: &mut Mat<f64>, columns: MatRef<f64>, scale: f64) {
    add_product(sum, columns, columns.transpose(), scale);
}

/// Adds `columns · columns'` to the lower half of `sum`, and perhaps to the rest; see [`mirror`].
pub(crate) fn add_lower(sum: &mut Mat<f64>, columns: MatRef<f64>) {
    if sum.nrows() < 64 {
        return add_outer(sum, columns, 1.0);
    }
    let (half, whole) = (BlockStructure::TriangularLower, BlockStructure::Rectangular);
    let (left, right) = (columns, columns.transpose());
    triangular::matmul(
        sum.as_mut(),
        half,
        Accum::Add,
        left,
        whole,
        right,
        whole,
        1.0,
        Par::Seq,
    );
}

/// The symmetric matrix that has this lower half.
pub(crate) fn mirror(mut lower: Mat<f64>) -> Mat<f64> {
    for j in 0..lower.ncols() {
        (0..j).for_each(|i| lower[(i, j)] = lower[(j, i)]);
    }
    lower
}

/// `columns · columns'`
pub(crate) fn outer(columns: MatRef<f64>) -> Mat<f64> {
    let mut product = Mat::zeros(columns.nrows(), columns.nrows());
    add_outer(&mut product, columns, 1.0);
    product
}

/// As few columns as possible whose [`outer`] product is a positive semi-definite matrix, of which
/// only the lower half is read. This is Cholesky's method with pivoting.
pub(crate) fn narrow_root(matrix: MatRef<f64>) -> Mat<f64> {
    let size = matrix.nrows();
    let mut left: Vec<f64> = (0..size).map(|i| matrix[(i, i)]).collect();
    let mut root: Vec<f64> = Vec::new();
    for rank in 0..size {
        let share = |i: usize| left[i] / matrix[(i, i)];
        let open = (0..size).filter(|&i| share(i) > 1e-14);
        let Some(pivot) = open.max_by(|&a, &b| share(a).total_cmp(&share(b))) else {
            break;
        };
        let done = MatRef::from_column_major_slice(&root, size, rank);
        let whole = faer::Col::from_fn(size, |i| matrix[(i.max(pivot), i.min(pivot))]);
        let column = (whole - done * done.row(pivot).transpose()) / left[pivot].sqrt();
        for (left, value) in left.iter_mut().zip(column.iter()) {
            *left -= value * value;
        }
        left[pivot] = 0.0;
        root.extend(column.iter());
    }
    MatRef::from_column_major_slice(&root, size, root.len() / size).to_owned()
}

/// A copy with column `j` multiplied by `scale(j)`.
pub(crate) fn scale_columns(matrix: MatRef<f64>, scale: impl Fn(usize) -> f64) -> Mat<f64> {
    let mut scaled = matrix.to_owned();
    for (j, column) in scaled.col_iter_mut().enumerate() {
        let scale = scale(j);
        column.iter_mut().for_each(|value| *value *= scale);
    }
    scaled
}

/// The sum of the elementwise products: the trace of `left' · right`.
pub(crate) fn inner(left: MatRef<f64>, right: MatRef<f64>) -> f64 {
    let columns = left.col_iter().zip(right.col_iter());
    columns.map(|(left, right)| left.transpose() * right).sum()
}

pub(crate) fn trace(matrix: MatRef<f64>) -> f64 {
    matrix.diagonal().column_vector().sum()
}

/// Averages away the asymmetry that rounding leaves.
pub(crate) fn symmetric(matrix: MatRef<f64>) -> Mat<f64> {
    (matrix + matrix.transpose()) * 0.5
}

/// Of a positive definite matrix.
pub(crate) fn inverse(matrix: MatRef<f64>) -> Result<Mat<f64>> {
    let factor = matrix.llt(Side::Lower).map_err(|_| Error::NotFinite)?;
    Ok(factor.solve(Mat::<f64>::identity(matrix.nrows(), matrix.nrows())))
}

/// The eigenvalues of a symmetric matrix, in increasing order, and their vectors.
pub(crate) struct Spectrum {
    values: Vec<f64>,
    vectors: Mat<f64>,
}

impl Spectrum {
    pub fn of(matrix: MatRef<f64>) -> Result<Self> {
        let eigen = (matrix.self_adjoint_eigen(Side::Lower)).map_err(|_| Error::NotFinite)?;
        Ok(Self {
            values: eigen.S().column_vector().iter().copied().collect(),
            vectors: eigen.U().to_owned(),
        })
    }

    pub fn rank(&self, floor: f64) -> usize {
        self.values.iter().filter(|&&value| value > floor).count()
    }

    pub fn largest(&self) -> f64 {
        self.values.iter().copied().fold(0.0, f64::max)
    }

    /// Solves the equations of a matrix that may be indefinite; `None` if it is singular to rounding.
    pub fn solve(&self, right: faer::ColRef<f64>) -> Option<faer::Col<f64>> {
        let sizes = || self.values.iter().map(|value| value.abs());
        let rounding = f64::EPSILON * sizes().sum::<f64>();
        let scaled = scale_columns(self.vectors.as_ref(), |j| self.values[j].recip());
        (sizes().all(|size| size > rounding)).then(|| scaled * (self.vectors.transpose() * right))
    }

    /// The eigenvectors whose values exceed `floor`, each times its value raised to `power`.
    pub fn scaled_vectors(&self, power: f64, floor: f64) -> Mat<f64> {
        let first = self.values.len() - self.rank(floor);
        scale_columns(self.vectors.get(.., first..), |j| {
            self.values[first + j].powf(power)
        })
    }

    /// The matrix with each eigenvalue raised to `power`, and those up to `floor` set to zero.
    pub fn power(&self, power: f64, floor: f64) -> Mat<f64> {
        let half = self.scaled_vectors(power / 2.0, floor);
        &half * half.transpose()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_narrow_root_has_the_rank_of_its_matrix() {
        let columns = faer::mat![[1e6, 0.0], [0.0, 0.0], [2.0, 1e-3], [2.0, 1e-3]];
        let matrix = outer(columns.as_ref());
        let root = narrow_root(matrix.as_ref());
        assert_eq!(root.ncols(), 2);
        assert!((outer(root.as_ref())[(2, 3)] - matrix[(2, 3)]).abs() < 1e-14);
    }

    #[test]
    fn the_power_minus_one_is_a_pseudo_inverse() {
        let singular = faer::mat![[1.0, 1.0], [1.0, 1.0]];
        let spectrum = Spectrum::of(singular.as_ref()).unwrap();
        assert_eq!(spectrum.rank(1e-12), 1);
        assert!((spectrum.power(-1.0, 1e-12) - singular * 0.25).norm_max() < 1e-15);
    }
}
